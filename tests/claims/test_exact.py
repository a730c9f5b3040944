"""`exact` and its trees: against brute force, at scale, and at a limit."""

import _thread
import math
import threading
import time
from functools import partial
from itertools import combinations, islice

import numpy as np
import pytest
from feasible_sets import DIM, SETS
from numpy.testing import assert_allclose, assert_array_equal
from problems import Plain, brute_force, data, make_loss, quietly, refit
from threadpoolctl import threadpool_limits

from sparsecon import Capabilities, losses, minimize
from sparsecon._core.evaluator import Evaluator
from sparsecon._core.status import Halt
from sparsecon._run.minimize import new_workspace
from sparsecon._util.threads import thread_limit
from sparsecon.datasets import make_least_squares, make_logistic
from sparsecon.solvers._proof import choice
from sparsecon.solvers._proof.incumbent import Incumbent
from sparsecon.solvers._proof.moduli import moduli
from sparsecon.solvers._proof.perspective_tree import perspective_tree
from sparsecon.solvers._proof.quadratic_tree import quadratic_tree
from sparsecon.solvers._proof.tree import tree

perspective = partial(perspective_tree, memory=choice.MEMORY)


def unaided(search, loss, s, **constraints):
    """The optimum and the last bound of a tree that starts at the origin."""
    workspace = new_workspace(loss, s, **constraints)
    incumbent = Incumbent(workspace, workspace.fit_from(workspace.feasible.origin()), 1e-9)
    *_, bound = search(incumbent)
    return incumbent.best.fun, min(bound, incumbent.cutoff)


