"""Design against the basis functions and dense algebra."""

import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.linalg import block_diag, eigvalsh, null_space
from support import close, dense, study, with_peak

import splinekit as sk
from splinekit.terms import Linear, Radial, Random, Spline, Tensor

frame = pd.DataFrame(study())
a, b, z, y = (frame[name].to_numpy() for name in "abzy")
arms = (frame.arm.to_numpy(str)[:, None] == np.unique(frame.arm.to_numpy(str))) * 1.0
ids = (frame.id.to_numpy(str)[:, None] == np.unique(frame.id.to_numpy(str))) * 1.0
A, B = sk.bspline_basis(a, 4), sk.bspline_basis(b, 2)
SA, SB = sk.difference_penalty(8), sk.difference_penalty(6)


def centred(columns, *penalties):
    """The orthonormal centring that the penalties are defined by."""
    Q = null_space(columns.sum(axis=0)[None])
    return columns @ Q, [Q.T @ S @ Q for S in penalties]


def tensor(left, right):
    (C, [S]), (D, [T]) = left, right
    return sk.tensor_product(C, D), [np.kron(S, np.eye(len(T))), np.kron(np.eye(len(S)), T)]


def flat(columns, penalties):
    return (columns, *penalties)


def by_arm(columns, penalties):
    each = [np.kron(np.diag(row), S) for row in np.eye(3) for S in penalties]
    return np.c_[arms[:, 1:], sk.tensor_product(arms, columns)], [np.pad(S, (2, 0)) for S in each]


def by_id(columns, penalties):
    N = null_space(sum(penalties), 1e-10)
    penalties = penalties + [N @ N.T] * bool(N.size)
    return sk.tensor_product(ids, columns), [np.kron(np.eye(ids.shape[1]), S) for S in penalties]


GRID = sk.RadialBasis(3).fit_transform(np.c_[a, b])
THIN_PLATE = np.c_[np.ones(400), a, b, GRID], np.diag([0.0] * 3 + [1.0] * 9)
UNEVEN = sk.KnotVector.quantile(np.exp(z), 6)
frame["skewed"] = np.exp(z)
ORACLES = {
    Spline("a", 4): centred(A, SA),
    Spline("a", 4, penalty_order=0): centred(A, np.eye(8)),
    Spline("skewed", 6, placement="quantile", penalty="derivative"): centred(
        sk.bspline_basis(np.exp(z), UNEVEN), sk.derivative_penalty(UNEVEN)
    ),
    Spline("skewed", 30): centred(sk.bspline_basis(np.exp(z), 30), sk.difference_penalty(34)),
    Spline("hour", 5, basis="periodic", bounds=(0, 12)): centred(
        sk.periodic_spline_basis(frame.hour, 5, bounds=(0, 12)),
        sk.difference_penalty(6, periodic=True),
    ),
    Spline("a", 3, 2, basis="truncated_power"): centred(
        sk.truncated_power_basis(a, 3, 2), np.diag([0.0] * 3 + [1.0] * 3)
    ),
    Spline("a", 4, by="z"): (A * z[:, None], [SA]),
    Spline("a", 4, by="arm"): by_arm(*centred(A, SA)),
    Spline("a", 4, subject="id"): by_id(A, [SA]),
    Radial("a", "b", knots=3): centred(*THIN_PLATE),
    Radial("a", "b", knots=3, by="arm"): by_arm(*centred(*THIN_PLATE)),
    Radial("a", "b", knots=3, subject="id"): by_id(GRID, [np.eye(9)]),
    Tensor(Spline("a", 4), Spline("b", 2)): centred(*flat(*tensor((A, [SA]), (B, [SB])))),
    Tensor(Spline("a", 4), Spline("b", 2), interaction=True): tensor(
        centred(A, SA), centred(B, SB)
    ),
    Tensor(Spline("a", 4), Spline("b", 2), by="arm"): by_arm(
        *centred(*flat(*tensor((A, [SA]), (B, [SB]))))
    ),
    Random("id"): (ids, [np.eye(ids.shape[1])]),
    Random("id", slope="z"): (ids * z[:, None], [np.eye(ids.shape[1])]),
    Linear("z", "arm", "a"): (np.c_[z, arms[:, 1:], a], []),
}


