"""The binned test of residuals sees what knots miss, and is quiet on noise."""

import pickle

import numpy as np
import pytest

import splinekit as sk
from splinekit._kernels import binning
from splinekit._kernels.intervals import IntervalFinder
from splinekit.data.observations import Observations, Rows
from splinekit.fitting.defaults.residual_bins import View
from splinekit.fitting.predictor import MeanFunction


def pattern_of(x, y, **options):
    model = sk.PenalizedSpline(10, placement="quantile", **options).fit(x, y)
    mean = pickle.loads(pickle.dumps(MeanFunction(model._check_fitted().predictor, len(x))))
    view = View(mean.predictor.blocks[0], 0, Observations(Rows(x[:, None], y)))
    return view.residuals(mean), model


def test_the_kernel_sums_as_bincount_does():
    x, w, r = np.random.default_rng(0).random((3, 1500))
    breaks, out = np.array([0.1, 0.5, 0.55]), np.zeros((4, 4))
    finder, index = IntervalFinder(breaks, 0, 1), np.searchsorted(breaks, x, "right")
    assert binning.add_residuals(finder, x, w, r, out) == pytest.approx(w @ r**2)
    expected = [np.bincount(index, part) for part in (None, w, w * r, (w * r) ** 2)]
    np.testing.assert_allclose(out.T, expected)
    for wrong in ((x, w[1:], r, out), (x, None, r[1:], out), (x, None, r, out[1:])):
        with pytest.raises(ValueError, match=r"."):
            binning.add_residuals(finder, *wrong)


@pytest.mark.parametrize(("n", "period"), [(240, 12), (20_000, 500), (300_000, 24)])
@pytest.mark.parametrize("far", [0, 1e12])
def test_a_missed_cycle_is_seen_at_its_own_scale(n, period, far):
    rng, x = np.random.default_rng(0), np.arange(float(n))
    y = np.sin(2 * np.pi * x / period) + rng.normal(0, 0.3, n)
    x[-1] += far
    pattern, model = pattern_of(x, y)
    assert 1 < pattern.missed_bins(model.edf_) / (n / period) < 8
    assert pattern.plain_correlation() > 0.7
    assert pattern.squares == pytest.approx(model.rss_)
    order = rng.permutation(n)
    np.testing.assert_allclose(pattern_of(x[order], y[order])[0].bins, pattern.bins, atol=1e-5)


@pytest.mark.parametrize("n", [3000, 50_000])
@pytest.mark.filterwarnings("ignore:y is overdispersed")
def test_uneven_and_overdispersed_noise_shows_nothing(n):
    rng = np.random.default_rng(1)
    x = rng.random(n)
    counts = rng.negative_binomial(2, 2 / 12, n).astype(float)
    for y, family in ((rng.normal(0, np.exp(5 * x)), "gaussian"), (counts, "poisson")):
        pattern, model = pattern_of(x, y, family=family)
        assert pattern.missed_bins(model.edf_) == 0
        assert pattern.plain_correlation() is None
    assert pattern.local_dispersion() == pytest.approx(1 + 10 / 2, rel=0.1)
