"""Columns that repeat others, by their terms or only in the data."""

import numpy as np
import pandas as pd
import pytest
from support import close

import splinekit as sk
from splinekit.terms import Linear, Radial, Spline, Tensor

rng = np.random.default_rng(0)
frame = pd.DataFrame({"x": rng.random(400), "z": rng.random(400)})
frame["site"] = rng.choice(list("abcd"), 400)
frame["arm"] = np.where(frame.site < "c", "drug", "none")
eta = np.sin(6 * frame.x) / 2 + (frame.arm == "drug")
RESPONSES = {
    "gaussian": rng.normal(eta, 0.3),
    "poisson": rng.poisson(np.exp(eta)),
    "binomial": rng.random(400) < 1 / (1 + np.exp(-2 * eta)),
    "gamma": rng.gamma(5, np.exp(eta)),
}
NESTED = [Spline("x", 5), Linear("site"), Linear("arm")]


def nested(family="gaussian"):
    with pytest.warns(UserWarning, match=r"\['arm_none'\] can be computed"):
        return sk.AdditiveModel(NESTED, family=family).fit(frame, RESPONSES[family])


@pytest.mark.parametrize("family", RESPONSES)
def test_a_full_set_of_indicators_is_a_factor_and_gets_no_warning(family):
    table, y = frame[["x", "site"]], RESPONSES[family]
    model = sk.AdditiveModel(family=family).fit(pd.get_dummies(table), y)
    expected = sk.AdditiveModel(family=family).fit(table, y).predict(table, return_std=True)
    close(model.predict(pd.get_dummies(table), return_std=True), expected, 1e-6)
    with pytest.warns(UserWarning, match="does not determine 1 of"):
        model.predict(pd.get_dummies(table)[:1] * [1, 0, 0, 0, 0])


@pytest.mark.parametrize("family", RESPONSES)
@pytest.mark.parametrize("repeat", [Linear("x"), Spline("x", 5, by="arm")], ids=repr)
def test_repeats_in_the_terms_lose_nothing(family, repeat):
    lam = [2.0] + [1e15] * 2 * isinstance(repeat, Spline)
    model = sk.AdditiveModel([Spline("x", 5), repeat], family=family, lam=lam)
    other = [Spline("x", 5), Linear("arm", "slope")] if len(lam) > 1 else [Spline("x", 5)]
    table = frame.assign(slope=frame.x * (frame.arm == "drug"))
    expected = sk.AdditiveModel(other, family=family, lam=2).fit(table, RESPONSES[family])
    found = model.fit(table, RESPONSES[family]).predict(table, return_std=True)
    close(found, expected.predict(table, return_std=True), 1e-6)
    assert np.isfinite(model.predict(table, derivative=1, wrt="x", return_std=True)).all()


@pytest.mark.parametrize("surface", [Tensor("a", "b"), Radial("a", "b", knots=3)], ids=repr)
def test_a_surface_loses_one_column_to_its_margin(surface):
    for seed in range(8):
        own = np.random.default_rng(seed)
        table = {"a": own.random(400), "b": own.uniform(0, 5, 400)}
        model = sk.AdditiveModel([surface, Spline("a", 8)], lam=1e14).fit(table, own.random(400))
        close(model.edf_, 4 if isinstance(surface, Tensor) else 3, 1e-4)


def test_a_rare_level_that_a_sample_lacks_is_not_dropped():
    """A wide dense term starts on a sample of the rows."""
    own, n = np.random.default_rng(0), 6000
    table = {"x": own.random(n), "g": np.where(np.arange(n) % 2999 == 1, "rare", "usual")}
    y = own.poisson(np.where(table["g"] == "rare", 60, 3))
    model = sk.AdditiveModel([Radial("x", knots=12), Linear("g")], family="poisson").fit(table, y)
    is_rare = table["g"] == "rare"
    close(model.fitted_values_[is_rare].sum(), y[is_rare].sum(), 1e-6)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_what_the_data_cannot_tell_is_never_certain(family, tmp_path):
    sk.save(nested(family), tmp_path / "model.json")
    model, rows = sk.load(tmp_path / "model.json"), frame[:6]
    drug, is_drug = rows.assign(arm="drug"), (rows.arm == "drug").to_numpy()
    with pytest.warns(UserWarning, match="does not determine .*arm_none"):
        assert (np.isfinite(model.predict_difference(drug, rows, True)[1]) == is_drug).all()
    with pytest.warns(UserWarning, match="does not determine"):
        assert (np.isfinite(model.predict(drug, return_std=True)[1]) == is_drug).all()
    with pytest.warns(UserWarning, match="does not determine"):
        assert (np.isfinite(model.predict_interval(drug)[1]) == is_drug).all()
    assert np.isfinite(model.predict_difference(rows, rows[::-1], True)).all()
    assert "arm_none . . . ." in " ".join(model.summary().split())


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_a_slope_in_a_sum_of_other_columns_is_not_certain(unit):
    table = frame.assign(total=unit * (frame.x + frame.z), free=rng.random(400))
    with pytest.warns(UserWarning, match=r"\['total'\] can be computed"):
        model = sk.AdditiveModel([Linear("x", "z", "total", "free")]).fit(table, eta)
    assert np.isfinite(model.predict(table, derivative=1, wrt="free", return_std=True)).all()
    for column in ("x", "total"):
        with pytest.warns(UserWarning, match="does not determine 400"):
            assert np.isinf(
                model.predict(table, derivative=1, wrt=column, return_std=True)[1]
            ).all()
