"""A loss that computes in float32 converges to the accuracy that it has, and says so."""

import numpy as np
import pytest
from problems import data
from scipy.special import expit

import sparsecon
from sparsecon import minimize
from sparsecon.losses import LeastSquares, Logistic, Quadratic, from_function, from_predictor

pytestmark = pytest.mark.slow

X, Y = (np.float32(array) for array in data("logistic", n=100, p=20))
DOUBLE = Logistic(np.float64(X), Y, l2=0.01)


def deviance(eta):
    return np.mean(np.logaddexp(0, np.float32(eta)) - Y * np.float32(eta))


def slopes(eta):
    return (expit(np.float32(eta)) - Y) / 100


class Single:
    dim, strong_convexity = 20, 0.01

    def value(self, x):
        return deviance(X @ np.float32(x)) + np.float32(0.005 * x @ x)

    def gradient(self, x):
        return X.T @ slopes(X @ np.float32(x)) + np.float32(0.01 * x)

    def hessian(self, x, rows, cols):
        return np.float32(DOUBLE.hessian(x, rows, cols))


def in_jax():
    jnp = pytest.importorskip("jax.numpy")

    def fun(x):
        eta = X @ (x := x.astype("float32"))
        return jnp.mean(jnp.logaddexp(0, eta) - Y * eta) + 0.005 * x @ x

    return from_function(fun, 20)


def in_torch():
    torch = pytest.importorskip("torch")
    A, y = torch.tensor(X), torch.tensor(Y)

    def fun(x):
        return (torch.nn.functional.softplus(A @ x) - y * (A @ x)).mean() + 0.005 * x @ x

    return from_function(fun, 20, autodiff="torch")


WAYS = {
    "an object": Single,
    "its value": lambda: from_function(
        Single().value, 20, gradient=lambda x: np.float64(Single().gradient(x))
    ),
    "its gradient": lambda: from_function(
        lambda x: float(Single().value(x)), 20, gradient=Single().gradient
    ),
    "a predictor": lambda: from_predictor(deviance, np.float64(X), gradient=slopes, l2=0.01),
    "a sum": lambda: Quadratic(np.zeros((20, 20)), np.zeros(20)) + Single(),
    "jax": in_jax,
    "torch": in_torch,
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("bounds", [None, (-0.3, 0.3)])
def test_it_converges_and_says_how_far(way, bounds):
    result, expected = (minimize(loss, 4, bounds=bounds) for loss in (WAYS[way](), DOUBLE))
    assert result.status == "converged" and "float32" in result.message and "float32" in str(result)
    np.testing.assert_allclose(result.x, expected.x, atol=2e-3)
    assert result.optimality == "stationary" and result.lower_bound <= expected.fun
    assert "float32" not in expected.message


@pytest.mark.parametrize("way", ["an object", "its gradient", "a predictor"])
def test_the_checks_allow_for_rounding_but_not_for_an_error(way):
    loss, x = WAYS[way](), minimize(DOUBLE, 4).x
    sparsecon.check_loss(loss)
    assert sparsecon.check_stationarity(loss, x * (1 + 1e-4), 4).stationary
    assert not sparsecon.check_stationarity(DOUBLE, x * (1 + 1e-4), 4).stationary
    assert not sparsecon.check_stationarity(loss, x * 1.02, 4).stationary


def test_the_check_finds_a_wrong_gradient():
    with pytest.raises(ValueError, match="gradient is wrong"):
        sparsecon.check_loss(from_predictor(deviance, X, gradient=lambda eta: 1.1 * slopes(eta)))


def test_an_exact_fit():
    truth = np.eye(20)[3] / 3 - np.eye(20)[7] / 7
    exact = LeastSquares(np.float64(X), X @ truth)
    loss = from_function(
        lambda x: np.mean((X @ np.float32(x) - X @ np.float32(truth) + np.float32(1e-8)) ** 2) / 2,
        20,
        gradient=lambda x: np.float32(exact.gradient(np.float32(x))),
    )
    np.testing.assert_allclose(minimize(loss, 2).x, truth, atol=1e-5)


@pytest.mark.parametrize("solver", ["exact", "full-cw"])
def test_nothing_is_proved(solver):
    with pytest.warns(sparsecon.ConvergenceWarning, match="float32"):
        result = minimize(Single(), 2, solver=solver)
    assert (result.status, result.optimality) == ("not-proved", "stationary")
    assert result.lower_bound <= minimize(DOUBLE, 2, solver="exact").fun
