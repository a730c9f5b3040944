"""One battery for every built-in linear loss, against differences and other libraries."""

import math

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from problems import ALL_FAMILIES, FAMILIES, data
from scipy.optimize import minimize_scalar
from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge

import sparsecon
from sparsecon import losses

TERMS = {
    "logistic": lambda eta, y: np.logaddexp(0, eta) - y * eta,
    "least-squares": lambda eta, y: (eta - y) ** 2 / 2,
    "poisson": lambda eta, y: np.exp(eta) - y * eta,
    "huber": lambda eta, y: np.hypot(1, eta - y) - 1,
    "squared-hinge": lambda eta, y: np.maximum(1 - (2 * y - 1) * eta, 0) ** 2,
}


@st.composite
def settings(draw, families=ALL_FAMILIES):
    """A family, data with zeros in it, options, and a point."""
    family, seed = draw(st.sampled_from(families)), draw(st.integers(0, 10_000))
    n, p = draw(st.integers(6, 40)), draw(st.integers(1, 9))
    X, y = data(family, n, p, seed)
    rng = np.random.default_rng(seed)
    X[:, 1:] *= rng.random((n, p - 1)) < 0.6
    options = {
        "l2": draw(st.sampled_from([0.0, 0.1])),
        "fit_intercept": draw(st.booleans()),
        "sample_weight": rng.uniform(0.1, 3, n) if draw(st.booleans()) else None,
        "offset": rng.normal(0, 0.3, n) if draw(st.booleans()) else None,
    }
    return family, X, y, options, rng.normal(0, 0.4, p) * (rng.random(p) < 0.7)


@given(settings())
def test_value_is_the_weighted_mean_at_the_best_intercept(setting):
    family, X, y, options, x = setting
    eta = X @ x + (0 if options["offset"] is None else options["offset"])

    def objective(b):
        terms = TERMS[family](eta + b, y)
        return np.average(terms, weights=options["sample_weight"]) + options["l2"] / 2 * x @ x

    loss = losses.get(family)(X, y, **options)
    least = minimize_scalar(objective, tol=1e-12).fun if options["fit_intercept"] else objective(0)
    assert_allclose([loss.value(x), objective(loss.intercept(x))], least, rtol=1e-11, atol=1e-13)


@given(settings())
def test_derivatives_match_differences(setting):
    family, X, y, options, x = setting
    loss, steps = losses.get(family)(X, y, **options), 1e-6 * np.eye(len(x))
    slopes = [(loss.value(x + h) - loss.value(x - h)) / 2e-6 for h in steps]
    curvatures = np.array([(loss.gradient(x + h) - loss.gradient(x - h)) / 2e-6 for h in steps])
    rows, cols = np.arange(len(x))[::-1], np.arange(len(x))[::2]
    assert_allclose(loss.gradient(x), slopes, atol=1e-7)
    assert_allclose(loss.hessian(x, rows, cols), curvatures[np.ix_(rows, cols)], atol=1e-7)
    assert_allclose(loss.__sparsecon__.hessian_diagonal(x), curvatures.diagonal(), atol=1e-7)


@given(settings())
def test_dense_equals_sparse(setting):
    family, X, y, options, x = setting
    dense, sparse = (losses.get(family)(M, y, **options) for M in (X, sp.csr_array(X)))
    everything = np.arange(len(x))
    assert_allclose(sparse.value(x), dense.value(x), rtol=1e-12, atol=1e-14)
    assert_allclose(sparse.intercept(x), dense.intercept(x), atol=1e-11)
    assert_allclose(sparse.gradient(x), dense.gradient(x), atol=1e-11)
    blocks = [loss.hessian(x, everything, everything) for loss in (sparse, dense)]
    assert_allclose(*blocks, atol=1e-11)


@given(settings(["logistic", "least-squares", "huber"]))
def test_declared_constants_enclose_the_spectrum(setting):
    family, X, y, options, x = setting
    loss, everything = losses.get(family)(X, y, **options), np.arange(len(x))
    spectrum = np.linalg.eigvalsh(loss.hessian(x, everything, everything))
    assert loss.strong_convexity - 1e-12 <= spectrum[0] <= spectrum[-1] <= loss.smoothness + 1e-12
    if family == "least-squares":
        assert_allclose(loss.smoothness, spectrum[-1], rtol=1e-6)


