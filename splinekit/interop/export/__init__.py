"""A fit's mean as text that needs no splinekit."""

from collections.abc import Mapping
from typing import Any

from splinekit._core.options import check_choice
from splinekit._core.types import Data
from splinekit.interop.export.equation import equation_of
from splinekit.interop.export.expressions import Spreadsheet, Sql
from splinekit.interop.export.python import write_python
from splinekit.interop.export.text import write_text

_WRITERS = {
    "sql": Sql.write,
    "excel": Spreadsheet.write,
    "python": write_python,
    "text": write_text,
}


def export(
    fitted: Any, language: str, *, coef: Data = None, names: Mapping[Any, str] | None = None
) -> str:
    """Write a fit's mean as an SQL expression, a spreadsheet formula, Python or equations.

    The result equals `predict` to rounding, beyond the bounds too. A missing input gives a missing
    result. A new random level adds 0, and a new level of any other factor gives a missing result.

    Parameters
    ----------
    fitted : PenalizedSpline, AdditiveModel, or a transformer or Design
        Its smooths must be curves, not surfaces.
    language : {"sql", "excel", "python", "text"}
        One expression, one formula, the source of ``predict(row)``, or equations to read.
    coef : array-like, series or dict, optional
        For a transformer or Design, the coefficients of its columns, as in `BSplineBasis.effect`.
    names : dict, optional
        By column, a cell or an expression that is written as it is. By default SQL has the quoted
        label, Python ``row[label]``, and a formula the column's place in row 2: A2, B2 and so on.
        Dates need an expression that gives days since 1970.

    Returns
    -------
    str

    Examples
    --------
    >>> from splinekit import BSplineBasis
    >>> basis = BSplineBasis(1, 1).fit([0, 4])
    >>> print(export(basis, "excel", coef=[0, 6, 4], names={0: "B7"}))
    =IF(OR(B7="",ISTEXT(B7)),NA(),IF(B7<2,3*(B7-2)+6,-1*(B7-2)+6))
    """
    language = check_choice(language, "language", _WRITERS)
    return _WRITERS[language](equation_of(fitted, coef, names, needs_days=language != "text"))
