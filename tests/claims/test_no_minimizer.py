"""`no-minimizer` needs a feasible ray along which the loss falls for ever."""

import numpy as np
import pytest
from awkward import Case
from problems import Plain, quietly

from sparsecon import losses


def separable(seed, n=20):
    """By x = (1, −1, 0, 0), whose sum is 0."""
    X = np.random.default_rng(seed).standard_normal((n, 4))
    return X, X[:, 0] > X[:, 1]


@pytest.mark.parametrize("solver", ["auto", "exact"])
@pytest.mark.parametrize(
    ("constraints", "has_ray"),
    [
        ({}, True),
        ({"groups": [0, 0, 1, 2]}, True),
        ({"bounds": ([0, -np.inf, -1, -1], [np.inf, 0, 1, 1])}, True),
        ({"total": 1}, True),
        ({"bounds": (-30, 30)}, False),
        ({"bounds": (0, None)}, False),
        ({"bounds": (-30, None), "total": 1}, False),
    ],
)
def test_separable_classes(solver, constraints, has_ray):
    result = quietly(losses.Logistic(*separable(0), l2=0), 2, solver=solver, **constraints)
    assert result.status == ("no-minimizer" if has_ray else "converged")


def test_a_total_closes_the_ray():
    X = separable(1)[0]
    loss = losses.Logistic(X, X[:, 0] + X[:, 1] > 0, l2=0)
    assert quietly(loss, 2).status == "no-minimizer"
    assert quietly(loss, 2, total=300).status == "converged"


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_loss_that_reaches_zero_has_a_minimiser(fit_intercept):
    for seed in range(30):
        loss = losses.SquaredHinge(*separable(seed, 12), l2=0, fit_intercept=fit_intercept)
        result = quietly(loss, 3)
        assert result.status != "no-minimizer"
        assert result.lower_bound == 0


def test_a_hinge_beside_one_huge_entry_has_a_minimiser():
    (case,) = Case.frozen("hinge-beside-a-huge-entry")
    assert case.run("auto")[0].status != "no-minimizer"


def test_a_perfect_fit_costs_no_hessian_between_iterations():
    X = separable(0)[0]
    plain, asked, seen = Plain(losses.LeastSquares(X, X[:, 0] - X[:, 1])), [], []
    plain.hessian = lambda *where, hessian=plain.hessian: asked.append(1) or hessian(*where)

    def approach(problem, x):
        for k in range(1, 14):
            yield (1 - 0.1**k) * np.array([1.0, -1, 0, 0])

    result = quietly(plain, 2, solver=approach, callback=lambda state: seen.append(len(asked)))
    assert result.fun < 1e-20
    assert set(seen) == {0}
