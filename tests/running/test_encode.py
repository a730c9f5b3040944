import tracemalloc
from itertools import combinations, combinations_with_replacement

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize as scipy_minimize
from scipy.sparse.linalg import aslinearoperator

import sparsecon
from sparsecon import encode, losses
from sparsecon._encoding import compiled

rng = np.random.default_rng(0)
X = rng.standard_normal((11, 14)) + rng.standard_normal((11, 1))
Y = rng.standard_normal((11, 7))
LIMITS = [
    {},
    {"l2": 0.1},
    {"l2": np.linspace(0, 1, 14)},
    {"bounds": (0, None)},
    {"bounds": (-0.2, np.linspace(0, 0.5, 14))},
    {"total": 0},
    {"bounds": (0, None), "total": 1},
    {"bounds": (0, 1 / 3), "total": 1, "l2": 0.01},
]


@pytest.fixture
def compiled_only(monkeypatch):
    """The general solvers would hide a failure of the compiled search."""
    monkeypatch.setitem(encode.__globals__, "_one_by_one", None)


def by_scipy(y, support, l2=0.0, bounds=(None, None), total=None):
    """The least f on a support."""
    if not len(support):
        return np.mean(y**2) / 2
    A, ridge = X[:, support], np.broadcast_to(l2, 14)[support]
    low, high = (np.broadcast_to(side, 14)[support] for side in bounds)
    return scipy_minimize(
        lambda x: np.mean((A @ x - y) ** 2) / 2 + ridge @ x**2 / 2,
        np.zeros(len(support)),
        jac=lambda x: A.T @ (A @ x - y) / 11 + ridge * x,
        bounds=list(zip(low, high, strict=True)),
        constraints=[] if total is None else {"type": "eq", "fun": lambda x: x.sum() - total},
        method="SLSQP",
        tol=1e-13,
    ).fun


@pytest.mark.slow
@pytest.mark.parametrize("limits", LIMITS, ids=lambda limits: "-".join(limits))
def test_each_column_is_feasible_optimal_on_its_support_and_mostly_as_good_as_auto(
    limits, compiled_only
):
    W, excesses = encode(X, Y, 3, **limits), []
    assert isinstance(W, sp.csc_array) and W.shape == (14, 7) and W.has_canonical_format
    constraints = {name: value for name, value in limits.items() if name != "l2"}
    for x, y in zip(W.toarray().T, Y.T, strict=True):
        loss = losses.LeastSquares(X, y, l2=limits.get("l2", 0.0))
        low, high = limits.get("bounds", (-np.inf, None))
        assert np.count_nonzero(x) <= 3 and (x.clip(low, high) == x).all()
        assert x.sum() == pytest.approx(limits.get("total", x.sum()), abs=1e-12)
        assert loss.value(x) == pytest.approx(by_scipy(y, np.flatnonzero(x), **limits), rel=1e-7)
        excesses.append(loss.value(x) / sparsecon.minimize(loss, 3, **constraints).fun - 1)
    assert np.median(excesses) < 1e-9


def test_no_single_swap_is_better(compiled_only):
    def error(y, support):
        return np.linalg.lstsq(X[:, list(support)], y)[1][0]

    for x, y in zip(encode(X, Y, 3).toarray().T, Y.T, strict=True):
        support = set(np.flatnonzero(x))
        nearby = (other for other in combinations(range(14), 3) if len(support & set(other)) >= 2)
        assert error(y, support) == pytest.approx(min(error(y, other) for other in nearby))


def test_it_finds_few_monomials_among_many(compiled_only):
    states = np.random.default_rng(1).normal([0, 0, 25], 8, (200, 3))
    powers = [list(c) for k in range(5) for c in combinations_with_replacement(range(3), k)]
    library = np.column_stack([states[:, power].prod(axis=1) for power in powers])
    planted = np.zeros((35, 20))
    for k, support in enumerate(list(combinations(range(10), 3))[::6]):
        planted[support, k] = [1, -1, 1] / np.abs(library[:, support]).mean(axis=0)
    for s in (3, 5):  # an exact fit gets no more terms than it needs
        found = encode(library, library @ planted, s)
        assert found.nnz == 60 and found.toarray() == pytest.approx(planted)


@pytest.mark.parametrize("limits", [LIMITS[2], LIMITS[-1]], ids=["ridge", "all"])
def test_rows_of_the_gram_matrix_may_be_computed_as_needed(limits, compiled_only, monkeypatch):
    expected = encode(X, Y, 3, **limits).toarray()
    monkeypatch.setattr(compiled, "LARGEST_GRAM", 14**2 - 1)
    monkeypatch.setattr(compiled.Dictionary, "_gram", None)
    assert encode(X, Y, 3, **limits).toarray() == pytest.approx(expected)


