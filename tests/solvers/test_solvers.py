"""What holds for every solver, with every loss."""

import math
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from problems import ALL_FAMILIES, FAMILIES, SOLVERS, Plain, data, make_loss, quietly, refit

from sparsecon import ConvergenceWarning, check_stationarity, losses, minimize, solvers


def late_entry():
    X, y = data("least-squares")
    return losses.Cox(
        X, np.exp(y), np.arange(60) % 4 > 0, l2=0.01, entry=np.exp(y - 1 - X[:, 0] ** 2)
    )


MADE = {
    "plain": lambda: Plain(make_loss("logistic")),
    "late-entry": late_entry,
    "sum": lambda: make_loss("logistic") + losses.Quadratic(np.eye(12) + 1, np.zeros(12)) * 0.01,
}


def quick(solver):
    return {"solver": solver, "max_iter": 3} if solver == "multistart" else {"solver": solver}


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("family", [*ALL_FAMILIES, "tweedie", "ordinal", *MADE])
@pytest.mark.parametrize("keep", [(), (11, 2)])
def test_ends_at_the_best_point_of_an_allowed_support(solver, family, keep):
    loss = MADE[family]() if family in MADE else make_loss(family)
    result = minimize(loss, 4, keep=keep, **quick(solver))
    assert result.success
    assert_array_equal(result.support, sorted({*np.flatnonzero(result.x), *keep}))
    assert len(result.support) == 4
    assert result.fun == loss.value(result.x)
    assert_allclose(result.fun, refit(loss, result.support), rtol=1e-8)
    assert result.stationarity == check_stationarity(loss, result.x, 4, keep=keep)
    assert len(result.history.fun) == len(result.history.time) == result.nit
    assert np.all(np.diff([0, *result.history.time, result.time]) >= 0)


@pytest.mark.parametrize("solver", SOLVERS)
def test_limits_return_the_best_feasible_point_and_warn_once(solver):
    loss = make_loss("poisson", p=40)
    for limit, status in (({"max_iter": 1}, "max-iter"), ({"time_limit": 0}, "time-limit")):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = minimize(loss, 6, solver=solver, **limit)
        if solver == "multistart" and status == "max-iter":
            assert (result.success, result.status, caught) == (True, "budget-spent", [])
        else:
            assert (result.success, result.status) == (False, status)
            assert [w.category for w in caught] == [ConvergenceWarning]
        assert result.nit <= 1
        assert np.count_nonzero(result.x) <= 6
        assert result.fun <= min([loss.value(np.zeros(40)), *result.history.fun]) + 1e-12


@pytest.mark.parametrize("solver", SOLVERS)
def test_callback_sees_every_iterate_and_can_stop_the_run(solver):
    loss, seen = make_loss("logistic", p=20), []
    result = minimize(loss, 5, callback=seen.append, **quick(solver))
    assert [state.nit for state in seen] == list(range(1, result.nit + 1))
    assert_allclose([loss.value(state.x) for state in seen], result.history.fun, rtol=1e-9)
    stopped = minimize(loss, 5, solver=solver, callback=lambda state: state.nit == 1)
    assert (stopped.status, stopped.nit, stopped.success) == ("callback", 1, False)


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_same_call_gives_the_same_answer_and_changes_no_input(solver):
    X, y = data("logistic", p=16)
    x0, originals = np.linspace(-1, 1, 16), (X.copy(), y.copy(), np.linspace(-1, 1, 16))
    loss = losses.Logistic(X, y, l2=0.01, fit_intercept=True)
    first, second = (minimize(loss, 3, x0=x0, **quick(solver)) for _ in range(2))
    assert_array_equal(first.x, second.x)
    for array, original in zip((X, y, x0), originals, strict=True):
        assert_array_equal(array, original)
        assert array.flags.writeable


@given(
    st.sampled_from(FAMILIES),
    st.sampled_from([name for name in SOLVERS if name != "multistart"]),
    st.integers(0, 1000),
    st.integers(0, 8),
    st.lists(st.integers(0, 6), max_size=2, unique=True),
)
def test_results_are_feasible(family, solver, seed, s, keep):
    keep = keep[:s]
    result = quietly(make_loss(family, 20, 7, seed), s, solver=solver, keep=keep, max_iter=20)
    assert len({*np.flatnonzero(result.x), *keep}) <= s
    assert math.isfinite(result.fun)
    assert result.stationarity.stationary or not result.success


@pytest.mark.parametrize("solver", ["iht", "zero-cw", "full-cw", "nht", "auto"])
@pytest.mark.parametrize("seed", range(3))
def test_recovers_a_noiseless_signal(solver, seed):
    rng = np.random.default_rng(seed)
    A, signal = rng.standard_normal((120, 300)), np.zeros(300)
    signal[rng.permutation(300)[:6]] = rng.standard_normal(6)
    result = minimize(losses.LeastSquares(A, A @ signal), 6, solver=solver)
    assert_allclose(result.x, signal, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "n", "p", "s"), [*((f, 50, 900, 7) for f in FAMILIES), ("logistic", 700, 900, 350)]
)
def test_auto_gives_one_answer_however_x_is_stored(family, n, p, s):
    X, y = data(family, n, p, correlation=0.2)
    X[np.abs(X) < 0.8] = 0
    forms = X, np.asfortranarray(X), sp.csr_array(X)
    results = [minimize(losses.get(family)(M, y, l2=0.01, fit_intercept=True), s) for M in forms]
    for result in results[1:]:
        assert_array_equal(result.support, results[0].support)
        assert_allclose(result.fun, results[0].fun, rtol=1e-8)


def test_iht_with_a_fixed_step_is_the_textbook_iteration():
    loss, seen, x = make_loss("least-squares"), [], np.zeros(12)
    step = 0.99 / loss.smoothness
    minimize(loss, 3, solver=solvers.IHT(step=step), callback=seen.append)
    assert len(seen) > 10
    for state in seen:
        x = x - step * loss.gradient(x)
        x[np.argsort(np.abs(x))[:-3]] = 0
        assert_allclose(state.x, x, atol=1e-12)


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        (solvers.IHT, {"step": 0}),
        (solvers.NSLR, {"c": 1.0}),
        (solvers.NSLR, {"tau": -1}),
        (solvers.Auto, {"restarts": -1}),
        (solvers.Exact, {"gap": math.nan}),
        (solvers.Multistart, {"chains": 0}),
    ],
)
def test_bad_options_are_named(solver, options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))} must"):
        solver(**options)
