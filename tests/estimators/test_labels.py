"""Labels of rows and columns, and held-out rows that lack a class."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import get_scorer, log_loss
from sklearn.model_selection import KFold, LeaveOneOut
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sparsecon.estimators import (
    SparseLinearRegression,
    SparseLinearRegressionCV,
    SparseLogisticRegression,
    SparseLogisticRegressionCV,
)
from sparsecon.losses import Cox, Logistic, Multinomial

pytestmark = pytest.mark.filterwarnings("ignore:No size clearly beats")
rng = np.random.default_rng(0)
X = rng.standard_normal((60, 4))
Y = X[:, 1] + 0.5 * rng.standard_normal(60)
CLASSES = np.digitize(Y, [-0.7, 0.0, 0.7])


@pytest.mark.parametrize("gap", [np.nan, None, pd.NA])
@pytest.mark.parametrize(
    "use",
    [
        lambda labels: Logistic(X, labels),
        lambda labels: Multinomial(X, tuple(labels)),
        lambda labels: Cox(X, Y**2, Y > 0, strata=labels),
        lambda labels: SparseLogisticRegression(class_weight="balanced").fit(X, labels),
        lambda labels: SparseLinearRegressionCV(cv=2).fit(X, Y, groups=labels),
    ],
)
def test_a_missing_label_in_a_list_is_refused(use, gap):
    with pytest.raises(ValueError, match=r"missing value .* index 58"):
        use(["a", "b"] * 29 + [gap, "a"])


def test_a_missing_date_among_strata_is_refused():
    with pytest.raises(ValueError, match="strata has a missing value"):
        Cox(X, Y**2, Y > 0, strata=np.array(["2020", "NaT"] * 30, "M8[Y]"))


@pytest.mark.parametrize(
    "labels", [["0", "1"], ["01", "1"], ["a", "b"], [False, True], [-1.0, 1.0]]
)
def test_class_weights_whatever_the_labels_look_like(labels):
    y, options = np.array(labels)[1 * (Y > 0.5)], {"tol": 1e-10}
    for ours, theirs in [({labels[1]: 4}, {1: 4}), ("balanced", "balanced")]:
        peer = LogisticRegression(class_weight=theirs, **options).fit(X, 1 * (Y > 0.5))
        model = SparseLogisticRegression(4, class_weight=ours).fit(X, y)
        assert model.coef_ == pytest.approx(peer.coef_, abs=1e-4)
    with pytest.raises(ValueError, match=r"class_weight has \['other'\]"):
        SparseLogisticRegression(class_weight={"other": 2}).fit(X, y)


def test_a_class_of_weight_zero_is_no_class():
    model = SparseLogisticRegression(1, class_weight={2: 0}).fit(X, CLASSES)
    assert model.classes_.tolist() == [0, 1, 3]


@pytest.mark.parametrize(
    "index", [np.arange(60) + 7, rng.permutation(60), list(map(str, range(60)))]
)
def test_a_pipeline_that_makes_a_new_index(index):
    y, model = pd.Series(Y, index), make_pipeline(StandardScaler(), SparseLinearRegression(1))
    expected = model.fit(X, Y).score(X, Y)
    with sklearn.config_context(transform_output="pandas"):
        assert model.fit(X, y).score(X, y) == pytest.approx(expected)
        with pytest.raises(ValueError, match="index of sample_weight disagrees with that of y"):
            model.fit(X, y, sparselinearregression__sample_weight=y[::-1] ** 2)


def test_a_pipeline_takes_a_table_sorted_whole_but_not_a_y_sorted_alone():
    table, y = pd.DataFrame(X), pd.Series(Y).sort_values()
    renumber = FunctionTransformer(lambda frame: frame.reset_index(drop=True))
    model = make_pipeline(renumber, SparseLinearRegression(1))
    expected = SparseLinearRegression(1).fit(X, Y).coef_
    assert model.fit(table.loc[y.index], y)[-1].coef_ == pytest.approx(expected)
    with pytest.raises(ValueError, match="index of y disagrees with that of X"):
        model.fit(table, y)


@pytest.mark.parametrize("name", ["roc_auc_ovr", "roc_auc_ovo", "neg_log_loss"])
def test_a_scorer_sees_no_training_row(name):
    test = np.flatnonzero(CLASSES[:20] != 1)

    def scoring(model, rows, y, **weight):
        assert np.isin(rows[:, 0], X[test, 0]).all()
        return get_scorer(name)(model, rows, y, **weight)

    model = SparseLogisticRegressionCV([4], l2=0.1, cv=[(np.arange(20, 60), test)], scoring=scoring)
    (score,) = model.fit(X, CLASSES).cv_results_["mean_test_score"]
    peer = LogisticRegression(C=0.25, tol=1e-10).fit(X[20:], CLASSES[20:])
    if name == "neg_log_loss":
        expected = -log_loss(CLASSES[test], peer.predict_proba(X[test]), labels=range(4))
    else:
        for member in ("classes_", "coef_", "intercept_"):
            setattr(peer, member, getattr(peer, member)[[0, 2, 3]])
        expected = get_scorer(name)(peer, X[test], CLASSES[test])
    assert score == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("model", "y", "cause"),
    [
        (
            SparseLogisticRegressionCV(cv=KFold(3)),
            np.arange(12) // 4,
            "only classes that the train",
        ),
        (
            SparseLogisticRegressionCV(cv=LeaveOneOut(), scoring="roc_auc"),
            Y > 0,
            "no row of the cl",
        ),
        (SparseLinearRegressionCV(cv=LeaveOneOut(), scoring="r2"), Y, "a single row"),
    ],
)
def test_folds_that_can_score_nothing(model, y, cause):
    with pytest.raises(ValueError, match=f"No fold of cv can be scored.*{cause}"):
        model.set_params(n_nonzero_coefs=[1], l2=0.1).fit(X[:12], y[:12])


def test_folds_that_hold_out_their_training_rows_are_warned_of():
    with pytest.warns(UserWarning, match="rows that the same fold trains on"):
        SparseLinearRegressionCV([1], l2=0, cv=[(range(40), range(39, 60))]).fit(X, Y)


def test_integer_column_labels_get_the_check_of_order():
    table = pd.DataFrame(X, columns=[400, 450, 500, 550])
    backwards = pd.Series(1.0, table.columns[::-1])
    pairs = pd.DataFrame({"low": -backwards, "high": backwards})
    for options in ({"bounds": (0, backwards)}, {"bounds": pairs}, {"feature_groups": backwards}):
        with pytest.raises(ValueError, match="features in another order"):
            SparseLinearRegression(1, **options).fit(table, Y)
    model = SparseLinearRegression(1, bounds=0.5 * pairs[::-1]).fit(table, Y)
    assert model.coef_[1] == 0.5 and "450" in str(model.result_)
    for method in (model.predict, model.transform):
        with pytest.raises(ValueError, match="columns in another order"):
            method(table[table.columns[::-1]])
