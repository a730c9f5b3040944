"""One Newton step of the perspective relaxation, by the alternating direction method (ADMM).

The step minimises a quadratic model of ℓ plus the perspective terms μx²/2z, where a unit's
*indicator* z may lie anywhere from 0 to 1. ADMM takes the two parts in turns: the model and the
linear rows by a product with an inverse, and the perspective terms by dividing the room among the
undecided units. With a diagonal penalty ρ, an iteration is

    w  =  the minimiser of the perspective terms + ρ(w − v)²/2,
    x  =  the minimiser of the model + ρ(x − (2w − v))²/2, within the rows,
    v +=  1.6·(x − w).

Nothing here needs to be exact, since `relaxation` reads a valid bound at any point.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._jit.decorators import in_place, kernel, scalar
from ..._kernels.linalg import add_multiple, dot, times
from ..._kernels.oracle import spend
from ..._util.arrays import Floats, Indices, Matrix
from .propagation import CHOSEN, OUT, UNDECIDED

_OVER_RELAXATION = 1.6  # the usual value
# The iterations end once the squared residual has fallen to this share. The model is itself only
# a step on the way, so more accuracy saves no nodes.
_RESIDUAL_RATIO, _MAX_ITERATIONS = 1e-3, 50
_MAX_SWEEPS = 4  # over the rows' multipliers in one iteration; 30 save no nodes


class Subproblem(NamedTuple):
    """The units that a tree works on. Unit u has the slots from `starts[u]` to `starts[u + 1]`."""

    starts: Indices
    modulus: Floats  # by slot, as are the next five
    sqrt_diagonal: (
        Floats  # of the Hessian's diagonal, roughly; they scale the rounding of the gradient
    )
    low: Floats
    high: Floats
    min_abs: Floats
    columns: Matrix  # of the linear rows lb ≤ Ax ≤ ub
    lb: Floats
    ub: Floats
    responses: Floats  # roughly, how far one coordinate moves a row for a multiplier of 1
    ceiling: float  # no step may take f above this
    widest: int  # the most slots in a Newton step
    costs: Floats  # by unit; every allowed support costs at most the budget
    budget: float
    has_knapsack: bool  # if not, these two only restate s
    fills: bool  # only supports of the full size matter


@scalar
def nearest_allowed(value: float, low: float, high: float, min_abs: float) -> float:
    """For a coordinate in the support. It is out of range only if no value is allowed."""
    inside = min(max(value, low), high)
    if abs(inside) >= min_abs:
        return inside
    return min_abs if high >= min_abs and (value >= 0 or low > -min_abs) else -min_abs


@kernel
def model_minimiser(
    oracle: int,
    subproblem: Subproblem,
    state: np.ndarray,
    active: Indices,
    slots: Indices,
    Q: Matrix,
    c: Floats,
    here: Floats,
    multipliers: Floats,
) -> tuple[Floats, float]:
    """Returns the point, and what its indicators and the rows add to f. Updates the multipliers."""
    starts, moduli, columns = subproblem.starts, subproblem.modulus, subproblem.columns
    k, m, M = len(slots), len(multipliers), Q.copy()
    penalties, lines, A = np.empty(k), np.empty((7, len(active))), np.empty((m, k))
    w, v, right = here.copy(), c.copy(), c.copy()
    at = 0
    for a in range(len(active)):
        lines[_INDICATOR, a] = state[active[a]] / 2
        for j in range(starts[active[a]], starts[active[a] + 1]):
            modulus, own = moduli[j], Q[at, at]
            penalty = math.sqrt(modulus * (own + modulus)) + own / 10  # between both curvatures
            # A unit that is ruled out is held near zero by a far larger one.
            penalties[at] = penalty if state[active[a]] != OUT else 100 * (own + modulus)
            M[at, at] += penalties[at]
            v[at] = here[at] - (c[at] + dot(multipliers, columns[j])) / penalties[at]
            for i in range(m):
                A[i, at] = columns[j, i]
            at += 1
    _invert(oracle, M)
    moves, couplings = _respond_to_rows(subproblem, A, M, multipliers)
    level = first = residual = excess_of_f = 0.0
    for iteration in range(_MAX_ITERATIONS):
        level = _draw_lines(subproblem, state, active, penalties, v, level, lines)
        excess_of_f = _follow_lines(subproblem, state, active, penalties, v, level, lines, w)
        for i in range(k):
            right[i] = penalties[i] * (2 * w[i] - v[i] - here[i]) - c[i]
        x = times(M, right)
        add_multiple(x, 1.0, here)
        if m:
            _meet_rows(subproblem, times(A, x), couplings, multipliers, 1e-4 * residual)
        for i in range(m):
            add_multiple(x, -multipliers[i], moves[i])
        residual = 0.0
        for i in range(k):
            v[i] += _OVER_RELAXATION * (x[i] - w[i])
            residual += penalties[i] * (x[i] - w[i]) ** 2
        first = residual if iteration == 0 else first
        spend(oracle, k * (k + 2 * m + 100))
        if not residual > _RESIDUAL_RATIO * first:
            break
    for i in range(m):
        multipliers[i] = multipliers[i] if abs(multipliers[i]) < math.inf else 0.0
        if multipliers[i] != 0:
            side = subproblem.ub[i] if multipliers[i] > 0 else subproblem.lb[i]
            excess_of_f += multipliers[i] * (dot(A[i], w) - side)
    return w, excess_of_f


@in_place
def _invert(oracle: int, M: Matrix) -> None:
    """In place. M is well within the definite matrices, so no pivot needs care."""
    for pivot in range(len(M)):
        row = M[pivot]
        inverse, row[pivot] = 1 / row[pivot], 1.0
        for i in range(len(M)):
            if i != pivot:
                factor = -M[i, pivot] * inverse
                M[i, pivot] = 0.0
                add_multiple(M[i], factor, row)
        for j in range(len(M)):
            row[j] *= inverse
        spend(oracle, M.size)


@kernel
def _respond_to_rows(
    subproblem: Subproblem, A: Matrix, inverse: Matrix, multipliers: Floats
) -> tuple[Matrix, Matrix]:
    """How x, and how each row, falls with each multiplier.

    A row that has no active unit cannot be met here. If it must be, its multiplier grows, so that
    the next step brings in one of its units.
    """
    moves, couplings = A.copy(), np.empty((len(A), len(A)))
    for i in range(len(A)):
        for j in range(len(inverse)):
            moves[i, j] = dot(inverse[j], A[i])
        for other in range(len(A)):
            couplings[i, other] = dot(moves[i], A[other])
        if not couplings[i, i] > 0:
            excess = -min(max(0.0, subproblem.lb[i]), subproblem.ub[i])
            multipliers[i] = 2 * multipliers[i] + excess / subproblem.responses[i] if excess else 0
    return moves, couplings


@in_place
def _meet_rows(
    subproblem: Subproblem, start: Floats, couplings: Matrix, multipliers: Floats, enough: float
) -> None:
    """Coordinate ascent on the multipliers (Hildreth's method). Without any, Ax is at `start`."""
    lb, ub = subproblem.lb, subproblem.ub
    for _ in range(_MAX_SWEEPS):
        gain = 0.0
        for i in range(len(start)):
            own, before = couplings[i, i], multipliers[i]
            if own > 0:
                multipliers[i] = 0.0
                value = start[i] - dot(couplings[i], multipliers)
                multipliers[i] = (value - min(max(value, lb[i]), ub[i])) / own
                gain += own * (multipliers[i] - before) ** 2
        if not gain > enough:
            return


# The rows of `lines`, which has a column for each active unit; see `_indicator`.
_OFFSET, _RATE, _FIRST_KNEE, _LAST_KNEE, _TAIL, _COST, _INDICATOR = range(7)


@in_place
def _draw_lines(
    subproblem: Subproblem,
    state: np.ndarray,
    active: Indices,
    penalties: Floats,
    v: Floats,
    level: float,
    lines: Matrix,
) -> float:
    """For the least of Σ ρ(w − v)²/2 + μw²/2z, with w/z in its range: each z, by the level.

    At the minimum, every unit with a z strictly between 0 and 1 has the same marginal gain h for
    its cost, and the *level* is 1/√h. For one coordinate, `_indicator` is exact. For a group, z is
    linearised about its last value. Returns the level at which the budget is just used up.
    """
    starts, moduli, at = subproblem.starts, subproblem.modulus, 0
    low, high, room = subproblem.low, subproblem.high, subproblem.budget
    for a in range(len(active)):
        first, stop, cost = starts[active[a]], starts[active[a] + 1], subproblem.costs[active[a]]
        room -= cost * (state[active[a]] == CHOSEN)
        offset = rate = first_knee = tail = 0.0
        last_knee = math.inf
        if state[active[a]] == UNDECIDED and stop == first + 1:
            root, most = math.sqrt(moduli[first] / 2), high[first] if v[at] > 0 else -low[first]
            if most > 0:
                offset, rate = -moduli[first] / penalties[at], abs(v[at]) * root
                first_knee, last_knee = 1 / (root * most), 1 / (root * subproblem.min_abs[first])
                tail = -offset / 2
        elif state[active[a]] == UNDECIDED:
            z, gain, gain_slope = lines[_INDICATOR, a], 0.0, 0.0
            for j in range(first, stop):
                rho, pull = penalties[at + j - first], v[at + j - first]
                ratio = rho / (rho * z + moduli[j])
                t = min(max(ratio * pull, low[j]), high[j])
                gain += t * (rho * (pull - z * t) - moduli[j] / 2 * t)
                gain_slope += t * t * (moduli[j] * ratio if t == ratio * pull else rho)
            if gain > 0 and gain_slope > 0:
                offset, rate = z - 2 * gain / gain_slope, 2 * gain / gain_slope * math.sqrt(gain)
        stretch, lines[_COST, a] = math.sqrt(cost), cost
        lines[_OFFSET, a], lines[_RATE, a], lines[_TAIL, a] = offset, rate / stretch, tail
        lines[_FIRST_KNEE, a], lines[_LAST_KNEE, a] = first_knee * stretch, last_knee * stretch
        at += stop - first
    return _level_that_fills(lines, max(room, 0.0), level)


@in_place
def _indicator(lines: Matrix, a: int, level: float) -> tuple[float, float]:
    """z, before it is cut to [0, 1], and its derivative in the level.

    Between the knees it is a line. Before the first, w/z is held at its bound, and after the last
    at `min_abs`. There z is linear in h instead.
    """
    knee = min(max(level, lines[_FIRST_KNEE, a]), lines[_LAST_KNEE, a])
    z = lines[_OFFSET, a] + lines[_RATE, a] * knee
    if knee == level:
        return z, lines[_RATE, a]
    lacking = lines[_TAIL, a] * (knee / level) ** 2
    return z + lines[_TAIL, a] - lacking, 2 * lacking / level


@in_place
def _level_that_fills(lines: Matrix, room: float, level: float) -> float:
    """Where the indicators cost all the room; or, if they cannot, where they stop rising."""
    low = high = most = 0.0
    for a in range(lines.shape[1]):
        if lines[_RATE, a] > 0:
            full = max((1 - lines[_OFFSET, a]) / lines[_RATE, a], lines[_FIRST_KNEE, a])
            full = full if full <= lines[_LAST_KNEE, a] else 1e6 * lines[_LAST_KNEE, a]
            high = max(high, full)
            most += lines[_COST, a] * min(max(_indicator(lines, a, full)[0], 0.0), 1.0)
    if most <= room + 1e-9:
        return high
    level = min(level, high)
    for _ in range(60):
        excess, rate = -room, 0.0
        for a in range(lines.shape[1]):
            z, slope = _indicator(lines, a, level)
            excess += lines[_COST, a] * min(max(z, 0.0), 1.0)
            rate += lines[_COST, a] * slope if 0 < z < 1 else 0.0
        if abs(excess) <= 1e-9:
            break
        low, high = (level, high) if excess < 0 else (low, level)
        level -= excess / rate
        if not low < level < high:
            level = math.sqrt(low * high) if low > 0 else high / 4
    return level


@in_place
def _follow_lines(
    subproblem: Subproblem,
    state: np.ndarray,
    active: Indices,
    penalties: Floats,
    v: Floats,
    level: float,
    lines: Matrix,
    w: Floats,
) -> float:
    """Set the indicators and w for this level. Returns what the perspective terms add to f."""
    starts, moduli, at, excess_of_f = subproblem.starts, subproblem.modulus, 0, 0.0
    low, high, min_abs = subproblem.low, subproblem.high, subproblem.min_abs
    for a in range(len(active)):
        own = state[active[a]]
        z = min(max(_indicator(lines, a, level)[0], 0.0), 1.0) if own == UNDECIDED else own / 2
        lines[_INDICATOR, a] = z
        for j in range(starts[active[a]], starts[active[a] + 1]):
            t = penalties[at] * v[at] / (penalties[at] * z + moduli[j])
            t = nearest_allowed(t, low[j], high[j], min_abs[j])
            # Where both signs are allowed, the relaxation may mix them, and so reach the gap.
            is_mixed = own == CHOSEN and abs(v[at]) < min_abs[j] <= min(-low[j], high[j])
            w[at] = v[at] if is_mixed else z * t
            excess_of_f += moduli[j] / 2 * (z * t * t - w[at] * w[at]) if z else 0.0
            at += 1
    return excess_of_f
