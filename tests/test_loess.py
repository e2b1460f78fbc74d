import itertools

import numpy as np
import pytest
from loess_oracle import robust_scale, smoother_rows
from scipy.stats import t
from support import close, read, u, v

import splinekit as sk

SURFACES = [{"direct": True}, {"blend": "linear"}, {"blend": "cubic"}]


def sample(n, p, seed=0, levels=None):
    rng = np.random.default_rng(seed)
    X = rng.random((n, p)) if levels is None else rng.integers(0, levels, (n, p)) / 4
    return (
        X * (1 + np.arange(p)),
        np.sin(5 * X).sum(axis=1) + rng.normal(0, 0.3, n),
        rng.uniform(1, 5, n),
    )


def check_against_dense(model, X, y, w):
    n, root = len(y), np.sqrt(w)
    fit_weight = w * model.robustness_weights_
    L = smoother_rows(model, X, fit_weight, X)
    close(model.fitted_values_, L @ y, 1e-8)
    L = root[:, None] * L / root
    M = (np.eye(n) - L).T @ (np.eye(n) - L)
    rss, edf = w @ model.residuals_**2, np.trace(L)
    expected = {
        "rss_": rss,
        "edf_": edf,
        "enp_": (L * L).sum(),
        "delta1_": np.trace(M),
        "delta2_": (M * M).sum(),
        "scale_": robust_scale(model, X, y, w) if model.robust_iterations else rss / np.trace(M),
        "lookup_df_": np.trace(M) ** 2 / (M * M).sum(),
        "gcv_": rss / (n - edf) ** 2,
        "aicc_": np.log(rss / n) + 1 + 2 * (edf + 1) / (n - edf - 2),
    }
    for name, value in expected.items():
        np.testing.assert_allclose(getattr(model, name), value, rtol=1e-8, err_msg=name)
    at = np.random.default_rng(1).uniform(X.min(axis=0) - 0.05, X.max(axis=0), (25, X.shape[1]))
    rows = smoother_rows(model, X, fit_weight, at)
    mean, std = model.predict(at, return_std=True)
    close(mean, rows @ y, 1e-8)
    close(std, np.sqrt(model.scale_ * (rows**2 / w).sum(axis=1)), 1e-8)
    reach = t.ppf(0.95, model.lookup_df_)
    close(model.predict_interval(at, 0.9), [mean - reach * std, mean + reach * std])
    close(
        model.predict_interval(at, 0.9, "prediction")[1],
        mean + reach * np.sqrt(std**2 + model.scale_),
    )


@pytest.mark.parametrize(
    ("p", "surface"), [(p, s) for p in (1, 2, 3) for s in SURFACES if p < 3 or s != SURFACES[2]]
)
@pytest.mark.parametrize(("degree", "span"), [(0, 0.2), (1, 0.35), (2, 0.5), (2, 1.7)])
@pytest.mark.parametrize("levels", [None, 4])
def test_every_statistic_matches_the_dense_matrix(p, surface, degree, span, levels):
    X, y, w = sample(90, p, levels=levels)
    check_against_dense(sk.Loess(span, degree, **surface).fit(X, y, w), X, y, w)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize(("p", "degree"), [(1, 1), (1, 2), (2, 1), (2, 2), (4, 2)])
def test_each_instruction_set(p, degree):
    X, y, w = sample(300, p)
    model = sk.Loess(0.6, degree, blend="cubic" if p < 3 else "linear", robust_iterations=2)
    check_against_dense(model.fit(X, y, w), X, y, w)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("setting", ["_DENSE_SIZE", "_MOST_PRODUCT_ENTRIES"])
def test_sparse_products_and_the_row_by_row_method(p, setting, monkeypatch):
    monkeypatch.setattr(f"splinekit.smoothers.loess.inference.{setting}", 0)
    X, y, w = sample(600, p)
    check_against_dense(sk.Loess(0.05 * p, blend="cubic", split="spread").fit(X, y, w), X, y, w)


