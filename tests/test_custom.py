"""Any transformer as a term."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.preprocessing import SplineTransformer
from support import close, study, u, v

import splinekit as sk
from splinekit.terms import Custom, Linear, Random, Spline

frame = pd.DataFrame(study())
y = frame.y_surface.to_numpy()


class Powers:
    def __init__(self, first=0, last=4):
        self.exponents = np.arange(first, last + 1)

    def fit(self, X):
        assert X.dtype == np.float64 and X.ndim == 2
        self.centre = X.mean()

    def transform(self, X):
        assert np.isfinite(X).all()
        return (X - self.centre) ** self.exponents


class RidgedPowers(Powers):
    def penalty(self):
        return np.diag(1.0 * (self.exponents > 1))


class Wrapped:
    """Hides one of our transformers, so that it is treated as anybody's."""

    def __init__(self, inner):
        self.inner = inner

    def fit(self, X):
        self.inner.fit(X)

    def transform(self, X):
        return self.inner.transform(X)

    def penalty(self):
        return self.inner.penalty()


def fitted(*terms, **options):
    return sk.AdditiveModel(list(terms), **options).fit(frame, y)


@pytest.mark.parametrize("copies", [{}, {"by": "arm"}, {"by": "z"}, {"subject": "id"}])
@pytest.mark.parametrize("wrap", [lambda basis: basis, Wrapped], ids=["ours", "foreign"])
def test_b_splines_give_the_spline_term(wrap, copies):
    own = fitted(Custom(wrap(sk.BSplineBasis(4)), "a", **copies), Spline("b", 5))
    expected = fitted(Spline("a", 4, penalty="derivative", **copies), Spline("b", 5))
    close(own.predict(frame, return_std=True), expected.predict(frame, return_std=True), 1e-6)
    close(own.term_edf_, expected.term_edf_, 1e-5)
    close(own.design_.transform(frame), expected.design_.transform(frame))


def test_a_penalized_term_is_centred_only_if_it_spans_the_constant():
    with_one = sk.Design([Custom(RidgedPowers(), "a")]).fit_transform(frame)
    assert with_one.shape[1] == 1 + 4
    close(with_one[:, 1:].sum(axis=0), 0)
    without = sk.Design([Custom(RidgedPowers(first=1), "a")]).fit_transform(frame)
    close(without[:, 1:], (frame[["a"]].to_numpy() - frame.a.mean()) ** np.arange(1, 5))
    fits = [fitted(Custom(RidgedPowers(first), "a")) for first in (0, 1)]
    close(fits[0].fitted_values_, fits[1].fitted_values_, 1e-6)


@pytest.mark.parametrize(
    "term", [Custom(Powers(1), "a"), Custom(RidgedPowers(1), "a", penalized=False)]
)
def test_without_a_penalty_the_fit_is_least_squares(term):
    model = fitted(term)
    C = (frame[["a"]].to_numpy() - frame.a.mean()) ** np.arange(5)
    close(model.coef_, np.linalg.lstsq(C, y, rcond=None)[0], 1e-8)
    assert model.penalty_names_ == [] and model.p_values_[0] < 1e-10
    assert type(term.basis).__name__ in model.term_names_[0]


def test_an_unpenalized_constant_is_kept_in_a_design_and_does_no_harm_to_a_fit():
    term = Custom(SplineTransformer(n_knots=4), "a")
    expected = SplineTransformer(n_knots=4).fit_transform(frame[["a"]].to_numpy())
    close(sk.Design([term], intercept=False).fit_transform(frame), expected)
    close(fitted(term).fitted_values_, expected @ np.linalg.lstsq(expected, y, rcond=None)[0], 1e-8)


def test_unpenalized_subjects_share_one_variance():
    ones = fitted(Custom(Powers(0, 0), "a", subject="id"), Linear("b"))
    close(ones.lam_ / fitted(Random("id"), Linear("b")).lam_, 1, 1e-5)


def test_the_basis_is_copied_and_sees_no_missing_value():
    basis = RidgedPowers()
    model = clone(sk.AdditiveModel([Custom(basis, "a")])).fit(frame, y)
    assert not hasattr(basis, "centre")
    close(model.predict({"a": [np.nan, frame.a[0]]}), [np.nan, model.fitted_values_[0]])


