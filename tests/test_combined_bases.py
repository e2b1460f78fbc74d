"""Random transformers with random options, against SciPy's calculus. See `drawing.py`."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest
from drawing import Draw, allowing, check_export, check_plot, check_saving, computed, in_days, seeds
from scipy.special import roots_legendre
from support import close, dense

import splinekit as sk

FUNCTIONS = {
    sk.BSplineBasis: sk.bspline_basis,
    sk.TruncatedPowerBasis: sk.truncated_power_basis,
    sk.NaturalSplineBasis: sk.natural_spline_basis,
    sk.PeriodicSplineBasis: sk.periodic_spline_basis,
    sk.MSplineBasis: sk.mspline_basis,
    sk.ISplineBasis: sk.ispline_basis,
    sk.CardinalSplineBasis: sk.cardinal_spline_basis,
    sk.RestrictedCubicBasis: sk.restricted_cubic_basis,
}
OPTIONS = {
    "degree": [0, 1, 2, 5],
    "derivative": [-2, -1, 1, 2, 4],
    "intercept": [False],
    "extrapolate": ["polynomial", "linear", "constant", "zero", "nan"],
    "sparse": [True],
    "placement": ["quantile"],
    "periodic": [True],
    "scaling": ["knot", "none"],
}


def draw_frame(draw):
    n, p = draw.pick(30, 200, 3000), draw.pick(1, 1, 2, 3)
    frame = draw.gaps(pd.DataFrame({label: draw.predictor(n)[0] for label in "abc"[:p]}))
    return frame, np.column_stack([in_days(frame[label]) for label in frame])


def draw_transformer(draw, frame, points):
    kind = draw.pick(*FUNCTIONS)
    accepted = inspect.signature(kind).parameters
    options = draw.options(**{name: own for name, own in OPTIONS.items() if name in accepted})
    is_periodic = kind is sk.PeriodicSplineBasis or options.get("periodic")
    if kind is sk.RestrictedCubicBasis:
        options.pop("placement", None)
    if is_periodic:
        options.pop("extrapolate", None)
    knots, bounds, levels = {}, {}, {}
    for label, x in zip(frame, points.T, strict=True):
        low, width = np.nanmin(x), np.nanmax(x) - np.nanmin(x)
        knots[label] = draw.pick(3, 5, 7, list(low + width * np.array([0.4, 0.45, 0.5, 0.6])))
        if "bounds" in accepted and (is_periodic or draw.chance(0.3)):
            bounds[label] = low + width * np.array(draw.pick([-0.1, 1.2], [0.02, 0.9]))
        is_counted = isinstance(knots[label], int)
        if is_counted and draw.chance(0.15):
            options["df"] = options.get("df", {}) | {label: 9}
        elif is_counted and "placement" not in options and draw.chance(0.15):
            levels[label] = [0.2, 0.4, 0.5, 0.85]
        for name in ("zero_at", "flat_at"):
            if draw.chance(0.2):
                shares = draw.pick([0.37], [0.4], [0.11, 0.83])
                options[name] = options.get(name, {}) | {label: low + width * np.array(shares)}
    options |= {name: own for name, own in (("bounds", bounds), ("placement", levels)) if own}
    return kind(knots, **options)


def as_table(draw, frame):
    table = draw.container(frame)
    return frame if isinstance(table, dict) else table


def check_calculus(basis, label, x, block):
    """The block is a derivative or an integral of the plain columns' polynomial pieces."""
    knots, size = basis.knots_[list(basis.feature_names_in_).index(label)], block.shape[1]
    options = basis.get_params() | {"derivative": 0, "sparse": False}
    options = {
        name: own.get(label) if isinstance(own, dict) else own
        for name, own in options.items()
        if name not in ("df", "placement")
    }
    is_restricted = isinstance(basis, sk.RestrictedCubicBasis)
    sites = np.r_[knots.bounds[0], knots.interior, knots.bounds[1]]
    options |= {"all_knots": sites} if is_restricted else {"knots": knots, "bounds": None}
    plain = type(basis)(**options).fit(x)
    curves, order = plain.to_scipy(np.eye(size)), basis.derivative
    inside = (x > knots.bounds[0]) & (x < knots.bounds[1]) & ~np.isin(x, sites)
    heights = np.abs(curves(np.linspace(*knots.bounds, 200))).max(axis=0) + 1e-300
    for k, points in enumerate([plain.zero_at, plain.flat_at]):
        if points is not None:
            close(curves(points, k) * np.ptp(sites) ** k / heights, 0, 1e-5)
    assert (basis.df or {}).get(label, size) >= size
    if order >= 0:
        expected = curves(x[inside], order)
    else:
        once, twice, low = curves.antiderivative(), curves.antiderivative(2), knots.bounds[0]
        expected = once(x[inside]) - once(low)
        if order == -2:
            expected = twice(x[inside]) - twice(low) - (x[inside] - low)[:, None] * once(low)
    units = np.abs(curves(sites)).max(axis=0) / np.ptp(sites) ** order + np.abs(expected).max(
        initial=0, axis=0
    )
    units[units == 0] = 1.0
    close(block[inside] / units, expected / units, 1e-6)
    if size:
        degree = len(curves.c) - 1
        finer = sk.KnotVector(
            np.repeat(sites[1:-1], 2), *np.repeat(np.c_[[*knots.bounds]], degree + 1, 1), degree + 1
        )
        change = sk.change_of_basis(finer, plain)
        close(
            sk.bspline_basis(x, finer)[inside] @ change / heights, curves(x[inside]) / heights, 1e-6
        )
    if knots.degree >= 1:
        nodes, weights = roots_legendre(8)
        halves = np.diff(sites)[:, None] / 2
        slopes = curves((sites[:-1, None] + halves * (nodes + 1)).ravel(), 1)
        gram = slopes.T * (halves * weights).ravel() @ slopes
        lengths = np.sqrt(gram.diagonal() + heights**2 / np.ptp(sites)) + (gram.diagonal() == 0)
        close((plain.penalty(1) - gram) / lengths / lengths[:, None], 0, 1e-6)


