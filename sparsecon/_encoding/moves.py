"""The best move on one signal's tableau.

The formulas are those of the general search's `scoring`. That stores every gain for its caller to
rank, whereas these loops only read, and so vectorise. Gains are twice the fall in f.
"""

import math

import numpy as np

from .._jit.decorators import in_place
from .._jit.memory import unpack
from .._util.arrays import Floats
from ..solvers._search.tableau import UNITS, Columns, Tableau, slacks_of
from .coder import Coder


@in_place
def best_addition(coder: int, least: float) -> int:
    """The outsider that gains most, or −1 if none gains more than `least`."""
    return _best_outsider(coder, unpack(unpack(coder, Coder).tableau, Tableau).g, 0.0, 0.0, least)


@in_place
def best_replacement(coder: int, i: int, least: float) -> int:
    """The same, in exchange for the i-th member."""
    tableau = unpack(coder, Coder).tableau
    t, row = unpack(tableau, Tableau), slacks_of(tableau) + i
    j, least = t.column_of[row], least + max(cost_of_dropping(tableau, i), 0.0)
    regained = -1 / t.rows[row, j] if t.free[row] else 0.0
    shift = t.x[j] * regained if t.free[row] else t.x[j]
    return _best_outsider(coder, t.rows[row], shift, regained, least)


@in_place
def cost_of_dropping(tableau: int, i: int) -> float:
    """Of the i-th member, if no free one meets a bound on the way."""
    t, row = unpack(tableau, Tableau), slacks_of(tableau) + i
    j = t.column_of[row]
    x, diagonal = t.x[j], t.rows[row, j]
    return -x * (x / diagonal) if t.free[row] else x * (x * diagonal - 2 * t.g[j])


@in_place
def weakest_member(tableau: int) -> int:
    """The place in the support of the member that costs least to drop."""
    weakest, least = 0, math.inf
    for i in range(unpack(tableau, Tableau).counts[UNITS]):
        cost = cost_of_dropping(tableau, i)
        weakest, least = (i, cost) if cost < least else (weakest, least)
    return weakest


@in_place
def _best_outsider(coder: int, row: Floats, shift: float, regained: float, least: float) -> int:
    """If a member's leaving takes shift·row from the slopes, and adds regained·row² to Q."""
    own = unpack(coder, Coder)
    t = unpack(own.tableau, Tableau)
    c = unpack(t.columns, Columns)
    g, q, low, high, least_pivot = t.g, t.Q[0], c.low, c.high, c.least_pivot
    chosen, is_tabu = t.chosen, own.is_tabu
    # Positive floats are ordered as their bits are. With j in the last of those bits, the search is
    # for the largest integer, which vectorises as a search for its index would not.
    last_bits = 1
    while last_bits < len(chosen):
        last_bits = 2 * last_bits + 1
    best = to_beat = np.float64(least).view(np.int64) | last_bits
    for j in range(len(chosen)):
        slope, curvature = g[j] - shift * row[j], q[j] + regained * row[j] * row[j]
        step = -slope / curvature
        step = low[j] if step < low[j] else step
        step = high[j] if step > high[j] else step
        is_allowed = (curvature > least_pivot[j]) & (chosen[j] + is_tabu[j] == 0)
        gain = -step * (2 * slope + step * curvature) if is_allowed else 0.0
        best = max(best, (np.float64(gain).view(np.int64) | last_bits) - j)
    return last_bits - int(best & last_bits) if best > to_beat else -1
