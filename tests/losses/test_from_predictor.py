import copy
import pickle
from functools import partial

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from scipy.special import expit, logsumexp, softmax

import sparsecon
from sparsecon import losses, minimize
from sparsecon._util import clock
from sparsecon.losses import from_predictor

pytestmark = pytest.mark.slow

N, P = 50, 9
draw = np.random.default_rng(0)
X = draw.standard_normal((N, P)) * (draw.random((N, P)) < 0.7) + np.eye(1, P, 2)
SIGNAL = X[:, 1] - X[:, 4] + 0.5 * draw.standard_normal(N)
LABELS, CLASSES = 1.0 * (SIGNAL > 0.5), np.digitize(SIGNAL, [-0.5, 0.5])
COUNTS = draw.poisson(1e4 * np.exp(SIGNAL / 3))
AT_RISK = -SIGNAL[:, None] <= -SIGNAL


def logistic(eta):
    return np.mean(np.logaddexp(0, eta) - LABELS * eta)


def logistic_gradient(eta):
    return (expit(eta) - LABELS) / N


def cox(eta):
    return np.mean(logsumexp(np.where(AT_RISK, eta, -np.inf), axis=1) - eta)


def cox_gradient(eta):
    return (softmax(np.where(AT_RISK, eta, -np.inf), axis=1).sum(axis=0) - 1) / N


def pair(kind, X=X, **options):
    """A loss from functions of η, and the built-in one that it equals."""
    fun, gradient, outputs, built_in = {
        "logistic": (logistic, logistic_gradient, 1, partial(losses.Logistic, X, LABELS)),
        "poisson": (
            lambda eta: np.mean(np.exp(eta) - COUNTS * eta),
            lambda eta: (np.exp(eta) - COUNTS) / N,
            1,
            partial(losses.Poisson, X, COUNTS),
        ),
        "softmax": (
            lambda eta: np.mean(logsumexp(eta, axis=1) - eta[range(N), CLASSES]),
            lambda eta: (softmax(eta, axis=1) - np.eye(3)[CLASSES]) / N,
            3,
            partial(losses.Multinomial, X, CLASSES),
        ),
        "cox": (
            cox,
            cox_gradient,
            1,
            lambda fit_intercept, l2: losses.Cox(X, 10 - SIGNAL, np.ones(N), l2=l2),
        ),
    }[kind]
    options = {"l2": 0.01, "fit_intercept": True} | options
    ours = from_predictor(fun, X, gradient=gradient, outputs=outputs, **options)
    return ours, built_in(**options)


def assert_same_derivatives(ours, theirs, accuracy=1e-5):
    x, everything = np.linspace(-0.2, 0.3, ours.dim), np.arange(ours.dim)
    assert ours.value(x) == pytest.approx(theirs.value(x), rel=1e-12)
    g, H = theirs.gradient(x), theirs.hessian(x, everything, everything)
    np.testing.assert_allclose(ours.gradient(x), g, atol=1e-10 * abs(g).max())
    for rows in everything, everything[:1:-2]:
        block = ours.hessian(x, everything, rows)
        np.testing.assert_allclose(block, H[:, rows], atol=accuracy * H.max())


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("kind", ["logistic", "poisson", "softmax", "cox"])
def test_it_equals_the_built_in_loss(kind, fit_intercept):
    ours, theirs = pair(kind, fit_intercept=fit_intercept)
    assert_same_derivatives(ours, theirs)
    sparsecon.check_loss(ours)
    result, expected = minimize(ours, 3), minimize(theirs, 3)
    np.testing.assert_allclose(result.x, expected.x, atol=1e-6)
    # Where a common shift changes nothing, any is as good as another.
    centred = result.intercept - np.mean(result.intercept) * (kind in ("softmax", "cox"))
    np.testing.assert_allclose(centred, expected.intercept, atol=1e-6)


@pytest.mark.parametrize("kind", ["logistic", "cox"])
def test_sparse_x_and_a_proof(kind):
    ours, theirs = pair(kind, sp.csc_array(X))
    assert_same_derivatives(ours, theirs)
    result = minimize(ours, 2, solver="exact")
    assert result.optimality == "global"
    assert result.fun == pytest.approx(minimize(theirs, 2, solver="exact").fun, rel=1e-10)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_differences_find_the_units_of_eta(unit):
    y = unit * (SIGNAL + 1000)
    theirs = losses.Huber(X, y, delta=0.3 * unit, fit_intercept=True)
    ours = from_predictor(
        lambda eta: np.mean((eta - y) ** 2 / (1 + np.hypot(1, (eta - y) / (0.3 * unit)))),
        X,
        gradient=lambda eta: (eta - y) / np.hypot(1, (eta - y) / (0.3 * unit)) / N,
        fit_intercept=True,
    )
    np.testing.assert_allclose(minimize(ours, 2).x, minimize(theirs, 2).x, rtol=1e-6)


