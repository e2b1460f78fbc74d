"""Training data: checked, without its missing rows, and read in blocks."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from splinekit._core.estimator import sklearn_class
from splinekit._core.inputs import as_rows, as_vector, bounding_box, check_varies, scan
from splinekit._core.notices import DroppedRowsWarning, InputWarning, warn
from splinekit._core.rows import check_length
from splinekit._core.threads import for_blocks, sum_blocks
from splinekit._core.types import Data, Floats, Indices, Mask

T = TypeVar("T")
FIELDS = ("X", "y", "sample_weight", "offset")


class Rows(NamedTuple):
    """Aligned arrays, which may be the caller's own memory. X is the 2-D table of all inputs."""

    X: Floats
    y: Floats
    weight: Floats | None = None
    offset: Floats | None = None

    def take(self, which: slice | Mask | Indices) -> "Rows":
        """Select rows. Those to predict have an empty y."""
        y = self.y[which] if len(self.y) else self.y
        weight = None if self.weight is None else self.weight[which]
        offset = None if self.offset is None else self.offset[which]
        return Rows(self.X[which], y, weight, offset)

    def root_weights(self) -> Floats:
        """Return what each row is multiplied by to give all errors one variance."""
        return np.ones(len(self.y)) if self.weight is None else np.sqrt(self.weight)

    def column_means(self) -> Floats:
        """Return the weighted mean of each column of the table."""
        if self.weight is None:
            return self.X.mean(axis=0)
        return np.einsum("i,ij->j", self.weight, self.X) / self.weight.sum()


#: Writes the means of a block of rows into its second argument.
Mean = Callable[[Rows, Floats], object]


@dataclass
class Profile:
    """Counts, ranges and sums of the rows that take part. Profiles of blocks add up."""

    n: int
    n_missing: int
    #: The number of columns of the table.
    width: int
    #: The least and the greatest values of each argument, shape (2, columns).
    boxes: dict[str, Floats]
    #: The weighted sums of 1, y and offset, and the sum of log weights. Empty unless asked for.
    sums: dict[str, Floats]
    #: The number of missing values in each column of each argument that has any.
    gaps: Counter[tuple[str, int]]

    def __add__(self, other: "Profile") -> "Profile":
        boxes, sums = self.boxes or other.boxes, self.sums or other.sums
        if self.n and other.n:
            boxes = {k: bounding_box(np.vstack([boxes[k], other.boxes[k]])) for k in boxes}
            sums = {k: sums[k] + other.sums[k] for k in sums}
        n, n_missing = self.n + other.n, self.n_missing + other.n_missing
        return Profile(n, n_missing, self.width, boxes, sums, self.gaps + other.gaps)

    def mean(self, name: str) -> Floats:
        """Return the weighted mean of an argument, or 0 if it was not given."""
        return self.sums.get(name, np.zeros(())) / self.sums["weight"]

    def check(self, missing: str, names: Sequence[str]) -> None:
        """Apply the policy for missing rows, and refuse data that cannot be fitted.

        `names` has one for each column of the table.
        """
        if self.n_missing and missing == "raise":
            raise ValueError(
                f"{self.n_missing} rows have missing values (NaN){self._locate_gaps(names)}, and "
                "missing is 'raise'. Remove them, or pass missing='drop'."
            )
        self.check_not_empty(names)
        if self.n == 1:
            raise ValueError("X has one usable row (n_samples=1), so x is constant. Pass more.")
        for name, box in self.boxes.items():
            if name != "X":
                check_sizes(box, name)
        if self.n_missing:
            total = "1 row" if self.n_missing == 1 else f"{self.n_missing} rows"
            warn(
                f"Dropped {total} with missing values{self._locate_gaps(names)}. Pass "
                "missing='raise' to refuse them.",
                DroppedRowsWarning,
            )

    def _locate_gaps(self, names: Sequence[str]) -> str:
        """Say which columns lack the most values."""
        counts = Counter(
            {names[j] if name == "X" else name: n for (name, j), n in self.gaps.items()}
        )
        listed = [f"{count} in {name}" for name, count in counts.most_common(3)]
        return f" ({', '.join(listed + ['...'] * (len(counts) > 3))})" if listed else ""

    def check_not_empty(self, names: Sequence[str]) -> None:
        """Refuse data that has no usable row."""
        if self.n == 0:
            raise ValueError(
                "No rows are left to fit: they have missing values (NaN)"
                f"{self._locate_gaps(names)}, or their sample weights are all zero. Pass complete "
                "rows with positive sample_weight."
            )

    def check_predictors(self, p: int) -> None:
        """Refuse a constant among the first `p` columns of the table."""
        for j, (low, high) in enumerate(self.boxes["X"].T.tolist()[:p]):
            name = "x" if p == 1 else f"x (column {j} of X)"
            check_varies(low, high, name, "A smoother needs predictors that vary.")


