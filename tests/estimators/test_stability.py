import pickle

import numpy as np
import pytest
import scipy.sparse as sp

pd = pytest.importorskip("pandas")
pytest.importorskip("sklearn")

from joblib import parallel_config  # noqa: E402
from sklearn.linear_model import Lasso  # noqa: E402
from sklearn.pipeline import make_pipeline  # noqa: E402

from sparsecon.estimators import (  # noqa: E402
    SparseCoxRegression,
    SparseGLM,
    SparseLinearRegression,
    SparseLinearRegressionCV,
    SparseLogisticRegression,
    SparseOrdinalRegression,
    SparsePoissonRegression,
    StabilitySelection,
)

N = 300
rng = np.random.default_rng(0)
X = pd.DataFrame(rng.standard_normal((N, 20)), columns=list("abcdefghijklmnopqrst"))
ETA = (X["c"] - X["h"]).to_numpy()
Y = ETA + rng.standard_normal(N)
LABELS = np.where(ETA + rng.logistic(size=N) > 0, "yes", "no")
TIMES = np.column_stack([rng.exponential(np.exp(-ETA)), rng.random(N) < 0.8])
RANKS = np.digitize(ETA + np.random.default_rng(1).logistic(size=N), [-1, 1])
GRADES = pd.Categorical.from_codes(RANKS, ["low", "fair", "high"], ordered=True)


def fitted(estimator, X=X, y=Y, n_splits=3, **by_row):
    return StabilitySelection(estimator, n_splits).fit(X, y, **by_row)


def assert_same(ours, theirs):
    for name in ("selection_frequency_", "pvalues_", "coef_", "intervals_"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "y", "ratio"),
    [
        (SparseLinearRegression(3), Y, None),
        (SparseLinearRegressionCV([1, 2, 3], l2=0.0, cv=3), Y, None),
        (SparseGLM(3, family="huber"), Y, None),
        (SparseLogisticRegression(3), LABELS, "odds_ratio"),
        (SparsePoissonRegression(3), rng.poisson(np.exp(ETA)), "rate_ratio"),
        (SparseCoxRegression(3), TIMES, "hazard_ratio"),
        (SparseOrdinalRegression(3), GRADES, "odds_ratio"),
    ],
    ids=["linear", "cv", "huber", "logistic", "poisson", "cox", "ordinal"],
)
def test_the_summary_has_the_planted_effects(estimator, y, ratio):
    selector = fitted(estimator, y=y)
    table = selector.summary()
    assert set(table.index[:2]) == set(table.index[table["adjusted_pvalue"] < 0.05]) == {"c", "h"}
    planted = table.loc[["c", "h"]]
    assert (planted["frequency"] == 1).all()
    assert (planted["coef_low"] < [1, -1]).all() and (planted["coef_high"] > [1, -1]).all()
    assert (planted["coef_high"] - planted["coef_low"] < 1.6).all()
    assert [name for name in table if name.endswith("ratio")] == [ratio] * bool(ratio)
    for end in ("", "_low", "_high") if ratio else ():
        np.testing.assert_allclose(table[ratio + end], np.exp(table["coef" + end]))
    assert len(table) == sum(selector.selection_frequency_ >= 0.2) < len(selector.summary(0))
    assert not hasattr(estimator, "n_features_in_")


def test_classes_are_compared_with_the_first():
    scores = np.column_stack([0 * ETA, 1.5 * X["c"], -1.5 * X["h"]])
    y = np.array(list("uvw"))[(scores + np.random.default_rng(1).gumbel(size=(N, 3))).argmax(1)]
    selector = fitted(SparseLogisticRegression(3), y=y)
    assert selector.coef_[:, [2, 7]] == pytest.approx(np.diag([1.5, -1.5], -1)[:, :2], abs=0.5)
    assert selector.summary().loc[("h", "w vs u"), "odds_ratio_high"] < 1


