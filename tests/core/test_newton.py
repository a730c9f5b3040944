"""The two Newton solvers."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from problems import ALL_FAMILIES, Plain, data, make_loss, quietly
from scipy.special import expit

from sparsecon import check_stationarity, losses, minimize
from sparsecon.solvers._search import restarts


class HandWrittenLogistic:
    """The four members in NumPy, with no base class and no Numba."""

    def __init__(self, X, y, l2):
        self.X, self.y, self.l2, self.dim = X, y, l2, X.shape[1]

    def value(self, x):
        return np.logaddexp(0, (1 - 2 * self.y) * (self.X @ x)).mean() + self.l2 / 2 * x @ x

    def gradient(self, x):
        return self.X.T @ (expit(self.X @ x) - self.y) / len(self.y) + self.l2 * x

    def hessian(self, x, rows, cols):
        weights = expit(self.X @ x) * expit(-self.X @ x) / len(self.y)
        return self.X[:, rows].T * weights @ self.X[:, cols] + self.l2 * np.equal.outer(rows, cols)


@pytest.mark.parametrize("solver", ["nslr", "nht"])
def test_a_plain_object_runs_through_the_same_compiled_algorithm(solver):
    X, y = data("logistic", 80, 30)
    built_in = minimize(losses.Logistic(X, y, l2=0.01), 5, solver=solver)
    plain = minimize(HandWrittenLogistic(X, y, 0.01), 5, solver=solver)
    assert_allclose(plain.x, built_in.x, atol=1e-6)
    assert_allclose(plain.history.fun[:3], built_in.history.fun[:3], rtol=1e-9)
    assert solver == "nslr" or len(restarts.search_with_restarts.signatures) == 1


def test_nslr_follows_the_printed_algorithm():
    X, y = data("logistic", 50, 120, correlation=0.3)
    loss, seen = HandWrittenLogistic(X, y, 1e-5 / 50), []
    minimize(losses.Logistic(X, y), 12, solver="nslr", callback=seen.append)
    z, tau = np.zeros(120), 15.0
    assert len(seen) > 11
    for k, state in enumerate(seen):
        g = loss.gradient(z)
        alpha, rest = np.split(np.argsort(-np.abs(z - tau * g)), [12])
        d = -z
        right = loss.hessian(z, alpha, rest) @ z[rest] - g[alpha]
        d[alpha] = np.linalg.solve(loss.hessian(z, alpha, alpha), right)
        for sigma in 0.5 ** np.arange(7):
            trial = np.zeros(120)
            trial[alpha] = z[alpha] + sigma * d[alpha]
            if 2 * loss.value(trial) <= 2 * loss.value(z) + sigma * g @ d:
                break
        if k and k % 10 == 0 and np.linalg.norm([*g[alpha], *z[rest]]) > 1 / k:
            tau *= 0.75
        z = trial
        assert_allclose(state.x, z, rtol=1e-5)


@given(
    st.sampled_from(ALL_FAMILIES),
    st.integers(0, 1000),
    st.integers(1, 25),
    st.sampled_from([1e-7, 1e-2]),
    st.booleans(),
)
def test_nht_never_rises(family, seed, s, l2, warm):
    loss = make_loss(family, 30, 300, seed, l2=l2)
    x0 = np.zeros(300)
    x0[:s] = np.random.default_rng(seed).standard_normal(s) * warm
    result = minimize(loss, s, solver="nht", x0=x0)
    assert np.all(np.diff([loss.value(x0), *result.history.fun]) <= 0)


@pytest.mark.slow
@given(
    st.sampled_from(["logistic", "least-squares"]),
    st.sampled_from(["nht", "auto"]),
    st.integers(0, 1000),
    st.booleans(),
)
def test_ends_stationary_for_one_over_l(family, solver, seed, plain):
    loss = make_loss(family, 30, 150, seed)
    x = minimize(Plain(loss) if plain else loss, 5, solver=solver).x
    assert check_stationarity(loss, x, 5, tau=1 / loss.smoothness).stationary


def test_newton_steps_converge_quadratically():
    """Each Hessian doubles the digits, so a thousandfold tighter answer costs at most one more."""

    class Counting(Plain):
        hessians = 0

        def hessian(self, x, rows, cols):
            self.hessians += 1
            return super().hessian(x, rows, cols)

    counts = []
    for tol in (1e-3, 1e-6, 1e-9):
        loss = Counting(make_loss("poisson"))
        assert minimize(loss, 12, solver="nht", tol=tol).stationarity.residual <= tol
        counts.append(loss.hessians)
    assert max(np.diff(counts)) <= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "form"),
    [
        ("least-squares", "dense"),
        ("poisson", "sparse"),
        *product(["logistic"], ["dense", "sparse", "plain"]),
    ],
)
def test_nht_with_a_large_s(family, form):
    X, y = data(family, 700, 1200, correlation=0.2)
    X[np.abs(X) < 1.5] = 0
    loss = losses.get(family)(
        sp.csc_array(X) if form == "sparse" else X, y, l2=1e-3, fit_intercept=True
    )
    s = 140 if form == "plain" else 350
    result = minimize(Plain(loss) if form == "plain" else loss, s, solver="nht", keep=[5, 1100])
    assert len(result.support) == s
    assert {5, 1100} <= set(result.support)
    assert np.all(np.diff(result.history.fun) <= 0)
    steepest = np.argsort(-np.abs(loss.gradient(np.zeros(1200))))[:s]
    assert result.fun < quietly(loss, s, keep=steepest).fun


def test_nht_recovers_a_long_noiseless_signal():
    rng = np.random.default_rng(0)
    A, signal = rng.standard_normal((700, 2000)), np.zeros(2000)
    signal[:200] = rng.standard_normal(200)
    result = minimize(losses.LeastSquares(A, A @ signal), 200, solver="nht")
    assert_array_equal(result.support, np.arange(200))
