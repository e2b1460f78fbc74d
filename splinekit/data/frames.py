"""Tables of any library, read one column at a time."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from splinekit._core.caching import cached
from splinekit._core.columns import Columns
from splinekit._core.convert import column_names, frame_columns, library_of
from splinekit._core.inputs import as_rows
from splinekit._core.labels import doubt_position, suggestion
from splinekit._core.options import brief, is_integer
from splinekit._core.rows import as_sequence, shared_index
from splinekit._core.types import Data

#: A column's label, or its position.
Label = str | int
_FEW_ROWS = 32


class Frame:
    """A data frame, a dict of columns, a record array, or an array of shape (n,) or (n, p)."""

    def __init__(self, X: Data, name: str) -> None:
        if X is None or sparse.issparse(X):
            as_rows(X, name)  # It refuses both.
        self.name, self._is_dict = name, isinstance(X, Mapping)
        #: The whole table, if it is one array.
        self.array: Any = None
        self.labels: list[Any] | None = column_names(X)
        self._X = X
        if self.labels is not None:
            pass  # A data frame is split into columns when one is asked for.
        elif isinstance(X, Mapping) or getattr(getattr(X, "dtype", None), "names", None):
            self.labels = list(X if isinstance(X, Mapping) else X.dtype.names)
            self._columns = [as_sequence(X[label], name) for label in self.labels]
        elif library_of(X):
            label = getattr(X, "name", None)
            self.labels, self._columns = [label] if isinstance(label, str) and label else None, [X]
        else:
            self.array = _as_array(X, name)
            self._columns = self.array.T
        self.size = len(self._columns if self.labels is None else self.labels)
        if self.size == 0:
            as_rows(np.empty((0 if self.array is None else len(self.array), 0)), name)

    @cached
    def _columns(self) -> Any:
        return frame_columns(self._X)

    def numbers(self, positions: list[int]) -> Any:
        """Return these columns as one array, if they are plain numbers and that is quick.

        pandas takes longer to make a series than to convert a few whole rows.
        """
        if type(self.array) is np.ndarray and positions == list(range(self.size)):
            return self.array if self.array.dtype.kind in "fiub" else None
        if library_of(self._X) != "pandas" or self._X.ndim != 2 or len(self._X) > _FEW_ROWS:
            return None
        cells = self._X.to_numpy().take(positions, axis=1)
        is_plain = cells.dtype.kind in "fi" or set(map(type, cells.flat)) <= {float, int}
        return cells if is_plain else None

    def described(self) -> Columns:
        """Return the number of columns and their labels."""
        return Columns(self.size, None if self.labels is None else list(map(str, self.labels)))

    def column(self, position: int) -> Data:
        """Return one column, in its own type."""
        return self._columns[position]

    def check_paired(self, positions: list[int]) -> None:
        """Refuse columns of a dict that are series with unlike indexes."""
        if self._is_dict:
            shared_index(map(self.column, positions), f"The columns of {self.name}")

    def with_columns(self, columns: Mapping[int, Data]) -> "Frame":
        """Return the frame with other columns at some positions."""
        other = copy.copy(self)
        other._columns = [columns.get(j, column) for j, column in enumerate(self._columns)]
        return other

    def find(self, label: Label, by_position: bool = True) -> int:
        """Return the position of a column. A number is a position unless it is a label."""
        labels = self.labels or []
        wanted = label if by_position else str(label)
        matches = [j for j, own in enumerate(labels) if wanted in (own, str(own))]
        if len(matches) > 1:
            raise ValueError(f"{self.name} has {len(matches)} columns {label!r}. Rename them.")
        if matches:
            return matches[0]
        if by_position and isinstance(label, int) and 0 <= label < self.size:
            doubt_position(label, labels, f"The number {label} is no label of {self.name}. It")
            return label
        if self.labels is None:
            raise ValueError(
                f"{self.name} has no column {label!r}: it has {self.size}, without labels. Name "
                "columns by their positions from 0, or pass a data frame."
            )
        raise ValueError(
            f"{self.name} has no column {label!r}. Its columns are {brief(labels)}."
            f"{suggestion(label, labels)}"
        )

    def label_at(self, position: int) -> Label:
        """Return what a term would call the column at `position`."""
        if self.labels is None:
            return position
        label = self.labels[position]
        return int(label) if is_integer(label) else str(label)


def _as_array(X: Data, name: str) -> Any:
    array = as_sequence(np.asarray(X) if isinstance(X, np.matrix | np.memmap) else X, name)
    if array.ndim > 2:
        as_rows(array, name)
    return array[:, None] if array.ndim == 1 else array
