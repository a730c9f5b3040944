"""What a researcher builds on: register_solver, Problem, hard_threshold and restricted_fit."""

import math
from dataclasses import dataclass
from functools import partial
from importlib.metadata import EntryPoint
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import FAMILIES, Plain, data, make_loss, refit

import sparsecon
from sparsecon import ConvergenceWarning, hard_threshold, minimize, register_solver, restricted_fit
from sparsecon.losses import LeastSquares, Logistic
from sparsecon.solvers._base import SOLVERS

LOSS = make_loss("logistic")


@pytest.fixture(autouse=True)
def private_registry(monkeypatch):
    monkeypatch.setattr(SOLVERS, "_entries", dict(SOLVERS._entries))


def first(problem, x, offset=0):
    yield problem.fit(offset + np.arange(problem.s))


@dataclass
class First:
    offset: int = 0

    def iterate(self, problem, x):
        return first(problem, x, self.offset)


def creeps(problem, x):
    while True:
        yield (x := problem.project(x - 1e-3 * problem.gradient(x)))


def problem_for(loss, s, **options):
    handed = []

    def grab(problem, x):
        handed.append(problem)
        yield x

    minimize(loss, s, solver=grab, callback=lambda state: True, **options)
    return handed[0]


@pytest.mark.parametrize("solver", [first, First, First(), partial(first, offset=0)])
def test_every_form_registers_and_runs(solver):
    assert register_solver("mine", solver) is solver
    assert "mine" in sparsecon.solvers.available()
    for passed in ("mine", solver):
        result = minimize(LOSS, 2, solver=passed)
        assert (result.solver, result.success, result.nit) == ("mine", True, 1)
        assert result.fun == pytest.approx(refit(LOSS, [0, 1]), rel=1e-10)
    assert sparsecon.compare({"it": LOSS}, 2, ["mine"]).rows[0].fun == result.fun


def test_the_decorator_leaves_the_class_usable():
    assert register_solver("mine")(First) is First
    result = minimize(LOSS, 2, solver=First(offset=3))
    assert (result.solver, result.support.tolist()) == ("mine", [3, 4])


def test_an_unregistered_solver_goes_by_its_own_name():
    names = [minimize(LOSS, 2, solver=s).solver for s in (first, First(), partial(first, offset=1))]
    assert names == ["first", "First", "first"]


def test_a_taken_name_needs_replace():
    with pytest.raises(ValueError, match="replace=True"):
        register_solver("nht", first)
    register_solver("nht", first, replace=True)
    assert minimize(LOSS, 2, solver="nht").support.tolist() == [0, 1]


def test_what_is_no_solver_is_refused():
    with pytest.raises(TypeError, match="name must be a string"):
        register_solver(first)
    with pytest.raises(TypeError, match="generator function"):
        register_solver("mine", 3)
    with pytest.raises(TypeError, match=r"never yields.*compare"):
        register_solver("mine", lambda loss, s: np.zeros(loss.dim))
    with pytest.raises(TypeError, match=r"must take \(problem, x\)"):
        register_solver("mine", lambda problem: (yield))
    assert "mine" not in sparsecon.solvers.available()


def test_an_entry_point_adds_a_name(monkeypatch):
    point = EntryPoint("plugged", f"{__name__}:first", "sparsecon.solvers")
    monkeypatch.setattr(SOLVERS, "_plugins", {"plugged": point})
    assert "plugged" in sparsecon.solvers.available()
    assert minimize(LOSS, 2, solver="plugged").support.tolist() == [0, 1]


def test_limits_history_and_callbacks_come_for_free():
    seen = []
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        result = minimize(LOSS, 2, solver=creeps, max_iter=4, callback=seen.append)
    assert result.history.fun.tolist() == [LOSS.value(state.x) for state in seen]
    assert len(seen) == 4

    def never_yields_again(problem, x):
        yield x
        while True:
            problem.value(x)

    with pytest.warns(ConvergenceWarning, match="time_limit"):
        minimize(LOSS, 2, solver=never_yields_again, time_limit=0.01)


def test_a_solver_may_set_its_default_limit():
    class Brief:
        default_max_iter = 3
        iterate = staticmethod(creeps)

    with pytest.warns(ConvergenceWarning):
        assert minimize(LOSS, 2, solver=Brief()).nit == 3


def test_the_checker_has_the_last_word():
    with pytest.warns(ConvergenceWarning, match="not stationary"):
        assert not minimize(LOSS, 2, solver=lambda problem, x: (yield x)).success
    with pytest.raises(ValueError, match="12 non-zeros"):
        minimize(LOSS, 2, solver=lambda problem, x: (yield x + 1))


@pytest.mark.parametrize("wrap", [lambda loss: loss, Plain])
def test_problem_evaluates_the_loss(wrap):
    X, y = data("least-squares")
    problem, x = problem_for(wrap(LeastSquares(X, y)), 3), np.cos(np.arange(12))
    assert problem.value(x) == pytest.approx(np.mean((X @ x - y) ** 2) / 2)
    assert problem.value(x * math.inf) == math.inf
    problem.gradient(x)[:] = 0  # the caller owns the array
    np.testing.assert_allclose(problem.gradient(x), X.T @ (X @ x - y) / 60)
    np.testing.assert_allclose(problem.hessian(x, [4, 1], [1]), X[:, [4, 1]].T @ X[:, [1]] / 60)
    x[0] += 1  # a change in place is noticed
    assert problem.value(x) == pytest.approx(np.mean((X @ x - y) ** 2) / 2)
    with pytest.raises(ValueError, match="rows has the index 12"):
        problem.hessian(x, [12], [0])


