import functools
import math

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import quad_vec
from scipy.spatial.distance import cdist
from support import close, points_for, random_knots, u

import splinekit as sk


def integral(function, knots, upper=1.0):
    breaks = np.unique(knots.interior[knots.interior < upper])
    return quad_vec(function, 0, upper, points=breaks, epsabs=1e-12, epsrel=1e-12)[0]


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("degree", range(8))
def test_truncated_powers_match_their_definition(degree):
    rng = np.random.default_rng(degree)
    knots = random_knots(rng, degree)
    x = np.r_[points_for(rng, knots), -2, 3]
    terms = [(0, k, True) for k in range(degree + 1)]
    terms += [
        (t, degree - sum(knots.interior[:j] == t), x >= t) for j, t in enumerate(knots.interior)
    ]
    for order in range(degree + 2):
        expected = [math.perm(k, order) * (x - t) ** max(k - order, 0) * on for t, k, on in terms]
        close(sk.truncated_power_basis(x, knots, derivative=order), np.transpose(expected), 1e-14)


@pytest.mark.parametrize("count", [0, 1, 2, 9])
@pytest.mark.parametrize("intercept", [True, False])
def test_natural_splines_are_the_cubics_with_straight_ends(count, intercept):
    basis = functools.partial(
        sk.natural_spline_basis, knots=count, bounds=(0, 1), intercept=intercept
    )
    matrix = basis(u)
    assert np.linalg.matrix_rank(matrix) == matrix.shape[1] == count + 1 + intercept
    close(basis([-1, 0, 1, 2], derivative=2), 0, 1e-10)
    close(basis([3]), basis([1]) + 2 * basis([1], derivative=1))
    assert sk.check_equivalence(sk.bspline_basis(u, count), matrix).max_error < 1e-12


@pytest.mark.parametrize("degree", range(5))
@pytest.mark.parametrize("knots", [0, 1, 7, [2.5, 2.6, 4, 6.9, 7, 8]])
def test_periodic_splines_join_smoothly(degree, knots):
    basis = functools.partial(sk.periodic_spline_basis, knots=knots, degree=degree, bounds=(2, 9))
    x = np.r_[np.random.default_rng(0).uniform(2, 9, 300), np.nan]
    matrix = basis(x)
    size = 1 + (knots if isinstance(knots, int) else len(knots))
    assert np.linalg.matrix_rank(matrix[:-1]) == matrix.shape[1] == size
    close(matrix[:-1].sum(axis=1), 1)
    close(basis(x - 21), matrix)
    close(basis(x, sparse=True), matrix, 1e-15)
    close(basis(x, sparse=True, intercept=False), matrix[:, 1:], 1e-15)
    for order in range(degree):
        close(basis([9 - 1e-11], derivative=order), basis([2], derivative=order), 1e-8)


def test_periodic_splines_need_a_period():
    with pytest.raises(TypeError, match="needs bounds"):
        sk.periodic_spline_basis(u)


@pytest.mark.parametrize("degree", range(5))
def test_isplines_integrate_msplines_from_0_to_1(degree):
    for knots in (
        random_knots(np.random.default_rng(degree), degree),
        sk.KnotVector.equal(u, 3, degree),
    ):
        rising = sk.ispline_basis(u, knots)
        close(rising[[0, -1]], np.outer([0, 1], np.ones(knots.n_basis)), 1e-14)
        assert np.diff(rising, axis=0).min() > -1e-13
        for upper in (0.37, 1.0):
            area = integral(lambda x, k=knots: sk.mspline_basis([x], k)[0], knots, upper)
            close(sk.ispline_basis([upper], knots)[0], area)
        close(sk.ispline_basis(u, knots, derivative=1), sk.mspline_basis(u, knots))


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize(
    ("p", "order"), [(1, 1), (1, 2), (1, 3), (2, 2), (2, 3), (3, 2), (4, 3), (7, 4)]
)
def test_radial_basis_matches_its_definition(p, order):
    rng = np.random.default_rng(p)
    knots = rng.normal(size=(7, p))
    X = np.vstack([rng.normal(size=(400, p)), knots])

    def raw(points):
        r = cdist(points, knots)
        return r ** (2 * order - p) * (np.log(np.where(r > 0, r, 1)) if p % 2 == 0 else 1)

    close(sk.radial_basis(X, knots, order=order, whiten=False), raw(X), 1e-14)
    left, values, right = np.linalg.svd(raw(knots))
    close(
        sk.radial_basis(X, knots, order=order), raw(X) @ (right.T / np.sqrt(values)) @ left.T, 1e-8
    )


@pytest.mark.usefixtures("instruction_set")
def test_the_kernels_logarithm_is_accurate_at_every_magnitude():
    r = np.r_[10.0 ** np.linspace(-140, 140, 5001), np.linspace(0.5, 2, 5001)]
    actual = sk.radial_basis(np.c_[r, 0 * r], [[0, 0]], whiten=False)[:, 0]
    np.testing.assert_allclose(actual, r * r * np.log(r * r) / 2, rtol=1e-15)


def test_duplicate_radial_knots_keep_their_columns():
    matrix = sk.radial_basis(u, [0, 0.5, 0.5, 1])
    assert matrix.shape == (60, 4)
    assert np.linalg.matrix_rank(matrix) == 3


def test_tensor_product_is_the_rowwise_kronecker_product():
    rng = np.random.default_rng(0)
    factors = [rng.normal(size=(9000, k)) * (rng.random((9000, k)) < 0.6) for k in (3, 2, 4)]
    factors[1][7, 0] = np.nan
    expected = np.einsum("ia,ib,ic->iabc", *factors).reshape(9000, -1)
    expected[7] = np.nan
    close(sk.tensor_product(*factors), expected, 1e-15)
    product = sk.tensor_product(
        sparse.csc_matrix(factors[0]), factors[1], sparse.csr_array(factors[2])
    )
    assert isinstance(product, sparse.csr_array)
    assert product.has_canonical_format
    close(product, expected, 1e-15)
    with pytest.raises(ValueError, match="unequal lengths"):
        sk.tensor_product(factors[0], factors[1][1:])


def test_tensor_product_columns_can_pass_32_bits():
    factor = sparse.csr_array(([2.0], [99_999], [0, 1]), shape=(1, 100_000))
    assert sk.tensor_product(factor, factor).indices.tolist() == [10**10 - 1]


@pytest.mark.parametrize("order", range(4))
def test_difference_penalty(order):
    plain = np.diff(np.eye(7), order, axis=0)
    close(sk.difference_penalty(7, order), plain.T @ plain, 0)
    ring = np.linalg.matrix_power(np.roll(np.eye(7), 1, axis=1) - np.eye(7), order)
    close(sk.difference_penalty(7, order, periodic=True), ring.T @ ring, 0)


@pytest.mark.parametrize(("degree", "order"), [(0, 0), (1, 1), (3, 0), (3, 2), (5, 3), (2, 3)])
def test_derivative_penalty_is_the_integral(degree, order):
    knots = random_knots(np.random.default_rng(degree), degree)

    def products(x):
        row = sk.bspline_basis([x], knots, derivative=order)
        return row.T @ row

    close(sk.derivative_penalty(knots, order), integral(products, knots))


@pytest.mark.parametrize("turns", [1, -1, 1e6, -3e9, 2.0**55])
def test_whole_periods_are_removed_exactly(turns, instruction_set):
    x = np.r_[np.arange(-24.0, 24.0, 0.75), -1e-20] + 24 * turns
    found, expected = (sk.periodic_spline_basis(own, 5, bounds=(0, 24)) for own in (x, x % 24))
    close(found, expected, 1e-15)
