"""The penalised methods at one penalty."""

import numpy as np
import pytest
import sklearn
from hypothesis import given
from hypothesis import strategies as st
from problems import FAMILIES, Plain, data, make_loss
from sklearn.linear_model import ElasticNet, Lasso, LogisticRegression, MultiTaskLasso

from sparsecon import ConvergenceWarning
from sparsecon.datasets import make_least_squares, make_logistic
from sparsecon.losses import LeastSquares, Logistic, Poisson
from sparsecon.solvers import APG, GIST, GLMNET, IRLSLARS, SLEP, Lassplore
from sparsecon.solvers._groups import Groups
from sparsecon.solvers._penalized.penalties import CappedL1, Tapered

each_method = pytest.mark.parametrize("method", [SLEP, GIST, APG, IRLSLARS, GLMNET, Lassplore])


@pytest.mark.parametrize("method", [SLEP, GLMNET, Lassplore])
@pytest.mark.parametrize("ridge_in_loss", [False, True])
def test_matches_the_elastic_net(method, ridge_in_loss):
    X, y, _ = make_least_squares(60, 100, 8)
    net = ElasticNet(alpha=0.3, l1_ratio=2 / 3, tol=1e-14, max_iter=10_000).fit(X, y)
    loss = LeastSquares(X, y, l2=0.1 * ridge_in_loss, fit_intercept=True)
    result = method(extra_l2=0.1 * (not ridge_in_loss)).at_penalty(loss, 0.2, tol=1e-8)
    np.testing.assert_allclose(result.x, net.coef_, atol=1e-7)
    np.testing.assert_array_equal(result.x != 0, net.coef_ != 0)
    assert result.intercept == pytest.approx(net.intercept_)
    penalty = 0.2 * np.abs(net.coef_).sum() + 0.05 * net.coef_ @ net.coef_
    assert result.objective == pytest.approx(np.mean((net.predict(X) - y) ** 2) / 2 + penalty)


@pytest.mark.parametrize("method", [IRLSLARS, GLMNET])
@pytest.mark.parametrize("penalty", [0.05, 0.005])
def test_newton_methods_match_l1_logistic_regression(method, penalty):
    X, y, _ = make_logistic(80, 120, 8)
    is_recent = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 8)
    l1 = {"l1_ratio": 1.0} if is_recent else {"penalty": "l1"}
    options = {"solver": "liblinear", "fit_intercept": False, "tol": 1e-10, "max_iter": 1000}
    peer = LogisticRegression(C=1 / (80 * penalty), random_state=0, **l1, **options).fit(X, y)
    result = method().at_penalty(Logistic(X, y, l2=0), penalty, tol=1e-9)
    assert result.nit < 20
    np.testing.assert_allclose(result.x, peer.coef_[0], atol=1e-6)
    np.testing.assert_array_equal(result.x != 0, peer.coef_[0] != 0)


@pytest.mark.parametrize("seed", range(3))
def test_lars_solves_a_lasso_in_one_iteration(seed):
    X, y, _ = make_least_squares(30, 60, 10, rho=0.9, random_state=seed)  # the path drops columns
    peer = Lasso(alpha=0.01, fit_intercept=False, tol=1e-13, max_iter=10**6).fit(X, y)
    result = IRLSLARS().at_penalty(LeastSquares(X, y), 0.01)
    assert result.nit == 1
    np.testing.assert_allclose(result.x, peer.coef_, atol=1e-7)


@pytest.mark.parametrize("method", [SLEP, IRLSLARS, GLMNET, Lassplore])
def test_kept_coordinates_are_not_penalised(method):
    X, y = data("poisson")
    x = method().at_penalty(Poisson(X, y, l2=0), 0.15, keep=[0, 9]).x
    g, weights = X.T @ (np.exp(X @ x) - y) / len(y), np.full(12, 0.15)
    weights[[0, 9]] = 0.0
    assert x[0] != 0 and x[9] != 0 and not x.all()
    np.testing.assert_allclose(g[x != 0], -(weights * np.sign(x))[x != 0], atol=1e-6)
    assert np.abs(g).max() <= 0.15 + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("method", [GIST(cap=0.3), GIST(cap=0.3, memory=1), APG(cap=0.3)], ids=str)
@pytest.mark.parametrize("family", FAMILIES)
def test_capped_methods_meet_their_first_order_conditions(method, family):
    loss, penalty = make_loss(family, p=30), 0.03
    result = method.at_penalty(Plain(loss), penalty)
    x, g = result.x, loss.gradient(result.x)
    zero, above = x == 0, np.abs(x) > 0.3
    below = ~zero & ~above
    assert zero.any() and below.any() and above.any()
    assert np.abs(g[zero]).max() <= penalty * (1 + 1e-6)
    np.testing.assert_allclose(g[below], -penalty * np.sign(x[below]), rtol=1e-6)
    np.testing.assert_allclose(g[above], 0, atol=1e-6 * penalty)
    assert result.objective == pytest.approx(result.fun + penalty * np.abs(x).clip(max=0.3).sum())
    assert result.objective < loss.value(np.zeros(30))


