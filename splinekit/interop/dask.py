"""Fits that sum over Dask blocks, and predictions that map over them."""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from splinekit._core import lazy
from splinekit._core.estimator import Estimator
from splinekit._core.inputs import as_matrix, as_rows
from splinekit._core.optional import import_optional
from splinekit._core.transformer import Sample, Transformer
from splinekit._core.types import Data, Floats
from splinekit.smoothers.mixed.smoother import MixedSmoother
from splinekit.smoothers.observations import (
    FIELDS,
    Mean,
    Observations,
    Profile,
    Rows,
    check_length,
    check_target,
    read_rows,
)

T = TypeVar("T")

#: The most rows that are brought to the client, to place knots and to plot.
SAMPLE_SIZE = 50_000


def _module(name: str) -> Any:
    return import_optional(name, "Dask input", "dask")


def _aligned_arrays(arguments: dict[str, Data]) -> dict[str, Any]:
    """Return the arguments that were given as 2-D Dask arrays, in the same blocks of whole rows."""
    arrays = {}
    given = {name: value for name, value in arguments.items() if value is not None}
    for name, value in given.items():
        if not lazy.is_lazy(value):
            value = as_rows(value, name).copy()
        elif hasattr(value, "to_dask_array"):
            value = value.to_dask_array(lengths=True)
        elif np.isnan(value.shape).any():
            value = value.copy().compute_chunk_sizes()
        if value.ndim not in (1, 2) or 0 in value.shape:
            raise ValueError(
                f"{name} has shape {value.shape}. Pass (n,) or (n, p), with some rows."
            )
        if name not in ("X", "covariates") and value.size != len(value):
            raise ValueError(f"{name} must be one column; got shape {value.shape}. Select one.")
        arrays[name] = value if value.ndim == 2 else value[:, None]
        check_length(len(value), name, len(arrays["X"]))
    first = next(array for array in arrays.values() if lazy.is_lazy(array))
    chunks = (tuple(size for size in first.chunks[0] if size), -1)
    from_array = _module("dask.array").from_array
    return {
        name: a.rechunk(chunks) if lazy.is_lazy(a) else from_array(a, chunks)
        for name, a in arrays.items()
    }


def _tasks(function: Callable[..., Any], arrays: dict[str, Any], *per_block: Any) -> list[Any]:
    """Delay `function({name: block}, ...)` for each block of rows."""
    delayed = _module("dask").delayed
    # One shared node carries the function, and the model inside it, to the workers.
    shared = delayed(functools.partial(_call, function, list(arrays)), traverse=False)
    blocks = [array.to_delayed()[:, 0] for array in arrays.values()]
    rows = zip(zip(*blocks, strict=True), *per_block, strict=True)
    return [delayed(_apply)(shared, list(parts), *rest) for parts, *rest in rows]


def _apply(function: Callable[..., T], *args: Any) -> T:
    return function(*args)


def _call(function: Callable[..., T], names: list[str], parts: list[Any], *rest: Any) -> T:
    return function(dict(zip(names, parts, strict=True)), *rest)


def _total(tasks: list[Any]) -> Any:
    """Add up the tasks on the workers, in a fixed order. None counts as nothing."""
    delayed = _module("dask").delayed
    while len(tasks) > 1:
        tasks = [delayed(_add)(tasks[j : j + 8]) for j in range(0, len(tasks), 8)]
    return tasks[0]


def _add(parts: list[Any]) -> Any:
    present = [part for part in parts if part is not None]
    return functools.reduce(operator.add, present) if present else None


def _stacked(tasks: list[Any], like: Any, width: int, meta: Any = None) -> Any:
    module = _module("dask.array")
    meta = np.empty((0, 0)) if meta is None else meta
    pairs = zip(tasks, like.chunks[0], strict=True)
    return module.concatenate([module.from_delayed(t, (n, width), float, meta) for t, n in pairs])


def _quotas(array: Any) -> list[int]:
    """Share the sample among the blocks, by their lengths."""
    ends = np.cumsum([0, *array.chunks[0]]) * min(SAMPLE_SIZE, len(array)) // len(array)
    return np.diff(ends).tolist()


def _choose(n: int, quota: int) -> Any:
    return np.sort(np.random.default_rng(n).choice(n, quota, replace=False, shuffle=False))


def _observations(block: dict[str, Any]) -> Observations:
    arguments = block | {"y": block["y"][:, 0]}
    return Observations(read_rows(*(arguments.get(name) for name in FIELDS)))


def _survey(block: dict[str, Any], quota: int) -> tuple[Profile, Rows]:
    data = _observations(block)
    chosen = _choose(len(data.given.y), quota)
    return data.profile, data.given.take(chosen if data.used is None else chosen[data.used[chosen]])


def _block_total(work: Callable[[Rows], T], size: int, block: dict[str, Any]) -> T | None:
    data = _observations(block)
    return data.total(work, size, threads=False) if data.profile.n else None


