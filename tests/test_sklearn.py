import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from packaging.version import Version
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks as checks
from support import close, u, v

import splinekit as sk
from splinekit._core.columns import Columns
from splinekit._core.inputs import as_matrix

pytestmark = [
    pytest.mark.filterwarnings("ignore:Estimator .* does not inherit"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning"),
    pytest.mark.filterwarnings("ignore:x is (so )?skewed"),
]

TRANSFORMERS = [
    sk.BSplineBasis(),
    sk.TruncatedPowerBasis(),
    sk.NaturalSplineBasis(),
    sk.PeriodicSplineBasis(bounds=(0, 1)),
    sk.ISplineBasis(),
    sk.MSplineBasis(),
    sk.CardinalSplineBasis(),
    sk.RestrictedCubicBasis([-1, 0, 1, 3]),
    sk.RadialBasis(knot_kind="center"),
]
SMOOTHERS = [sk.PenalizedSpline(), sk.RadialSmoother(), sk.Loess()]
FRAME = pd.DataFrame({"a": u, "b": v}, index=np.arange(60) * 2)

ONE_D = {"check_fit1d": "1-D x is accepted as one predictor"}
WEIGHTS = {
    "check_sample_weight_equivalence_on_dense_data": "weights are inverse variances, not counts"
}


class FirstColumn:
    """The checks feed up to 30 columns, too many for a spline or a thin plate: use the first."""

    def fit(self, X, y, sample_weight=None):
        X = as_matrix(X)
        super().fit(X[:, :1], y, sample_weight)
        self.n_features_in_, self._all_columns = X.shape[1], Columns(X.shape[1], None)
        return self

    def _read_new(self, X):
        self._all_columns.check(X, np.asarray(X).shape, "X", type(self).__name__)
        return as_matrix(X)[:, :1].copy()

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags


class FirstColumnSpline(FirstColumn, sk.PenalizedSpline):
    pass


class FirstColumnRadial(FirstColumn, sk.RadialSmoother):
    pass


def run_checks(estimator, expected):
    results = checks.check_estimator(estimator, expected_failed_checks=expected, on_fail=None)
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
    assert not failed
    assert {r["check_name"] for r in results if r["status"] == "xfail"} == set(expected)
    assert sum(r["status"] == "passed" for r in results) > 35


@pytest.mark.parametrize("transformer", TRANSFORMERS, ids=repr)
def test_transformers_pass_the_checks(transformer):
    run_checks(transformer, ONE_D | (WEIGHTS if isinstance(transformer, sk.RadialBasis) else {}))
    for check in (
        checks.check_dataframe_column_names_consistency,
        checks.check_transformer_get_feature_names_out,
        checks.check_transformer_get_feature_names_out_pandas,
        checks.check_set_output_transform,
        checks.check_set_output_transform_pandas,
        checks.check_global_output_transform_pandas,
        checks.check_set_output_transform_polars,
        checks.check_global_set_output_transform_polars,
    ):
        check(type(transformer).__name__, transformer)


@pytest.mark.parametrize(
    "smoother", [FirstColumnSpline(), FirstColumnRadial(), sk.Loess(0.8, direct=True)], ids=repr
)
def test_smoothers_pass_the_checks(smoother):
    run_checks(smoother, ONE_D | WEIGHTS if isinstance(smoother, sk.Loess) else ONE_D)


@pytest.mark.parametrize("transformer", TRANSFORMERS, ids=repr)
@pytest.mark.parametrize(("output", "kind"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame)])
def test_column_transformer_with_frames(transformer, output, kind):
    frame = FRAME if output == "pandas" else pl.DataFrame({"a": u, "b": v})
    if output == "polars" and Version(sklearn.__version__) < Version("1.9"):
        pytest.skip("scikit-learn 1.7 cannot select columns of a Polars 2 frame")
    steps = [("one", clone(transformer), "a"), ("both", clone(transformer), ["a", "b"])]
    columns = clone(ColumnTransformer(steps).set_output(transform=output))
    result = columns.fit_transform(frame)
    assert isinstance(result, kind)
    assert list(result.columns) == list(columns.get_feature_names_out())
    assert result.columns[0].startswith("one__a_")
    expected = [clone(transformer).fit_transform(X) for X in (u, np.c_[u, v])]
    close(result.to_numpy(), np.hstack(expected))


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    ("steps", "name", "values"),
    [
        ((sk.BSplineBasis(), LinearRegression()), "bsplinebasis__degree", [0, 3]),
        ((StandardScaler(), sk.PenalizedSpline()), "penalizedspline__lam", [1e9, 1]),
        ((StandardScaler(), sk.RadialSmoother()), "radialsmoother__lam", [1e9, 0.1]),
        ((StandardScaler(), sk.Loess()), "loess__span", [5, 0.3]),
    ],
)
def test_grid_search_over_a_pipeline(steps, name, values, routing):
    folds = KFold(3, shuffle=True, random_state=0)
    with sklearn.config_context(enable_metadata_routing=routing):
        search = GridSearchCV(make_pipeline(*steps), {name: values}, cv=folds, error_score="raise")
        assert search.fit(FRAME[["a"]], v).best_params_ == {name: values[1]}


@pytest.mark.skipif(
    Version(sklearn.__version__) < Version("1.9"), reason="1.7 ignores requests for score"
)
def test_covariates_are_routed():
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(sk.PenalizedSpline(), {"knots": [4, 8]}, error_score="raise")
        search.fit(u, u + 2 * v, covariates=v, sample_weight=1 + u)
    close(search.best_estimator_.covariate_coef_, [2])


