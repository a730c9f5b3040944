"""The Newton fit under bounds and a total, against SciPy."""

import numpy as np
import pytest
from problems import FAMILIES, data
from scipy.optimize import minimize as scipy_minimize

from sparsecon import losses
from sparsecon._run.minimize import new_workspace

SETS = [
    {"bounds": (0, np.inf)},
    {"bounds": (-0.1, 0.3)},
    {"bounds": (0, np.inf), "total": 1.0},
    {"bounds": (0, 0.125), "total": 1.0},
    {"bounds": (-0.2, 0.25), "total": -0.5},
    {"bounds": (-np.inf, np.inf), "total": 0.0},
]


@pytest.mark.parametrize("constraints", SETS, ids=str)
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("n", "p", "l2"), [(60, 8, 0.0), (7, 12, 1e-3), (40, 20, 1e-4)])
def test_no_point_of_the_set_is_lower(constraints, family, n, p, l2):
    X, y = data(family, n, p, seed=p)
    X[:, 3] = X[:, 2]
    loss = losses.get(family)(X, y, l2=l2, fit_intercept=True)
    (low, high), total = constraints["bounds"], constraints.get("total")
    equality = () if total is None else {"type": "eq", "fun": lambda x: x.sum() - total}
    options = {"bounds": [(low, high)] * p, "constraints": equality, "tol": 1e-14}
    best = scipy_minimize(loss.value, np.zeros(p), jac=loss.gradient, method="SLSQP", **options)
    for start in np.zeros(p), np.random.default_rng(0).normal(size=p):
        _, x, fun = new_workspace(loss, p, **constraints).fit(np.arange(p), start)
        assert fun == pytest.approx(loss.value(x), rel=1e-10)
        assert fun <= best.fun + 1e-10
        assert low <= x.min() and x.max() <= high
        assert total is None or abs(x.sum() - total) < 1e-12
        assert not np.any((x != low) & (x < low + 1e-13) | (x != high) & (x > high - 1e-13))


def test_a_support_that_cannot_reach_the_total():
    loss = losses.LeastSquares(*data("least-squares"))
    workspace = new_workspace(loss, 6, bounds=(0, 0.2), total=1.0)
    assert workspace.fit(np.arange(4), np.ones(4)).fun == np.inf
    assert workspace.fit(np.arange(5), np.zeros(5)).values == pytest.approx([0.2] * 5, abs=1e-14)


@pytest.mark.parametrize("constraints", SETS[2:], ids=str)
@pytest.mark.parametrize("family", ["least-squares", "logistic"])
def test_a_huge_start_loses_neither_the_total_nor_a_bound(constraints, family):
    workspace = new_workspace(losses.get(family)(*data(family, 40, 8), l2=0.01), 8, **constraints)
    best = workspace.fit(np.arange(8), np.zeros(8))
    for size in 1e9, 1e17, 1e60:
        far = workspace.fit(np.arange(8), size * np.random.default_rng(0).normal(size=8))
        assert far.values == pytest.approx(best.values, abs=1e-7)
        assert abs(far.values.sum() - constraints["total"]) < 1e-12
