"""Solvers and kinds of loss on every set. The judge is SciPy, on every support."""

from functools import cache

import numpy as np
import pytest
from feasible_sets import DIM, SETS, Set
from own_losses import solve
from problems import Plain, data
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from sparsecon import check_stationarity, losses, minimize, restricted_fit

X, Y = data("logistic", n=40, p=DIM, seed=3, correlation=0.8)
L2 = 0.02
LOSS = losses.Logistic(X, Y, l2=L2)
EPSILON = 1e-8  # SLSQP's accuracy
ONE_OF_EACH = ["groups-uneven-keep", "positive", "capped", "long-short-keep"]


class Judge:
    def value(self, x):
        return np.mean(np.logaddexp(0, X @ x) - Y * (X @ x)) + L2 / 2 * x @ x

    def gradient(self, x):
        return X.T @ (expit(X @ x) - Y) / len(Y) + L2 * x


@cache
def fits(name):
    return SETS[name].fits(Judge())


def optimum(name):
    return min(fits(name).values())


def best_within(swaps, name, x):
    """The least value on the full supports that have at most so many units which x lacks."""
    allowed = SETS[name]
    units = {*allowed.labels[x != 0], *allowed.labels[list(allowed.keep)]}
    return min(
        (f for other, f in fits(name).items() if len(other - units) <= swaps), default=np.inf
    )


def assert_true_to_its_word(result, name):
    assert SETS[name].allows(result.x)
    assert result.success and result.stationarity.stationary
    assert result.fun == pytest.approx(Judge().value(result.x), rel=1e-12)
    assert result.fun <= best_within(0, name, result.x) + EPSILON
    assert result.lower_bound <= optimum(name) + EPSILON
    assert result.optimality != "global" or result.fun <= optimum(name) + EPSILON


@pytest.mark.slow
@pytest.mark.parametrize("name", SETS)
def test_every_solver_that_takes_every_set_is_true_to_its_word(name):
    for solver in ("auto", "nht", "multistart", "iht", "htp", "omp"):
        result = solve(LOSS, solver=solver, **SETS[name].arguments)
        assert_true_to_its_word(result, name)
        assert solver != "auto" or result.fun <= optimum(name) + EPSILON


@pytest.mark.slow
@pytest.mark.parametrize("name", SETS)
def test_global_implies_full_cw_implies_zero_cw_implies_stationary(name):
    """Each search ends at a point of its kind, which no search of a weaker kind can improve."""
    arguments, chain = SETS[name].arguments, ["exact", "full-cw", "zero-cw"]
    exact, full, _ = results = [minimize(LOSS, solver=solver, **arguments) for solver in chain]
    assert exact.optimality == "global" and full.optimality in ("swap", "global")
    assert full.fun <= best_within(1, name, full.x) + EPSILON
    for place, result in enumerate(results):
        assert_true_to_its_word(result, name)
        assert check_stationarity(LOSS, result.x, tau=1 / LOSS.smoothness, **arguments).stationary
        for weaker in chain[place + 1 :]:
            again = minimize(LOSS, solver=weaker, x0=result.x, **arguments)
            assert again.fun == pytest.approx(result.fun, rel=1e-10)


@pytest.mark.parametrize("name", [name for name in SETS if SETS[name].groups is None])
def test_restricted_fit(name):
    allowed, support = SETS[name], [0, 3, 4, 6]
    x = restricted_fit(LOSS, support, bounds=allowed.bounds, total=allowed.total)
    assert Set(4, support, None, allowed.bounds, allowed.total).allows(x)
    assert LOSS.value(x) == pytest.approx(allowed.fit(Judge(), support), abs=EPSILON)


class OwnFamily(losses.GLM):
    def term(eta, y):
        return np.logaddexp(0.0, eta) - y * eta

    def derivative(eta, y):
        return expit(eta) - y

    def second_derivative(eta, y):
        return expit(eta) * expit(-eta)


def from_jax():
    jnp = pytest.importorskip("jax.numpy")

    def objective(x):
        return jnp.mean(jnp.logaddexp(0, X @ x) - Y * (X @ x)) + L2 / 2 * x @ x

    return losses.from_function(objective, DIM, strong_convexity=L2)


def from_dask():
    return losses.Logistic(pytest.importorskip("dask.array").from_array(X, (25, -1)), Y, l2=L2)


KINDS = {
    "plain": lambda: Plain(LOSS),
    "gradient": lambda: losses.from_function(Judge().value, DIM, gradient=Judge().gradient),
    "family": lambda: OwnFamily(X, Y, l2=L2),
    "jax": from_jax,
    "dask": from_dask,
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*passes over X")
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_loss_reaches_the_optimum(kind):
    loss = KINDS[kind]()
    for name in ONE_OF_EACH:
        assert_true_to_its_word(result := minimize(loss, **SETS[name].arguments), name)
        assert result.fun <= optimum(name) + EPSILON
        for solver in "nht", "iht", "zero-cw", "full-cw", "multistart", "exact":
            options = SETS[name].arguments | {"max_iter": 2 if solver == "multistart" else None}
            assert_true_to_its_word(minimize(loss, solver=solver, **options), name)


def test_omp_with_groups_adds_the_group_of_largest_gradient_and_refits():
    X, y = data("logistic", n=200, p=40, seed=1)
    labels = np.random.default_rng(0).integers(12, size=40)
    chosen, x, iterates = [], np.zeros(40), []
    minimize(losses.Logistic(X, y, l2=L2), 4, solver="omp", groups=labels, callback=iterates.append)
    assert len(iterates) == 4
    for iterate in iterates:
        g = X.T @ (expit(X @ x) - y) / len(y) + L2 * x
        chosen.append(np.bincount(labels, g * g).argmax())
        members = np.isin(labels, chosen)
        model = LogisticRegression(
            C=1 / (L2 * len(y)), fit_intercept=False, solver="newton-cholesky", tol=1e-12
        )
        x[members] = model.fit(X[:, members], y).coef_[0]
        assert iterate.x == pytest.approx(x, abs=1e-7)


@pytest.mark.parametrize("solver", ["auto", "nht", "zero-cw", "full-cw", "omp"])
@pytest.mark.parametrize("bound", [3.0, 1e3, 1e6])
def test_separable_classes_converge_in_a_box_of_any_size(solver, bound):
    """Newton's steps alone would creep down the tail, by a factor of e in each."""
    for seed in range(4):
        X = np.random.default_rng(seed).normal(size=(30, 5))
        loss = losses.Logistic(X, X[:, 0] > X[:, 1], l2=0, fit_intercept=bool(seed % 2))
        result = minimize(loss, 2, solver=solver, bounds=(-bound, bound))
        assert result.success and result.fun <= loss.value([bound, -bound, 0, 0, 0])
        assert result.fun == 0 or np.abs(result.x).max() == bound
