"""A comparison goes on where it stopped, and never from another experiment's file."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_equal
from problems import data
from scipy.optimize import LinearConstraint
from test_compare import broken, dense, steepest

import sparsecon
from sparsecon import SupportConstraint, compare, losses
from sparsecon.datasets import Instance
from sparsecon.solvers import IHT

X, Y = data("least-squares")
RUNS = []


def counted(problem, x):
    RUNS.append(problem.s)
    if os.environ.get("DIE_AT") == str(len(RUNS)):
        os._exit(9)
    yield problem.fit(problem.rng.choice(problem.dim, problem.s, replace=False))


def stepping(step):
    return lambda loss, s: step * np.eye(12)[0]


@dataclass(frozen=True, slots=True)
class Mine:
    step: float

    def iterate(self, problem, x):
        yield x


def run(path, loss=None, options=None, **change):
    RUNS.clear()
    loss = loss or losses.LeastSquares(X, Y, l2=1e-3)
    problems = {("é", 1): Instance(loss, [2, 3], None, options or {"bounds": (-5, None)})}
    arguments = {"losses": problems, "solvers": [counted], "seeds": 2, "warm_up": False}
    return compare(**arguments | change, checkpoint=path)


def contents(comparison):
    return [
        [row.x, vars(row.history)]
        + [getattr(row, f.name) for f in fields(row) if f.name not in ("history", "_answer")]
        for row in comparison.rows
    ]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "rows.jsonl"


def test_every_kind_of_row_comes_back_whole_and_is_not_run_again(path):
    solvers = [counted, "exact", steepest, broken, dense]
    first, stored = run(path, solvers=solvers, repeats=2), path.read_bytes()
    assert_equal(contents(run(path, solvers=solvers, repeats=2)), contents(first))
    assert RUNS == [] and path.read_bytes() == stored
    for line in stored.decode("ascii").splitlines():
        json.loads(line, parse_constant=pytest.fail)


@pytest.mark.slow
def test_a_process_that_was_killed_is_resumed_by_another(path):
    code = f"import test_checkpoint; test_checkpoint.run({str(path)!r})"
    places = Path(__file__).parent, Path(__file__).parents[1], Path(sparsecon.__file__).parents[1]
    variables = {"DIE_AT": "4", "PYTHONPATH": os.pathsep.join(map(str, places))}
    assert subprocess.run([sys.executable, "-c", code], env=os.environ | variables).returncode == 9
    resumed = run(path)
    assert RUNS == [3]
    assert [row.fun for row in resumed.rows] == [row.fun for row in run(None).rows]


def test_a_file_cut_anywhere_costs_only_the_rows_that_are_not_whole(path):
    funs, whole = [row.fun for row in run(path).rows], path.read_bytes()
    header = whole.index(b"\n")
    for length in (0, 9, header, header + 1, header + 30, len(whole) - 20, len(whole) - 1):
        path.write_bytes(whole[:length])
        assert [row.fun for row in run(path).rows] == funs
        assert len(RUNS) == 4 - max(whole[:length].count(b"\n") - 1, 0)
        assert len([json.loads(line) for line in path.read_bytes().splitlines()]) == 5


def test_a_damaged_row_in_the_middle_is_run_again(path):
    run(path)
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join([lines[0], b"\x00\xff\n", b"[]\n", *lines[2:]]))
    run(path)
    assert RUNS == [2]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"loss": losses.LeastSquares(X, Y + 1e-5 * (np.arange(60) == 7), l2=1e-3)}, "loss"),
        ({"loss": losses.LeastSquares(X[:, ::-1], Y, l2=1e-3)}, "loss"),
        ({"loss": partial(losses.LeastSquares, X, Y, l2=1.001e-3)}, "loss"),
        ({"options": {"bounds": (-5, 9)}}, "bounds"),
        ({"x0": np.eye(12)[0]}, "x0"),
        ({"sizes": [2]}, "sizes"),
        ({"seeds": [0, 2]}, "seeds"),
        ({"time_limit": 100}, "time_limit"),
        ({"tol": 1e-3}, "tol"),
        ({"solvers": [counted, "nht"]}, "solvers/nht"),
    ],
)
def test_another_experiment_is_refused(path, change, named):
    run(path)
    path.write_bytes(stored := path.read_bytes()[:-5])
    with pytest.raises(ValueError, match=f"different experiment.*{named}"):
        run(path, **change)
    assert RUNS == [] and path.read_bytes() == stored


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("iht", "htp"),
        (IHT(step=0.1), IHT(step=0.2)),
        (Mine(1), Mine(2)),
        (stepping(1), stepping(2)),
        (
            partial(lambda loss, s, k: np.eye(12)[k], k=0),
            partial(lambda loss, s, k: np.eye(12)[k], k=1),
        ),
        (lambda loss, s: np.eye(12)[0], lambda loss, s: np.eye(12)[1]),
    ],
)
def test_another_solver_under_the_same_label_is_refused(path, one, other):
    for _ in range(2):
        run(path, solvers={"it": one}, max_iter=1)
    with pytest.raises(ValueError, match="solvers/it"):
        run(path, solvers={"it": other}, max_iter=1)


@pytest.mark.parametrize("kind", [LinearConstraint, SupportConstraint])
def test_constraints_are_known_by_their_rows_and_sides(path, kind):
    def under(row, ub):
        return run(path, options={"constraints": [kind(np.eye(12)[row], ub=ub)]}, solvers=[dense])

    under(0, 1), under(0, 1.0)
    for other in (1, 1), (0, 2):
        with pytest.raises(ValueError, match="constraints"):
            under(*other)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"my notes", "not written by"),
        (b"\n", "not written by"),
        (b"\x80\x04K\x01.", "not written by"),
        (b'{"a": 1}\n', "not written by"),
        (b'{"format": "sparsecon comparison", "version": 2}\n', "version 2"),
    ],
)
def test_another_file_is_left_alone(path, content, words):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=words):
        run(path)
    assert path.read_bytes() == content


def test_the_same_experiment_in_other_words_is_resumed_with_any_metrics(path):
    first = run(path)
    loss = partial(losses.LeastSquares, np.asfortranarray(X), list(Y), l2=1e-3)
    metrics = {"norm": lambda instance, x: x @ x}
    again = run(str(path), loss, {"bounds": [-5.0, None]}, seeds=[0, 1], metrics=metrics)
    assert RUNS == [] and again.rows[0].metrics["norm"] == first.rows[0].x @ first.rows[0].x


def test_what_an_executor_could_not_run_is_tried_again(path):
    with ThreadPoolExecutor(1) as executor:
        pass
    assert {row.status for row in run(path, executor=executor).rows} == {"error"}
    with ThreadPoolExecutor(2) as executor:
        assert np.isfinite([row.fun for row in run(path, executor=executor).rows]).all()
    run(path)
    assert RUNS == []


def test_an_interrupted_row_is_run_again(path):
    presses = [KeyboardInterrupt]

    def pressed(loss, s):
        if s == 3 and presses:
            raise presses.pop()
        return np.zeros(12)

    assert run(path, solvers=[counted, pressed]).rows[-1].status == "interrupted"
    assert run(path, solvers=[counted, pressed]).rows[-1].status != "interrupted" and RUNS == []
