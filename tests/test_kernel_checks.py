"""Kernels refuse arrays that do not fit together, before they read or write any."""

import numpy as np
import pytest

from splinekit._kernels import (
    blend,
    columns,
    deboor,
    gram,
    kdtree,
    lags,
    mapped,
    packed,
    patterned,
    radial,
    series,
)


@pytest.mark.parametrize(
    "call",
    [
        lambda: deboor.DeBoor(np.arange(3.0), 3),
        lambda: deboor.DeBoor(np.arange(8.0), 3).evaluate(
            np.ones(2), 0, np.empty(1, np.intp), np.empty((2, 4))
        ),
        lambda: packed.dot(np.array([2], np.intp), np.ones((1, 4)), np.ones(5), np.empty(1)),
        lambda: packed.to_dense(np.array([-1], np.intp), np.ones((1, 4)), np.empty((1, 9))),
        lambda: radial.evaluate(np.ones((2, 2)), np.ones((3, 4)), 1, True, np.empty((2, 4))),
        lambda: kdtree.Nodes(np.array([[0], [0], [0], [0], [1]], np.intp), np.ones(1), 1, 1),
        lambda: blend.combine(
            np.array([[5]], np.intp), np.ones((1, 1, 1)), np.ones((5, 1)), np.empty(1)
        ),
    ],
)
def test_kernels_check_their_indices(call):
    with pytest.raises(ValueError, match="do not fit together"):
        call()


def indices(*values):
    return np.array(values, np.intp)


def check_refused(*calls):
    for call in calls:
        with pytest.raises(ValueError, match="do not fit together"):
            call()


def test_patterned_rows_are_checked():
    first, values, offsets = indices(0, 3), np.ones((2, 2)), indices(0, 2)
    rows, cubic = patterned.Stored(first, values, offsets, 6), deboor.DeBoor(np.arange(12.0), 3)
    splines = patterned.Splines(cubic, np.full(3, 4.0), indices(0, 1, 2, 3))
    check_refused(
        lambda: patterned.Stored(first, values, offsets, 5),
        lambda: patterned.Stored(-first, values, offsets, 6),
        lambda: patterned.Stored(first, values, offsets[::-1].copy(), 6),
        lambda: patterned.Stored(first[:1], values, offsets, 6),
        lambda: patterned.Splines(cubic, np.ones(2), indices(0, 1, 2)),
        lambda: patterned.Splines(cubic, np.ones(2), indices(0, 2, 4, 6)),
        lambda: patterned.Kronecker(rows, splines),
        lambda: patterned.Kronecker(patterned.Pattern(), patterned.Pattern()),
        lambda: splines.write(np.empty(3, np.intp), np.empty((3, 3))),
        lambda: gram.Cross(rows, rows, np.zeros((6, 5))),
        lambda: gram.Cross(rows, rows, np.zeros((10, 6)), True),
        lambda: gram.Squares(splines, np.ones(3), np.zeros((4, 4, 4)), np.zeros((4, 4))),
        lambda: gram.add((gram.Cross(rows, rows, np.zeros((6, 6))),), np.ones(3)),
        lambda: gram.add((gram.Cross(rows, rows, np.zeros((6, 6))), None), None),
        lambda: patterned.add_dot(rows, np.ones((5, 1)), np.zeros((2, 1))),
    )


def test_mapped_rows_are_checked():
    offsets, ends, listed = indices(0, 1), indices(0, 1, 2, 3), indices(0, 1, 2)
    rows = patterned.Stored(indices(0, 1), np.ones((2, 2)), offsets, 3)
    identity = mapped.ColumnMap(ends, listed, np.ones(3), 3, offsets)
    parts = mapped.SideBySide([mapped.Part(identity, rows, None, 1, False)])
    assert parts.count() == 4
    check_refused(
        lambda: mapped.ColumnMap(ends, listed, np.ones(3), 2, offsets),
        lambda: mapped.ColumnMap(ends, listed, np.ones(2), 3, offsets),
        lambda: mapped.ColumnMap(ends, listed, np.ones(3), 3, indices(0, 3)),
        lambda: mapped.Part(identity, rows, np.zeros(1), 1, False),
        lambda: mapped.Part(identity, rows, None, 2**62, False),
        lambda: mapped.Part(identity, patterned.Pattern(), None, 1, False),
        lambda: mapped.SideBySide([]),
        lambda: mapped.SideBySide([None]),
        lambda: parts.dense(np.empty((2, 2))),
        lambda: parts.csr(0, np.empty(3), np.empty(3, np.int32), np.empty(2, np.int32)),
    )


def test_series_lags_and_knot_insertion_are_checked():
    first, rows, Y, lams = indices(0, 1), np.ones((2, 2)), np.ones((1, 2)), np.ones(1)
    chain, knots = series.Chain(np.ones((1, 3)), first, rows, first, rows, first, 2), np.arange(8.0)
    check_refused(
        lambda: series.Chain(np.ones((2, 3)), first, rows, first, rows, first, 2),
        lambda: series.Chain(np.ones((1, 3)), first, rows, first[:1], rows, first, 2),
        lambda: series.Chain(np.ones((1, 3)), first, rows, first, rows, first, 1),
        lambda: chain.measure(Y, Y, indices(1), lams, np.empty((1, 4))),
        lambda: chain.measure(Y, Y[:, :1], indices(0), lams, np.empty((1, 4))),
        lambda: chain.measure(Y, Y, indices(0), lams, np.empty((1, 3))),
        lambda: chain.solve(Y, Y, lams, False, np.empty((1, 1)), None, np.empty(1)),
        lambda: chain.solve(Y, Y, lams, False, np.empty((1, 2)), np.empty((1, 2)), np.empty(1)),
        lambda: lags.sum_lags(knots, 0, -1, rows, np.empty((2, 2))),
        lambda: lags.sum_lags(knots, 6, 1, rows, np.empty((2, 2))),
        lambda: lags.sum_lags(knots, 0, 2**62, rows, np.empty((2, 2))),
        lambda: lags.sum_lags(knots, 0, 1, rows, np.empty((2, 3))),
        lambda: columns.insert_knots(knots, indices(1), knots, 3, indices(0), np.empty((1, 4))),
        lambda: columns.insert_knots(knots, indices(0), knots, 3, indices(4), np.empty((1, 4))),
        lambda: columns.insert_knots(knots, indices(0), knots, 2, indices(0), np.empty((1, 4))),
    )
