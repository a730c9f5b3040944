"""A few real fits, which `.ci/run` repeats with Numba's own pipeline and with bounds checks."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from hard_sets import hard_set
from problems import Plain, best_swap, brute_force, data, make_loss, refit
from scipy.optimize import nnls
from scipy.sparse.linalg import aslinearoperator

from sparsecon import encode, losses, minimize, restricted_fit


class Softplus(losses.GLM):
    def term(eta, y):
        return math.log1p(math.exp(eta)) - y * eta

    def derivative(eta, y):
        return 1 / (1 + math.exp(-eta)) - y

    def second_derivative(eta, y):
        return 1 / (2 + math.exp(eta) + math.exp(-eta))


@pytest.mark.parametrize("form", ["built in", "own family", "plain object"])
def test_a_default_fit_is_the_best(form):
    loss = make_loss("logistic", p=8)
    given = {
        "built in": lambda: loss,
        "own family": lambda: Softplus(*data("logistic", p=8), l2=0.01, fit_intercept=True),
        "plain object": lambda: Plain(loss),
    }[form]()
    assert minimize(given, 3).fun == pytest.approx(brute_force(loss, 3), rel=1e-9)


def test_a_default_fit_to_wide_data_is_the_best_on_its_support():
    loss = make_loss("logistic", 61, 2003)
    result = minimize(loss, 10)
    assert result.success and result.fun == pytest.approx(refit(loss, result.support), rel=1e-9)


def test_no_swap_betters_a_fit_to_sparse_data():
    X, y = data("least-squares", 43, 21)
    loss = losses.LeastSquares(sp.csr_array(X * (X > 0)), y, l2=0.01)
    result = minimize(loss, 3)
    assert result.fun <= best_swap(loss, result.support) + 1e-12


def test_a_proof_agrees_with_brute_force():
    loss = make_loss("least-squares", p=9)
    assert minimize(loss, 3, solver="exact").fun == pytest.approx(brute_force(loss, 3), rel=1e-9)


@pytest.mark.parametrize(
    "constraints", [{"bounds": (0, 0.6), "total": 1}, {"groups": np.arange(9) % 4, "keep": [1]}]
)
def test_the_search_agrees_with_the_proof_under_constraints(constraints):
    loss = make_loss("logistic", p=9)
    best = minimize(loss, 2, solver="exact", **constraints)
    assert minimize(loss, 2, **constraints).fun == pytest.approx(best.fun, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["total rows min_abs rules", "groups rows rules"])
def test_the_search_agrees_with_brute_force_under_rows_and_rules(kind):
    allowed, loss = hard_set(kind, 1), make_loss("logistic", p=6)
    assert minimize(loss, **allowed.arguments).fun == pytest.approx(allowed.optimum(loss), rel=1e-7)


def test_ordered_classes_plus_a_sparse_penalty():
    loss = make_loss("ordinal", p=7) + losses.Quadratic(sp.eye_array(7) / 10, np.zeros(7))
    assert minimize(loss, 2).fun == pytest.approx(brute_force(loss, 2), rel=1e-9)


def test_entering_before_the_first_event_is_not_late():
    X, y = data("least-squares", p=7)
    late, plain = (losses.Cox(X, np.exp(y), y < 1, entry=entry) for entry in (0 * y, None))
    assert minimize(late, 2).fun == pytest.approx(minimize(plain, 2).fun, rel=1e-9)


def test_two_classes_of_a_multinomial_are_a_logistic_model():
    X, y = data("logistic", p=9)
    both, one = losses.Multinomial(X, y, l2=0.02), losses.Logistic(X, y, l2=0.01)
    assert minimize(both, 3).fun == pytest.approx(minimize(one, 3).fun, rel=1e-8)


def test_conjugate_gradients_fit_an_operator_within_bounds():
    X, y = data("least-squares", 300, 230)
    result = minimize(losses.LeastSquares(aslinearoperator(X), y), 70, bounds=(0, None))
    least = nnls(X[:, result.support], y)[1] ** 2 / 600
    assert result.success and result.fun == pytest.approx(least, rel=1e-9)


@pytest.mark.parametrize("constraints", [{}, {"bounds": (0, 0.6), "total": 1}])
@pytest.mark.parametrize(("p", "s"), [(9, 3), (70, 2)], ids=["gram", "rows-as-needed"])
def test_a_code_is_the_best_fit_on_its_support(p, s, constraints):
    X, y = data("least-squares", p=p)
    x = encode(X, y, s, **constraints).toarray()[:, 0]
    best = restricted_fit(losses.LeastSquares(X, y), np.flatnonzero(x), **constraints)
    assert np.count_nonzero(x) == s and x == pytest.approx(best, abs=1e-7)
