import matplotlib.dates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import close, u, v

import splinekit as sk

SMOOTHERS = [sk.PenalizedSpline, sk.RadialSmoother, sk.Loess]
AWKWARD = r"cost in $ per $\unit_^"


@pytest.fixture
def ax():
    axes = plt.subplots()[1]
    yield axes
    axes.figure.canvas.draw()
    plt.close("all")


def line(ax, label):
    return next(line for line in ax.lines if line.get_label().startswith(label)).get_data()


def test_a_basis_with_its_knots(ax):
    knots = sk.KnotVector.equal(u, 4)
    assert knots.plot(ax) is ax
    grid = ax.lines[0].get_xdata()
    close(
        np.transpose([curve.get_ydata() for curve in ax.lines[:8]]), sk.bspline_basis(grid, knots)
    )
    close(line(ax, "interior")[0], knots.interior)
    close(line(ax, "exterior")[0], np.r_[knots.left, knots.right])


def test_a_transformers_column(ax):
    sk.ISplineBasis(sparse=True).fit(pd.DataFrame({"a": u, AWKWARD: v})).plot(ax, column=1)
    assert ax.get_xlabel() == AWKWARD
    close(ax.lines[3].get_ydata()[[0, -1]], [0, 1])


@pytest.mark.parametrize("kind", SMOOTHERS)
def test_a_curve_with_data_and_band(kind, ax):
    model = kind().fit(pd.Series(u, name=AWKWARD), pd.Series(v, name="_y$_$"))
    assert model.plot(ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == (AWKWARD, "_y$_$")
    grid, curve = line(ax, "fit")
    close(curve, model.predict(grid))
    close(ax.collections[0].get_offsets(), np.c_[u, v])
    close(
        ax.collections[1].get_paths()[0].vertices[:, 1].max(), model.predict_interval(grid)[1].max()
    )


@pytest.mark.parametrize("kind", SMOOTHERS)
def test_dates_go_on_the_axis(kind, ax):
    days = pd.Series(pd.date_range("2024-01-01", periods=60, tz="UTC"))
    kind().fit(days, v).plot(ax)
    assert isinstance(ax.xaxis.get_major_locator(), matplotlib.dates.DateLocator)
    assert line(ax, "fit")[0][0] == np.datetime64("2024-01-01")


def test_data_is_shown_at_the_reference_covariates(ax):
    sk.PenalizedSpline(family="gamma").fit(
        u, np.exp(u + 2 * v + u**3), covariates=v, offset=u**3
    ).plot(ax)
    close(ax.collections[0].get_offsets()[:, 1], np.exp(u + 2 * v.mean()), 1e-6)


@pytest.mark.parametrize("kind", SMOOTHERS[1:])
@pytest.mark.parametrize("y", [u * v, 0 * u + 2])
def test_a_surface(kind, y, ax):
    kind().fit(pd.DataFrame({"a": u, AWKWARD: v}), pd.Series(y, name=AWKWARD)).plot(ax, cells=True)
    assert ax.get_ylabel() == ax.figure.axes[1].get_ylabel() == AWKWARD
    with pytest.raises(ValueError, match="3 predictors cannot be drawn"):
        kind().fit(np.c_[u, v, np.cos(50 * u)], y).plot(ax)


@pytest.mark.parametrize("X", [u, np.c_[u, v]])
def test_a_tree(X, ax):
    tree = sk.KDTree(X, 10)
    assert tree.plot(ax, kind="center") is ax
    close(ax.collections[-1].get_offsets()[:, : X.ndim], tree.centers)


@pytest.mark.parametrize("kind", SMOOTHERS)
def test_the_criterion(kind, ax):
    model = kind().fit(u, v)
    assert model.plot_selection(ax) is ax
    tried, value = line(ax, "tried")
    assert tried[value.argmin()] == line(ax, "chosen")[0][0]
    with pytest.raises(ValueError, match="No search"):
        kind(**{ax.get_xlabel(): 0.5}).fit(u, v).plot_selection(ax)


def ticks(ax):
    ax.figure.canvas.draw()
    return [label.get_text() for label in ax.get_xticklabels()], ax.get_xlim(), ax.get_xlabel()


@pytest.mark.filterwarnings("ignore:.*(BDay freq|PeriodDtype.B.)")
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.parametrize(
    "frequency", ["MS", pd.offsets.MonthEnd(), "W", "D", "B", "6h", "YS", "uneven"], ids=str
)
def test_an_axis_of_pandas_is_left_as_it_was(frequency, zone, ax):
    if frequency == "uneven":
        index = pd.Timestamp("2010-01-01", tz=zone) + pd.to_timedelta(np.arange(60) ** 2, "h")
    else:
        index = pd.date_range("2010-01-01", periods=60, freq=frequency, tz=zone)
    pd.Series(v, index.rename("when")).plot(ax=ax)
    before, drawn = ticks(ax), ax.lines[0].get_xydata()
    model = sk.PenalizedSpline(5).fit(index, v)
    model.plot(ax)
    assert ticks(ax) == before
    assert abs(ax.collections[0].get_offsets() - drawn).max() < 1e-6
    close(np.interp(drawn[:, 0], *ax.lines[1].get_xydata().T), model.fitted_values_, 1e-6)


TOKYO = pd.date_range("2024-03-01", periods=60, freq="h", tz="Asia/Tokyo")


def test_an_axis_keeps_its_zone(ax):
    ax.plot(TOKYO.to_pydatetime(), v)
    before = ticks(ax)
    sk.Loess(0.5).fit(TOKYO.tz_convert("UTC"), v).plot(ax)
    assert ticks(ax)[:2] == before[:2]
    close(ax.lines[1].get_xydata()[[0, -1], 0], ax.lines[0].get_xydata()[[0, -1], 0])


@pytest.mark.parametrize("kind", [*SMOOTHERS, sk.BSplineBasis])
@pytest.mark.parametrize("zone", ["Asia/Tokyo", "+09:00", "dateutil/Asia/Tokyo"])
def test_zoned_dates_are_drawn_in_their_zone(kind, zone, ax):
    kind().fit(TOKYO.tz_convert(zone), v).plot(ax)
    assert ax.format_xdata(matplotlib.dates.date2num(TOKYO[0])) == "2024-03-01 00:00:00"


@pytest.mark.parametrize("kind", SMOOTHERS[1:])
def test_dates_in_the_second_column_of_a_surface(kind, ax):
    kind(scale=True).fit(pd.DataFrame({"a": v, "t": TOKYO}), u * v).plot(ax, cells=True)
    assert ax.format_ydata(matplotlib.dates.date2num(TOKYO[0])) == "2024-03-01 00:00:00"
    close(ax.get_ylim(), matplotlib.dates.date2num(TOKYO[[0, -1]].to_pydatetime()), 1e-4)
    assert not isinstance(ax.xaxis.get_major_locator(), matplotlib.dates.DateLocator)


def test_thinned_points_do_not_alias_with_the_row_order(ax):
    rows = np.arange(25_000)
    X = np.c_[rows % 3, rows]
    sk.KDTree(X, 5000).plot(ax)
    assert set(ax.collections[-2].get_offsets()[:, 0]) == {0, 1, 2}
    other = sk.RadialSmoother(3, scale=True).fit(X[:4500], np.sin(rows[:4500])).plot()
    assert set(other.collections[-1].get_offsets()[:, 0]) == {0, 1, 2}


def test_time_spans_are_drawn_in_a_unit_that_suits_them(ax):
    for hours in (9, 90):  # The second fit keeps the unit of the first.
        spans = pd.Series(pd.to_timedelta(hours * u, unit="h"), name="wait")
        sk.PenalizedSpline(4).fit(spans, v).plot(ax)
        close(ax.lines[-1].get_xdata()[[0, -1]], [0, hours])
        assert ax.get_xlabel() == "wait (hours)"


@pytest.mark.parametrize("with_pandas", [True, False])
def test_an_axis_of_time_spans_keeps_its_unit(with_pandas, ax):
    series = pd.Series(v, pd.timedelta_range("1h", periods=60, freq="h"))
    series.plot(ax=ax) if with_pandas else ax.plot(series.index, v)
    sk.PenalizedSpline(4).fit(series.index, v).plot(ax)
    data, fit = (drawn.get_xydata()[[0, -1], 0] for drawn in ax.lines)
    close(fit / data, [1, 1])


def test_a_tree_of_dates_and_spans(ax, tmp_path):
    days = pd.date_range("2020-01-01", periods=60, tz="Asia/Tokyo")
    tree = sk.KDTree(pd.DataFrame({"day": days, "wait": pd.to_timedelta(9 * u, unit="m")}), 20)
    sk.save(tree, tmp_path / "tree.json")
    sk.load(tmp_path / "tree.json").plot(ax)
    assert ax.format_xdata(matplotlib.dates.date2num(days[3])).startswith("2020-01-04 00:00")
    assert ax.get_ylabel() == "wait (minutes)"
    close(ax.collections[-1].get_offsets()[:, 1].max(), 9)
