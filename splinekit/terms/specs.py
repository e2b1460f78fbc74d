"""The terms: how columns of a table become columns of a model."""

import dataclasses
import inspect
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from splinekit._core.inputs import as_finite
from splinekit._core.limits import MAX_DEGREE, MAX_MARGINS, check_count
from splinekit._core.options import brief, check_choice, check_flag, check_int, is_integer
from splinekit._core.records import Record
from splinekit._core.types import Data
from splinekit.bases.by_column import columns_by_label
from splinekit.bases.kdtree import KNOT_KINDS
from splinekit.bases.knots import Knots, KnotVector
from splinekit.bases.placement import PLACEMENTS
from splinekit.data.frames import Label

T = TypeVar("T", bound="Term")
BASES = ("bspline", "periodic", "truncated_power")


class Term(Record):
    """An immutable specification of some of a model's columns. It holds nothing learned."""

    def _set(self, **fields: Any) -> None:
        self.__dict__.update(fields)
        try:
            self._check()
        except (TypeError, ValueError) as error:
            raise type(error)(f"{self.name}: {error}") from None

    @classmethod
    def _of_smoother(cls: type[T], *columns: Any, **options: Any) -> T:
        """Make a term of a smoother's own arguments. Its errors name those, and not the term."""
        try:
            return cls(*columns, **options)
        except (TypeError, ValueError) as error:
            raise error.__context__ or error from None

    def _arguments(self) -> tuple[Any, ...]:
        """Return the positional arguments that say what the term is of."""
        raise NotImplementedError

    def _qualifiers(self) -> dict[str, Label | bool]:
        """Return the arguments that tell this term from others of the same columns."""
        keys = ("by", "subject", "slope", "interaction")
        values = {key: self.__dict__.get(key) for key in keys}
        return {k: value for k, value in values.items() if value is not None and value is not False}

    @property
    def name(self) -> str:
        """The term in short, as summaries and errors call it."""
        parts = [str(getattr(item, "column", item)) for item in self._arguments()]
        parts += [f"{key}={value}" for key, value in self._qualifiers().items()]
        return f"{type(self).__name__}({', '.join(parts)})"

    def __repr__(self) -> str:
        parameters = inspect.signature(type(self).__init__).parameters.values()
        changed = [
            f"{p.name}={brief(getattr(self, p.name))}"
            for p in parameters
            if p.default is not p.empty and getattr(self, p.name) is not p.default
            if getattr(self, p.name) != p.default
        ]
        return f"{type(self).__name__}({', '.join([*map(repr, self._arguments()), *changed])})"


class Smooth(Term):
    """A penalized function of one or more columns."""

    by: Label | None
    subject: Label | None

    @property
    def predictors(self) -> tuple[Label, ...]:
        """The columns that the function is of."""
        return self._arguments()

    def _check(self) -> None:
        if self.by is not None and self.subject is not None:
            raise ValueError("by and subject cannot be combined. Pass one, or use two terms.")
        if not 0 < len(set(self.predictors)) == len(self.predictors):
            raise ValueError("it needs one or more columns that differ. Pass each once.")


def _label(column: Any, term: str) -> Label:
    if is_integer(column):
        return int(column)
    if isinstance(column, str):
        return str(column)
    raise TypeError(
        f"{term} names a column by its label or position, but got {brief(column)}. Pass each "
        "name as an argument of its own; the data goes to fit."
    )


def _optional_label(column: Any, term: str) -> Label | None:
    return None if column is None else _label(column, term)


def _immutable(values: Data, name: str) -> Any:
    """Copy knots or bounds into tuples of floats."""
    if values is None or isinstance(values, KnotVector) or np.isscalar(values):
        return values
    array = np.atleast_1d(as_finite(values, name))
    return tuple(map(tuple, array.tolist()) if array.ndim > 1 else array.tolist())


@dataclass(frozen=True, init=False, repr=False)
class Linear(Term, saved="Linear"):
    """Columns that enter a model unpenalized.

    Numbers stay as they are. Text and categories become an indicator for each level but the
    first, in the categories' order or else sorted.

    Parameters
    ----------
    *columns : str or int
        Labels, or positions in an array.

    Examples
    --------
    >>> from splinekit import Design
    >>> table = {"dose": [1, 2, 4], "arm": ["b", "a", "b"]}
    >>> Design([Linear("dose", "arm")]).fit_transform(table)
    array([[1., 1., 1.],
           [1., 2., 0.],
           [1., 4., 1.]])
    """

    columns: tuple[Label, ...]

    def __init__(self, *columns: Label) -> None:
        self._set(columns=tuple(_label(column, "Linear") for column in columns))

    def _arguments(self) -> tuple[Label, ...]:
        return self.columns

    def _check(self) -> None:
        if not self.columns:
            raise ValueError("it has no columns. Name at least one.")


