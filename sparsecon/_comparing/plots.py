"""The three plots of a `Comparison`. A solver looks the same in all of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..plots import axes_for
from .profiles import gaps, scores
from .row import ComparisonRow

_GAP = "gap  (f − f*) / (f(0) − f*)"
_COSTS = {
    "time": "time",
    "nit": "iterations",
    "nfev": "values",
    "njev": "gradients",
    "nhev": "Hessians",
}
_MARKERS = "osD^vP*X<>h"
_DASHES = ("-", "--", "-.", ":")


def convergence(rows: Sequence[ComparisonRow], solvers: list[str], ax: Any) -> Any:
    ax = axes_for(ax)
    shown: list[np.ndarray] = [np.ones(1)]  # the gap at 0
    for row in rows:
        if np.isfinite(row.fun):
            # The answer of an unconverged run is its best point, which need not be its last.
            funs = np.minimum.accumulate(np.append(row.history.fun, row.fun))
            times = np.append(row.history.time, row.time)
            style = _style(row.solver, solvers) | {"markevery": [len(times) - 1]}
            shown.append(gaps(funs, rows))
            ax.step(times, shown[-1], where="post", **style)
    floor = _decade_below(np.concatenate(shown))
    ax.set_xscale("log")
    ax.set_yscale("symlog", linthresh=floor)
    ax.set_ylim(-floor / 4, 1.5 * max(gap[np.isfinite(gap)].max(initial=1) for gap in shown))
    return _finished(ax, "seconds", _GAP, f"{rows[0].problem}, s = {rows[0].s}")


def objective(rows: Sequence[ComparisonRow], solvers: list[str], ax: Any) -> Any:
    ax = axes_for(ax)
    for solver in solvers:
        points = sorted((row.s, row.fun) for row in rows if row.solver == solver)
        if points:
            ax.plot(*zip(*points, strict=True), **_style(solver, solvers))
    funs = [row.fun for row in rows if np.isfinite(row.fun)]
    if funs and 0 < 20 * min(funs) < max(funs):
        ax.set_yscale("log")
    ax.locator_params(axis="x", integer=True)
    return _finished(ax, "s", "objective", str(rows[0].problem))


def profile(
    rows: Sequence[ComparisonRow], solvers: list[str], metric: str, max_gap: float, ax: Any
) -> Any:
    table = scores(rows, solvers, metric, max_gap)
    left, floor = 0.0 if metric == "fun" else 1.0, _decade_below(table)
    right = 2 * table[np.isfinite(table)].max(initial=max(left, floor))
    ax = axes_for(ax)
    for solver, column in zip(solvers, table.T, strict=True):
        if not np.isnan(column).any():
            corners = np.unique([left, *column[np.isfinite(column)], right])
            shares = np.searchsorted(np.sort(column), corners, side="right") / len(column)
            style = _style(solver, solvers) | {"markevery": [0], "clip_on": False}
            ax.step(corners, shares, where="post", **style)
    if metric == "fun":
        ax.set_xscale("symlog", linthresh=floor)
        labels = _GAP, "share of instances within that gap"
    else:
        ax.set_xscale("log")
        labels = (
            f"{_COSTS[metric]}, as a multiple of the least",
            f"share solved to a gap of {max_gap:g}",
        )
    ax.set(xlim=(left, right), ylim=(-0.03, 1.03))
    return _finished(ax, *labels, f"{len(table)} instance{'s' * (len(table) > 1)}")


def _decade_below(gap: np.ndarray) -> float:
    """Where a logarithmic axis may turn linear, so as to reach 0 without hiding any gap."""
    return float(10 ** np.floor(np.log10(gap[gap > 0].min(initial=0.1))))


def _style(solver: str, solvers: list[str]) -> dict[str, Any]:
    """Dashes and hollow markers keep tied solvers apart, in grey print too."""
    i = solvers.index(solver)
    return {
        "label": solver,
        "color": f"C{i}",
        "linestyle": _DASHES[i % len(_DASHES)],
        "marker": _MARKERS[i % len(_MARKERS)],
        "fillstyle": "none",
    }


def _finished(ax: Any, xlabel: str, ylabel: str, title: str) -> Any:
    ax.set(xlabel=xlabel, ylabel=ylabel, title=title)
    ax.grid(alpha=0.3)
    if ax.lines:
        ax.legend(fontsize="small")
    return ax