def test_samples_that_are_coupled_only_away_from_zero():
    def excess(eta):
        return max(eta @ LABELS / N - 0.1, 0.0)

    ours = from_predictor(
        lambda eta: logistic(eta) + 50 * excess(eta) ** 3,
        X,
        gradient=lambda eta: logistic_gradient(eta) + 150 * excess(eta) ** 2 * LABELS / N,
    )
    x, mean = np.eye(P)[1], X.T @ LABELS / N
    weights = expit(X @ x) * expit(-X @ x) / N
    H = (X.T * weights) @ X + 300 * excess(X @ x) * np.outer(mean, mean)
    assert excess(X @ x) > 0
    np.testing.assert_allclose(ours.hessian(x, range(P), range(P)), H, atol=1e-5)


def test_a_sum_over_samples_takes_few_calls_for_a_whole_hessian():
    calls = []
    loss = from_predictor(logistic, X, gradient=lambda z: calls.append(0) or logistic_gradient(z))
    calls.clear()
    loss.hessian(np.ones(P), range(P), range(P))
    assert len(calls) <= 4


def test_a_domain_that_only_an_intercept_reaches():
    def gradient(eta):
        assert eta.min() > 0
        return (1 - COUNTS / eta) / N

    def fun(eta):
        return np.mean(eta - COUNTS * np.log(eta)) if eta.min() > 0 else np.inf

    result = minimize(from_predictor(fun, X, gradient=gradient, fit_intercept=True), 2)
    slopes = gradient(X @ result.x + result.intercept)
    assert result.support.tolist() == [1, 4]
    np.testing.assert_allclose([slopes.sum(), *(slopes @ X[:, [1, 4]])], 0, atol=1e-8)


@pytest.mark.parametrize("library", ["jax", "torch"])
@pytest.mark.parametrize("kind", ["logistic", "softmax"])
def test_automatic_derivatives(library, kind):
    module = pytest.importorskip(library)
    if library == "jax":
        array, total = np.asarray, partial(module.nn.logsumexp, axis=1)
        softplus = module.nn.softplus
    else:
        array, total = module.as_tensor, partial(module.logsumexp, dim=1)
        softplus = module.nn.functional.softplus
    labels, classes = array(LABELS), array(np.eye(3)[CLASSES])
    fun, outputs = {
        "logistic": (lambda eta: (softplus(eta) - labels * eta).mean(), 1),
        "softmax": (lambda eta: (total(eta) - (classes * eta).sum(1)).mean(), 3),
    }[kind]
    ours = from_predictor(fun, X, l2=0.01, fit_intercept=True, outputs=outputs, autodiff=library)
    assert_same_derivatives(ours, pair(kind)[1], 1e-10)


def test_given_products_replace_differences():
    ours = from_predictor(
        logistic,
        X,
        gradient=logistic_gradient,
        hessian_product=lambda eta, v: expit(eta) * expit(-eta) * v / N,
    )
    assert_same_derivatives(ours, losses.Logistic(X, LABELS, l2=0), 1e-13)


class Cauchy(losses.GLM):
    convex = False

    def term(eta, y):
        return np.log1p((eta - y) ** 2)

    def derivative(eta, y):
        return 2 * (eta - y) / (1 + (eta - y) ** 2)

    def second_derivative(eta, y):
        return 2 * (1 - (eta - y) ** 2) / (1 + (eta - y) ** 2) ** 2


WILD = 3 * SIGNAL * np.where(np.arange(N) % 6, 1, -1) + 5


def cauchy(**options):
    return from_predictor(
        lambda eta: Cauchy.term(eta, WILD).mean(),
        X,
        gradient=lambda eta: Cauchy.derivative(eta, WILD) / N,
        **options,
    )


@pytest.mark.parametrize("make", [partial(cauchy, convex=False), partial(Cauchy, X, WILD)])
def test_without_convexity_a_local_minimum_is_found_and_no_more_is_claimed(make):
    loss = make(l2=0.01, fit_intercept=True)
    result = minimize(loss, 2)
    assert result.support.tolist() == [1, 4] and result.optimality == "stationary"
    assert result.lower_bound == -np.inf and not loss.strong_convexity

    def fun(z):
        return Cauchy.term(X[:, [1, 4]] @ z[:2] + z[2], WILD).mean() + 0.005 * z[:2] @ z[:2]

    assert result.fun == pytest.approx(scipy.optimize.minimize(fun, [3, -3, 5]).fun, rel=1e-8)
    sparsecon.check_loss(make(l2=0.01))
    H = (X.T * Cauchy.second_derivative(0.0, WILD)) @ X / N
    np.testing.assert_allclose(make(l2=0).hessian(np.zeros(P), range(P), range(P)), H, atol=1e-6)