@pytest.mark.parametrize("narrow", [0, 400])
@pytest.mark.parametrize("surface", SURFACES)
def test_sparse_products_of_tied_rows_by_bands_and_by_blocks(narrow, surface, monkeypatch):
    monkeypatch.setattr("splinekit.smoothers.loess.inference._DENSE_SIZE", 0)
    monkeypatch.setattr("splinekit.smoothers.loess.inference._NARROW", narrow)
    X, y, w = sample(120, 1, levels=30)
    check_against_dense(sk.Loess(0.07, **surface).fit(X, y, w), X, y, w)


@pytest.mark.parametrize("p", [1, 2])
def test_points_that_no_vertex_reaches(p):
    X, y, w = sample(700, p)
    check_against_dense(sk.Loess(0.02, bucket=700).fit(X, y, w), X, y, w)


@pytest.mark.parametrize("p", [2, 3, 6])
@pytest.mark.parametrize("span", [0.004, 0.05, 0.7])
def test_neighbourhoods_are_exact_in_skewed_and_tied_data(p, span):
    rng = np.random.default_rng(p)
    X = np.round(rng.lognormal(0, 1.5, (1500, p)), 1) + rng.random((1500, 1)) * (np.arange(p) > 0)
    y = rng.normal(size=1500)
    model = sk.Loess(span, 0, direct=True).fit(X, y)
    at = np.vstack([X[:30], -X[:10]])
    close(model.predict(at), smoother_rows(model, X, np.ones(1500), at) @ y)


@pytest.mark.parametrize(("p", "degree"), list(itertools.product([1, 2, 3, 6], [0, 1, 2])))
def test_direct_fits_reproduce_polynomials(p, degree):
    X = sample(200, p)[0]
    y = (1 + X @ np.cos(np.arange(p))) ** degree + 3 * X[:, 0] ** degree
    close(sk.Loess(0.4, degree, direct=True).fit(X + 1000, y).fitted_values_, y)


@pytest.mark.parametrize("surface", [SURFACES[0], SURFACES[2]])
def test_quadratics_and_their_derivatives(surface):
    model, at = sk.Loess(0.5, 2, **surface).fit(u, 3 * u * u - u), np.linspace(-0.5, 1.5, 41)
    for order, expected in enumerate([3 * at * at - at, 6 * at - 1, 6]):
        close(model.predict(at, derivative=order), expected, 1e-9)


@pytest.mark.parametrize("surface", SURFACES)
def test_errors_of_derivatives_come_from_their_rows(surface):
    at = np.array([-0.1, 0.33, 0.8])
    fits = [sk.Loess(0.5, 2, **surface).fit(u, y) for y in np.eye(60)]
    model = sk.Loess(0.5, 2, **surface).fit(u, v)
    for order in (1,) if surface == SURFACES[1] else (1, 2):
        rows = np.array([fit.predict(at, derivative=order) for fit in fits])
        std = model.predict(at, derivative=order, return_std=True)[1]
        close(std, np.sqrt(model.scale_) * np.linalg.norm(rows, axis=0))
    if "blend" in surface:
        slopes = (model.predict(at[1:] + 1e-6) - model.predict(at[1:] - 1e-6)) / 2e-6
        close(model.predict(at[1:], derivative=1), slopes, 1e-7)


@pytest.mark.parametrize("levels", [None, 9])
def test_gordon_blending_is_continuous_across_every_face(levels):
    X, y, _ = sample(400, 2, levels=levels)
    model = sk.Loess(0.25, 2, blend="cubic", bucket=7).fit(X**2, y)
    tree, rng = model.tree_, np.random.default_rng(0)
    nodes = np.repeat(np.flatnonzero(tree.left >= 0), 20)
    nodes = nodes[tree.split_value[nodes] < tree.bounds[1, tree.axis[nodes]]]
    on_face = rng.uniform(tree.lower[nodes], tree.upper[nodes])
    places = np.arange(len(nodes)), tree.axis[nodes]
    on_face[places] = tree.split_value[nodes]
    beyond = on_face.copy()
    beyond[places] += 1e-12
    close(model.predict(beyond), model.predict(on_face), 1e-8)
    close(model.predict(model.vertices_), model.vertex_values_)