@pytest.mark.parametrize("seed", seeds(150))
def test_a_drawn_spline_transformer(seed, tmp_path):
    draw = Draw(4, seed)
    frame, points = draw_frame(draw)
    basis, weight = draw_transformer(draw, frame, points), draw.weights(len(frame))
    print(basis.get_params(), type(basis))
    with allowing("^Ties in x", "^x has so few", "^all_knots has repeats"):
        table = as_table(draw, frame)
        try:
            basis.fit(frame, sample_weight=weight)
        except ValueError as error:  # Conditions were drawn without regard to the basis.
            assert re.search("_at has .* outside|too many for a basis", str(error))
            return
        result = computed(basis.fit(table, sample_weight=weight).transform(table))
        assert hasattr(result, "toarray") == basis.sparse
        matrix, names = dense(result), basis.get_feature_names_out()
        assert len(set(names)) == matrix.shape[1]
        twin = basis.__sklearn_clone__().set_params(sparse=not basis.sparse)
        order = draw.rng.permutation(len(frame))
        twin.fit(frame.iloc[order], sample_weight=None if weight is None else weight[order])
        close(twin.transform(frame), matrix, 1e-12)
        close(basis.transform(frame[:1]), matrix[:1], 1e-13)
        if np.nanmax(np.abs(matrix), initial=0) < 3e38:
            short = basis.__sklearn_clone__().set_params(dtype=np.float32)
            rounded = computed(short.fit(table, sample_weight=weight).transform(table))
            assert rounded.dtype == np.float32
            np.testing.assert_equal(dense(rounded), matrix.astype(np.float32))
        for label, x in zip(frame, points.T, strict=True):
            is_own = np.array([name[0] == label for name in names])
            block, coef = matrix[:, is_own], draw.rng.normal(size=len(names))
            assert np.isnan(block[np.isnan(x)]).all()
            check_calculus(basis, label, x, block)
            curve, expected = basis.to_scipy(coef, column=label)(x), block @ coef[is_own]
            knots, size = (
                basis.knots_[list(frame).index(label)],
                np.nanmax(np.abs(block), initial=0),
            )
            if is_own.sum() == 1 and label in (basis.flat_at or {}) and size < 1e-15:
                size = 1.0  # Conditions have left a constant, whose slopes are rounding.
            is_inside = (x > knots.bounds[0]) & (x < knots.bounds[1])
            # SciPy's wrapping rounds, and so may put a knot on the wrong side of its step.
            both, size = (is_inside | ~np.isnan(curve)) & ~np.isin(x, knots.interior), size or 1.0
            close(curve[both] / size, expected[both] / size, 1e-7)
        size = np.nanmax(np.abs(matrix), initial=0) or 1.0
        close(basis.effect(frame, coef) / size, matrix @ coef / size)
        # Wrapping rounds in SQL too, which may move a row that lands on a step.
        low, high = np.array([own.bounds for own in basis.knots_]).T
        wraps = isinstance(basis, sk.PeriodicSplineBasis) and knots.degree <= basis.derivative
        kept = ~(wraps & ((points < low) | (points > high)).any(axis=1))
        check_export(basis, frame[kept], (matrix @ coef)[kept], 1e-7 * size, coef=coef)
        check_saving(basis, lambda own: dense(own.transform(frame)), tmp_path)
        if draw.chance(0.2):
            check_plot(lambda: basis.plot(column=label))


