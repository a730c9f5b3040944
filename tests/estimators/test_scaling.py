"""Units of columns, constraints on coefficients, weights of classes, and kinds of table."""

import itertools
import tracemalloc
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from problems import data
from scipy.optimize import lsq_linear
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.preprocessing import StandardScaler

from sparsecon.estimators import (
    SparseGLM,
    SparseGLMCV,
    SparseLinearRegression,
    SparseLinearRegressionCV,
    SparseLogisticRegression,
    SparseLogisticRegressionCV,
)

pytestmark = pytest.mark.filterwarnings("ignore:No size clearly beats")
UNITS = np.geomspace(1e-4, 1e4, 12)


def warnings_of(model, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(*arguments)
    assert all(warning.filename == __file__ for warning in caught)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("convert", [np.copy, sp.csr_array, lambda X: da.from_array(X, (25, 7))])
def test_standardize_is_a_ridge_on_scaled_columns(convert):
    (X, y), weight = data("least-squares"), np.arange(60) % 3
    X = X * (X > 0) * UNITS
    given = convert(X)
    model = SparseLinearRegression(3, l2=0.5, standardize=True).fit(given, y, weight)
    scaled = StandardScaler().fit(X, sample_weight=weight).transform(X)
    assert np.array_equal(
        model.support_, SparseLinearRegression(3, l2=0.5).fit(scaled, y, weight).support_
    )
    peer = Ridge(0.5 * weight.sum()).fit(chosen := scaled[:, model.support_], y, weight)
    assert model.predict(given) == pytest.approx(peer.predict(chosen))
    assert np.array_equal(model.result_.x, model.coef_) and model.standardize_
    assert np.array_equal(given.toarray() if sp.issparse(given) else np.asarray(given), X)


@pytest.mark.slow
def test_standardize_keeps_a_sparse_table_sparse():
    X = sp.random_array((2000, 5000), density=0.002, format="csr", random_state=0)
    y, model = X[:, [7]].toarray().ravel(), SparseLinearRegression(1, l2=0.1, standardize=True)
    model.fit(X[:500], np.arange(500.0))  # compiles
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.support_.tolist() == [7] and peak < 8 * 2000 * 5000 / 4


def test_a_constant_column_can_stand_in_for_the_intercept():
    X, y = data("least-squares")
    options = {"l2": 0.1, "standardize": True, "fit_intercept": False, "keep": [12]}
    small, large = (
        SparseLinearRegression(3, **options).fit(Z := np.c_[X, np.full(60, c)], y + 5).predict(Z)
        for c in (1e-3, 1e3)
    )
    assert small == pytest.approx(large) and small.mean() > 4


@pytest.mark.parametrize(
    ("unit", "options", "expected"),
    [
        (0.01, {}, ["'c2'"]),
        (0.5, {}, []),
        (0.01, {"standardize": True}, []),
        (0.01, {"l2": 1 / 60}, []),
    ],
)
def test_a_column_that_the_default_ridge_crushes_is_named(unit, options, expected):
    X, y = data("logistic")
    X = pd.DataFrame(X).add_prefix("c").assign(c2=unit * X[:, 2], rare=np.arange(60) == 0, flat=1)
    said = warnings_of(SparseLogisticRegression(3, **options), X, y)
    assert [text.partition("units: ")[2].partition(". Pass standardize")[0] for text in said] == (
        expected
    )


@pytest.mark.parametrize(
    ("total", "options", "count"), [(1, {}, 1), (1, {"standardize": True}, 1), (30, {}, 0)]
)
def test_weights_that_are_shares_are_noticed(total, options, count):
    model = SparseLogisticRegression(3, **options)
    said = warnings_of(model, *data("logistic"), np.full(60, total / 60))
    assert [text.startswith("sample_weight sums to 1,") for text in said] == [True] * count


@pytest.mark.parametrize("standardize", [False, True])
def test_groups_and_bounds_give_the_best_bounded_fit(standardize):
    X, y = data("least-squares")
    X, labels, low, high = X * UNITS, np.array(list("abcd") * 3), -0.3 / UNITS, 0.4 / UNITS
    options = {"feature_groups": labels, "bounds": (low, high), "standardize": standardize}
    model = SparseLinearRegression(2, fit_intercept=False, **options).fit(X, y)
    pairs = (np.isin(labels, pair) for pair in itertools.combinations("abcd", 2))
    best = min(lsq_linear((X / UNITS)[:, S], y, (-0.3, 0.4), "bvls").cost for S in pairs)
    assert ((model.predict(X) - y) ** 2).sum() / 2 == pytest.approx(best)
    assert ((low <= model.coef_) & (model.coef_ <= high)).all()
    on_a_bound = np.flatnonzero((model.coef_ == low) | (model.coef_ == high))
    assert len(on_a_bound) and np.array_equal(on_a_bound, model.result_.at_bound)


def test_cross_validation_counts_groups_and_keeps_signs():
    rng = np.random.default_rng(0)
    X, labels = rng.standard_normal((150, 12)), np.array(list("abcd") * 3)
    y = X[:, labels == "b"].sum(axis=1) - X[:, 0] + rng.standard_normal(150) / 4
    model = SparseLinearRegressionCV(feature_groups=labels, positive=True, keep=[3], rule="1se")
    model.fit(X, y)
    assert model.sizes_.tolist() == [1, 2, 3, 4] and model.n_nonzero_coefs_ == 2
    assert model.support_.tolist() == [1, 3, 5, 7, 9, 11] and model.coef_path_.min() == 0
    assert (model.selection_frequency_[model.support_] == 1).all()


@pytest.mark.parametrize("kind", [SparseGLM, SparseGLMCV])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"feature_groups": [1, 2]}, "feature_groups has length 2"),
        ({"bounds": (1, 0)}, "bounds has low above high"),
        ({"bounds": (1, 2), "standardize": True}, r"bounds has the range \[1, 2\]"),
        ({"bounds": (-2, -1), "positive": True}, "positive is True, but bounds"),
        ({"positive": "yes"}, "positive must be True or False"),
        ({"standardize": "yes"}, "standardize must be True"),
        ({"class_weight": "balanced"}, "class_weight needs a family of classes"),
        ({"class_weight": "even", "family": "logistic"}, "class_weight must be 'balanced'"),
        ({"class_weight": {0: -1}, "family": "logistic"}, "class_weight must be finite"),
    ],
)
def test_refusals(kind, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        kind(**options).fit(*data("logistic"))


def test_a_series_in_another_order_than_the_columns_is_refused():
    X, y = data("least-squares", p=3)
    X, backwards = pd.DataFrame(X, columns=list("abc")), pd.Series([1, 1, 2], list("cba"))
    for name, value in {"feature_groups": backwards, "bounds": (0, backwards)}.items():
        with pytest.raises(ValueError, match=f"index of {name} has the features in another order"):
            SparseLinearRegression(1, **{name: value}).fit(X, y)


@pytest.mark.parametrize("class_weight", ["balanced", {"b": 4.0}])
def test_class_weight_is_scikit_learns(class_weight):
    (X, y), weight = data("least-squares"), 1.0 + np.arange(60) % 3
    y = np.where(y > np.quantile(y, 0.75), "b", "a")
    model = SparseLogisticRegression(3, class_weight=class_weight).fit(X, y, weight)
    peer = LogisticRegression(class_weight=class_weight, tol=1e-10)
    peer.fit(chosen := model.transform(X), y, weight)
    np.testing.assert_allclose(model.predict_proba(X), peer.predict_proba(chosen), atol=1e-5)


def test_class_weights_count_in_the_default_score():
    X, y = data("logistic")
    by_class = SparseLogisticRegressionCV([2], class_weight={1: 4.0}).fit(X, y).cv_results_
    by_row = SparseLogisticRegressionCV([2]).fit(X, y, 1 + 3 * y).cv_results_
    assert by_class["mean_test_score"] == pytest.approx(by_row["mean_test_score"])


@pytest.mark.parametrize(("library", "maker"), [("polars", "DataFrame"), ("pyarrow", "table")])
@pytest.mark.parametrize("kind", [SparseGLM, SparseGLMCV])
def test_other_tables_have_names(library, maker, kind):
    X, y = data("least-squares")
    make = getattr(pytest.importorskip(library), maker)
    columns = {f"c{j}": column for j, column in enumerate(X.T)}
    model = kind(3, keep=["c11"]).fit(make(columns), y)
    expected = kind(3, keep=[11]).fit(X, y)
    assert model.get_feature_names_out().tolist() == [f"c{j}" for j in expected.support_]
    assert model.predict(make(columns)) == pytest.approx(expected.predict(X))
    assert np.array_equal(model.transform(make(columns)), expected.transform(X))
    with pytest.raises(ValueError, match="feature names"):
        model.predict(make(dict(reversed(columns.items()))))


def test_a_dask_array_is_never_gathered(monkeypatch):
    X, y = data("logistic", p=200)
    expected, lazy = SparseLogisticRegression(2).fit(X, y), da.from_array(X, (30, 100))
    compute = da.Array.compute

    def only_a_part(array, **options):
        assert array.size < X.size / 2
        return compute(array, **options)

    monkeypatch.setattr(da.Array, "compute", only_a_part)
    model = SparseLogisticRegression(2).fit(lazy, da.from_array(y, 30))
    np.testing.assert_allclose(model.predict_proba(lazy), expected.predict_proba(X), atol=1e-6)
    assert np.array_equal(model.transform(lazy), expected.transform(X))