def test_a_foreign_basis_pickles_and_ours_saves(tmp_path):
    foreign, ours = (fitted(Custom(own, "a")) for own in (RidgedPowers(), sk.MSplineBasis()))
    close(pickle.loads(pickle.dumps(foreign)).predict(frame), foreign.predict(frame), 0)
    with pytest.raises(TypeError, match=r"holds a RidgedPowers.* pickle"):
        sk.save(foreign, tmp_path / "model.json")
    sk.save(ours, tmp_path / "model.json")
    loaded = sk.load(tmp_path / "model.json")
    close(loaded.predict(frame), ours.predict(frame), 0)
    assert repr(loaded.terms) == repr(ours.terms)


@pytest.mark.parametrize(
    ("basis", "columns"),
    [
        (sk.RestrictedCubicBasis(4), "a"),
        (sk.TruncatedPowerBasis(2), "a"),
        (sk.ISplineBasis(2), "a"),
        (sk.PeriodicSplineBasis(5, bounds=(0, 1)), "a"),
        (sk.BSplineBasis(2), "ba"),
        (sk.RadialBasis(3), "ab"),
    ],
)
def test_our_bases_keep_their_derivatives(basis, columns):
    model, rows = fitted(Custom(basis, *columns)), frame[frame.a.between(0.1, 0.9)]
    above, below = (model.predict(rows.assign(a=rows.a + step)) for step in (1e-5, -1e-5))
    close(model.predict(rows, derivative=1, wrt="a"), (above - below) / 2e-5, 1e-5)


def test_our_bases_keep_their_sparse_rows():
    term = Custom(sk.BSplineBasis(50), "a", penalized=False)
    matrix = sk.Design([term], intercept=False, sparse=True).fit_transform(frame)
    close(matrix, sk.bspline_basis(frame.a, 50))
    assert matrix.nnz <= 4 * len(frame)


def test_dask_gives_the_fit_in_memory():
    lazy = dd.from_pandas(frame, npartitions=3)
    model = sk.AdditiveModel([Custom(RidgedPowers(), "a", by="arm")])
    expected = clone(model).fit(frame, y)
    close(model.fit(lazy, lazy.y_surface).predict(lazy).compute(), expected.predict(frame), 1e-7)


class Faulty(RidgedPowers):
    def __init__(self, **methods):
        super().__init__()
        self.__dict__.update(methods)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"transform": lambda X: X[:1]}, "must have a row for each"),
        ({"transform": lambda X: X - X.mean()}, "other values alone than among others"),
        ({"transform": lambda X: X + np.nan}, "missing or infinite"),
        ({"penalty": lambda: np.eye(2)}, "finite 5 x 5"),
        ({"penalty": lambda: -np.eye(5)}, "negative eigenvalue"),
        ({"penalty": lambda: np.tri(5)}, "not symmetric"),
    ],
)
def test_a_faulty_basis_is_refused_by_name(methods, message):
    with pytest.raises(ValueError, match=rf"^Custom\(Faulty, a\): .*{message}"):
        fitted(Custom(Faulty(**methods), "a"))


def test_what_cannot_be_done_is_said():
    with pytest.raises(TypeError, match="has fit"):
        Custom(sk.BSplineBasis, "a")
    with pytest.raises(ValueError, match="has no derivatives"):
        fitted(Custom(Powers(1), "a")).predict(frame, derivative=1, wrt="a")
    years = Custom(Faulty(transform=lambda X: (1990 + 20 * X) ** [1, 2, 3]), "a", penalized=False)
    with pytest.warns(sk.FitWarning, match="nearly collinear"):
        fitted(years)


@pytest.mark.parametrize(
    ("basis", "options", "unit", "message"),
    [
        (sk.TruncatedPowerBasis(10), {}, 10, "nearly collinear"),
        (sk.RestrictedCubicBasis(intercept=False), {"penalized": False}, 0.3, "nearly collinear"),
        (sk.RestrictedCubicBasis(3), {"subject": "id"}, 1000, "share one variance"),
    ],
)
def test_columns_that_the_origin_or_unit_of_x_spoils_are_doubted(basis, options, unit, message):
    table = {"day": 19723 + unit * u, "id": np.arange(60) % 4}
    with pytest.warns(sk.FitWarning, match=message):
        sk.AdditiveModel([Custom(basis, "day", **options)], lam=1e3).fit(table, v)