def check_sizes(box: Floats, name: str) -> None:
    """Refuse columns whose squares could overflow or underflow."""
    wrong = []
    for low, high in box.T.tolist():
        size = max(high, -low)
        if not (size == 0 or 1e-100 < size < 1e100):
            wrong.append(size)
    if wrong:
        raise ValueError(
            f"{name} has values of size {wrong}, whose squares float64 cannot sum safely. "
            "Rescale it to between 1e-100 and 1e100."
        )


class Source(Protocol):
    """Training data, in memory or in Dask blocks."""

    profile: Profile

    def sample(self) -> Rows:
        """Return the rows that take part, or a bounded sample of them."""

    def total(self, work: Callable[[Rows], T], size: int, threads: bool) -> T:
        """Add up `work` over blocks of at most `size` of the rows that take part."""

    def fitted(self, mean: Mean, size: int) -> tuple[Data, Data]:
        """Return fitted values and residuals for every input row; NaN for a missing one."""


def check_target(y: Data) -> None:
    """Refuse a fit without a response, in the words that scikit-learn expects, or with many."""
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None.")
    is_nested = isinstance(y, list | tuple) and len(y) > 0 and np.ndim(y[0]) > 0
    shape = (len(y), *np.shape(y[0])) if is_nested else getattr(y, "shape", ())
    if any(size > 1 for size in shape[1:]):
        raise ValueError(
            "y must be one column, but it has several. Select one, or use smooth_curves to smooth "
            "many series on one x."
        )


def read_rows(X: Data, y: Data, weight: Data = None) -> Rows:
    """Convert the arguments of `fit`, and check that their lengths agree."""
    check_target(y)
    points = as_rows(X, "X")
    return with_response(points.reshape(len(points), -1), y, weight)


def with_response(table: Floats, y: Data, weight: Data) -> Rows:
    """Read the response and the weights of a table's rows."""
    response, n = as_rows(y, "y"), len(table)
    if response.shape[1:] == (1,):
        warn(
            "A column-vector y was passed when a 1d array was expected. Pass y.ravel() instead.",
            sklearn_class("DataConversionWarning", InputWarning),
        )
    check_length(len(response), "y", n)
    return Rows(table, as_vector(response, "y"), aligned(weight, "sample_weight", n))


def aligned(values: Data, name: str, n: int) -> Floats | None:
    """Read an optional argument that has a row for each of the `n` rows of X."""
    if values is None:
        return None
    array = as_vector(values, name)
    check_length(len(array), name, n)
    return array


