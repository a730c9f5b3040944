"""What a cross-validated estimator chooses where it is left to choose."""

import warnings

import numpy as np
import pytest
from problems import data
from sklearn.model_selection import KFold
from sklearn.preprocessing import PolynomialFeatures

from sparsecon.estimators import (
    SparseGLM,
    SparseGLMCV,
    SparseLinearRegression,
    SparseLinearRegressionCV,
)
from sparsecon.estimators._selection.grid import Grid
from sparsecon.estimators._selection.rules import highest, smoothed
from sparsecon.estimators._selection.trials import Trial


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


@pytest.mark.parametrize("family", ["least-squares", "logistic", "poisson"])
def test_the_units_of_the_columns_do_not_matter(family):
    (X, y), units = data(family, n=120), np.geomspace(1e-5, 1e5, 12)
    plain, scaled = (SparseGLMCV(family=family).fit(Z, y) for Z in (X, (X + 3) * units))
    assert (plain.n_nonzero_coefs_, plain.l2_) == (scaled.n_nonzero_coefs_, scaled.l2_)
    np.testing.assert_allclose(scaled.coef_path_ * units, plain.coef_path_, atol=1e-4)
    options = {"l2": scaled.l2_, "standardize": scaled.standardize_, "family": family}
    refitted = SparseGLM(scaled.n_nonzero_coefs_, **options).fit((X + 3) * units, y)
    np.testing.assert_allclose(refitted.coef_, scaled.coef_, rtol=1e-4)


def test_nor_do_those_of_y_or_of_the_weights():
    X, y = data("least-squares")
    plain = SparseLinearRegressionCV().fit(X, y)
    scaled = SparseLinearRegressionCV().fit(X, 1e-9 * y, np.full(60, 1 / 60))
    assert 1e9 * scaled.coef_ == pytest.approx(plain.coef_)


def test_a_given_ridge_applies_to_the_columns_as_they_are():
    X, y = data("least-squares")
    model = SparseLinearRegressionCV([3], l2=0.5).fit(10 * X, y)
    assert not model.standardize_
    assert model.coef_ == pytest.approx(SparseLinearRegression(3, l2=0.5).fit(10 * X, y).coef_)


@pytest.mark.parametrize("s", [1, 4, 23])
def test_an_exact_fit_gets_exactly_its_size(s):
    X = normal(150, 45)
    model = SparseLinearRegressionCV().fit(X, 7 + X[:, :s] @ np.geomspace(1, 1e-3, s))
    assert model.support_.tolist() == list(range(s)) and model.l2_ == 0