def ridge(columns, penalty):
    return columns @ np.linalg.solve(columns.T @ columns + penalty, columns.T @ y)


@pytest.mark.parametrize("term", ORACLES, ids=repr)
def test_a_term_gives_the_penalized_fit_of_its_definition(term):
    columns, penalties = ORACLES[term]
    lams = 0.3 * (1 + np.arange(len(penalties))) ** 2
    total = sum((lam * S for lam, S in zip(lams, penalties, strict=True)), 0 * columns.T @ columns)
    expected = ridge(np.c_[np.ones(400), columns], block_diag(0, total))
    design, thin = sk.Design([term]).fit(frame), sk.Design([term], sparse=True).fit(frame)
    matrix, penalty = design.transform(frame), design.penalty(lams)
    assert matrix.shape == (400, 1 + columns.shape[1])
    assert np.array_equal(penalty, penalty.T)
    close(ridge(matrix, penalty), expected, 1e-8)
    close(thin.transform(frame), matrix, 1e-13)
    close(thin.penalty(lams), penalty, 0)
    assert thin.transform(frame).has_canonical_format
    assert len(set(design.get_feature_names_out())) == matrix.shape[1]
    close(design.transform(frame[5:6]), matrix[5:6], 1e-13)

    pieces = np.zeros_like(penalty)
    for lam, (_, place, own) in zip(lams, design.penalties_, strict=True):
        pieces[place, place] += lam * own
    close(pieces, penalty)

    model = sk.AdditiveModel([term], lam=lams).fit(frame, y)
    close(model.fitted_values_, expected, 1e-8)
    close(matrix @ model.coef_, expected, 1e-8)
    close(model.covariance_, model.scale_ * np.linalg.inv(matrix.T @ matrix + penalty), 1e-6)

    if isinstance(term, Tensor):
        with pytest.raises(ValueError, match="overlap"):
            design.mixed_model(frame)
        return
    fixed, random = design.mixed_model(frame)
    ranks = [np.linalg.matrix_rank(S, 1e-13 * np.abs(S).max()) for S in penalties]
    assert [Z.shape[1] for Z in random] == ranks
    ridges = np.r_[np.zeros(fixed.shape[1]), np.repeat(lams, ranks)]
    close(ridge(np.hstack([fixed, *random]), np.diag(ridges)), expected, 1e-8)
    again, others = thin.mixed_model(frame[:3])
    close(np.hstack([dense(again), *map(dense, others)]), np.hstack([fixed, *random])[:3], 1e-12)


def test_centred_columns_stay_sparse_and_orthonormal():
    x = np.random.default_rng(0).lognormal(0, 1.5, 5000)
    for placement in ("equal", "quantile"):
        design = sk.Design([Spline(0, 100, placement=placement)], intercept=False, sparse=True)
        matrix = design.fit_transform(x)
        assert matrix.nnz < (3 + np.log2(128)) * 5000  # An entry for each halving of the columns.
        close(matrix.sum(axis=0), 0, 1e-9)
        order = np.random.default_rng(1).permutation(5000)
        close(design.fit_transform(x[order]), matrix[order])
        change = design._learned.layout.blocks[0].columns().toarray()
        close(change.T @ change, np.eye(103))


@pytest.mark.parametrize(("term", "raw"), [(Spline("a", 4), A), (Spline("b", 2), B)])
def test_a_ridge_penalty_means_what_it_does_on_the_splines(term, raw):
    found, expected = sk.Design([term], intercept=False).fit_transform(frame), centred(raw)[0]
    close(found @ found.T, expected @ expected.T)


