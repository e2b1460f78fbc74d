"""Random additive models, against dense algebra on their own design. See `drawing.py`."""

import numpy as np
import pandas as pd
import pytest
from drawing import (
    DenseStep,
    Draw,
    allowing,
    check_export,
    check_likelihood_is_least,
    check_plot,
    check_saving,
    check_slope,
    computed,
    in_days,
    penalty_root,
    seeds,
)
from scipy.linalg import null_space, orth
from support import LINKS, ar1_matrix, close, dense

import splinekit as sk
from splinekit.terms import Custom, Linear, Radial, Random, Spline, Tensor, ThinPlate

#: What a model that was drawn without regard to its data may rightly be told.
EXPECTED = (
    "^Dropped",
    "can be computed from the other columns",
    "does not determine .* of these results",
    "^Neighbouring residuals",
    "^y is overdispersed",
    "^The errors.* seem to be correlated",
    "^Within each level",
    "share one variance, but plainly differ",
    "^Ties in x",
    "x is skewed",
    "^The residuals of rows with the same x",
    "are lazy and are not saved",
)


def draw_table(draw):
    """Return a frame, and a signal that uses most of it."""
    n, rng = draw.pick(250, 400, 700), draw.rng
    (a, u), (b, v) = draw.predictor(n), draw.predictor(n)
    site, subject = rng.integers(0, 6, n), rng.integers(0, 12, n)
    frame = pd.DataFrame({"a": a, "b": b, "c": rng.random(n), "z": rng.normal(size=n)})
    frame["site"] = np.array(list("pqrstu"))[site]
    frame["arm"] = np.array(["drug", "none", "low"])[site % 3]  # Each site has one arm.
    frame["flag"], frame["id"] = rng.random(n) < 0.4, subject
    frame["on"], frame["off"] = frame.flag * 1.0, 1.0 - frame.flag
    parts = [np.sin(5 * u), (2 * v - 1) ** 2, frame.c * u, frame.z / 3, site % 3 / 2 - 0.5]
    parts.append(rng.normal(0, 0.5, 12)[subject])
    return frame, np.tanh(rng.choice([0, 0.5, 1], len(parts)) @ np.array(parts))


