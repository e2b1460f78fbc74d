import copy
import pickle

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula
import statsmodels.formula.api as smf
from formulaic.errors import FactorEvaluationError
from formulaic.transforms import TRANSFORMS
from patsy.eval import _builtins_dict as PATSY_NAMES
from support import ROOT, close, u, v

import splinekit as sk
from splinekit.formula import bs, cyclic, ns, radial, rcs, register, te, tpf
from splinekit.terms import Spline, Tensor

NAMES = {"bs": bs, "ns": ns, "cyclic": cyclic, "tpf": tpf, "radial": radial, "rcs": rcs, "te": te}
x = u**2
DATA = pd.DataFrame({"x": x, "z": np.cos(40 * u), "y": v, "group": ["a", "b"] * 30})
QUARTILES = np.quantile(x, [0.25, 0.5, 0.75])
TERMS = {
    "bs(x, df=6)": lambda: sk.bspline_basis(x, QUARTILES, intercept=False),
    "bs(x, knots=[0.3], degree=1)": lambda: sk.bspline_basis(x, [0.3], 1, intercept=False),
    "ns(x, 4)": lambda: sk.natural_spline_basis(x, QUARTILES, intercept=False),
    "cyclic(x, df=4, bounds=(0, 1))": lambda: sk.periodic_spline_basis(x, 4, bounds=(0, 1))[:, 1:],
    "tpf(x, df=4, degree=2)": lambda: sk.truncated_power_basis(x, 2, 2, intercept=False),
    "radial(x, z, bucket=20)": lambda: sk.RadialBasis(bucket=20).fit_transform(DATA[["x", "z"]]),
    "rcs(x, 4)": lambda: sk.restricted_cubic_basis(x, 4)[:, 1:],
    "te(x, z, knots=(0, [0.2]))": lambda: sk.Design(
        [Tensor(Spline("x", 0), Spline("z", [0.2]))], intercept=False
    ).fit_transform(DATA),
}


@pytest.fixture(autouse=True)
def restore_the_engines():
    before = dict(TRANSFORMS), dict(PATSY_NAMES)
    yield
    for names, saved in zip((TRANSFORMS, PATSY_NAMES), before, strict=True):
        names.clear()
        names.update(saved)


@pytest.mark.parametrize("term", TERMS)
def test_patsy_remembers_the_knots(term):
    matrix = patsy.dmatrix(f"{term} - 1", DATA)
    close(matrix, TERMS[term]())
    close(patsy.build_design_matrices([matrix.design_info], DATA[7:9])[0], matrix[7:9])
    in_chunks = patsy.incr_dbuilder(f"{term} - 1", lambda: iter([DATA[:25], DATA[25:]]))
    close(patsy.build_design_matrices([in_chunks], DATA)[0], matrix)


@pytest.mark.parametrize("term", TERMS)
def test_formulaic_remembers_the_knots(term):
    matrix = formulaic.model_matrix(f"{term} - 1", DATA, context=NAMES)
    close(matrix, TERMS[term]())
    spec = pickle.loads(pickle.dumps(matrix.model_spec))
    close(spec.get_model_matrix(DATA[7:9], context=NAMES), matrix[7:9])


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
def test_statsmodels(term, engine, monkeypatch):
    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", engine)
    register()
    data = DATA.assign(x=np.where(np.arange(60) == 30, np.nan, x))
    fit = smf.ols(f"y ~ {term} * group", data).fit()
    assert fit.nobs == 59
    close(fit.predict(DATA[7:12]), fit.fittedvalues[7:12])


def test_calls_that_would_forget_the_knots_are_errors():
    with pytest.raises(patsy.PatsyError, match="bare name"):
        patsy.dmatrix("sk.formula.bs(x, df=5)", DATA)
    with pytest.raises(ValueError, match="would choose new knots"):
        ns(x, df=4)
    spec = formulaic.model_matrix("bs(x, df=5)", DATA, context=NAMES).model_spec
    with pytest.raises(FactorEvaluationError, match="not in scope now"):
        spec.get_model_matrix(DATA[:9])


def test_fixed_knots_need_no_memory():
    expected = sk.bspline_basis(
        [2.0], [0.5], bounds=(0, 1), intercept=False, extrapolate="polynomial"
    )
    close(bs([2.0], knots=[0.5], bounds=(0, 1)), expected)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("bs(x, df=2)", "at least 3"),
        ("ns(x, 3, [0.5])", "only one"),
        ("bs(x, 4, lower_bound=0, intercept=True)", "one set of names"),
        ("te(x, z, knots=(1, 1, 1))", "an entry for each"),
    ],
)
def test_refusals(term, message):
    with pytest.raises((ValueError, patsy.PatsyError), match=message):
        patsy.dmatrix(term, DATA)


ENGINES = {
    "patsy": lambda formula: np.asarray(patsy.dmatrix(formula, DATA)),
    "formulaic": lambda formula: formulaic.model_matrix(formula, DATA, context=NAMES).to_numpy(),
}


def same_space(A, B):
    rank = np.linalg.matrix_rank
    return rank(A) == A.shape[1] == rank(B) == rank(np.c_[A, B])


@pytest.mark.parametrize("engine", ENGINES)
def test_a_tensor_is_centred_and_splits_into_margins_and_interaction(engine):
    whole = ENGINES[engine]("te(x, z)")
    close(whole[:, 1:].sum(axis=0), np.zeros(24))
    margins = [sk.bspline_basis(DATA[name], 1) for name in "xz"]
    assert same_space(whole, sk.tensor_product(*margins))
    parts = "bs(x, knots=1) + bs(z, knots=1) + te(x, z, interaction=True)"
    assert same_space(ENGINES[engine](parts), whole)


