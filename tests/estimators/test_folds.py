"""Awkward rows, scorers of every habit, and metadata routing."""

import warnings

import numpy as np
import pytest
import sklearn
from problems import data
from sklearn.metrics import make_scorer, mean_squared_error
from sklearn.model_selection import GroupKFold, KFold, StratifiedKFold, cross_validate

from sparsecon.estimators import (
    SparseCoxRegressionCV,
    SparseGLMCV,
    SparseLinearRegressionCV,
    SparseLogisticRegressionCV,
    SparsePoissonRegressionCV,
)

pytestmark = pytest.mark.filterwarnings("ignore:No size clearly beats")
X = np.random.default_rng(0).standard_normal((120, 6))
NOISE = np.random.default_rng(1).standard_normal(120)
Y, WEIGHT, GROUPS = X[:, 0] + NOISE, 1.0 + np.arange(120) % 3, np.arange(120) % 8


def scores(model):
    return model.cv_results_["mean_test_score"]


@pytest.mark.slow
@pytest.mark.parametrize("family", ["least-squares", "logistic", "poisson"])
@pytest.mark.parametrize("groups", [None, GROUPS])
def test_rows_of_weight_zero_are_as_if_absent(family, groups):
    (X, y), counted = data(family, n=120, p=5), np.arange(120) >= 50
    X[~counted] *= 1e3
    weighted = SparseGLMCV(family=family).fit(X, y, 1.0 * counted, groups=groups)
    groups = None if groups is None else groups[counted]
    without = SparseGLMCV(family=family).fit(X[counted], y[counted], groups=groups)
    assert scores(weighted) == pytest.approx(scores(without), rel=1e-5)
    assert weighted.coef_ == pytest.approx(without.coef_, rel=1e-5)


@pytest.mark.parametrize(
    ("kind", "y", "splitter"),
    [(SparseLinearRegressionCV, Y, KFold), (SparseLogisticRegressionCV, Y > 0, StratifiedKFold)],
)
def test_ordinary_folds_are_scikit_learns(kind, y, splitter):
    default, given = (kind([1, 2], l2=0.1, cv=cv).fit(X, y) for cv in (5, splitter(5)))
    assert np.array_equal(scores(default), scores(given))


@pytest.mark.parametrize("step", [1, -1])
def test_rows_sorted_by_y_are_dealt_out(step):
    order = np.argsort(Y)[::step]
    shuffled, ordered = (
        SparseLinearRegressionCV([1], l2=0).fit(X[rows], Y[rows]) for rows in (slice(None), order)
    )
    assert scores(ordered) == pytest.approx(scores(shuffled), rel=0.1)


