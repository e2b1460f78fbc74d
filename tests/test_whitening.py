"""Design(whiten=True)."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from support import close, dense, study

import splinekit as sk
from splinekit.terms import Linear, Radial, Random, Spline, Tensor, ThinPlate

frame = pd.DataFrame(study())


@pytest.mark.parametrize(
    "term",
    [
        Spline("a", 8),
        Spline("a", 5, penalty="derivative", penalty_order=3, by="arm"),
        Spline("a", 5, by="z", zero_at=0.5),
        Spline("a", subject="id", variances="separate"),
        Radial("a", "b", knots=3),
        ThinPlate("a", "b", rank=9),
    ],
    ids=repr,
)
def test_the_columns_are_the_mixed_models_scaled(term):
    plain, white = (sk.Design([term], whiten=own).fit(frame) for own in (False, True))
    (fixed, random), (own_fixed, own_random) = plain.mixed_model(frame), white.mixed_model(frame)
    matrix, n_plain = white.transform(frame), 1 + (term.by == "arm") * (frame.arm.nunique() - 1)
    close(matrix, np.hstack([own_fixed, *own_random]))
    close(own_fixed[:, n_plain:], (fixed / np.sqrt((fixed**2).mean(axis=0)))[:, n_plain:])
    for Z, own in zip(random, own_random, strict=True):
        close(own, Z / np.sqrt((Z**2).sum(axis=1).mean()))
    assert [own.label for own in white.penalties_] == [own.label for own in plain.penalties_]
    close(white.penalty(), np.diag(np.arange(matrix.shape[1]) >= own_fixed.shape[1]) * 1.0)


def ridge_fit(C, S):
    return C @ np.linalg.solve(C.T @ C + S, C.T @ frame.y)


@pytest.mark.parametrize("interaction", [False, True])
def test_a_tensors_penalties_are_summed_at_one_trace(interaction):
    terms = [Tensor(Spline("a", 2), Spline("b", 4, penalty="derivative"), interaction=interaction)]
    plain, white = (sk.Design(terms, whiten=own).fit(frame) for own in (False, True))
    C, W = plain.transform(frame), white.transform(frame)
    S = plain.penalty([1 / np.trace(own.matrix) for own in plain.penalties_])
    change = np.linalg.lstsq(C, W, rcond=None)[0]
    found = change.T @ S @ change
    close(found / found.max(), white.penalty(), 1e-8)
    assert [own.label for own in white.penalties_] == white.term_names_


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalty": "derivative"},
        {"basis": "natural"},
        {"basis": "truncated_power"},
        {"placement": "quantile", "penalty": "derivative"},
        {"basis": "periodic"},
        {"basis": "periodic", "penalty": "derivative"},
    ],
    ids=str,
)
@pytest.mark.parametrize("knots", [4, 7, 20])
def test_a_splines_columns_do_not_depend_on_the_unit(options, knots):
    def columns(unit, origin):
        bounds = {"bounds": (origin, origin + unit)} if "periodic" in options.values() else {}
        design = sk.Design([Spline(0, knots, **options, **bounds)], whiten=True)
        return design.fit_transform(origin + unit * frame.a.to_numpy())

    for unit, origin in [(1000, 0), (365.25, 19000), (1e-3, 0), (7, -3)]:
        close(columns(unit, origin), columns(1, 0), 1e-6)


def test_other_terms_names_and_dask():
    terms = [Linear("z"), Spline("a", 0, by="arm"), Random("id", slope="z")]
    plain, white = (sk.Design(terms, whiten=own, sparse=own).fit(frame) for own in (False, True))
    C, W = plain.transform(frame), dense(white.transform(frame))
    for own in plain.slices_[::2]:
        close(W[:, own], C[:, own])
    for name, column in zip(white.get_feature_names_out(), W.T, strict=True):
        for level in frame.arm.unique():
            assert f"arm_{level}_" not in name or not column[frame.arm != level].any()
    lazy = dd.from_pandas(frame, 3)
    close(
        sk.Design(terms, whiten=True).fit(lazy).mixed_model(lazy)[1][0].compute(),
        white.mixed_model(frame)[1][0],
    )