TERMS = [Spline("a", 3, by="arm"), Linear("z"), Random("id"), Tensor("a", "b", interaction=True)]


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda f: {name: f[name].to_numpy() for name in f},
        lambda f: {name: f[name].tolist() for name in f},
        lambda f: f.to_records(index=False),
        lambda f: f.astype({"arm": "category", "id": object, "a": "Float64"}),
        lambda f: pl.from_pandas(f).cast({"arm": pl.Categorical}),
        lambda f: f[f.columns[::-1]].assign(junk=[[1, {}]] * len(f)),
    ],
)
def test_every_kind_of_table_gives_the_same_matrix(convert):
    design = sk.Design(TERMS).fit(frame)
    expected = design.transform(frame)
    close(design.transform(convert(frame)), expected, 0)
    close(sk.Design(TERMS).fit(convert(frame)).transform(frame), expected, 0)


def test_arrays_and_lists_name_columns_by_position():
    expected = sk.Design([Spline("a"), Linear("arm", "z")]).fit_transform(frame)
    rows = frame[["z", "arm", "a"]].to_numpy()
    for table in (rows, rows.tolist(), frame[["z", "arm", "a"]]):
        close(sk.Design([Spline(2), Linear(1, 0)]).fit_transform(table), expected, 0)
    with pytest.raises(ValueError, match="X has 2 features"):
        sk.Design([Spline(0)]).fit(np.c_[a, b, z]).transform(np.c_[a, b])


def test_levels():
    ordered = pd.Categorical(["lo", "hi", "mid", "lo"], ["none", "lo", "mid", "hi"])
    design = sk.Design([Linear("g")]).fit(pd.DataFrame({"g": ordered}))
    assert design.get_feature_names_out().tolist() == ["intercept", "g_mid", "g_hi"]
    with pytest.raises(ValueError, match=r"Linear\(g\): column 'g' of X has the level 'none'"):
        design.transform({"g": ["hi", "none"]})
    close(design.transform({"g": [None, "hi"]}), [[1, np.nan, np.nan], [1, 0, 1]], 0)
    days = pd.to_datetime(["2024-01-02", "2024-01-01"])
    for fitted, new in (
        ([2**60 + 1, 2**60], [2**60 + 1, 5]),
        (np.array([7, 3]), [7.0, 5.5]),
        (days, np.array(["2024-01-02", "2030-01-01"], "datetime64[D]")),
        (pd.cut([8, 1], [0, 5, 9]), pd.cut([6, 11], [0, 5, 9, 12])),
    ):
        design = sk.Design([Random("g")], intercept=False).fit({"g": fitted})
        close(design.transform({"g": new}), [[0, 1], [0, 0]], 0)


def test_contrasts_join_a_by_term_once():
    def widths(*terms):
        return [own.stop - own.start for own in sk.Design(terms).fit(frame).slices_]

    first, second = Spline("a", 0, by="arm"), Spline("b", 0, by="arm")
    assert widths(first, second) == [11, 9]
    assert widths(first, Linear("arm")) == [9, 2]
    assert widths(Random("arm"), first) == [3, 9]


@pytest.mark.parametrize("sparse", [False, True])
def test_missing_and_weightless_rows_take_no_part(sparse):
    extra = frame[:3].assign(a=[np.nan, 0.5, 40], arm=["rare", None, "low"])
    longer, weight = pd.concat([frame, extra]), np.r_[1 + frame.w, 1, 1, 0]
    design = sk.Design(TERMS, sparse=sparse)
    expected = design.fit_transform(frame)
    matrix = dense(design.fit_transform(longer, sample_weight=weight))
    close(matrix[:400], expected)
    holes = [[np.isnan(row[own]).any() for own in design.slices_] for row in matrix[400:]]
    assert holes == [[True, False, False, True], [True, False, False, False], [False] * 4]


def test_dates():
    days = pd.date_range("2024-01-01", periods=60, tz="Asia/Tokyo")
    design = sk.Design([Spline("day", days[[20, 40]])]).fit(pd.DataFrame({"day": days}))
    close(
        design.transform({"day": days}), sk.Design([Spline(0, [20, 40])]).fit_transform(range(60))
    )
    with pytest.warns(UserWarning, match="column 'day' of X holds numbers"):
        design.transform({"day": [30]})


