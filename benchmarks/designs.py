"""Design.transform beside filling its arrays, and the time that a new process takes to start."""

import subprocess
import sys

import numpy as np
import pandas as pd
from bases import beside_fill
from harness import agree, best_times, options, report
from sklearn.preprocessing import SplineTransformer

import splinekit as sk
from splinekit.terms import Spline, Tensor

rng = np.random.default_rng(0)


def table(n):
    frame = pd.DataFrame(rng.random((int(n), 4)), columns=list("abcd"))
    return frame.assign(arm=pd.Categorical.from_codes(rng.integers(0, 3, len(frame)), list("pqr")))


def from_bases(design, frame):
    """Return the columns that the public bases give, turned by the design's own centring."""
    parts = []
    for block in design._learned.layout.blocks:
        variables, rows = design._learned.layout.schema.variables, np.ones((len(frame), 1))
        if block.basis.is_linear:
            parts.append(np.eye(3)[frame.arm.cat.codes, 1:])
            continue
        for axis in block.basis.axes if block.inputs else ():
            x = frame[variables[axis.column].label]
            rows = sk.tensor_product(rows, sk.bspline_basis(x, axis.knots))
        levels = np.ones((len(frame), 1)) if block.group is None else np.eye(3)[frame.arm.cat.codes]
        parts.append(sk.tensor_product(levels, rows @ block.columns()))
    return np.hstack(parts)


def transform(scale):
    frame, four = table(1e6 * scale), [Spline(name, 8) for name in "abcd"]
    for work, design, floor in (
        ("four splines of 8 knots, dense", sk.Design(four), 0.6),
        ("the same, sparse", sk.Design(four, sparse=True), 0.35),
        ("a default `Tensor`, sparse", sk.Design([Tensor("a", "b")], sparse=True), 0.3),
        ("a spline by three levels, sparse", sk.Design([Spline("a", by="arm")], sparse=True), 0.25),
    ):
        design.fit(frame)
        beside_fill(
            work,
            lambda design=design: design.transform(frame),
            lambda rows, design=design: from_bases(design, frame[rows]),
            floor,
        )


def one_row(scale):
    frame, X = table(1000), rng.random((1000, 10))
    design = sk.Design([Spline(name, 8) for name in "abcd"]).fit(frame)
    theirs, row = SplineTransformer(n_knots=8).fit(X), frame[:1].copy()
    agree(design.transform(row), from_bases(design, row), 1e-12)
    for work, own, floor in (
        ("four splines, one row of a pandas frame", row[list("abcd")], 4),
        ("the same, if the frame holds categories too", row, None),
    ):
        times = best_times(lambda own=own: design.transform(own), lambda: theirs.transform(X[:1]))
        report(work, "`SplineTransformer`, 10 columns", times, floor)


def start(scale):
    def process(program):
        return lambda: subprocess.run([sys.executable, "-c", program], check=True)

    ours = process("import splinekit; splinekit.bspline_basis(range(9))")
    times = best_times(ours, process("import numpy, scipy.sparse"), budget=3)
    report("a new process makes one basis", "one imports NumPy and `scipy.sparse`", times, 0.7)


if __name__ == "__main__":
    options(__doc__, [transform, one_row, start])
