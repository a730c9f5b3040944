import copy
import math
import pickle
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import sklearn
import statsmodels.api as sm
from problems import data
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.datasets import load_iris
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from sparsecon import ConvergenceWarning, estimators, losses, minimize, path
from sparsecon.estimators import (
    SparseGLM,
    SparseGLMCV,
    SparseLinearRegression,
    SparseLogisticRegression,
    SparsePoissonRegression,
)
from sparsecon.losses._registry import LOSSES

pytestmark = pytest.mark.filterwarnings("ignore:No size clearly beats")


def frame(family, **options):
    X, y = data(family, **options)
    return pd.DataFrame(X, columns=[f"c{j}" for j in range(X.shape[1])]), y


class TimesFromLabels:
    """scikit-learn's checks have one column of y, from which this makes times and events."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, None if y is None else self.survival(y), sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, self.survival(y), sample_weight)

    def survival(self, y):
        return np.column_stack([y := np.asarray(y), np.ones(len(y))])


class Cox(TimesFromLabels, estimators.SparseCoxRegression):
    pass


class CoxCV(TimesFromLabels, estimators.SparseCoxRegressionCV):
    pass


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.filterwarnings("ignore:y is text with no declared order")
@pytest.mark.parametrize(
    "model",
    [
        SparseLinearRegression(),
        SparseLogisticRegression(),
        SparsePoissonRegression(standardize=True),
        SparseGLM(family="squared-hinge"),
        Cox(),
        estimators.SparseOrdinalRegression(),
        estimators.SparseLinearRegressionCV(cv=2),
        estimators.SparseLogisticRegressionCV([1, 2], l2=0.01, cv=2),
        SparseGLMCV([1, 4], family="poisson", l2=0.01, cv=2),
        CoxCV([2], l2=0.01, cv=2),
    ],
    ids=lambda model: type(model).__name__,
)
def test_scikit_learns_checks(model):
    check_estimator(model)


@pytest.mark.parametrize(
    ("ours", "peer"),
    [
        (SparseLinearRegression, lambda n: LinearRegression()),
        (SparseLogisticRegression, lambda n: LogisticRegression(tol=1e-10)),
        (SparsePoissonRegression, lambda n: PoissonRegressor(alpha=1 / n, tol=1e-10)),
    ],
)
def test_is_scikit_learns_model_on_the_chosen_columns(ours, peer):
    (X, y), weight = data(ours.family), 1.0 + np.arange(60) % 3
    model = ours(3).fit(X, y, weight)
    other = peer(weight.sum()).fit(chosen := model.transform(X), y, weight)
    assert chosen.shape == (60, 3)
    np.testing.assert_allclose(model.coef_[..., model.support_], other.coef_, atol=1e-5)
    np.testing.assert_allclose(model.predict(X), other.predict(chosen), atol=1e-4)
    assert model.score(X, y, weight) == pytest.approx(other.score(chosen, y, weight), abs=1e-5)
    loss = losses.get(ours.family)(X, y, l2=model.l2_, fit_intercept=True, sample_weight=weight)
    assert np.array_equal(model.result_.x, minimize(loss, 3).x)


def test_frames_text_labels_and_keep():
    X, y = frame("logistic")
    labels = pd.Series(np.where(y, "ill", "well"))
    model = SparseLogisticRegression(4, keep=["c11", 7]).fit(X, labels)
    assert {"c7", "c11"} < set(model.get_feature_names_out())
    assert "c11" in str(model.result_)
    assert model.classes_.tolist() == ["ill", "well"]
    peer = LogisticRegression(tol=1e-10).fit(chosen := model.transform(X), labels)
    np.testing.assert_allclose(model.predict_proba(X), peer.predict_proba(chosen), atol=1e-5)
    with pytest.raises(ValueError, match="feature names"):
        model.predict(X[X.columns[::-1]])


@pytest.mark.slow
@pytest.mark.parametrize("kind", [SparseGLM, SparseGLMCV])
@pytest.mark.parametrize(
    "convert",
    [
        sp.csr_matrix,
        sp.coo_array,
        np.ndarray.tolist,
        lambda X: X.astype(">f8"),
        lambda X: X.astype(np.int8),
        lambda X: pd.DataFrame(X).astype("Int64"),
    ],
)
def test_containers_give_the_same_model(kind, convert):
    X, y = data("least-squares")
    X = X.round()
    expected, found = kind(3).fit(X, y), kind(3).fit(convert(X), y)
    np.testing.assert_allclose(found.predict(convert(X)), expected.predict(X), atol=1e-6)


def test_poisson_offset_matches_statsmodels():
    (X, y), offset = data("poisson"), np.log(np.linspace(1, 3, 60))
    model = SparsePoissonRegression(2, l2=0).fit(X, y, offset=offset)
    design = sm.add_constant(model.transform(X))
    fit = sm.GLM(y, design, sm.families.Poisson(), offset=offset).fit()
    counts = fit.mu
    assert model.predict(X, offset=offset) == pytest.approx(counts)
    assert model.predict(X) == pytest.approx(counts / np.exp(offset))
    assert model.score(X, y, offset=offset) == pytest.approx(1 - fit.deviance / fit.null_deviance)
    with pytest.raises(ValueError, match="score needs one too"):
        model.score(X, y)
    with sklearn.config_context(enable_metadata_routing=True):
        model.set_fit_request(offset=True).set_score_request(offset=True)
        every = [(np.arange(60), np.arange(60))]
        routed = cross_val_score(model, X, y, cv=every, params={"offset": offset})
    assert routed[0] == pytest.approx(model.score(X, y, offset=offset))


def test_other_classifiers_need_one_vs_rest_for_many_classes():
    X, y = load_iris(return_X_y=True)
    with pytest.raises(ValueError, match="OneVsRestClassifier"):
        SparseGLM(family="squared-hinge").fit(X, y)
    model = OneVsRestClassifier(SparseLogisticRegression(2)).fit(X, y)
    assert model.score(X, y) > 0.9
    assert model.predict_proba(X).sum(axis=1) == pytest.approx(1)


def test_the_default_ridge_beats_a_tiny_one_on_separable_data():
    X, y = data("logistic", n=1060, p=200)
    default, tiny = (
        SparseLogisticRegression(l2=l2).fit(X[:60], y[:60]) for l2 in (None, 1e-5 / 60)
    )
    assert tiny.score(X[:60], y[:60]) == 1
    default_loss, tiny_loss = (
        np.logaddexp(0, (1 - 2 * y[60:]) * model.decision_function(X[60:])).mean()
        for model in (default, tiny)
    )
    assert default_loss < tiny_loss / 2


def test_selects_in_a_pipeline_under_a_parallel_search():
    X, y = frame("least-squares", n=200)
    steps = StandardScaler(), SparseLinearRegression(keep="c0"), LinearRegression()
    pipeline = make_pipeline(*steps).set_output(transform="pandas")
    grid = {"sparselinearregression__n_nonzero_coefs": [1, 5]}
    best = GridSearchCV(pipeline, grid, cv=2, n_jobs=2).fit(X, y).best_estimator_
    assert len(best[-1].feature_names_in_) == 5
    assert "c0" in best[-1].feature_names_in_


def test_copies_and_plain_arrays_predict_the_same():
    X, y = data("logistic")
    model, restored = SparseLogisticRegression(3).fit(X, y), SparseLogisticRegression()
    for name in ("coef_", "intercept_", "support_", "classes_"):
        setattr(restored, name, np.array(getattr(model, name).tolist()))
    twins = (
        restored,
        copy.deepcopy(model),
        pickle.loads(pickle.dumps(model)),
        clone(model).fit(X, y),
    )
    for twin in twins:
        assert np.array_equal(twin.predict_proba(X), model.predict_proba(X))
        assert np.array_equal(twin.transform(X), model.transform(X))


class BareGamma(losses.GLM):
    def term(eta, y):
        return y * math.exp(-eta) + eta

    def derivative(eta, y):
        return 1 - y * math.exp(-eta)

    def second_derivative(eta, y):
        return y * math.exp(-eta)


class Exponential(BareGamma):
    def mean(eta):
        return np.exp(eta)

    def least_term(y):
        return 1 + np.log(y)

    def log_likelihood(self, eta, y, weight):
        return -weight @ (y * np.exp(-eta) + eta)


def test_a_users_own_family(monkeypatch):
    monkeypatch.setitem(LOSSES._entries, "exponential", Exponential)
    X, y = data("poisson")
    y += 0.5
    model = SparseGLM(2, family="exponential", l2=0).fit(X, y)
    gamma = sm.families.Gamma(sm.families.links.Log())
    fit = sm.GLM(y, sm.add_constant(model.transform(X)), gamma).fit(tol=1e-14, scale=1.0)
    assert model.predict(X) == pytest.approx(fit.mu, rel=1e-5)
    aic = path(Exponential(X, y, l2=0, fit_intercept=True), [2]).criterion("aic")
    assert aic == pytest.approx([6 - 2 * gamma.loglike(y, fit.mu, scale=1.0)])
    default, named = (
        SparseGLMCV([1, 2], family=Exponential, scoring=scoring).fit(X, y).cv_results_
        for scoring in (None, "neg_mean_gamma_deviance")
    )
    assert default["mean_test_score"] == pytest.approx(named["mean_test_score"])
    with pytest.raises(TypeError, match=r"lacks mean\(eta\)"):
        SparseGLM(2, family=BareGamma).fit(X, y).predict(X)


def test_the_family_decides_the_kind_of_estimator():
    assert is_regressor(SparseGLM(family="huber"))
    assert is_classifier(hinge := SparseGLM(family="squared-hinge"))
    assert not hasattr(hinge, "predict_proba")
    assert hasattr(SparseGLM(family="logistic"), "predict_proba")
    X, y = data("huber")
    bound = SparseGLM(2, family=partial(losses.Huber, delta=0.1)).fit(X, y)
    given = SparseGLM(2, family="huber", family_params={"delta": 0.1}).fit(X, y)
    expected = minimize(losses.Huber(X, y, delta=0.1, fit_intercept=True), 2).fun
    assert bound.result_.fun == given.result_.fun == expected


@pytest.mark.parametrize("kind", [SparseGLM, SparseGLMCV])
def test_separable_classes_without_a_ridge_warn_once(kind):
    X, _ = data("logistic")
    with pytest.warns(ConvergenceWarning, match="No minimiser") as caught:
        kind(3, family="logistic", l2=0).fit(X, X[:, 0] > X[:, 1])
    assert len(caught) == 1


@pytest.mark.parametrize("kind", [SparseGLM, SparseGLMCV])
@pytest.mark.parametrize(
    ("options", "spoil", "message"),
    [
        ({"keep": ["nope"]}, None, r"not columns of X: \['nope'\]"),
        ({"keep": ["c1"]}, lambda X, y: (X.to_numpy(), y), "X has no column names"),
        ({"keep": [12]}, None, "keep has the index 12"),
        ({"keep": [0, 1], "n_nonzero_coefs": 1}, None, "keep has 2 indices"),
        ({"n_nonzero_coefs": 2.5}, None, "n_nonzero_coefs must be an integer"),
        ({"l2": -1}, None, "l2 must be"),
        ({"family": "nope"}, None, "Unknown loss 'nope'"),
        ({"family": len}, None, "family must be a subclass"),
        ({"family": "logistic"}, lambda X, y: (X, ["a", "b", None] * 20), "missing value"),
        ({}, lambda X, y: (X.assign(town="Ely"), y), "not numeric: .'town'"),
        ({}, lambda X, y: (X.assign(c3=X.c3.where(X.index != 50)), y), "row 50, column 3"),
        ({}, lambda X, y: (np.ma.masked_less(X.to_numpy(), -2), y), "masked entry"),
        ({}, lambda X, y: (X, pd.Series(y)[::-1]), "index of y disagrees"),
    ],
)
def test_refusals(kind, options, spoil, message):
    X, y = frame("least-squares")
    with pytest.raises((TypeError, ValueError), match=message):
        kind(**options).fit(*(spoil(X, y) if spoil else (X, y)))


@pytest.mark.slow
def test_extras_are_imported_only_on_use():
    script = """
import sys
extras = ["sklearn", "pandas", "matplotlib"]
import sparsecon
sparsecon.path, sparsecon.plots
assert not set(extras) & set(sys.modules)
sys.modules.update(dict.fromkeys(extras))
results = sparsecon.path(sparsecon.losses.LeastSquares([[1.0]], [1.0]), [1])
plot = sparsecon.plots.coefficient_path
for use in (lambda: sparsecon.estimators, results.to_frame, lambda: plot(results)):
    try:
        use()
    except ImportError as error:
        print(str(error).partition("run: ")[2])
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.splitlines() == [
        f'pip install ".[{e}]"' for e in ("sklearn", "pandas", "plot")
    ]
