import math
import pickle

import numpy as np
import pytest
from test_compare import LOSS, broken, steepest

from sparsecon import Comparison, History, compare
from sparsecon._comparing.profiles import scores
from sparsecon._comparing.row import ComparisonRow
from sparsecon._util.table import format_table

plt = pytest.importorskip("matplotlib.pyplot")
INF, NAN = math.inf, math.nan


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def real():
    return compare({"it": LOSS}, [3, 2], ["iht", "nht", steepest, broken])


def row(problem, solver, fun, time=1.0, start=10.0, **others):
    status = others.pop("status", "error" if math.isnan(fun) else "converged")
    where = {"problem": problem, "s": 1, "solver": solver}
    return ComparisonRow(
        **where, status=status, message="", fun=fun, time=time, fun_at_zero=start, **others
    )


def curves(ax):
    return {line.get_label(): np.array(line.get_data()).tolist() for line in ax.lines}


def test_table_aligns_numbers_to_the_right():
    rows = [["a", 1, 0.123456789, "5%"], ["longer", 1000, None, "12.5%"]]
    assert format_table(["name", "n", "value", "share"], rows).splitlines() == [
        "name       n     value  share",
        "a          1  0.123457     5%",
        "longer  1000         -  12.5%",
    ]
    assert format_table(["a", "b"], []) == "a  b"


def test_printing(real):
    header, first, *rest = str(real).splitlines()
    assert header.split()[:6] == ["problem", "s", "solver", "fun", "time", "status"]
    assert first.split()[:4] == ["it", "3", "iht", f"{real.rows[0].fun:.6g}"]
    assert rest[2].split()[:6] == ["it", "3", "broken", "-", "-", "error"]
    assert rest[-1] == "broken (2 rows): RuntimeError: out of ideas"


def test_frame(real):
    frame = real.to_frame()
    table = frame.pivot(index="s", columns="solver", values="fun")
    assert table.loc[2, "nht"] == real.rows[5].fun and table["broken"].isna().all()
    assert frame["nit"].isna().tolist() == [False, False, True, True] * 2
    assert {type(status) for status in frame["status"]} == {str}


def test_comparisons_pickle_and_combine(real):
    assert str(pickle.loads(pickle.dumps(real))) == str(real)
    more = compare({"other": LOSS}, 2, ["nht"])
    assert len(Comparison(real.rows + more.rows).to_frame()) == 9
    with pytest.raises(ValueError, match="more than once"):
        Comparison(real.rows + real.rows)


def test_time_profile_with_a_tie_a_failure_and_a_poor_answer():
    comparison = Comparison(
        [
            *(row("tie", "a", 1, time=2), row("tie", "b", 1, time=2)),
            *(row("slow", "a", 1, time=4), row("slow", "b", 1, time=1)),
            *(row("fails", "a", 1, time=9), row("fails", "b", NAN, time=1)),
            *(row("poor", "a", 1, time=8), row("poor", "b", 2, time=1)),
            *(row("hopeless", "a", NAN), row("hopeless", "b", NAN)),
            *(row("cut short", "a", 1), row("cut short", "b", NAN, status="interrupted")),
        ]
    )
    assert curves(comparison.plot_profile()) == {
        "a": [[1, 4, 8], [3 / 5, 4 / 5, 4 / 5]],
        "b": [[1, 8], [2 / 5, 2 / 5]],
    }
    assert curves(comparison.plot_profile(max_gap=INF))["b"] == [[1, 16], [3 / 5, 3 / 5]]


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (-1, 1), (-50, 1), (0, 1e-20), (-3, 1e9)])
def test_gaps_ignore_the_sign_and_the_units_of_the_objective(shift, scale):
    funs = {"best": 1, "tied": 1 + 1e-11, "worse": 2, "failed": NAN}
    start = scale * (5 + shift)
    rows = [row("it", name, scale * (fun + shift), start=start) for name, fun in funs.items()]
    np.testing.assert_allclose(scores(rows, list(funs), "fun", 0), [[0, 0, 0.25, INF]])


@pytest.mark.parametrize("start", [0.0, INF, NAN])
def test_gaps_where_zero_is_no_yardstick(start):
    rows = [row("it", name, fun, start=start) for name, fun in zip("abc", [0, 1, 4], strict=True)]
    assert scores(rows, list("abc"), "fun", 0).tolist() == [[0, 0.25, 1]]
    assert scores(rows[:1], ["a"], "fun", 0).tolist() == [[0]]


def test_answers_that_differ_by_the_tolerance_tie_where_zero_is_no_yardstick():
    for other, gap in (1 + 1e-11, 0), (1 + 1e-7, 1):
        rows = [row("it", "a", 1, start=INF), row("it", "b", other, start=INF)]
        assert [row.gap for row in Comparison(rows).rows] == [0, gap]


