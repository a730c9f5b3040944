"""What every single move would gain on the tableau. A gain is twice the fall of the model.

The scores are estimates where there are bounds: free members may follow beyond theirs, and held
ones stay where they are. Without bounds they are exact.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._core.promise import gain_of
from ..._jit.decorators import in_place, in_place_entry, kernel
from ..._jit.memory import unpack
from ..._kernels.linalg import fill
from ..._util.arrays import Floats, Indices, Matrix
from .tableau import FALL, ROWS, Columns, Tableau, copy_tableau, drop, nearest_allowed, slacks_of

ADD, SWAP, DROP = range(3)


class Scores(NamedTuple):
    """A scorer fills in the first two. For members, its gains of ADD and SWAP mean nothing."""

    gains: Floats  # for each unit: of adding it, of its best swap, or of dropping it; else −∞
    partners: Indices  # the member that leaves in that swap
    scratch: int  # the address of a tableau with room for the rows of one unit


@in_place_entry
def score_singles(tableau_at: int, out: int, move: int) -> tuple[int]:
    """For units of one column, in one pass over each member's row. Returns how many were scored.

    Without the member, an outsider j has the slope g[j] − shift·row[j], and the curvature
    Q[j] + regained·row[j]², since that member no longer follows it.
    """
    t, (gains, partners, _) = unpack(tableau_at, Tableau), unpack(out, Scores)
    c, g, q = unpack(t.columns, Columns), t.g, t.Q[0]
    fill(gains, -math.inf)
    for i in range(
        0 if move == ADD else slacks_of(tableau_at), 1 if move == ADD else t.counts[ROWS]
    ):
        leaving, row, regained, shift, cost = -1, g, 0.0, 0.0, 0.0  # for ADD, nobody leaves
        if move != ADD:
            leaving, row = t.column_of[i], t.rows[i]
            if c.kept[leaving]:
                continue
            x, own = t.x[leaving], row[leaving]
            if t.free[i]:
                regained, shift, cost = -1 / own, -x / own, -x * x / own
            else:
                shift, cost = x, x * (x * own - 2 * g[leaving])
        if move == DROP:
            gains[leaving] = -cost
            continue
        for j in range(len(gains)):
            curvature = max(q[j], 0.0) + regained * row[j] * row[j]
            gain = gain_of(g[j] - shift * row[j], curvature, c.low[j], c.high[j]) - cost
            better = (gain > gains[j]) & (curvature > c.least_pivot[j])
            gains[j], partners[j] = gain if better else gains[j], leaving if better else partners[j]
    return (len(gains),)


@in_place
def score_with_min_abs(tableau_at: int, out: int, move: int) -> tuple[int]:
    """As `score_singles`, but an addition cannot be short, and so may lose. Swaps ignore that."""
    t, gains = unpack(tableau_at, Tableau), unpack(out, Scores).gains
    if move != ADD:
        return score_singles(tableau_at, out, move)
    c, g, q = unpack(t.columns, Columns), t.g, t.Q[0]
    for j in range(len(gains)):
        curvature = max(q[j], c.least_pivot[j])
        step = nearest_allowed(-g[j] / curvature, c.low[j], c.high[j], c.min_abs[j])
        is_new = (q[j] > c.least_pivot[j]) & (c.low[j] < c.high[j])
        gains[j] = -step * (2 * g[j] + step * curvature) if is_new else -math.inf
    return (len(gains),)


@kernel
def score_groups(tableau_at: int, out: int, move: int) -> tuple[int]:
    """As `score_singles`, for units of any width. Each member is dropped on a copy of its rows."""
    t, (gains, partners, scratch) = unpack(tableau_at, Tableau), unpack(out, Scores)
    c, width = unpack(t.columns, Columns), len(t.Q)
    without = unpack(tableau_at if move == ADD else scratch, Tableau)
    g, Q, low, high, least, starts = without.g, without.Q, c.low, c.high, c.least_pivot, c.starts
    block = np.empty((width + 1, width))
    fill(gains, -math.inf)
    for leaving in range(1 if move == ADD else len(gains)):
        if move != ADD:
            if c.kept[leaving] or not t.chosen[leaving]:
                continue
            copy_tableau(tableau_at, scratch, c.starts[leaving], c.starts[leaving + 1])
            drop(scratch, leaving)
        cost = 2 * (t.sums[FALL] - without.sums[FALL])
        if move == DROP:
            gains[leaving] = -cost
            continue
        for unit in range(len(gains)):
            gain = _gain_of_group(g, Q, low, high, least, starts[unit : unit + 2], block) - cost
            if gain > gains[unit]:
                gains[unit], partners[unit] = gain, -1 if move == ADD else leaving
    return (len(gains),)


@in_place
def _gain_of_group(
    g: Floats, Q: Matrix, low: Floats, high: Floats, least: Floats, ends: Indices, block: Matrix
) -> float:
    """What `add` would gain, by elimination in a copy of the group's own block of Q."""
    first, size, slopes, gain = ends[0], ends[1] - ends[0], block[len(Q)], 0.0
    for a in range(size):
        slopes[a] = g[first + a]
        for e in range(size - a):
            block[a, e] = Q[e, first + a]  # the entry (a, a + e)
    for a in range(size):
        j, curvature = first + a, block[a, 0]
        if curvature > least[j]:
            step = min(max(-slopes[a] / curvature, low[j]), high[j])
            gain -= step * (2 * slopes[a] + step * curvature)
            inverse = 1 / curvature if low[j] < step < high[j] else 0.0  # 0 if it is held
            for b in range(1, size - a):
                slopes[a + b] += step * block[a, b]
                factor = inverse * block[a, b]
                for e in range(size - a - b):
                    block[a + b, e] -= factor * block[a, b + e]
    return gain
