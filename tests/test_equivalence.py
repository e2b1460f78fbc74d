import numpy as np
import pytest
from support import close, points_for, random_knots, u, with_peak

import splinekit as sk

YEARS = np.linspace(1936, 1972, 145)


@pytest.mark.parametrize("degree", range(6))
@pytest.mark.parametrize("seed", range(4))
def test_change_of_basis_both_ways(degree, seed):
    rng = np.random.default_rng(seed)
    knots = random_knots(rng, degree)
    x = points_for(rng, knots)
    B, P = sk.bspline_basis(x, knots), sk.truncated_power_basis(x, knots)
    T = sk.bspline_to_truncated_power(knots)
    assert (np.abs(P @ T - B) <= 1e-13 * (1 + np.abs(P) @ np.abs(T))).all()
    close(B @ sk.truncated_power_to_bspline(knots), P, 1e-13)


def test_change_of_basis_for_calendar_years():
    knots = sk.KnotVector.equal(YEARS, 3)
    B, P = sk.bspline_basis(YEARS, knots), sk.truncated_power_basis(YEARS, knots)
    T = sk.bspline_to_truncated_power(knots)
    assert (np.abs(P @ T - B) <= 1e-15 * (1 + np.abs(P) @ np.abs(T))).all()
    np.testing.assert_allclose(B @ sk.truncated_power_to_bspline(knots), P, rtol=1e-13)


@pytest.mark.parametrize("x", [u, YEARS, np.linspace(2000, 2020, 50_000), u * 1e-7, u * 1e9])
@pytest.mark.parametrize("count", [3, 12, 30])
def test_verdicts(x, count):
    knots = sk.KnotVector.equal(x, count)
    B, P = sk.bspline_basis(x, knots), sk.truncated_power_basis(x, knots)
    moved = knots.interior + np.eye(count)[1] * np.ptp(x) * 1e-3
    scale = 10.0 ** np.random.default_rng(0).uniform(-100, 100, knots.n_basis)
    for A, other, expected in [
        (B, P, True),
        (P * scale, B, True),
        (B, np.c_[np.full(len(x), 2), P], True),
        (np.c_[np.ones(len(x)), B, 0 * x], P, True),
        (B, sk.truncated_power_basis(x, moved), False),
        (sk.bspline_basis(x, moved), P, False),
        (B, np.delete(P, 3, axis=1), False),
        (B[:, 1:], P, False),
        (B, P[:, 1:], False),
    ]:
        report = sk.check_equivalence(A, other)
        assert report.decidable
        assert report.equivalent is expected


@pytest.mark.parametrize("count", [3, 12, 30])
@pytest.mark.parametrize("x", [YEARS, np.linspace(2000, 2020, 5000)])
@pytest.mark.filterwarnings("ignore:Equivalence is undecidable")
def test_two_ill_conditioned_spaces_that_differ_are_never_called_equal(x, count):
    interior = sk.KnotVector.equal(x, count).interior
    moved = interior + np.eye(count)[1] * np.ptp(x) * 1e-3
    assert not sk.check_equivalence(*(sk.truncated_power_basis(x, t) for t in (interior, moved)))


@pytest.mark.parametrize("degree", [6, 8, 12])
def test_says_when_rounding_hides_the_answer(degree):
    B, P = sk.bspline_basis(YEARS, 3, degree), sk.truncated_power_basis(YEARS, 3, degree)
    with pytest.warns(UserWarning, match="undecidable"):
        report = sk.check_equivalence(B, P)
    assert not report.decidable
    assert not report.equivalent
    assert "undecidable" in str(report)


@pytest.mark.parametrize("degree", range(1, 8))
@pytest.mark.parametrize("start", [0, 30, 2000, 2e4, 1e6, 1.7e9])
@pytest.mark.filterwarnings("ignore:Equivalence is undecidable")
def test_equal_spaces_are_never_called_different(degree, start):
    x = start + 20 * u
    report = sk.check_equivalence(
        sk.bspline_basis(x, 4, degree), sk.truncated_power_basis(x, 4, degree)
    )
    assert report.equivalent or not report.decidable


def test_statistics_match_their_definitions():
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(40, 4)) + 1, rng.normal(size=(40, 3))
    report = sk.check_equivalence(A, B)
    T = np.linalg.lstsq(A, B, rcond=None)[0]
    close(report.transform, T)
    close(report.max_error, np.abs(A @ T - B).max())
    qa, qb = (np.linalg.qr(M - M.mean(axis=0))[0] for M in (A, B))
    close(report.canonical_correlations, np.linalg.svd(qa.T @ qb)[1])
    assert "not equivalent" in str(report)


def test_sparse_and_missing_rows():
    x = np.r_[u, np.nan]
    assert sk.check_equivalence(sk.bspline_basis(x, sparse=True), sk.truncated_power_basis(x))
    with pytest.raises(ValueError, match="only one of A and B"):
        sk.check_equivalence(x, np.r_[u, 1])


@pytest.mark.parametrize("angle", [1e-10, 1e-6, 1e-2])
def test_tol_is_the_largest_angle_that_counts_as_zero(angle):
    A, B = np.eye(3)[:, :2], [[1, 0], [0, np.cos(angle)], [0, np.sin(angle)]]
    assert sk.check_equivalence(A, B, tol=2 * angle).equivalent
    assert not sk.check_equivalence(A, B, tol=angle / 2).equivalent
    assert sk.check_equivalence(A, B).equivalent is (angle < 1e-8)
    with pytest.raises(ValueError, match="tol must be"):
        sk.check_equivalence(A, B, tol=-angle)


@pytest.mark.parametrize("x", [u, YEARS])
def test_the_relation_of_nested_and_of_crossing_spaces(x):
    coarse, fine, other = (sk.bspline_basis(x, count) for count in (3, 7, 4))
    for A, B, relation in [
        (coarse, sk.truncated_power_basis(x, 3), "equivalent"),
        (fine, coarse, "A contains B"),
        (sk.truncated_power_basis(x, 7), coarse, "A contains B"),
        (np.c_[coarse, coarse], fine, "B contains A"),
        (sk.natural_spline_basis(x, 3), coarse, "B contains A"),
        (coarse, other, "neither"),
        (coarse[:, 1:], coarse[:, :-1], "neither"),
    ]:
        report = sk.check_equivalence(A, B)
        assert report.relation == relation and relation in str(report)
    with pytest.warns(sk.FitWarning, match="undecidable"):
        hidden = sk.check_equivalence(
            sk.bspline_basis(YEARS, 3, 8), sk.truncated_power_basis(YEARS, 3, 8)
        )
    assert hidden.relation == "undecidable"


@pytest.mark.parametrize("options", [{}, {"sparse": True}, {"dtype": np.float32}])
def test_memory_does_not_grow_with_the_rows(options):
    x = np.random.default_rng(0).random(400_000)
    x[::1001] = np.nan
    A, B = sk.bspline_basis(x, 7, **options), np.asfortranarray(sk.bspline_basis(x, 3))
    report, peak = with_peak(lambda: sk.check_equivalence(A, B, tol=1e-5))
    assert report.relation == "A contains B" and peak < 16e6
    close(report.transform, sk.change_of_basis(*(sk.KnotVector.equal(x, k) for k in (7, 3))), 1e-6)
