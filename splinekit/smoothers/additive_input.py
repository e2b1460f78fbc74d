"""The arguments of an additive model, read into a table."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from splinekit._core import lazy
from splinekit._core.convert import library_of
from splinekit._core.options import brief, check_real, is_integer
from splinekit._core.types import Data, Floats
from splinekit.smoothers.mixed import read_offset
from splinekit.terms.automatic import automatic_terms
from splinekit.terms.frames import Frame
from splinekit.terms.learning import uses_of
from splinekit.terms.observations import Rows, Source, check_target, with_response
from splinekit.terms.schema import Schema, Use
from splinekit.terms.sources import gather, learn_levels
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
    is_named = isinstance(offset, str) or is_integer(offset)
    given = {"X": X, "y": y, "sample_weight": sample_weight, "offset": None if is_named else offset}
    arguments = gather(given)
    frame, column = Frame(arguments.meta.get("X"), "X"), None
    if is_named:
        if (
            isinstance(offset, int)
            and frame.described().names
            and offset not in (frame.labels or ())
        ):
            raise ValueError(
                f"offset is {offset}, but the columns of X have labels. Pass a label, an array, "
                "or None for no offset."
            )
        column = Schema.of(
            frame, [Use("offset", offset if isinstance(offset, str) else int(offset), "number")]
        )[0]
    if terms is None:
        terms = automatic_terms(arguments, None if column is None else column.variables[0].position)
    listed = checked_terms(terms)
    schema, found = Schema.of(frame, [use for term in listed for use in uses_of(term)])
    read = functools.partial(_read, column)
    schema = learn_levels(arguments, schema, read)
    return Observed(
        listed, schema, found, column, arguments.source(functools.partial(read, schema))
    )


def _read(offset_column: Schema | None, schema: Schema, block: lazy.Block) -> Rows:
    rows = with_response(schema.read(block["X"]), block["y"], block.get("sample_weight"))
    offset = block.get("offset") if offset_column is None else offset_column.read(block["X"])
    return rows._replace(offset=read_offset(offset, len(rows.y)))


def read_lams(lam: Data, labels: Sequence[str]) -> Floats:
    """Return one lam for each penalty, with NaN where the criterion is to choose."""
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
    if schema.columns.size == 1 or np.ndim(reference) != 1 or hasattr(reference, "column_names"):
        return reference
    if library_of(reference) == "pandas":
        return {label: [value] for label, value in reference.items()}
    return (
        reference
        if getattr(getattr(reference, "dtype", None), "names", None)
        else [list(reference)]
    )
