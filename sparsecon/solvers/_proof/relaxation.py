"""The perspective relaxation of a node, solved just far enough to prune it or to branch.

Write f = ℓ + Σ μ_j x_j²/2 with ℓ convex, and let c = ∇ℓ(x) at any x. Every point of the node has

    f  ≥  ℓ(x) − cᵀx − Σ h_u over the chosen units − the `room` largest h_u among the free ones,

where h_u is the most that −cᵀt − Σ μ_j t_j²/2 can be within the bounds of unit u. Only this
formula is trusted. The rest looks for a good x: the best minimises ℓ + Σ μ_j x_j²/2z_u over
indicators 0 ≤ z_u ≤ 1 that sum to `room`, which Newton's method does on a few active units.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._core.claims.certificate import ULPS
from ..._jit.decorators import entry, in_place, kernel
from ..._kernels.linalg import dot, fill, moved, times
from ..._kernels.oracle import gradient, hessian, spend, value
from ..._kernels.ranking import largest
from ..._util.arrays import Floats, Indices, Matrix
from .admm import CHOSEN, FREE, OUT, Subproblem, model_minimiser

#: What became of a node, unless it is a unit on which to branch.
PRUNED, LEAF = -1, -2

_NEWCOMERS = 8  # units that join the active ones at a step, beside a share of their number


class Nodes(NamedTuple):
    """A row for each node."""

    state: np.ndarray  # OUT, FREE or CHOSEN for each unit
    slots: np.ndarray  # where the last x of the node or its parent is not zero, then −1
    values: Matrix
    multiplier: Floats  # of the total
    bound: Floats
    cutoff: Floats
    gap: Floats  # how far the relaxation's value may be above the bound
    room: Indices  # for more chosen units
    outcome: Indices


class Goal(NamedTuple):
    """A node is left after `steps`, or once its gap is this share of its distance to the cutoff."""

    accuracy: float
    steps: int


@entry
def relax(oracle: int, subproblem: Subproblem, nodes: Nodes, rows: Indices, goal: Goal) -> None:
    """Raise these nodes' bounds, decide the units that a bound decides, and set each outcome."""
    x = np.empty(len(subproblem.modulus))
    for row in rows:
        slots, values = nodes.slots[row], nodes.values[row]
        fill(x, 0.0)
        for k in range(len(slots)):
            if slots[k] >= 0:
                x[slots[k]] = values[k]
        nodes.outcome[row] = _relax(oracle, subproblem, nodes, row, x, goal)
        for j in range(len(x)):
            x[j] = x[j] if abs(x[j]) < math.inf else 0.0
        sizes = x.copy()
        for j in range(len(x)):
            sizes[j] = subproblem.modulus[j] * x[j] * x[j]
        stored = largest(sizes, len(slots), 0.0)
        for k in range(len(slots)):
            slots[k], values[k] = (stored[k], x[stored[k]]) if k < len(stored) else (-1, 0.0)


@kernel
def _relax(
    oracle: int, subproblem: Subproblem, nodes: Nodes, row: int, x: Floats, goal: Goal
) -> int:
    cutoff, (accuracy, steps) = nodes.cutoff[row], goal
    state, starts = nodes.state[row], subproblem.starts
    units = _in_play(subproblem, state, x)
    slots = _slots_of(starts, units)
    f, relaxed = _move(oracle, slots, x), math.inf
    if not f < math.inf:
        fill(x, 0.0)
        f = _move(oracle, slots, x)
    gains = np.empty(len(units))
    for step in range(steps + 1):
        if not f < math.inf:
            break
        c = gradient(oracle, slots)
        bound = _read_gains(subproblem, state, units, x, f, c, nodes.multiplier[row], gains)
        ranked = largest(gains[: len(units)], nodes.room[row] + 1, -1.0)
        for k in ranked[: nodes.room[row]]:
            bound -= gains[k]
        if bound > nodes.bound[row]:
            nodes.bound[row] = bound
        if bound >= cutoff:
            return PRUNED
        nodes.room[row] = _screen(state, units, gains, ranked, nodes.room[row], cutoff - bound)
        nodes.gap[row] = relaxed - bound
        if step == steps or (relaxed < cutoff and relaxed - bound <= accuracy * (cutoff - bound)):
            break
        active, slopes = _activate(subproblem, state, units, x, c, gains)
        f, relaxed = _newton_step(oracle, subproblem, nodes, row, active, slopes, x, f)
        units = _in_play(subproblem, state, x)
        slots = _slots_of(starts, units)
    return _branching_unit(subproblem, state, units, x, nodes.room[row])