def test_responses_keep_their_names():
    selector = fitted(SparseLinearRegression(3), y=pd.DataFrame({"up": Y, "down": -2 * Y}))
    assert np.flatnonzero(selector.pvalues_ < 0.05).tolist() == [2, 7]
    coef = selector.summary()["coef"]
    assert coef["c", "down"] == pytest.approx(-2 * coef["c", "up"]) == pytest.approx(-2, abs=0.3)


def test_groups_of_features_and_kept_ones():
    town = np.arange(N) % 3
    table = X.assign(**{f"town{k}": town == k for k in range(3)})
    estimator = SparseLinearRegression(4, keep=["a"], feature_groups=lambda name: name[:4])
    selector = fitted(estimator, table, Y + 2 * (town == 2))
    towns = selector.summary().query("group == 'town'")
    assert towns["note"].tolist() == ["reference", "", ""]
    assert towns["coef"].tolist() == pytest.approx([0, 0, 2], abs=0.4)
    assert towns["adjusted_pvalue"].nunique() == 1 and towns["adjusted_pvalue"].max() < 1e-6
    kept = selector.summary().loc["a"]
    assert (kept["frequency"], kept["note"]) == (1, "kept")
    assert -0.5 < kept["coef_low"] < 0 < kept["coef_high"] < 0.5
    assert selector.false_selections_bound_ == pytest.approx(3**2 / 20 / 0.5)


@pytest.mark.slow
def test_a_stand_in_that_some_halves_choose_is_not_significant():
    twin = X.assign(a=X["c"] + 0.2 * X["a"])
    selector = fitted(SparseLinearRegression(2), twin, n_splits=20)
    assert 0.05 < selector.selection_frequency_[0] < 0.5
    assert np.flatnonzero(selector.pvalues_ < 0.5).tolist() == [2, 7]


def test_copies_of_a_row_are_no_evidence_if_they_form_a_group():
    rows = np.arange(30).repeat(10)
    copies, noise = X.to_numpy()[rows], np.random.default_rng(1).standard_normal(30)[rows]
    assert fitted(SparseLinearRegression(3), copies, noise).pvalues_.min() < 0.01
    assert fitted(SparseLinearRegression(3), copies, noise, groups=rows).pvalues_.min() > 0.2


def test_rows_of_weight_zero_and_equal_weights_change_nothing():
    counted = np.arange(N) % 4 > 0
    weighted = fitted(SparseLinearRegression(3), y=Y + 99 * ~counted, sample_weight=50 * counted)
    assert_same(weighted, fitted(SparseLinearRegression(3), X[counted], Y[counted]))


def test_weights_and_offsets_reach_the_choice_and_the_refit():
    is_heavy, offset = np.arange(N) % 2 == 0, 5 * X["b"]
    y = np.where(is_heavy, Y, 5 * X["a"]) + offset
    selector = fitted(SparseLinearRegression(2), y=y, sample_weight=is_heavy + 1e-4, offset=offset)
    assert selector.support_.tolist() == [2, 7]
    assert selector.coef_[[2, 7]] == pytest.approx([1, -1], abs=0.25)


def test_strata_reach_the_choice_and_the_refit():
    is_late = X["a"] > 0
    y = TIMES * np.column_stack([np.where(is_late, 100, 1), np.ones(N)])
    stratified = fitted(SparseCoxRegression(2), y=y, strata=is_late, entry=y[:, 0] * 0)
    assert_same(stratified, fitted(SparseCoxRegression(2), y=TIMES, strata=is_late))
    assert stratified.support_.tolist() == [2, 7]
    assert 0 in fitted(SparseCoxRegression(2), y=y).support_


def test_class_weights_steer_only_the_choice():
    weighted = SparseLogisticRegression(2, class_weight={"yes": 2, "no": 1})
    assert_same(fitted(weighted, y=LABELS), fitted(SparseLogisticRegression(2), y=LABELS))