def draw_term(draw, frame):
    def spline(column, few=False, **others):
        x = in_days(frame[column])
        options = draw.spline_options(x, few)
        if options.get("degree") != 1 and options["knots"] != 1:
            points = np.quantile(x, [0.2, 0.5, 0.8])
            options |= draw.options(0.12, **{draw.pick("zero_at", "flat_at"): points})
        return Spline(column, **options, **others)

    first, second = draw.rng.permutation(["a", "b", "c"])[:2].tolist()
    kind = draw.pick("spline", "spline", "spline", "linear", "random", "tensor", "radial", "custom")
    copies = draw.pick({}, {}, {}, {"by": draw.pick("z", "arm", "flag")}, {"subject": "id"})
    if kind == "linear":
        return Linear(*draw.pick([first], ["z", "arm"], ["site"], ["flag"], ["on", "off"]))
    if kind == "random":
        return Random(draw.pick("id", "site", "arm"), draw.pick(None, None, "z", "c"))
    if kind == "tensor":
        margins = spline(first, True), spline(second, True)
        return Tensor(*margins, interaction=draw.chance(0.3), **copies)
    if kind == "radial" and draw.chance(0.5):
        columns = draw.pick([first], [first], ["c", "z"])
        rank = draw.pick(6, 12, None if len(columns) == 1 else 8)
        return ThinPlate(*columns, rank=rank, **copies)
    if kind == "radial":
        columns = draw.pick([first], [first, second])
        knots = draw.pick({"knots": 3}, {"bucket": len(frame) // 6}, {"knots": 4})
        knots = {} if len(columns) == 1 and draw.chance(0.3) else knots
        return Radial(*columns, **knots, scale=True, **copies)
    if kind == "custom":
        return draw_custom(draw, first, second, copies)
    if "subject" in copies:
        return spline(first, True, **copies, **draw.options(0.5, variances=["shared", "separate"]))
    if not copies and draw.chance(0.1):  # Alone, or beside Linear terms, this is solved in bands.
        return Spline(first, 170, placement="quantile", **draw.options(basis=["natural"]))
    return spline(first, **copies)


def draw_custom(draw, first, second, copies):
    kinds = [sk.BSplineBasis, sk.NaturalSplineBasis, sk.CardinalSplineBasis, sk.ISplineBasis]
    options = draw.options(intercept=[False], placement=["quantile"])
    basis, columns = draw.pick(*kinds)(draw.pick(1, 3), **options), [first]
    if draw.chance(0.2):
        basis, columns = sk.RadialBasis(knots=3, scale=True), draw.pick([first], [first, second])
    return Custom(basis, *columns, **draw.options(penalized=[False]), **copies)


def penalties_of(model):
    """Return each penalty's columns and matrix by its name, with those that `select` adds."""
    design = model.design_
    found = {label: (columns, dense(matrix)) for label, columns, matrix in design.penalties_}
    layout = design._learned.layout
    for block, place in zip(layout.blocks, layout.slices, strict=True):
        own = [
            entry for entry in design.penalties_ if place.start <= entry.columns.start < place.stop
        ]
        for start in {entry.columns.start for entry in own if not block.is_random}:
            copy = [entry for entry in own if entry.columns.start == start]
            label = copy[0].label.partition(" along ")[0] + " null space"
            if label in model.penalty_names_:
                roots = [orth(penalty_root(entry.matrix).T).T for entry in copy]
                columns = dense(block.columns())
                root = orth(columns @ null_space(np.vstack(roots), 1e-6)).T @ columns
                found[label] = copy[0].columns, root.T @ root
    assert sorted(found) == sorted(model.penalty_names_)
    return found


def root_of_all(model):
    rows, penalties = [np.empty((0, len(model.coef_)))], penalties_of(model)
    for label, lam in zip(model.penalty_names_, model.lam_, strict=True):
        columns, matrix = penalties[label]
        root = penalty_root(matrix)
        rows.append(np.zeros((len(root), len(model.coef_))))
        rows[-1][:, columns] = np.sqrt(lam) * root
    return np.vstack(rows)


def check_agreement(model, rows, C, given, known):
    """`given` is the offset that predictions need, and `known` the part of it that X holds."""
    V, coef, link = model.covariance_, model.coef_, LINKS[model.link]

    def check(found, matrix, shift=0.0):
        # Columns as large as dates cancel in these products.
        rounding = 1e-7 * (np.abs(matrix) @ np.sqrt(V.diagonal())).max()
        std = np.sqrt(np.maximum(((matrix @ V) * matrix).sum(axis=1), 0))
        close(found[0], matrix @ coef + shift, 1e-6 + 1e-12 * (abs(matrix) @ abs(coef)).max())
        np.testing.assert_allclose(found[1], std, rtol=1e-4, atol=rounding)

    mean, std = model.predict(rows, return_std=True, **given)
    eta = link.link(mean)
    check([eta, std / np.abs(link.slope(eta))], C, known + given.get("offset", 0))
    values, std = model.predict_terms(rows, return_std=True)
    for j, own in enumerate(model.design_.slices_):
        check([values[:, j], std[:, j]], C * np.isin(np.arange(len(coef)), np.r_[own]))
    check(model.predict_difference(rows, rows[::-1], True), C - C[::-1], known - known[::-1])
    close(model.term_edf_.sum() + 1, model.edf_, 1e-4)
    lower, upper = model.predict_interval(rows, **given)
    assert ((lower <= mean) & (mean <= upper)).all()
    return mean


def check_simultaneous(model, rows, C, given, rng):
    """Draws from the coefficients' covariance stay within the band 95% of the time."""
    link, given = LINKS[model.link], {key: value[:20] for key, value in given.items()}
    rows, C = rows[:20], C[:20]
    eta = link.link(model.predict(rows, **given))
    pointwise, band = (
        link.link(np.array(model.predict_interval(rows, kind=kind, **given)))
        for kind in ("confidence", "simultaneous")
    )
    # An end that has met the edge of the mean's range is short, so the longer one counts.
    narrow, wide = (np.abs(own - eta).max(axis=0) for own in (pointwise, band))
    assert (wide >= narrow * (1 - 1e-9)).all()
    values, vectors = np.linalg.eigh(C @ model.covariance_ @ C.T)
    errors = rng.normal(size=(4000, 20)) * np.sqrt(values.clip(0)) @ vectors.T
    if model.overdispersion or model.family in ("gaussian", "gamma"):
        df = model.n_obs_ - model.edf_
        errors /= np.sqrt(rng.chisquare(df, (4000, 1)) / df)
    assert 0.925 < (np.abs(errors) <= wide + 1e-9).all(axis=1).mean() < 0.975


def check_slopes(model, rows, column, given):
    x = in_days(rows[column])
    step = 1e-5 * np.ptp(x)
    # A thin plate has no curvature at its own points, and a quadratic's jumps at its knots.
    rows = rows.assign(**{column: (x := x + 100 * step)})
    moved = [rows.assign(**{column: x + shift}) for shift in (step, -step)]
    with allowing(*EXPECTED, "holds numbers, but the fit was on dates"):
        for order in (1, 2):
            lower = {"derivative": 1, "wrt": column} if order == 2 else {}
            above, below = (model.predict(own, **lower, **given) for own in moved)
            slope = model.predict(rows, derivative=order, wrt=column, **given)
            lower, upper = model.predict_interval(rows, derivative=order, wrt=column, **given)
            assert not ((lower > slope) | (upper < slope)).any()
            size = np.abs(model.predict(rows, **given)).max() / np.ptp(x) ** (order - 1)
            check_slope(slope, above, below, step, size)


def check_whitened(design, rows, C, coef):
    """A whitened design has each term's curves, and identities as its penalties."""
    W = dense(design.fit_transform(rows))
    assert W.shape == C.shape and len(set(design.get_feature_names_out())) == W.shape[1]
    for own in design.slices_:
        columns = W[:, own] / np.maximum(np.linalg.norm(W[:, own], axis=0), 1e-300)
        curve = C[:, own] @ coef[own]
        close(columns @ np.linalg.lstsq(columns, curve)[0], curve, 1e-4)
    for _, columns, matrix in design.penalties_:
        close(matrix, np.eye(columns.stop - columns.start))


@pytest.mark.parametrize("seed", seeds(60))
def test_a_drawn_model(seed, tmp_path):
    draw = Draw(1, seed)
    frame, signal = draw_table(draw)
    terms = [draw_term(draw, frame) for _ in range(draw.pick(1, 2, 2, 3, 4))]
    terms = None if draw.chance(0.06) else terms + terms[:1] * draw.chance(0.08)
    how = draw.pick(None, None, None, "column", "array")
    options, y, weight, offset = draw.response(signal, (how is not None) * frame.c.to_numpy() / 3)
    options |= draw.options(0.2, select=[True]) | draw.options(0.1, lam=[0.5, 30.0])
    if how == "column":
        frame["exposure"], options["offset"] = offset, "exposure"
        terms = terms and terms + [Linear("exposure")] * draw.chance(0.2)
    if (options["family"], options["link"]) == ("gaussian", "identity") and draw.chance(0.35):
        gaps = draw.pick([1.0], [1.0, 1.0, 2.0], draw.rng.uniform(0.1, 3, 50))
        frame["when"] = draw.rng.permutation(draw.rng.choice(gaps, len(y)).cumsum())
        options["correlation"] = sk.AR1("when", draw.pick(None, "id"), draw.pick(None, None, 0.5))
        y = y + draw.pick(0, 0.3) * np.sin(frame.when.to_numpy() / 3)
    frame, model = draw.gaps(frame), sk.AdditiveModel(terms, **options)
    print(model.get_params())
    with allowing(*EXPECTED) as caught:
        table = draw.container(frame, lazy=model.correlation is None)
        model.fit(table, y, weight, offset if how == "array" else None)
        assert model.converged_
        assert any("Dropped" in str(own.message) for own in caught) == (model.n_dropped_ > 0)
        fitted, weight = (
            computed(model.fitted_values_),
            np.ones(len(y)) if weight is None else weight,
        )
        used = ~np.isnan(fitted) & (weight > 0)
        assert used.sum() == model.n_obs_
        rows, given = frame[used], {"offset": offset[used]} if how == "array" else {}
        C = model.design_.transform(rows)
        close(computed(model.design_.transform(table))[used], C)
        subject = rows.id if model.correlation and model.correlation.subject else None
        errors = ar1_matrix(model, np.asarray(rows.get("when")), subject)
        step = DenseStep(
            model, C, root_of_all(model), model.coef_, y[used], weight[used], offset[used], errors
        )
        step.check(model, model.predict(rows, return_std=True, **given)[1])
        close(
            check_agreement(model, rows, C, given, offset[used] * (how == "column")),
            fitted[used],
            1e-7,
        )
        check_simultaneous(model, rows, C, given, np.random.default_rng(seed))
        numeric = [
            own.label for own in model._learned.layout.schema.variables if own.kind != "factor"
        ]
        for column in sorted({"a", "b", "c", "z", "exposure"} & set(numeric)):
            check_slopes(model, rows, column, given)
        check_saving(
            model,
            lambda own: (own.predict_interval(rows, **given), own.coef_, own.summary()),
            tmp_path,
        )
        assert all(name in model.summary() for name in model.penalty_names_)
        assert ((model.p_values_ >= 0) & (model.p_values_ <= 1) | np.isnan(model.p_values_)).all()
        check_export(model, rows, fitted[used], 1e-6)
        check_plot(model.plot)

        def refit(lam):
            again = sk.AdditiveModel(model.terms_, **options | {"lam": lam})
            return again.fit(frame, y, weight, offset if how == "array" else None)

        close(refit(model.lam_).fitted_values_[used], fitted[used], 1e-4)
        check_likelihood_is_least(model, refit, draw)
        assert np.isnan(model.aic_) == model.overdispersion
        as_sparse = sk.Design(model.terms_, sparse=True).fit(rows)
        close(as_sparse.transform(rows), C, 1e-6)
        check_whitened(
            sk.Design(model.terms_, whiten=True, sparse=draw.chance(0.5)), rows, C, model.coef_
        )
