"""Linear rows, least holdings and rules on the support, against brute force with SciPy's fits."""

from functools import cache

import numpy as np
import pytest
from hard_sets import DIM, KINDS, hard_set
from problems import Plain

from sparsecon import check_stationarity, losses, minimize
from sparsecon._run.minimize import new_workspace

pytestmark = pytest.mark.slow
CASES = [(kind, seed) for place, kind in enumerate(KINDS) for seed in (place, place + 5)]


@cache
def case(kind, seed):
    """The set, a loss, and each convex piece of the set with its least value."""
    allowed, rng = hard_set(kind, seed), np.random.default_rng(seed)
    X = rng.normal(size=(25, DIM)) + rng.normal(size=(25, 1))
    y = 0.4 * X @ rng.normal(size=DIM) + rng.normal(size=25)
    loss = losses.LeastSquares(X, y) if seed % 2 else losses.Logistic(X, y > 0, l2=0.01)
    return allowed, loss, [(*piece, allowed.least(loss, *piece[1:])) for piece in allowed.pieces()]


@pytest.mark.parametrize(("kind", "seed"), CASES)
def test_the_first_point_is_feasible_or_the_set_is_empty(kind, seed):
    allowed, loss, pieces = case(kind, seed)
    feasible = new_workspace(loss, **allowed.arguments).feasible
    for v in np.zeros(DIM), 1e20 * np.cos(np.arange(DIM)):
        if pieces:
            x = feasible.project(v)
            assert allowed.allows(x, feasible.rule.support(x))
        else:
            with pytest.raises(ValueError, match=r"infeasible.* cannot hold"):
                feasible.project(v)


@pytest.mark.parametrize(("kind", "seed"), CASES)
def test_each_piece_is_fitted_and_stationary_exactly_if_it_is_a_local_minimum(kind, seed):
    allowed, loss, pieces = case(kind, seed)
    workspace = new_workspace(loss, **allowed.arguments)
    for support, _, high, _, least in pieces:
        fit = workspace.fit(support, np.where(high[support] < 0, -3.0, 3.0))
        x = workspace.dense(fit)
        assert allowed.allows(x, support) and fit.fun <= least + 1e-8
        nearby = min(f for _, low, high, _, f in pieces if np.all((low <= x) & (x <= high)))
        report = check_stationarity(loss, x, **allowed.arguments)
        assert report.stationary == (nearby > fit.fun - 1e-8)
        assert not report.globally_optimal or fit.fun <= min(each[-1] for each in pieces) + 1e-7


@pytest.mark.parametrize(("kind", "seed"), CASES)
def test_the_search_finds_the_optimum_for_every_form_of_loss(kind, seed):
    allowed, loss, pieces = case(kind, seed)
    if not pieces:
        with pytest.raises(ValueError, match="infeasible"):
            minimize(loss, **allowed.arguments)
        return
    optimum = min(piece[-1] for piece in pieces)
    forms = [loss, Plain(loss), losses.from_function(loss.value, DIM, gradient=loss.gradient)]
    for solver, form in zip(
        ["multistart", "nht", "auto"], (forms * 2)[seed % 3 :][:3], strict=True
    ):
        result = minimize(
            form, solver=solver, max_iter=2 if solver == "multistart" else None, **allowed.arguments
        )
        assert result.success and allowed.allows(result.x, result.support)
        assert result.lower_bound <= optimum + 1e-8
        assert solver == "nht" or result.fun <= optimum + 1e-7