@pytest.mark.parametrize(("p", "blend"), list(itertools.product([1, 2], ["linear", "cubic"])))
def test_blending_approaches_the_direct_fit(p, blend):
    X, y, _ = sample(2000, p)
    direct = sk.Loess(0.3, 2, direct=True).fit(X, y).fitted_values_
    fits = [sk.Loess(0.3, 2, blend=blend, bucket=b).fit(X, y) for b in (500, 60, 8, 1)]
    gaps = [np.std(fit.fitted_values_ - direct) for fit in fits]
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[-1] < 2e-3


@pytest.mark.parametrize("criterion", ["aicc", "gcv"])
def test_small_searches_try_every_count(criterion):
    model = sk.Loess(criterion=criterion).fit(u, v)
    values = [getattr(sk.Loess((q + 0.5) / 60).fit(u, v), criterion + "_") for q in range(4, 61)]
    close(model.selection_["criterion"], values)
    assert model.n_neighbors_ == 4 + np.argmin(values)
    assert np.array_equal(sk.Loess(model.span_).fit(u, v).fitted_values_, model.fitted_values_)


@pytest.mark.parametrize(("period", "amplitude"), [(12, 0.8), (60, 0.4), (60, 0.0)])
def test_large_searches_find_an_optimum_behind_a_worse_one(period, amplitude):
    rng = np.random.default_rng(0)
    x = np.arange(20_000.0)
    y = np.sin(x / 2000) + amplitude * np.sin(2 * np.pi * x / period) + rng.normal(0, 0.5, len(x))
    model = sk.Loess().fit(x, y)
    finer = sk.Loess(np.unique(np.geomspace(5, 20_000, 150).round()) / 20_000).fit(x, y)
    assert model.aicc_ <= finer.aicc_ + 1e-4
    assert len(model.selection_) < 50


def test_a_target_df_and_a_list():
    data = read("enso.csv")
    model = sk.Loess(df=12).fit(data["month"], data["pressure"])
    assert abs(model.edf_ - 12) == np.abs(model.selection_["edf"] - 12).min() < 0.3
    X, y, _ = sample(5000, 1)
    close(sk.Loess(df=20).fit(X, y).edf_, 20, 0.02)
    assert sk.Loess([0.9, 0.06, 0.2]).fit(data["month"], data["pressure"]).span_ == 0.06
    with pytest.raises(ValueError, match="out of reach"):
        sk.Loess(df=500).fit(u, v)


@pytest.mark.parametrize(
    ("iterations", "outliers", "least", "most"),
    [(0, 0, 0.93, 0.97), (3, 0, 0.92, 0.97), (3, 10, 0.92, 0.97)],
)
def test_intervals_cover(iterations, outliers, least, most):
    rng, covered = np.random.default_rng(0), []
    for _ in range(200):
        x = rng.random(200)
        truth = np.sin(4 * x)
        y = truth + rng.normal(0, 0.3, 200)
        y[:outliers] += rng.choice([-4, 4], outliers)
        lower, upper = (
            sk.Loess(0.5, 2, blend="cubic", robust_iterations=iterations)
            .fit(x, y)
            .predict_interval(x)
        )
        covered.append((lower < truth) & (truth < upper))
    assert least <= np.mean(covered) <= most


def test_outside_the_box():
    at = [-1, 0.5, 2]
    close(
        sk.Loess(0.5).fit(u, v).predict(at)[::2],
        sk.Loess(0.5, direct=True).fit(u, v).predict(at)[::2],
    )
    for direct in (False, True):
        lower, _ = sk.Loess(0.5, extrapolate="nan", direct=direct).fit(u, v).predict_interval(at)
        assert np.isnan(lower).tolist() == [True, False, True]
    with pytest.raises(ValueError, match="outside the data's bounding box"):
        sk.Loess(0.5, extrapolate="raise").fit(u, v).predict(at)


