"""A Dask array as X, on Dask's local scheduler. The judge is the same matrix in memory."""

import copy
import logging
import math
import pickle
import tracemalloc
import uuid
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from problems import ALL_FAMILIES, data
from stored import Stored

import sparsecon
from sparsecon import losses
from sparsecon._data.column_cache import ColumnCache
from sparsecon.losses import GLM, LeastSquares, Logistic

N, P = 90, 400
CHUNKINGS = {
    "rows": (8, -1),
    "columns": (-1, 130),
    "both": (50, 150),
    "some empty": ((0, 89, 0, 1), (1, 0, 399)),
}


def from_blocks(grid):
    """Dask is told the form of the first block, and never looks inside any."""
    name = f"X-{uuid.uuid4().hex}"
    tasks = {(name, i, j): block for i, row in enumerate(grid) for j, block in enumerate(row)}
    chunks = tuple(row[0].shape[0] for row in grid), tuple(block.shape[1] for block in grid[0])
    meta = sp.csr_array((0, 0)) if sp.issparse(grid[0][0]) else np.empty((0, 0))
    return da.Array(tasks, name, chunks, meta=meta)


def quarters(X, form=np.array):
    return [[form(part) for part in np.hsplit(half, 2)] for half in np.vsplit(X, 2)]


def assert_same_loss(remote, local, rtol=1e-9):
    rng = np.random.default_rng(0)
    few, everything = np.array([7, 0, P - 1, 200]), np.arange(P)
    for columns in (few[:0], few, everything):
        x = np.zeros(P)
        x[columns] = rng.standard_normal(len(columns)) / (10 + len(columns))
        assert_allclose(remote.value(x), local.value(x), rtol)
        assert_allclose(remote.intercept(x), local.intercept(x), rtol)
        assert_allclose(remote.gradient(x), local.gradient(x), rtol, atol=rtol)
    for rows, cols in [(few, few), (few, everything), (everything[::-2], few[[0, 0, 1]])]:
        assert_allclose(remote.hessian(x, rows, cols), local.hessian(x, rows, cols), rtol, rtol)


def assert_same_answer(remote, local, s=4, **options):
    found, expected = (sparsecon.minimize(loss, s, **options) for loss in (remote, local))
    assert_array_equal(found.support, expected.support)
    assert_allclose([found.fun, found.intercept], [expected.fun, expected.intercept], 1e-6)
    assert found.success


def peak_bytes(work):
    tracemalloc.start()
    try:
        with dask.config.set(scheduler="synchronous"):
            work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize("chunks", CHUNKINGS.values(), ids=CHUNKINGS)
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_every_chunking_gives_the_loss_in_memory(chunks, fit_intercept):
    X, y = data("logistic", N, P)
    rng = np.random.default_rng(1)
    weights, offset = rng.random(N) * (np.arange(N) > 10), rng.standard_normal(N)
    options = {"fit_intercept": fit_intercept, "sample_weight": weights, "offset": offset}
    remote, local = Logistic(da.from_array(X, chunks), y, **options), Logistic(X, y, **options)
    assert_same_loss(remote, local)
    assert_same_answer(remote, local)


@pytest.mark.parametrize("family", ALL_FAMILIES)
@pytest.mark.parametrize("solver", ["auto", "nht"])
def test_every_family_gives_the_answer_in_memory(family, solver):
    X, y = data(family, N, P)
    pair = (losses.get(family)(table, y, l2=0.01) for table in (da.from_array(X, (50, 150)), X))
    assert_same_answer(*pair, solver=solver, keep=[3])


def test_a_family_of_the_user():
    class LogCosh(GLM):
        def term(eta, y):
            return math.log(math.cosh(eta - y))

        def derivative(eta, y):
            return math.tanh(eta - y)

        def second_derivative(eta, y):
            return 1 / math.cosh(eta - y) ** 2

    X, y = data("least-squares", N, P)
    assert_same_answer(LogCosh(da.from_array(X, (50, 150)), y), LogCosh(X, y))


