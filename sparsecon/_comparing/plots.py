"""The three plots of a `Comparison`. A solver looks the same in all of them.

Over several seeds, a band spans the least and the greatest value.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..plots import axes_for
from .profiles import COSTS, complete_instances, gaps, scores
from .row import ComparisonRow, grouped

_GAP = "gap  (f − f*) / (f(0) − f*)"
_MARKERS = "osD^vP*X<>h"
_DASHES = ("-", "--", "-.", ":")
# A longer legend hides the curves, and a taller column outgrows the axes.
_ENTRIES_INSIDE, _ENTRIES_IN_A_COLUMN = 8, 24


def convergence(rows: Sequence[ComparisonRow], solvers: list[str], against: str, ax: Any) -> Any:
    if against not in ("time", "iterations"):
        raise ValueError(f"against must be 'time' or 'iterations', not {against!r}.")
    ax = axes_for(ax)
    shown: list[np.ndarray] = [np.ones(1)]  # the gap at 0
    for solver, runs in grouped((row for row in rows if np.isfinite(row.fun)), "solver").items():
        courses = [_course(row, against) for row in runs]
        steps = np.unique(np.concatenate([moments for moments, _ in courses]))
        # Before its first iterate a run has nothing, and after its last it keeps its answer.
        funs = [np.append(np.inf, f)[np.searchsorted(at, steps, "right")] for at, f in courses]
        table = np.array([gaps(f, rows) for f in funs])
        style = _style(solver, solvers) | {"markevery": [len(steps) - 1]}
        ax.step(steps, np.median(table, axis=0), where="post", **style)
        _band(ax, steps, table, style, step="post")
        shown.append(table.ravel())
    floor = _decade_below(np.concatenate(shown))
    ax.set_xscale("log")
    ax.set_yscale("symlog", linthresh=floor)
    ax.set_ylim(-floor / 4, 1.5 * max(gap[np.isfinite(gap)].max(initial=1) for gap in shown))
    xlabel = "seconds" if against == "time" else against
    return _finished(ax, xlabel, _GAP, f"{rows[0].problem}, s = {rows[0].s}", rows)


def _course(row: ComparisonRow, against: str) -> tuple[np.ndarray, np.ndarray]:
    """The moments of a run, and its best objective by then."""
    # The answer of an unconverged run is its best point, which need not be its last.
    funs = np.minimum.accumulate(np.append(row.history.fun, row.fun))
    if against == "time":
        return np.append(row.history.time, row.time), funs
    return np.arange(1, len(funs) + 1).clip(max=max(len(row.history.fun), 1)), funs


def objective(rows: Sequence[ComparisonRow], solvers: list[str], ax: Any) -> Any:
    ax = axes_for(ax)
    for solver, runs in grouped(rows, "solver").items():
        sizes = sorted(by_size := grouped(runs, "s"))
        answers = ([row.fun for row in by_size[s] if np.isfinite(row.fun)] for s in sizes)
        table = np.array([np.quantile(funs or np.nan, [0, 0.5, 1]) for funs in answers]).T
        ax.plot(sizes, table[1], **(style := _style(solver, solvers)))
        _band(ax, sizes, table if len(runs) > len(sizes) else table[:1], style)
    funs = [row.fun for row in rows if np.isfinite(row.fun)]
    if funs and 0 < 20 * min(funs) < max(funs):
        ax.set_yscale("log")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    return _finished(ax, "s", "objective", str(rows[0].problem), rows)


def profile(
    rows: Sequence[ComparisonRow], solvers: list[str], metric: str, max_gap: float, ax: Any
) -> Any:
    table = scores(rows, solvers, metric, max_gap)
    turns = np.array([k for _, k in complete_instances(rows, solvers)])
    left, floor = 0.0 if metric == "fun" else 1.0, _decade_below(table)
    right = 2 * table[np.isfinite(table)].max(initial=max(left, floor))
    ax = axes_for(ax)
    for solver, column in zip(solvers, table.T, strict=True):
        if not np.isnan(column).any():
            corners = np.unique([left, *column[np.isfinite(column)], right])
            style = _style(solver, solvers) | {"markevery": [0], "clip_on": False}
            ax.step(corners, _shares(column, corners), where="post", **style)
            by_seed = [_shares(column[turns == k], corners) for k in np.unique(turns)]
            _band(ax, corners, np.array(by_seed), style, step="post")
    if metric == "fun":
        ax.set_xscale("symlog", linthresh=floor)
        labels = _GAP, "share of instances within that gap"
    else:
        ax.set_xscale("log")
        cost = f"{COSTS[metric]}, as a multiple of the least"
        labels = cost, f"share solved to a gap of {max_gap:g}"
    ax.set(xlim=(left, right), ylim=(-0.03, 1.03))
    count, seeds = np.sum(turns == 0), turns.max() + 1
    title = f"{count} instance{'s' * int(count > 1)}" + (f", {seeds} seeds" if seeds > 1 else "")
    return _finished(ax, *labels, title)


def _shares(scores: np.ndarray, limits: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.sort(scores), limits, side="right") / len(scores)


def _band(ax: Any, xs: Any, by_seed: np.ndarray, style: dict[str, Any], **options: Any) -> None:
    if len(by_seed) > 1:
        low, high = by_seed.min(axis=0), by_seed.max(axis=0)
        ax.fill_between(xs, low, high, color=style["color"], alpha=0.2, **options)
        if len(xs) == 1:  # the band has no width
            ax.vlines(xs, low, high, color=style["color"], alpha=0.3, linewidth=5)


def _decade_below(gap: np.ndarray) -> float:
    """Where a logarithmic axis may turn linear, so as to reach 0 without hiding any gap."""
    return float(10 ** np.floor(np.log10(gap[gap > 0].min(initial=0.1))))


def _style(solver: str, solvers: list[str]) -> dict[str, Any]:
    """Dashes and hollow markers keep tied solvers apart, in grey print too."""
    i = solvers.index(solver)
    return {
        "label": solver,
        "color": f"C{i}",
        "linestyle": _DASHES[(i + i // 20) % len(_DASHES)],  # or the 21st would look like the first
        "marker": _MARKERS[i % len(_MARKERS)],
        "fillstyle": "none",
    }


def _finished(
    ax: Any, xlabel: str, ylabel: str, title: str, rows: Sequence[ComparisonRow] = ()
) -> Any:
    """The legend counts those of `rows` that have no answer, since no line shows them."""
    ax.set(xlabel=xlabel, ylabel=ylabel, title=title)
    ax.grid(alpha=0.3)
    handles, labels = ax.get_legend_handles_labels()
    for solver, runs in grouped(rows, "solver").items():
        if solver in labels and (lost := sum(not np.isfinite(row.fun) for row in runs)):
            labels[labels.index(solver)] += f" (no answer in {lost} of {len(runs)})"
    place: dict[str, Any] = {"fontsize": "small"}
    if len(labels) > _ENTRIES_INSIDE:
        columns = math.ceil(len(labels) / _ENTRIES_IN_A_COLUMN)
        place = {
            "loc": "upper left",
            "bbox_to_anchor": (1, 1),
            "ncols": columns,
            "fontsize": "x-small",
        }
    if labels:
        ax.legend(handles, labels, **place)
    return ax