def test_the_answer_depends_neither_on_the_cores_nor_on_the_other_signals(monkeypatch):
    wide, many = rng.standard_normal((67, 530)), rng.standard_normal((67, 301))
    monkeypatch.setattr(compiled, "_BATCH_ENTRIES", 530 * 16)
    codes = []
    for cores in (1, 3):
        for module in (compiled, sparsecon._util.threads):
            monkeypatch.setattr(module, "thread_limit", lambda cores=cores: cores)
        codes.append(encode(wide, many, 4).toarray())
    assert (codes[0] == codes[1]).all()
    assert encode(wide, many[:, -1], 4).toarray() == pytest.approx(codes[0][:, -1:])
    assert (wide.T @ (wide @ codes[0] - many))[codes[0] != 0] == pytest.approx(0, abs=1e-11)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_signals():
    def beyond_the_answer(count):
        many = np.asfortranarray(rng.standard_normal((64, count), np.float32))
        tracemalloc.start()
        W = encode(np.eye(64), many, 1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - W.data.nbytes - W.indices.nbytes - W.indptr.nbytes

    encode(X, Y, 1)
    assert beyond_the_answer(60_000) < 3 * beyond_the_answer(6_000) < 64 * 60_000 * 4


def test_units_do_not_matter_and_awkward_columns_are_harmless(compiled_only):
    scale = 10.0 ** np.linspace(-8, 8, 14)
    awkward = np.column_stack([X * scale, np.zeros(11)])
    signals = np.column_stack([1e-30 * Y, np.zeros(11)])
    W = encode(awkward, signals, 3)
    assert 1e30 * (awkward @ W)[:, :7] == pytest.approx(X @ encode(X, Y, 3))
    awkward = np.column_stack([awkward, X[:, 0]])
    assert W[:, [7]].nnz == 0 and np.diff(encode(awkward, Y, 99).indptr).tolist() == [11] * 7


def test_each_signal_may_have_its_own_size(compiled_only):
    W = encode(X, Y[:, :3], [2, 0, 4]).toarray()
    assert W[:, [0, 2]] == pytest.approx(
        np.column_stack([encode(X, Y[:, k], s).toarray() for k, s in [(0, 2), (2, 4)]])
    )
    assert not W[:, 1].any()


def test_every_form_of_x_and_y(compiled_only):
    pd = pytest.importorskip("pandas")
    whole, signals = np.round(9 * X), np.round(9 * Y)
    expected = encode(whole, signals, 3, bounds=(0, None)).toarray()
    for form in (sp.csr_array, np.asfortranarray, pd.DataFrame, np.float32, np.int64):
        found = encode(form(whole), form(signals), 3, bounds=(0, None))
        assert found.toarray() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("dictionary", "options"),
    [
        (X, {"keep": [0]}),
        (X, {"groups": np.arange(14) // 2}),
        (X, {"solver": "omp"}),
        (X * np.logspace(0, 4, 14), {"total": 1}),
    ],
    ids=["keep", "groups", "solver", "uneven-total"],
)
@pytest.mark.slow
def test_other_problems_go_to_the_general_solvers(dictionary, options):
    each = [sparsecon.minimize(losses.LeastSquares(dictionary, y), 3, **options) for y in Y.T[:2]]
    found = encode(dictionary, Y[:, :2], 3, **options).toarray()
    assert found == pytest.approx(np.column_stack([result.x for result in each]))


@pytest.mark.slow
def test_an_operator_that_is_too_large_to_store():
    signals = sp.csc_array(([3.0, -2.0, 1.0], ([5, 4000, 17], [0, 0, 1])), shape=(5000, 2))
    W = encode(aslinearoperator(2 * sp.eye_array(5000)), signals, 2)
    assert abs(2 * W - signals).max() < 1e-6


def test_a_total_with_room_for_more_members_than_rows():
    """Such supports lead through pivots that are all rounding."""
    for seed in range(30):
        wide = np.random.default_rng(seed).standard_normal((3, 40))
        x = encode(wide, np.zeros(3), 6, total=1).toarray()
        assert x.sum() == pytest.approx(1) and np.abs(wide @ x).max() < 1e-3


def test_a_signal_that_the_compiled_search_fails_on_is_mended(monkeypatch):
    expected, code_signals = encode(X, Y, 3).toarray(), compiled.code_signals

    def failing(*arguments):
        code_signals(*arguments)
        arguments[-1][6] = np.nan

    monkeypatch.setattr(compiled, "code_signals", failing)
    expected[:, 2] = sparsecon.minimize(losses.LeastSquares(X, Y[:, 2]), 3).x
    assert (encode(X, Y, 3).toarray() == expected).all()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((X, Y.T, 3), {}, r"Y has shape \(7, 11\).*pass Y.T"),
        ((X, np.where(Y[2, 5] == Y, np.nan, Y), 3), {}, "Y has NaN at row 2, column 5"),
        ((X, 1e200 * Y, 3), {}, "squares overflow"),
        ((X * np.inf, Y, 3), {}, "X has an infinite value"),
        ((X, Y, -1), {}, "s must be at least 0"),
        ((X, Y, [1, 2]), {}, "s lists 2 sizes, but Y has 7 columns"),
        ((X, Y, 2), {"bounds": (0, 0.4), "total": 1}, "total"),
        ((X, Y, 0), {"total": 1}, "total"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        encode(*arguments, **options)


@pytest.mark.parametrize(("unit", "gain"), [(1e45, 1), (1e80, 1), (1e45, 1e100)])
def test_huge_units_change_nothing(unit, gain):
    X, Y = np.hsplit(np.random.default_rng(0).standard_normal((8, 8)), [5])
    assert abs(encode(unit * X, unit * gain * Y, 2) / gain - encode(X, Y, 2)).max() < 1e-9