def test_undeclared_negative_curvature_ends_the_run():
    with pytest.warns(sparsecon.ConvergenceWarning):
        result = minimize(loss := cauchy(), 2)
    assert result.status == "not-convex" and result.fun == loss.value(result.x)


@pytest.mark.parametrize("kind", ["logistic", "cox"])
def test_an_exception_arrives_from_wherever_it_is_raised(kind):
    fun, gradient = {"logistic": (logistic, logistic_gradient), "cox": (cox, cox_gradient)}[kind]
    left = [10**9]

    def failing(eta):
        left[0] -= 1
        if left[0] == 0:
            raise KeyError("mine")
        return gradient(eta)

    loss = from_predictor(fun, X, gradient=failing, fit_intercept=True)
    left[0] = -1
    expected, calls = minimize(loss, 2, solver="nht").fun, -1 - left[0]
    for left[0] in np.linspace(1, calls, 12).astype(int):
        with pytest.raises(KeyError, match="mine"):
            minimize(loss, 2, solver="nht")
    assert minimize(loss, 2, solver="nht").fun == expected


def test_a_time_limit_holds_with_a_slow_function(monkeypatch):
    calls = []
    loss = from_predictor(cox, X, gradient=lambda eta: calls.append(0) or cox_gradient(eta))
    calls.clear()
    monkeypatch.setattr(clock, "perf_counter", lambda: len(calls))  # a second for each gradient
    monkeypatch.setattr(clock._pauses, "seconds", 0.0)
    with pytest.warns(sparsecon.ConvergenceWarning):
        assert minimize(loss, 3, time_limit=20).status == "time-limit"
    assert len(calls) < 60


def test_copies_paths_and_functions_that_overwrite_their_argument():
    ours, theirs = pair("logistic")
    for twin in copy.deepcopy(ours), pickle.loads(pickle.dumps(ours)):
        assert minimize(twin.with_ridge(0.1), 2).fun == pytest.approx(
            minimize(theirs.with_ridge(0.1), 2).fun
        )
    assert repr(ours).startswith("from_predictor(logistic, <50 × 9>, l2=0.01")
    careless = from_predictor(
        logistic, X, gradient=lambda z: (expit(z, out=z) - LABELS) / N, l2=0.01, fit_intercept=True
    )
    for found, expected in zip(
        *(sparsecon.path(f, [1, 3]) for f in (careless, theirs)), strict=True
    ):
        assert found.fun == pytest.approx(expected.fun)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fun": None}, "fun must be a function"),
        ({"fun": np.exp}, r"fun returned shape \(50,\)"),
        ({"fun": lambda eta: np.nan}, "fun is NaN"),
        ({"gradient": lambda eta: X.T @ eta}, r"shape \(9,\).*in eta and not in x"),
        ({"hessian_product": lambda eta, v: 1.0}, "hessian_product returned shape"),
        ({"X": np.where(X > 2, np.nan, X)}, "X has"),
        ({"outputs": 0}, "outputs must be at least 1"),
        ({"l2": -1}, "l2 must be"),
        ({"convex": "no"}, "convex must be True or False"),
        ({"autodiff": "numpy"}, "autodiff must be 'jax' or 'torch'"),
        (
            {"fun": lambda eta: np.exp(eta).sum(), "gradient": np.exp, "fit_intercept": True},
            "no best one",
        ),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        from_predictor(**{"fun": logistic, "X": X, "gradient": logistic_gradient} | arguments)


@pytest.mark.parametrize("factor", [-1, 0.5, 2, len(X)])
def test_a_gradient_with_a_lost_factor_is_refused(factor):
    with pytest.raises(ValueError, match=f"changes {1 / factor:.3g} times as fast"):
        from_predictor(lambda z: np.sum((z - 1) ** 2) / 2, X, gradient=lambda z: factor * (z - 1))


def test_a_kink_at_zero_is_not_taken_for_a_lost_factor():
    loss = from_predictor(lambda z: np.maximum(z, z / 9).sum(), X, gradient=lambda z: z * 0 + 1)
    assert loss.value(np.zeros(loss.dim)) == 0
