"""The projection onto bounds and linear rows, against its optimality conditions and SciPy's LP."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from sparsecon._kernels.projection import EMPTY, FOUND, project


def awkward_set(rng):
    """Small whole numbers make corners, ties and dependent rows common."""
    k, r = rng.integers(1, 9), rng.integers(1, 6)
    A = rng.integers(-2, 3, (r, k)) * rng.choice([1.0, 0.1])
    A[-1] = A[:-1].sum(axis=0) if rng.random() < 0.3 else A[-1]
    low, high = rng.choice([-np.inf, -1, 0], k), rng.choice([np.inf, 1, 0.5, 0], k)
    centre = A @ rng.integers(-1, 2, k).clip(low, high) + rng.choice([0, 0, 0, 0, 1], r)
    return low, high, A, centre - rng.choice([0, 0.5, np.inf], r), centre + rng.choice([0, 0, 1], r)


@pytest.mark.parametrize("size", [1.0, 1e12])
def test_the_answer_is_optimal_or_the_set_is_empty(size):
    rng, endings = np.random.default_rng(0), set()
    for _ in range(150):
        low, high, A, lb, ub = limits = awkward_set(rng)
        v, weights = size * rng.normal(size=len(low)), 10.0 ** rng.uniform(-3, 3, len(low))
        z, multipliers, ended = project(v, weights, *limits)
        lp = milp(0 * v, bounds=Bounds(low, high), constraints=LinearConstraint(A, lb, ub))
        assert ended == (FOUND if lp.success else EMPTY)
        endings.add(ended)
        if ended == FOUND:
            slack = 1e-11 * (np.abs(A) @ np.abs(z) + np.abs(ub))
            assert (np.where(multipliers > 0, ub, lb) - slack <= A @ z).all()
            assert (np.where(multipliers < 0, lb, ub) + slack >= A @ z).all()
            blur = 1e-9 * (np.abs(v) + np.abs(multipliers) @ np.abs(A) / weights)
            assert (np.abs((v - multipliers @ A / weights).clip(low, high) - z) <= blur).all()
    assert endings == {FOUND, EMPTY}


def test_what_rounding_leaves_of_a_zero_does_not_keep_a_row_from_being_met():
    A = np.array([[-1.0, 0, 0], [-1, -2, 2], [0, 1, 0], [2, 0, 2]])
    lb, ub, rng = np.array([1, 0.5, 0, -np.inf]), np.array([1.0, 1, 0, 0]), np.random.default_rng(0)
    low, high = np.full(3, -np.inf), np.array([np.inf, np.inf, 0])
    for _ in range(200):
        z, _, ended = project(rng.normal(size=3), np.ones(3), low, high, A, lb, ub)
        assert ended == FOUND and z[1] == 0


def test_rows_that_push_a_coordinate_from_bound_to_bound_are_found_to_conflict():
    A, sides = np.array([[-0.5, 1], [1, 0], [1, 1]]), np.array([0.25, 0.25, 1])
    low, high = np.array([0.25, -np.inf]), np.array([0.5, np.inf])
    assert project(np.array([1.0, -1]), np.ones(2), low, high, A, sides, sides)[2] == EMPTY