@pytest.mark.parametrize("shape, s", [((1, 1), 1), ((30, 1), 0), ((1, 50), 1), ((30, 6), 9)])
def test_edges_of_shape_and_size(shape, s):
    X, y = data("least-squares", *shape)
    pair = (LeastSquares(table, y, l2=0.1) for table in (da.from_array(X, (16, 20)), X))
    assert_same_answer(*pair, s=s)


@pytest.mark.parametrize("dtype", ["?", "i1", "u1", ">i2", "u4", "i8", "f2", "f4", ">f8", "g"])
def test_every_numeric_dtype(dtype):
    X = np.random.default_rng(0).choice([0, 1, 120], (N, P)).astype(dtype)
    y = data("least-squares", N, P)[1]
    tables = da.from_array(X, (50, 250)), X.astype(float)
    assert_same_loss(*(LeastSquares(table, y, fit_intercept=True) for table in tables), 1e-8)


@pytest.mark.parametrize("order", "CF")
def test_small_integers_are_not_inflated_whole(order):
    rng = np.random.default_rng(0)
    X = np.asarray(rng.integers(0, 3, (800, 20_000), np.int8), order=order)
    y, table = rng.standard_normal(800), from_blocks([[X]])
    loss = LeastSquares(table, y, fit_intercept=True)
    expected = np.concatenate([(y.mean() - y) @ part / 800 for part in np.hsplit(X, 20)])
    assert_allclose(loss.gradient(np.zeros(20_000)), expected, atol=1e-12)
    assert peak_bytes(lambda: LeastSquares(table, y, fit_intercept=True)) < X.nbytes


