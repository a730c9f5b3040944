"""A linear operator as X: the answers of its matrix, from a few hundred products and vectors."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import sparsecon
from sparsecon import check_stationarity, losses, minimize
from sparsecon._core.evaluator import Evaluator
from sparsecon._data import operator
from sparsecon.losses import LeastSquares
from sparsecon.losses._linear.loss import model_of


class Cosines:
    """A quarter of a cosine transform, its columns in some units. It is no subclass of SciPy's."""

    def __init__(self, p, units=1.0):
        self.rows = np.random.default_rng(0).permutation(p)[: p // 4]
        self.shape, self.units, self.products = (p // 4, p), units, 0

    def matvec(self, x):
        self.products += 1
        x *= self.units  # an operator may spoil its argument
        return dct(x, norm="ortho")[self.rows]

    def rmatvec(self, r):
        self.products += 1
        return self.units * idct(np.bincount(self.rows, r, self.shape[1]), norm="ortho")


def spikes(p, s, seed=1):
    rng, x = np.random.default_rng(seed), np.zeros(p)
    x[rng.choice(p, s, replace=False)] = rng.choice([-1, 1], s) * rng.uniform(1, 2, s)
    return x


def measured(X, x, noise=0.01):
    y = X.matvec(x.copy())
    return y + noise * y.std() * np.random.default_rng(2).standard_normal(len(y))


def linear_losses(X, matrix):
    rng, n = np.random.default_rng(1), len(matrix)
    eta, weights = matrix[:, :4] @ rng.normal(size=(4, 3)), rng.integers(0, 3, n)
    noisy = eta - eta.mean(axis=0) + rng.gumbel(size=eta.shape) / 2
    options = {"l2": 0.01, "sample_weight": weights}
    return [
        LeastSquares(X, noisy[:, 0], offset=noisy[:, 1] / 9, **options),
        losses.Logistic(X, noisy[:, 0] > 0, fit_intercept=True, **options),
        losses.Cox(X, np.exp(-noisy[:, 0]), rng.random(n) < 0.8, **options),
        losses.Multinomial(X, noisy.argmax(axis=1), fit_intercept=True, **options),
        losses.MultiTask(X, noisy, fit_intercept=True, **options),
    ]


@pytest.fixture(scope="module", params=range(5))
def twins(request):
    """One loss over an operator and over its matrix, which has a mean and a constant column."""
    matrix = np.random.default_rng(0).normal(0.5, 1, (300, 240))
    matrix[:, 9] = 3.0
    return [linear_losses(X, matrix)[request.param] for X in (aslinearoperator(matrix), matrix)]


def test_every_linear_loss_has_the_derivatives_of_its_matrix(twins):
    loss, expected = twins
    assert model_of(loss).matrix.is_operator
    x, rows, cols = spikes(loss.dim, 6) / 9, np.array([5, 0, 9]), np.arange(3, 40)
    assert loss.value(x) == pytest.approx(expected.value(x), rel=1e-12)
    assert_allclose(loss.gradient(x), expected.gradient(x), atol=1e-10)
    assert_allclose(loss.intercept(x), expected.intercept(x), atol=1e-10)
    assert_allclose(loss.hessian(x, rows, cols), expected.hessian(x, rows, cols), atol=1e-10)
    point, H = Evaluator(loss).at(x), expected.hessian(x, cols, cols)
    assert_allclose(point.product(cols, np.sin(cols)), H @ np.sin(cols), atol=1e-10)
    assert_allclose(point.diagonal(cols), H.diagonal(), atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("s", [4, 64, 65])  # swaps follow up to 64
def test_every_linear_loss_has_nearly_the_answer_of_its_matrix(twins, s):
    loss, expected = twins
    result, least = minimize(loss, s, solver="nht"), minimize(expected, s, solver="nht").fun
    assert result.success and check_stationarity(expected, result.x, s, tol=1e-5).stationary
    assert result.fun - least <= (0.02 if s > 4 else 1e-8) * (loss.value(0 * result.x) - least)


@pytest.mark.parametrize("p", [256, 257])
def test_only_a_small_operator_is_read_into_an_array(p):
    matrix = np.random.default_rng(0).normal(size=(operator.LARGEST_READ // 256, p))
    loss = LeastSquares(aslinearoperator(matrix), matrix @ (x := spikes(p, 5)))
    assert model_of(loss).matrix.is_operator == (p > 256)
    assert_allclose(minimize(loss, 5, solver="nht").x, x, atol=1e-8)


def test_a_large_support_takes_few_products_and_few_vectors():
    X, x = Cosines(2**15), spikes(2**15, 1000)
    y = measured(X, x)
    minimize(LeastSquares(Cosines(1024), y[:256]), 70)  # compiling is not to be counted
    tracemalloc.start()
    result = minimize(LeastSquares(X, y), 1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and result.support.tolist() == x.nonzero()[0].tolist()
    assert X.products < 300 and peak < 25 * x.nbytes
    assert (np.diff(result.history.fun) <= 0).all()


class Multiplying:
    """A plain object that offers products, and whose blocks are never to be large."""

    def __init__(self, inner):
        self.dim, self.value, self.gradient = inner.dim, inner.value, inner.gradient
        self.__sparsecon__ = sparsecon.Capabilities(
            hessian_product=lambda x, v: inner.gradient(v) - inner.gradient(0 * v)
        )
        self._inner = inner

    def hessian(self, x, rows, cols):
        assert min(len(rows), len(cols)) <= 64
        return self._inner.hessian(x, rows, cols)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["gradient", "gradient in units", "object", "sum", "predictor"])
def test_a_loss_of_ones_own_with_a_large_support_takes_few_products(form):
    X, x = Cosines(2**14), spikes(2**14, 700)
    inner = LeastSquares(X, y := measured(X, x))
    units = 10 ** np.random.default_rng(3).uniform(-2, 2, len(x)) if "units" in form else 1.0
    loss = losses.from_function(
        lambda x: inner.value(units * x),
        len(x),
        gradient=lambda x: units * inner.gradient(units * x),
    )
    if form == "predictor":
        loss = losses.from_predictor(lambda e: (e - y) @ (e - y) / 2, X, gradient=lambda e: e - y)
    result = minimize({"object": Multiplying(inner), "sum": inner + loss}.get(form, loss), 700)
    assert result.success and result.support.tolist() == x.nonzero()[0].tolist()
    assert X.products < (1400 if form in ("gradient in units", "sum") else 700)  # both parts use X


@pytest.mark.slow
def test_a_jax_function_with_a_large_support():
    jnp = pytest.importorskip("jax.numpy")
    seen, x = np.random.default_rng(0).permutation(2**13)[:1500], spikes(2**14, 400)
    y = np.fft.rfft(x)[seen]

    def misfit(x):
        residual = jnp.fft.rfft(x)[seen] - y
        return jnp.sum(residual.real**2 + residual.imag**2)

    (row,) = sparsecon.compare(
        {"": losses.from_function(misfit, len(x))}, 400, ["auto"], warm_up=False
    ).rows
    assert row.status == "converged" and row.fun < 1e-12 * misfit(0 * x) and row.nhev < 400


def test_nothing_to_fit():
    result = minimize(LeastSquares(Cosines(2048), np.zeros(512)), 100)
    assert result.optimality == "global" and not result.x.any()


def test_long_columns_are_not_held_even_for_a_small_support():
    X, x = Cosines(2**16), spikes(2**16, 5)
    assert minimize(LeastSquares(X, measured(X, x)), 5).support.tolist() == x.nonzero()[0].tolist()
    assert X.products < 120


def test_columns_in_different_units_are_told_apart():
    units, x = 10 ** np.random.default_rng(3).uniform(-3, 3, 4096), spikes(4096, 120)
    units[np.flatnonzero(x == 0)[:50]] = 0.0
    X = Cosines(4096, units)
    result = minimize(LeastSquares(X, measured(Cosines(4096), x)), 120)
    assert result.success
    assert_allclose(result.x * units, x, atol=0.05)


def test_one_long_column_does_not_hide_among_equal_ones():
    units = np.where(np.arange(4096) == 7, 30.0, 1.0)
    h = Evaluator(LeastSquares(Cosines(4096, units), np.ones(1024))).origin.full_diagonal
    assert np.ptp(h[8:]) == 0 and h[8] == pytest.approx(1 / 4096, rel=0.05) and h[7] > 200 * h[8]


@pytest.mark.slow
@pytest.mark.parametrize("start", [False, True])
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_blurred_spikes_are_fitted_down_to_their_noise(bounds, start):
    pylops = pytest.importorskip("pylops")
    kernel = np.exp(-(np.arange(-6, 7) ** 2) / 4.5)
    X = pylops.signalprocessing.Convolve1D(3000, kernel, offset=6)
    x = np.kron(abs(spikes(750, 70)), [1, 0, 0, 0])  # closer ones can be taken for a single one
    loss = LeastSquares(X, y := measured(X, x, 0.02))
    result = minimize(loss, 70, bounds=bounds, x0=X.rmatvec(y) if start else None)
    assert result.success and result.fun < 1.2 * loss.value(x)


def test_groups_keep_and_bounds_hold_together():
    x, groups = spikes(1024, 50).repeat(2), np.arange(2048) // 2
    kept, X = np.flatnonzero(x == 0)[:1], Cosines(2048)
    loss, options = LeastSquares(X, measured(X, x)), {"groups": groups, "bounds": (-1.8, 1.8)}
    result = minimize(loss, 51, keep=kept, **options)
    assert result.success and abs(result.x).max() == 1.8
    assert set(result.support) == {*x.nonzero()[0], kept[0], kept[0] + 1}


def test_proofs_rest_on_true_columns():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(500, 140)).cumsum(axis=1) * rng.uniform(1, 2, 140)
    y = matrix[:, ::30].sum(axis=1) + rng.normal(size=500)
    pairs = [matrix[:, [i, j]] for i in range(140) for j in range(i)]
    least = min(y @ y - (b := y @ A) @ np.linalg.solve(A.T @ A, b) for A in pairs) / 1000
    result = minimize(LeastSquares(aslinearoperator(matrix), y), 2, solver="exact")
    assert result.optimality == "global" and result.fun == pytest.approx(least)


def test_a_path_and_a_pickle():
    X, x = Cosines(2048), spikes(2048, 80)
    loss = pickle.loads(pickle.dumps(LeastSquares(X, measured(X, x))))
    half, whole = sparsecon.path(loss, [70, 80])
    assert half.success and whole.support.tolist() == x.nonzero()[0].tolist()


def broken(**changes):
    matrix = np.random.default_rng(0).normal(size=(30, 20))
    parts = {"matvec": lambda x: matrix @ x, "rmatvec": lambda r: r @ matrix, "dtype": float}
    return LinearOperator(matrix.shape, **parts | changes)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (broken(rmatvec=None), "without rmatvec"),
        (broken(rmatvec=lambda r: r[:20]), "not the transpose"),
        (broken(matvec=lambda x: x), "another length"),
        (broken(matvec=lambda x: np.full(30, np.nan)), "NaN"),
        (aslinearoperator(np.ones((30, 20), complex)), "complex values.*pair"),
        (aslinearoperator(np.ones((30, 0))), "some rows and columns"),
    ],
)
def test_an_operator_that_cannot_work_is_named(X, message):
    with pytest.raises((TypeError, ValueError), match=f"^X is an operator.*{message}"):
        LeastSquares(X, np.ones(30))


def test_what_needs_entries_refuses_an_operator():
    from sparsecon.estimators import SparseLinearRegression

    X = aslinearoperator(np.eye(4))
    with pytest.raises(TypeError, match="X is a linear operator"):
        SparseLinearRegression(2).fit(X, np.arange(4.0))
    with pytest.raises(TypeError, match="is a linear operator"):
        losses.Quadratic(X, np.ones(4))
