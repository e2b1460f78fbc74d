"""A fit in the form of its layout: an intercept, and centred terms with their edf and tests."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from splinekit._core.records import Record
from splinekit._core.types import Floats, Indices
from splinekit.fitting.fitter import Fit
from splinekit.fitting.inference.aliasing import Aliasing, find_aliasing
from splinekit.fitting.inference.lone_smooth_test import smooth_term_test
from splinekit.fitting.inference.variance_tests import variance_test
from splinekit.fitting.inference.wald_tests import TermTest, linear_test, smooth_test
from splinekit.fitting.lone_smooth import LoneSmoothModel
from splinekit.fitting.predictor import Predictor
from splinekit.fitting.several_terms import SeveralTermsModel
from splinekit.fitting.solvers.banded_factor import ChainRoot
from splinekit.fitting.solvers.centred_root import CentredRoot
from splinekit.fitting.solvers.cholesky import CholeskySolver
from splinekit.fitting.solvers.covariance import Covariance
from splinekit.terms.blocks import raw_slices
from splinekit.terms.layout import Layout

#: Up to this many columns, a lone spline gets the test that it would get beside other smooths.
_MOST_TESTED_COLUMNS = 1000


@dataclasses.dataclass(frozen=True)
class LevelTest(Record, saved="LevelTest"):
    """The test that one level's curve is flat, in a smooth with a `by` factor."""

    term: int
    level: str
    edf: float
    test: TermTest


class TermResults(NamedTuple):
    """The predictor over the layout's blocks, and one entry for each term."""

    predictor: Predictor
    edf: Floats
    tests: tuple[TermTest, ...]
    n_repeats: tuple[int, ...]
    penalty_labels: tuple[str, ...]
    aliasing: Aliasing | None = None
    #: What ln|X'WX| of the layout's unpenalized columns has over that of the solver's.
    log_det: float = 0.0
    level_tests: tuple[LevelTest, ...] = ()


def term_results(fit: Fit, predictor: Predictor, layout: Layout, sample: Floats) -> TermResults:
    """Share the edf among the terms, and test each that is not random."""
    if isinstance(fit.model, LoneSmoothModel):
        return _of_lone_smooth(fit, fit.model, predictor, layout)
    model, solver, scale = fit.model, fit.solver, predictor.covariance.scale
    assert isinstance(model, SeveralTermsModel) and isinstance(solver, CholeskySolver)
    owners = np.empty(model.k + model.q, np.intp)
    is_drawn = np.empty(len(owners), bool)
    for place, block, owner in zip(model.places, model.blocks, model.layout.owners, strict=True):
        owners[place], is_drawn[place] = owner, block.is_random
    kept = np.concatenate([model.kept, np.ones(model.q, bool)])
    edf, reference_df, root = solver.shares_of_edf(fit.lams)
    penalty_terms, numbers = model.penalty_terms(), kept.cumsum() - 1

    def test(own: Indices, n_lams: int) -> TermTest:
        """Test that some coefficients, which have this many lam, are 0."""
        if len(own) == 0:
            return TermTest()
        coef, spread = fit.solution.coef[own], root[own] * np.sqrt(scale)
        if n_lams == 0:
            return linear_test(coef, spread)
        if solver.is_random[own].all() and n_lams == 1:
            sampling = functools.partial(solver.sampling, fit.lams, is_drawn[kept])
            return variance_test(coef, spread, sampling)
        gram = solver.gram.shared[own][:, own]
        return smooth_test(gram, coef, spread, float(reference_df[own].sum()))

    shares, tests, n_repeats, level_tests = [], [], [], []
    for term in range(len(layout.term_names)):
        last = model.layout.blocks_of(term)[-1]
        block, own = model.blocks[last], np.flatnonzero(owners[kept] == term)
        n_lams = int(np.count_nonzero(penalty_terms == term))
        shares.append(max(edf[own].sum(), 0.0))
        n_repeats.append(int(np.count_nonzero(owners[~kept] == term)))
        tests.append(TermTest() if block.is_random else test(own, n_lams))
        has_curves = block.is_penalized and not block.is_random
        # A level whose line was dropped as a repeat is the others' reference, and tests mislead.
        if block.group is not None and has_curves and kept[model.places[last]].all():
            names = layout.schema.variables[block.group].level_names
            copies = np.split(np.arange(len(kept))[model.places[last]], block.n_levels)
            for name, copy in zip(names, copies, strict=True):
                own = numbers[copy]
                share = max(float(edf[own].sum()), 0.0)
                level_tests.append(LevelTest(term, name, share, test(own, n_lams // len(names))))
    labels, aliasing = tuple(model.penalty_labels()), find_aliasing(model, sample)
    results = TermResults(predictor, np.array(shares), tuple(tests), tuple(n_repeats), labels)
    return results._replace(aliasing=aliasing, level_tests=tuple(level_tests))


def _of_lone_smooth(
    fit: Fit, model: LoneSmoothModel, lone: Predictor, layout: Layout
) -> TermResults:
    """Move the uncentred smooth's mean into an intercept, and put the blocks in their order."""
    [j] = [j for j, block in enumerate(layout.blocks) if block.is_penalized]
    smooth, sums = model.smooth, layout.blocks[j].sums
    assert sums is not None
    total, constant = sums @ smooth.constant, smooth.expand(smooth.constant)
    expansion, places = smooth.expansion(), raw_slices(lone.blocks)
    # Its columns are orthogonal, so this is the mean as a function of the raw coefficients.
    means = expansion @ (sums / expansion.multiply(expansion).sum(axis=0)) / total

    def arranged(raw: Floats) -> Floats:
        own, *others = (raw[place] for place in places)
        mean = means @ own
        others.insert(j - 1, own - np.multiply.outer(constant, mean))
        return np.concatenate([np.asarray(mean)[None], *others])

    blocks = (layout.blocks[0], *lone.blocks[1:j], layout.blocks[j], *lone.blocks[j:])
    root, local, slices = arranged(lone.covariance.root), lone.covariance.local, raw_slices(blocks)
    if isinstance(local, ChainRoot):
        local = CentredRoot(local, means, slices[j].start, len(root))
    covariance = Covariance(root, local, lone.covariance.scale)
    predictor = dataclasses.replace(
        lone, blocks=blocks, coef=arranged(lone.coef), covariance=covariance
    )
    edf, tests = [], []
    for term in range(len(layout.term_names)):
        if term == layout.owners[j]:
            edf.append(model.smooth_edf(fit, term) - 1)
            tests.append(smooth_term_test(fit, lone.covariance, _MOST_TESTED_COLUMNS, sums))
            continue
        coef, spread = (
            np.concatenate([blocks[k].basis.own(raw[slices[k]]) for k in layout.blocks_of(term)])
            for raw in (predictor.coef, root)
        )
        edf.append(len(coef))
        tests.append(linear_test(coef, spread * math.sqrt(covariance.scale)))
    fixed, own_log_det = model.fixed_columns()
    log_det = 2 * math.log(total / np.linalg.norm(sums @ fixed)) - own_log_det
    labels, n_repeats = tuple(layout.penalty_labels(j, 1)), (0,) * len(edf)
    return TermResults(
        predictor, np.array(edf, float), tuple(tests), n_repeats, labels, None, log_det
    )
