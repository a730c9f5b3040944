"""Proofs under linear rows, least holdings and rules on the support."""

from itertools import count, product

import numpy as np
import pytest
from awkward import TREES, unaided
from hard_sets import DIM, KINDS, hard_set
from numpy.testing import assert_allclose
from problems import Plain, make_loss
from scipy.optimize import LinearConstraint

from sparsecon import SupportConstraint, best_supports, datasets, losses, minimize
from sparsecon._core.evaluator import Evaluator
from sparsecon._core.feasible import FeasibleSet
from sparsecon.solvers._proof import best_list
from sparsecon.solvers._proof.choice import MEMORY
from sparsecon.solvers._proof.moduli import moduli
from sparsecon.solvers._proof.propagation import CHOSEN, OUT, UNDECIDED, Rules


def listed(reached):
    """The values of the supports that no superset matches, each once."""
    funs = sorted(
        fun
        for support, fun in reached.items()
        if not any(other > support and f <= fun * (1 + 1e-8) for other, f in reached.items())
    )
    return np.array(funs)[np.diff(funs, prepend=0) > 1e-7 * funs[0]]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_tree_and_the_list_against_brute_force(kind, monkeypatch):
    sets = (hard_set(kind, seed) for seed in count(KINDS.index(kind) % 3 + 1))
    given, pieces = next((s, pieces) for s in sets if len(pieces := list(s.pieces())) > 5)
    loss, reached = make_loss("logistic", 30, DIM, l2=0.05), {}
    for support, *piece in pieces:
        key = frozenset(support.tolist())
        reached[key] = min(given.least(loss, *piece), reached.get(key, np.inf))
    expected = listed(reached)[:4]
    monkeypatch.setattr("sparsecon.solvers._proof.neighbours.search_neighbours", lambda *_: ())
    for trees in TREES.values():
        result = minimize(loss, solver=unaided(trees), **given.arguments)
        assert result.optimality == "global"
        assert given.allows(result.x, result.support)
        assert_allclose([result.fun, result.lower_bound], expected[0], rtol=2e-7)
        monkeypatch.setattr(best_list, "rising_bounds", trees)
        best = best_supports(loss, count=4, solver="exact", **given.arguments)
        assert best.proved
        assert_allclose(best.fun, expected, rtol=2e-7)