@pytest.mark.parametrize("storage", [np.asarray, sp.csc_array])
@pytest.mark.parametrize(
    ("family", "theirs"),
    [("logistic", "Binomial"), ("least-squares", "Gaussian"), ("poisson", "Poisson")],
)
def test_unconstrained_fit_agrees_with_statsmodels(family, theirs, storage):
    X, y = data(family, 200, 6)
    rng = np.random.default_rng(1)
    weights, offset = rng.uniform(0.5, 2, 200), rng.normal(0, 0.3, 200)
    model = getattr(sm.families, theirs)()
    fitted = sm.GLM(y, sm.add_constant(X), model, offset=offset, var_weights=weights).fit(tol=1e-13)
    loss = losses.get(family)(
        storage(X), y, l2=0, fit_intercept=True, sample_weight=weights, offset=offset
    )
    result = sparsecon.minimize(loss, 6)
    assert_allclose([result.intercept, *result.x], fitted.params, atol=1e-8)
    assert result.optimality == "global"


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array, da.from_array])
@pytest.mark.parametrize("family", ["gamma", "negative-binomial", "binomial"])
def test_skewed_responses_and_proportions_agree_with_statsmodels(family, storage):
    X, counts = data("poisson", 200, 4)
    rng = np.random.default_rng(1)
    weights, offset = rng.integers(1, 9, 200), rng.normal(0, 0.3, 200)
    y, model, options = {
        "gamma": (counts + rng.random(200), sm.families.Gamma(sm.families.links.Log()), {}),
        "negative-binomial": (counts, sm.families.NegativeBinomial(alpha=0.4), {"alpha": 0.4}),
        "binomial": (np.minimum(counts / weights, 1), sm.families.Binomial(), {}),
    }[family]
    fitted = sm.GLM(y, sm.add_constant(X), model, offset=offset, var_weights=weights).fit(tol=1e-14)
    loss = losses.get(family)(
        storage(X), y, l2=0, fit_intercept=True, sample_weight=weights, offset=offset, **options
    )
    result = sparsecon.minimize(loss, 4)
    assert_allclose([result.intercept, *result.x], fitted.params, atol=1e-7)
    if storage is np.asarray:
        sparsecon.check_loss(loss)


@pytest.mark.parametrize(
    ("family", "y", "message"),
    [
        (losses.Gamma, [1, 0, 2], "Gamma needs y to be positive"),
        (losses.Binomial, [0, 1.5, 1], r"proportions in \[0, 1\]"),
        (losses.Binomial, [0, -0.5, 1], r"proportions in \[0, 1\]"),
        (losses.NegativeBinomial, [1, -1, 2], "negative counts"),
    ],
)
def test_a_response_outside_the_familys_range_is_named(family, y, message):
    with pytest.raises(ValueError, match=message):
        family(np.eye(3), y)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "p"), [(100, 8), (700, 450)], ids=["factored", "iterative"])
@pytest.mark.parametrize("family", FAMILIES)
def test_ridge_agrees_with_scikit_learn(family, n, p):
    X, y = data(family, n, p)
    weights, l2 = np.random.default_rng(1).uniform(0.5, 2, n), 0.05
    newton = {"solver": "newton-cholesky", "tol": 1e-12}
    theirs = {
        "logistic": LogisticRegression(C=1 / (l2 * weights.sum()), **newton),
        "least-squares": Ridge(alpha=l2 * weights.sum()),
        "poisson": PoissonRegressor(alpha=l2, **newton),
    }[family].fit(X, y, sample_weight=weights)
    loss = losses.get(family)(X, y, l2=l2, fit_intercept=True, sample_weight=weights)
    result = sparsecon.minimize(loss, p, tol=1e-9)
    assert_allclose(result.x, np.ravel(theirs.coef_), atol=1e-7)
    assert_allclose(result.intercept, theirs.intercept_, atol=1e-7)


def test_default_ridges():
    weights = np.full(60, 0.5)
    found = [losses.get(name)(*data(name), sample_weight=weights).l2 for name in FAMILIES]
    assert found == [1e-5 / 30, 0, 1e-5 / 30]


@pytest.mark.parametrize("margin", [27.0, 40.0, 300.0, 700.0])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_logistic_keeps_its_relative_accuracy_near_zero(margin, fit_intercept):
    loss = losses.Logistic([[1.0], [-1.0]], [1, 0], l2=0, fit_intercept=fit_intercept)
    small = math.exp(-margin)
    assert_allclose(loss.value([margin]), math.log1p(small), rtol=1e-13)
    assert_allclose(loss.gradient([margin]), -small / (1 + small), rtol=1e-13)


def test_nothing_overflows_for_a_large_eta():
    logistic = losses.Logistic([[1.0], [-1.0]], [0, 1], l2=0)
    assert logistic.value([1e6]) == 1e6
    assert logistic.gradient([1e6]) == 1
    assert logistic.hessian([1e6], [0], [0]) == 0
    assert losses.Poisson([[1.0], [2.0]], [1, 3], l2=0).value([1e4]) == math.inf
    # The intercept takes the overflow back: b = log 4 − 2000 puts all four counts on row two.
    profiled = losses.Poisson([[1.0], [2.0]], [1, 3], l2=0, fit_intercept=True)
    assert_allclose(profiled.intercept([1e3]), math.log(4) - 2000, rtol=1e-12)


def test_an_overridden_method_is_not_bypassed():
    class Tilted(losses.LeastSquares):
        def value(self, x):
            return super().value(x) - 5 * x[1]

        def gradient(self, x):
            return super().gradient(x) - [0, 5]

    assert_allclose(sparsecon.minimize(Tilted(np.eye(2), [3.0, 1.0]), 1).x, [0, 11])
