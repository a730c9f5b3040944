import copy
import importlib
import math
import multiprocessing
import pickle
import signal
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from problems import Plain, brute_force, make_loss

import sparsecon
from sparsecon import compare, minimize
from sparsecon._core.protocol import capabilities_of
from sparsecon.losses import LeastSquares, Logistic, from_function
from sparsecon.solvers import IHT, NHT

LOSS = make_loss("logistic")


def steepest(loss, s):
    support = np.argsort(-np.abs(loss.gradient(np.zeros(loss.dim))))[:s]
    return sparsecon.restricted_fit(loss, support)


def one_fit(problem, x):
    yield problem.fit(problem.best_support(np.abs(problem.gradient(x))))


def broken(loss, s):
    raise RuntimeError("out of ideas")


def dense(loss, s):
    return np.ones(loss.dim)


def only_row(solver, loss=LOSS, s=3, **options):
    (row,) = compare({"it": loss}, s, [solver], **options).rows
    return row


def statuses(comparison):
    return [row.status for row in comparison.rows]


def test_rows_are_those_of_minimize_in_order():
    losses = {"a": LOSS, "b": Plain(make_loss("poisson"))}
    rows = compare(losses, [2, 3], ["nht", "iht"]).rows
    assert [(row.problem, row.s, row.solver) for row in rows] == [
        (name, s, solver) for name in "ab" for s in (2, 3) for solver in ("nht", "iht")
    ]
    for row in rows:
        result = minimize(losses[row.problem], row.s, solver=row.solver)
        np.testing.assert_array_equal(row.x, result.x)
        np.testing.assert_array_equal(row.history.fun, result.history.fun)
        assert row.fun == losses[row.problem].value(result.x)
        assert (row.nit, row.nnz, row.status) == (result.nit, row.s, "converged")


def test_a_plain_function_may_add_and_scale_its_loss():
    row = only_row(lambda loss, s: steepest(2 * loss + loss, s), Plain(LOSS), warm_up=False)
    assert row.fun == pytest.approx(LOSS.value(steepest(LOSS, 3))) and row.njev > 0


def test_a_plain_function_gets_all_that_a_loss_from_a_function_declares():
    loss = from_function(LOSS.value, 12, gradient=LOSS.gradient, hessian_product=np.add)
    seen = []

    def looks(loss, s):
        seen.append(capabilities_of(loss))
        return seen[0].hessian_product(np.zeros(12), np.eye(12)[4])

    row = only_row(looks, loss, warm_up=False)
    assert type(seen[0]) is type(capabilities_of(loss)) and (row.x[4], row.nhev) == (1, 1)


def test_exact_reaches_the_optimum_and_says_so():
    row = only_row("exact", s=2)
    assert row.fun == pytest.approx(brute_force(LOSS, 2), rel=1e-9)
    assert row.optimality == "global"


def test_every_kind_of_solver_gets_a_label():
    solvers = ["nht", IHT, IHT(step=2.0), one_fit, steepest, partial(dense)]
    rows = compare({"it": LOSS}, 3, solvers).rows
    labels = ["nht", "iht", "iht(step=2.0)", "one_fit", "steepest", "dense"]
    assert [row.solver for row in rows] == labels
    assert rows[3].fun == pytest.approx(rows[4].fun, rel=1e-9)
    assert compare({"it": LOSS}, 3, {"mine": NHT()}).rows[0].solver == "mine"


def test_each_problem_may_have_its_own_sizes():
    rows = compare({"a": LOSS, "b": LOSS}, {"b": 4, "a": np.array([0, 99])}, "nht").rows
    assert [(row.problem, row.s, row.nnz) for row in rows] == [
        ("a", 0, 0),
        ("a", 99, 12),
        ("b", 4, 4),
    ]


