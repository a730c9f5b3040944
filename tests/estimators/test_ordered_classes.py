"""The ordinal estimators, and the Tweedie family in `SparseGLM`."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from problems import data
from sklearn.linear_model import TweedieRegressor
from sklearn.model_selection import KFold, StratifiedKFold, cross_val_score

from sparsecon.estimators import SparseGLM, SparseOrdinalRegression, SparseOrdinalRegressionCV

pytestmark = pytest.mark.filterwarnings("ignore:No size clearly beats")

X, CODES = data("ordinal", n=120, p=5)
LEVELS = ["none", "mild", "bad", "worst"]
Y = pd.Series(pd.Categorical.from_codes(CODES, LEVELS, ordered=True))


@pytest.mark.slow
def test_probabilities_are_those_of_statsmodels():
    models = pytest.importorskip("statsmodels.miscmodels.ordinal_model")
    offset = np.linspace(0, 1, 120)
    ours = SparseOrdinalRegression(2, l2=0, standardize=True).fit(sp.csr_array(X), Y, offset=offset)
    ours, chosen = pickle.loads(pickle.dumps(ours)), X[:, ours.support_]
    theirs = models.OrderedModel(CODES, chosen, offset=offset, distr="logit")
    chances = theirs.fit(method="newton", disp=False).predict(chosen, offset=offset)
    assert ours.classes_.tolist() == LEVELS
    assert_allclose(ours.predict_proba(X, offset), chances, atol=1e-6)
    assert_allclose(ours.decision_function(X, offset), np.log(chances), atol=1e-5)
    assert ours.score(X, Y, offset=offset) == np.mean(chances.argmax(axis=1) == CODES)


def test_class_weights_go_by_label():
    by_class = SparseOrdinalRegression(2, class_weight={"mild": 0, "bad": 3}).fit(X, Y)
    by_row = SparseOrdinalRegression(2).fit(X, CODES, np.array([1, 0, 3, 1])[CODES])
    assert by_class.classes_.tolist() == ["none", "bad", "worst"]
    assert_allclose(by_class.predict_proba(X), by_row.predict_proba(X))


@pytest.mark.parametrize("scoring", [None, "neg_log_loss", "neg_mean_absolute_error"])
def test_cross_validation_scores_in_the_declared_order(scoring):
    options = {"l2": 0.01, "solver": "auto"}
    ours = SparseOrdinalRegressionCV([2], cv=KFold(3), scoring=scoring, **options).fit(X, Y)
    model, name = SparseOrdinalRegression(2, **options), scoring or "neg_log_loss"
    scores = cross_val_score(model, X, CODES, cv=KFold(3), scoring=name) * (1 if scoring else 2)
    assert_allclose([ours.cv_results_[f"split{k}_test_score"][0] for k in range(3)], scores)
    assert ours.classes_.tolist() == LEVELS


def test_a_scorer_that_would_sort_the_classes_is_warned_of():
    with pytest.warns(UserWarning, match="assume sorted labels"):
        cross_val_score(SparseOrdinalRegression(1), X, Y, cv=2, scoring="neg_log_loss")
    accuracies = (cross_val_score(SparseOrdinalRegression(2), X, y, cv=2) for y in (Y, CODES))
    assert_allclose(*accuracies)


def test_text_without_an_order_is_warned_of_once():
    with pytest.warns(UserWarning, match="ranked by the alphabet") as caught:
        SparseOrdinalRegressionCV([1], l2=0.01, cv=2).fit(X, np.array(list("abcd"))[CODES])
    assert len(caught) == 1


def test_the_thresholds_cannot_be_left_out():
    with pytest.raises(ValueError, match="fit_intercept must be True"):
        SparseGLM(family="ordinal", fit_intercept=False).fit(X, Y)


def test_tweedie_predicts_and_scores_as_in_scikit_learn():
    X, y = data("tweedie", p=3)
    ours = SparseGLM(3, family="tweedie", family_params={"power": 1.3}, l2=0.1).fit(X, y)
    theirs = TweedieRegressor(power=1.3, alpha=0.1, solver="newton-cholesky", tol=1e-10).fit(X, y)
    assert_allclose([*ours.predict(X), ours.score(X, y)], [*theirs.predict(X), theirs.score(X, y)])


@pytest.mark.parametrize("levels", [pd.interval_range(0, 4), [0.5, 1.5, 2.5, 3.5]])
def test_declared_levels_may_be_intervals_or_fractions(levels):
    y = pd.Series(pd.Categorical.from_codes(CODES, levels, ordered=True))
    model = SparseOrdinalRegressionCV([2], l2=0.1, cv=StratifiedKFold(2), class_weight="balanced")
    score, coef = model.fit(X, CODES).score(X, CODES), model.coef_
    assert model.fit(X, y).score(X, y) == score
    assert_allclose(model.coef_, coef)
    assert model.classes_.tolist() == list(levels)
