import copy
import math
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import ALL_FAMILIES, FAMILIES, Plain, brute_force, data, make_loss, refit

import sparsecon
from sparsecon import ConvergenceWarning, check_stationarity, losses, minimize, path


@pytest.mark.parametrize("family", ALL_FAMILIES)
def test_every_size_is_fitted_and_stationary(family):
    loss = make_loss(family, n=80, p=300)
    results = path(loss, range(13))
    assert [len(result.support) for result in results] == list(range(13))
    assert (np.diff(results.fun) < 0).all()
    for result in results:
        assert result.success and result.solver == "auto"
        assert result.fun == pytest.approx(refit(loss, result.support), rel=1e-9)
        assert check_stationarity(loss, result.x, result.s).stationary


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("solver", ["auto", "exact"])
def test_small_problems_reach_the_optimum(family, solver):
    loss = make_loss(family, p=7)
    optima = [brute_force(loss, s) for s in range(1, 5)]
    assert path(loss, range(1, 5), solver=solver).fun == pytest.approx(optima, rel=1e-7)


def test_is_as_good_as_separate_fits_on_average():
    ratios = []
    for seed in range(4):
        loss = make_loss("least-squares", n=60, p=400, seed=seed)
        separate = [minimize(loss, s).fun for s in range(1, 13)]
        ratios.append(path(loss, range(1, 13)).fun / separate)
    assert np.mean(ratios) <= 1.01


def test_the_sweep_down_frees_a_forward_search_from_a_decoy():
    def forward(problem, x):
        while len(support := problem.support(x)) < problem.s:
            x = problem.fit([*support, np.abs(problem.gradient(x)).argmax()])
        yield problem.fit(support)

    X = np.array([[1.0, 0.0, 0.7], [0.0, 1.0, 0.7], [0.0, 0.0, 0.2]])
    loss = losses.LeastSquares(X, [1.0, 1.1, 0.0], l2=1e-6)
    assert path(loss, [1, 2], solver=forward).at(2).support.tolist() == [1, 2]
    assert path(loss, [1, 2, 3], solver=forward).at(2).support.tolist() == [0, 1]


@pytest.mark.slow
@pytest.mark.parametrize("solver", sparsecon.solvers.available())
def test_any_solver_on_a_plain_loss(solver):
    loss = make_loss("logistic", p=6)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        results = path(Plain(loss), [1, 2, 4], solver=solver, max_iter=2)
    assert all(np.count_nonzero(result.x) <= result.s for result in results)
    assert (np.diff(results.fun) <= 0).all()
    assert results.fun == pytest.approx([loss.value(x) for x in results.x])


@settings(max_examples=15)
@given(
    family=st.sampled_from(FAMILIES),
    sizes=st.lists(st.integers(2, 16), min_size=1, max_size=6),
    keep=st.sets(st.integers(0, 11), max_size=2),
    plain=st.booleans(),
)
def test_sizes_in_any_order_with_repeats_and_keep(family, sizes, keep, plain):
    loss = make_loss(family)
    results = path(Plain(loss) if plain else loss, sizes, keep=keep)
    assert results.sizes.tolist() == sizes
    assert [result.s for result in results] == [min(s, 12) for s in sizes]
    assert all(keep <= set(result.support) for result in results)
    assert (np.diff(results.fun[np.argsort(sizes)]) <= 0).all()


def test_a_solver_that_gets_worse_with_s_cannot_make_the_objective_rise():
    def erratic(problem, x):
        yield problem.fit([0] if problem.s == 1 else [1, 2])

    loss = losses.LeastSquares(np.eye(3), [9.0, 1.0, 2.0])
    results = path(loss, [1, 2], solver=erratic)
    assert results.at(2).support.tolist() == [0, 2]
    assert [result.solver for result in results] == ["erratic", "nht"]


def test_widely_spaced_sizes_and_sizes_above_the_rank():
    X, y = data("least-squares", n=30, p=500)
    results = path(losses.LeastSquares(X, y), [1, 8, 29, 30, 31, 150, 151])
    assert (np.diff(results.fun) <= 0).all()
    assert results.at(31).fun < 1e-20


def test_separable_classes_give_one_warning_and_no_false_success():
    X, _ = data("logistic")
    loss = losses.Logistic(X, X[:, 0] > X[:, 1], l2=0)
    with pytest.warns(ConvergenceWarning, match="s = 2, 3, 4, 5: No minimiser") as caught:
        results = path(loss, range(1, 6))
    assert len(caught) == 1
    assert [result.success for result in results] == [True, False, False, False, False]
    assert (np.diff(results.fun) <= 0).all()


def test_a_spent_time_limit_still_gives_every_size():
    with pytest.warns(ConvergenceWarning, match="time limit"):
        results = path(make_loss("logistic"), [1, 2, 3], time_limit=0)
    assert [result.status for result in results] == ["time-limit"] * 3