def test_saving_and_frames_out(tmp_path):
    design = sk.Design([*TERMS, Radial("a", "b", bucket=150)]).set_output(transform="pandas")
    expected = design.fit_transform(frame.set_index("id", drop=False))
    assert expected.index.name == "id"
    sk.save(design, tmp_path / "design.json")
    for other in (sk.load(tmp_path / "design.json"), pickle.loads(pickle.dumps(design))):
        assert other.terms == design.terms
        close(other.transform(frame).to_numpy(), expected.to_numpy(), 0)
        close(other.penalty(2), design.penalty(2), 0)


@pytest.mark.parametrize("sparse", [False, True])
def test_dask(sparse):
    ordered = frame.sort_values("id", ignore_index=True)  # No partition has every level.
    spread, terms = dd.from_pandas(ordered, npartitions=4), TERMS[:3]
    local = sk.Design(terms, sparse=sparse).fit(ordered)
    with dask.config.set(scheduler="synchronous"):
        design = sk.Design(terms, sparse=sparse).fit(spread)
        close(design.transform(spread).compute(), local.transform(ordered))
        close(design.mixed_model(spread)[1][1].compute(), local.mixed_model(ordered)[1][1], 1e-8)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: [Spline("age")], r"Spline\(age\): X has no column 'age'"),
        (lambda: [Spline("arm")], r"Spline\(arm\): column 'arm' of X holds"),
        (lambda: [Spline("a", [5.0])], r"Spline\(a\): knots must be interior"),
        (lambda: [Spline("a", basis="periodic")], r"Spline\(a\): A periodic spline needs bounds"),
        (lambda: [Spline("a", penalty="ridge")], r"Spline\(a\): penalty must be"),
        (lambda: [Spline("a", by="arm", subject="id")], "cannot be combined"),
        (lambda: [Spline("one")], r"Spline\(one\): column 'one'.* is constant"),
        (lambda: [Radial("a", "one")], r"Radial\(a, one\): column 'one' is constant"),
        (lambda: [Linear("z", "wild")], r"Linear\(z, wild\): column 'wild' of X contains inf"),
        (lambda: [Random("id", slope="arm")], r"Random\(id, slope=arm\): column 'arm'"),
        (lambda: [Tensor("a", "a")], "columns that differ"),
        (lambda: [Tensor(Spline("a", by="z"), "b")], "Pass that to the Tensor"),
        (lambda: [Tensor("a", "b", "c", "z", "w")], "margins is 5, past the limit"),
        (lambda: [Tensor(Spline("a", 90), Spline("b", 90))], r"Tensor\(a, b\): .*past the limit"),
        (lambda: [Spline(a)], "label or position"),
        (lambda: ["a"], "not a term"),
        (lambda: [], "terms is empty"),
    ],
)
def test_refusals(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sk.Design(make()).fit(frame.assign(one=1, wild=np.inf))


def test_terms_are_immutable():
    knots = np.array([0.3, 0.6])
    term = Spline("a", knots)
    knots[0] = 0.1
    assert term == Spline("a", [0.3, 0.6])
    assert repr(term) == "Spline('a', knots=(0.3, 0.6))"
    with pytest.raises(AttributeError):
        term.knots = 4


def test_a_hundred_thousand_subjects_are_sparse_or_refused():
    table = {"t": np.tile([0.0, 0.3, 1.0], 100_000), "id": np.repeat(np.arange(100_000), 3)}
    design = sk.Design([Spline("t", subject="id")]).fit(table)

    def refused():
        for call in (lambda: design.transform(table), design.penalty):
            with pytest.raises(ValueError, match="sparse=True"):
                call()

    assert with_peak(refused)[1] < 1e8
    assert design.set_params(sparse=True).fit_transform(table).nnz == 5 * 300_000


@pytest.mark.parametrize("sparse", [False, True])
def test_peak_memory_is_close_to_the_result(sparse):
    X = np.random.default_rng(0).random((200_000, 2))
    design = sk.Design([Spline(0, 10), Spline(1, 10)], sparse=sparse).fit(X)
    matrix, peak = with_peak(lambda: design.transform(X))
    parts = [matrix.data, matrix.indices, matrix.indptr] if sparse else [matrix]
    assert peak < 1.3 * sum(part.nbytes for part in parts)


def test_long_identifiers_in_a_list_with_a_gap_stay_apart():
    design = sk.Design([Random("id")], intercept=False)
    found = design.fit_transform({"id": [2**60, 2**60 + 1, np.nan]})
    np.testing.assert_array_equal(found, [[1, 0], [0, 1], [np.nan, np.nan]])


@pytest.mark.parametrize(("fitted", "given"), [([7, 9], ["7"]), (["7", "9"], [7])])
def test_groups_that_changed_between_text_and_numbers_get_a_warning(fitted, given):
    design = sk.Design([Random("id")]).fit({"id": fitted})
    with pytest.warns(UserWarning, match="Text never matches a number"):
        design.transform({"id": given})


def test_groups_that_were_rounded_get_a_warning():
    doses = np.array([0.1, 0.2, 0.5])
    design = sk.Design([Random("id")], intercept=False).fit({"id": doses})
    with pytest.warns(UserWarning, match="nearly the fit's 0.1"):
        found = design.transform({"id": doses.astype(np.float32)})
    np.testing.assert_array_equal(found, np.diag([0, 0, 1]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("fitted", "new"), [([0.1, 0.2], 0.3), ([10000001.0, 5.0], 10000002.0)])
def test_a_group_that_is_really_new_gets_no_warning(fitted, new):
    design = sk.Design([Random("id")], intercept=False).fit({"id": fitted})
    assert not design.transform({"id": [new]}).any()


def test_series_in_a_dict_must_share_their_index():
    table = {"a": frame.a, "b": frame.b.sort_values()}
    close(*(sk.Design([Spline("a")]).fit_transform(own) for own in (table, frame)))
    with pytest.raises(ValueError, match="unlike indexes"):
        sk.Design([Spline("a"), Linear("b")]).fit(table)


def test_a_dict_of_scalars_is_one_row():
    days = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=30)})
    design = sk.Design([Spline("day", 2)]).fit(days)
    close(design.transform(days.iloc[3].to_dict()), design.transform(days)[3:4])