@dataclass(frozen=True, init=False, repr=False)
class Random(Term, saved="Random"):
    """A random intercept, or a random slope, for each level of a group.

    The penalty is the identity. A level that the fit has not seen contributes 0.

    Parameters
    ----------
    group : str or int
        The column that holds the levels, of any type.
    slope : str or int, optional
        A numeric column that multiplies the indicators.

    Examples
    --------
    >>> from splinekit import Design
    >>> design = Design([Random("id")], intercept=False).fit({"id": [7, 9, 7]})
    >>> design.transform({"id": [9, 8]})
    array([[0., 1.],
           [0., 0.]])
    """

    group: Label
    slope: Label | None

    def __init__(self, group: Label, slope: Label | None = None) -> None:
        self._set(group=_label(group, "Random"), slope=_optional_label(slope, "Random"))

    def _arguments(self) -> tuple[Label, ...]:
        return (self.group,)


@dataclass(frozen=True, init=False, repr=False)
class Spline(Smooth, saved="Spline"):
    """A penalized spline of one column, centred so that it sums to 0 over the training rows.

    Parameters
    ----------
    column : str or int
        A label, or a position in an array.
    knots : int, sequence, KnotVector or "all", optional
        As in `PenalizedSpline`. In a `Design` the default is one knot per four distinct values,
        at most 40; for a tensor's margin or a subject's curve it is 3.
    degree, basis, penalty, penalty_order, placement, bounds
        As in `PenalizedSpline`.
    by : str or int, optional
        A number multiplies the uncentred spline. Text, categories or booleans give each level a
        centred spline with a `lam` of its own, and the levels' contrasts join the term unless
        a `Linear` or `Random` term has that column.
    subject : str or int, optional
        Gives each level an uncentred random curve. All levels share two variances: one for
        the wiggles, and one for the lines that the penalty leaves free.

    Examples
    --------
    >>> from splinekit import Design
    >>> matrix = Design([Spline("age", 3)]).fit_transform({"age": range(20, 70)})
    >>> matrix.shape, bool(abs(matrix[:, 1:].sum(axis=0)).max() < 1e-12)
    ((50, 7), True)
    """

    column: Label
    knots: Any
    degree: Any
    basis: str
    penalty: str
    penalty_order: Any
    placement: str | None
    bounds: Any
    by: Label | None
    subject: Label | None

    def __init__(
        self,
        column: Label,
        knots: Knots = None,
        degree: int | None = None,
        *,
        basis: str = "bspline",
        penalty: str = "difference",
        penalty_order: int = 2,
        placement: str | None = None,
        bounds: Data = None,
        by: Label | None = None,
        subject: Label | None = None,
    ) -> None:
        self._set(
            column=_label(column, "Spline"),
            knots=_immutable(knots, "knots"),
            degree=degree,
            basis=basis,
            penalty=penalty,
            penalty_order=penalty_order,
            placement=placement,
            bounds=_immutable(bounds, "bounds"),
            by=_optional_label(by, "Spline"),
            subject=_optional_label(subject, "Spline"),
        )

    def _arguments(self) -> tuple[Label, ...]:
        return (self.column,)

    def _check(self) -> None:
        super()._check()
        check_choice(self.basis, "basis", BASES)
        check_choice(self.penalty, "penalty", ("difference", "derivative"))
        check_int(self.penalty_order, "penalty_order", 0, MAX_DEGREE)
        if self.placement is not None:
            check_choice(self.placement, "placement", PLACEMENTS)
        own_penalty = self.penalty != "difference" or self.penalty_order != 2
        if self.basis == "truncated_power" and own_penalty:
            raise ValueError(
                "penalty and penalty_order do not apply to basis='truncated_power', which "
                "penalizes its knots' coefficients. Leave them out, or use basis='bspline'."
            )

    def _with(self, **changes: Any) -> "Spline":
        """Return the term with other arguments."""
        return dataclasses.replace(self, **changes)


