"""The one reader of `fit`'s arguments, for `Design` and for every mixed-model fitter."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from splinekit._core.chunks import Chunk
from splinekit._core.columns import Columns
from splinekit._core.inputs import as_rows, scan
from splinekit._core.rows import check_length
from splinekit._core.types import Data, Floats
from splinekit.data.factors import Levels
from splinekit.data.observations import Observations, Rows, Source, aligned, with_response
from splinekit.data.schema import Schema
from splinekit.data.sources import Arguments

NO_COVARIATES = Schema("covariates", Columns(0, None), ())


@dataclass(frozen=True)
class Reader:
    """Turns a chunk of the arguments into rows. It is sent to workers."""

    #: The columns of X that terms name. Or those of `covariates`, which follow all of X as numbers.
    schema: Schema
    #: Reads the offset from X, if it is a column.
    offset_column: Schema | None = None
    #: The offset, if it is one number for all rows.
    common_offset: Data = None
    #: Reads further columns of X, which go first in the table. A row that lacks one is dropped.
    leading: Schema | None = None

    def __call__(self, chunk: Chunk) -> Rows:
        """Read the rows. Without a response, y is 0."""
        if self.schema.name == "X":
            table = self.schema.read(chunk["X"])
        else:
            points = as_rows(chunk.get("X"), "X")
            table = points.reshape(len(points), -1)
            if self.schema.variables:
                table = side_by_side(table, self.schema.read(chunk["covariates"]))
        if self.leading is not None:
            table = np.asfortranarray(np.hstack([self.leading.read(chunk["X"]), table]))
        y = chunk["y"] if "y" in chunk else np.zeros(len(table))
        rows = with_response(table, y, chunk.get("sample_weight"))
        offset = chunk.get("offset", self.common_offset)
        if self.offset_column is not None:
            offset = self.offset_column.read(chunk["X"])
        return rows._replace(offset=read_offset(offset, len(table)))

    def observe(self, arguments: Arguments) -> tuple[Schema, Source]:
        """Return the schema with the levels and the ranges of the usable rows, and those rows.

        Finding the levels takes a pass of its own.
        """
        schema = self.schema
        if schema.factors:
            schema = schema.with_levels(arguments.total(functools.partial(_levels, self)).factors)
            schema.doubt_levels(arguments.frame(schema.name))
        source = arguments.source(dataclasses.replace(self, schema=schema))
        if schema.variables and source.profile.n:
            schema = schema.with_extents(source.profile.boxes["X"][:, -len(schema.variables) :])
        return schema, source


@dataclass
class _FoundLevels:
    factors: list[Levels]

    def __add__(self, other: "_FoundLevels") -> "_FoundLevels":
        return _FoundLevels([a + b for a, b in zip(self.factors, other.factors, strict=True)])


def _levels(reader: Reader, chunk: Chunk) -> _FoundLevels:
    used = Observations(reader(chunk), with_sums=False).used
    return _FoundLevels(reader.schema.find_levels(chunk[reader.schema.name], used))


def side_by_side(points: Floats, covariates: Floats) -> Floats:
    """Return the table of a smoother's predictors and its covariates."""
    check_length(len(covariates), "covariates", len(points))
    return np.hstack([points, covariates]) if covariates.size else points


def read_offset(offset: Data, n: int) -> Floats | None:
    """Read an offset: one for each of `n` rows, or one number for all."""
    if np.isscalar(offset):
        offset = np.full(n, offset)
    values = aligned(offset, "offset", n)
    return None if values is None else scan(values, "offset").values
