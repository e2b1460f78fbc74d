"""Loess on singular neighbourhoods, ties, near ties and copied rows."""

import pickle
import warnings

import numpy as np
import pytest
from support import DATA, close, u, v
from test_loess import SURFACES, check_against_dense, sample

import splinekit as sk
from splinekit.smoothers.loess.local import LocalFitter

AT = np.array([0.2, 0.5, 0.9])


@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize("degree", [1, 2])
def test_a_locally_constant_predictor_costs_the_other_nothing(surface, degree):
    X = np.c_[np.tile(np.linspace(0, 10, 100), 2), np.repeat([0.0, 1], 100)]
    for columns in (X, X[:, ::-1]):
        model = sk.Loess(0.3, degree, **surface).fit(columns, X.sum(axis=1))
        close(model.fitted_values_, X.sum(axis=1))


def test_a_two_valued_predictor_keeps_the_other_squares():
    X = np.c_[u, np.tile([0, 0.05], 30)]
    y = X[:, 0] ** 2 + 7 * X.prod(axis=1)
    close(sk.Loess(0.5, 2, direct=True, scale=False).fit(X, y).fitted_values_, y)


# From R 4's loess(v ~ u + z, span=0.3, normalize=FALSE, surface="direct", statistics="exact").
@pytest.mark.parametrize(
    ("z", "at", "mean", "std", "df"),
    [
        (
            np.tile([0, 5], 30),
            [0, 5, 0],
            [0.8927033776, 0.1152513608, -0.715355008],
            [0.05447567955, 0.05827831875, 0.05449273384],
            47.78102773,
        ),
        (
            1 - 2 * u,
            1 - 2 * AT,
            [0.8504861833, 0.1413065212, -0.6766461859],
            [0.05513690704, 0.05608669829, 0.05169090349],
            47.89820184,
        ),
    ],
)
def test_singular_fits_match_r(z, at, mean, std, df):
    model = sk.Loess(0.3, 2, direct=True, scale=False).fit(np.c_[u, z], v)
    close(model.predict(np.c_[AT, at], return_std=True), [mean, std], 1e-9)
    close(model.lookup_df_, df, 1e-9)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("surface", SURFACES[:2])
@pytest.mark.parametrize("degree", [1, 2])
def test_statistics_of_collinear_predictors(surface, degree):
    X, y, w = sample(80, 2)
    X = np.c_[X[:, 0], X @ [2, -1], X[:, 1]]
    check_against_dense(sk.Loess(0.5, degree, **surface).fit(X, y, w), X, y, w)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(("dtype", "tol"), [(np.float64, 1e-10), (np.float32, 1e-4)])
def test_collinear_predictors_act_as_one_in_any_order(degree, dtype, tol):
    X = np.c_[u, (1 - 1.8 * u).astype(dtype)]
    alone = sk.Loess(0.3, degree, direct=True).fit(u, v)
    both = sk.Loess(0.3, degree, direct=True).fit(X, v)
    close(both.predict(X, return_std=True), alone.predict(u, return_std=True), tol)
    swapped = sk.Loess(0.3, degree, direct=True).fit(X[:, ::-1], v)
    close(swapped.predict([[0.1, 0.4]]), both.predict([[0.4, 0.1]]), tol)
    close(sk.Loess(0.3, degree, blend="cubic").fit(X, v).fitted_values_, alone.fitted_values_, 0.1)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("blur", [1e-15, 1e-11, 1e-7])
@pytest.mark.parametrize(("span", "degree"), [(0.2, 1), (0.3, 1), (0.6, 2), (None, 1)])
def test_near_ties_give_what_rounded_values_give(p, blur, span, degree):
    rng = np.random.default_rng(0)
    X = np.c_[np.repeat([1.0, 2, 3, 4], 25), np.tile([0, 0.1, 0.2, 0.3, 0.4], 20)][:, :p]
    y = np.sin(X).sum(axis=1) + rng.normal(0, 0.1, 100)
    blurred = X + rng.normal(0, blur, X.shape)
    options = {"blend": "cubic", "extrapolate": "raise", "scale": False}
    model, rounded = (sk.Loess(span, degree, **options).fit(x, y) for x in (blurred, X))
    at = rng.uniform(X.min(axis=0), X.max(axis=0), (50, p))
    for fit in (model, pickle.loads(pickle.dumps(model))):
        close(fit.predict(at, return_std=True), rounded.predict(at, return_std=True))
        close(fit.predict(blurred), rounded.fitted_values_)


