import numpy as np
import pytest
from problems import FAMILIES, brute_force, data, make_loss, refit
from scipy.stats import sem
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, mean_poisson_deviance, mean_squared_error
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, LeaveOneOut

from sparsecon import ConvergenceWarning
from sparsecon._paths.stepwise import stepwise
from sparsecon._run.minimize import new_workspace
from sparsecon._util import clock
from sparsecon.estimators import (
    SparseGLM,
    SparseGLMCV,
    SparseLinearRegressionCV,
    SparseLogisticRegression,
    SparseLogisticRegressionCV,
    SparsePoissonRegressionCV,
)

pytestmark = pytest.mark.filterwarnings("ignore:No size clearly beats")


def planted(n, p, s, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    return X, X[:, :s].sum(axis=1) + rng.standard_normal(n) / 2


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("intercept", [False, True])
def test_default_scores_are_the_deviances_of_separate_fits(family, intercept):
    (X, y), weight, offset = data(family, p=5), np.arange(60) % 3, np.linspace(-1, 1, 60)
    options = {"family": family, "l2": 0.02, "solver": "exact", "fit_intercept": intercept}
    model = SparseGLMCV([1, 3], cv=KFold(2), **options).fit(X, y, weight, offset)
    for k, (train, test) in enumerate(KFold(2).split(X)):
        for i, s in enumerate([1, 3]):
            fit = SparseGLM(s, **options).fit(X[train], y[train], weight[train], offset[train])
            if family == "logistic":
                chances = fit.predict_proba(X[test], offset[test])
                expected = 2 * log_loss(y[test], chances, sample_weight=weight[test])
            else:
                metric = mean_poisson_deviance if family == "poisson" else mean_squared_error
                predicted = fit.predict(X[test], offset[test])
                expected = metric(y[test], predicted, sample_weight=weight[test])
            assert model.cv_results_[f"split{k}_test_score"][i] == pytest.approx(-expected)


def test_a_scorer_and_a_grid_of_ridges_agree_with_a_grid_search():
    X, y = data("logistic", n=90, p=5)
    y, ridges = np.where(y, "b", "a"), [1.0, 0.01]
    options = {"cv": 3, "scoring": "neg_log_loss"}
    model = SparseLogisticRegressionCV([1, 4], l2=ridges, solver="auto", **options).fit(X, y)
    grid = [{"n_nonzero_coefs": [s], "l2": ridges} for s in (1, 4)]
    search = GridSearchCV(SparseLogisticRegression(), grid, **options).fit(X, y)
    expected = search.cv_results_["mean_test_score"]
    assert model.cv_results_["mean_test_score"] == pytest.approx(expected)
    assert {"n_nonzero_coefs": model.n_nonzero_coefs_, "l2": model.l2_} == search.best_params_
    assert model.coef_ == pytest.approx(search.best_estimator_.coef_, abs=1e-6)


def test_a_scorer_sees_the_offset_and_the_weights():
    (X, y), weight, offset = data("poisson"), 1 + np.arange(60) % 3, np.linspace(-1, 1, 60)
    default, named = (
        SparsePoissonRegressionCV([1, 2], scoring=scoring).fit(X, y, weight, offset).cv_results_
        for scoring in (None, "neg_mean_poisson_deviance")
    )
    assert named["mean_test_score"] == pytest.approx(default["mean_test_score"])


def test_the_one_standard_error_rule():
    X, noise = planted(200, 12, 0)
    y = X @ 0.7 ** np.arange(12) + noise
    best, sparing = (SparseLinearRegressionCV(l2=0, rule=r).fit(X, y) for r in ("best", "1se"))
    scores = np.array([best.cv_results_[f"split{k}_test_score"] for k in range(5)])
    mean, top = scores.mean(axis=0), scores.mean(axis=0).argmax()
    assert best.n_nonzero_coefs_ == top + 1
    assert sparing.n_nonzero_coefs_ == np.argmax(mean >= mean[top] - sem(scores[:, top])) + 1
    assert len(sparing.support_) == sparing.n_nonzero_coefs_ < best.n_nonzero_coefs_


def test_nothing_leaks_so_noise_cannot_be_predicted():
    X, y = planted(60, 2000, 0)
    model = SparseLinearRegressionCV([0, 5, 10]).fit(X, y)
    assert model.n_nonzero_coefs_ == 0
    assert model.predict(X) == pytest.approx(y.mean())


def test_groups_stay_together():
    (X, y), groups = data("least-squares"), np.arange(60) % 6
    splits = list(GroupKFold(3).split(X, y, groups))
    by_number, by_splitter, by_list = (
        SparseLinearRegressionCV([2], cv=cv).fit(X, y, groups=groups).cv_results_["mean_test_score"]
        for cv in (3, GroupKFold(3), splits)
    )
    assert by_number.tolist() == by_splitter.tolist() == by_list.tolist()


def test_a_fold_may_hold_out_one_class_only():
    X, y = data("logistic", n=12, p=3)
    model = SparseLogisticRegressionCV(cv=LeaveOneOut()).fit(X, y)
    assert np.isfinite(model.cv_results_["mean_test_score"]).all()


def test_workers_do_not_change_the_scores():
    X, y = data("least-squares", p=40)
    alone, shared = (
        SparseLinearRegressionCV(
            [2, 6], cv=2, n_jobs=n_jobs, solver="auto", random_state=np.random.default_rng(1)
        ).fit(X, y)
        for n_jobs in (None, 2)
    )
    assert shared.cv_results_["mean_test_score"] == pytest.approx(
        alone.cv_results_["mean_test_score"]
    )


@pytest.mark.slow
@pytest.mark.parametrize(("s", "largest"), [(4, 40), (47, 80)])
def test_the_default_grid_grows_until_it_covers_the_truth(s, largest):
    model = SparseLinearRegressionCV(rule="1se").fit(*planted(500, 120, s))
    assert model.sizes_[-1] == largest
    assert set(range(s)) <= set(model.support_) and len(model.support_) <= s + 1
    assert np.count_nonzero(model.coef_path_, axis=1).tolist() == model.sizes_.tolist()


@pytest.mark.slow
def test_keep_and_sizes_beyond_the_stepwise_search():
    model = SparseLinearRegressionCV([3, 140, 999], keep=[149], cv=2).fit(*planted(400, 150, 2))
    assert model.sizes_.tolist() == [3, 140, 150]
    assert model.support_.tolist() == [0, 1, 149]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("p", [6, 300])
def test_stepwise_fits_every_size(family, p):
    loss = make_loss(family, p=p)
    found = dict(enumerate(stepwise(new_workspace(loss, 5, keep=[2]), [1, 2, 3, 4, 5], 5)[0], 1))
    for s in range(1, 6):
        assert len(found[s].support) == s and 2 in found[s].support
        assert found[s].fun == pytest.approx(refit(loss, found[s].support), rel=1e-5)
    if p == 6:
        assert found[2].fun == pytest.approx(brute_force(loss, 2, keep=[2]), rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": "min"}, "rule must be"),
        ({"l2": []}, "l2 is empty"),
        ({"n_nonzero_coefs": []}, "n_nonzero_coefs is empty"),
        ({"scoring": ["r2"]}, "one name or one scorer"),
        ({"scoring": lambda *_: np.nan}, "No model has a finite score"),
        ({"cv": [([0, 1, 2], [3])], "rule": "1se"}, "needs 2"),
        ({"cv": [([0], [1, 2])]}, "fold 0 of cv: y has one class only"),
        ({"cv": [([0, 1], [])]}, "holds out no row"),
    ],
)
def test_refusals(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SparseLogisticRegressionCV(**options).fit(*data("logistic"))


def test_a_generous_time_limit_changes_nothing():
    X, y = data("logistic")
    free, limited = (
        SparseLogisticRegressionCV([1, 3], time_limit=t).fit(X, y) for t in (None, 1e6)
    )
    assert np.array_equal(free.coef_path_, limited.coef_path_)
    for name, column in free.cv_results_.items():
        assert np.array_equal(column, limited.cv_results_[name])


@pytest.mark.parametrize("solver", [None, "nht"])
def test_no_time_at_all_still_gives_a_model(solver):
    X, y = data("logistic")
    with pytest.warns(ConvergenceWarning, match="Raise time_limit") as caught:
        model = SparseLogisticRegressionCV(time_limit=0, solver=solver).fit(X, y)
    assert len(caught) == 1 and len(set(model.cv_results_["l2"])) == 1
    assert model.predict_proba(X)[:, 1].mean() == pytest.approx(np.mean(y))


def test_at_the_time_limit_the_choice_is_among_the_ridges_that_were_finished(monkeypatch):
    (X, y), seconds = data("logistic"), [0.0]
    monkeypatch.setattr(clock, "perf_counter", lambda: seconds[0])
    monkeypatch.setattr(clock, "_pauses", type(clock._pauses)())

    def scoring(model, X, y):
        seconds[0] += 1  # so a ridge takes 2 folds times 3 models
        return model.score(X, y)

    model = SparseLogisticRegressionCV([1, 3], cv=2, scoring=scoring, time_limit=20)
    with pytest.warns(ConvergenceWarning, match="before all sizes and ridges were tried"):
        model.fit(X, y)
    assert seconds == [12] and len(set(model.cv_results_["l2"])) == 2 and model.result_.success
    with pytest.warns(ConvergenceWarning, match="before all sizes and ridges were tried"):
        model.set_params(time_limit=5).fit(X, y)  # which the scores of the first ridge overrun
    assert model.result_.success and len(model.support_) == model.n_nonzero_coefs_


@pytest.mark.slow
def test_many_classes_on_few_rows_skip_sizes_and_still_fit_each():
    rng = np.random.default_rng(0)
    y = np.arange(50) % 5
    X = rng.standard_normal((50, 60)) + 1.5 * (np.arange(60) % 20 == y[:, None])
    model = SparseLogisticRegressionCV(l2=0.05, cv=2).fit(X, y)
    assert model.sizes_[:12].tolist() == [*range(1, 11), 13, 16] and model.sizes_[-1] >= 40
    assert model.coef_path_.any(axis=1).sum(axis=1).tolist() == model.sizes_.tolist()
    coef = model.coef_path_[-2]
    chosen = coef.any(axis=0)
    peer = LogisticRegression(C=1 / (50 * 0.05), tol=1e-8).fit(X[:, chosen], y)
    assert coef[:, chosen] == pytest.approx(peer.coef_, abs=0.01)
    assert chosen[np.arange(60) % 20 < 5].all()
