"""What a user and a researcher see of the constraints."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from feasible_sets import DIM, LABELS, SETS, Set, responses
from problems import SOLVERS, make_loss, quietly

from sparsecon import compare, losses, minimize, path, restricted_fit

LOSS = make_loss("least-squares", p=DIM)
CONSTRAINTS = {"groups": LABELS, "bounds": (0, 0.6), "total": 1}
MANUAL = (Path(__file__).parents[2] / "docs" / "constraints.md").read_text("utf-8").splitlines()
TABLE = pd.DataFrame(np.eye(4), columns=["age", "paris", "rome", "dose"])


@pytest.mark.parametrize("seed", range(8))
def test_under_a_total_the_search_sees_short_columns_beside_long_ones(seed):
    rng = np.random.default_rng(seed)
    units, planted = 10 ** rng.uniform(-3, 3, 500), np.arange(100, 106)
    X = rng.standard_normal((150, 500))
    y = X[:, planted] @ rng.standard_normal(6) + 0.3 * rng.standard_normal(150)
    loss = losses.LeastSquares(X * units, y)
    with_slack = [[*np.delete(planted, j), units.argmin()] for j in range(6)]
    rivals = [loss.value(restricted_fit(loss, support, total=1)) for support in with_slack]
    assert minimize(loss, 6, total=1).fun <= min(rivals) * (1 + 1e-9)


def table_of(result):
    lines = repr(result).splitlines()
    start = next(k for k, line in enumerate(lines) if line.startswith("  coefficients"))
    return [" ".join(line.split()) for line in lines[start:]]


def test_groups_are_printed_by_name_and_bounds_are_marked():
    loss = losses.LeastSquares(TABLE, [1.0, 3.0, -3.0, 4.0])
    result = minimize(loss, 2, groups=["age", "town", "town", "drug"], bounds=(-2, 3.5))
    assert repr(result).startswith("auto chose 2 groups (3 of 4 features)")
    assert "  groups       drug, town" in repr(result).splitlines()
    assert table_of(result) == [
        "coefficients (* at a bound)",
        "drug: dose 3.5 *",
        "town: paris 3",
        "town: rome -2 *",
    ]
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert each.groups.tolist() == ["drug", "town"] and each.at_bound.tolist() == [2, 3]


def test_without_constraints_there_are_no_groups_and_no_marks():
    result = minimize(LOSS, 2)
    assert result.groups is result.at_bound is None and "*" not in repr(result)


def test_keep_keeps_a_whole_group_even_at_zero():
    loss = losses.LeastSquares(TABLE, [1.0, -3.0, -3.0, 4.0])
    result = minimize(loss, 2, groups=[7, 2, 2, 5], keep=[1], bounds=(0, None))
    assert result.groups.tolist() == [2, 5] and result.support.tolist() == [1, 2, 3]
    assert result.x == pytest.approx([0, 0, 0, 4])


def test_many_outputs_speak_of_features():
    loss = responses()
    assert minimize(loss, 2).support.tolist() == [2, 5]
    result = minimize(loss, 2, keep=[0], bounds=(None, np.where(np.arange(DIM) == 2, 2.5, 9)))
    assert result.support.tolist() == [0, 2] and result.at_bound.tolist() == [6]
    assert repr(result).startswith(f"auto chose 2 of {DIM} features")
    assert [row.split()[0] for row in table_of(result)[1:]] == ["f0", "f2"]
    assert minimize(loss, 1, groups=list("abcdecf")).support.tolist() == [2, 5]
    fitted = restricted_fit(loss, [2, 5]).reshape(DIM, 3)[[2, 5]]
    assert fitted == pytest.approx(np.linalg.lstsq(loss.X[:, [2, 5]], loss.Y)[0])
    with pytest.raises(ValueError, match="total is not supported for a loss with 3 outputs"):
        minimize(loss, 2, total=1)
    with pytest.raises(ValueError, match=r"'nslr' does not support .* 3 outputs"):
        minimize(loss, 2, solver="nslr")


def the_manual_allows(solver, argument):
    (row,) = (line for line in MANUAL if line.startswith("|") and f"`{solver}`" in line)
    return row.split("|")[2 + list(CONSTRAINTS).index(argument)].strip() == "yes"


@pytest.mark.parametrize("argument", CONSTRAINTS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_solver_obeys_a_constraint_or_refuses_it_by_name(solver, argument):
    constraint = {argument: CONSTRAINTS[argument]}
    able = [name for name in SOLVERS if the_manual_allows(name, argument)]
    if solver in able:
        result = quietly(LOSS, 2, solver=solver, max_iter=3, **constraint)
        assert Set(2, **constraint).allows(result.x)
    else:
        words = rf"'{solver}' does not support {argument}\. .* are {', '.join(able)}\."
        with pytest.raises(ValueError, match=words):
            minimize(LOSS, 2, solver=solver, **constraint)


def test_a_path_refuses_before_it_solves():
    with pytest.raises(ValueError, match="'nslr' does not support bounds or total"):
        path(LOSS, [2, 3], solver="nslr", bounds=(0, 1), total=1)


def pursuit(problem, x):
    """A researcher's solver that has never heard of constraints."""
    for _ in range(5):
        x = problem.project(x - problem.gradient(x) / problem.smoothness)
        yield (x := problem.fit(problem.support(x), x))


