"""Coefficients that another library has fitted to a transformer's columns."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from splinekit._core.convert import library_of, to_floats
from splinekit._core.labels import labelled, suggestion
from splinekit._core.options import brief
from splinekit._core.threads import for_blocks, rows_per_block
from splinekit._core.types import Data, Floats, Indices, Matrix

#: What other libraries call the column that a design calls "intercept".
_INTERCEPTS = ("const", "Intercept", "(Intercept)")
#: How a transformer names its columns.
_NUMBERED = re.compile(
    r".+_(bs|ns|rcs|cardinal|cyclic|ms|is|tpf|radial|tp|lag|spline|tensor|custom)_(.+_)?\d+"
)


def find_columns(labels: Sequence[object], names: Sequence[str], argument: str) -> Indices | None:
    """Return where each of the columns' `names` stands among `labels`. None if none of them does.

    A label may have a prefix that ends in two underscores, as scikit-learn's do.
    """
    places: dict[str, list[int]] = {}
    for j, label in enumerate(map(str, labels)):
        places.setdefault(label, []).append(j)
    exact, wanted = set(places), set(names)
    for j, label in enumerate(map(str, labels)):
        alias = "intercept" if label in _INTERCEPTS else label.partition("__")[2]
        while alias and alias not in wanted:
            alias = alias.partition("__")[2]
        if alias and alias not in exact:
            places.setdefault(alias, []).append(j)
    stems = {name.rpartition("_")[0] for name in names if _NUMBERED.fullmatch(name)}
    is_named = bool((wanted - {"intercept"} or wanted) & places.keys())
    for label in (str(label) for label in labels if str(label) not in wanted):
        # By name, more of this basis's own columns; by position, anything that is plainly not one.
        is_ours = _NUMBERED.fullmatch(label) and (not is_named or label.rpartition("_")[0] in stems)
        if is_ours or (not is_named and label in _INTERCEPTS and "intercept" not in wanted):
            raise ValueError(
                f"{argument} has the label {label!r}, but this basis's columns are "
                f"{brief(list(names))}. Use the basis that the model was fitted on. From a "
                "formula's fit, select the term, as in params.filter(like='rcs')."
            )
    if not is_named:
        return None
    for name in (name for name in names if len(places.get(name, ())) != 1):
        problem = "several labels" if name in places else "no label"
        raise ValueError(
            f"{argument} has {problem} for the column {name!r}. Label it as get_feature_names_out "
            f"does, or pass just this basis's values, in order.{suggestion(name, labels)}"
        )
    return np.array([places[name][0] for name in names], np.intp)


def read_coefficients(
    coef: Data, covariance: Data, names: Sequence[str]
) -> tuple[Floats, Floats | None]:
    """Return a coefficient for each named column and, if it was given, their covariance."""
    is_column = library_of(coef) == "pandas" and coef.shape[1:] == (1,)
    given = labelled(coef.iloc[:, 0] if is_column else coef)
    values = to_floats(coef if given is None else list(given.values()), "coef")
    values = values.reshape(-1) if values.ndim == 2 and 1 in values.shape else values
    places = None if given is None else find_columns(list(given), names, "coef")
    if values.ndim != 1 or (places is None and len(values) != len(names)):
        raise ValueError(
            f"coef has shape {values.shape}, but transform gives {len(names)} columns, "
            f"{brief(list(names))}. Pass one coefficient for each, in order; or a whole model's, "
            "as a series or dict that has those names."
        )
    chosen = _finite(values if places is None else values[places], "coef")
    if covariance is None:
        return chosen, None
    return chosen, _read_covariance(covariance, names, given, places)


def _read_covariance(
    covariance: Data,
    names: Sequence[str],
    coef: dict[object, object] | None,
    places: Indices | None,
) -> Floats:
    matrix, count = np.atleast_2d(to_floats(covariance, "covariance")), len(names)
    rows = columns = places if coef is not None and matrix.shape == (len(coef),) * 2 else None
    if library_of(covariance) == "pandas" and covariance.ndim == 2:
        # A covariance that shares the coefficients' own labels may be a whole model's too.
        own = names if places is not None or coef is None else list(map(str, coef))
        found = [find_columns(list(axis), own, "covariance") for axis in covariance.axes]
        if found[1] is not None:
            rows, columns = found[1] if found[0] is None else found[0], found[1]
    if rows is not None and columns is not None and matrix.shape[0] == matrix.shape[-1]:
        matrix = matrix[np.ix_(rows, columns)]
    if matrix.shape != (count, count):
        raise ValueError(
            f"covariance has shape {matrix.shape}, but transform gives {count} columns. Pass a row "
            "and a column for each, or for each entry of a labelled coef."
        )
    spreads = np.sqrt(np.abs(_finite(matrix, "covariance").diagonal()))
    most = np.outer(spreads, spreads)
    is_symmetric = (np.abs(matrix - matrix.T) <= 1e-4 * most).all()
    if not is_symmetric or (matrix.diagonal() < 0).any() or (np.abs(matrix) > 1.001 * most).any():
        raise ValueError(
            "covariance is not symmetric, or not positive semidefinite. Pass the coefficients' "
            "covariance matrix, from a fit that has converged. If rounding has spoiled it, centre "
            "x or use B-splines."
        )
    return matrix


def _finite(values: Floats, name: str) -> Floats:
    if not np.isfinite(values).all():
        raise ValueError(
            f"{name} has missing or infinite values for these columns. Check that the fit has "
            "converged, and that its columns are not collinear."
        )
    return np.array(values)


def contrast(
    columns: Callable[[Floats], Matrix],
    table: Floats,
    base: Floats | None,
    coef: Floats,
    covariance: Floats | None,
) -> Floats | tuple[Floats, Floats]:
    """Return (columns(table) - columns(base)) @ coef, and with `covariance` its standard errors."""
    n = len(table)
    if base is not None and len(base) not in (1, n):
        raise ValueError(f"reference has {len(base)} rows, but X has {n}. Pass one, or as many.")
    estimate, variance = np.empty((2, n))

    def fill(run: slice) -> None:
        rows = columns(table[run])
        if base is not None and len(base) == n:
            rows = rows - columns(base[run])
        elif base is not None:
            rows = rows - columns(base)[np.zeros(rows.shape[0], np.intp)]
        estimate[run] = rows @ coef
        if covariance is not None:
            variance[run] = (rows * (rows @ covariance)).sum(axis=1)

    for_blocks(fill, n, max(rows_per_block(len(coef), 1 << 20), 16), threads=False)
    return estimate if covariance is None else (estimate, np.sqrt(np.maximum(variance, 0.0)))
