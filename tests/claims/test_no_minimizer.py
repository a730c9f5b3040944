"""`no-minimizer` needs a feasible ray along which the loss falls for ever."""

import math

import numpy as np
import pytest
from awkward import Case
from problems import Plain, quietly
from scipy.special import expit

from sparsecon import losses, restricted_fit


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


class OfPredictor:
    """The mean of a term in Xx, whose derivatives refuse to leave its domain; plus cᵀx."""

    def __init__(self, X, terms, c=(0, 0, 0, 0)):
        self.dim, self.X, self.terms, self.c = X.shape[1], X, terms, np.array(c)

    def at(self, x, order):
        with np.errstate(all="ignore"):
            terms = self.terms(self.X @ x)
        assert order == 0 or not np.isposinf(terms[0]).any()
        return terms[order] / len(self.X)

    def value(self, x):
        return self.at(x, 0).sum() + self.c @ x

    def gradient(self, x):
        return self.X.T @ self.at(x, 1) + self.c

    def hessian(self, x, rows, cols):
        return (self.X[:, rows].T * self.at(x, 2)) @ self.X[:, cols]


def power(k):
    """Of the wealth 1 + η, as a loss that falls while that grows."""
    return lambda z: (
        np.where(z > -1, -((1 + z) ** k) / k if k else -np.log1p(z), np.inf),
        -((1 + z) ** (k - 1.0)),
        (1 - k) * (1 + z) ** (k - 2.0),
    )


def without_a_minimiser():
    X, _ = separable(0)
    free_lunch, twins, dummy = X / 5, X.copy(), X.copy()
    free_lunch[:, 2], twins[:, 1], dummy[:, 2] = X[:, 2].clip(min=0), X[:, 0], np.arange(20) < 5
    y = (np.arange(20) < 5) | (np.arange(20) % 2 == 0)
    return {
        "line": OfPredictor(X, lambda z: (z, z**0, 0 * z)),
        "logarithm": OfPredictor(free_lunch, power(0)),
        "root": OfPredictor(free_lunch, power(0.5)),
        "valley": OfPredictor(twins, lambda z: (z * z / 2, z, z**0), [1, 0, 0, 0]),
        "rounded tail": OfPredictor(
            dummy, lambda z: (np.logaddexp(0, z) - y * z, expit(z) - y, expit(z) * (1 - expit(z)))
        ),
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", without_a_minimiser())
def test_an_own_loss_without_a_minimiser_is_named(name):
    loss = without_a_minimiser()[name]
    for bounds in None, (None, [np.inf, np.inf, np.inf, 1]):
        assert quietly(loss, 4, bounds=bounds).status == "no-minimizer"
    assert quietly(loss, 4, bounds=(-9, 9)).status == "converged"


def test_a_restricted_fit_names_a_line():
    with pytest.raises(ValueError, match="No minimiser exists"):
        restricted_fit(without_a_minimiser()["line"], [0])


def test_differences_are_not_taken_at_an_infinite_x():
    loss = without_a_minimiser()["logarithm"]
    function = losses.from_function(loss.value, 4, gradient=loss.gradient)
    assert quietly(function, 1, x0=[0, 0, 1e150, 0], solver="nht").status == "no-minimizer"


def test_a_minimiser_far_out_on_a_logarithm_is_not_denied():
    loss = OfPredictor(np.eye(4), power(0), np.full(4, 1e-30))
    assert quietly(loss, 1, solver="iht", max_iter=2).status == "max-iter"
    result = quietly(loss, 1)
    assert result.success and result.x.max() == pytest.approx(2.5e29, rel=1e-4)


@pytest.mark.slow
def test_an_intercept_without_a_best_value_is_refused():
    class Growth(losses.GLM):
        def term(eta, y):
            return y * eta - math.log1p(eta) if eta > -1 else math.inf

        def derivative(eta, y):
            return y - 1 / (1 + eta)

        def second_derivative(eta, y):
            return 1 / (1 + eta) ** 2

    X = np.eye(2)
    far = Growth(X, [1e-30, 1e-30], fit_intercept=True)
    assert far.intercept([0, 0]) == pytest.approx(1e30)
    with pytest.raises(ValueError, match="no best one"):
        Growth(X, [0, 0], fit_intercept=True)
    with pytest.raises(ValueError, match="no best one"):
        losses.from_predictor(np.sum, X, gradient=np.ones_like, fit_intercept=True)
