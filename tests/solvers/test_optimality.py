"""Every claim of optimality, against brute force."""

import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from own_losses import barrier
from problems import FAMILIES, Plain, best_swap, brute_force, make_loss, quietly, refit
from threadpoolctl import threadpool_limits

from sparsecon import ConvergenceWarning, check_stationarity, losses, minimize, solvers


@st.composite
def problems(draw, families=FAMILIES):
    family = draw(st.sampled_from(families))
    l2 = draw(st.sampled_from([1e-4, 0.05, 3.0, 0.0 if family == "least-squares" else 1e-3]))
    n, seed = draw(st.sampled_from([6, 25])), draw(st.integers(0, 10_000))
    loss = make_loss(family, n, 8, seed, l2=l2, fit_intercept=draw(st.booleans()))
    s = draw(st.integers(1, 4))
    return loss, s, draw(st.lists(st.integers(0, 7), max_size=s - 1, unique=True))


@pytest.mark.slow
@given(problems())
def test_no_claim_is_false(problem):
    loss, s, keep = problem
    optimum = brute_force(loss, s, keep)
    for solver in ("iht", "zero-cw", "nht", "auto", "exact"):
        for max_iter in (1, 300):
            result = quietly(loss, s, solver=solver, keep=keep, max_iter=max_iter)
            assert result.lower_bound <= optimum + 1e-10
            assert math.isfinite(result.lower_bound) or loss.l2 == 0
            if result.stationarity.globally_optimal or result.optimality == "global":
                assert_allclose(result.fun, optimum, rtol=1e-7, atol=1e-10)
    assert (result.success, result.optimality) == (True, "global")
    assert_allclose(result.lower_bound, optimum, rtol=1e-7, atol=1e-10)


def zero_cw_swap(loss, x, keep):
    members = [i for i in np.flatnonzero(x) if i not in keep]
    slopes = np.abs(loss.gradient(x)) * (x == 0)
    leaving = min(members, key=lambda i: abs(x[i]))
    return refit(loss, [*keep, *(i for i in members if i != leaving), slopes.argmax()])


@pytest.mark.slow
@settings(max_examples=30)
@given(problems(), st.booleans())
def test_the_ladder_of_conditions(problem, plain):
    """global ⇒ full-CW ⇒ zero-CW ⇒ τ-stationary for τ = 1/L."""
    loss, s, keep = problem
    for rung, solver in enumerate(["zero-cw", "full-cw", "exact"]):
        result = minimize(Plain(loss) if plain else loss, s, solver=solver, keep=keep)
        floor = result.fun - 1e-7 * abs(result.fun) - 1e-10
        assert zero_cw_swap(loss, result.x, keep) >= floor
        tau = loss.smoothness and 1 / loss.smoothness  # Poisson has no L
        assert check_stationarity(loss, result.x, s, tau=tau, keep=keep).stationary
        if rung > 0:
            assert result.optimality in ("swap", "global")
            assert best_swap(loss, result.support, keep) >= floor


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_full_cw_keeps_its_promise_across_working_sets(family):
    loss = make_loss(family, 30, 280, l2=0.02)
    result = minimize(loss, 2, solver="full-cw")
    assert result.optimality == "swap"
    assert best_swap(loss, result.support) >= result.fun - 1e-10


@pytest.mark.parametrize("family", ["logistic", "least-squares"])
def test_exact_reports_an_honest_gap_at_a_limit(family):
    loss = make_loss(family, 150, 70)
    after_auto = minimize(loss, 14).nit
    with pytest.warns(ConvergenceWarning, match="iteration limit"):
        result = minimize(loss, 14, solver="exact", max_iter=after_auto + 2)
    assert (result.success, result.optimality) == (False, "stationary")
    assert refit(loss, range(70)) - 1e-9 <= result.lower_bound < result.fun - 1e-4


def test_a_strong_ridge_gives_a_proof_for_free():
    result = minimize(make_loss("logistic", l2=5.0), 3, solver="nht")
    assert result.optimality == "global"
    assert_allclose(result.lower_bound, result.fun, rtol=1e-14)


@pytest.mark.parametrize("solver", ["auto", "iht", "exact"])
def test_a_quadratic_without_a_bottom_gets_no_certificate(solver):
    loss = losses.Quadratic([[1, 1, 0], [1, 1, 0], [0, 0, 1]], [1, -1, 0.1])
    result = quietly(loss, 2, solver=solver, max_iter=200)
    assert (result.status, result.optimality) == ("no-minimizer", "none")


@pytest.mark.slow
@pytest.mark.parametrize(("s", "rounds"), [(5, 6), (140, 3)])
def test_multistart_does_not_depend_on_the_number_of_cores(s, rounds):
    loss, solver = make_loss("least-squares", 200, 600), solvers.Multistart(chains=3)
    threaded = minimize(loss, s, solver=solver, max_iter=rounds)
    with threadpool_limits(1):
        assert_array_equal(minimize(loss, s, solver=solver, max_iter=rounds).x, threaded.x)
    assert (threaded.success, threaded.status) == (True, "budget-spent")
    assert np.all(np.diff(threaded.history.fun) <= 0)


def hard_tables():
    rng = np.random.default_rng(0)
    t, year = np.linspace(1, 2, 80), np.linspace(1990, 2020, 80)
    yield t[:, None] ** np.arange(1, 10), np.sin(12 * t), 9
    yield year[:, None] ** np.arange(1, 6), np.sin(year / 3), 4
    for _ in range(10):
        X, noise = rng.standard_normal((40, 8)), rng.standard_normal(40)
        yield X, 1e6 * X[:, 0] + X[:, 1:].sum(axis=1) + noise, 4
        yield np.c_[X[:, :4], X[:, :4] + 1e-6 * X[:, 4:]], X[:, 0] + noise, 4


@pytest.mark.parametrize(("X", "y", "s"), list(hard_tables()))
def test_no_false_proof_with_collinear_or_dominant_columns(X, y, s):
    def by_qr(support):
        basis = np.linalg.qr(X[:, support] - X[:, support].mean(axis=0))[0]
        return np.mean((y - y.mean() - basis @ (basis.T @ y)) ** 2) / 2

    optimum = min(by_qr(list(support)) for support in combinations(range(X.shape[1]), s))
    for solver in ("nht", "exact"):
        result = quietly(losses.LeastSquares(X, y, fit_intercept=True), s, solver=solver)
        assert result.lower_bound <= optimum * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_no_false_proof_beside_a_barrier(seed):
    loss = barrier(p=5, seed=seed, weight=1e-6)
    optimum = minimize(loss, 2, solver=solvers.FullCW()).fun  # at least the optimum
    for solver in ("nht", "iht"):
        result = quietly(loss, 2, solver=solver, max_iter=100)
        assert result.lower_bound <= optimum * (1 + 1e-7)
        assert not result.success or result.fun <= refit(loss, result.support) * (1 + 1e-6)
