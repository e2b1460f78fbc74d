"""The data and options of a fit whose terms are still open. It picks the model for any terms."""

import dataclasses
import enum
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from splinekit._core.caching import cached
from splinekit._core.limits import MAX_DENSE_COLUMNS
from splinekit._core.types import Floats
from splinekit.data.correlation import Series
from splinekit.data.observations import Observations, Source, check_sizes
from splinekit.data.schema import blaming
from splinekit.fitting.correlated import fit_correlated
from splinekit.fitting.fitter import Fit, Fitter, Model, Settings
from splinekit.fitting.lone_smooth import LoneSmoothModel
from splinekit.fitting.pseudo_likelihood import fit_model
from splinekit.fitting.several_terms import SeveralTermsModel
from splinekit.fitting.smoothness.request import FREE, Request
from splinekit.fitting.smoothness.several_lams import SeveralLams
from splinekit.fitting.smoothness.tuning import Tuning
from splinekit.fitting.solvers.protocol import UnidentifiedError
from splinekit.terms.blocks import Block
from splinekit.terms.learning import Learner
from splinekit.terms.term import Term

#: Beyond this many columns a lone smooth is worth the conversion to an additive model's form.
_MOST_CENTRED_COLUMNS = 160


class Effort(enum.Enum):
    """Which of several lam are scanned for other optima: all, the changed terms', or none."""

    FULL = enum.auto()
    RIVAL = enum.auto()
    #: This also stops iterating early. It gives residuals to look at, and is never returned.
    DRAFT = enum.auto()


@dataclass(frozen=True)
class Problem:
    """Fits any terms to `source`. They are placed on the learner's rows, which may be others."""

    learner: Learner
    source: Source
    settings: Settings
    select: bool = False
    #: Whether a smooth that can stand alone does so however small it is.
    prefers_lone: bool = False
    #: How the rows follow each other, if their errors are correlated.
    series: Series | None = None

    @property
    def n(self) -> int:
        """The number of rows."""
        return self.source.profile.n

    @cached
    def _means(self) -> Floats:
        return self.source.sample().column_means()

    def lone_smooth(self, terms: Sequence[Term]) -> Block | None:
        """Return the one penalized block, if the solvers for one penalty can fit these terms."""
        blocks = [block for term in terms for block in self.learner.blocks(term)]
        others = [block for block in blocks if not block.basis.is_linear]
        if self.select or len(others) != 1:
            return None
        [smooth] = others
        is_same_model = smooth.basis.has_free_constant or self.learner.schema is None
        return (
            smooth if smooth.is_plain and smooth.basis.can_stand_alone and is_same_model else None
        )

    def penalty_labels(self, terms: Sequence[Term]) -> list[str]:
        """Name the penalties."""
        if self.lone_smooth(terms):
            return [term.name for term in terms if self.learner.blocks(term)[-1].is_penalized]
        return self._several_terms(terms).penalty_labels()

    def fit(
        self,
        terms: Sequence[Term],
        request: Request = FREE,
        like: Fit | None = None,
        changed: Collection[int] = (),
        effort: Effort = Effort.FULL,
    ) -> Fit:
        """Fit the terms. Only the `changed` ones differ from the fit that this is `like`."""
        self._check_sizes(terms)
        smooth = self.lone_smooth(terms)
        if smooth and (self.prefers_lone or smooth.basis.size > _MOST_CENTRED_COLUMNS):
            try:
                return self._fit_lone(terms, smooth, request)
            except UnidentifiedError as error:  # The other model drops columns that repeat.
                can_drop = self.learner.schema is not None and smooth.width < MAX_DENSE_COLUMNS
                if error.column is None or not can_drop:
                    raise
        model = self._several_terms(terms)
        labels, guess, scanned = model.penalty_labels(), None, None
        given = request.lams(labels)
        if like is not None and isinstance(like.model, SeveralTermsModel):
            known = dict(zip(like.model.penalty_labels(), like.lams, strict=True))
            is_new = np.isin(model.penalty_terms(), list(changed))
            guess = np.where(is_new, np.nan, [known.get(label, np.nan) for label in labels])
            scanned = is_new if effort is Effort.RIVAL else None
        if effort is Effort.DRAFT:
            scanned = np.zeros(len(labels), bool)
        model.switch_off(given == 0)
        tuning = SeveralLams(given, not self.settings.family.is_linear, guess, scanned)
        return self._fit_model(model, tuning, like, effort is Effort.DRAFT)

    def _fit_model(
        self, model: Model, tuning: Tuning, like: Fit | None = None, is_draft: bool = False
    ) -> Fit:
        if self.series is None:
            return fit_model(model, self.source, self.settings, tuning, like, is_draft)
        return fit_correlated(Fitter(model, self.source, self.settings, tuning), self.series)

    def series_of(self, fit: Fit) -> Series | None:
        """Return the series with a fit's rho as given."""
        if self.series is None or fit.correlation is None:
            return None
        return dataclasses.replace(self.series, rho=fit.correlation.rho)

    def whitened_residuals(self, fit: Fit) -> Floats:
        """Return the residuals of a fit with correlated errors, made independent and weighted."""
        assert self.series is not None and fit.correlation is not None
        rows = self.source.sample()
        roots = rows.root_weights()
        return self.series.whiten(roots * fit.residuals(rows), fit.correlation.rho)

    def whitened_source(self, fit: Fit) -> Source:
        """Return the rows with y moved, if need be, so that a fit's residuals are independent."""
        if self.series is None:
            return self.source
        rows = self.source.sample()
        roots = rows.root_weights()
        return Observations(rows._replace(y=fit.eta(rows) + self.whitened_residuals(fit) / roots))

    def _check_sizes(self, terms: Sequence[Term]) -> None:
        for term in terms:
            for block in self.learner.blocks(term):
                numbers = block.basis.inputs * block.basis.is_linear
                numbers += () if block.multiplier is None else (block.multiplier,)
                if numbers:
                    with blaming(self.learner.title(term)):
                        check_sizes(self.learner.site.box[:, list(numbers)], "a column")

    def _shifted(self, blocks: Sequence[Block]) -> list[Block]:
        return [block.shifted(self._means) if block.basis.is_linear else block for block in blocks]

    def _several_terms(self, terms: Sequence[Term]) -> SeveralTermsModel:
        layout = self.learner.layout(terms, True)
        joined = (
            set()
            if self.series is None
            else self.series.joined(self.source.sample().X, [b.group for b in layout.blocks])
        )
        return SeveralTermsModel(layout, self._shifted(layout.blocks), self.select, joined)

    def _fit_lone(self, terms: Sequence[Term], smooth: Block, request: Request) -> Fit:
        others = [own for term in terms for own in self.learner.blocks(term) if own is not smooth]
        # Taking out the means changes nothing only if the constant is unpenalized.
        others = self._shifted(others) if smooth.basis.has_free_constant else others
        variables, tuning = self.learner.site.variables, request.single
        model = LoneSmoothModel(smooth.basis, others, variables, self.series is None)
        if request.by_penalty is not None:
            tuning = dataclasses.replace(tuning, candidates=request.lams([""]))
        if request.shape is not None:
            tuning = dataclasses.replace(tuning, constraints=model.constraints(request.shape))
        fit = self._fit_model(model, tuning)
        if self.n <= fit.solver.n_fixed:
            raise ValueError(
                f"X has {self.n} usable rows: too few distinct x for a model with "
                f"{fit.solver.n_fixed} unpenalized columns. Pass more, or lower the order."
            )
        return fit