def test_the_form_of_x_and_the_workers_change_nothing(capsys):
    plain = fitted(SparseLinearRegression(3))
    assert_same(fitted(SparseLinearRegression(3), sp.coo_array(X.to_numpy()), list(Y)), plain)
    with parallel_config("threading"):
        shared = StabilitySelection(SparseLinearRegression(3), 3, n_jobs=2, progress=True).fit(X, Y)
    assert_same(pickle.loads(pickle.dumps(shared)), plain)
    assert "3/3" in capsys.readouterr().err


def test_it_selects_in_a_pipeline():
    selector = StabilitySelection(SparseLinearRegression(3), 5, threshold=1.0)
    model = make_pipeline(selector, SparseLinearRegression()).set_output(transform="pandas")
    assert model.fit(X, Y)[-1].feature_names_in_.tolist() == ["c", "h"]


def test_an_exact_fit_makes_nothing_else_significant():
    for groups in (None, np.arange(N) // 2):
        selector = fitted(SparseLinearRegression(4, keep=["a"]), y=ETA, groups=groups)
        assert np.flatnonzero(selector.pvalues_ < 0.5).tolist() == [2, 7]


def test_warnings_come_once_and_count_the_halves():
    with pytest.warns(UserWarning, match="On 6 of 6 halves.*crushes") as caught:
        fitted(SparseLogisticRegression(2), X / 1000, LABELS)
    assert len(caught) == 1 and caught[0].filename == __file__
    with pytest.warns(UserWarning, match="6 of 6 halves could estimate none.*no residuals"):
        assert (fitted(SparseLinearRegression(5), X[:12], Y[:12]).pvalues_ == 1).all()
    with pytest.warns(UserWarning, match="separated"):
        assert fitted(SparseLogisticRegression(2), y=ETA > 0).pvalues_[[2, 7]].max() < 1e-9


@pytest.mark.parametrize(
    ("options", "by_row", "message"),
    [
        ({"estimator": Lasso()}, {}, "estimator must be one of sparsecon.estimators"),
        ({"estimator": SparseLinearRegressionCV(cv=[([0], [1])])}, {}, "cv lists particular rows"),
        ({"n_splits": 0}, {}, "n_splits must be at least 1"),
        ({"threshold": 75}, {}, "threshold is a share"),
        ({"confidence": 1}, {}, "confidence must lie between"),
        ({}, {"groups": np.arange(N) % 3}, "groups has 3"),
        ({}, {"groups": [1, 2]}, "groups has length 2"),
        ({}, {"offset": np.where(np.arange(N) == 299, np.nan, 0)}, "offset has NaN at index 299"),
    ],
)
def test_bad_input_is_named(options, by_row, message):
    selector = StabilitySelection(SparseLinearRegression(2)).set_params(**options)
    with pytest.raises((TypeError, ValueError), match=message):
        selector.fit(X, Y, **by_row)


def test_transform_refuses_integer_labels_in_another_order():
    numbered = pd.DataFrame(X.to_numpy())
    selector = StabilitySelection(SparseLinearRegression(2), 1).fit(numbered, Y)
    with pytest.raises(ValueError, match="another order"):
        selector.transform(numbered.iloc[:, ::-1])


@pytest.mark.parametrize(
    "model", [SparseLinearRegressionCV(), StabilitySelection(SparseLinearRegression(2))]
)
@pytest.mark.parametrize("table", [X, X.to_numpy()])
def test_groups_must_have_the_index_of_y(model, table):
    y = pd.Series(Y, np.arange(N) + 7)
    with pytest.raises(ValueError, match="index of groups disagrees with that of y"):
        model.fit(table, y, groups=(y > 0).cumsum()[::-1])


def test_class_weight_may_name_a_class_that_the_halves_lack():
    model, rows = SparseLogisticRegression(2, class_weight={1: 0}), RANKS != 1
    ours = StabilitySelection(model, 2).fit(X, RANKS)
    without = StabilitySelection(SparseLogisticRegression(2), 2).fit(X[rows], RANKS[rows])
    np.testing.assert_allclose(ours.pvalues_, without.pvalues_, rtol=1e-4)