class Observations:
    """Training data in memory. `rows` takes part; `given` is the whole input."""

    def __init__(self, given: Rows, *, with_sums: bool = True) -> None:
        self.given = self.rows = given
        self.complete: Mask | None = None
        self.used: Mask | None = None
        boxes, gaps = _boxes(given), Counter[tuple[str, int]]()
        if not _are_finite(boxes):
            self.complete, gaps = _find_gaps(given)
            self.used = self.complete
        if given.weight is not None and not boxes["sample_weight"][0, 0] > 0:
            if (given.weight < 0).any():
                raise ValueError(
                    f"sample_weight has the negative value {np.nanmin(given.weight):g}. Weights "
                    "are inverse variances: pass 0 or more."
                )
            positive = given.weight > 0
            self.used = positive if self.complete is None else positive & self.complete
        if self.used is not None:
            self.rows = given.take(self.used)
            boxes = _boxes(self.rows)
        n_missing = 0 if self.complete is None else int(np.count_nonzero(~self.complete))
        sums = _sums(self.rows) if with_sums else {}
        self.profile = Profile(len(self.rows.y), n_missing, given.X.shape[1], boxes, sums, gaps)

    def take_columns(self, count: int) -> Floats:
        """Remove the table's first columns, and return them. Their gaps still count."""
        taken, profile = self.rows.X[:, :count], self.profile
        self.given, self.rows = (
            own._replace(X=own.X[:, count:]) for own in (self.given, self.rows)
        )
        profile.width -= count
        if profile.n:
            profile.boxes["X"] = np.ascontiguousarray(profile.boxes["X"][:, count:])
        return taken

    def sample(self) -> Rows:
        """Return the rows that take part."""
        return self.rows

    def total(self, work: Callable[[Rows], T], size: int, threads: bool) -> T:
        """Add up `work` over blocks of the rows that take part."""
        return sum_blocks(lambda b: work(self.rows.take(b)), self.profile.n, size, threads=threads)

    def fitted(self, mean: Mean, size: int) -> tuple[Floats, Floats]:
        """Return fitted values and residuals for every input row; NaN for a missing one."""
        n = len(self.given.y)
        fitted, residuals = np.empty(n), np.empty(n)

        def fill(block: slice) -> None:
            mean(self.given.take(block), fitted[block])
            if self.complete is not None:
                fitted[block][~self.complete[block]] = np.nan
            np.subtract(self.given.y[block], fitted[block], out=residuals[block])

        for_blocks(fill, n, size)
        return fitted, residuals


def _present(rows: Rows) -> dict[str, Floats]:
    parts = zip(FIELDS, rows, strict=True)
    n = len(rows.y)
    return {name: part.reshape(n, -1) for name, part in parts if part is not None and n}


def _boxes(rows: Rows) -> dict[str, Floats]:
    boxes, n = {}, len(rows.y)
    for name, part in zip(FIELDS, rows, strict=True):
        if part is not None and n:
            boxes[name] = bounding_box(part.reshape(n, -1))
    return boxes


def _are_finite(boxes: dict[str, Floats]) -> bool:
    ends = []
    for box in boxes.values():
        ends += box.ravel().tolist()
    return all(map(math.isfinite, ends))


def _find_gaps(rows: Rows) -> tuple[Mask, Counter[tuple[str, int]]]:
    """Mark the complete rows, and count what each column lacks."""
    complete, gaps = np.ones(len(rows.y), bool), Counter[tuple[str, int]]()
    for name, part in _present(rows).items():
        if scan(part, name).has_missing:
            is_missing = np.isnan(part)
            complete &= ~is_missing.any(axis=1)
            gaps.update({(name, j): n for j, n in enumerate(is_missing.sum(axis=0).tolist()) if n})
    return complete, gaps


def _sums(rows: Rows) -> dict[str, Floats]:
    if len(rows.y) == 0:
        return {}
    weight = rows.weight
    parts = {"y": rows.y, "offset": rows.offset}
    with np.errstate(over="ignore", invalid="ignore"):
        sums = {
            name: part.sum() if weight is None else np.einsum("i,i", weight, part)
            for name, part in parts.items()
            if part is not None
        }
        sums["weight"] = np.array(float(len(rows.y)) if weight is None else weight.sum())
    sums["log_weight"] = np.array(0.0 if weight is None else np.log(weight).sum())
    return sums
