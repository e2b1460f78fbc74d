"""One function that is a stateful transform for both patsy and formulaic, importing neither."""

import functools
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from splinekit._core.columns import check_kind
from splinekit._core.inputs import as_matrix, scan
from splinekit._core.kinds import Kind, kinds_of
from splinekit._core.rows import shared_index
from splinekit._core.transformer import Transformer
from splinekit._core.types import Data, Floats

#: formulaic falls back on its own `bs` when the caller's is out of scope. That one would place new
#: knots without a word, but it first reads this entry as a number, and so raises with this text.
_TRIPWIRE = (
    "This term was fitted with splinekit's function, which is not in scope now. Call "
    "splinekit.formula.register(), or pass context= to get_model_matrix."
)

#: What a term has learned. formulaic keeps it in its specs, and so in their pickles. The keys are
#: "splinekit" (the transformer), "lower_bound" (the tripwire), and "seen" and "zones", which old
#: specs lack.
Memory = dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """What one call of a term asks for."""

    columns: tuple[Data, ...]
    #: Not yet fitted.
    transformer: Transformer[Any]
    #: Whether the arguments alone determine the basis, so that it needs no memory.
    fixed: bool = False
    #: Whether the columns span the constant, and no longer do without the first.
    spans_intercept: bool = False
    #: Bounds of which one is None, to be taken from the data.
    half_bounds: tuple[Data, Data] | None = None
    #: The call in the terms of formulaic's own function of this name, if it has one.
    native: Callable[[Any], Any] | None = None
    #: Whether the call uses argument names that only that function has.
    prefers_native: bool = False

    def stack(self) -> tuple[Floats, list[Kind]]:
        """Return the columns side by side, and their kinds."""
        parts = [as_matrix(column, "x") for column in self.columns]
        if len({len(part) for part in parts}) != 1:
            raise ValueError("A term needs one or more columns of equal lengths. Pass them first.")
        self.index()
        pairs = zip(self.columns, parts, strict=True)
        kinds = [kind for column, part in pairs for kind in kinds_of(column, part.shape[1])]
        return np.hstack(parts), kinds

    def index(self) -> Any:
        """Return the pandas index that the columns share, or None."""
        return shared_index(self.columns, "The columns of a term")

    def learn(self, X: Floats, kinds: list[Kind]) -> Memory:
        """Fit the transformer to all the rows."""
        extents = [scan(np.ascontiguousarray(column), "x")[1:3] for column in X.T]
        if self.half_bounds is not None:
            ends = zip(self.half_bounds, extents[0], strict=True)
            self.transformer.set_params(bounds=[own if end is None else end for end, own in ends])
        return {
            "splinekit": self.transformer.set_output(transform="default").fit(X),
            "lower_bound": _TRIPWIRE,
            "seen": [(kind.name, extent) for kind, extent in zip(kinds, extents, strict=True)],
            "zones": [kind.zone for kind in kinds],
        }


def _evaluate(memory: Memory, X: Floats, kinds: list[Kind]) -> Floats:
    zones = memory.get("zones") or [kind.zone for kind in kinds]
    for j, (fitted, extent) in enumerate(memory.get("seen", ())[: len(kinds)]):
        check_kind(Kind(fitted, zones[j]), kinds[j], X[:, j], extent, "A formula term's column")
    return memory["splinekit"].transform(X)


def stateful(planner: Callable[..., Plan]) -> Callable[..., Floats]:
    """Make a formula term of a function that plans it, under its name and docstring."""

    @functools.wraps(planner)
    def term(
        *args: Any,
        _state: Memory | None = None,
        _metadata: Any = None,
        _spec: Any = None,
        _context: Any = None,
        **options: Any,
    ) -> Any:
        if _state is None and _in_formulaics_rehearsal():
            return _Anything()
        plan = planner(*args, **options)
        if _state is None and plan.fixed:
            X, kinds = plan.stack()
            return _evaluate(plan.learn(X, kinds), X, kinds)
        is_ours = _state is None or "splinekit" in _state or not (_state or plan.prefers_native)
        if not is_ours and plan.native is not None:
            return plan.native(_state)
        if _state is None or (_state and "splinekit" not in _state):
            name = planner.__name__
            raise ValueError(
                f"Called like this, {name} would choose new knots for new data. In a formula, use "
                f"its bare name (from splinekit.formula import {name}) for both fit and "
                "prediction. Elsewhere use a transformer, or pass both knots and bounds."
            )
        X, kinds = plan.stack()
        if not _state:
            _state.update(plan.learn(X, kinds))
        matrix = _evaluate(_state, X, kinds)
        if not plan.spans_intercept:
            return matrix
        values = sys.modules["formulaic"].FactorValues
        return values(matrix, kind="numerical", spans_intercept=True, drop_field=0)

    term.__dict__.update(
        __patsy_stateful_transform__=functools.partial(_PatsyTerm, planner),
        __is_stateful_transform__=True,
        get_required_variables=lambda *args, **options: (),
    )
    return term


def _in_formulaics_rehearsal() -> bool:
    """Tell whether formulaic is only looking for variables.

    To do so it evaluates the arguments of a call such as center(bs(x)), without their state.
    """
    frame: Any = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__") != "formulaic.utils.variables":
        frame = frame.f_back
    return frame is not None


class _Anything(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands in for columns whose values are thrown away, whatever is done to them first."""

    def _same(self, *args: Any, **options: Any) -> "_Anything":
        return self

    __array_ufunc__ = __array_function__ = __getitem__ = __call__ = _same

    def __getattr__(self, name: str) -> "_Anything":
        if name.startswith("_"):
            raise AttributeError(name)
        return self

    def __array__(self, *args: Any, **options: Any) -> Floats:
        return np.arange(2.0)[:, None]


class _PatsyTerm:
    """patsy's protocol: see every chunk, then transform."""

    def __init__(self, planner: Callable[..., Plan]) -> None:
        self.planner = planner
        self.chunks: list[Floats] = []

    def memorize_chunk(self, *args: Any, **options: Any) -> None:
        plan = self.planner(*args, **options)
        X, kinds = plan.stack()
        self.chunks.append(X)
        self.learn = functools.partial(plan.learn, kinds=kinds)

    def memorize_finish(self) -> None:
        self.memory = self.learn(np.vstack(self.chunks))
        del self.chunks, self.learn

    def transform(self, *args: Any, **options: Any) -> Data:
        plan = self.planner(*args, **options)
        matrix, index = _evaluate(self.memory, *plan.stack()), plan.index()
        # patsy compares the indexes of the terms that have one.
        return matrix if index is None else _indexed_matrix()(matrix, index=index)


@functools.cache
def _indexed_matrix() -> Any:
    """Return a kind of data frame that a formula can also slice as an array: bs(x)[:, 1:]."""
    pandas = sys.modules["pandas"]

    def select(frame: Data, key: Any) -> Data:
        if isinstance(key, tuple):
            return frame.iloc[key]
        return pandas.DataFrame.__getitem__(frame, key)

    return type("IndexedMatrix", (pandas.DataFrame,), {"__getitem__": select})
