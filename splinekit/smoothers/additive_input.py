"""The arguments of an additive model, read into a table."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from splinekit._core.columns import labels_of
from splinekit._core.convert import column_names, library_of
from splinekit._core.options import is_integer
from splinekit._core.rows import check_order
from splinekit._core.types import Data, Floats
from splinekit.data.correlation import AR1, Series
from splinekit.data.frames import Frame
from splinekit.data.observations import Observations, Source, check_target
from splinekit.data.reader import Reader
from splinekit.data.schema import Schema, Use
from splinekit.data.sources import gather
from splinekit.terms.automatic import automatic_terms, doubt_predictors
from splinekit.terms.term import Term, checked_terms


class Observed(NamedTuple):
    """The training data, and how it was read."""

    terms: Sequence[Term]
    schema: Schema
    found: dict[Use, int]
    offset_column: Schema | None
    source: Source
    #: What messages call the columns that were read.
    names: list[str]
    #: The time, and any subject, of each usable row.
    order: Floats | None

    def series(self, errors: AR1 | None) -> Series | None:
        """Link the rows whose errors are correlated."""
        if errors is None or self.order is None:
            return None
        subject = None if errors.subject is None else self.order[:, 1]
        return Series.of(self.order[:, 0], subject, errors.rho)


def observe(
    terms: object, X: Data, y: Data, sample_weight: Data, offset: Data, errors: AR1 | None = None
) -> Observed:
    """Read the arguments of `fit`."""
    check_target(y)
    is_named, is_automatic = names_a_column(offset), terms is None
    arguments = gather({"X": X, "y": y, "sample_weight": sample_weight, "offset": offset})
    common_offset = None if is_named or "offset" in arguments.meta else offset
    frame = arguments.frame("X")
    column = _offset_column(frame, offset) if is_named else None
    if is_automatic:
        terms = automatic_terms(arguments, None if column is None else column.variables[0].position)
    listed = checked_terms(terms)
    schema, found = Schema.of(frame, [use for term in listed for use in term._uses()])
    check_offset_order(X, schema, column)
    ordering = None if errors is None else _ordering(X, frame, errors)
    schema, source = Reader(schema, column, common_offset, ordering).observe(arguments)
    names, order = schema.names, None
    if ordering is not None:
        assert isinstance(source, Observations)
        names, order = ordering.names + names, source.take_columns(len(ordering.variables))
    if is_automatic and source.profile.n:
        doubt_predictors(schema, source.sample(), labels_of(y))
    return Observed(listed, schema, found, column, source, names, order)


def _ordering(X: Data, frame: Frame, errors: AR1) -> Schema:
    """Return the reader of the time and the subject, which prediction does not need."""
    if errors.time is None:
        raise ValueError("In an AdditiveModel, AR1 needs time. Name a column: AR1(time=...).")
    uses = [Use("AR1's time", errors.time, "number")]
    uses += [] if errors.subject is None else [Use("AR1's subject", errors.subject, "group")]
    schema = Schema.of(frame, uses)[0]
    return schema.with_levels(schema.find_levels(X, None))


def check_offset_order(X: Data, schema: Schema, offset_column: Schema | None) -> None:
    """Warn if a dict holds the offset in another order than the terms' columns."""
    if isinstance(X, Mapping) and offset_column is not None:
        check_order(X=schema.series(X), offset=offset_column.series(X))


def names_a_column(offset: Data) -> bool:
    """Tell whether the offset of a fit is a label or a position, and not values."""
    return isinstance(offset, str) or is_integer(offset)


def _offset_column(frame: Frame, offset: Data) -> Schema:
    label = offset if isinstance(offset, str) else int(offset)
    if isinstance(offset, int) and frame.described().names and label not in (frame.labels or ()):
        raise ValueError(
            f"offset is {offset}, but the columns of X have labels. Pass a label, an array, or "
            "None for no offset."
        )
    return Schema.of(frame, [Use("offset", label, "number")])[0]


def as_rows_like(reference: Data, schema: Schema) -> Data:
    """Turn one row that was passed flat, such as `frame.iloc[0]`, into a table."""
    if isinstance(reference, tuple) and hasattr(reference, "_asdict"):
        fields = {label: [value] for label, value in reference._asdict().items()}
        if all(variable.label in fields for variable in schema.variables):
            return fields
        # Labels that are no identifiers have been renamed, so the values go by position.
        reference = reference[1:] if "Index" in fields else reference
    if isinstance(reference, list | tuple):
        reference = np.array(reference, dtype=object) if schema.columns.size > 1 else reference
    if schema.columns.size == 1 or column_names(reference) or np.ndim(reference) != 1:
        return reference
    if library_of(reference) == "pandas":
        return {label: [value] for label, value in reference.items()}
    return (
        reference
        if getattr(getattr(reference, "dtype", None), "names", None)
        else np.fromiter(reference, object)[None]
    )