@pytest.mark.parametrize("name", SETS)
def test_a_researchers_solver_gets_the_set_through_project_and_fit(name):
    allowed = SETS[name]
    result = quietly(LOSS, solver=pursuit, x0=np.arange(DIM), **allowed.arguments)
    assert allowed.allows(result.x)
    assert result.fun <= allowed.fit(LOSS, result.support) + 1e-8


def test_with_groups_a_problem_counts_them_and_answers_in_coordinates():
    def solver(problem, x):
        scores = np.array([3.0, 2, 5, 2, 0, 1, 2])  # a has 6, c 5, b 3 and d 1
        assert problem.s == 2 and sorted(problem.best_support(scores)) == [1, 2, 3, 6]
        yield x

    assert quietly(LOSS, 2, solver=solver, groups=LABELS).nit == 1


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("groups", "2 groups, but s is 1"),
        ("bounds", "outside its bounds"),
        ("total", "the sum 0.7"),
    ],
)
def test_an_infeasible_iterate_is_an_error(argument, words):
    def careless(problem, x):
        yield np.array([0.7, 0.1 * (argument == "groups"), 0, 0, 0, 0, 0])

    with pytest.raises(ValueError, match=f"'careless' yielded an x with .*{words}"):
        minimize(LOSS, 1, solver=careless, **{argument: CONSTRAINTS[argument]})


def test_a_solver_of_your_own_can_say_what_it_honours():
    class Picky:
        honours = ("bounds",)
        iterate = staticmethod(pursuit)

    assert quietly(LOSS, 2, solver=Picky, bounds=(0, 1)).x.min() == 0
    with pytest.raises(ValueError, match="'Picky' does not support total"):
        minimize(LOSS, 2, solver=Picky, bounds=(0, 1), total=1)


def test_the_steepest_outsider_is_one_that_the_members_can_make_room_for():
    """The member is at its cap, so it can pay for an outsider's rise but not take up a fall."""
    x, g = np.array([1.0, 0, 0]), np.array([0.0, 5, -1])
    loss = losses.Quadratic(np.eye(3), g - x)
    result = minimize(loss, 2, solver="omp", keep=[0], bounds=(-1, 1), total=1)
    assert result.x == pytest.approx([0.5, 0, 0.5])


def test_compare_judges_every_row_by_its_own_problems_set():
    def unbounded(loss, s):
        return minimize(loss, s).x

    comparison = compare(
        {"simplex": LOSS, "groups": LOSS},
        2,
        ["exact", "nslr", unbounded],
        groups={"groups": LABELS},
        bounds={"simplex": (0, None)},
        total={"simplex": 1},
        warm_up=False,
    )
    exact, refused, infeasible, grouped, _, feasible = comparison.rows
    assert exact.fun == pytest.approx(minimize(LOSS, 2, bounds=(0, None), total=1).fun)
    assert grouped.fun == pytest.approx(min(SETS["groups"].fits(LOSS).values()))
    assert refused.status == "error" and "does not support bounds or total" in refused.message
    assert infeasible.status == "infeasible" and feasible.fun >= grouped.fun


@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        ({"bounds": (1, 2)}, r"For losses\['it'\]: bounds has the range"),
        ({"total": {"other": 1}}, r"total has the keys \['other'\]"),
    ],
)
def test_compare_refuses_bad_constraints_before_any_run(constraint, words):
    with pytest.raises(ValueError, match=words):
        compare({"it": LOSS}, 2, ["auto"], **constraint)


@pytest.mark.parametrize("argument", ["groups", "bounds"])
def test_a_series_in_another_order_than_the_columns_is_refused(argument):
    loss, series = losses.LeastSquares(TABLE, np.ones(4)), pd.Series([1, 2, 2, 3], TABLE.columns)

    def run(values):
        return minimize(loss, 2, **{argument: values if argument == "groups" else (0, values)})

    assert run(series).success and run(series.reset_index(drop=True)).success
    with pytest.raises(ValueError, match=f"index of {argument} has the features in another order"):
        run(series[::-1])


def test_the_users_arrays_are_not_changed():
    low, groups, x0 = np.zeros(DIM), LABELS.copy(), np.linspace(-1, 1, DIM)
    for array in (low, groups, x0):
        array.flags.writeable = False
    assert minimize(LOSS, 2, groups=groups, bounds=(low, None), x0=x0).success
