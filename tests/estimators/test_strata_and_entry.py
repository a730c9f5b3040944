"""The Cox estimators with strata and late entry, against statsmodels and plain counting."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import sklearn
from numpy.testing import assert_allclose
from sklearn.metrics import make_scorer
from sklearn.model_selection import KFold, cross_val_score

from sparsecon.estimators import (
    SparseCoxRegression,
    SparseCoxRegressionCV,
    SparseLinearRegression,
    SparseLinearRegressionCV,
)

pytestmark = pytest.mark.filterwarnings("ignore:No size clearly beats")

rng = np.random.default_rng(0)
X = rng.standard_normal((90, 3))
SITE = np.array(["north", "east", "south"])[rng.integers(3, size=90)]
TIME = np.ceil(4 * rng.exponential(np.exp((SITE == "east") - X[:, 1])))
EVENT, ENTRY = rng.random(90) < 0.7, np.floor(TIME * rng.random(90) ** 2)
Y, BOTH = np.column_stack([TIME, EVENT]), {"strata": SITE, "entry": ENTRY}


def statsmodels_on(rows, columns=slice(None)):
    regression = pytest.importorskip("statsmodels.duration.hazard_regression")
    options = {"strata": SITE[rows], "entry": ENTRY[rows] + 0.5}  # theirs is at risk on entry
    return regression.PHReg(TIME[rows], X[rows][:, columns], EVENT[rows], ties="efron", **options)


def test_the_fit_is_that_of_statsmodels():
    ours = SparseCoxRegression(1, l2=0, standardize=True).fit(X, Y, **BOTH)
    assert ours.support_.tolist() == [1]
    assert_allclose(ours.coef_[1], statsmodels_on(slice(None), [1]).fit().params, atol=1e-6)
    days = pd.DataFrame({"time": pd.to_timedelta(TIME, "D"), "event": EVENT})
    options = {
        "strata": pd.Series(SITE, dtype="category"),
        "entry": pd.to_timedelta(24 * ENTRY, "h"),
    }
    same = SparseCoxRegression(1, l2=0).fit(X, days, **options)
    assert same.score(X, days, **options) == ours.score(X, Y, **BOTH)


def test_each_stratum_has_its_own_curve():
    model = SparseCoxRegression(1).fit(X, Y, **BOTH)
    risk, times = np.exp(model.predict(X)), model.event_times_
    at_risk = (SITE[:5, None, None] == SITE) & (times[:, None] > ENTRY) & (times[:, None] <= TIME)
    deaths = (at_risk & EVENT & (times[:, None] == TIME)).sum(axis=2)
    hazards = (deaths / np.maximum(at_risk @ risk, 1e-300)).cumsum(axis=1)
    curves = model.predict_survival_function(X[:5], strata=SITE[:5])
    assert_allclose(curves, np.exp(-hazards * risk[:5, None]))
    with pytest.raises(ValueError, match="fitted with strata, so it needs"):
        model.predict_survival_function(X)
    with pytest.raises(ValueError, match="strata has 'west'"):
        model.predict_survival_function(X[:1], strata=["west"])


@pytest.mark.parametrize("names", [["strata"], ["entry"], ["strata", "entry"]])
def test_concordance_compares_only_those_at_risk_in_one_stratum(names):
    given, weight = {name: BOTH[name] for name in names}, np.arange(90) % 3
    model = SparseCoxRegression(1).fit(X.round(), Y, **given)
    risk, own = model.predict(X.round()), TIME[:, None]
    pairs = EVENT[:, None] * ((own < TIME) | ((own == TIME) & ~EVENT)) * np.outer(weight, weight)
    pairs *= (given.get("entry", 0) < own) * ((SITE[:, None] == SITE) | ("strata" not in names))
    expected = np.average((1 + np.sign(risk[:, None] - risk)) / 2, weights=pairs)
    assert model.score(X.round(), Y, weight, **given) == pytest.approx(expected)
    with pytest.warns(UserWarning, match=f"fitted with {names[0]}, but is scored without"):
        model.score(X, Y)


def test_the_default_score_is_what_held_out_rows_add_to_the_likelihood():
    train, test = np.arange(60), np.arange(60, 90)
    model = SparseCoxRegressionCV([3], l2=0, cv=[(train, test)]).fit(X, Y, **BOTH)
    whole, part = statsmodels_on(slice(None)), statsmodels_on(train)
    added = [whole.loglike(x) - part.loglike(x) for x in (part.fit().params, np.zeros(3))]
    assert_allclose(model.cv_results_["mean_test_score"], (added[0] - added[1]) / 15, rtol=1e-5)
    assert_allclose(model.coef_, whole.fit().params, atol=1e-6)


def test_scorers_get_the_held_out_rows_strata_and_entries():
    def own(model, X, y):
        assert model.predict_survival_function(X, [1.0]).shape == (30, 1)
        return model.score(X, y)

    ours = SparseCoxRegressionCV([1], l2=0.01, cv=KFold(3), scoring=own).fit(X, Y, **BOTH)
    with sklearn.config_context(enable_metadata_routing=True):
        model = SparseCoxRegression(1, l2=0.01).set_fit_request(strata=True, entry=True)
        model.set_score_request(strata=True, entry=True)
        scores = cross_val_score(model, X, Y, cv=KFold(3), params=BOTH)
    assert_allclose([ours.cv_results_[f"split{k}_test_score"][0] for k in range(3)], scores)


def test_a_fold_with_no_pair_in_one_stratum_is_left_out():
    lone = np.unique(SITE, return_index=True)[1]
    splits = [(np.setdiff1d(range(90), test), test) for test in (lone, np.arange(40))]
    model = SparseCoxRegressionCV([1], l2=0.01, cv=splits, scoring=lambda m, X, y: m.score(X, y))
    results = model.fit(X, Y, strata=SITE).cv_results_
    assert np.isnan(results["split0_test_score"]) and results["mean_test_score"] > 0.5


def test_other_estimators_refuse_them_unless_a_scorer_asks():
    with pytest.raises(ValueError, match="entry is only for survival times"):
        SparseLinearRegression().fit(X, TIME, entry=ENTRY)
    with pytest.raises(TypeError, match="no argument 'strata'"):
        SparseLinearRegressionCV().fit(X, TIME, strata=SITE)
    with sklearn.config_context(enable_metadata_routing=True):
        scorer = make_scorer(lambda y, predicted, entry: entry.sum()).set_score_request(entry=True)
        model = SparseLinearRegressionCV([1], l2=0, cv=3, scoring=scorer).fit(X, TIME, entry=ENTRY)
    assert_allclose(model.cv_results_["mean_test_score"], ENTRY.sum() / 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"entry": TIME}, "entry is .* at index 0, which is not before"),
        ({"strata": SITE[:9]}, "strata has length 9"),
        ({"strata": [None, *SITE[1:]]}, "strata has a missing value"),
        ({"entry": pd.to_timedelta(ENTRY, "D")}, "both be timedeltas"),
        ({"entry": pd.Series(ENTRY)[::-1]}, "index of entry disagrees"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        SparseCoxRegressionCV().fit(pd.DataFrame(X), Y, **options)


@pytest.mark.parametrize("form", [np.array, sp.csc_array])
def test_a_column_that_the_strata_absorb_changes_nothing(form):
    wider = form(np.column_stack([X, 0.3 * (SITE == "east")]))
    plain = SparseCoxRegression(3, l2=0).fit(X, Y, strata=SITE)
    curves = plain.predict_survival_function(X, strata=SITE)
    for bounds, expected in (None, 0), ({3: (2, 2)}, 2):
        model = SparseCoxRegression(4, l2=0, keep=[3], bounds=bounds).fit(wider, Y, strata=SITE)
        assert_allclose(model.coef_, [*plain.coef_, expected], atol=1e-6)
        assert_allclose(model.predict_survival_function(wider, strata=SITE), curves, atol=1e-6)
    assert wider[:, [3]].sum() > 0


def test_a_stratum_without_events_does_not_tell_a_column_from_the_baseline():
    column = np.where(SITE == "north", X[:, 0], 0.3 * (SITE == "east"))
    y = np.column_stack([TIME, EVENT & (SITE != "north")])
    model = SparseCoxRegression(4, l2=0, keep=[3]).fit(np.c_[X, column], y, strata=SITE)
    plain = SparseCoxRegression(3, l2=0).fit(X, y, strata=SITE)
    assert_allclose(model.coef_, [*plain.coef_, 0], atol=1e-6)