def singles(dim):
    return Groups(np.arange(dim), np.empty(0, int))


@given(u=st.floats(-3, 3), weight=st.floats(0.01, 3), cap=st.floats(0.01, 3))
def test_the_capped_step_beats_a_grid(u, weight, cap):
    z = CappedL1(weight, singles(1), cap).step(np.array([u]), np.zeros(1), 0.7)
    points = np.append(z, np.linspace(-3, 3, 6001))
    values = (points - u) ** 2 / 1.4 + weight * np.minimum(np.abs(points), cap)
    assert values[0] <= values.min() + 1e-12


def scad(x, weight, gamma):
    a = np.abs(x)
    middle = (2 * gamma * weight * a - a**2 - weight**2) / (2 * (gamma - 1))
    flat = (gamma + 1) * weight**2 / 2
    return np.select([a <= weight, a <= gamma * weight], [weight * a, middle], flat)


def mcp(x, weight, gamma):
    a = np.minimum(np.abs(x), gamma * weight)
    return weight * a - a**2 / (2 * gamma)


@pytest.mark.parametrize(("term", "start"), [(scad, 1.0), (mcp, 0.0)])
@pytest.mark.parametrize("t", [0.3, 1.0, 2.0, 3.0, 9.0])  # convex, on each border, and not convex
def test_the_tapered_step_beats_a_grid(term, start, t):
    u, grid = np.linspace(-6, 6, 97), np.linspace(-6, 6, 2401)[:, None]
    z = Tapered(0.5, singles(97), start, 3.0).step(u, np.zeros(97), t)
    ours, others = ((v - u) ** 2 / (2 * t) + term(v, 0.5, 3.0) for v in (z, grid))
    assert np.all(ours <= others.min(axis=0) + 1e-12)


@pytest.mark.parametrize("method", [GIST, APG])
@pytest.mark.parametrize(("term", "gamma"), [(scad, None), (mcp, None), (scad, 9.0), (mcp, 0.8)])
def test_scad_and_mcp_end_where_no_coordinate_descends(method, term, gamma):
    loss, solver = make_loss("logistic", p=30), method(penalty=term.__name__, gamma=gamma)
    result = solver.at_penalty(loss, 0.05, tol=1e-7)

    def objective(x):
        return loss.value(x) + term(x, 0.05, gamma or {scad: 3.7, mcp: 3.0}[term]).sum()

    assert 0 < np.count_nonzero(result.x) < 30
    assert result.objective == pytest.approx(objective(result.x), rel=1e-12)
    nudges = 1e-5 * np.vstack([np.eye(30), -np.eye(30)])
    assert min(objective(result.x + nudge) for nudge in nudges) > result.objective - 1e-13


@pytest.mark.parametrize("method", [SLEP(), Lassplore(), GIST(cap=1e9), APG(cap=1e9)], ids=str)
def test_groups_match_the_multi_task_lasso(method):
    X, y = data("least-squares")
    Y = np.column_stack([y, data("poisson")[1]])
    peer = MultiTaskLasso(alpha=0.2, fit_intercept=False, tol=1e-14, max_iter=10_000).fit(X, Y)
    stacked = LeastSquares(np.kron(np.eye(2), X), Y.T.ravel())  # a mean over twice the rows
    result = method.at_penalty(stacked, 0.1, groups=np.tile(np.arange(12), 2), tol=1e-7)
    assert 0 < np.count_nonzero(result.x) < 24
    np.testing.assert_allclose(result.x, peer.coef_.ravel(), atol=1e-6)


@pytest.mark.parametrize("method", [GLMNET, IRLSLARS])
def test_coordinate_methods_refuse_groups(method):
    with pytest.raises(ValueError, match="does not support groups"):
        method().at_penalty(make_loss("logistic"), 0.1, groups=np.arange(12) // 2)


def test_lassplore_lengthens_its_step_where_slep_cannot():
    loss = Logistic(*make_logistic(60, 40, 4)[:2])  # its curvature falls far below that at 0
    adaptive, plain = (method().at_penalty(loss, 0.005, tol=1e-3) for method in (Lassplore, SLEP))
    assert adaptive.nit < plain.nit / 2


@each_method
def test_a_large_penalty_gives_zero(method):
    result = method().at_penalty(make_loss("logistic"), 100.0)
    assert result.success
    assert not result.x.any()


@each_method
@pytest.mark.parametrize(
    ("limit", "status"), [({"max_iter": 1}, "max-iter"), ({"time_limit": 0}, "time-limit")]
)
def test_a_limit_is_reported(method, limit, status):
    with pytest.warns(ConvergenceWarning, match="limit"):
        result = method().at_penalty(make_loss("logistic"), 0.01, **limit)
    assert (result.success, result.status) == (False, status)
    assert result.violation > 1e-6


@pytest.mark.parametrize("bad", [{"penalty": 0}, {"x0": [1.0]}, {"keep": [12]}, {"tol": -1}])
def test_a_bad_argument_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        SLEP().at_penalty(make_loss("logistic"), **{"penalty": 0.1} | bad)
