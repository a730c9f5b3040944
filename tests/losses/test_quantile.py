import math
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.integrate import quad
from scipy.optimize import linprog

import sparsecon
from sparsecon import minimize
from sparsecon.losses import Quantile


def regression(n=300, p=40, signal=1.0, seed=0):
    draw = np.random.default_rng(seed)
    X = draw.standard_normal((n, p))
    return X, 5 + signal * (2 * X[:, 3] - X[:, 17]) + draw.standard_t(4, n)


def test_the_term_is_the_check_loss_convolved():
    def integrand(u):
        r = 0.7 + 0.3 * u
        return max(0.8 * r, -0.2 * r) * (1 + u * u) ** -1.5 / 2

    expected = sum(quad(integrand, *ends)[0] for ends in [(-np.inf, -7 / 3), (-7 / 3, np.inf)])
    assert Quantile([[1.0]], [1.0], 0.8, 0.3).value([0.3]) == pytest.approx(expected)


def test_derivatives_floor_and_smoothness():
    X, y = regression(40, 18)
    sparsecon.check_loss(Quantile(X, y, quantile=0.8, fit_intercept=True))
    at_least = Quantile([[1.0]], [1.0], 0.8, 0.3)
    assert minimize(at_least, 1).fun == pytest.approx(at_least.__sparsecon__.floor)


@pytest.mark.parametrize("quantile", [0.1, 0.5, 0.9])
def test_a_small_bandwidth_gives_the_linear_programmes_fit(quantile):
    X, y = regression(120)
    result = minimize(Quantile(X, y, quantile, 1e-4, fit_intercept=True), 2)
    A = sp.hstack([X[:, [3, 17]], np.ones((120, 1)), sp.eye(120), -sp.eye(120)])
    costs = np.repeat([0, quantile, 1 - quantile], [3, 120, 120]) / 120
    exact = linprog(costs, A_eq=A, b_eq=y, bounds=[(None, None)] * 3 + [(0, None)] * 240)
    assert result.support.tolist() == [3, 17]
    assert exact.fun <= result.fun <= exact.fun + 0.5e-4


@pytest.mark.parametrize("signal", [1, 300])
def test_the_default_bandwidth_follows_the_noise_and_not_the_signal(signal):
    X, y = regression(1000, signal=signal)
    loss = Quantile(X, y, 0.9, fit_intercept=True)
    assert 0.04 < loss.parameters["bandwidth"] < 0.08  # 2·0.3·1.1/10
    result = minimize(loss, 2)
    assert np.mean(y < X @ result.x + result.intercept) == pytest.approx(0.9, abs=0.01)


@pytest.mark.slow
def test_a_signal_far_above_the_bandwidth_does_not_mislead_the_search():
    for seed in range(3):
        X, y, coef = sparsecon.datasets.make_least_squares(200, 500, 5, rho=0.8, random_state=seed)
        loss = Quantile(X, y + 50 * X @ coef, 0.9, bandwidth=0.01, fit_intercept=True)
        planted = minimize(loss, 5, keep=np.flatnonzero(coef))
        assert minimize(loss, 5).fun <= planted.fun * (1 + 1e-9)


def test_the_default_bandwidth_has_the_units_of_y_and_counts_weights_as_rows():
    X, y = regression(100)
    counts = np.arange(100) % 3

    def bandwidth(X, y, **options):
        return Quantile(X, y, fit_intercept=True, **options).parameters["bandwidth"]

    expected = bandwidth(X.repeat(counts + 1, axis=0), y.repeat(counts + 1))
    assert bandwidth(X, y, sample_weight=counts + 1) == pytest.approx(expected)
    scaled = bandwidth(X * np.logspace(-4, 4, 40), 1e6 * (y + counts), offset=1e6 * counts)
    assert scaled == pytest.approx(1e6 * bandwidth(sp.csc_array(X), y))


@pytest.mark.parametrize("kind", ["constant", "zero", "mostly zero", "exact"])
@pytest.mark.parametrize("s", [1, 2])
def test_responses_without_spread(kind, s):
    X, y = regression()
    y = {"constant": 0 * y + 3, "zero": 0 * y, "mostly zero": y * (y > 7)}.get(
        kind, X[:, :2].sum(1)
    )
    assert minimize(Quantile(X, y, 0.7, fit_intercept=True), s).success


def test_criteria_pickles_and_the_name():
    X, y = regression()
    loss = pickle.loads(pickle.dumps(sparsecon.losses.get("quantile")(X, y, fit_intercept=True)))
    assert sparsecon.path(loss, range(1, 5)).select("ebic").support.tolist() == [3, 17]


@pytest.mark.parametrize(
    "arguments",
    [
        {"quantile": 0},
        {"quantile": 90},
        {"quantile": None},
        {"bandwidth": 0},
        {"bandwidth": math.nan},
    ],
)
def test_bad_parameters(arguments):
    with pytest.raises(ValueError, match=f"{next(iter(arguments))} must"):
        Quantile(*regression(), **arguments)
