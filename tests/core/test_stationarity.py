import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from problems import Plain, data, make_loss

from sparsecon import check_stationarity, losses, minimize


class Bowl:
    """Has the gradient g at x, exactly, and the Hessian μI."""

    def __init__(self, x, g, modulus=1.0):
        self.dim, self.strong_convexity, self.centre = len(x), modulus, x - g / modulus

    def value(self, x):
        return self.strong_convexity * np.sum((x - self.centre) ** 2) / 2

    def gradient(self, x):
        return self.strong_convexity * (x - self.centre)

    def hessian(self, x, rows, cols):
        return self.strong_convexity * np.equal.outer(rows, cols)


def is_a_projection(x, z, s, keep):
    """Whether x is among the nearest feasible points to z, found by trying every support."""
    supports = [set(S) for S in combinations(range(len(x)), s) if set(keep) <= set(S)]
    distance = min(sum(z[j] ** 2 for j in range(len(x)) if j not in S) for S in supports)
    return any(set(np.flatnonzero(x)) <= S for S in supports) and np.sum((x - z) ** 2) == distance


@st.composite
def points_with_ties(draw):
    small = st.sampled_from([0.0, 0.0, 1.0, -1.0, 2.0, -2.0])
    x, g = (np.array(draw(st.lists(small, min_size=5, max_size=5))) for _ in range(2))
    keep = draw(st.lists(st.integers(0, 4), max_size=2, unique=True))
    support = [*{*np.flatnonzero(x), *keep}]
    if draw(st.integers(0, 4)):
        g[support] = 0
    s = min(5, max(len(keep), len(support) + draw(st.sampled_from([0, 0, 0, 1, -1]))))
    return x, g, s, keep


@pytest.mark.slow
@settings(max_examples=400)
@given(points_with_ties(), st.sampled_from([0.25, 0.5, 1.0, 2.0, 4.0]))
def test_agrees_with_the_definition(point, tau):
    x, g, s, keep = point
    report = check_stationarity(Bowl(x, g), x, s, tau=tau, keep=keep)
    assert report.stationary == is_a_projection(x, x - tau * g, s, keep) == (tau <= report.tau_max)
    for_some_tau = check_stationarity(Bowl(x, g), x, s, keep=keep).stationary
    assert for_some_tau == is_a_projection(x, x - g / 64, s, keep)
    if report.globally_optimal:  # the optimum of a round bowl is the projection of its centre
        assert is_a_projection(x, x - g, s, keep)


def test_theorem_proves_the_optimum_only_beyond_one_over_mu():
    x, g = np.array([3.0, 0.0]), np.array([0.0, 1.0])
    verdicts = [check_stationarity(Bowl(x, g, mu), x, 1).globally_optimal for mu in (0.25, 0.5)]
    assert verdicts == [False, True]
    assert check_stationarity(Bowl(x, 0 * g), x, 2).tau_max == math.inf


@pytest.mark.parametrize("wrap", [lambda loss: loss, Plain])
def test_residual_follows_its_formula_in_any_units(wrap):
    X, y = data("least-squares")
    x, units = np.r_[0.5, -0.2, np.zeros(10)], np.geomspace(1e-5, 1e5, 12)
    g, H, f = X.T @ (X @ x - y) / 60, X.T @ X / 60, np.mean((X @ x - y) ** 2) / 2
    scale = min(x @ H @ x, f) + 1e-8 * x @ H @ x + 1e-12 * f
    expected = np.max(np.abs(g[:2]) / np.sqrt(H.diagonal()[:2] * scale))
    rescaled = losses.LeastSquares(X * units, y * 1e-9)
    for loss, point in ((losses.LeastSquares(X, y), x), (rescaled, x / units * 1e-9)):
        report = check_stationarity(wrap(loss), point, 2)
        assert_allclose(report.residual, expected, rtol=1e-10)
        assert not report.stationary
        assert check_stationarity(wrap(loss), point, 2, tol=1.01 * expected).stationary


def test_a_result_carries_the_report_on_its_own_x():
    loss = make_loss("poisson", p=80)
    result = minimize(loss, 4, keep=[7])
    assert result.stationarity == check_stationarity(loss, result.x, 4, keep=[7])
    assert result.fun == loss.value(result.x)
