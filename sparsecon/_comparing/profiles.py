"""The numbers behind performance profiles.

The profiles are those of E. Dolan and J. Moré, Math. Program. 91 (2002). Progress is measured
from the start as by J. Moré and S. Wild, SIAM J. Optim. 20 (2009). Both are written from their
usual statements, without the articles at hand.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from .._util.arrays import Floats, Matrix
from .._util.validation import as_number
from .row import INTERRUPTED, ComparisonRow, grouped

#: The fields of a row that a profile may take as the cost, each with its name on an axis.
COSTS = {
    "time": "time",
    "cpu_time": "processor time",
    "nit": "iterations",
    "nfev": "values",
    "njev": "gradients",
    "nhev": "Hessians",
}
# Smaller gaps are ties: two fits of one support can differ by that much within the default tol.
_TIE = 1e-9
_ROUNDING = 1e-14


def gaps(funs: Floats, rivals: Sequence[ComparisonRow]) -> Floats:
    """(f − f*) / (f(0) − f*) for these values, with f* the best of the rivals; inf for NaN.

    Where f(0) is infinite or no more than f*, the worst of the rivals takes its place.
    """
    answered = [row for row in rivals if math.isfinite(row.fun)]
    if not answered:
        return np.full(len(funs), np.inf)
    best, start = min(row.fun for row in answered), answered[0].fun_at_zero
    noise = _ROUNDING * abs(best)
    if not best + noise < start < math.inf:
        # The worst may itself be a tie, so ties need another scale.
        start, noise = max(row.fun for row in answered), _TIE * abs(best)
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = (funs - best) / (start - best)
    relative[(funs - best <= noise) | (relative < _TIE)] = 0.0
    return np.where(np.isfinite(funs), relative, np.inf)


def with_gaps(rows: Sequence[ComparisonRow]) -> tuple[ComparisonRow, ...]:
    """The rows, each with its gap to the best of these on its problem at its size."""
    changed = {}
    for rivals in grouped(rows, "problem", "s").values():
        for row, gap in zip(rivals, gaps(np.array([r.fun for r in rivals]), rivals), strict=True):
            if math.isfinite(row.fun) and gap != row.gap:
                changed[row] = replace(row, gap=float(gap))
    return tuple(changed.get(row, row) for row in rows)


def scores(
    rows: Sequence[ComparisonRow], solvers: Sequence[str], metric: str, max_gap: float
) -> Matrix:
    """Instances by solvers: the gap for "fun", or else the cost over the least; inf if unsolved.

    Each seed makes an instance. A solver that never reports this cost has NaN throughout.
    """
    if metric not in ("fun", *COSTS):
        raise ValueError(f"metric must be one of fun, {', '.join(COSTS)}, not {metric!r}.")
    max_gap = as_number(max_gap, "max_gap", infinite=True)
    instances = complete_instances(with_gaps(rows), solvers).values()
    gap = np.array([[row.gap for row in runs] for runs in instances])
    gap[np.isnan(gap)] = np.inf
    if metric == "fun":
        return gap
    cost = np.array([[getattr(row, metric) for row in runs] for runs in instances], dtype=float)
    unreported = np.isnan(cost).all(axis=0) & np.isfinite(gap).any(axis=0)
    solved = np.isfinite(gap) & (gap <= max_gap) & ~np.isnan(cost)
    # A cost of zero counts as one tick, or every other ratio would be infinite.
    cost = np.where(solved, np.maximum(cost, 1e-9 if "time" in metric else 1), np.inf)
    least = cost.min(axis=1, keepdims=True)
    ratios = np.divide(cost, least, out=np.full_like(cost, np.inf), where=solved)
    ratios[:, unreported] = np.nan
    return ratios


def complete_instances(
    rows: Iterable[ComparisonRow], solvers: Sequence[str]
) -> dict[tuple[object, int], tuple[ComparisonRow, ...]]:
    """For each problem and size, and each k, every solver's k-th run there, if each has one."""
    finished = (row for row in rows if row.status != INTERRUPTED)
    complete = {}
    for instance, rivals in grouped(finished, "problem", "s").items():
        runs = grouped(rivals, "solver")
        for k, turn in enumerate(zip(*(runs.get(name, ()) for name in solvers), strict=False)):
            complete[instance, k] = turn
    if not complete:
        raise ValueError("A profile needs a problem and a size on which every solver was run.")
    return complete