@pytest.mark.parametrize("estimator", [*TRANSFORMERS, *SMOOTHERS], ids=repr)
@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_renamed_or_reordered_columns_are_an_error(estimator, kind):
    data = {"a": u} if isinstance(estimator, sk.PenalizedSpline) else {"a": u, "b": v}
    fitted = clone(estimator).fit(kind(data), v)
    apply = fitted.predict if hasattr(fitted, "predict") else fitted.transform
    assert list(fitted.feature_names_in_) == list(data)
    close(apply(kind(data)), apply(np.column_stack(list(data.values()))), 0)
    with pytest.raises(ValueError, match="unseen at fit time"):
        apply(kind({name.upper(): values for name, values in data.items()}))
    if len(data) == 2:
        with pytest.raises(ValueError, match="same order"):
            apply(kind({"b": v, "a": u}))
    assert not hasattr(fitted.fit(u, v), "feature_names_in_")


def test_other_names_are_checked_too():
    model = sk.PenalizedSpline().fit(u, v, covariates=FRAME**2)
    with pytest.raises(ValueError, match="columns of covariates"):
        model.predict(u, covariates=FRAME[["b", "a"]])
    unnamed = pd.DataFrame(np.c_[u, v])
    with pytest.raises(ValueError, match="same order"):
        sk.BSplineBasis().fit(unnamed).transform(unnamed[[1, 0]])
    by_name, by_number = (sk.Loess(0.5, 2, drop_square=[j]).fit(FRAME, u * v * v) for j in ("b", 1))
    close(by_name.fitted_values_, by_number.fitted_values_, 0)


def test_transformers_equal_their_functions():
    X = np.c_[u, np.exp(v)]
    fitted = sk.BSplineBasis(4, 2, placement="quantile", sparse=True, intercept=False).fit(X)
    assert fitted.knots_ == [sk.KnotVector.quantile(x, 4, 2) for x in X.T]
    blocks = [
        sk.bspline_basis(2 * x, k, intercept=False) for x, k in zip(X.T, fitted.knots_, strict=True)
    ]
    close(fitted.transform(2 * X), np.hstack(blocks), 0)
    close(
        sk.BSplineBasis(fitted.knots_, intercept=False).fit_transform(2 * X), np.hstack(blocks), 0
    )
    close(sk.RadialBasis(bucket=9).fit_transform(X), sk.radial_basis(X, sk.KDTree(X, 9).knots()))
    with pytest.raises(ValueError, match="sparse"):
        fitted.set_output(transform="pandas").transform(X)


@pytest.mark.parametrize("transformer", TRANSFORMERS, ids=repr)
@pytest.mark.parametrize(
    "labels", [[0, 1], [10, 20], pd.MultiIndex.from_product([["m"], ["a", "b"]])], ids=str
)
def test_column_transformer_on_labels_that_are_not_text(transformer, labels):
    columns = ColumnTransformer([("s", clone(transformer), [1])]).set_output(transform="pandas")
    result = columns.fit_transform(FRAME.set_axis(labels, axis=1))
    assert list(result.columns) == list(columns.get_feature_names_out())
    assert result.columns[0].startswith("s__x1_")
    close(result, clone(transformer).fit_transform(v))


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


@pytest.mark.usefixtures("routing")
class TestRouting:
    @pytest.mark.parametrize("smoother", SMOOTHERS, ids=repr)
    def test_options_of_predict_pass_through_a_pipeline(self, smoother):
        pipeline = make_pipeline(StandardScaler(), clone(smoother)).fit(FRAME[["a"]], v)
        expected = pipeline[1].predict(pipeline[0].transform(FRAME[["a"]]), return_std=True)
        close(pipeline.predict(FRAME[["a"]], return_std=True), expected)

    def test_requests_survive_cloning_and_pickling(self):
        smoother = sk.PenalizedSpline(5).set_fit_request(sample_weight="w", offset=False)
        for twin in (clone(smoother), pickle.loads(pickle.dumps(smoother))):
            close(
                make_pipeline(twin).fit(u, v, w=1 + 9 * u)[0].coef_,
                sk.PenalizedSpline(5).fit(u, v, 1 + 9 * u).coef_,
            )
            assert twin.get_metadata_routing().fit.requests["offset"] is False
        assert sk.PenalizedSpline().get_metadata_routing().fit.requests["offset"] is True

    def test_weights_move_knots_only_on_request(self):
        weight, basis = 1 + 9 * u, sk.BSplineBasis(placement="quantile")
        model = LinearRegression().set_fit_request(sample_weight=True)
        for step, used in (
            (basis, None),
            (clone(basis).set_fit_request(sample_weight=True), weight),
        ):
            pipeline = make_pipeline(step, model).fit(u, v, sample_weight=weight)
            assert pipeline[0].knots_ == clone(basis).fit(u, None, used).knots_

    def test_refusals(self):
        assert not hasattr(sk.BSplineBasis(), "set_predict_request")
        with pytest.raises(TypeError, match="no argument 'offset'"):
            sk.Loess().set_score_request(offset=True)
        with pytest.raises(ValueError, match="True, False, None or a name"):
            sk.Loess().set_predict_request(return_std=1)
        off = sklearn.config_context(enable_metadata_routing=False)
        with off, pytest.raises(RuntimeError, match="routing is enabled"):
            sk.Loess().set_fit_request(sample_weight=True)


@pytest.mark.parametrize("category", [ConvergenceWarning, sk.ConvergenceWarning])
def test_either_convergence_filter_catches_ours(category):
    with pytest.warns(category) as caught:
        sk.PenalizedSpline(5, family="poisson", max_iter=1).fit(u, np.exp(v))
    assert isinstance(pickle.loads(pickle.dumps(caught[0].message)), sk.ConvergenceWarning)