def test_counts_of_zero_and_counts_that_are_unknown():
    rows = [row("it", "a", 1, nhev=0), row("it", "b", 1, nhev=6), row("it", "c", 1)]
    assert curves(Comparison(rows).plot_profile("nhev")) == {
        "a": [[1, 12], [1, 1]],
        "b": [[1, 6, 12], [0, 1, 1]],
    }


def test_convergence_shows_the_best_so_far():
    history = History(fun=np.array([6.0, 8.0, 4.0]), time=np.array([1.0, 2.0, 3.0]))
    rows = [row("it", "a", 4, time=3.5, history=history), row("it", "b", 2), row("it", "c", NAN)]
    assert curves(Comparison(rows).plot_convergence()) == {
        "a": [[1, 2, 3, 3.5], [0.5, 0.5, 0.25, 0.25]],
        "b": [[1], [0]],
    }


def test_objective_is_in_the_order_of_s(real):
    assert curves(real.plot_objective())["nht"] == [[2, 3], [real.rows[5].fun, real.rows[1].fun]]


def test_plots_draw_on_the_axes_given_with_one_colour_for_a_solver(real):
    figure, axes = plt.subplots(1, 3)
    returned = [
        real.plot_convergence(s=2, ax=axes[0]),
        real.plot_objective("it", ax=axes[1]),
        real.plot_profile("fun", ax=axes[2]),
    ]
    figure.canvas.draw()
    assert returned == list(axes) and plt.get_fignums() == [figure.number]
    looks = {(line.get_label(), line.get_color()) for ax in axes for line in ax.lines}
    assert len(looks) == len({colour for _, colour in looks}) == 4


def test_plots_of_nothing_but_failures():
    comparison = Comparison([row("it", "a", NAN)])
    _, axes = plt.subplots(1, 3)
    assert curves(comparison.plot_convergence(ax=axes[0])) == {}
    assert math.isnan(curves(comparison.plot_objective(ax=axes[1]))["a"][1][0])
    assert curves(comparison.plot_profile(ax=axes[2])) == {"a": [[1, 2], [0, 0]]}


def test_the_legend_counts_the_runs_that_no_line_shows():
    rows = [row("it", "a", fun, seed=seed) for seed, fun in enumerate([1, NAN, 2])]
    comparison = Comparison([*rows, row("it", "b", 1)])
    for ax in comparison.plot_convergence(), comparison.plot_objective():
        assert [text.get_text() for text in ax.get_legend().texts] == [
            "a (no answer in 1 of 3)",
            "b",
        ]


def test_a_long_legend_stands_beside_the_axes():
    ax = Comparison(row("it", f"solver {k}", k) for k in range(24)).plot_objective()
    ax.figure.draw_without_rendering()
    legend, axes = ax.get_legend().get_window_extent(), ax.get_window_extent()
    assert legend.x0 >= axes.x1 and legend.y0 >= axes.y0 and legend.x1 <= ax.figure.bbox.x1


def test_plots_say_what_is_missing(real):
    with pytest.raises(ValueError, match=r"s must be one of \[3, 2\]"):
        real.plot_convergence()
    with pytest.raises(ValueError, match="problem must be one of"):
        real.plot_objective("unknown")
    with pytest.raises(ValueError, match="metric must be one of"):
        real.plot_profile("speed")
    with pytest.raises(ValueError, match="every solver was run"):
        Comparison([row("p", "a", 1), row("q", "b", 1)]).plot_profile()


def band(ax):
    """The least and the greatest height of the first band, at each of its abscissae."""
    corners = ax.collections[0].get_paths()[0].vertices
    heights = {x: corners[corners[:, 0] == x, 1] for x in corners[:, 0]}
    return {x: (y.min(), y.max()) for x, y in heights.items()}


def test_plots_show_the_median_and_the_range_over_seeds():
    def run(seed, *funs):
        history = History(fun=np.array(funs, float), time=np.arange(len(funs)) + 0.5)
        return row("it", "a", funs[-1], time=len(funs) + seed, history=history, seed=seed)

    others = [row("it", "b", 3, time=2, seed=seed) for seed in range(3)]
    comparison = Comparison([run(0, 8, 0), run(1, 6, 5, 4), run(2, 2), *others])
    ax = comparison.plot_convergence(against="iterations")
    assert curves(ax) == {"a": [[1, 2, 3], [0.6, 0.2, 0.2]], "b": [[1], [0.3]]}
    assert band(ax)[1] == (0.2, 0.8) and band(ax)[3][0] == 0
    ax = comparison.plot_objective()
    assert curves(ax)["a"] == [[1], [2]] and band(ax) == {1: (0, 4)}
    assert ax.collections[1].get_segments()[0].tolist() == [[1, 0], [1, 4]]  # one size, so a bar
    ax = comparison.plot_profile("fun")
    assert curves(ax)["a"] == [[0, 0.2, 0.4, 0.8], [1 / 3, 2 / 3, 1, 1]]
    assert band(ax)[0] == (0, 1) and band(ax)[0.8] == (1, 1)
    with pytest.raises(ValueError, match="against must be"):
        comparison.plot_convergence(against="nit")