def wide(l2, n=60, p=1000, s=5):
    return losses.Logistic(*make_logistic(n, p, s)[:2], l2=l2, fit_intercept=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", SETS)
def test_the_trees_on_every_set(name):
    loss = make_loss("logistic", 30, DIM, l2=0.05)
    optimum = min(SETS[name].fits(loss).values())
    for search in (tree, perspective):
        assert_allclose(unaided(search, loss, **SETS[name].arguments), optimum, rtol=1e-7)


@pytest.mark.parametrize(("n", "l2"), [(40, 0.0), (9, 0.0), (9, 0.3)])
@pytest.mark.parametrize("s", [4, 7])
def test_the_quadratic_tree_in_depth(n, l2, s):
    X, y = data("least-squares", n, 11, seed=s)
    X[:, 3], X[:, 4] = X[:, 2], 1.0
    loss = losses.LeastSquares(X, y, l2=l2, fit_intercept=True)
    assert_allclose(unaided(quadratic_tree, loss, s), brute_force(loss, s), rtol=1e-7, atol=1e-11)


@pytest.mark.parametrize("name", ["multinomial", "multi-task", "cox"])
def test_losses_of_a_whole_predictor(name):
    X, y = data("least-squares", 40, 7)
    responses = {
        "multinomial": [np.digitize(y, [-1, 1])],
        "multi-task": [np.c_[y, X[:, 0] - y[::-1]]],
        "cox": [np.exp(y), np.arange(40) % 4 > 0],
    }
    loss = losses.get(name)(X, *responses[name], l2=0.05)
    coordinates = np.arange(loss.dim).reshape(7, -1)
    optimum = min(refit(loss, coordinates[list(S)].ravel()) for S in combinations(range(7), 3))
    for search in (tree, perspective):
        assert_allclose(unaided(search, loss, 3), optimum, rtol=1e-7)


def test_screening_among_many_columns_agrees_with_enumeration():
    loss = losses.LeastSquares(*make_least_squares(30, 300, 3, snr=2)[:2], l2=0.5)
    assert_allclose(unaided(perspective, loss, 3), unaided(quadratic_tree, loss, 3), rtol=1e-8)


def test_a_plain_object_gets_the_same_proof_among_a_thousand_columns():
    loss = wide(0.3)
    plain = Plain(loss)
    plain.strong_convexity = 0.3
    built_in, own = (minimize(each, 5, solver="exact", max_iter=500) for each in (loss, plain))
    assert built_in.optimality == own.optimality == "global"
    assert_array_equal(own.support, built_in.support)


def test_a_box_does_the_work_of_a_ridge():
    result = minimize(wide(0.0), 4, solver="exact", bounds=(-0.1, 0.1), max_iter=200)
    assert result.optimality == "global"


def test_short_of_memory_the_search_goes_in_depth_and_still_ends():
    loss = wide(0.05, 40, 60)
    scant = unaided(partial(perspective_tree, memory=3000), loss, 4)
    assert_allclose(scant, unaided(perspective, loss, 4), rtol=1e-8)


def test_a_quadratic_lends_nearly_its_least_eigenvalue_in_any_units():
    X, y, _ = make_least_squares(200, 30, 3)
    X *= np.logspace(-3, 3, 30)
    H, units = X.T @ X / 200, np.sqrt((X * X).mean(axis=0))
    found = moduli(Evaluator(losses.LeastSquares(X, y)), np.arange(30), choice.MEMORY, np.zeros(30))
    least = np.linalg.eigvalsh(H / np.outer(units, units))[0]
    assert np.all((0.8 * least < found / units**2) & (found / units**2 < least))


def test_the_bound_rises_in_the_history_the_callback_and_the_bar(capsys):
    loss, seen = wide(0.01), []
    first = minimize(loss, 5)
    options = {"max_iter": first.nit + 12, "progress": True}
    result = quietly(loss, 5, solver="exact", callback=seen.append, **options)
    bounds = result.history.lower_bound
    assert result.status == "max-iter"
    assert_array_equal([state.lower_bound for state in seen], bounds)
    assert np.all(np.diff(bounds) >= 0)
    assert 0 < first.lower_bound < bounds[-1] == result.lower_bound < result.fun
    assert "gap=" in capsys.readouterr().err
    assert 'solver="exact"' in repr(first)
    assert "allow more" in repr(result)


@pytest.mark.slow
def test_the_proof_does_not_depend_on_the_number_of_cores():
    loss = wide(0.1)
    threaded = minimize(loss, 5, solver="exact")
    with threadpool_limits(1):
        alone = minimize(loss, 5, solver="exact")
    assert_array_equal(alone.history.lower_bound, threaded.history.lower_bound)
    assert "to close it" not in repr(alone)


def test_a_floor_holds_up_the_bound_only_where_it_is_declared():
    loss = wide(1e-6)
    plain = Plain(loss)
    assert minimize(plain, 3, solver="nht").lower_bound == -math.inf
    plain.strong_convexity = 1e-6
    assert -math.inf < minimize(plain, 3, solver="nht").lower_bound < 0
    plain.__sparsecon__ = Capabilities(floor=-0.5)
    assert minimize(plain, 3, solver="nht").lower_bound == -0.5
    assert minimize(loss, 3, solver="nht").lower_bound > 0


@pytest.mark.skipif(thread_limit() < 2, reason="needs two cores")
@pytest.mark.parametrize("by", ["limit", "interrupt"])
@pytest.mark.usefixtures("ctrl_c")
def test_every_thread_stops(by):
    """The second thread's first call ends the search, in the middle of its nodes."""
    calls, threads = [], threading.active_count()

    class Watched(Plain):
        strong_convexity = 0.01
        __sparsecon__ = Capabilities(thread_safe=True)

        def value(self, x):
            if threading.current_thread() is not threading.main_thread():
                if not calls:
                    strike()
                calls.append(time.sleep(0.05))
            return super().value(x)

    def run_out_of_time():
        for fork in workspace.evaluator._forks:
            fork.deadline = 0.0

    strike = run_out_of_time if by == "limit" else _thread.interrupt_main
    workspace = new_workspace(Watched(wide(0.01, p=250)), 8)
    incumbent = Incumbent(workspace, workspace.fit_from(np.zeros(250)), 1e-7)
    with pytest.raises(Halt if by == "limit" else KeyboardInterrupt):
        list(islice(perspective(incumbent), 100))
    assert 0 < len(calls) < 5
    assert threading.active_count() == threads