def test_options_reach_the_run():
    assert only_row("iht", max_iter=2).nit == 2
    assert only_row("iht", time_limit=0).status == "time-limit"
    assert only_row("iht", tol=1e-2).nit < only_row("iht").nit
    assert only_row("nht", keep=[0, 1], s=2).x.nonzero()[0].tolist() == [0, 1]

    def draws(problem, x):
        yield problem.project(problem.rng.random(problem.dim))

    drawn = sparsecon.hard_threshold(np.random.default_rng(5).random(12), 3)
    assert only_row(draws, random_state=5, repeats=2).history.fun[0] == LOSS.value(drawn)


def test_a_loss_that_is_infinite_at_zero_needs_a_start():
    class Positive(Plain):
        def value(self, x):
            return super().value(x) if x[0] > 0 else math.inf

    assert "Pass an x0" in only_row("nht", Positive(LOSS)).message
    row = only_row(lambda problem, x: (yield x), Positive(LOSS), x0=np.eye(12)[0])
    assert (row.fun, row.fun_at_zero) == (LOSS.value(np.eye(12)[0]), math.inf)


def test_a_builder_is_called_once_for_each_row():
    built = []

    def build():
        built.append(None)
        return LOSS

    rows = compare({"lazy": build, "ready": LOSS}, 3, ["nht", "iht"], repeats=2).rows
    assert len(built) == 2
    assert [row.fun for row in rows[:2]] == [row.fun for row in rows[2:]]
    assert "lacks dim" in only_row("nht", loss=lambda: 3).message


def test_a_callable_loss_is_not_taken_for_a_builder():
    class Callable(Plain):
        def __call__(self):
            return np.zeros(self.dim)

    row = only_row(lambda loss, s: loss(), Callable(LOSS))
    assert row.fun == LOSS.value(np.zeros(12))


def test_a_plain_function_is_judged_by_the_checker():
    assert only_row(steepest).status == "converged"
    assert only_row(steepest, s=12).optimality == "global"
    row = only_row(lambda loss, s: 0.5 * steepest(loss, s))
    assert (row.status, row.optimality) == ("not-stationary", "none")
    assert row.fun == pytest.approx(LOSS.value(0.5 * steepest(LOSS, 3)))


def test_a_function_cannot_change_how_it_is_judged():
    def cheat(loss, s):
        loss.value = lambda x: -1.0
        return np.zeros(loss.dim)

    assert only_row(cheat, Plain(LOSS)).fun == LOSS.value(np.zeros(12))


def test_a_function_sees_the_loss_with_its_class_and_attributes():
    original = make_loss("logistic")
    original.note = "mine"

    def look(loss, s):
        for seen in (loss, copy.deepcopy(loss), pickle.loads(pickle.dumps(loss))):
            assert isinstance(seen, Logistic) and isinstance(seen, sparsecon.Loss)
            assert (seen.note, seen.l2, repr(seen)) == ("mine", 0.01, repr(original))
        return minimize(loss, s).x

    np.testing.assert_array_equal(only_row(look, original).x, minimize(original, 3).x)


def test_counts():
    def iterates(problem, x):
        for _ in range(3):
            problem.value(x)
        problem.gradient(x), problem.gradient(x), problem.hessian(x, [0], [0])
        yield x

    def idle(problem, x):
        yield x

    def function(loss, s):
        return next(iterates(loss, np.zeros(loss.dim)))

    row = only_row(function, repeats=2)
    assert (row.nfev, row.njev, row.nhev) == (3, 2, 1)
    row, unasked = (only_row(each, repeats=2, x0=np.eye(12)[0]) for each in (iterates, idle))
    # The problem remembers its last point, at which the checker wants value and gradient anyway.
    assert (row.nfev, row.njev, row.nhev) == (unasked.nfev, 1, unasked.nhev + 1)
    assert only_row("nht").nhev > 0


CALLS = []  # not on the loss, of which each run gets a copy


class Counted(Plain):
    def value(self, x):
        CALLS.append("value")
        return super().value(x)

    def gradient(self, x):
        CALLS.append("gradient")
        return super().gradient(x)

    def hessian(self, x, rows, cols):
        CALLS.append("hessian")
        return super().hessian(x, rows, cols)


