"""Instances, seeds, metrics and the summary."""

import math
import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import make_loss
from test_compare import LOSS, broken

from sparsecon import Comparison, ComparisonRow, SupportConstraint, compare, minimize
from sparsecon._util import clock
from sparsecon.datasets import Instance


def lucky(problem, x):
    yield problem.fit(problem.rng.choice(problem.dim, problem.s, replace=False))


def stays(problem, x):
    yield x


def quickly(*arguments, **options):
    return compare(*arguments, warm_up=False, **options)


def test_each_instance_has_its_own_sizes_start_and_constraints():
    instances = {
        "started": Instance(LOSS, [1, 2], None, {"x0": np.eye(12)[7]}),
        "boxed": Instance(make_loss("poisson"), 3, options={"bounds": (0, 0.1), "keep": [5]}),
    }
    rows = quickly(instances, solvers=["nht", stays]).rows
    assert [(row.problem, row.s) for row in rows[::2]] == [
        ("started", 1),
        ("started", 2),
        ("boxed", 3),
    ]
    for row in rows[::2]:
        problem = instances[row.problem]
        assert_array_equal(row.x, minimize(problem.loss, row.s, solver="nht", **problem.options).x)
    assert_array_equal(rows[1].x, np.eye(12)[7])


def test_the_arguments_go_by_problem_and_take_the_place_of_an_instances():
    problems = {"a": Instance(LOSS, 3, options={"x0": np.eye(12)[7]}), "b": LOSS, "c": LOSS}
    starts = {"a": np.eye(12)[1], "b": np.eye(12)[2]}
    rows = quickly(problems, {"b": 1, "c": 2}, [stays], x0=starts).rows
    assert [(row.s, row.x.nonzero()[0].tolist()) for row in rows] == [(3, [1]), (1, [2]), (2, [])]
    assert [row.s for row in quickly(problems, iter([4]), [stays]).rows] == [4, 4, 4]
    assert problems["a"].options["x0"][7] == 1
    kept = quickly(problems, 1, "nht", keep={"b": [9]}).rows
    assert [row.x[9] != 0 for row in kept] == [False, True, False]


@pytest.mark.parametrize(
    "given", [{"min_abs": 3.0}, {"constraints": SupportConstraint(np.arange(12) < 9, ub=1)}]
)
def test_solvers_obey_side_constraints_and_plain_functions_are_judged_by_them(given):
    free = minimize(LOSS, 3, solver="nht").x
    ours, plain = quickly({"it": LOSS}, 3, ["nht", lambda loss, s: free], **given).rows
    assert_array_equal(ours.x, minimize(LOSS, 3, solver="nht", **given).x)
    assert plain.status == "infeasible"


def test_each_seed_has_the_row_that_minimize_gives():
    rows = quickly({"it": LOSS}, 3, [lucky, "nht"], seeds=[7, 2]).rows
    assert [(row.solver, row.seed) for row in rows] == [
        (n, k) for n in ("lucky", "nht") for k in (7, 2)
    ]
    for row in rows[:2]:
        support = np.random.default_rng(row.seed).choice(12, 3, replace=False)
        assert set(row.x.nonzero()[0]) == set(support)
    assert [r.seed for r in quickly({"it": LOSS}, 3, "nht", seeds=2, random_state=5).rows] == [5, 6]


def test_a_plain_function_gets_the_seed_only_if_seeds_are_asked_for():
    def picks(loss, s, random_state=11):
        return np.eye(12)[random_state]

    assert [row.x.argmax() for row in quickly({"it": LOSS}, 1, [picks], seeds=2).rows] == [0, 1]
    assert quickly({"it": LOSS}, 1, [picks]).rows[0].x.argmax() == 11


def test_the_gap_is_measured_from_the_best_of_all_solvers_and_seeds():
    comparison = quickly({"it": LOSS}, [2, 3], [lucky, broken], seeds=3)
    for s in (2, 3):
        funs, gaps = np.array([(r.fun, r.gap) for r in comparison.rows if r.s == s]).T
        best = np.nanmin(funs)
        assert_allclose(gaps, (funs - best) / (LOSS.value(np.zeros(12)) - best))
    worst = max(comparison.rows[:3], key=lambda row: row.gap)
    assert worst.gap > 0 and Comparison([worst]).rows[0].gap == 0
    assert str(comparison).split()[:4] == ["problem", "s", "solver", "seed"]