def test_two_terms_among_polynomials():
    states = np.random.default_rng(0).uniform(1, 9, (400, 3))
    library = PolynomialFeatures(5, include_bias=False).fit(states)
    y = states[:, 0] * states[:, 1] - 3 * states[:, 2] + 0.01 * normal(400)
    model = SparseLinearRegressionCV().fit(library.transform(states), y)
    assert library.get_feature_names_out()[model.support_].tolist() == ["x2", "x0 x1"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No size clearly beats")
def test_many_weak_features_get_a_ridge():
    gains = []
    for seed in range(0, 15, 3):
        X = normal(1060, 30, seed=seed) + normal(1060, 1, seed=seed + 1)
        y = X.mean(axis=1) + normal(1060, seed=seed + 2)
        default, bare = (SparseLinearRegressionCV(l2=l2).fit(X[:60], y[:60]) for l2 in (None, 0))
        assert default.l2_ >= 0.1
        gains.append(default.score(X[60:], y[60:]) - bare.score(X[60:], y[60:]))
    assert min(gains) > 0 and np.mean(gains) > 0.05


def test_ridges_that_are_clearly_too_strong_are_not_tried():
    X, noise = normal(100, 5), normal(100, seed=1)
    sharp, blurred = (SparseLinearRegressionCV().fit(X, X[:, 0] + c * noise) for c in (0.001, 1.5))
    assert sharp.cv_results_["l2"].max() < 0.1 < blurred.cv_results_["l2"].max()


def test_noise_gets_a_warning_and_still_a_feature():
    X, y = normal(100, 20), normal(100, seed=1)
    with pytest.warns(UserWarning, match="model without features") as caught:
        assert len(SparseLinearRegressionCV().fit(X, y).support_) >= 1
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        SparseLinearRegressionCV().fit(X, y + 0.7 * X[:, 0])


def grid_of(deviances, error):
    """One ridge, and folds that disagree by about `error`, both in level and in each model."""
    deviances = np.append(2.0, deviances)
    wobble = normal(5, len(deviances)) + 2 * normal(5, 1, seed=1)
    folds = -deviances + error * (wobble - wobble.mean(axis=0))
    trials = [Trial(scores, None, None, frozenset(), False) for scores in folds]
    return Grid(list(range(1, len(deviances))), {0.0: trials})


def test_smoothing_passes_over_a_lucky_size_but_not_a_clear_winner():
    deviances = 1 + 0.002 * (np.arange(1, 21) - 8) ** 2
    deviances[15] = 0.99
    assert highest(grid_of(deviances, 0.1)) == 15
    assert smoothed(grid_of(deviances, 0.1)) in (6, 7, 8)
    assert smoothed(grid_of(deviances, 0.001)) == 15


def test_smoothing_does_not_overshoot_a_cliff():
    deviances = np.append(np.linspace(1.5, 0.5, 9), 0.01 + 1e-4 * np.arange(11))
    assert smoothed(grid_of(deviances, 0.001)) == 9


def test_selection_frequency_counts_the_folds():
    X = normal(100, 6)
    X[:, 1] = X[:, 0] + 0.02 * X[:, 1]
    y = X[:, 0] + X[:, 1] + 2 * X[:, 5] + normal(100, seed=3)
    model = SparseLinearRegressionCV([2], l2=0, solver="exact").fit(X, y)
    fits = (SparseLinearRegression(2).fit(X[rows], y[rows]) for rows, _ in KFold(5).split(X))
    expected = np.mean([fit.get_support() for fit in fits], axis=0)
    assert model.selection_frequency_ == pytest.approx(expected)
    assert 0 < expected[0] < 1 == expected[5]


@pytest.mark.parametrize("progress", [False, True])
def test_progress(progress, capsys):
    SparseLinearRegressionCV(progress=progress).fit(*data("least-squares"))
    assert ("100%" in capsys.readouterr().err) == progress


@pytest.mark.filterwarnings("ignore:No size clearly beats")
def test_the_ridges_grow_while_the_strongest_wins():
    X = normal(40, 30) + 3 * normal(
        40, 1, seed=1
    )  # a ridge must outweigh 27 times a column's curvature
    y = 0.05 * X.mean(axis=1) + normal(40, seed=2)
    model = SparseLinearRegressionCV([30]).fit(X, y)
    tried = np.unique(model.cv_results_["l2"])
    assert 3 < model.l2_ < tried[-1]
    listed = SparseLinearRegressionCV([30], l2=[0.1, 1], standardize=True).fit(X, y)
    assert listed.cv_results_["l2"].max() == listed.l2_ == 1


def test_the_ridges_shrink_while_the_weakest_clearly_wins():
    X = normal(60, 3)
    y = np.exp(X @ [1, -0.5, 0] + 1e-4 * normal(60, seed=1))
    model = SparseGLMCV([2], family="gamma").fit(X, y)
    assert model.l2_ < 1e-3 and model.coef_ == pytest.approx([1, -0.5, 0], abs=1e-3)


@pytest.mark.parametrize("kind", [SparseLinearRegression, SparseLinearRegressionCV])
def test_a_response_in_large_units_is_warned_of(kind):
    X = normal(60, 5)
    Y = np.column_stack([X[:, :2] / X[:, :2].std(axis=0), np.full(60, 0.1)])
    with pytest.warns(UserWarning, match="Column 1 of y spreads 11 times as far as column 0"):
        kind(2).fit(X, Y * [1, 11, 1])
    with warnings.catch_warnings(action="error"):
        kind(2).fit(X, Y * [1, 9, 1])