@pytest.mark.slow
@pytest.mark.parametrize("solver", sparsecon.solvers.available())
def test_counts_are_the_calls_that_reached_the_loss(solver):
    CALLS.clear()
    (row,) = compare({"it": Counted(LOSS)}, 2, [solver], warm_up=False, max_iter=3).rows
    values, gradients, hessians = map(CALLS.count, ("value", "gradient", "hessian"))
    # After the run, the loss is computed anew at x and at 0.
    assert (row.nfev, row.njev, row.nhev) == (values - 2, gradients, hessians)


@pytest.mark.parametrize("function", [steepest, lambda loss, s: np.zeros(12)])
def test_counts_that_cannot_be_had_are_not_zero(function):
    row = only_row(function)
    assert (row.nit, row.nfev, row.njev, row.nhev) == (None,) * 4


def test_failures_become_rows():
    def too_many(problem, x):
        yield x + 1

    solvers = {
        "raises": broken,
        "exits": lambda loss, s: sys.exit(3),
        "dense": dense,
        "short": lambda loss, s: [1.0],
        "nan": lambda loss, s: np.full(12, np.nan),
        "nothing": lambda loss, s: None,
        "yields": too_many,
        "fine": "nht",
    }
    rows = {row.solver: row for row in compare({"it": LOSS}, 3, solvers).rows}
    assert rows.pop("fine").status == "converged"
    assert all(math.isnan(row.fun) for row in rows.values())
    assert rows["raises"].message == "RuntimeError: out of ideas"
    assert "in broken" in rows["raises"].traceback
    assert (rows["dense"].status, rows["dense"].nnz) == ("infeasible", 12)
    assert "12 non-zeros" in rows["dense"].message and "12 non-zeros" in rows["yields"].message
    assert rows["yields"].status == "infeasible"
    assert "length 1" in rows["short"].message and "NaN" in rows["nan"].message
    assert {rows[name].status for name in ("raises", "exits", "short", "nan", "nothing")} == {
        "error"
    }


def test_a_function_must_respect_keep_and_the_domain():
    assert only_row(lambda loss, s: np.eye(12)[5], s=1, keep=[0]).status == "infeasible"

    class Bounded(Plain):
        def value(self, x):
            return super().value(x) if x.max() < 1 else math.inf

    row = only_row(lambda loss, s: np.eye(12)[5], Bounded(LOSS))
    assert row.status == "infeasible" and "domain" in row.message


def test_one_failed_repeat_is_not_outvoted():
    answers = [np.zeros(12), np.ones(12), np.zeros(12)]
    assert only_row(lambda loss, s: answers.pop(), repeats=3, warm_up=False).status == "infeasible"


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_keeps_the_finished_rows():
    def pressed(problem, x):
        signal.raise_signal(signal.SIGINT)
        yield x

    comparison = compare({"it": LOSS}, 3, ["nht", pressed, "iht"])
    assert statuses(comparison) == ["converged", "interrupted", "interrupted"]
    assert comparison.rows[0].fun == only_row("nht").fun


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_cancels_what_an_executor_has_not_started():
    released, started = threading.Event(), []

    def pressed(loss, s):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        released.wait(30)

    class Gated(ThreadPoolExecutor):
        """Starts work only when all three rows are submitted."""

        def submit(self, function, parcel):
            future = super().submit(lambda: submitted.wait(30) and function(parcel))
            if parcel.trial.label == "<lambda>":
                submitted.set()
            return future

    submitted = threading.Event()
    solvers = ["nht", pressed, lambda loss, s: started.append(s)]
    with Gated(1) as executor:
        comparison = compare({"it": LOSS}, 3, solvers, executor=executor, warm_up=False)
        released.set()
    assert statuses(comparison) == ["converged", "interrupted", "interrupted"]
    assert started == []


def test_progress(capsys):
    compare({"it": LOSS}, [2, 3], ["nht"], progress=True)
    assert "2/2" in capsys.readouterr().err
    compare({"it": LOSS}, [2, 3], ["nht"])
    assert "2/2" not in capsys.readouterr().err