def test_delta2_has_a_size_limit(monkeypatch):
    monkeypatch.setattr("splinekit.smoothers.loess.inference.MAX_ROW_ENTRIES", 1000)
    model = sk.Loess(0.5, direct=True).fit(u, v)
    assert np.isfinite(model.predict(u, return_std=True)).all()
    assert "past the size limit" in model.summary()
    with pytest.raises(ValueError, match="past the limit of 1,000"):
        model.predict_interval(u)


def test_cubic_blending_of_three_predictors_warns():
    X, y, _ = sample(100, 3)
    with pytest.warns(UserWarning, match="multilinearly"):
        close(
            sk.Loess(0.5, blend="cubic").fit(X, y).fitted_values_,
            sk.Loess(0.5).fit(X, y).fitted_values_,
            0,
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"span": 0}, "span must be"),
        ({"span": 0.001}, "takes in none"),
        ({"span": 0.5, "df": 4}, "only one"),
        ({"degree": 3}, "degree must be 0, 1 or 2"),
        ({"degree": 2, "drop_square": [1]}, "drop_square must list"),
        ({"drop_square": [0]}, "applies to degree 2"),
        ({"criterion": "reml"}, "criterion must be one of"),
        ({"bucket": 0}, "bucket must be at least 1"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        sk.Loess(**options).fit(u, v)


@pytest.mark.parametrize(
    ("options", "order"),
    [({"degree": 2}, 2), ({"direct": True}, 2), ({"direct": True, "degree": 0}, 1)],
)
def test_a_derivative_that_the_fit_lacks_is_refused(options, order):
    with pytest.raises(ValueError, match="degree=2 and direct=True"):
        sk.Loess(0.5, **options).fit(u, v).predict([0.5], derivative=order, return_std=True)


@pytest.mark.parametrize(
    ("options", "x", "order", "unseen"),
    [
        ({"degree": 2, "direct": True}, u, 3, [True, True]),
        ({"degree": 2, "blend": "cubic"}, u, 4, [True, True]),
        ({"blend": "cubic"}, u, 2, [False, True]),
        ({"degree": 0}, u, 1, [False, True]),
        ({"direct": True}, np.maximum(u, 0.6), 1, [True, False]),
    ],
)
def test_a_derivative_that_cannot_be_seen_is_nan(options, x, order, unseen):
    model = sk.Loess(0.3, **options).fit(x, v)
    with pytest.warns(UserWarning, match=f"NaN at {sum(unseen)} of the 2 points"):
        found = model.predict([0.5, 1.1], derivative=order, return_std=True)
    assert np.isnan(found).tolist() == [unseen, unseen]


@pytest.mark.parametrize("levels", [None, 7])
def test_the_vertices_on_a_line_are_those_of_the_tree(levels):
    X, y, _ = sample(101, 1, levels=levels)
    for bucket in (1, 2, 3, 12, 13, 50, 51, 101, 10**30):
        model = sk.Loess(0.5, bucket=bucket).fit(X, y)
        close(model.vertices_, sk.KDTree(X, bucket).vertices, 0)
        close(model.tree_.vertices, model.vertices_, 0)


@pytest.mark.parametrize("labels", [["b", "a"], [10, 20]])
def test_drop_square_is_saved_in_any_container(labels, tmp_path):
    pd = pytest.importorskip("pandas")
    X, y, _ = sample(60, 2)
    frame = pd.DataFrame(X, columns=labels)
    first, expected = frame.columns[:1], sk.Loess(0.6, 2, drop_square=[0]).fit(X, y).fitted_values_
    kin = [set(first), first.to_numpy(), np.array(labels[:1]), pd.Series(first), labels[0]]
    for given in (first, first.astype("category"), dict.fromkeys(first).keys(), *kin):
        sk.save(sk.Loess(0.6, 2, drop_square=given).fit(frame, y), tmp_path / "model.json")
        loaded = sk.load(tmp_path / "model.json")
        close(loaded.predict(frame), expected, 0)
        close(loaded.fit(frame, y).fitted_values_, expected, 0)