def test_errors_name_a_tensors_column_and_a_lazy_frame():
    with pytest.raises(ValueError, match=r"Tensor\(a, b\): in column 'b': knots"):
        sk.Design([Tensor("a", Spline("b", [1e9]))]).fit(frame)
    with pytest.raises(TypeError, match="collect"):
        sk.Design([Spline("a")]).fit(pl.LazyFrame({"a": a}))


def test_labelled_knots_coefficients_and_lams_go_by_their_labels():
    X, knots = frame[["a", "b"]], frame[["a", "b"]][:8]
    for make in (
        lambda own: sk.radial_basis(X, own),
        lambda own: sk.RadialBasis(own).fit_transform(X),
        lambda own: sk.RadialSmoother(own, lam=1).fit(X, y).fitted_values_,
        lambda own: sk.Design([Radial("a", "b", knots=own)]).fit_transform(X),
    ):
        close(make(knots[["b", "a"]]), make(knots.to_numpy()))
    design = sk.Design([Spline("a", 2), Spline("b", 2)]).fit(X)
    close(design.penalty(pd.Series({"Spline(b)": 1, "Spline(a)": 5})), design.penalty([5, 1]))
    basis = sk.BSplineBasis().fit(frame.a)
    coef = pd.Series(np.arange(7.0), basis.get_feature_names_out())
    close(basis.to_scipy(coef[::-1])(a), basis.transform(a) @ coef.to_numpy())


def test_rounding_leaves_no_eigenvalue_of_a_penalty_negative():
    for count in range(2, 12):
        terms = [Spline("a", count), Linear("z"), Spline("b", count, penalty="derivative")]
        penalty = sk.Design(terms).fit(frame).penalty([50, 1e4])
        assert eigvalsh(penalty).min() >= 0
        assert np.linalg.matrix_rank(penalty[1 : count + 4, 1 : count + 4]) == count + 2
