"""`best_supports`: against brute force, at a limit, and as a table and a plot."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from feasible_sets import DIM, SETS, responses
from numpy.testing import assert_allclose, assert_array_equal
from problems import Plain, data, make_loss, refit

from sparsecon import ConvergenceWarning, best_supports, losses, minimize, plots
from sparsecon._core.status import Halt, Status
from sparsecon.datasets import make_logistic
from sparsecon.solvers._proof import best_list
from sparsecon.solvers._proof.choice import MEMORY
from sparsecon.solvers._proof.perspective_tree import perspective_tree


def distinct(funs):
    """With a ridge, supports that reach the same value do so at the same x."""
    funs = np.sort(list(funs))
    return funs[np.append(True, np.diff(funs) > 1e-8 * funs[1:])]


def without_the_search(monkeypatch):
    monkeypatch.setattr("sparsecon.solvers._proof.neighbours.search_neighbours", lambda *_: ())


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in SETS if "keep" not in name or "box" in name])
def test_every_set_by_the_search_and_by_each_tree(name, monkeypatch):
    loss, arguments = make_loss("least-squares", 30, DIM, 1, l2=0.05), SETS[name].arguments
    expected = distinct(SETS[name].fits(loss).values())[:5]
    found = best_supports(loss, count=5, **arguments)
    assert (found.proved, found.n_proved, found.lower_bound) == (False, 0, -np.inf)
    assert found[0].fun <= minimize(loss, **arguments).fun
    assert np.all(found.fun >= expected[: len(found)] * (1 - 1e-7))
    assert_allclose(found.fun[:2], expected[:2], rtol=1e-7)
    without_the_search(monkeypatch)
    for trees in best_list.rising_bounds, lambda listed: perspective_tree(listed, MEMORY):
        monkeypatch.setattr(best_list, "rising_bounds", trees)
        best = best_supports(loss, count=5, solver="exact", **arguments)
        assert best.proved
        assert best[0].optimality == "global"
        assert_allclose(best.fun, expected, rtol=1e-7)
        assert all(SETS[name].allows(result.x) for result in best)


@pytest.mark.parametrize("family", ["least-squares", "logistic"])
@pytest.mark.parametrize("wrap", [lambda loss: loss, Plain], ids=["built-in", "plain"])
def test_without_a_ridge_and_with_a_duplicate_column(family, wrap, monkeypatch):
    X, y = data(family, 60, 8)
    X[:, 7] = X[:, minimize(losses.get(family)(X[:, :7], y), 1).support[0]]
    loss = losses.get(family)(X, y, l2=0)
    expected = sorted(refit(loss, support) for support in combinations(range(8), 3))[:6]
    without_the_search(monkeypatch)
    best = best_supports(wrap(loss), 3, 6, solver="exact")
    assert best.proved
    assert_allclose(best.fun, expected, rtol=1e-7)
    assert len({tuple(result.support) for result in best}) == 6


def test_many_outputs():
    loss = responses()
    pairs = combinations(np.arange(loss.dim).reshape(DIM, -1), 2)
    best = best_supports(loss, 2, 4, solver="exact")
    assert_allclose(best.fun, sorted(refit(loss, np.ravel(pair)) for pair in pairs)[:4], rtol=1e-7)
    assert sorted(best.to_frame()["features"][0]) == ["f2", "f5"]


@pytest.mark.parametrize(
    ("s", "keep", "length"), [(0, [], 1), (1, [], 4), (2, [0, 1], 1), (9, [], 1)]
)
@pytest.mark.parametrize("solver", ["auto", "exact", "iht", "multistart"])
def test_there_are_fewer_than_were_asked_for(s, keep, length, solver):
    best = best_supports(make_loss("least-squares", 30, 4), s, keep=keep, solver=solver)
    assert (len(best), best.proved) == (length, solver == "exact")


@pytest.mark.slow
def test_one_x_is_not_enumerated_on_all_its_supports():
    """The optimum has two non-zeros, and so lies on 75 million supports."""
    y = np.r_[3.0, 2.0, -np.ones(98)]
    loss = losses.LeastSquares(np.eye(100), y, l2=0.01)
    best = best_supports(loss, 7, 3, bounds=(0, None), solver="exact", max_iter=50)
    assert best.proved
    assert [result.support.tolist() for result in best] == [[0, 1], [0], [1]]
    assert "unused" in best[1].message


def test_a_limit_says_how_far_the_proof_got(monkeypatch):
    loss = losses.Logistic(*make_logistic(60, 400, 5)[:2], l2=0.05, fit_intercept=True)
    whole, trees = best_supports(loss, 4, 20, solver="exact"), best_list.rising_bounds

    def until_five_are_proved(listed):
        list(trees(listed))
        yield (whole.fun[4] + whole.fun[5]) / 2
        raise Halt(Status.TIME_LIMIT)

    with pytest.warns(ConvergenceWarning, match="iteration limit"):
        early = best_supports(loss, 4, 20, solver="exact", max_iter=minimize(loss, 4).nit + 1)
    listed = {tuple(result.support) for result in early}
    assert all(r.fun >= early.lower_bound for r in whole if tuple(r.support) not in listed)
    monkeypatch.setattr(best_list, "rising_bounds", until_five_are_proved)
    with pytest.warns(ConvergenceWarning, match="time limit"):
        best = best_supports(loss, 4, 20, solver="exact")
    assert (best.proved, best.n_proved, best.to_frame()["proved"].sum()) == (False, 5, 5)
    assert "5 proved" in repr(best)
    with pytest.warns(ConvergenceWarning, match="time limit"):
        assert len(best_supports(loss, 4, time_limit=1e-9)) == 1


def test_float32_proves_no_list():
    loss = make_loss("logistic", p=4)
    single = losses.from_function(loss.value, 4, gradient=lambda x: np.float32(loss.gradient(x)))
    with pytest.warns(ConvergenceWarning, match="float32"):
        best = best_supports(single, 2, 3, solver="exact")
    assert (best.proved, best.n_proved, best.status) == (False, 0, "not-proved")
    assert_allclose(best.fun, best_supports(loss, 2, 3, solver="exact").fun, rtol=1e-5)


def test_a_loss_without_a_minimiser_lists_nothing_else():
    X = data("least-squares", 20, 5)[0]
    with pytest.warns(ConvergenceWarning, match="No minimiser"):
        best = best_supports(losses.Logistic(X, X[:, 0] > 0, l2=0), 2, solver="exact")
    assert (len(best), best.proved, best[0].status) == (1, False, "no-minimizer")


@pytest.mark.parametrize("count", [0, 2.5])
def test_a_bad_count(count):
    with pytest.raises(ValueError, match="count"):
        best_supports(make_loss("least-squares"), 2, count)


@pytest.mark.slow
def test_the_table_and_the_plot_show_what_stands_in():
    X, noise = data("least-squares", 80, 5, correlation=0)
    X[:, 2] = X[:, 1] + 0.1 * X[:, 2]
    frame = pd.DataFrame(X, columns=["age", "mass", "weight", "hue", "salt"])
    loss = losses.LeastSquares(frame, 9 * X[:, 0] + 5 * X[:, 1] + 0.01 * noise)
    best = best_supports(loss, 2, 2, solver="exact")
    table = best.to_frame()
    assert best.shared == ("age",)
    assert (table["with"][1], table["in_place_of"][1]) == (("weight",), ("mass",))
    assert "in all of them: age" in repr(best)
    assert_array_equal(pickle.loads(pickle.dumps(best)).fun, table["fun"])
    ax = plots.best_supports(best)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["age", "mass", "weight"]
    marks = {dots.get_label(): dots.get_offsets().tolist() for dots in ax.collections}
    assert (marks["stands in"], marks["replaced"]) == ([[2, 1]], [[1, 1]])
    assert len(plots.best_supports(best, max_labels=2).get_xticklabels()) == 2
