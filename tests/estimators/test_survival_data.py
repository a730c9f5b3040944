"""Survival data as people have it: rounded times, timedeltas, small weights and few events."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.model_selection import KFold, LeaveOneOut, StratifiedKFold, StratifiedShuffleSplit

from sparsecon import path
from sparsecon._util.times import with_ties_restored
from sparsecon.estimators import SparseCoxRegression, SparseCoxRegressionCV
from sparsecon.estimators._kinds.concordance import Pairs
from sparsecon.losses import Cox

pytestmark = pytest.mark.filterwarnings("ignore:No size clearly beats")
rng = np.random.default_rng(0)
X, EVENT = rng.standard_normal((90, 4)), rng.random(90) < 0.7
DAYS = np.ceil(4 * rng.exponential(np.exp(-X[:, 1])))
Y, POINT = np.column_stack([DAYS, EVENT]), np.array([0.2, 0.9, 0.0, -0.4])
DURATIONS = pd.to_timedelta(pd.Series(DAYS), unit="D")


def own_score(model, X, y):
    return model.score(X, y)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_times_that_differ_by_rounding_are_tied_in_any_unit(unit):
    born = rng.uniform(1920, 1990, 90).round(1)
    times = unit * ((born + (DAYS - 1) / 10).round(1) - born + 1e-15 * (born > 1950))
    assert len(np.unique(times)) > len(np.unique(DAYS))
    expected = -sm.PHReg(DAYS, X, EVENT, ties="efron").loglike(POINT) / 90
    assert Cox(X, times, EVENT, l2=0).value(POINT) == pytest.approx(expected, rel=1e-12)
    model = SparseCoxRegression(2).fit(X, Y)
    assert model.score(X, np.column_stack([times, EVENT])) == model.score(X, Y)


@pytest.mark.parametrize(
    "times", [1.7e9 + np.arange(9), 10.0 ** np.arange(-30, 30), [1, 1 + 1e-7, 3]]
)
def test_times_that_really_differ_stay_apart(times):
    assert np.array_equal(with_ties_restored(np.array(times)), times)


def test_risks_that_differ_by_rounding_are_tied():
    risk, time, ones = np.array([0.1 + 0.2, 0.3]), np.array([1.0, 2.0]), np.ones(2)
    assert Pairs(time, ones > 0).concordance(risk, ones) == 0.5
    assert Pairs(time, ones > 0).concordance(risk + np.array([1e-9, 0]), ones) == 1


@pytest.mark.parametrize(
    "time",
    [DURATIONS, DURATIONS.to_numpy().astype("m8[h]"), [datetime.timedelta(days) for days in DAYS]],
)
def test_timedeltas_count_in_days(time):
    found, expected = (Cox(X, t, EVENT).log_baseline_hazard(POINT) for t in (time, DAYS))
    assert np.array_equal(found, expected)


def test_an_estimator_takes_timedeltas():
    polars = pytest.importorskip("polars")
    plain, times = SparseCoxRegression(2).fit(X, Y), DURATIONS.to_numpy().astype("m8[ms]")
    for y in (
        pd.DataFrame({"stay": DURATIONS, "died": EVENT}),
        polars.DataFrame({"stay": times, "died": EVENT}),
        np.rec.fromarrays([EVENT, times]),
        np.column_stack([times, EVENT]),
        list(zip(DURATIONS, EVENT, strict=True)),
    ):
        model = SparseCoxRegression(2).fit(X, y)
        curves = model.predict_survival_function(X, pd.to_timedelta([36, 72], unit="h"))
        assert np.array_equal(curves, plain.predict_survival_function(X, [1.5, 3]))
        assert model.score(X, y) == plain.score(X, Y)
    with pytest.raises(ValueError, match="fitted to plain numbers"):
        plain.predict_survival_function(X, datetime.timedelta(3))


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (DURATIONS.where(DURATIONS.index != 7), "time has a missing value .* index 7"),
        (pd.Timestamp("2020-01-01") + DURATIONS, "time holds dates"),
        ([3, *DURATIONS[1:]], "time mixes timedeltas"),
    ],
)
def test_times_that_are_no_durations(time, message):
    with pytest.raises(ValueError, match=message):
        Cox(X, time, EVENT)


@pytest.mark.parametrize(("least", "most"), [(0.25, 0.8), (0.1, 1.0), (0.3, 7.5)])
def test_fractional_weights_that_reach_one_are_numbers_of_copies(least, most):
    weight = np.append(1.0, np.linspace(least, most, 89))
    risk, expected = weight * np.exp(X @ POINT), -(weight * EVENT) @ X @ POINT
    for time in np.unique(DAYS[EVENT]):
        dead = EVENT & (time == DAYS)
        gone = np.arange(deaths := weight[dead].sum())
        left = risk[time <= DAYS].sum() - gone / deaths * risk[dead].sum()
        expected += np.minimum(deaths - gone, 1) @ np.log(left)
    for entry in None, np.zeros(90):
        loss = Cox(X, DAYS, EVENT, l2=0, sample_weight=weight, entry=entry)
        assert loss.value(POINT) == pytest.approx(expected / weight.sum(), rel=1e-11)


@pytest.mark.parametrize(("total", "spread"), [(1e-6, 4), (1, 4), (20, 4), (44, 100), (80, 1.1)])
def test_small_weights_follow_efrons_rule_as_r_has_it(total, spread):
    weight = spread ** rng.random(90)
    weight *= total / weight.sum()
    risk, expected = weight * np.exp(X @ POINT), -(weight * EVENT) @ X @ POINT
    for time in np.unique(DAYS[EVENT]):
        dead = EVENT & (time == DAYS)
        left = risk[time <= DAYS].sum() - np.arange(dead.sum()) / dead.sum() * risk[dead].sum()
        expected += weight[dead].mean() * np.log(left).sum()
    loss = Cox(X, DAYS, EVENT, l2=0, sample_weight=weight)
    assert loss.value(POINT) == pytest.approx(expected / total, rel=1e-11)
    slopes = [(loss.value(POINT + h) - loss.value(POINT - h)) / 2e-5 for h in 1e-5 * np.eye(4)]
    assert loss.gradient(POINT) == pytest.approx(slopes, abs=1e-8)


def test_bic_counts_events():
    weight = 1 + np.arange(90) % 2
    results = path(Cox(X, DAYS, EVENT, sample_weight=weight), [2])
    extra = results.criterion("bic") - results.criterion("aic")
    assert extra == pytest.approx([2 * (np.log(weight @ EVENT) - 2)])


@pytest.mark.parametrize("cv", [StratifiedKFold(3), StratifiedShuffleSplit(3, random_state=0)])
def test_stratified_folds_go_by_the_event(cv):
    found, expected = (
        SparseCoxRegressionCV([1], l2=0.1, cv=folds).fit(X, Y).cv_results_["mean_test_score"]
        for folds in (cv, list(cv.split(X, EVENT)))
    )
    assert found == expected


def test_a_fold_without_a_comparable_pair_is_left_out():
    y = np.column_stack([DAYS, EVENT & (np.arange(90) >= 30)])
    model = SparseCoxRegressionCV([1], l2=0.1, cv=KFold(3), scoring=own_score)
    table = model.fit(X, y).cv_results_
    assert np.isnan(table["split0_test_score"])
    assert table["mean_test_score"] == (table["split1_test_score"] + table["split2_test_score"]) / 2
    with pytest.raises(ValueError, match=r"No fold .* no event that another row outlives"):
        model.set_params(cv=LeaveOneOut()).fit(X[:8], Y[:8])


def test_each_curve_can_be_called_as_scikit_survivals_scorers_do():
    model, times = SparseCoxRegression(2).fit(X, Y), [0.5, 1, 2.5, 1e3]
    curves = model.predict_survival_function(X)
    called = [curve(times) for curve in curves]
    assert np.array_equal(called, model.predict_survival_function(X, times))
    for derived in (
        1 - curves,
        curves[:, 0],
        curves.mean(axis=0),
        pickle.loads(pickle.dumps(curves)),
    ):
        assert type(derived) is np.ndarray
    with pytest.raises(TypeError, match="scikit-survival"):
        SparseCoxRegressionCV(scoring=type("as_some_scorer", (), {})).fit(X, Y)