@dataclass(frozen=True, init=False, repr=False)
class Radial(Smooth, saved="Radial"):
    """A thin-plate surface of one or more columns, centred.

    Its columns are `RadialSmoother`'s monomials and whitened radial functions, and its penalty
    is the identity on the latter.

    Parameters
    ----------
    *columns : str or int
        Labels, or positions in an array.
    knots, bucket, knot_kind, nearest, order, scale
        As in `RadialSmoother`. For a subject's curve the default is 3 knots on each axis.
    by : str or int, optional
        As in `Spline`.
    subject : str or int, optional
        Gives each level the radial functions alone, with one variance for all, as SAS's
        ``TYPE=RSMOOTH SUBJECT=`` does.

    Examples
    --------
    >>> from splinekit import Design
    >>> X = np.random.default_rng(0).random((50, 2))
    >>> Design([Radial(0, 1, knots=3)]).fit_transform(X).shape
    (50, 12)
    """

    columns: tuple[Label, ...]
    knots: Any
    bucket: Any
    knot_kind: str
    nearest: bool
    order: Any
    scale: bool | None
    by: Label | None
    subject: Label | None

    def __init__(
        self,
        *columns: Label,
        knots: Data = None,
        bucket: int | None = None,
        knot_kind: str = "vertex",
        nearest: bool = False,
        order: int | None = None,
        scale: bool | None = None,
        by: Label | None = None,
        subject: Label | None = None,
    ) -> None:
        self._set(
            columns=tuple(_label(column, "Radial") for column in columns),
            knots=_immutable(columns_by_label(knots, columns, "knots"), "knots"),
            bucket=bucket,
            knot_kind=knot_kind,
            nearest=nearest,
            order=order,
            scale=scale,
            by=_optional_label(by, "Radial"),
            subject=_optional_label(subject, "Radial"),
        )

    def _arguments(self) -> tuple[Label, ...]:
        return self.columns

    def _check(self) -> None:
        super()._check()
        check_choice(self.knot_kind, "knot_kind", KNOT_KINDS)
        check_flag(self.nearest, "nearest")
        if self.scale is not None:
            check_flag(self.scale, "scale")

    def _with(self, **changes: Any) -> "Radial":
        """Return the term with other arguments."""
        fields = self._state() | changes
        return Radial(*fields.pop("columns"), **fields)


@dataclass(frozen=True, init=False, repr=False)
class Tensor(Smooth, saved="Tensor"):
    """A surface made of the products of splines, with a `lam` for each direction.

    It suits columns in unlike units. It is mgcv's ``te``, or ``ti`` with `interaction`.

    Parameters
    ----------
    *splines : Spline
        The margins, at most four. A bare label stands for ``Spline(label)``.
    interaction : bool, default False
        Whether to centre each margin, which leaves out what `Spline` terms of the same
        columns can fit. Otherwise the product as a whole is centred.
    by, subject : str or int, optional
        As in `Spline`.

    Examples
    --------
    >>> from splinekit import Design
    >>> X = np.random.default_rng(0).random((50, 2))
    >>> design = Design([Tensor(Spline(0, 1), Spline(1, 2))]).fit(X)
    >>> design.transform(X).shape, len(design.penalties_)
    ((50, 30), 2)
    """

    splines: tuple[Spline, ...]
    interaction: bool
    by: Label | None
    subject: Label | None

    def __init__(
        self,
        *splines: Spline | Label,
        interaction: bool = False,
        by: Label | None = None,
        subject: Label | None = None,
    ) -> None:
        self._set(
            splines=tuple(
                margin if isinstance(margin, Spline) else Spline(_label(margin, "A Tensor margin"))
                for margin in splines
            ),
            interaction=check_flag(interaction, "interaction"),
            by=_optional_label(by, "Tensor"),
            subject=_optional_label(subject, "Tensor"),
        )

    def _arguments(self) -> tuple[Spline, ...]:
        return self.splines

    @property
    def predictors(self) -> tuple[Label, ...]:
        """The margins' columns."""
        return tuple(margin.column for margin in self.splines)

    def _check(self) -> None:
        super()._check()
        remedy = "The columns multiply. Use several tensors, or a Radial term."
        check_count(len(self.splines), MAX_MARGINS, "the number of margins", remedy)
        if any(margin._qualifiers() for margin in self.splines):
            raise ValueError("a margin has by or subject. Pass that to the Tensor itself.")


def checked_terms(terms: object) -> tuple[Term, ...]:
    """Read the argument `terms`: one term, or a sequence of them."""
    listed = tuple(terms) if isinstance(terms, list | tuple) else (terms,)
    for term in listed:
        if not isinstance(term, Term):
            raise TypeError(
                f"terms holds {brief(term)}, which is not a term. Pass a list of Spline, Radial, "
                "Tensor, Linear and Random from splinekit.terms."
            )
    return listed