@pytest.mark.parametrize("seed", seeds(20))
def test_a_drawn_radial_transformer(seed, tmp_path):
    draw = Draw(5, seed)
    frame, points = draw_frame(draw)
    options = draw.pick({}, {"knots": 3}, {"bucket": len(frame) // 5})
    if "knots" not in options:
        options |= draw.options(knot_kind=["center"], nearest=[True])
    basis = sk.RadialBasis(**options, **draw.options(order=[3], whiten=[False]), scale=True)
    with allowing():
        table = as_table(draw, frame)
        matrix = computed(basis.fit(table).transform(table))
        scale = basis.x_scale_
        expected = sk.radial_basis(
            points / scale, basis.knots_ / scale, order=basis.order, whiten=basis.whiten
        )
        close(matrix, expected, 1e-7)
        assert matrix.shape[1] == len(basis.get_feature_names_out()) == len(basis.penalty())
        check_saving(basis, lambda own: own.transform(frame), tmp_path)


@pytest.mark.parametrize("seed", seeds(20))
def test_a_drawn_thin_plate(seed, tmp_path):
    draw = Draw(6, seed)
    frame, points = draw_frame(draw)
    frame, points = frame[:400], points[:400]
    if frame.shape[1] > 1:  # They must share a unit.
        points = (points - np.nanmean(points, axis=0)) / np.nanstd(points, axis=0) + 4e6
        frame = pd.DataFrame(points, columns=frame.columns)
    basis = sk.ThinPlateBasis(**draw.options(rank=[12], order=[2, 3], intercept=[False]))
    with allowing():
        table = as_table(draw, frame)
        matrix = computed(basis.fit(table).transform(table))
        assert (np.isnan(matrix).all(axis=1) == np.isnan(points).any(axis=1)).all()
        assert matrix.shape[1] == len(basis.get_feature_names_out()) == len(basis.penalty())
        close(basis.__sklearn_clone__().fit(frame[::-1]).transform(frame), matrix, 1e-9)
        at_points = basis.transform(basis.points_)
        close(at_points.T @ at_points / len(at_points), np.eye(matrix.shape[1]), 1e-5)
        if frame.shape[1] == 1:
            close(basis.to_scipy(np.eye(matrix.shape[1]))(points[:, 0]), matrix, 1e-5)
        check_saving(basis, lambda own: own.transform(frame), tmp_path)
        if frame.shape[1] < 3 and draw.chance(0.3):
            check_plot(basis.plot)


@pytest.mark.parametrize("seed", seeds(30))
def test_a_drawn_lag_basis(seed, tmp_path):
    draw = Draw(7, seed)
    series = draw.gaps(pd.DataFrame({"a": draw.predictor(draw.pick(60, 500))[0]}))
    x, first = in_days(series.a), draw.pick(0, 0, 2)
    lags = np.arange(first, first + draw.pick(6, 13))
    kinds = sk.BSplineBasis, sk.NaturalSplineBasis, sk.ISplineBasis
    options = draw.pick({"intercept": False}, {"zero_at": np.nanmedian(x)})
    of_x = draw.pick(*kinds)(2, **options, **draw.options(sparse=[True], placement=["quantile"]))
    of_x = draw.pick(of_x, of_x, None, sk.ThinPlateBasis(4, intercept=False))
    of_lags = draw.pick(None, sk.BSplineBasis(df=4, zero_at=lags[-1]), sk.NaturalSplineBasis(1))
    groups = draw.pick(None, draw.rng.choice(["p", "q"], len(x)))
    basis = sk.LagBasis(of_x, of_lags, (lags[0], lags[-1]))
    with allowing():
        matrix = basis.fit_transform(draw.pick(series, series.a), groups=groups)
        own = pd.Series(x) if groups is None else pd.Series(x).groupby(groups)
        histories = np.column_stack([own.shift(lag) for lag in lags])
        B = [dense(basis.basis_.transform(h)) if of_x else h[:, None] for h in histories.T]
        C = basis.lag_basis_.transform(lags) if of_lags else np.eye(len(lags))
        expected = np.einsum("ltj,lk->tjk", B, C).reshape(len(x), -1)
        close(matrix, expected, 1e-12)
        close(
            computed(basis.transform(as_table(draw, pd.DataFrame(histories).add_prefix("l")))),
            expected,
            1e-12,
        )
        assert matrix.shape[1] == len(basis.get_feature_names_out()) == len(basis.penalty())
        check_saving(basis, lambda own: own.transform(series, groups), tmp_path)
