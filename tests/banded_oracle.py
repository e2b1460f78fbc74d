"""A penalized spline from its normal equations, solved to 70 digits."""

import decimal
from decimal import Decimal

import numpy as np
from scipy.interpolate import BSpline


def exact(values):
    return np.array([Decimal(value) for value in np.ravel(values).tolist()]).reshape(values.shape)


def packed(knots, degree, x):
    """Return the first column and the values of each row of B-splines."""
    rows = BSpline.design_matrix(x, knots, degree)
    return rows.indices[:: degree + 1], rows.data.reshape(len(x), degree + 1)


def add_squares(band, first, rows):
    for i in range(rows.shape[1]):
        for k in range(i, rows.shape[1]):
            np.add.at(band[:, k - i], first + i, rows[:, i] * rows[:, k])


def derivative_rows(knots, degree, order):
    """Return rows whose squares sum to the integral of the squared derivative."""
    breaks, t = np.unique(knots), exact(knots)
    nodes, weights = np.polynomial.legendre.leggauss(degree - order + 1)
    halves = np.diff(breaks)[:, None] / 2
    x = (breaks[:-1, None] + halves * (nodes + 1)).ravel()
    first, rows = packed(knots[order : len(knots) - order], degree - order, x)
    rows = exact(rows * np.sqrt(halves * weights).reshape(-1, 1))
    for k in range(order, 0, -1):
        places = first[:, None] + np.arange(rows.shape[1])
        rows = rows * (degree + 1 - k) / (t[places + degree + 1] - t[places + k])
        rows = np.c_[0 * rows[:, 0], rows] - np.c_[rows, 0 * rows[:, 0]]
    return first, rows


def smoothing_spline(knots, order, lam, x, y, points):
    """Return the edf, and at `points` the curve and its variance for a unit scale."""
    degree, size, full = knots.degree, knots.n_basis, knots.to_scipy()
    with decimal.localcontext() as context:
        context.prec = 70
        gram, penalty = np.full((2, size + degree, degree + 1), Decimal(0))
        first, rows = packed(full, degree, x)
        rows, coef = exact(rows), np.full(size + degree, Decimal(0))
        add_squares(gram, first, rows)
        add_squares(penalty, *derivative_rows(full, degree, order))
        np.add.at(coef, first[:, None] + np.arange(degree + 1), rows * exact(y)[:, None])
        band, coef = (gram + Decimal(lam) * penalty).tolist(), coef.tolist()
        inverse = solve_in_place(band, coef, size)
        edf = (np.array(inverse) * gram).sum(axis=0) @ np.array([1] + [2] * degree)
        values, variances, every = [], [], range(degree + 1)
        for j, row in zip(*packed(full, degree, points), strict=True):
            b = exact(row)
            values.append(sum(b[i] * coef[j + i] for i in every))
            terms = (b[i] * b[k] * inverse[j + min(i, k)][abs(i - k)] for i in every for k in every)
            variances.append(sum(terms))
    return float(edf), np.array(values, float), np.array(variances, float)


def solve_in_place(band, coef, size):
    """Solve by Gaussian elimination, and return the band of the inverse."""
    later = range(1, len(band[0]))
    for j in range(size):
        row = band[j]
        for i in later:
            factor = row[i] / row[0]
            coef[j + i] -= factor * coef[j]
            for k in range(i, len(row)):
                band[j + i][k - i] -= factor * row[k]
    inverse = [[0] * len(row) for row in band]
    for j in reversed(range(size)):
        row = band[j]
        coef[j] = (coef[j] - sum(row[i] * coef[j + i] for i in later)) / row[0]
        for k in later:
            inverse[j][k] = (
                -sum(row[i] * inverse[j + min(i, k)][abs(i - k)] for i in later) / row[0]
            )
        inverse[j][0] = (1 - sum(row[i] * inverse[j][i] for i in later)) / row[0]
    return inverse
