import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import brute_force, data, make_loss
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp
from scipy.stats import gamma, poisson
from sklearn.linear_model import TweedieRegressor
from sklearn.metrics import mean_tweedie_deviance

from sparsecon import check_loss, minimize, path
from sparsecon._core.protocol import capabilities_of
from sparsecon.losses import Gamma, Poisson, Tweedie


@pytest.mark.slow
@pytest.mark.parametrize("power", [1, 1.0001, 1.2, 1.5, 1.9999, 2])
def test_it_agrees_with_scikit_learn(power):
    X, y = data("tweedie", p=4)
    y, weight = y + 0.1 * (power > 1.9), np.linspace(0.5, 2, 60)
    theirs = TweedieRegressor(power=power, alpha=0.01, solver="newton-cholesky", tol=1e-12)
    theirs.fit(X, y, weight)
    loss = Tweedie(X, y, power=power, l2=0.01, fit_intercept=True, sample_weight=weight)
    result = minimize(loss, 4)
    assert_allclose([*result.x, result.intercept], [*theirs.coef_, theirs.intercept_], atol=1e-6)
    height = result.fun - 0.005 * result.x @ result.x - capabilities_of(loss).floor
    deviance = mean_tweedie_deviance(y, theirs.predict(X), power=power, sample_weight=weight)
    assert 2 * height == pytest.approx(deviance)
    check_loss(loss)


@pytest.mark.parametrize(("power", "family"), [(1, Poisson), (2, Gamma)])
def test_the_ends_are_poisson_and_gamma(power, family):
    X, y = data("poisson", p=4)
    ours, theirs = path(Tweedie(X, y + 1, power), [1, 2]), path(family(X, y + 1), [1, 2])
    assert_allclose([ours.fun, ours.criterion("bic")], [theirs.fun, theirs.criterion("bic")])


@pytest.mark.slow
@pytest.mark.parametrize("power", [1.15, 1.5, 1.9])
@pytest.mark.parametrize("claims", [0.05, 2.0, 150.0])
def test_the_likelihood_is_that_of_a_poisson_sum_of_gammas(power, claims):
    rng, shape, counts = np.random.default_rng(0), (2 - power) / (power - 1), np.arange(1, 900)
    eta, weight = rng.normal(size=80) / 2, np.arange(80) % 3 + 1.0

    def rate_and_scale(dispersion):
        rate = np.exp((2 - power) * eta) / (dispersion * (2 - power))
        return rate, np.exp(eta) / (rate * shape)

    def surprise(log_dispersion):
        rate, scale = rate_and_scale(np.exp(log_dispersion))
        terms = poisson.logpmf(counts[:, None], rate[y > 0])
        terms += gamma.logpdf(y[y > 0], shape * counts[:, None], scale=scale[y > 0])
        return weight[y == 0] @ rate[y == 0] - weight[y > 0] @ logsumexp(terms, axis=0)

    rate, scale = rate_and_scale(true := 1 / (claims * (2 - power)))
    y = rng.gamma(shape * rng.poisson(rate), scale)
    best = minimize_scalar(surprise, bounds=np.log(true) + np.array([-1, 1]), method="bounded")
    loss = Tweedie(eta[:, None], y, power=power)
    assert loss.log_likelihood(eta, y, weight) == pytest.approx(-best.fun, abs=1e-4)


def test_the_optimum_is_proved():
    loss = make_loss("tweedie", p=8)
    result = minimize(loss, 3, solver="exact")
    assert (result.optimality, result.fun) == ("global", pytest.approx(brute_force(loss, 3)))


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([1, 2], {"power": 0.5}, "power must be from 1 to 2, not 0.5"),
        ([1, 2], {"power": 3}, "power must be from 1 to 2"),
        ([-1, 2], {}, "as low as -1; Tweedie needs y >= 0"),
        ([0, 2], {"power": 2}, "needs y > 0 at power=2"),
        ([0, 0], {"fit_intercept": True}, "y is all zero"),
    ],
)
def test_bad_input_is_named(y, options, message):
    with pytest.raises(ValueError, match=message):
        Tweedie(np.eye(2), y, **options)
