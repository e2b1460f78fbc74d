"""The term protocol: all that the rest of the package knows of a term."""

import dataclasses
import inspect
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from splinekit._core.caching import cached
from splinekit._core.inputs import (
    as_finite,
)
from splinekit._core.options import brief, is_integer
from splinekit._core.records import Record
from splinekit._core.types import Data, Floats
from splinekit.bases.knots import (
    KnotVector,
)
from splinekit.data.frames import Label
from splinekit.data.schema import Use
from splinekit.terms.basis import TermBasis
from splinekit.terms.blocks import Block
from splinekit.terms.choices import Choice, Room
from splinekit.terms.site import Site

T = TypeVar("T", bound="Term")


class Term(Record):
    """An immutable specification of some of a model's columns. It holds nothing learned.

    The methods from `_uses` on are the protocol. Their underscore keeps them out of users' way.
    """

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

    def _with(self: T, **changes: Any) -> T:
        """Return the term with other arguments, which must be immutable already."""
        term = object.__new__(type(self))
        term._set(**self._state() | changes)
        return term

    def _arguments(self) -> tuple[Any, ...]:
        """Return the positional arguments that say what the term is of."""
        raise NotImplementedError

    def _short_arguments(self) -> list[str]:
        return [str(getattr(item, "column", item)) for item in self._arguments()]

    def _qualifiers(self) -> dict[str, Label | bool]:
        """Return the arguments that tell this term from others of the same columns."""
        keys = ("by", "subject", "slope", "interaction")
        values = {key: self.__dict__.get(key) for key in keys}
        return {k: value for k, value in values.items() if value is not None and value is not False}

    @cached
    def name(self) -> str:
        """The term in short, as summaries and errors call it."""
        parts = self._short_arguments()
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

    def _uses(self) -> list[Use]:
        """List the columns that the term reads."""
        raise NotImplementedError

    def _place(self, site: Site) -> list[Block]:
        """Return the term's blocks, before centring. What is still open gets the simple choice."""
        raise NotImplementedError

    def _summed(self, block: Block) -> Sequence[TermBasis]:
        """Return the bases whose sums over all the rows `centre` needs for the last block."""
        return []

    def _centre(self, block: Block, sums: list[Floats]) -> Block:
        """Return the last block, centred."""
        return dataclasses.replace(block, sums=sums[0])

    def _fits_means(self, site: Site) -> list[int]:
        """Return the columns of the table whose levels each get a mean from this term."""
        return []

    def _choices(self, site: Site, room: Room) -> list[Choice]:
        """Return what the term leaves to the data, with the rivals for each."""
        return []

    def _doubts(self, block: Block, site: Site) -> Iterator[str]:
        """Yield warnings about the last block that the term, with its choices made, was given."""
        yield from ()

    def _yardstick(self, block: Block, site: Site) -> "Term | None":
        """Return another term that would show it if this one's rivals are all too poor."""
        return None

    @property
    def _assumes_like_trends(self) -> bool:
        """Whether the subjects' trends share a variance that neither user nor search has chosen."""
        return False

    def _pinned(self, block: Block, site: Site) -> "Term":
        """Return a term that a search has chosen, in a form that can be passed back in silence."""
        return self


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

    def _uses(self) -> list[Use]:
        """List the predictors, and the column that multiplies or copies the function."""
        roles = [*((label, "number") for label in self.predictors), (self.by, "by")]
        roles.append((self.subject, "group"))
        return [Use(self.name, label, role) for label, role in roles if label is not None]

    def _basis(self, site: Site) -> TermBasis:
        """Place the functions of the predictors."""
        raise NotImplementedError

    def _place(self, site: Site) -> list[Block]:
        """Return the basis, times `by` or copied for each level."""
        block = Block(self._basis(site))
        if self.subject is not None:
            return [copied(block, site, site.index(self.subject, "group"), is_random=True)]
        if self.by is None:
            return [block]
        by = site.index(self.by, "by")
        if site.variables[by].is_factor:
            return [copied(block, site, by, is_random=False)]
        return [dataclasses.replace(block, multiplier=by, origin=site.origin(by))]

    def _summed(self, block: Block) -> Sequence[TermBasis]:
        """Centre the basis, unless it multiplies a number, is random or is 0 at some point."""
        is_free = block.multiplier is None and not (block.is_random or block.basis.has_zero)
        return [block.basis] * is_free


def copied(block: Block, site: Site, group: int, is_random: bool) -> Block:
    """Give each level of a factor its own copy of a block."""
    n_levels = len(site.variables[group].levels)
    return dataclasses.replace(block, group=group, n_levels=n_levels, is_random=is_random)


def read_label(column: Any, term: str) -> Label:
    """Check that `column` is a label or a position."""
    if is_integer(column):
        return int(column)
    if isinstance(column, str):
        return str(column)
    raise TypeError(
        f"{term} names a column by its label or position, but got {brief(column)}. Pass each "
        "name as an argument of its own; the data goes to fit."
    )


def optional_label(column: Any, term: str) -> Label | None:
    """Do as `read_label` does, but let None pass."""
    return None if column is None else read_label(column, term)


def immutable(values: Data, name: str) -> Any:
    """Copy knots or bounds into tuples of floats."""
    if values is None or isinstance(values, KnotVector) or np.isscalar(values):
        return values
    array = np.atleast_1d(as_finite(values, name))
    return tuple(map(tuple, array.tolist()) if array.ndim > 1 else array.tolist())


def checked_terms(terms: object) -> tuple[Term, ...]:
    """Read the argument `terms`: one term, or a sequence of them."""
    listed = tuple(terms) if isinstance(terms, list | tuple) else (terms,)
    for term in listed:
        if not isinstance(term, Term):
            raise TypeError(
                f"terms holds {brief(term)}, which is not a term. Pass a list of Spline, Radial, "
                "ThinPlate, Tensor, Linear, Random and Custom from splinekit.terms."
            )
    return listed
