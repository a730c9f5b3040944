"""Ordinary awkward input gives the answer of the clean input, or a clear status."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from problems import ALL_FAMILIES, FAMILIES, SOLVERS, data, quietly, refit

from sparsecon import ConvergenceWarning, losses, minimize

NO_RIDGE = {"l2": 0, "fit_intercept": True}


def assert_same_answer(result, expected, scale=1.0):
    assert result.success
    assert_array_equal(result.support, expected.support)
    assert_allclose(result.fun, expected.fun * scale, rtol=1e-8)


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def wide_indices(X):
    X = sp.csc_array(X)
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


def unsorted_duplicates(X):
    """Every entry stored as two halves, in falling order of rows."""
    rows = np.tile(np.arange(len(X))[::-1], 2 * X.shape[1])
    halves = np.repeat(X.T[:, ::-1], 2, axis=0).ravel() / 2
    return sp.csc_matrix((halves, rows, 2 * len(X) * np.arange(X.shape[1] + 1)), shape=X.shape)


def split_coo(X):
    whole = unsorted_duplicates(X)
    return sp.coo_array((whole.data, (whole.indices, np.repeat(range(12), 120))), shape=X.shape)


CONTAINERS = {
    "lists": np.ndarray.tolist,
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "reversed": lambda X: X[::-1].copy()[::-1],
    "read-only": read_only,
    "big-endian": lambda X: X.astype(">f8"),
    "objects": lambda X: X.astype(object),
    "nothing masked": lambda X: np.ma.array(X, mask=False),
    "frame": pd.DataFrame,
    "nullable frame": lambda X: pd.DataFrame(X).astype({0: "Int64", 1: "boolean", 2: "Float32"}),
    "sparse frame": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0.0)),
    "64-bit indices": wide_indices,
    "unsorted duplicates": unsorted_duplicates,
    "coo duplicates": split_coo,
    "sparse booleans": lambda X: sp.csr_array(X.astype(bool)),
    **{kind: lambda X, kind=kind: X.astype(kind) for kind in ("float32", "int8", "uint64", "bool")},
    **{
        f"{layout}_{kind}": getattr(sp, f"{layout}_{kind}")
        for layout in ("csr", "csc", "coo", "bsr", "lil")
        for kind in ("array", "matrix")
    },
}


@pytest.mark.parametrize("container", [*CONTAINERS, "memory-mapped"])
def test_containers(container, tmp_path):
    X, y = data("poisson")
    X = (X > 0).astype(float)
    np.save(tmp_path / "X.npy", X)
    other = CONTAINERS.get(container, lambda _: np.load(tmp_path / "X.npy", mmap_mode="r"))(X)
    results = [minimize(losses.Poisson(M, y, **NO_RIDGE), 3) for M in (other, X)]
    assert_same_answer(*results)
    assert_allclose(results[0].intercept, results[1].intercept, rtol=1e-8)


@pytest.mark.parametrize(("library", "maker"), [("polars", "DataFrame"), ("pyarrow", "table")])
def test_tables_of_polars_and_arrow(library, maker):
    make = getattr(pytest.importorskip(library), maker)
    columns, y = {"age": [1, 2, 4], "dose": [0.5, 0.1, 0.3], "ill": [True, False, True]}, [1, 2, 4]
    loss = losses.LeastSquares(make(columns), y)
    assert minimize(loss, 1).feature_names == ("age", "dose", "ill")
    plain = losses.LeastSquares(np.transpose(list(columns.values())), y)
    assert_allclose(loss.gradient([1, 2, 3]), plain.gradient([1, 2, 3]))
    for bad, message in [
        (["a", "b", "c"], r"not numeric: \['dose'\]"),
        ([[1, 2], [3, 4], [5, 6]], r"not numeric: \['dose'\]"),
        ([1, None, 2], "NaN at row 1, column 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            losses.LeastSquares(make(columns | {"dose": bad}), y)


def test_sparse_dummies_beside_sparse_numbers():
    spend = pd.arrays.SparseArray([0, 1.5, 0, 3.0], fill_value=0.0)
    frame = pd.get_dummies(pd.DataFrame({"spend": spend, "city": list("abab")}), sparse=True)
    dense = [[0, 1, 0], [1.5, 0, 1], [0, 1, 0], [3, 0, 1]]
    gradients = [losses.LeastSquares(X, range(4)).gradient([1, 2, 3]) for X in (frame, dense)]
    assert_allclose(*gradients)


@pytest.mark.parametrize("dtype", ["f8", "f4", "i8"])
def test_tidying_a_sparse_matrix_later_does_not_scramble_the_loss(dtype):
    X = sp.csc_array(np.arange(24).reshape(6, 4) % 5, dtype=dtype)
    X.data[X.data < 2] = 0
    loss = losses.LeastSquares(X, range(6))
    before = loss.gradient(np.ones(4))
    X.eliminate_zeros()
    assert_allclose(loss.gradient(np.ones(4)), before)


def test_the_users_sparse_matrix_is_left_as_it_was():
    X, y = data("poisson")
    for make in (unsorted_duplicates, sp.csc_array):
        given, original = make(X), make(X)
        minimize(losses.Poisson(given, y, fit_intercept=True), 3)
        for part in ("data", "indices", "indptr"):
            assert_array_equal(getattr(given, part), getattr(original, part))


@pytest.mark.parametrize(
    "form",
    [list, pd.Series, pd.DataFrame, lambda v: v[:, None], lambda v: pd.Series(v, dtype="Int64")],
)
@pytest.mark.parametrize("family", ["logistic", "poisson"])
def test_vectors(form, family):
    X, y = data(family)
    vectors = {"y": y, "sample_weight": np.arange(60.0) % 3 + 1, "offset": np.arange(60.0) % 2}
    others = {name: form(vector) for name, vector in vectors.items()}
    assert_same_answer(*(minimize(losses.get(family)(X, **v), 3) for v in (others, vectors)))


@pytest.mark.parametrize("labels", [(-1, 1), (1, 2), (False, True), ("healthy", "ill")])
@pytest.mark.parametrize("form", [np.array, pd.Series, pd.Categorical])
def test_labels(labels, form):
    X, y = data("logistic")
    loss = losses.Logistic(X, form([labels[int(label)] for label in y]))
    assert tuple(loss.classes) == labels
    assert_array_equal(minimize(loss, 3).x, minimize(losses.Logistic(X, y), 3).x)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("storage", [np.asarray, sp.csc_array])
@pytest.mark.parametrize(
    ("solver", "n", "p", "s"),
    [
        *((solver, *shape) for solver in ("auto", "nht") for shape in [(80, 12, 4), (300, 500, 8)]),
        ("auto", 3000, 300, 135),  # which begins as nht does
    ],
)
def test_units_of_the_columns(solver, family, storage, n, p, s):
    X, y = data(family, n, p)
    units = np.random.default_rng(0).permutation(np.geomspace(1e-4, 1e4, p))
    forms = storage((X + 1000) * units), X
    results = [minimize(losses.get(family)(M, y, **NO_RIDGE), s, solver=solver) for M in forms]
    assert_same_answer(*results)


@pytest.mark.parametrize("solver", ["auto", "nht", "exact", "full-cw", "iht"])
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_of_the_response(solver, scale):
    X, y = data("least-squares", p=25)
    results = [
        minimize(losses.LeastSquares(X, v, **NO_RIDGE), 5, solver=solver) for v in (y * scale, y)
    ]
    assert_same_answer(*results, scale**2)


@pytest.mark.parametrize("family", ALL_FAMILIES)
def test_integer_weights_equal_repeated_rows(family):
    X, y = data(family, 90, 200)
    weights = np.arange(90) % 4
    repeated = losses.get(family)(X.repeat(weights, 0), y.repeat(weights), fit_intercept=True)
    X[weights == 0] *= 1e6  # enough to overflow a term that is not left out
    weighted = losses.get(family)(X, y, fit_intercept=True, sample_weight=weights)
    assert_same_answer(minimize(weighted, 3), minimize(repeated, 3))


def with_useless_columns(X):
    """Zeros, a constant, and twins of every column, in front of X."""
    return np.column_stack([np.zeros(len(X)), np.full(len(X), 0.7), 3 * X, X])


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("s", [3, 9, 12])
def test_useless_columns_do_no_harm(solver, family, s):
    X, y = data(family, p=5)
    loss = losses.get(family)(with_useless_columns(X), y, **NO_RIDGE)
    result = quietly(loss, s, solver=solver, max_iter=5 if solver == "multistart" else 100)
    assert np.isfinite([*result.x, result.fun, result.intercept]).all()
    assert result.status in ("converged", "budget-spent", "max-iter", "not-stationary")


@pytest.mark.parametrize("solver", ["auto", "nht", "exact"])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("storage", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("s", [2, 4, 6, 9])
def test_useless_columns_displace_no_useful_one(solver, family, storage, s):
    X, y = data(family, p=6)
    loss = losses.get(family)(storage(with_useless_columns(X)), y, **NO_RIDGE)
    result = minimize(loss, s, solver=solver)
    assert len({(j - 2) % 6 for j in result.support if j >= 2}) == min(s, 6)
    if solver != "nht":
        clean = minimize(losses.get(family)(X, y, **NO_RIDGE), s, solver="exact")
        assert_allclose(result.fun, clean.fun, rtol=1e-8)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("family", "n", "p", "s"),
    [
        ("poisson", 30, 4, 0),
        ("logistic", 30, 4, 9),
        ("poisson", 30, 1, 1),
        ("least-squares", 1, 3, 3),
    ],
)
def test_edges_that_leave_no_choice(solver, family, n, p, s):
    loss = losses.get(family)(*data(family, n, p), l2=0.1)
    result = minimize(loss, s, solver=solver)
    assert result.optimality == "global"
    assert_allclose(result.fun, refit(loss, range(min(s, p))), rtol=1e-8)


@pytest.mark.parametrize("solver", ["auto", "nht", "exact", "zero-cw", "full-cw", "multistart"])
@pytest.mark.parametrize(("n", "s"), [(1, 2), (6, 9), (60, 4), (60, 7)])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_an_exact_fit(solver, n, s, fit_intercept):
    X, _ = data("least-squares", n)
    loss = losses.LeastSquares(X, X[:, :4] @ [1.0, -2, 3, 4], fit_intercept=fit_intercept)
    result = minimize(loss, s, solver=solver)
    assert result.optimality == "global"
    assert result.fun < 1e-20


def test_a_hundred_thousand_columns():
    X = np.random.default_rng(0).standard_normal((100, 100_000), dtype=np.float32)
    result = minimize(losses.LeastSquares(X, X[:, [5, 99_999]] @ [2.0, -3.0]), 2)
    assert_array_equal(result.support, [5, 99_999])


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_separable_classes_have_no_minimiser(solver, fit_intercept):
    X, _ = data("logistic", correlation=0.0)
    loss = losses.Logistic(X, X[:, 0] > X[:, 1], l2=0, fit_intercept=fit_intercept)
    with pytest.warns(ConvergenceWarning, match="No minimiser.*l2"):
        result = minimize(loss, 3, solver=solver)
    assert (result.status, result.optimality) == ("no-minimizer", "none")
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize("solver", ["auto", "nht", "exact", "full-cw"])
@pytest.mark.parametrize("family", ["logistic", "poisson"])
def test_one_column_that_separates_some_samples_has_no_minimiser(solver, family):
    X, y = data(family)
    X[:, 0] = (y == 0) & (np.arange(60) < 40)
    result = quietly(losses.get(family)(X, y, **NO_RIDGE), 3, solver=solver, keep=[0])
    assert result.status == "no-minimizer"


def test_the_squared_hinge_attains_zero_on_separable_classes():
    X, _ = data("squared-hinge")
    result = minimize(losses.SquaredHinge(X, X[:, 0] > X[:, 1], **NO_RIDGE), 4)
    assert result.fun < 1e-20


@pytest.mark.parametrize("solver", ["auto", "nht", "exact"])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_counts_from_zero_to_ten_trillion(solver, fit_intercept):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (80, 10))
    X[0, :2] = 1
    y = rng.poisson(np.exp(X[:, :2] @ [20.0, 10.0]))
    assert (y.min(), y.max() > 1e13) == (0, True)
    loss = losses.Poisson(X, y, fit_intercept=fit_intercept)
    result = minimize(loss, 2, solver=solver)
    assert_allclose(result.fun, refit(loss, result.support), rtol=1e-10)
    if solver == "exact":
        assert_allclose(result.x, [20, 10, *[0] * 8], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "nht", "zero-cw"])
@pytest.mark.parametrize("family", ALL_FAMILIES)
@pytest.mark.parametrize("distance", [30, 1e3, 1e8, 1e200])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_far_start(solver, family, distance, fit_intercept):
    loss = losses.get(family)(*data(family), l2=0, fit_intercept=fit_intercept)
    result = minimize(loss, 4, solver=solver, x0=distance * np.cos(np.arange(12)))
    assert_allclose(result.fun, refit(loss, result.support), rtol=1e-8)
