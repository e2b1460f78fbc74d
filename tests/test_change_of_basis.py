"""The change between any two bases, in exact arithmetic and on grids."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from support import close, dense

import splinekit as sk


def exact_bsplines(knots, x):
    """Cox and de Boor's recurrence, in fractions."""
    t, x = list(map(Fraction, knots.to_scipy())), Fraction(x)
    row = [Fraction(a <= x < b) for a, b in itertools.pairwise(t)]
    for k in range(1, knots.degree + 1):
        rises = [(x - a) / (b - a) if a < b else 0 for a, b in zip(t, t[k:], strict=False)]
        row = [rises[j] * row[j] + (1 - rises[j + 1]) * row[j + 1] for j in range(len(row) - 1)]
    return row


def exact_powers(knots, x):
    x, sites = Fraction(x), list(knots.interior)
    powers = [knots.degree - j + sites.index(t) for j, t in enumerate(sites)]
    tails = [(x - Fraction(t)) ** k * (x >= t) for t, k in zip(sites, powers, strict=True)]
    return [x**k for k in range(knots.degree + 1)] + tails


def exact_change(source, target, knots):
    """Solve for T by Gauss's elimination, at enough points in each of the source's intervals."""
    sites = np.unique(np.r_[knots.bounds, knots.interior]).tolist()
    points = [
        Fraction(a) + (Fraction(b) - Fraction(a)) * Fraction(k + 1, knots.degree + 2)
        for a, b in itertools.pairwise(sites)
        for k in range(knots.degree + 1)
    ]
    rows, solved = [np.array(source(x) + target(x), object) for x in points], []
    for j in range(knots.n_basis):
        pivot = rows.pop(next(i for i, row in enumerate(rows) if row[j]))
        pivot = pivot / pivot[j]
        rows, solved = ([row - row[j] * pivot for row in own] for own in (rows, solved))
        solved.append(pivot)
    assert not np.any(rows)
    return np.array(solved)[:, knots.n_basis :].astype(float)


def vector(interior, degree, spaced, start):
    reach = np.arange(max(degree, 1)) * 1.7 * spaced
    return sk.KnotVector(start + np.sort(interior), start - reach[::-1], start + 10 + reach, degree)


@pytest.mark.parametrize("start", [0, 2000])
@pytest.mark.parametrize(("degree", "raised"), [(0, 0), (0, 2), (1, 1), (3, 0), (3, 2), (6, 1)])
@pytest.mark.parametrize("spaced", [False, True])
@pytest.mark.parametrize("kinds", ["BB", "BP", "PB", "PP"])
def test_against_exact_arithmetic(start, degree, raised, spaced, kinds):
    interior = [1.1, 4.3, 4.3 + 1e-9, *[7.7] * min(degree + 1, 2)]
    added = [*np.unique(interior).repeat(raised), 0.3, 9.9]
    vectors = (
        vector(interior + added, degree + raised, spaced, start),
        vector(interior, degree, spaced, start),
    )
    bases, rows = [], []
    for kind, knots in zip(kinds, vectors, strict=True):
        bases.append(knots if kind == "B" else sk.TruncatedPowerBasis(knots).fit([start]))
        evaluate = exact_bsplines if kind == "B" else exact_powers
        rows.append(lambda x, evaluate=evaluate, knots=knots: evaluate(knots, x))
    found, expected = sk.change_of_basis(*bases), exact_change(*rows, vectors[0])
    sizes = np.abs(expected).max(axis=int(kinds == "PB"), keepdims=True)
    assert (np.abs(found - expected) <= 1e-13 * sizes).all()


KNOTS, ENDS = [3.0, 6.5, 10.0], (2.0, 12.0)
GRID = np.linspace(*ENDS, 401)[:-1] + 0.003
GIVEN = {"knots": KNOTS, "bounds": ENDS}
BASES = {
    "B": sk.BSplineBasis(**GIVEN),
    "B spaced": sk.BSplineBasis(sk.KnotVector(KNOTS, [-2, 1, 2], [12, 13, 15])),
    "B finer": sk.BSplineBasis([*KNOTS, 6.5, 8], bounds=ENDS),
    "B quartic": sk.BSplineBasis(KNOTS * 2, 4, bounds=ENDS),
    "B wider": sk.BSplineBasis([-3, *KNOTS], bounds=(-8, 14), extrapolate="nan"),
    "B dropped": sk.BSplineBasis(**GIVEN, intercept=False),
    "B zero": sk.BSplineBasis(**GIVEN, zero_at=5),
    "B slope": sk.BSplineBasis(**GIVEN, derivative=1),
    "B integral": sk.BSplineBasis(**GIVEN, degree=2, derivative=-1),
    "line": sk.BSplineBasis([], 1, bounds=ENDS),
    "natural line": sk.NaturalSplineBasis([], bounds=ENDS),
    "M": sk.MSplineBasis(**GIVEN),
    "I": sk.ISplineBasis(**GIVEN, degree=2),
    "natural": sk.NaturalSplineBasis(**GIVEN),
    "natural dropped": sk.NaturalSplineBasis(**GIVEN, intercept=False),
    "natural flat": sk.NaturalSplineBasis(**GIVEN, zero_at=5, flat_at=7),
    "cardinal": sk.CardinalSplineBasis(**GIVEN),
    "rcs": sk.RestrictedCubicBasis([*ENDS, *KNOTS]),
    "rcs zero": sk.RestrictedCubicBasis([*ENDS, *KNOTS], zero_at=5),
    "rcs inner": sk.RestrictedCubicBasis(KNOTS),
    "periodic": sk.PeriodicSplineBasis(**GIVEN),
    "periodic cardinal": sk.CardinalSplineBasis(**GIVEN, periodic=True),
    "periodic later": sk.PeriodicSplineBasis([10, 12, 13], bounds=(6.5, 16.5)),
    "powers": sk.TruncatedPowerBasis(**GIVEN),
    "powers zero": sk.TruncatedPowerBasis(**GIVEN, zero_at=5),
    "thin plate": sk.ThinPlateBasis(4),
    "radial": sk.RadialBasis([*ENDS, *KNOTS]),
}
for own in BASES.values():
    own.fit([*ENDS, *KNOTS])