@pytest.mark.parametrize("groups", [None, np.arange(120) // 2])
@pytest.mark.parametrize("events", [1, 2, 10])
@pytest.mark.filterwarnings("ignore:Only row 0")
def test_counts_that_are_all_in_one_fold(events, groups):
    table = X[np.argsort(-X[:, 0])]
    y = np.where(np.arange(120) < events, 1 + np.arange(120) % 2, 0)
    model = SparsePoissonRegressionCV([1, 2]).fit(table, y, groups=groups)
    assert 0 in model.support_ and np.isfinite(scores(model)).all()
    times = np.column_stack([1 + np.arange(120), y > 0])
    assert 0 in SparseCoxRegressionCV([1, 2], l2=0.01).fit(table, times, groups=groups).support_


@pytest.mark.parametrize("scoring", [None, "neg_log_loss", "roc_auc", "f1", "neg_brier_score"])
def test_a_class_with_fewer_rows_than_folds(scoring):
    y = X[:, 0] >= np.sort(X[:, 0])[-3]
    model = SparseLogisticRegressionCV([1, 2], l2=0.001, scoring=scoring).fit(X, y)
    assert 0 in model.support_ and np.isfinite(scores(model)).all()


@pytest.mark.parametrize("scoring", [None, "neg_log_loss", "balanced_accuracy", "roc_auc_ovr"])
@pytest.mark.parametrize("others", [2, 3])
def test_a_class_with_a_single_row(scoring, others):
    y = np.array(list("bcd"))[np.digitize(X[:, 0], [0, 0.7][: others - 1])]
    y[17] = "a"
    model = SparseLogisticRegressionCV([1, 2], l2=0.01, scoring=scoring).fit(X, y)
    assert len(model.classes_) == 1 + others and model.score(X, y) > 0.85


def scaled_brier(model, X, y):
    """It divides by zero where y has one class."""
    return 1 - np.mean((model.predict_proba(X)[:, 1] - y) ** 2) / y.var()


@pytest.mark.parametrize("cv", [5, KFold(5)])
@pytest.mark.parametrize("family", ["logistic", "poisson", "cox"])
def test_a_single_event_is_fitted_with_a_warning(family, cv):
    y = np.arange(len(X)) == 17
    y = np.column_stack([np.exp(-X[:, 0]), y]) if family == "cox" else y
    with pytest.warns(UserWarning, match="Only row 17 "):
        model = SparseGLMCV([1, 2], family=family, l2=0.01, cv=cv).fit(X, y)
    assert "split3_test_score" in model.cv_results_ and "split4_test_score" not in model.cv_results_


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scoring", ["average_precision", "matthews_corrcoef", scaled_brier])
def test_folds_of_one_class_neither_warn_nor_spoil_the_mean(scoring):
    y = X[:, 0] >= np.sort(X[:, 0])[-4]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No size clearly")
        model = SparseLogisticRegressionCV([1, 2], l2=0.001, scoring=scoring).fit(X, y)
    assert 0 in model.support_ and np.isfinite(scores(model)).all()


def test_a_scorer_that_takes_no_weights():
    def plain(model, X, y):
        return -np.mean((model.predict(X) - y) ** 2)

    wrapped = make_scorer(lambda y, guess: -np.mean((guess - y) ** 2))
    unweighted = SparseLinearRegressionCV([2], l2=0).fit(X, Y)
    for scoring in (plain, wrapped):
        with pytest.warns(UserWarning, match="scoring takes no sample_weight") as caught:
            model = SparseLinearRegressionCV([2], l2=0, scoring=scoring).fit(X, Y, np.full(120, 2))
        assert len(caught) == 1 and scores(model) == pytest.approx(scores(unweighted))


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


def test_groups_reach_the_splitter_through_another_search(routing):
    model, outer = SparseLinearRegressionCV([2], l2=0, cv=GroupKFold(3)), GroupKFold(2)
    options = {"cv": outer, "params": {"groups": GROUPS}, "return_estimator": True}
    routed = cross_validate(model, X, Y, **options)["estimator"][0]
    rows, _ = next(outer.split(X, Y, GROUPS))
    splits = list(GroupKFold(3).split(X[rows], groups=GROUPS[rows]))
    assert scores(routed) == scores(model.set_params(cv=splits).fit(X[rows], Y[rows]))


def test_a_splitter_gets_what_it_asks_for(routing):
    class ByEra(KFold):
        def split(self, X, y=None, groups=None, era=None, sample_weight=None):
            assert sample_weight is WEIGHT
            yield np.flatnonzero(era < 4), np.flatnonzero(era >= 4)

    splitter = ByEra().set_split_request(era="year", sample_weight=True)
    model = SparseLinearRegressionCV([2], l2=0, cv=splitter)
    routed = scores(model.fit(X, Y, WEIGHT, year=GROUPS))
    with pytest.raises(TypeError, match="month"):
        model.fit(X, Y, month=GROUPS)
    assert routed == scores(model.set_params(cv=[(GROUPS < 4, GROUPS >= 4)]).fit(X, Y, WEIGHT))


@pytest.mark.parametrize("request_", [True, False, "importance"])
def test_a_scorer_gets_the_weights_that_it_asks_for(routing, request_):
    scorer = make_scorer(mean_squared_error).set_score_request(sample_weight=request_)
    train, test = np.arange(80), np.arange(80, 120)
    params = {"importance": 1.0 + GROUPS} if request_ == "importance" else {}
    model = SparseLinearRegressionCV([6], l2=0, cv=[(train, test)], scoring=scorer)
    design = np.column_stack([X, np.ones(120)])
    root = np.sqrt(WEIGHT[train])
    errors = design @ np.linalg.lstsq(root[:, None] * design[train], root * Y[train])[0] - Y
    weight = {True: WEIGHT, False: np.ones(120), "importance": 1.0 + GROUPS}[request_]
    expected = np.average(errors[test] ** 2, weights=weight[test])
    assert scores(model.fit(X, Y, WEIGHT, **params)) == pytest.approx([expected])


def test_without_routing_other_keywords_are_refused():
    with pytest.raises(TypeError, match="enable_metadata_routing"):
        SparseLinearRegressionCV().fit(X, Y, year=GROUPS)