@kernel
def _in_play(subproblem: Subproblem, state: np.ndarray, x: Floats) -> Indices:
    """The units that are allowed, or not yet back at zero."""
    units, count = np.empty(len(state), np.int64), 0
    for u in range(len(state)):
        units[count] = u
        count += state[u] != OUT or _size(subproblem, x, u) > 0
    return units[:count]


@in_place
def _screen(
    state: np.ndarray, units: Indices, gains: Floats, ranked: Indices, room: int, lacking: float
) -> int:
    """Decide each unit whose entry, or whose exit, would add what the bound is `lacking`.

    `ranked` has the units whose gains the bound counts, and the next. Returns the room left.
    """
    counted = min(room, len(ranked))
    weakest = gains[ranked[counted - 1]] if counted else math.inf
    runner_up = gains[ranked[counted]] if len(ranked) > counted else 0.0
    lacking *= 1 + ULPS * (counted + 2)  # a huge gain that is taken out leaves its rounding behind
    for k in range(len(units)):
        if state[units[k]] == FREE and weakest - gains[k] > lacking:
            state[units[k]] = OUT
        elif state[units[k]] == FREE and gains[k] - runner_up > lacking:
            state[units[k]] = CHOSEN
            room -= 1
    return room


@in_place
def _branching_unit(
    subproblem: Subproblem, state: np.ndarray, units: Indices, x: Floats, room: int
) -> int:
    """The free unit in which x is largest, or LEAF if no choice is left."""
    branch, free, most = LEAF, 0, -1.0
    for u in units:
        if state[u] == FREE:
            free += 1
            size = _size(subproblem, x, u)
            branch, most = (u, size) if size > most or branch == LEAF else (branch, most)
    return branch if 0 < room < free else LEAF


@in_place
def _size(subproblem: Subproblem, x: Floats, unit: int) -> float:
    size = 0.0
    for j in range(subproblem.starts[unit], subproblem.starts[unit + 1]):
        size += subproblem.modulus[j] * x[j] * x[j] + (x[j] != 0) * 1e-300
    return size


@kernel
def _slots_of(starts: Indices, units: Indices) -> Indices:
    slots, count = np.empty(starts[-1], np.int64), 0
    for u in units:
        for j in range(starts[u], starts[u + 1]):
            slots[count] = j
            count += 1
    return slots[:count]


@kernel
def _move(oracle: int, slots: Indices, x: Floats) -> float:
    """Move the oracle to x, which is zero off these slots."""
    support, values, count = slots.copy(), np.empty(len(slots)), 0
    for j in slots:
        support[count], values[count] = j, x[j]
        count += x[j] != 0
    return value(oracle, support[:count], values[:count])