@pytest.mark.parametrize("name", BASES)
def test_every_pair_has_a_change_just_if_its_columns_do(name):
    source = BASES[name]
    for other, target in BASES.items():
        low, high = target._learned.extent(0)
        x = low + (GRID - 2) * (high - low) / 10
        A, B = source.transform(x), target.transform(x)
        is_beyond = name == "radial" and high > 12
        is_inside = not (is_beyond or np.isnan(A).any()) and sk.check_equivalence(
            A, np.c_[A, B], tol=1e-6
        )
        if not is_inside:
            with pytest.raises(ValueError, match="source"):
                sk.change_of_basis(source, target)
            continue
        change = sk.change_of_basis(source, target)
        sizes = (np.abs(A) @ np.abs(change)).max(axis=0)
        assert (np.abs(A @ change - B) <= 1e-10 * sizes).all(), other


YEARS = (2000.0, 2010.0)


@pytest.mark.parametrize(
    ("source", "target"),
    [
        (sk.BSplineBasis(2001), sk.BSplineBasis(1000)),
        (sk.BSplineBasis(899), sk.NaturalSplineBasis(299, zero_at=2001)),
        (sk.NaturalSplineBasis(1000), sk.CardinalSplineBasis(1000)),
        (sk.ISplineBasis(1000, 2), sk.BSplineBasis(1000, zero_at=2000)),
        (sk.NaturalSplineBasis(998), sk.RestrictedCubicBasis(np.linspace(*YEARS, 1000))),
        (sk.RestrictedCubicBasis(np.linspace(*YEARS, 1000)), sk.NaturalSplineBasis(998)),
        (sk.TruncatedPowerBasis(1000), sk.BSplineBasis(1000)),
    ],
    ids=lambda basis: type(basis).__name__,
)
def test_a_thousand_knots_on_calendar_years(source, target):
    change = sk.change_of_basis(source.fit(YEARS), target.fit(YEARS))
    A, B = dense(source.transform(GRID + 1998)), target.transform(GRID + 1998)
    sizes = np.maximum((np.abs(A) @ np.abs(change)).max(axis=0), 1.0)
    close((A @ change - B) / sizes, 0, 1e-10)


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        ("B", "B finer", "too smooth at the knot 6.5"),
        ("line", "B", "target has degree 3, but source has degree 1"),
        ("natural line", "natural", "the knot 3.0, which source lacks"),
        ("natural", "B", "natural end condition"),
        ("periodic", "B", "periodic end condition"),
        ("B dropped", "natural", "intercept=False"),
        ("powers zero", "B", r"zero_at=\[5.0\]"),
        ("B wider", "periodic later", "reach past source's"),
    ],
)
def test_the_refusal_names_what_is_in_the_way(source, target, message):
    with pytest.raises(ValueError, match=message):
        sk.change_of_basis(BASES[source], BASES[target])


def test_a_source_that_is_nearly_collinear_still_has_its_ends():
    source = sk.RestrictedCubicBasis(np.linspace(*YEARS, 1000)).fit(YEARS)
    with pytest.raises(ValueError, match="natural end condition"):
        sk.change_of_basis(source, sk.BSplineBasis(998).fit(YEARS))


def test_only_fitted_bases_of_one_predictor_are_taken():
    with pytest.raises(TypeError, match="use check_equivalence"):
        sk.change_of_basis(np.eye(2), BASES["B"])
    with pytest.raises(ValueError, match="not fitted"):
        sk.change_of_basis(BASES["B"], sk.BSplineBasis())
    with pytest.raises(ValueError, match="target was fitted on 2 columns"):
        sk.change_of_basis(BASES["B"], sk.BSplineBasis().fit(np.eye(2)))