@pytest.mark.parametrize(("seed", "keep"), list(product(range(6), [[], [2]])))
def test_elimination_under_rules(seed, keep):
    loss, unit = make_loss("least-squares", 30, 10, seed, l2=0.0), np.eye(10)
    A, lb, ub = [
        (unit[3:] - unit[[0, 0, 1, 1, 2, 2, 3]], -np.inf, 0),
        (np.arange(10)[None] % 4 + 1, 7, 8),
        (unit[:3] - unit[3:6], 0, 0),
    ][seed % 3]
    Z = np.array(list(product([0, 1], repeat=10)))
    Z = Z[(Z.sum(axis=1) <= 5) & Z[:, keep].all(axis=1)]
    Z = Z[((lb <= Z @ A.T) & (ub >= Z @ A.T)).all(axis=1)] > 0
    H, g = loss.hessian(unit[0], range(10), range(10)), loss.gradient(0 * unit[0])
    fall = max(g[z] @ np.linalg.solve(H[np.ix_(z, z)], g[z]) / 2 for z in Z)
    options = {"keep": keep, "constraints": SupportConstraint(A, lb, ub)}
    result = minimize(loss, 5, solver=unaided(TREES["supports"]), **options)
    assert_allclose([result.fun, result.lower_bound], loss.value(0 * g) - fall, rtol=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_budgets_in_the_bound_lose_no_support(seed):
    rng, loss = np.random.default_rng(seed), make_loss("least-squares", 30, 10, seed, l2=0.5)
    A = rng.uniform(1, 4, (2, 10)) * (rng.random((2, 10)) < 0.9) * [[1e-6], [1e3]]
    ub, Z = 0.35 * A.sum(axis=1), np.array(list(product([False, True], repeat=10)))
    H, g = loss.hessian(np.zeros(10), range(10), range(10)), loss.gradient(np.zeros(10))
    Z = Z[(ub >= Z @ A.T).all(axis=1)]
    fall = max(g[z] @ np.linalg.solve(H[np.ix_(z, z)], g[z]) / 2 for z in Z)
    rule = SupportConstraint(A, ub=ub)
    for s in Z.sum(axis=1).max(), 10:
        # A start that uses a part of the budgets, as only such a one brings them into the bound.
        options = {"x0": 1.0 * Z[Z.sum(axis=1) == 1][0], "solver": unaided(TREES["perspective"])}
        result = minimize(loss, s, constraints=rule, **options)
        assert_allclose([result.fun, result.lower_bound], loss.value(0 * g) - fall, rtol=1e-7)


@pytest.mark.slow
def test_a_budget_as_the_only_limit_is_proved_among_eighty():
    given = datasets.collection("constrained")["budget"]
    result = minimize(given.loss, 80, solver="exact", max_iter=200, **given.options)
    assert result.optimality == "global"


def test_propagation_loses_no_support_and_decides_what_one_row_decides():
    rng, Z = np.random.default_rng(0), np.array(list(product([0, 1], repeat=5)))
    for _ in range(60):
        A, lb = rng.integers(-2, 3, (1, 5)), rng.integers(-1, 3)
        state = rng.choice([OUT, UNDECIDED, UNDECIDED, CHOSEN], (1, 5)).astype(np.int8)
        fits = ((state == UNDECIDED) | ((state == CHOSEN) == Z)).all(axis=1) & (Z @ A[0] >= lb)
        rules = Rules(FeasibleSet(5, 5, constraints=SupportConstraint(A, lb)), np.arange(5))
        assert rules.propagate(state)[0] == fits.any()
        if fits.any():
            assert (state[0] == Z[fits].min(axis=0) + Z[fits].max(axis=0)).all()


def test_the_best_signs_are_not_those_of_the_free_fit():
    """Two members may cancel each other's least size."""
    Q = np.array([[1.0, 0.95], [0.95, 1]])
    loss = Plain(losses.Quadratic(Q, -Q @ [0.2, 0.1]))
    result = minimize(loss, 2, keep=[0, 1], min_abs=1, x0=[1, 1], solver=unaided(TREES["supports"]))
    grid = np.linspace(1, 2, 1001)
    assert result.optimality == "global"
    assert_allclose(result.fun, min(loss.value([t, -1]) for t in grid), rtol=1e-5)


@pytest.mark.parametrize("tilt", [0.0, 1e-6])
def test_that_no_trade_is_best_is_proved_and_a_tiny_gain_is_not_lost(tilt):
    X = np.random.default_rng(0).standard_normal((20, 6))
    Q, c = X.T @ X, 0.3 + tilt * np.eye(6)[0]
    result = minimize(losses.Quadratic(Q, c), 2, total=0, solver=unaided(TREES["supports"]))
    least = -(tilt**2) / 2 / (Q[0, 0] + Q.diagonal() - 2 * Q[0])[1:].min()
    assert result.success and result.optimality == "global"
    assert_allclose([result.fun, result.lower_bound], least, rtol=1e-4, atol=1e-26)


def test_heavy_columns_get_more_of_the_diagonal():
    X = np.random.default_rng(0).standard_normal((60, 30)) * np.logspace(-2, 2, 30)
    Q, weights = X.T @ X, (np.arange(30) < 5) / np.logspace(-2, 2, 30)
    evaluator = Evaluator(losses.Quadratic(Q, np.ones(30)))
    even, uneven = (moduli(evaluator, np.arange(30), MEMORY, w) for w in (0 * weights, weights))
    roots = np.sqrt(Q.diagonal())
    assert np.linalg.eigvalsh((Q - np.diag(uneven)) / np.outer(roots, roots))[0] > 0
    assert (uneven / even)[:5].mean() > 1.5


@pytest.mark.slow
def test_nearly_uncorrelated_assets_with_least_holdings_are_proved_among_a_hundred():
    rng = np.random.default_rng(0)
    Q = np.triu(rng.uniform(1, 10, (100, 100)), 1)
    loss = losses.Quadratic(Q + Q.T + np.diag(rng.uniform(400, 1e5, 100)), np.zeros(100))
    target = LinearConstraint(rng.uniform(0.002, 0.01, 100), lb=0.007)
    options = {"bounds": (0, 0.4), "total": 1, "min_abs": rng.uniform(0.075, 0.125, 100)}
    result = minimize(loss, 100, solver="exact", constraints=target, max_iter=200, **options)
    assert result.optimality == "global"
