"""An additive model's plots show what it predicts."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import close, study

import splinekit as sk
from splinekit.terms import Linear, Radial, Random, Spline, Tensor

frame = pd.DataFrame(study())


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_panel_for_each_term():
    terms = [
        Spline("a", 5, by="arm"),
        Spline("b", 4, by="z"),
        Spline("a", 1, subject="id"),
        Tensor("a", "b", interaction=True),
        Radial("hour", "c", knots=2, by="arm"),
        Random("w"),
        Linear("log_exposure", "event"),
    ]
    model = sk.AdditiveModel(terms, lam=1.0).fit(frame, frame.y_arm)
    groups, slope, subjects, surface, surfaces, random, linear = panels = model.plot()
    assert [ax.get_title().split(", edf")[0] for ax in panels] == model.term_names_

    def parts(line, column, **others):
        rows = frame.iloc[[0] * len(line.get_xdata())].assign(
            **{column: line.get_xdata()}, **others
        )
        return model.predict_terms(rows, return_std=True)

    *curves, rug = groups.lines
    for curve, band in zip(curves, groups.collections, strict=True):
        values, std = parts(curve, "a", arm=curve.get_label())
        close(curve.get_ydata(), values[:, 0])
        top = band.get_paths()[0].vertices[:, 1].max()
        close(top, (values[:, 0] + 1.96 * std[:, 0]).max(), 2e-3)
    close(rug.get_xdata(), frame.a)
    close(slope.lines[0].get_ydata(), parts(slope.lines[0], "b", z=1.0)[0][:, 1])
    assert len(subjects.lines) == frame.id.nunique() + 1
    assert (surface.get_xlabel(), surface.get_ylabel()) == ("a", "b")
    assert len(surfaces.get_legend().get_texts()) == 3
    close(random.collections[0].get_offsets()[:, 1], np.sort(model.coef_[model.design_.slices_[5]]))
    close(linear.lines[0].get_xdata(), model.coef_[-2:])


def test_chosen_terms_on_given_axes():
    model = sk.AdditiveModel([Spline("a", 5), Linear("arm"), Spline("b", 5)]).fit(frame, frame.y)
    ax = plt.subplots()[1]
    assert model.plot(ax, terms=[1], level=None).tolist() == [ax]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["control", "high", "low"]
    with pytest.raises(ValueError, match="1 Axes for 3 terms"):
        model.plot(ax)
    scans = [line for line in model.plot_selection().lines if line.get_label()[0] != "_"]
    close(
        [line.get_xdata()[line.get_ydata().argmin()] for line in scans] / model.lam_, [1, 1], 0.05
    )


def test_a_legend_keeps_a_level_with_a_leading_underscore():
    rng = np.random.default_rng(0)
    table = {"x": rng.random(90), "g": ["_other", "drug"] * 45}
    [ax] = sk.AdditiveModel([Spline("x", 2, by="g")]).fit(table, rng.random(90)).plot()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_other", "drug"]


@pytest.mark.parametrize(
    "model", [sk.AdditiveModel([Tensor(0, 1)]), sk.RadialSmoother(4), sk.Loess(0.5, 2)], ids=repr
)
def test_a_surface_is_drawn_only_near_its_data(model):
    rng = np.random.default_rng(0)
    X = rng.random((400, 1)) + rng.normal(0, 0.02, (400, 2))
    [ax] = np.atleast_1d(model.fit(X, 10 * (X[:, 0] - X[:, 1]) + rng.normal(0, 0.01, 400)).plot())
    filled = np.vstack([path.vertices for own in ax.collections[:-1] for path in own.get_paths()])
    assert np.abs(filled[:, 0] - filled[:, 1]).max() < 0.3
    assert np.abs(ax.figure.axes[-1].get_ylim()).max() < 4
