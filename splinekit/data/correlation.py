"""Errors that are correlated in time: what the user asks for, and the rows put in that order."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from splinekit._core.options import brief, check_real, is_integer
from splinekit._core.records import Record
from splinekit._core.types import Floats, Indices

#: Gaps that differ by less than this share of the step are the same, but for rounding.
_SAME = 1e-9


@dataclass(frozen=True)
class AR1(Record, saved="AR1"):
    """Errors whose correlation fades with the time between them. Pass it as `correlation`.

    Two errors of one subject have the correlation ``rho ** (|t1 - t2| / step_)``, where `step_` is
    the median gap between a subject's neighbouring times. So the times may be uneven, and the rows
    in any order. It needs a normal response with the identity link, in memory.

    Parameters
    ----------
    time : str or int, optional
        The column of X that holds the times, as numbers or dates. A smoother of one predictor
        takes x. Elsewhere it is required.
    subject : str or int, optional
        A column whose levels each have a series of their own, independent of the others.
    rho : float, optional
        At least 0, and below 1. By default the criterion chooses it, together with `lam`.

    Examples
    --------
    >>> from scipy.signal import lfilter
    >>> from splinekit import PenalizedSpline
    >>> day = np.arange(2000)
    >>> errors = lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=2000))
    >>> model = PenalizedSpline(correlation=AR1()).fit(day, np.sin(day / 400) + errors)
    >>> round(model.rho_, 1)
    0.7
    """

    time: str | int | None = None
    subject: str | int | None = None
    rho: float | None = None

    def __post_init__(self) -> None:
        for name in ("time", "subject"):
            label = getattr(self, name)
            if not (label is None or isinstance(label, str) or is_integer(label)):
                raise TypeError(
                    f"AR1's {name} must be the label or the position of a column of X; got "
                    f"{brief(label)}. Put the values in X, and name their column."
                )
            if label is not None:
                self.__dict__[name] = str(label) if isinstance(label, str) else int(label)
        if self.rho is not None:
            self.__dict__["rho"] = check_real(self.rho, "rho", allow_zero=True)
            if self.rho >= 1:
                raise ValueError(f"rho must be below 1; got {self.rho:g}. Pass None to choose it.")

    def _check(self) -> None:
        self.__post_init__()


@dataclass(frozen=True, eq=False)
class Series:
    """Links each row that has one to the row before it: the same subject's, at the last time."""

    #: The links' rows, in the order of subjects and then of times.
    current: Indices
    previous: Indices
    #: The time between them, in units of `step`.
    gaps: Floats
    step: float
    #: None if it is to be chosen.
    rho: float | None = None

    @classmethod
    def of(cls, time: Floats, subject: Floats | None, rho: float | None = None) -> "Series":
        """Link rows, given their times and their subjects' codes."""
        order = np.argsort(time, kind="stable") if subject is None else np.lexsort((time, subject))
        current, previous = order[1:], order[:-1]
        if subject is not None:
            is_linked = subject[current] == subject[previous]
            current, previous = current[is_linked], previous[is_linked]
        if len(current) == 0:
            raise ValueError(
                "AR1's subject has one row for each level, so no errors are correlated. Name "
                "another column, or leave correlation out."
            )
        gaps = time[current] - time[previous]
        step = float(np.median(gaps))
        if n_ties := np.count_nonzero(gaps <= _SAME * step):
            raise ValueError(
                f"AR1 needs distinct times within a subject, but {n_ties} rows have the time of "
                "another. If the rows hold several series, name their column as subject, in an "
                "AdditiveModel. Otherwise pass the mean at each time."
            )
        gaps /= step
        gaps[np.abs(gaps - 1) < _SAME] = 1.0
        return cls(current, previous, gaps, step, rho)

    def correlations(self, rho: float) -> Floats:
        """Return that of each link."""
        return rho**self.gaps

    def log_det(self, rho: float) -> float:
        """Return ln|R| for the errors' correlation matrix R."""
        return float(np.log1p(-(self.correlations(rho) ** 2)).sum())

    def whiten(self, errors: Floats, rho: float) -> Floats:
        """Return what is new in each of these errors of equal variance, with that variance."""
        linked, whitened = self.correlations(rho), errors.copy()
        new = errors[self.current] - linked * errors[self.previous]
        whitened[self.current] = new / np.sqrt(1 - linked**2)
        return whitened

    def evenly(self) -> "Series":
        """Return the same links with one step between their rows, and rho open."""
        return Series(self.current, self.previous, np.ones(len(self.gaps)), 1.0)

    def joined(self, table: Floats, factors: Iterable[int | None]) -> set[int]:
        """Return those of these columns of the table in which some link joins two levels."""
        return {
            j
            for j in set(factors)
            if j is not None and (table[self.current, j] != table[self.previous, j]).any()
        }
