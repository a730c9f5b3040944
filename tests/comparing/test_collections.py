"""The named sets of problems."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sparsecon import compare, solvers
from sparsecon.datasets import collection
from sparsecon.datasets._collections import _COLLECTIONS

NAMES = [
    name if name == "quick" else pytest.param(name, marks=pytest.mark.slow) for name in _COLLECTIONS
]


@pytest.mark.parametrize("name", NAMES)
def test_every_problem_is_solved_as_well_as_by_its_planted_answer(name):
    solver = "nht" if name == "large" else "auto"
    for label, problem in collection(name).items():
        copy = pickle.loads(pickle.dumps(problem))
        methods = [solver] if copy.coef is None else [solver, lambda loss, s, x=copy.coef: x]
        found, *planted = compare({label: copy}, max(copy.sizes), methods, warm_up=False).rows
        assert found.status == "converged", (label, found.message)
        for row in planted:
            assert row.fun < row.fun_at_zero and found.gap == 0, (label, row.message)


@pytest.mark.parametrize("name", ["precision matrix", "mixture", "phase retrieval"])
def test_the_derivatives_of_the_plain_losses_agree_with_differences(name):
    problem = collection("general")[name]
    loss, x, every = problem.loss, 0.9 * problem.coef, np.arange(problem.loss.dim)
    step = 1e-7 * np.random.default_rng(0).random(loss.dim)
    change = loss.value(x + step) - loss.value(x - step)
    assert change == pytest.approx(2 * loss.gradient(x) @ step, rel=1e-5)
    changes = loss.gradient(x + step) - loss.gradient(x - step)
    assert_allclose(changes[:9], 2 * loss.hessian(x, every[:9], every) @ step, rtol=1e-4)


def test_the_operators_have_their_transposes():
    for problem in collection("sensing").values():
        X, y = problem.loss.X, problem.loss.y
        assert y @ (X @ problem.coef) == pytest.approx((X.T @ y) @ problem.coef)


def test_the_seed_alone_decides_the_data():
    first, again, other = (collection("quick", random_state=seed) for seed in (0, 0, 1))
    for name, problem in first.items():
        assert_array_equal(problem.loss.X, again[name].loss.X)
        assert_array_equal(problem.loss.y, again[name].loss.y)
        assert not np.array_equal(problem.coef, other[name].coef)


def test_every_solver_takes_the_quick_problems():
    rows = compare(collection("quick"), 3, solvers.available(), max_iter=2, warm_up=False).rows
    assert [(row.solver, row.message) for row in rows if not row.fun <= row.fun_at_zero] == []


def test_an_unknown_name_is_told_the_others():
    with pytest.raises(ValueError, match="one of 'quick', 'selection'"):
        collection("fast")
