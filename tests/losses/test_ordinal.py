"""What is particular to the proportional odds model. `test_joint_losses` has the rest."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from problems import Plain, brute_force, data, make_loss, quietly
from scipy.special import expit, log_expit

from sparsecon import minimize, path
from sparsecon.losses import Logistic, Ordinal

LEVELS = ["none", "mild", "bad", "worst"]


@pytest.mark.slow
def test_it_agrees_with_statsmodels():
    models = pytest.importorskip("statsmodels.miscmodels.ordinal_model")
    X, y = data("ordinal", p=3)
    X, offset = X + 5, np.linspace(0, 1, 60)
    theirs = models.OrderedModel(y, X, offset=offset, distr="logit")
    fitted = theirs.fit(method="newton", disp=False)
    fits = path(Ordinal(X, y, l2=0, offset=offset), [3])
    assert_allclose(fits[0].x, fitted.params[:3], atol=1e-5)
    assert_allclose(
        fits.intercept[0], theirs.transform_threshold_params(fitted.params)[1:-1], atol=1e-4
    )
    assert_allclose([*fits.criterion("aic"), *fits.criterion("bic")], [fitted.aic, fitted.bic])


def test_two_classes_are_logistic_regression():
    X, y = data("logistic")
    ours, theirs = minimize(Ordinal(X, y), 3), minimize(Logistic(X, y, fit_intercept=True), 3)
    assert_allclose([*ours.x, *ours.intercept], [*theirs.x, -theirs.intercept], atol=1e-7)


@pytest.mark.parametrize("size", [1.0, 30.0, 1e3, 1e6])
@pytest.mark.parametrize("classes", [3, 12, 60])
def test_the_best_thresholds_are_found_from_afar(size, classes):
    X, y = data("least-squares")
    y, weight = y.argsort().argsort() * classes // 60, np.geomspace(1e-3, 1, 60)
    loss = Ordinal(X, y, l2=0, sample_weight=weight)
    x = size * np.random.default_rng(0).normal(size=12)
    edges, eta, weight = np.r_[-np.inf, loss.intercept(x), np.inf], X @ x, weight / weight.sum()
    above, below = edges[y + 1] - eta, edges[y] - eta
    gaps = edges[y + 1] - edges[y]
    logs = log_expit(above) + log_expit(-below) + np.log(-np.expm1(-gaps))
    assert loss.value(x) == pytest.approx(-weight @ logs, rel=1e-9)
    up, down = weight * (expit(-above) + expit(-gaps) / np.tanh(gaps / 2)), weight * expit(below)
    down += up - weight * expit(-above)
    assert_allclose(np.bincount(y, up)[:-1], np.bincount(y, down)[1:], atol=1e-9 * size)


def test_a_declared_order_is_kept():
    X, y = data("ordinal")
    labels, expected = np.array(LEVELS)[y], minimize(Ordinal(X, y), 2)
    column = pd.Series(pd.Categorical(labels, [*LEVELS, "unseen"], ordered=True))
    pl, pa = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    for given in (
        column,
        column.array,
        column.to_frame(),
        pl.Series(labels, dtype=pl.Enum(LEVELS)),
        pa.array(column),
    ):
        loss = Ordinal(X, given)
        assert loss.classes.tolist() == LEVELS
        assert_allclose(loss.intercept(expected.x), expected.intercept)
    assert Ordinal(X, pd.Categorical(y, [3, 2, 1, 0], ordered=True)).classes.tolist() == [
        3,
        2,
        1,
        0,
    ]
    for given in labels, pd.Categorical(labels):
        with pytest.warns(UserWarning, match="ranked by the alphabet"):
            assert Ordinal(X, given).classes.tolist() == sorted(LEVELS)


def test_the_optimum_is_proved():
    loss = make_loss("ordinal", p=8)
    result = minimize(loss, 3, solver="exact")
    assert (result.optimality, result.fun) == ("global", pytest.approx(brute_force(loss, 3)))


def test_classes_that_a_feature_separates_have_no_minimiser_without_a_ridge():
    X, y = data("ordinal", p=4)
    X[:, 2] = y + 0.1 * np.tanh(X[:, 2])
    assert quietly(Ordinal(X, y, l2=0), 1).status == "no-minimizer"
    assert minimize(Ordinal(X, y), 1).support.tolist() == [2]


def test_the_thresholds_come_through_a_plain_object():
    loss = make_loss("ordinal", p=4)
    plain = Plain(loss)
    plain.intercept = loss.intercept
    assert_allclose(minimize(plain, 2).intercept, minimize(loss, 2).intercept, atol=1e-6)
