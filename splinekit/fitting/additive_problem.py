"""The data and options of an additive fit, whose terms are still open."""

from collections.abc import Sequence

import numpy as np

from splinekit._core.notices import warn
from splinekit._core.types import Floats, Mask
from splinekit.data.observations import check_sizes
from splinekit.data.schema import blaming
from splinekit.fitting.fitter import Fit, Settings
from splinekit.fitting.pseudo_likelihood import fit_model
from splinekit.fitting.several_terms import SeveralTermsModel
from splinekit.fitting.smoothness.several_lams import SeveralLams
from splinekit.terms.basis import Constant, Numbers
from splinekit.terms.learning import Learner
from splinekit.terms.specs import Term


class AdditiveProblem:
    """Fits any list of terms to one table."""

    def __init__(self, learner: Learner, settings: Settings, select: bool) -> None:
        self.learner, self.settings, self.select = learner, settings, select
        self.n, self._means = learner.site.n, np.zeros(len(learner.schema.variables))

    def model(self, terms: Sequence[Term]) -> SeveralTermsModel:
        """Place and centre the terms."""
        layout, box = self.learner.layout(terms, True), self.learner.site.box
        for block, owner in zip(layout.blocks, layout.owners, strict=True):
            with blaming(layout.term_names[owner] if owner >= 0 else ""):
                numbers = block.basis.inputs if isinstance(block.basis, Numbers) else ()
                multiplier = () if block.multiplier is None else (block.multiplier,)
                check_sizes(box[:, [*numbers, *multiplier]], "a column")
            if numbers and not self._means.any():
                self._means = self.learner.source.sample().column_means()
        return SeveralTermsModel(layout, self._means, self.select)

    def fit(
        self,
        model: SeveralTermsModel,
        given: Floats,
        guess: Floats | None = None,
        scanned: Mask | None = None,
    ) -> Fit:
        """Fit at the `given` lam, of which NaN are chosen by the criterion, as in `SeveralLams`."""
        model.switch_off(given == 0)
        tuning = SeveralLams(given, not self.settings.family.is_linear, guess, scanned)
        return fit_model(model, self.learner.source, self.settings, tuning)

    def warn_if_confounded(self, model: SeveralTermsModel, given: Floats) -> None:
        """Warn of a random intercept for every row, if both its variance and the noise's are open.

        Weights, or means in other families, give rows unlike noise. That can tell the two apart.
        """
        weights = self.learner.source.profile.boxes.get("sample_weight", np.ones((2, 1)))
        if not self.settings.family.is_linear or np.ptp(weights) > 0:
            return
        layout = model.layout
        for block, owner in zip(layout.blocks, layout.owners, strict=True):
            is_intercept = isinstance(block.basis, Constant) and block.multiplier is None
            if not (block.is_random and is_intercept and block.n_levels == self.n):
                continue
            if np.isnan(given[model.penalty_terms() == owner]).any():
                warn(
                    f"{layout.term_names[owner]} has a level for every row, so its variance cannot "
                    "be told from the noise's, and edf_ and scale_ are arbitrary. Leave it out."
                )