def test_a_loss_that_is_infinite_at_zero_needs_a_start():
    class Barrier:
        dim, target = 4, np.array([0.1, 3.0, 2.0, 1.0])

        def value(self, x):
            return ((x - self.target) ** 2).sum() / 2 - math.log(x[0]) if x[0] > 0 else math.inf

        def gradient(self, x):
            return x - self.target - np.eye(4)[0] / x[0]

        def hessian(self, x, rows, cols):
            return np.diag([1 + x[0] ** -2, 1, 1, 1])[np.ix_(rows, cols)]

    with pytest.raises(ValueError, match="x0"):
        path(Barrier(), [1, 2, 3])
    for solver in ("auto", "nht"):
        results = path(Barrier(), [1, 2, 3], x0=[1, 0, 0, 0], solver=solver)
        assert [result.support.tolist() for result in results] == [[0], [0, 1], [0, 1, 2]]


@pytest.mark.parametrize("storage", ["sparse", "dask"])
def test_storage_does_not_change_the_answer(storage):
    X, y = data("poisson", n=100, p=150)
    stored = sp.csr_array(X)
    if storage == "dask":
        stored = pytest.importorskip("dask.array").from_array(X, chunks=(50, 150))
    expected, found = (
        path(losses.Poisson(table, y, l2=0.01, fit_intercept=True), range(1, 5))
        for table in (X, stored)
    )
    assert found.x == pytest.approx(expected.x, abs=1e-7)
    assert found.criterion("aic") == pytest.approx(expected.criterion("aic"))


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_criteria_match_statsmodels_on_repeated_rows(family, intercept):
    X, y = data(family, n=120)
    X += 3 * intercept
    weight, offset = np.arange(120) % 3, np.linspace(0, 0.3, 120)
    loss = losses.get(family)(
        X, y, l2=0, fit_intercept=intercept, sample_weight=weight, offset=offset
    )
    results = path(loss, [1, 3])
    X, y, offset = (np.repeat(each, weight, axis=0) for each in (X, y, offset))
    for i, result in enumerate(results):
        design = sm.add_constant(X[:, result.support]) if intercept else X[:, result.support]
        if family == "least-squares":
            fit = sm.OLS(y - offset, design).fit()
        else:
            model = sm.Logit if family == "logistic" else sm.Poisson
            fit = model(y, design, offset=offset).fit(disp=False)
        extended = fit.bic + math.log(math.comb(12, result.s))
        assert results.criterion("aic")[i] == pytest.approx(fit.aic)
        assert results.criterion("bic")[i] == pytest.approx(fit.bic)
        assert results.criterion("ebic", gamma=0.5)[i] == pytest.approx(extended)


@pytest.mark.parametrize("noise", [0.0, 0.5])
def test_extended_bic_finds_a_planted_support(noise):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 500))
    y = X[:, [3, 30, 300]] @ [1.0, -1.0, 1.0] + noise * rng.standard_normal(400)
    chosen = path(losses.LeastSquares(X, y), range(9)).select("ebic")
    assert (chosen.s, chosen.support.tolist()) == (3, [3, 30, 300])


def test_criteria_are_refused_without_a_likelihood():
    with pytest.raises(ValueError, match="log_likelihood"):
        path(make_loss("huber"), [1]).select("bic")
    with pytest.raises(ValueError, match="'ebic', not 'cp'"):
        path(make_loss("logistic"), [1]).criterion("cp")


def test_table_frame_progress_and_copies(capsys):
    X = pd.DataFrame(np.eye(4)[:, :3], columns=["a", "b", "c"])
    results = path(losses.LeastSquares(X, [3.0, 1.0, 2.0, 1.0]), [1, 2], progress=True)
    assert "4/4" in capsys.readouterr().err
    lines = [line.split() for line in str(results).splitlines()]
    assert [(line[0], line[1], line[-1]) for line in lines[1:]] == [
        ("1", "0.75", "+a"),
        ("2", "0.25", "+c"),
    ]
    assert results.to_frame()["features"].tolist() == [("a",), ("a", "c")]
    for twin in (copy.deepcopy(results), pickle.loads(pickle.dumps(results))):
        pd.testing.assert_frame_equal(twin.to_frame(), results.to_frame())
    with pytest.raises(ValueError, match=r"sizes \[1, 2\]"):
        results.at(3)


@pytest.mark.parametrize(
    ("sizes", "options", "message"),
    [
        (5, {}, "must list the sizes"),
        ([], {}, "sizes is empty"),
        ([1, 2.5], {}, "Each of sizes must be an integer"),
        ([-1], {}, "at least 0"),
        ([1, 3], {"keep": [0, 1]}, "keep has 2 indices"),
        ([1], {"x0": [0.0]}, "x0 has length 1"),
        ([1], {"time_limit": -1}, "time_limit"),
    ],
)
def test_refusals(sizes, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        path(make_loss("logistic"), sizes, **options)


def test_a_path_may_cross_into_large_sizes():
    results = path(make_loss("least-squares", 300, 1500), [120, 130, 140])
    assert [len(result.support) for result in results] == [120, 130, 140]


def test_select_passes_over_sizes_without_a_minimiser():
    X, _ = data("logistic", correlation=0.0)
    loss = losses.Logistic(X, X[:, :3].sum(axis=1) > 0, l2=0)
    with pytest.warns(ConvergenceWarning, match="No minimiser"):
        assert path(loss, range(1, 5)).select("bic").s == 2