def test_unlike_indexes_are_refused():
    names = {"x": DATA.x, "z": DATA.z[::-1], "y": DATA.y[::-1]}
    for formula in ("y ~ bs(x, df=4)", "y ~ ns(z, df=3) + tpf(x)", "y ~ radial(z, x, knots=2)"):
        with pytest.raises((patsy.PatsyError, ValueError), match=r"[Ii]ndex"):
            patsy.dmatrices(formula, names)
    with pytest.raises(FactorEvaluationError, match="unlike indexes"):
        formulaic.model_matrix("te(x, other)", DATA, context=NAMES | {"other": names["z"]})
    kept = patsy.dmatrix("ns(x, df=3)", DATA[10:], return_type="dataframe")
    assert kept.index.equals(DATA.index[10:])


@pytest.mark.parametrize("engine", ENGINES)
def test_a_terms_columns_can_be_worked_on(engine):
    B = TERMS["bs(x, df=6)"]()
    close(ENGINES[engine]("I(2 * bs(x, df=6)[:, 1:]) - 1"), 2 * B[:, 1:])
    close(ENGINES[engine]("center(np.exp(bs(x, df=6))) - 1"), np.exp(B) - np.exp(B).mean(axis=0))


def test_a_centred_term_predicts_one_row():
    register()
    matrix = formulaic.model_matrix("center(bs(x, df=4)) + scale(ns(z, 3)[:, 1])", DATA, context={})
    close(matrix.model_spec.get_model_matrix(DATA[7:8]), matrix[7:8])


THEIR_CALLS = [
    "bs(x, df=5, lower_bound=-1, include_intercept=True)",
    "bs(x, 5, None, 2, True, -1, 2)",
    "bs(x, knots=[0.3], upper_bound=2)",
]


@pytest.mark.parametrize("term", [*THEIR_CALLS, "bs(x, 4, upper_bound=0.5, extrapolation='clip')"])
def test_formulaics_arguments_get_its_numbers_and_labels(term):
    expected = formulaic.model_matrix(term, DATA, context={})
    register()
    found = formulaic.model_matrix(term, DATA, context={})
    assert list(found) == list(expected)
    close(found, expected)
    close(found.model_spec.get_model_matrix(DATA[7:9]), expected[7:9])


@pytest.mark.parametrize("term", ["bs(x, df=5)", "center(bs(x, knots=[0.3], degree=2))"])
def test_a_model_from_before_register_predicts_the_same(term):
    matrix = formulaic.model_matrix(term, DATA, context={})
    register()
    found = matrix.model_spec.get_model_matrix(DATA[7:9])
    assert list(found) == list(matrix)
    close(found, matrix[7:9])
    assert list(formulaic.model_matrix(term, DATA, context={}))[1].endswith("[0]")


@pytest.mark.parametrize("term", [*THEIR_CALLS, "bs(x, df=5, knots=[0.3, 0.6])"])
def test_patsys_arguments_get_its_numbers(term):
    expected = patsy.dmatrix(term, DATA, patsy.EvalEnvironment([{}]))
    close(patsy.dmatrix(term, DATA), expected)
    in_chunks = patsy.incr_dbuilder(term, lambda: iter([DATA[:25], DATA[25:]]))
    close(patsy.build_design_matrices([in_chunks], DATA)[0], expected)


@pytest.mark.parametrize("term", ["bs(x, 5", "ns(x, 4", "tpf(x, 5", "cyclic(x, 4, bounds=(0, 1)"])
def test_full_rank_beside_an_intercept_in_formulaic(term):
    build, full = ENGINES["formulaic"], f"{term}, intercept=True)"
    assert same_space(build(full), build(f"{full} - 1"))
    assert same_space(build(f"{full} * group"), build(f"{full} : group - 1"))


@pytest.mark.parametrize("engine", ENGINES)
def test_copied_results_keep_registered_terms(engine, monkeypatch):
    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", engine)
    register(engine)
    fit = smf.ols("y ~ bs(x, df=5) + ns(z, df=2)", DATA).fit()
    beyond = DATA[-3:].assign(x=[1.0, 1.1, 1.2])
    for twin in (copy.deepcopy(fit), pickle.loads(pickle.dumps(fit))):
        close(twin.predict(beyond), fit.predict(beyond))


def test_a_term_warns_of_numbers_in_place_of_dates():
    days = pd.DataFrame({"t": pd.date_range("2024-01-01", periods=30)})
    info = patsy.dmatrix("ns(t, df=3)", days).design_info
    with pytest.warns(UserWarning, match="holds numbers, but the fit was on dates"):
        patsy.build_design_matrices([info], {"t": [30]})


@pytest.mark.skipif(np.__version__.startswith("1."), reason="NumPy 1 cannot read these arrays")
@pytest.mark.parametrize("release", [1, 2])
def test_released_formulaic_states_predict_the_same(release):
    formula, state, expected = pickle.loads(
        (ROOT / "tests" / "data" / f"formula-state-{release}.pickle").read_bytes()
    )
    spec = formulaic.ModelSpec(formula, transform_state=state)
    close(spec.get_model_matrix(DATA[7:9], context=NAMES), expected)
