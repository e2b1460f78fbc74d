"""smooth_curves, against PenalizedSpline one series at a time. It joins the combinations too."""

import pickle

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from drawing import Draw, allowing, computed, in_days, seeds
from scipy.interpolate import make_smoothing_spline
from scipy.optimize import minimize_scalar
from support import close, u, v, with_peak

import splinekit as sk

WHITTAKER = {"degree": 1, "penalty": "difference"}


def waves(x, count, share=0.0, seed=0):
    rng, unit = np.random.default_rng(seed), (x - np.nanmin(x)) / (np.nanmax(x) - np.nanmin(x))
    Y = np.sin(rng.uniform(2, 15, (count, 1)) * unit) + rng.normal(0, 0.2, (count, len(x)))
    return np.where(rng.random(Y.shape) < share, np.nan, Y + 5)


def alone(x, y, curves, weight=None, **options):
    """Return PenalizedSpline's fit of one series, on the same knots."""
    is_derivative = options.get("basis") != "truncated_power"
    options = {"penalty": "derivative" if is_derivative else None} | options
    options.pop("bounds", None)
    with allowing("^Dropped"):
        return sk.PenalizedSpline(curves.knots, **options).fit(x, y, weight)


@pytest.mark.parametrize("seed", seeds(80))
def test_drawn_curves_are_penalized_splines(seed):
    draw = Draw(8, seed)
    x = draw.predictor(draw.pick(25, 60, 150))[0]
    days, count = in_days(x), draw.pick(1, 3, 45)
    options = draw.spline_options(days)
    options.pop("placement", None)
    options |= {"knots": options["knots"] or "all"} | draw.options(
        0.5, criterion=["ml", "gcv", "aicc"]
    )
    if options.get("basis") != "natural":
        options.setdefault("penalty", "difference")
    if options.get("basis") == "truncated_power" and options["knots"] == "all":
        options["knots"] = 12
    Y, weights = (
        waves(days, count, draw.pick(0, 0.15), seed),
        draw.pick(None, (len(x),), (count, len(x))),
    )
    weights = weights and draw.rng.uniform(0.5, 2, weights) * draw.pick(1, 1e4)
    if draw.chance(0.3):
        Y[:, (days > np.quantile(days, 0.3)) & (days < np.quantile(days, 0.6))] = np.nan
    is_lazy, knots = draw.chance(0.1), options.pop("knots")
    with allowing("unevenly spaced", "x is skewed"):
        given = da.from_array(Y.T, (20, 2)) if is_lazy else Y.T
        own = weights if weights is None or weights.ndim == 1 else weights.T
        curves = sk.smooth_curves(x, given, knots, axis=0, sample_weight=own, **options)
        if draw.chance(0.4):
            lam = computed(curves.lam) * 10.0 ** draw.pick(-3, 0, 4, 20)
            curves = sk.smooth_curves(
                x, given, knots, axis=0, sample_weight=own, lam=lam, **options
            )
        else:
            lam = None
        new = np.linspace(days.min(), days.max() + np.ptp(days) / 9, 9)
        new = x[:9] if x.dtype.kind == "M" else new
        parts = curves.fitted, curves.lam, curves.edf, curves.scale, curves.coef
        fitted, lams, edf, scale, coef, slopes, std = dask.compute(
            *parts, *curves.predict(new, derivative=1, return_std=True)
        )
    for j in range(min(count, 3)):
        weight = None if weights is None else np.broadcast_to(weights, Y.shape)[j]
        model = alone(x, Y[j], curves, weight, lam=lams[j], **options)
        size = np.abs(model.predict(x)).max()
        close(fitted[:, j], model.predict(x), 1e-7)
        close(edf[j], model.edf_, 1e-6)
        if model.n_obs_ - model.edf_ > 1.01:
            close(scale[j] / model.scale_, 1, 1e-5)
            expected = model.predict(new, derivative=1, return_std=True)
            close(
                np.array([slopes[:, j], std[:, j]]) * np.ptp(days) / size,
                np.array(expected) * np.ptp(days) / size,
                1e-5,
            )
        if options.get("basis") != "truncated_power":
            close(coef[:, j], model.coef_, 1e-6)
        if lam is None:
            best = alone(x, Y[j], curves, weight, **options)
            close(model.fitted_values_, best.fitted_values_, 1e-4)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("lam", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("count", [1, 7, 70])
def test_scipys_smoothing_spline_and_whittakers_smoother(lam, count):
    x = np.arange(80.0) + np.cos(np.arange(80)) / 3
    Y = waves(x, count)
    curves = sk.smooth_curves(x, Y, lam=lam)
    theirs = np.array([make_smoothing_spline(x, y, lam=lam)(x + 0.1)[:-1] for y in Y])
    close(curves.to_scipy()(x + 0.1)[:, :-1], theirs, 1e-8)
    Y, S = waves(x, count, 0.2), lam * sk.difference_penalty(80)
    expected = [np.linalg.solve(np.diag(y == y) + S, np.nan_to_num(y)) for y in Y]
    curves = sk.smooth_curves(range(80), Y, lam=lam, **WHITTAKER)
    close(curves.fitted, np.array(expected), 1e-8)
    close(curves.coef, curves.fitted, 1e-12)


@pytest.mark.parametrize("lam", [0, 1e-30, 1e-12, 1e-4, 1e300])
@pytest.mark.parametrize("x", [u, u**3, np.round(u[::-1], 1)])
def test_any_lam_across_a_long_gap(lam, x):
    y = np.where((u > 0.2) & (u < 0.7), np.nan, v)
    curves, kept = sk.smooth_curves(x, [y, v], lam=lam), ~np.isnan(y)
    whole = sk.PenalizedSpline("all", penalty="derivative", lam=lam)
    close(curves.predict(u)[1], whole.fit(x, v).predict(u), 1e-8)
    close(curves.edf[1], whole.edf_, 1e-6)
    close(curves.fitted[0], whole.fit(x[kept], y[kept]).predict(x), 1e-7)


@pytest.mark.parametrize(
    "options", [{}, {"lam": 0.01}, {"shared": True}, {"df": 5}, {"criterion": "ml"}]
)
def test_a_bad_series_spoils_no_other(options):
    good, bad = waves(u, 20), np.full((4, 60), np.nan)
    bad[1, 9], bad[2], bad[3, [3, 40]] = 1.0, 7.0, u[[3, 40]]
    lost = 3 if "df" in options else 2
    with pytest.warns(sk.FitWarning, match=f"^{lost} of 24 curves are NaN") as caught:
        curves = sk.smooth_curves(u, np.vstack([bad, good]), **options)
    assert len(caught) == 1
    close(curves.fitted[4:], sk.smooth_curves(u, good, **options).fitted, 1e-6)
    close(
        curves.fitted[:4],
        np.array([u * np.nan, u * np.nan, 7 + 0 * u, u * (1 if lost == 2 else np.nan)]),
    )
    for values in (
        curves.lam,
        curves.edf,
        curves.scale,
        curves.coef,
        curves.predict([0.5], return_std=True)[1],
    ):
        assert np.isnan(values[:2]).all() and np.isfinite(values[4:]).all()
    if "df" in options:
        close(curves.edf[4:], 5, 1e-7)


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("weight", [1e-8, 1, 1e8])
@pytest.mark.parametrize(
    "options", [{"penalty": "derivative"}, {"basis": "truncated_power", "penalty": "difference"}]
)
def test_gcv_on_tied_x(options, weight):
    """Tied rows cancel each other in a sweep, and what rounding leaves must not reach the RSS."""
    x = np.repeat(np.arange(30.0), 5)
    Y, weights = waves(x, 6, 0.15), weight * np.random.default_rng(0).uniform(0.5, 2, 150)
    curves = sk.smooth_curves(x, Y, 8, criterion="gcv", sample_weight=weights, **options)
    for y, edf in zip(Y, curves.edf, strict=True):
        close(edf, alone(x, y, curves, weights, criterion="gcv", **options).edf_, 1e-5)


@pytest.mark.parametrize("share", [0, 0.1])
@pytest.mark.parametrize("criterion", ["reml", "gcv"])
def test_a_shared_lam_minimises_the_sum_with_a_scale_for_each(criterion, share):
    Y = waves(u, 5, share) * np.c_[[1, 10, 1e3, 1, 0.01]]
    curves = sk.smooth_curves(u, Y, 15, criterion=criterion, shared=True)

    def total(log_lam):
        fits = [alone(u, y, curves, lam=np.exp(log_lam), criterion=criterion) for y in Y]
        values = np.array([fit.selection_["criterion"][0] for fit in fits])
        return values.sum() if criterion == "reml" else np.log(values) @ (Y == Y).sum(axis=1)

    close(
        np.log(curves.lam), minimize_scalar(total, bounds=(-15, 0), options={"xatol": 1e-6}).x, 1e-5
    )
    lazy = sk.smooth_curves(u, da.from_array(Y, (2, 25)), 15, criterion=criterion, shared=True)
    close(lazy.fitted.compute(), curves.fitted, 1e-8)


@pytest.mark.parametrize("axis", [0, 1, 2, -1])
@pytest.mark.parametrize(
    "kind", [np.asarray, np.asfortranarray, np.float32, np.ma.masked_invalid, da.from_array]
)
def test_any_axis_and_layout(axis, kind):
    flat = waves(u, 24, 0.1).astype(np.float32).astype(float)
    lam, weights = np.geomspace(1e-4, 1, 6), np.linspace(1, 2, 60)
    expected = sk.smooth_curves(u, flat, lam=np.tile(lam, 4), sample_weight=weights)
    cube = kind(np.moveaxis(flat.reshape(4, 6, 60), -1, axis).copy())
    cube = cube.rechunk(3) if kind is da.from_array else cube
    curves = sk.smooth_curves(u, cube, axis=axis, lam=lam, sample_weight=weights)
    assert isinstance(curves.fitted, da.Array) == (kind is da.from_array)
    for own, other in [
        (curves.fitted, expected.fitted),
        (curves.predict([0.3]), expected.predict([0.3])),
        (curves.to_scipy()(u), expected.fitted),
    ]:
        close(np.moveaxis(computed(own), axis, -1).reshape(24, -1), other)
    close(computed(curves.scale), expected.scale.reshape(4, 6))


def test_dask_stays_lazy():
    def refuse(*args, **options):
        raise AssertionError("computed")

    Y = da.from_array(waves(u, 9), (4, 7))
    with dask.config.set(scheduler=refuse):
        curves = sk.smooth_curves(u, Y, shared=True, sample_weight=Y * 0 + 2)
        parts = curves.fitted, curves.coef, curves.lam, curves.scale, curves.predict([0.5])
    assert [part.shape for part in parts] == [(9, 60), (9, 62), (9,), (9,), (9, 1)]
    unknown = sk.smooth_curves(u, Y[Y[:, 0] > -9], lam=1)
    close(unknown.fitted.compute(), sk.smooth_curves(u, Y.compute(), lam=1).fitted)


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("share", [0, 0.2])
def test_memory_stays_near_the_result(axis, share):
    cube = np.moveaxis(waves(u, 40_000, share).reshape(200, 200, 60), -1, axis).copy()
    curves, peak = with_peak(lambda: sk.smooth_curves(u, cube, axis=axis, lam=1e-3))
    assert peak < 1.5 * curves.fitted.nbytes


def test_threads_pickles_and_the_callers_arrays():
    Y, weights = waves(u, 700, 0.1), np.ones(60)
    curves, expected = sk.smooth_curves(u, Y, sample_weight=weights), sk.smooth_curves(u, Y)
    sk.set_num_threads(1)
    try:
        close(sk.smooth_curves(u, Y).fitted, curves.fitted, 0)
    finally:
        sk.set_num_threads(None)
    Y[:], weights[:] = 0, 9
    close(pickle.loads(pickle.dumps(curves)).scale, expected.scale, 0)
    with pytest.raises(AttributeError, match="immutable"):
        curves.lam = 1
    with pytest.raises(ValueError, match="read-only"):
        curves.fitted[0] = 1


def test_differences_on_uneven_x_are_doubted_and_missing_x_stays_missing():
    with pytest.warns(sk.FitWarning, match="penalty='derivative'"):
        sk.smooth_curves(u**2, v, **WHITTAKER)
    sk.smooth_curves(pd.date_range("2020-01-01", periods=60, freq="MS"), v, **WHITTAKER)
    x = np.where(np.arange(60) == 7, np.nan, u)
    with pytest.warns(sk.DroppedRowsWarning, match="Dropped 1 of"):
        fitted = sk.smooth_curves(x, v).fitted
    close(fitted, np.insert(sk.smooth_curves(x[x == x], v[x == x]).fitted, 7, np.nan), 1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"Y": np.where(u > 0.5, np.inf, v)}, "Y contains infinity"),
        ({"Y": np.c_[v, v]}, "Pass axis=0"),
        ({"Y": ["a"] * 60}, "Y"),
        ({"Y": 1.0}, "Y is a single number"),
        ({"x": 0 * u}, "x .*is constant"),
        ({"axis": 2}, "axis"),
        ({"sample_weight": [1, 2]}, "sample_weight has shape"),
        ({"sample_weight": np.ones((3, 60))}, "sample_weight has shape"),
        ({"sample_weight": -u}, "sample_weight has the value -1"),
        ({"sample_weight": u + np.inf}, "sample_weight has the value inf"),
        ({"lam": [1, 2, 3]}, "lam has shape"),
        ({"lam": -1}, "lam must be"),
        ({"lam": 1, "df": 4}, "df and lam both set"),
        ({"df": 61}, "from 2 to 60"),
        ({"criterion": "bic"}, "criterion"),
        ({"basis": "periodic"}, "needs bounds"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sk.smooth_curves(**{"x": u, "Y": [v, v]} | arguments)


@pytest.mark.parametrize(
    "fitter", [sk.PenalizedSpline, sk.RadialSmoother, sk.AdditiveModel, sk.Loess]
)
@pytest.mark.parametrize("Y", [np.c_[v, v], np.array([v, v]), np.ones((60, 2, 2))])
def test_the_other_fitters_point_here(fitter, Y):
    with pytest.raises(ValueError, match="smooth_curves"):
        fitter().fit(u, Y)


def noisy_sines():
    x = np.arange(40.0)
    return x, np.sin(x / 5) + np.random.default_rng(0).normal(0, 0.2, (6, 40))


def test_interpolated_copies_are_reported():
    (x, Y), resample = noisy_sines(), np.random.default_rng(1).integers(0, 40, 40)
    Y[0] = 1.0
    with pytest.warns(sk.FitWarning, match="In 5 of 6 series, values at the same x are exact"):
        sk.smooth_curves(x[resample], Y[:, resample])
    assert sk.smooth_curves(x // 2, Y).edf.max() < 15


def test_indexes_in_different_orders_are_reported():
    x, Y = noisy_sines()
    with pytest.warns(sk.InputWarning, match="x and Y have the same index"):
        sk.smooth_curves(pd.Series(x)[::-1], pd.DataFrame(Y.T), axis=0)
    with pytest.warns(sk.InputWarning, match="x and sample_weight have the same index"):
        sk.smooth_curves(pd.Series(x), Y, sample_weight=pd.Series(x + 1)[::-1])


@pytest.mark.parametrize("lam", [None, 4])
def test_a_tiny_series_is_refused_beside_larger_ones(lam):
    x, Y = noisy_sines()
    with pytest.raises(ValueError, match="Rescale it"):
        sk.smooth_curves(x, [Y[0], 1e-130 * Y[0], 0 * x], lam=lam)