def _block_fitted(mean: Mean, size: int, block: dict[str, Any]) -> Floats:
    return np.column_stack(_observations(block).fitted(mean, size))


class DaskObservations:
    """Training data in Dask blocks. Only sums and a bounded sample reach the client."""

    def __init__(self, *arguments: Data) -> None:
        check_target(arguments[1])
        self.arrays = _aligned_arrays(dict(zip(FIELDS, arguments, strict=True)))
        surveys = _module("dask").compute(*_tasks(_survey, self.arrays, _quotas(self.arrays["X"])))
        self.profile: Profile = _add([profile for profile, _ in surveys])
        columns = zip(*(rows for _, rows in surveys), strict=True)
        self._sample = Rows(*(None if c[0] is None else np.concatenate(c) for c in columns))  # type: ignore[arg-type]
        if self.profile.n > 1 and len(self._sample.y) < 2:
            raise ValueError(
                f"Only {self.profile.n} of {len(self.arrays['X']):,} rows are usable, too few to "
                "sample. Filter out the missing and weightless rows first."
            )

    def sample(self) -> Rows:
        """Return a random sample of the rows that take part; all of them if they are few."""
        return self._sample

    def total(self, work: Callable[[Rows], T], size: int, threads: bool) -> T:
        """Add up `work` on the workers."""
        return _total(_tasks(functools.partial(_block_total, work, size), self.arrays)).compute()

    def fitted(self, mean: Mean, size: int) -> tuple[Any, Any]:
        """Return lazy fitted values and residuals."""
        tasks = _tasks(functools.partial(_block_fitted, mean, size), self.arrays)
        both = _stacked(tasks, self.arrays["X"], 2)
        return both[:, 0], both[:, 1]


def _block_sample(block: dict[str, Any], quota: int) -> Sample:
    size = len(block["X"])
    rows, weight, _, n = Sample.read(block["X"], block.get("sample_weight"))
    chosen = _choose(n, -(-quota * n // size))
    box = np.array([extreme.reduce(rows, initial=np.nan) for extreme in (np.fmin, np.fmax)])
    return Sample(rows[chosen], None if weight is None else weight[chosen], box, n)


def _sample(X: Data, sample_weight: Data) -> Sample:
    """Return a bounded sample of the rows."""
    arrays = _aligned_arrays({"X": X, "sample_weight": sample_weight})
    parts = _module("dask").compute(*_tasks(_block_sample, arrays, _quotas(arrays["X"])))
    rows, boxes = np.vstack([part.rows for part in parts]), np.vstack([part.box for part in parts])
    weight = None if sample_weight is None else np.concatenate([part.weight for part in parts])
    box = np.array([np.fmin.reduce(boxes), np.fmax.reduce(boxes)])
    n = sum(part.n for part in parts)
    return Sample(rows, weight, None if len(rows) == n else box, n)


def _snapshot(estimator: Estimator, X: Data, array: Any) -> Any:
    """Check the columns, and return a light copy that a later fit cannot change."""
    shape = array.shape[: getattr(X, "ndim", 2)]
    estimator._columns.check(X, shape, "X", type(estimator).__name__)
    learned = estimator._check_fitted()
    if isinstance(estimator, MixedSmoother):
        learned = dataclasses.replace(learned, fitted=None, residuals=None)
    return type(estimator)(**estimator.get_params())._adopt(learned)


def _block_transform(transformer: Transformer, block: dict[str, Any]) -> Any:
    return transformer._evaluate(as_matrix(block["X"]))


def _transform(transformer: Transformer, X: Data) -> Any:
    arrays = _aligned_arrays({"X": X})
    frozen = _snapshot(transformer, X, arrays["X"])
    row = frozen._evaluate(np.full((1, arrays["X"].shape[1]), np.nan))
    meta = sparse.csr_array((0, 0)) if sparse.issparse(row) else None
    tasks = _tasks(functools.partial(_block_transform, frozen), arrays)
    return _stacked(tasks, arrays["X"], row.shape[1], meta)


def _block_predict(
    model: Any, method: str, options: dict[str, Any], block: dict[str, Any]
) -> Floats:
    return np.atleast_2d(getattr(model, method)(**block, **options)).T


def _predict(
    model: Any, method: str, X: Data, extras: dict[str, Data], options: dict[str, Any]
) -> Any:
    arrays = _aligned_arrays({"X": X} | extras)
    if extras.get("covariates") is not None:
        model._covariates.check(
            extras["covariates"], arrays["covariates"].shape, "covariates", "the fit"
        )
    work = functools.partial(_block_predict, _snapshot(model, X, arrays["X"]), method, options)
    # A row of missing values brings any error in the options out now.
    width = work({name: np.full((1, a.shape[1]), np.nan) for name, a in arrays.items()}).shape[1]
    result = _stacked(_tasks(work, arrays), arrays["X"], width)
    return result[:, 0] if width == 1 else (result[:, 0], result[:, 1])


lazy.handlers.update(
    observations=DaskObservations, sample=_sample, transform=_transform, predict=_predict
)
