"""Time limits and Ctrl-C. Time is counted in evaluations, or on a clock that the loss advances."""

import os
import signal
import threading
import time
from _thread import interrupt_main
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import SOLVERS, Plain, data, make_loss, quietly
from scipy.sparse import csc_array

import sparsecon
from sparsecon import compare, minimize, path
from sparsecon._core.evaluator import Evaluator
from sparsecon.losses import Logistic, Quadratic
from sparsecon.solvers import Multistart

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


class Ticking(Plain):
    """Each value takes a second, and each Hessian block is counted."""

    seconds = blocks = 0

    def value(self, x):
        self.seconds += 1
        return super().value(x)

    def hessian(self, x, rows, cols):
        self.blocks += 1
        return super().hessian(x, rows, cols)


@pytest.fixture
def loss(monkeypatch):
    loss = Ticking(make_loss("logistic", p=30))
    monkeypatch.setattr("sparsecon._util.clock.perf_counter", lambda: loss.seconds)
    return loss


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_time_limit_acts_inside_an_iteration(solver, loss):
    with pytest.warns(sparsecon.ConvergenceWarning, match="time limit"):
        result = minimize(loss, 8, solver=solver, time_limit=4)
    assert result.time <= 8


@pytest.mark.slow
def test_chains_that_take_turns_share_one_deadline(loss):
    solver = Multistart(chains=4)
    first, second = minimize(loss, 4, solver=solver, max_iter=2).history.time
    limit = first + 0.6 * (second - first)
    result = minimize(loss, 4, solver=solver, time_limit=limit)
    assert result.success and limit < result.time <= limit + 4


def test_a_late_run_that_claims_nothing_is_only_judged(loss):
    """The test for a loss without a minimiser would form two more Hessians."""
    result = quietly(loss, 8, solver="iht", x0=np.eye(30)[0] / 100, time_limit=0)
    assert result.status == "time-limit" and loss.seconds == 1 and loss.blocks <= 2


def test_a_late_path_evaluates_each_size_at_most_twice(loss):
    sizes = range(1, 13)
    with pytest.warns(sparsecon.ConvergenceWarning, match="time limit"):
        assert path(loss, sizes, time_limit=100).time <= 100 + 2 * len(sizes)


@pytest.mark.slow
def test_a_fit_under_bounds_looks_at_the_clock_while_it_factors(monkeypatch):
    """Its one factorisation takes 3e8 multiplications here, and all else a tenth of that."""
    looks = []
    monkeypatch.setattr(Evaluator, "check_time", lambda self: looks.append(None))
    loss = Quadratic(np.eye(1000), np.ones(1000))
    counts = []
    for bounds in (0, None), (-5, 5):  # all start at a bound and stay there; or none does
        looks.clear()
        # Without a total, so large a fit would be by conjugate gradients.
        sparsecon.restricted_fit(loss, range(1000), bounds=bounds, total=0)
        counts.append(len(looks))
    assert counts[1] >= counts[0] + 10


@pytest.mark.slow
@pytest.mark.parametrize("storage", [np.asarray, csc_array])
@pytest.mark.parametrize("solver", ["nslr", "ntgp"])
def test_newtons_system_is_the_same_in_panels(solver, storage, monkeypatch):
    """A large one is formed and factored in parts, with a look at the clock before each."""
    X, y = data("logistic", 300, 100)
    X[:, 50], X[:, 70] = X[:, 10], 0.0
    loss, looks = Logistic(storage(X), y, l2=0, fit_intercept=True), []
    monkeypatch.setattr(Evaluator, "check_time", lambda self: looks.append(None))
    whole, count = quietly(loss, 100, solver=solver, max_iter=2), len(looks)
    monkeypatch.setattr("sparsecon.solvers._steps._PANEL_WORK", 10**5)
    monkeypatch.setattr("sparsecon.losses._linear.model_point._PANEL_WORK", 10**6)
    parts = quietly(loss, 100, solver=solver, max_iter=2)
    assert parts.fun == pytest.approx(whole.fun, rel=1e-9) and len(looks) >= 2 * count + 8


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("solver", ["multistart", "exact", "full-cw"])
@pytest.mark.parametrize("form", ["logistic", "least-squares", "plain"])
@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_ends_a_long_run_and_leaves_the_library_usable(solver, form):
    loss = make_loss("least-squares" if form == "least-squares" else "logistic", 300, 1500)
    loss = Plain(loss) if form == "plain" else loss
    small = make_loss("least-squares")
    before = minimize(small, 2, solver=solver, max_iter=50)
    timer = threading.Timer(0.03, signal.raise_signal, [signal.SIGINT])

    def interrupt_soon(state):
        if state.nit == 1:
            timer.start()

    with pytest.raises(KeyboardInterrupt):
        minimize(loss, 40, solver=solver, time_limit=60, callback=interrupt_soon)
    assert_array_equal(minimize(small, 2, solver=solver, max_iter=50).x, before.x)


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_stops_the_chains_on_other_threads(monkeypatch):
    monkeypatch.setattr("sparsecon._util.threads.thread_limit", lambda: 2)
    late = []

    class Shared(Plain):
        __sparsecon__ = sparsecon.Capabilities(thread_safe=True)

        def value(self, x):
            if threading.current_thread() is not threading.main_thread():
                if not late:
                    interrupt_main()
                late.append(time.sleep(0.1))
            return super().value(x)

    with pytest.raises(KeyboardInterrupt):
        minimize(Shared(make_loss("logistic", p=30)), 8, solver="multistart")
    assert len(late) < 20  # a round has hundreds


FINISHED = []


def long_function(loss, s):
    interrupt_main()
    for step in range(500):
        loss.value(np.full(loss.dim, step / 500))
        time.sleep(0.01)
    FINISHED.append(loss)


def long_solver(problem, x):
    long_function(problem, problem.s)
    yield x


@pytest.mark.parametrize("solver", [long_solver, long_function])
@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_stops_the_rows_that_run_on_threads(solver):
    with ThreadPoolExecutor(1) as executor:
        (row,) = compare({"it": make_loss("logistic")}, 3, [solver], executor=executor).rows
    assert row.status == "interrupted" and not FINISHED