@pytest.mark.slow
@pytest.mark.parametrize(
    "form", [sp.csr_matrix, sp.csc_array, sp.coo_array, "mixed", "dense first"]
)
def test_sparse_blocks(form):
    X, y = data("logistic", N, P)
    X[np.abs(X) < 1] = 0
    X[:, 0] += 10  # has no zeros
    X[: N // 2, 7] += 10  # has none in the block that holds the shift, but many in the other
    grid = quarters(X, sp.csr_array if isinstance(form, str) else form)
    if isinstance(form, str):
        grid[0][form == "mixed"] = grid[0][form == "mixed"].toarray()
    remote, local = (Logistic(table, y, fit_intercept=True) for table in (from_blocks(grid), X))
    assert_same_loss(remote, local)
    assert_same_answer(remote, local)


def test_sparse_columns_stay_sparse_on_the_client():
    n, rng = 20_000, np.random.default_rng(0)
    grid = [
        [sp.random_array((n, 500), density=1e-3, random_state=rng, format="csc") for _ in range(2)]
    ]
    y = rng.standard_normal(n)
    remote, local = LeastSquares(from_blocks(grid), y), LeastSquares(sp.hstack(grid[0]), y)
    sparsecon.minimize(local, 3, solver="nht")
    dense_working_set = 8 * n * 200
    assert peak_bytes(lambda: assert_same_answer(remote, local, 3, solver="nht")) < (
        dense_working_set / 4
    )


@pytest.mark.parametrize("form", [np.array, sp.csc_array])
def test_large_means_and_constant_columns_do_no_harm(form):
    X, y = data("least-squares", N, P)
    X[:, 5] = 0.1
    weights = 1.0 + (np.arange(N) == 70)
    clean, moved = (
        sparsecon.minimize(LeastSquares(table, y, fit_intercept=True, sample_weight=weights), 4)
        for table in (X, from_blocks(quarters(X + 1e8, form)))
    )
    assert_array_equal(moved.support, clean.support)
    assert_allclose(moved.fun, clean.fun, 1e-6)


def test_vectors_may_be_dask_arrays():
    X, y = data("logistic", N, P)
    weights, offset = np.random.default_rng(0).random((2, N))
    lazy = [da.from_array(array, 40) for array in (X, y[:, None], weights, offset)]
    remote = Logistic(*lazy[:2], sample_weight=lazy[2], offset=lazy[3])
    assert_same_answer(remote, Logistic(X, y, sample_weight=weights, offset=offset))


def test_a_masked_dask_vector_is_refused():
    X, y = data("least-squares", N, P)
    with pytest.raises(ValueError, match=f"y has a masked entry at index {y.argmax()}"):
        LeastSquares(X, da.ma.masked_equal(da.from_array(y, 40), y.max()))


def test_unknown_chunk_sizes_are_found_without_changing_the_array():
    X, y = data("logistic", N, P)
    chosen = (np.arange(N) % 3 > 0) & (np.arange(N) >= 30)
    mask = da.from_array(chosen, 30)
    table = da.from_array(X, (30, 200))[mask]
    remote = Logistic(table, da.from_array(y, 30)[mask], fit_intercept=True)
    assert_same_answer(remote, Logistic(X[chosen], y[chosen], fit_intercept=True))
    assert math.isnan(table.shape[0])


def test_other_lazy_tables_are_refused_and_not_gathered():
    with pytest.raises(TypeError, match=r"X is a lazy Delayed.*Pass a Dask array"):
        LeastSquares(dask.delayed(np.eye)(3), np.ones(3))


def test_zarr_is_read_lazily_and_a_corrupt_chunk_is_reported(tmp_path):
    X, y = data("logistic", N, P)
    zarr.create_array(tmp_path, shape=X.shape, chunks=(50, 200), dtype=X.dtype)[:] = X
    loss = Logistic(da.from_zarr(tmp_path), y)
    assert_same_answer(loss, Logistic(X, y), solver="nht")
    (tmp_path / "c" / "1" / "0").write_bytes(b"not a chunk")
    with pytest.raises(OSError, match="could not read or compute a block of X") as caught:
        sparsecon.minimize(loss, 4)
    assert str(caught.value.__cause__) in str(caught.value)


@pytest.mark.parametrize("chunks", [(30, -1), (-1, 100), (30, 100)])
def test_building_a_loss_reads_each_block_once(chunks, tmp_path):
    X, y = data("logistic", N, P)
    stored = Stored(X, chunks, tmp_path)
    loss = Logistic(stored.array, y, fit_intercept=True, sample_weight=1 + np.arange(N) % 50)
    loss.gradient(np.zeros(P))
    assert stored.reads() == dict.fromkeys(np.ndindex(stored.array.numblocks), 1)


def test_columns_are_fetched_once_and_from_their_own_blocks(tmp_path):
    X, y = data("logistic", N, P)
    stored = Stored(X, (45, 100), tmp_path)
    loss, x = Logistic(stored.array, y), np.zeros(P)
    size = len(pickle.dumps(loss))
    stored.reads()
    x[[100, 150, 399]] = 1
    value = loss.value(x)
    once = {(0, 1): 1, (1, 1): 1, (0, 3): 1, (1, 3): 1}
    assert stored.reads() == once
    loss.hessian(2 * x, [100], [150, 399])
    assert not stored.reads()
    assert len(pickle.dumps(loss)) < size + 8 * N
    for twin in (pickle.loads(pickle.dumps(loss)), copy.deepcopy(loss)):
        assert twin.value(x) == value
        assert stored.reads() == once


def test_the_log_counts_every_read(tmp_path, caplog):
    X, y = data("logistic", N, P)
    stored = Stored(X, (45, 100), tmp_path)
    with caplog.at_level(logging.DEBUG, "sparsecon.dask"):
        sparsecon.minimize(Logistic(stored.array, y, fit_intercept=True), 4)
    assert sum(int(line.split()[1]) for line in caplog.messages) == stored.reads().total()


def test_the_cache_drops_what_was_wanted_least_recently():
    fetched = []

    def fetch(columns):
        fetched.append(columns.tolist())
        return [-j for j in columns]

    cache = ColumnCache(limit=5)
    for wanted in ([2, 1, 2], [3, 4], [1], [5], [1, 2], [6, 7, 8, 9, 10, 11], [6, 7]):
        assert cache.get(np.array(wanted), fetch) == [-j for j in wanted]
    assert fetched == [[1, 2], [3, 4], [5], [2], [6, 7, 8, 9, 10, 11], [6]]


@pytest.mark.slow
def test_wide_requests_do_not_gather_the_matrix():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((20_000, 64)) + rng.standard_normal((20_000, 1))
    y, x, everything = rng.standard_normal(20_000), np.ones(64), np.arange(64)
    table, answers = from_blocks(quarters(X)), []

    def ask():
        loss = LeastSquares(table, y)
        answers[:] = loss.smoothness, loss.value(x), loss.hessian(x, everything, [3])

    ask()  # so that loading compiled code is not counted
    assert peak_bytes(ask) < X.nbytes / 2
    gram = X.T @ X / len(X)
    assert_allclose(answers[0], np.linalg.eigvalsh(gram)[-1], 1e-7)
    assert_allclose(answers[1], np.mean((X @ x - y) ** 2) / 2)
    assert_allclose(answers[2], gram[:, [3]])
    assert_allclose(LeastSquares(table, y).hessian(x, everything, everything), gram)


def test_answers_repeat_exactly_whatever_the_threads_and_the_cache():
    X, y = data("logistic", N, P)
    table = da.from_array(X, (9, 200))
    with dask.config.set(scheduler="synchronous"):
        serial = [sparsecon.minimize(Logistic(table, y, fit_intercept=True), s) for s in (2, 3, 5)]
    loss = Logistic(table, y, fit_intercept=True)
    with ThreadPoolExecutor(3) as pool:
        shared = list(pool.map(lambda s: sparsecon.minimize(loss, s), (2, 3, 5)))
    assert_array_equal([result.x for result in shared], [result.x for result in serial])


def test_a_solver_of_many_passes_says_so_first(tmp_path):
    X, y = data("logistic", N, P)
    stored = Stored(X, (45, -1), tmp_path)
    loss = Logistic(stored.array, y)
    stored.reads()
    with pytest.raises(UserWarning, match="thousands of passes"), warnings.catch_warnings():
        warnings.simplefilter("error")
        sparsecon.minimize(loss, 4, solver="iht")
    assert not stored.reads()


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize(
    "row, value, words",
    [(0, np.nan, "NaN"), (61, np.nan, "NaN"), (3, -np.inf, "an infinite value")],
)
def test_an_entry_that_is_not_finite_is_located(form, row, value, words):
    X, y = data("logistic", N, P)
    X[row, 333] = value
    weights = np.arange(N) != 61
    with pytest.raises(ValueError, match=f"^X has {words} at row {row}, column 333;"):
        Logistic(from_blocks(quarters(X, form)), y, fit_intercept=True, sample_weight=weights)


def test_entries_whose_squares_overflow_are_refused():
    X, y = data("logistic", N, P)
    with pytest.raises(ValueError, match="squares overflow"):
        Logistic(da.from_array(X * 1e200, (30, 200)), y, fit_intercept=True)


def with_an_invalid_index(block):
    block = sp.csr_array(block)
    block.indices[5] = 10**6
    return block


@pytest.mark.parametrize(
    "spoil, words",
    [
        (with_an_invalid_index, "not a valid sparse matrix"),
        (lambda block: block * 1j, "complex"),
        (lambda block: block.astype(str), "text"),
        (lambda block: np.ma.masked_less(block, 0), "masked entry"),
        (lambda block: block[1:], r"shape is \(44, 200\)"),
    ],
)
def test_a_bad_block_is_named(spoil, words):
    X, y = data("logistic", N, P)
    grid = quarters(X)
    grid[1][1] = spoil(grid[1][1])
    with pytest.raises(ValueError, match=rf"block X\[45:90, 200:400\].*{words}"):
        Logistic(from_blocks(grid), y)


@pytest.mark.parametrize(
    "table, words",
    [
        (da.ones((4, 3), dtype=complex), "complex"),
        (da.ones(4), "two-dimensional"),
        (da.ones((4, 0)), "empty"),
        (da.ones((5, 3)), "X has 5 rows"),
    ],
)
def test_a_bad_array_is_refused(table, words):
    with pytest.raises(ValueError, match=words):
        LeastSquares(table, np.ones(4))


@pytest.mark.parametrize("solver", ["auto", "nht"])
def test_a_path_is_the_path_in_memory(solver):
    X, y = data("logistic", N, P)
    found, expected = (
        sparsecon.path(Logistic(table, y, fit_intercept=True), [1, 2, 4], solver=solver)
        for table in (da.from_array(X, (50, 150)), X)
    )
    assert_allclose(found.x, expected.x, 1e-6)
    assert_allclose(found.criterion("bic"), expected.criterion("bic"))