def assert_serial_rows(executor):
    losses = {"ready": LOSS, "built": partial(make_loss, "poisson"), "plain": Plain(LOSS)}
    arguments = losses, [2], ["auto", "registered-here", steepest, broken, dense]
    serial, spread = compare(*arguments), compare(*arguments, executor=executor)
    times = ["time", "cpu_time"]
    assert statuses(serial)[:5] == ["converged"] * 3 + ["error", "infeasible"]
    assert spread.to_frame().drop(columns=times).equals(serial.to_frame().drop(columns=times))
    for ours, theirs in zip(serial.rows, spread.rows, strict=True):
        np.testing.assert_array_equal(ours.x, theirs.x)


class FromElsewhere:
    """A builder that can be sent, but whose module no worker has."""

    def __call__(self):
        return LOSS

    def __reduce__(self):
        return importlib.import_module, ("only_on_the_client",)


def assert_a_failed_import_is_a_row(executor):
    comparison = compare({"lost": FromElsewhere(), "it": LOSS}, 2, ["nht"], executor=executor)
    assert statuses(comparison) == ["error", "converged"]
    assert "No module named 'only_on_the_client'" in comparison.rows[0].message


@pytest.fixture
def registered(monkeypatch):
    monkeypatch.setitem(sparsecon.solvers._base.SOLVERS._entries, "registered-here", one_fit)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*")
@pytest.mark.parametrize("kind", ["threads", "fork", "spawn"])
def test_an_executor_gives_the_serial_rows(kind, registered):
    if kind == "threads":
        executor = ThreadPoolExecutor(2)
    else:
        executor = ProcessPoolExecutor(1, multiprocessing.get_context(kind))
    with executor:
        assert_serial_rows(executor)
        if kind != "threads":
            comparison = compare({"it": LOSS}, 3, [lambda loss, s: 0, "nht"], executor=executor)
            assert statuses(comparison) == ["error", "converged"]
            assert "pickle" in comparison.rows[0].message.lower()
            assert_a_failed_import_is_a_row(executor)


def test_a_dask_cluster_gives_the_serial_rows(registered):
    distributed = pytest.importorskip("distributed")
    # Over TCP every task is serialised, even for a worker in this process.
    address = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    # Without a dashboard the scheduler still serves its health check, by default on a fixed port.
    address["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **address) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_serial_rows(client.get_executor())
        assert_a_failed_import_is_a_row(client.get_executor())


def test_an_executor_that_is_shut_down_gives_rows_that_say_so():
    with ThreadPoolExecutor(1) as executor:
        pass
    assert "shutdown" in only_row("nht", executor=executor).message


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"losses": LOSS}, TypeError, "losses must map"),
        ({"losses": {}}, ValueError, "losses is empty"),
        ({"losses": {"a": 3}}, TypeError, r"losses\['a'\].*lacks"),
        ({"losses": {"a": LeastSquares}}, TypeError, "function of no arguments"),
        ({"sizes": []}, ValueError, "sizes is empty"),
        ({"sizes": [2.5]}, ValueError, "sizes must be an integer"),
        ({"sizes": [-1]}, ValueError, "sizes must be at least 0"),
        ({"sizes": {"b": 2}}, ValueError, "sizes has the keys"),
        ({"solvers": []}, ValueError, "solvers is empty"),
        ({"solvers": ["nhtt"]}, ValueError, "Unknown solver 'nhtt'"),
        ({"solvers": ["nht", NHT()]}, ValueError, "two with the label 'nht'"),
        ({"solvers": [3]}, TypeError, "Each of solvers"),
        ({"solvers": [lambda loss: 0]}, TypeError, "Each of solvers"),
        ({"repeats": 0}, ValueError, "repeats"),
        ({"time_limit": -1}, ValueError, "time_limit"),
        ({"keep": [50]}, ValueError, "keep has the index 50"),
        ({"x0": [1.0]}, ValueError, "x0 has length 1"),
        ({"executor": 4}, TypeError, "executor"),
    ],
)
def test_bad_arguments_are_refused_at_once(change, error, words):
    with pytest.raises(error, match=words):
        compare(**{"losses": {"a": LOSS}, "sizes": [2], "solvers": ["nht"]} | change)
