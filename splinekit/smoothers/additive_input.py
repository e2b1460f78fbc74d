"""The arguments of an additive model, read into a table."""

import functools
from collections.abc import Mapping, Sequence, Set
from typing import NamedTuple

import numpy as np

from splinekit._core import lazy
from splinekit._core.columns import labels_of
from splinekit._core.convert import column_names, library_of
from splinekit._core.labels import by_label
from splinekit._core.options import brief, check_real, is_integer
from splinekit._core.rows import check_order
from splinekit._core.types import Data, Floats
from splinekit.data.frames import Frame
from splinekit.data.observations import Rows, Source, check_target, with_response
from splinekit.data.schema import Schema, Use
from splinekit.data.sources import gather, learn_levels
from splinekit.smoothers.mixed import read_offset
from splinekit.terms.automatic import automatic_terms, doubt_predictors
from splinekit.terms.learning import uses_of
from splinekit.terms.specs import Term, checked_terms


class Observed(NamedTuple):
    """The training data, and how it was read."""

    terms: Sequence[Term]
    schema: Schema
    found: dict[Use, int]
    offset_column: Schema | None
    source: Source


def observe(terms: object, X: Data, y: Data, sample_weight: Data, offset: Data) -> Observed:
    """Read the arguments of `fit`."""
    check_target(y)
    is_named, is_automatic = names_a_column(offset), terms is None
    common_offset = offset if np.isscalar(offset) and not is_named else None
    by_row = None if np.isscalar(offset) else offset
    arguments = gather({"X": X, "y": y, "sample_weight": sample_weight, "offset": by_row})
    frame = arguments.frame("X")
    column = _offset_column(frame, offset) if is_named else None
    if is_automatic:
        terms = automatic_terms(arguments, None if column is None else column.variables[0].position)
    listed = checked_terms(terms)
    schema, found = Schema.of(frame, [use for term in listed for use in uses_of(term)])
    check_offset_order(X, schema, column)
    read = functools.partial(_read, column, common_offset)
    schema = learn_levels(arguments, schema, read)
    source = arguments.source(functools.partial(read, schema))
    if is_automatic and source.profile.n:
        doubt_predictors(schema, source.sample(), labels_of(y))
    return Observed(listed, schema, found, column, source)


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


def _read(
    offset_column: Schema | None, common_offset: Data, schema: Schema, block: lazy.Chunk
) -> Rows:
    rows = with_response(schema.read(block["X"]), block["y"], block.get("sample_weight"))
    offset = block.get("offset", common_offset)
    if offset_column is not None:
        offset = offset_column.read(block["X"])
    return rows._replace(offset=read_offset(offset, len(rows.y)))


def read_lams(lam: Data, labels: Sequence[str]) -> Floats:
    """Return one lam for each penalty, with NaN where the criterion is to choose."""
    if isinstance(lam, Set):
        raise TypeError("lam is a set, which has no order. Pass a list, or a dict by penalty.")
    lam = by_label(lam, labels, "lam")
    is_listed = np.iterable(lam) and not isinstance(lam, str)
    listed = list(lam) if is_listed else [np.asarray(lam)[()]] * len(labels)
    if len(listed) != len(labels):
        raise ValueError(
            f"lam has {len(listed)} values, but the model has {len(labels)} penalties: "
            f"{brief(list(labels))}. Pass one for each, with None where it is to be chosen."
        )
    values = [np.nan if own is None else check_real(own, "lam", allow_zero=True) for own in listed]
    return np.array(values, dtype=np.float64)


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
