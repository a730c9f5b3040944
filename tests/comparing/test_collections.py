"""The named sets of problems."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sparsecon import compare, solvers
from sparsecon.datasets import collection
from sparsecon.datasets._collections import _COLLECTIONS

NAMES = [
    name if name == "quick" else pytest.param(name, marks=pytest.mark.slow) for name in _COLLECTIONS
]


@pytest.mark.parametrize("name", NAMES)
def test_every_problem_is_solved_as_well_as_by_its_planted_answer(name):
    for label, problem in collection(name).items():
        copy = pickle.loads(pickle.dumps(problem))
        methods = ["nht"] if copy.coef is None else ["nht", lambda loss, s, x=copy.coef: x]
        found, *planted = compare({label: copy}, max(copy.sizes), methods, warm_up=False).rows
        assert found.status == "converged", (label, found.message)
        for row in planted:
            assert row.fun < row.fun_at_zero and found.gap == 0, (label, row.message)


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