@pytest.mark.parametrize("member", ["value", "gradient", "project", "support", "is_stationary"])
@pytest.mark.parametrize("length", [3, 50])
def test_problem_refuses_an_x_of_the_wrong_length(member, length):
    with pytest.raises(ValueError, match=f"length {length}"):
        getattr(problem_for(LOSS, 3), member)(np.ones(length))


def test_problem_knows_the_constants():
    X, y = data("least-squares")
    problem = problem_for(LeastSquares(X, y, l2=0.5), 99, tol=1e-4)
    assert (problem.dim, problem.s, problem.tol, problem.strong_convexity) == (12, 12, 1e-4, 0.5)
    assert problem.smoothness == pytest.approx(np.linalg.norm(X, 2) ** 2 / 60 + 0.5)
    plain = problem_for(Plain(LOSS), 3)
    assert (plain.smoothness, plain.strong_convexity) == (None, 0.0)


def test_problem_honours_keep():
    problem, x = problem_for(LOSS, 3, keep=[2]), np.arange(12.0)
    assert problem.support(np.eye(12)[0]).tolist() == [2, 0]
    assert problem.best_support(x)[0] == 2 and set(problem.best_support(x)) == {2, 10, 11}
    assert problem.project(-x).nonzero()[0].tolist() == [2, 10, 11]
    assert problem.is_stationary(problem.fit([2, 0, 1]))
    assert not problem.is_stationary(problem.fit([0, 1]))


def test_problem_fits_supports_larger_than_s_and_with_repeats():
    problem = problem_for(LOSS, 2)
    fitted = problem.fit([5, 0, 7, 0, 3], np.ones(12))
    assert fitted.nonzero()[0].tolist() == [0, 3, 5, 7]
    assert LOSS.value(fitted) == pytest.approx(refit(LOSS, [0, 3, 5, 7]), rel=1e-10)


@given(st.lists(st.integers(-4, 4), min_size=1, max_size=6), st.integers(0, 7), st.booleans())
def test_hard_threshold_is_the_nearest_feasible_point(entries, s, keeps):
    x, keep = np.array(entries), [0] * (keeps and s > 0)
    supports = [c for c in combinations(range(len(x)), min(s, len(x))) if set(keep) <= set(c)]
    z = hard_threshold(x, s, keep=keep)
    assert len({*z.nonzero()[0], *keep}) <= s
    assert ((z - x) ** 2).sum() == min((np.delete(x, list(c)) ** 2).sum() for c in supports)
    assert x.tolist() == entries


def test_hard_threshold_keeps_the_earlier_of_a_tie():
    assert hard_threshold([1, -2, 2, 2], 2).tolist() == [0, -2, 2, 0]


@pytest.mark.parametrize(
    ("x", "s", "words"),
    [([1, math.nan], 1, "NaN"), ([1, 2], -1, "s must be"), (np.eye(2), 1, "one-dimensional")],
)
def test_hard_threshold_refuses(x, s, words):
    with pytest.raises(ValueError, match=words):
        hard_threshold(x, s)


@pytest.mark.parametrize("wrap", [lambda loss: loss, Plain])
@pytest.mark.parametrize("family", FAMILIES)
def test_restricted_fit_matches_plain_newton(family, wrap):
    loss = make_loss(family)
    x = restricted_fit(wrap(loss), [7, 2, 4], x0=np.ones(12))
    assert x.nonzero()[0].tolist() == [2, 4, 7]
    assert loss.value(x) == pytest.approx(refit(loss, [2, 4, 7]), rel=1e-10)


def test_restricted_fit_is_least_squares():
    X, y = data("least-squares")
    x = restricted_fit(LeastSquares(X, y), [1, 5])
    np.testing.assert_allclose(x[[1, 5]], np.linalg.lstsq(X[:, [1, 5]], y)[0])
    assert not restricted_fit(LeastSquares(X, y), []).any()


def test_restricted_fit_refuses():
    with pytest.raises(ValueError, match="support has the index 12"):
        restricted_fit(LOSS, [12])
    with pytest.raises(ValueError, match="flatnonzero"):
        restricted_fit(LOSS, np.arange(12) < 3)
    with pytest.raises(ValueError, match="No minimiser"):
        restricted_fit(Logistic([[1.0], [-1.0]], [1, 0], l2=0), [0])


@pytest.mark.parametrize("wrap", [lambda function: function, partial])
def test_a_generator_function_may_have_the_attributes_of_a_solver(wrap):
    def endless(problem, x):
        while True:
            yield x

    endless.honours, endless.default_max_iter = ("groups",), 4
    with pytest.warns(ConvergenceWarning):
        assert minimize(LOSS, 3, solver=wrap(endless)).nit == 4
    with pytest.raises(ValueError, match="does not support bounds"):
        minimize(LOSS, 3, solver=wrap(endless), bounds=(0, 1))
