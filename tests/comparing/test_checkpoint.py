"""A comparison goes on where it stopped, and never from another experiment's file."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass, fields
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_equal
from problems import Plain, data
from scipy.optimize import LinearConstraint
from test_compare import broken, dense, steepest

import sparsecon
from sparsecon import Capabilities, SupportConstraint, compare, losses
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


@dataclass(frozen=True)
class Scheduled:
    steps: list

    def iterate(self, problem, x):
        yield x


class Logging:
    """It has a private option, a log, a count and a helper."""

    def __init__(self, size):
        self._weight, self.log, self.calls = size, [], 0

    def iterate(self, problem, x):
        self.calls += 1
        self.log.append(self._weight)
        yield self.point(x)

    def point(self, x):
        return x if self.calls else self.point(x)


class Helped(Logging):
    def point(self, x):
        return 0 * x


class Choosy(Logging):
    honours = ("bounds",)


def configured(log, loss, s, options=None):
    log.append(s)
    return np.zeros(12)


def through(solver):
    return lambda loss, s: solver and np.zeros(12)


def declaring(strong_convexity=None, smoothness=None, **capabilities):
    loss = Plain(losses.LeastSquares(X, Y, l2=1e-3))
    loss.__sparsecon__ = Capabilities(**capabilities)
    loss.strong_convexity, loss.smoothness = strong_convexity, smoothness
    return loss


def with_hessian(factor):
    loss, right = declaring(), declaring()
    loss.hessian = lambda *arguments: factor * right.hessian(*arguments)
    return loss


def function_loss(fun, gradient=np.sinh, **declared):
    return losses.from_function(fun, 12, gradient=gradient, **declared)


def on_a_worker(folder):
    raise FileNotFoundError(folder)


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
        (lambda loss, s: np.eye(12)[0, :12], lambda loss, s: np.eye(12)[0, :13]),
        (cache(stepping(1)), cache(stepping(2))),
        (Scheduled([1, 2]), Scheduled([1, 3])),
        (Logging(1), Logging(2)),
        (Logging(1), Helped(1)),
        (Logging(1), Choosy(1)),
        (partial(configured, [], options={"k": 1}), partial(configured, [], options={"k": 2})),
        (partial(configured, [], options=Path("a")), partial(configured, [], options=Path("b"))),
        (through(Mine(1)), through(Mine(2))),
        (through(stepping(1)), through(stepping(2))),
    ],
)
def test_another_solver_under_the_same_label_is_refused(path, one, other):
    for _ in range(2):
        run(path, solvers={"it": one}, max_iter=1)
    with pytest.raises(ValueError, match="solvers/it"):
        run(path, solvers={"it": other}, max_iter=1)


def test_a_seed_that_a_plain_function_gets_is_one_of_its_options(path):
    solvers = [lambda loss, s, random_state=7: np.eye(12)[random_state]]
    run(path, solvers=solvers, seeds=None)
    with pytest.raises(ValueError, match="solvers/<lambda>/random_state"):
        run(path, solvers=solvers, seeds=1)


@pytest.mark.parametrize(
    ("one", "other", "named"),
    [
        (declaring(), declaring(convex=False), "convex"),
        (declaring(), declaring(quadratic=True), "quadratic"),
        (declaring(floor=0), declaring(floor=-1), "floor"),
        (declaring(), declaring(outputs=2), "outputs"),
        (declaring(), declaring(hessian_diagonal=np.ones_like), "hessian_diagonal"),
        (declaring(), declaring(hessian_product=np.add), "hessian_product"),
        (declaring(1e-3), declaring(1e-4), "strong_convexity"),
        (declaring(smoothness=50), declaring(smoothness=60), "smoothness"),
        (with_hessian(1), with_hessian(2), "hessian"),
        (function_loss(np.sum), function_loss(np.sum, convex=False), "convex"),
        # These two differ only where x has negative entries, and those only far from 0.
        (function_loss(np.sum), function_loss(lambda x: abs(x).sum()), "values"),
        (*(function_loss(lambda x, c=c: c if x[0] > 4 else np.inf) for c in (1, 2)), "values"),
        (partial(on_a_worker, "a"), partial(on_a_worker, "b"), "builder"),
    ],
)
def test_a_loss_is_known_by_what_it_declares_and_answers(path, one, other, named):
    options = {"keep": [0], "bounds": (np.r_[5, np.zeros(11)], None)} if named == "values" else None
    for _ in range(2):
        run(path, one, options, solvers=[broken], seeds=1)
    with pytest.raises(ValueError, match=f"differs in.*loss/{named}"):
        run(path, other, options, solvers=[broken], seeds=1)


def test_a_start_may_differ_by_rounding(path):
    x0 = np.r_[np.pi, -0.0, np.zeros(10)]
    run(path, x0=x0)
    run(path, x0=abs(x0) * (1 + 1e-15))
    assert RUNS == []
    with pytest.raises(ValueError, match="x0"):
        run(path, x0=x0 * (1 + 1e-8))


class Name:
    """It equals only itself, and prints with its address."""


def test_a_problem_may_have_any_name_that_reads_unlike_the_others(path):
    def named(*names):
        return run(path, losses=dict.fromkeys(names, losses.LeastSquares(X, Y)), sizes=2, seeds=1)

    # The two sets are equal, but list their members in different orders.
    first = named(name := Name(), frozenset([0, 8]), (np.int64(1), None), 1, "1")
    again = named(Name(), frozenset([8, 0]), (1, None), 1, "1")
    assert RUNS == [] and len(again.rows) == 5 and first.rows[0].problem is name
    with pytest.raises(ValueError, match="two names that read"):
        named(Name(), Name())


@pytest.mark.slow
def test_rows_from_other_processes_have_the_problems_own_name(path):
    problems = {(name := Name()): partial(on_a_worker, "a")}
    with ProcessPoolExecutor(1) as executor:
        rows = run(path, losses=problems, sizes=2, executor=executor).rows
    assert [row.problem for row in rows] == [name, name] and "FileNotFound" in rows[0].message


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
        (b'{"format": "sparsecon comparison", "version": 1, "experiment": {"x', "damaged first"),
        (b'{"format": "sparsecon comparison", "version": 2}\n', "version 2"),
    ],
)
def test_another_file_is_left_alone(path, content, words):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=words):
        run(path)
    assert path.read_bytes() == content


def test_line_ends_may_be_those_of_windows(path):
    run(path)
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n")[:-9])
    assert np.isfinite([row.fun for row in run(path).rows]).all() and RUNS == [3]
    run(path)
    assert RUNS == []


def test_a_file_that_cannot_be_written_is_refused_before_any_run(path, monkeypatch):
    def read_only(self, mode="r", *arguments, opened=Path.open, **options):
        if self == path and mode != "rb":  # permissions would not stop the superuser
            raise PermissionError(13, "Permission denied")
        return opened(self, mode, *arguments, **options)

    with pytest.raises(FileNotFoundError, match="folder of the checkpoint"):
        run(path.parent / "missing" / "rows.jsonl")
    run(path)
    lines = path.read_bytes().splitlines(keepends=True)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", read_only)
        assert len(run(path).rows) == 4  # nothing is missing, so it is only read
    path.write_bytes(b"".join(lines[:-1]))
    monkeypatch.setattr(Path, "open", read_only)
    with pytest.raises(PermissionError, match="checkpoint cannot be used"):
        run(path)
    assert RUNS == []


@pytest.mark.skipif(os.name == "nt", reason="Windows does not let an open file be deleted")
def test_no_row_goes_to_a_file_that_takes_the_place_of_the_checkpoint(path):
    def replaces(loss, s):
        if s == 3:
            path.unlink()
            path.write_bytes(b"another experiment")
        return np.zeros(12)

    run(path, solvers=[replaces], seeds=1)
    assert path.read_bytes() == b"another experiment"


def stays(problem, x, patience=3):
    yield x


def stored_experiment(path, solvers):
    """Its data are whole numbers and quarters, and so the same everywhere."""
    X = (np.arange(40).reshape(8, 5) ** 2 % 11 - 5) / 4
    linear = losses.LeastSquares(X, np.arange(8.0) % 3, l2=0.25)
    plain = Plain(linear)
    plain.__sparsecon__, plain.strong_convexity = Capabilities(quadratic=True, floor=0), 0.25
    rules = [LinearConstraint(np.arange(5), ub=9), SupportConstraint([1, 1, 0, 0, 0], ub=1)]
    problems = {
        "é": Instance(linear, [1, 2], None, {"bounds": (-1, None), "x0": np.eye(5)[3] / 2}),
        ("rules", 2): Instance(plain, 2, None, {"constraints": rules, "keep": [4]}),
    }
    return compare(problems, None, solvers, seeds=[3], max_iter=3, warm_up=False, checkpoint=path)


STORED = {"built-in": ["auto", IHT(step=0.5)], "own": [stays]}


@pytest.mark.parametrize("name", STORED)
def test_a_checkpoint_of_version_1_is_still_read(path, name):
    """Users have such files. If this fails, mend the code and do not write them again."""
    if name == "own" and sys.version_info[:2] != (3, 11):
        pytest.skip("a solver of one's own is known by its bytecode")
    shutil.copy(Path(__file__).parents[1] / "releases" / f"checkpoint-1-{name}.jsonl", path)
    content = path.read_bytes()
    rows = stored_experiment(path, STORED[name]).rows
    assert path.read_bytes() == content
    for row, record in zip(rows, map(json.loads, content.splitlines()[1:]), strict=True):
        assert (row.status, row.nit, row.seed) == (record["status"], record["nit"], 3)
        assert_equal([row.fun, row.time], [float(record["fun"]), float(record["time"])])
        assert row.history.fun.tolist() == record["history"]["fun"]
        if "x" in record:
            assert row.x[record["x"]["support"]].tolist() == record["x"]["values"]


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
