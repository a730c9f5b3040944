"""Columns by name, and a ridge for each."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sparsecon import ConvergenceWarning, check_stationarity, compare, minimize, path
from sparsecon.estimators import (
    SparseLinearRegression,
    SparseLinearRegressionCV,
    SparseLogisticRegression,
    SparseLogisticRegressionCV,
)
from sparsecon.losses import LeastSquares

pytestmark = pytest.mark.filterwarnings("ignore:No size clearly beats")
rng = np.random.default_rng(0)
X = pd.DataFrame(rng.standard_normal((80, 5)), columns=["age", "town_a", "town_b", "dose", "sex"])
Y = X @ [0.3, 1, -1, 2, 0] + rng.standard_normal(80)
LOSS = LeastSquares(X, Y)
LABELS = ["age", "town", "town", "dose", "sex"]
BY_POSITION = {"keep": [0, 4], "groups": LABELS, "bounds": (None, [None, None, None, 1.5, None])}


@pytest.mark.parametrize(
    "groups",
    [
        lambda name: name.split("_")[0],
        {"town_b": "town", "town_a": "town"},
        dict(zip(X, LABELS, strict=True)) | {"town_c": "town"},
    ],
)
def test_names_mean_what_positions_do(groups):
    named = {"keep": ["age", 4], "groups": groups, "bounds": {"dose": (None, 1.5)}}
    expected = minimize(LOSS, 4, **BY_POSITION)
    assert expected.x[3] == 1.5
    result = minimize(LOSS, 4, **named)
    assert np.array_equal(result.x, expected.x) and result.groups.tolist() == sorted(set(LABELS))
    assert path(LOSS, [4], **named).x[0] == pytest.approx(expected.x)
    assert check_stationarity(LOSS, expected.x, 4, **named).stationary
    by_problem = {"keep": named["keep"], "groups": {"a": groups}, "bounds": {"a": named["bounds"]}}
    (row,) = compare({"a": LOSS}, 4, ["nht"], warm_up=False, **by_problem).rows
    assert row.fun == pytest.approx(expected.fun)
    named["feature_groups"] = named.pop("groups")
    model = SparseLinearRegression(4, fit_intercept=False, **named).fit(X, Y)
    assert model.coef_ == pytest.approx(expected.x)


def test_an_integer_is_a_position_in_keep_and_a_label_in_a_dict():
    table = X.set_axis([4, 3, 2, 1, 0], axis=1)
    x = minimize(LeastSquares(table, Y), 2, keep=[0], bounds={1: (0, 1.7)}).x
    assert np.flatnonzero(x).tolist() == [0, 3] and x[3] == 1.7
    assert minimize(LeastSquares(X.to_numpy(), Y), 1, bounds={3: (0, 1.7)}).x[3] == 1.7


@pytest.mark.parametrize(
    ("options", "table", "message"),
    [
        ({"keep": "height"}, X, r"keep has names that are not columns of X: \['height'\]"),
        ({"bounds": {"does": (0, 1)}}, X, r"bounds has names .*\['does'\]"),
        ({"bounds": {"dose": 1}}, X, r"bounds\['dose'\] must be a pair"),
        ({"bounds": {"dose": (1, 2)}}, X, r"index 3 \('dose'\). A range must contain 0"),
        ({"bounds": {"dose": (0, 1)}}, X.to_numpy(), "no column names"),
        ({"feature_groups": str.upper}, X.to_numpy(), "no column names"),
        ({"feature_groups": {"town": ["town_a", "town_b"]}}, X, "feature_groups has names"),
        ({"feature_groups": {"age": 0, "sex": 0}}, X, "no label for .'town_a'"),
        ({"feature_groups": {"age": "sex"}}, X, "no label for"),
        ({"penalty_factor": {"does": 0}}, X, "penalty_factor has names"),
        ({"penalty_factor": {"dose": -1}}, X, r"negative value at index 3 \('dose'\)"),
        ({"penalty_factor": [1, 1]}, X, "penalty_factor has length 2"),
        ({"penalty_factor": pd.Series(1, X.columns[::-1])}, X, "another order"),
    ],
)
def test_refusals(options, table, message):
    with pytest.raises(ValueError, match=message):
        SparseLinearRegression(2, **options).fit(table, Y)


def test_groups_by_name_where_a_fold_lacks_a_dummy():
    raw = pd.DataFrame({"sex": rng.choice(["f", "m"], 40), "town": ["rare", *"uvw" * 13]})
    model = SparseLogisticRegression(1, feature_groups=lambda name: name.split("_")[0])
    encoder = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    pipeline = make_pipeline(encoder, model).set_output(transform="pandas")
    assert cross_val_score(pipeline, raw, raw.sex == "f", cv=2, error_score="raise").min() == 1


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("standardize", [False, True])
def test_penalty_factors_multiply_the_ridge(convert, standardize):
    factor, table = np.array([0, 1, 2, 0.5, 1]), X.to_numpy() * [1, 2, 3, 4, 5]
    centred = table - table.mean(axis=0)
    ridge = 0.7 * factor * (table.var(axis=0) if standardize else 1)
    expected = np.linalg.solve(centred.T @ centred / 80 + np.diag(ridge), centred.T @ Y / 80)
    options = {"l2": 0.7, "penalty_factor": factor, "standardize": standardize}
    for model in (SparseLinearRegression(5, **options), SparseLinearRegressionCV([5], **options)):
        assert model.fit(convert(table), Y).coef_ == pytest.approx(expected)
        assert model.l2_ == 0.7


def test_a_kept_column_can_be_spared_the_ridge():
    expected = sm.Logit(Y > 0, sm.add_constant(X.dose)).fit(disp=0).params["dose"]
    options = {"keep": "dose", "penalty_factor": {"dose": 0}}
    for model in (SparseLogisticRegression(1, **options), SparseLogisticRegressionCV(1, **options)):
        assert model.fit(X, Y > 0).coef_[0, 3] == pytest.approx(expected, rel=1e-5)


def test_a_spared_column_that_separates_the_classes_is_reported():
    model = SparseLogisticRegressionCV([1], l2=0.1, cv=2, penalty_factor={"dose": 0})
    with pytest.warns(ConvergenceWarning, match="No minimiser"):
        model.fit(X, X.dose > 0)