@in_place
def _read_gains(
    subproblem: Subproblem,
    state: np.ndarray,
    units: Indices,
    x: Floats,
    f: float,
    c: Floats,
    multiplier: float,
    gains: Floats,
) -> float:
    """Turn the gradient into c, set each free unit's h, and return the rest of the bound.

    Other units get a gain of −1. All rounding is counted against the bound.
    """
    bound = f - ULPS * abs(f)
    if multiplier != 0:
        bound -= multiplier * subproblem.total + ULPS * abs(multiplier * subproblem.total)
    noise, at = ULPS * math.sqrt(2 * abs(f)), 0
    for k in range(len(units)):
        gain = 0.0
        for j in range(subproblem.starts[units[k]], subproblem.starts[units[k] + 1]):
            modulus, blur = (
                subproblem.modulus[j],
                noise * subproblem.roots[j] + ULPS * abs(multiplier),
            )
            if x[j] != 0:
                c[at] -= modulus * x[j]
                bound -= (c[at] + modulus / 2 * x[j]) * x[j]
                bound -= (2 * blur + 2 * ULPS * (abs(c[at]) + modulus * abs(x[j]))) * abs(x[j])
            pull = -c[at] - multiplier
            t = min(max(pull / modulus, subproblem.low[j]), subproblem.high[j])
            own = t * (pull - modulus / 2 * t)
            further = min(blur / modulus, subproblem.high[j] - subproblem.low[j])
            gain += own + 2 * ULPS * abs(own) + blur * (abs(t) + further)
            at += 1
        gain = gain if gain < math.inf else math.inf
        bound -= gain if state[units[k]] == CHOSEN else 0.0
        gains[k] = gain if state[units[k]] == FREE else -1.0
    return bound


@kernel
def _activate(
    subproblem: Subproblem, state: np.ndarray, units: Indices, x: Floats, c: Floats, gains: Floats
) -> tuple[Indices, Floats]:
    """The units that are chosen or not at zero, and the best of the others; and c on them."""
    starts, count, width = subproblem.starts, 0, 0
    for k in range(len(units)):
        u = units[k]
        if state[u] == CHOSEN or _size(subproblem, x, u) > 0:
            gains[k], count, width = -2.0, count + 1, width + starts[u + 1] - starts[u]
        elif state[u] == OUT:
            gains[k] = -1.0
    for k in largest(gains[: len(units)], _NEWCOMERS + count // 2, -1.0):
        if width < subproblem.widest:
            gains[k], count = -2.0, count + 1
            width += starts[units[k] + 1] - starts[units[k]]
    active, slopes = np.empty(count, np.int64), np.empty(width)
    count = width = at = 0
    for k in range(len(units)):
        size = starts[units[k] + 1] - starts[units[k]]
        if gains[k] == -2.0:
            for i in range(size):
                slopes[width + i] = c[at + i]
            active[count], count, width = units[k], count + 1, width + size
        at += size
    return active, slopes


@kernel
def _newton_step(
    oracle: int,
    subproblem: Subproblem,
    nodes: Nodes,
    row: int,
    active: Indices,
    c: Floats,
    x: Floats,
    f: float,
) -> tuple[float, float]:
    """Move x towards the minimiser of the model. Returns f, and the relaxed objective or ∞."""
    slots = _slots_of(subproblem.starts, active)
    Q, here = hessian(oracle, slots, slots), c.copy()
    for k in range(len(slots)):
        here[k] = x[slots[k]]
        Q[k, k] = max(Q[k, k] - subproblem.modulus[slots[k]], 0.0)
    state, room = nodes.state[row], nodes.room[row]
    goal, surcharge, nodes.multiplier[row] = model_minimiser(
        oracle, subproblem, state, room, active, slots, Q, c, here, nodes.multiplier[row]
    )
    step = moved(goal, -1.0, here)
    slope, ridge, curvature = dot(c, step), 0.0, dot(step, times(Q, step))
    for k in range(len(slots)):
        slope += subproblem.modulus[slots[k]] * here[k] * step[k]
        ridge += subproblem.modulus[slots[k]] * step[k] * step[k]
    spend(oracle, 4 * len(x))
    # The penalty is convex, so the objective falls if ℓ curves little more than its model.
    t = 1.0
    while t > 1e-9:
        trial = goal if t == 1 else moved(here, t, step)
        f_trial = value(oracle, slots, trial)
        if f_trial - f - t * slope <= 0.8 * t * (curvature + ridge) + 1e-12 * abs(f):
            for k in range(len(slots)):
                x[slots[k]] = trial[k]
            return f_trial, f_trial + surcharge if t == 1 else math.inf
        t /= 2
    return math.inf, math.inf