@pytest.mark.parametrize("far", [[1e9], 1e7 + u])
def test_fine_structure_is_not_taken_for_rounding(far):
    x, y = np.r_[u, far], np.r_[v, v[: len(far)]]
    fitted = sk.Loess(15.5 / len(x), direct=True).fit(x, y).fitted_values_
    close(fitted[:60], sk.Loess(0.25, direct=True).fit(u, v).fitted_values_)


def test_swings_between_tight_clusters_are_reported():
    rng = np.random.default_rng(0)
    x = np.repeat([1.0, 2, 3, 4], 25) + rng.normal(0, 1e-4, 100)
    with pytest.warns(UserWarning, match="clustered.*blend='linear'"):
        sk.Loess(0.3, blend="cubic").fit(x, np.sin(x) + rng.normal(0, 0.1, 100))
    with pytest.warns(UserWarning, match="collinear.*direct=True"):
        sk.Loess(0.3, 2).fit(np.c_[u, np.round(1.8 * u, 3)], v)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("blur", [1e-5, 1e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("surface", SURFACES)
def test_a_fit_between_clusters_stays_near_the_data_or_warns(p, blur, degree, surface):
    rng = np.random.default_rng(0)
    centres = np.c_[np.repeat([1.0, 2, 3, 4], 30), np.tile([1.0, 2], 60)][:, :p]
    X = centres + rng.normal(0, blur, centres.shape)
    y = np.sin(centres).sum(axis=1) + rng.normal(0, 0.1, 120)
    at = rng.uniform(centres.min(axis=0), centres.max(axis=0), (200, p))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = sk.Loess(0.3 / p, degree, **surface).fit(X, y).predict(at)
    excess = max(found.max() - y.max(), y.min() - found.min()) / np.ptp(y)
    assert excess > 0.4 if caught else excess < 0.6 * p
    assert all("clustered" in str(notice.message) for notice in caught)


def test_a_swing_just_outside_a_cluster_is_reported():
    rng = np.random.default_rng(0)
    x = np.repeat([1.0, 2, 3, 4], 25) + rng.normal(0, 1e-3, 100)
    y = np.sin(x) + rng.normal(0, 0.1, 100)
    for direct in (False, True):
        model = sk.Loess(0.2, 2, direct=direct).fit(x, y)
        close(model.predict(x), np.sin(x), 0.3)
        with pytest.warns(UserWarning, match=r"magnifies their noise.* at \(4.1\).*larger span"):
            model.predict([np.nan, 4.1])
    # A row of weight 0 is as good as deleted, wherever it is.
    model.fit(np.r_[x, 4.1], np.r_[y, 0], np.r_[np.ones(100), 0])


@pytest.mark.parametrize("surface", SURFACES)
def test_well_determined_values_beyond_the_data_are_no_swings(surface):
    x = np.r_[u, 5 + u]
    y = np.random.default_rng(0).normal(-((x - 3) ** 2), 0.01)
    at = np.array([3.0, 1000] if surface != SURFACES[1] else [1000.0])
    close(
        sk.Loess(0.8, 2, **surface).fit(x, y).predict(at) / (1 + (at - 3) ** 2),
        np.where(at == 3, 0, -1),
        0.2,
    )


@pytest.mark.parametrize("options", [{}, {"criterion": "gcv"}, {"robust_iterations": 2}])
@pytest.mark.parametrize("p", [1, 2])
def test_copies_count_once_in_the_choice(options, p):
    X = np.c_[u, np.cos(9 * u)][:, :p]
    once = sk.Loess(direct=True, **options).fit(X, v)
    thrice = sk.Loess(direct=True, **options).fit(np.tile(X, (3, 1)), np.tile(v, 3))
    assert thrice.n_neighbors_ == 3 * once.n_neighbors_
    close(thrice.predict(X), once.fitted_values_)
    assert thrice.span_ == thrice.selection_["span"][thrice.selection_["criterion"].argmin()]


def test_copies_with_candidates_and_a_target_df():
    x, y = np.repeat(u, 2), np.repeat(v, 2)
    assert 6 < sk.Loess().fit(x, y).edf_ < 8
    assert sk.Loess([0.01, 0.04, 0.3, 0.9]).fit(x, y).span_ == 0.3
    model = sk.Loess(df=10).fit(x, y)
    assert abs(model.edf_ - 10) == np.abs(model.selection_["edf"] - 10).min()


@pytest.mark.parametrize("decimals", [(8, 8), (2, 8), (2, 1)])
def test_bootstrap_resamples_are_not_interpolated(decimals):
    rng = np.random.default_rng(0)
    x = rng.random(150).round(decimals[0])
    y = rng.normal(np.sin(6 * x), 0.4).round(decimals[1])
    for rows in rng.integers(0, 150, (5, 150)):
        model = sk.Loess().fit(x[rows], y[rows])
        assert model.edf_ < 15
        assert 0.3 < np.sqrt(model.scale_) < 0.5


@pytest.mark.parametrize("replicates", [2, 12])
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, mean: rng.normal(mean, 0.3),
        lambda rng, mean: rng.normal(10 * mean, 0.7).round(),
        lambda rng, mean: rng.poisson(mean**2),
        lambda rng, mean: rng.random(len(mean)) < mean / 8,
        lambda rng, mean: np.maximum(rng.normal(mean - 1.5, 0.5), 0),
    ],
    ids=["continuous", "rounded", "counts", "binary", "censored"],
)
def test_genuine_replicates_all_count(draw, replicates):
    x = np.repeat(np.linspace(0, 1, 120 // replicates), replicates)
    y = draw(np.random.default_rng(0), 1.1 + np.sin(6 * x))
    model = sk.Loess().fit(x, y)
    close(model.selection_["criterion"].min(), model.aicc_)


@pytest.mark.parametrize("p", [1, 2])
def test_tied_rows_share_one_local_fit(p, monkeypatch):
    sizes, original = [], LocalFitter.fit

    def counted(fitter, targets, width):
        sizes.append(len(targets))
        return original(fitter, targets, width)

    monkeypatch.setattr(LocalFitter, "fit", counted)
    X, y, _ = sample(32_000, p, levels=2)
    model = sk.Loess(0.2, direct=True).fit(X, y)
    lower, upper = model.predict_interval(X)
    group = (X[0] == X).all(axis=1)
    close((lower + upper)[group] / 2, y[group].mean())
    close([model.edf_, model.enp_, 32_000 - model.delta2_], 2**p, 1e-8)
    sk.Loess(direct=True).fit(X, y)
    assert set(sizes) == {2**p}


@pytest.mark.parametrize("span", [0.05, 0.4])
def test_statistics_with_a_heap_of_ties_and_robust_weights(span):
    X, y, w = sample(200, 1)
    X[:120] = 0.5
    check_against_dense(sk.Loess(span, direct=True, robust_iterations=1).fit(X, y, w), X, y, w)


@pytest.mark.parametrize("shares", [[0.5, 0.5], [0.9, 0.1], [0.1, 0.9], [0.6, 0.3, 0.1]])
def test_a_predictor_of_few_values_leaves_the_others_their_cells(shares, tmp_path):
    rng = np.random.default_rng(0)
    X = np.c_[rng.random(300), rng.choice(len(shares), 300, p=shares)]
    truth = np.sin(6 * X[:, 0]) + X[:, 1] ** 2
    y = truth + rng.normal(0, 0.2, 300)
    blended, direct = (sk.Loess(direct=own).fit(X, y) for own in (False, True))
    assert np.std(blended.fitted_values_ - truth) < 1.15 * np.std(direct.fitted_values_ - truth)
    tree = blended.tree_
    looked_up = np.bincount(tree.find_leaf(X), minlength=len(tree.count))
    assert (looked_up[tree.leaves] == tree.count[tree.leaves]).all()
    assert looked_up.max() <= blended.bucket_
    sk.save(tree, tmp_path / "tree.json")
    close(sk.load(tmp_path / "tree.json").vertices, blended.vertices_, 0)


def test_a_released_fit_keeps_its_tree():
    model = sk.load(DATA / "tied-loess-2.json")
    X = np.c_[u, np.arange(60) % 3 == 0]
    close(model.predict(X), model.fitted_values_, 1e-12)
    assert len(model.vertices_) != len(sk.Loess(0.4).fit(X, v).vertices_)