@pytest.mark.parametrize("on_a_thread", [False, True])
def test_processor_time_leaves_out_waiting_and_compiling(monkeypatch, on_a_thread):
    spent = [0.0]
    for name in ("process_time", "thread_time"):
        monkeypatch.setattr(clock, name, lambda: spent[0])

    def function(loss, s):
        spent[0] += 2
        time.sleep(0.001)
        with clock.off_the_clock(), clock.off_the_clock():
            spent[0] += 100
        return np.zeros(12)

    def solver(problem, x):
        yield function(None, None)

    with ThreadPoolExecutor(1) as executor:
        executor = executor if on_a_thread else None
        rows = quickly({"it": LOSS}, 1, [function, solver], executor=executor).rows
    assert [row.cpu_time for row in rows] == pytest.approx([2, 2])


def test_metrics_see_the_instance_and_become_columns():
    coef = np.arange(12.0)
    problems = {"planted": Instance(lambda: LOSS, 2, coef), "bare": LOSS}
    metrics = {"error": lambda it, x: abs(it.coef - x).sum(), "f": lambda it, x: it.loss.value(x)}
    with pytest.warns(UserWarning, match=r"metrics\['error'\] is NaN.*'bare'") as said:
        comparison = quickly(problems, 2, ["nht", broken], metrics=metrics)
    first = comparison.rows[0]
    assert len(said) == 1 and first.metrics == {"error": abs(coef - first.x).sum(), "f": first.fun}
    frame = pickle.loads(pickle.dumps(comparison)).to_frame()
    assert_array_equal(frame["f"], frame["fun"])
    assert frame["error"].isna().tolist() == [False, True, True, True]
    assert comparison.summary().loc["nht", "error"] == first.metrics["error"]
    assert str(comparison).splitlines()[0].split()[-2:] == ["error", "f"]


def row(problem, solver, seed, fun, seconds=1.0, status="converged"):
    where = {"problem": problem, "s": 1, "solver": solver, "seed": seed}
    return ComparisonRow(**where, status=status, message="", fun=fun, time=seconds, fun_at_zero=10)


def test_the_summary_by_hand():
    summary = Comparison(
        [
            *(row("p", "a", 0, 0, 1), row("p", "a", 1, 2, 2), row("q", "a", 0, 0, 4)),
            *(row("q", "a", 1, 4, 8), row("p", "b", 0, 0), row("p", "b", 1, math.nan, 50)),
            *(row("p", "c", 0, math.nan), row("r", "a", 0, 1)),
            row("r", "b", 0, math.nan, status="interrupted"),
        ]
    ).summary()
    assert summary.index.tolist() == ["a", "b", "c"]
    assert_allclose(
        summary[["runs", "wins", "failures", "gap", "gap_std", "time", "time_std"]],
        [
            [4, 2, 0, 0.15, 0.3 / 2**0.5, 3, 2**0.5],
            [2, 1, 1, 0, math.nan, 1, math.nan],
            [1, 0, 1, *[math.nan] * 4],
        ],
    )


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"sizes": None}, ValueError, "only an Instance"),
        ({"seeds": 0}, ValueError, "seeds must be at least 1"),
        ({"seeds": [1, 1]}, ValueError, "none twice"),
        ({"seeds": []}, ValueError, "at least one seed"),
        ({"seeds": [0.5]}, ValueError, "Each of seeds"),
        ({"metrics": [len]}, TypeError, "metrics must map"),
        ({"metrics": {"time": lambda it, x: 0}}, ValueError, "the name 'time'"),
        ({"metrics": {"m": lambda x: 0}}, TypeError, r"\(instance, x\)"),
        ({"checkpoint": 3}, TypeError, "checkpoint"),
        ({"x0": {"b": np.zeros(12)}}, ValueError, "x0 has the keys"),
        ({"losses": {"a": Instance(LOSS, 2, None, {"keep": [50]})}}, ValueError, r"\['a'\].*50"),
    ],
)
def test_bad_arguments_are_refused_at_once(change, error, words):
    with pytest.raises(error, match=words):
        compare(**{"losses": {"a": LOSS}, "sizes": [2], "solvers": [broken]} | change)


def test_an_instance_refuses_an_option_that_is_not_the_problems():
    with pytest.raises(ValueError, match="options has 'solver'"):
        Instance(LOSS, 2, None, {"solver": "nht"})
