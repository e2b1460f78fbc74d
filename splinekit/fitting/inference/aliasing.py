"""Repeats that come from the data, and the predictions that they leave undetermined.

`Linear("x")` repeats the line of `Spline("x")` in any table, so dropping one loses nothing. But
where each site has one arm, only these rows make the arm a repeat of the sites. The data then says
nothing about a site in the other arm.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from splinekit._core.notices import FitWarning, PredictionWarning, warn
from splinekit._core.options import brief
from splinekit._core.records import Record
from splinekit._core.state import check_array
from splinekit._core.types import Floats, Mask
from splinekit.data.schema import Variable
from splinekit.fitting.several_terms import SeveralTermsModel

#: A null function whose dropped column has a mean square of 1 counts as 0 up to this size.
_NEGLIGIBLE = 1e-4
_FEWEST_PROBES = 64


@dataclass(frozen=True, eq=False)
class Aliasing(Record, saved="Aliasing"):
    """What a fit's data could not determine."""

    #: The dropped columns.
    names: tuple[str, ...]
    #: Raw coefficients of a mixture of the functions that are 0 in the training rows alone. Its
    #: weights are arbitrary, so a row at which any of them is not 0 does not make it 0 either.
    direction: Floats

    def _check(self) -> None:
        check_array(self.direction, "direction", (None,))

    def judge(self, values: Floats) -> Mask:
        """Mark, and warn of, the rows at which `direction` has `values` that are not 0."""
        is_undetermined = np.abs(values) > _NEGLIGIBLE
        if is_undetermined.any():
            warn(
                f"The data does not determine {np.count_nonzero(is_undetermined)} of these "
                f"results. In the fit, {brief(list(self.names))} followed from other columns, and "
                "here they vary apart. So the values are arbitrary, and their standard errors are "
                "infinite. Fit without the repeated columns, or vary them together.",
                PredictionWarning,
            )
        return is_undetermined


def find_aliasing(model: SeveralTermsModel, sample: Floats) -> Aliasing | None:
    """Warn of the dropped columns that only the data repeats. `sample` is rows of the table."""
    if len(model.repeats.dropped) == 0:
        return None
    null = model.null_functions()
    probes = _probes(model.layout.schema.variables)
    values = np.zeros((len(probes), len(model.repeats.dropped)))
    for j, raw in null.items():
        model.blocks[j].rows(probes).add_dot(raw, values)
    aliased = np.flatnonzero(np.abs(values).max(axis=0) > _NEGLIGIBLE)
    if len(aliased) == 0:
        return None
    names = {k: model.describe(model.repeats.dropped[k]) for k in aliased[::-1].tolist()}
    doubted = [names[k] for k in names if not _completes_a_factor(model, null, k, sample)]
    if doubted:
        warn(
            f"In these rows, {brief(list(dict.fromkeys(doubted)))} can be computed from the other "
            "columns, so the data cannot tell their effects apart. The fit leaves them out, and "
            "the others take up their effects. Remove them, or use a Random term for a factor "
            "that is nested in them.",
            FitWarning,
        )
    weights = np.zeros(values.shape[1])
    weights[aliased] = np.random.default_rng(0).uniform(1, 2, len(aliased))
    parts = [
        null[j] @ weights if j in null else np.zeros(block.width)
        for j, block in enumerate(model.blocks)
    ]
    return Aliasing(tuple(dict.fromkeys(names.values())), np.concatenate(parts))


def _probes(variables: Sequence[Variable]) -> Floats:
    """Return a table whose columns are independent, and hold every level."""
    n = max(_FEWEST_PROBES, *(2 * len(variable.levels) for variable in variables))
    rng, table = np.random.default_rng(0), np.empty((n, len(variables)))
    for column, variable in zip(table.T, variables, strict=True):
        low, high = variable.extent
        if variable.is_factor:
            column[:] = rng.permutation(n) % len(variable.levels)
        else:
            column[:] = rng.uniform(low, high if low < high else high + 1 + abs(high), n)
    return table


def _completes_a_factor(
    model: SeveralTermsModel, null: dict[int, Floats], k: int, sample: Floats
) -> bool:
    """Tell whether repeat k is the last of a full set of indicators, as `get_dummies` makes.

    That level is then the reference, as a factor's first one is, and nothing is lost.
    """
    members = []
    for j, raw in null.items():
        block = model.blocks[j]
        is_involved = np.abs(raw[:, k]) > _NEGLIGIBLE
        if block.basis.is_linear and block.basis.factor is None:
            members += np.array(block.basis.inputs)[is_involved].tolist()
        elif block.inputs and is_involved.any():
            return False
    indicators = sample[:, members]
    is_binary = bool(np.isin(indicators, (0, 1)).all())
    return len(members) > 1 and is_binary and bool((indicators.sum(axis=1) == 1).all())
