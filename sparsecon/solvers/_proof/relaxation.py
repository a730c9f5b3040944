"""The perspective relaxation of a node, solved just far enough to prune it or to branch.

Write f = ℓ + Σ μ_j x_j²/2 with ℓ convex. At any x, and for any multipliers λ of the linear rows,
let c = ∇ℓ(x) + Aᵀλ, and let b be the side of each row on which λ presses. Throughout the node,

    f  ≥  ℓ(x) − ∇ℓ(x)ᵀx − λᵀb − Σ h_u over the chosen units − the `room` largest h_u of the rest,

where the *gain* h_u is the most that −cᵀt − Σ μ_j t_j²/2 can be for allowed values t of unit u.
Under `min_abs` it may be negative, and an undecided unit then counts for nothing. Only this formula
is trusted. The rest looks for good x and λ: the best minimise ℓ + Σ μ_j x_j²/2z_u over indicators
0 ≤ z_u ≤ 1 that sum to at most `room`, which Newton's method does on a few active units.

A budget of costs has a multiplier too: the bound loses its price for what is left of the budget,
and each undecided unit's gain loses the price of its cost.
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
from .admm import Subproblem, model_minimiser, nearest_allowed
from .propagation import CHOSEN, OUT, UNDECIDED

#: What `Nodes.branch_on` holds in place of a unit, once a node is closed.
PRUNED, LEAF = -1, -2

_DIVERGED = 1e100  # such an x is no start for the children, and its square may overflow
_NEWCOMERS = 8  # units that join the active ones at a step, beside a share of their number


class Nodes(NamedTuple):
    """Each array has an entry or a row for each node."""

    state: np.ndarray  # OUT, UNDECIDED or CHOSEN for each unit
    nonzeros: np.ndarray  # the slots in which the last x of the node or its parent is, then −1
    values: Matrix
    multipliers: Matrix  # of the linear rows
    bound: Floats
    cutoff: Floats
    gap: Floats  # how far the relaxation's value may be above the bound
    room: Indices  # for more chosen units
    branch_on: Indices


class Stop(NamedTuple):
    """A node is left after `steps`, or once its gap is this share of its distance to the cutoff."""

    accuracy: float
    steps: int


@entry
def relax(oracle: int, subproblem: Subproblem, nodes: Nodes, batch: Indices, stop: Stop) -> None:
    """Raise these nodes' bounds, decide the units that a bound decides, and choose the branches."""
    moduli = subproblem.modulus
    x, sizes = np.empty(len(moduli)), np.empty(len(moduli))
    for node in batch:
        slots, values = nodes.nonzeros[node], nodes.values[node]
        fill(x, 0.0)
        for k in range(len(slots)):
            if slots[k] >= 0:
                x[slots[k]] = values[k]
        nodes.branch_on[node] = _relax(oracle, subproblem, nodes, node, x, stop)
        for j in range(len(x)):
            x[j] = x[j] if abs(x[j]) < _DIVERGED else 0.0
            sizes[j] = moduli[j] * x[j] * x[j]
        stored = largest(sizes, len(slots), 0.0)
        for k in range(len(slots)):
            slots[k], values[k] = (stored[k], x[stored[k]]) if k < len(stored) else (-1, 0.0)


@kernel
def _relax(
    oracle: int, subproblem: Subproblem, nodes: Nodes, node: int, x: Floats, stop: Stop
) -> int:
    cutoff, (accuracy, steps) = nodes.cutoff[node], stop
    state, starts = nodes.state[node], subproblem.starts
    units = _in_play(starts, state, x)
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
        bound = _dual_bound(subproblem, state, units, x, f, c, nodes.multipliers[node], gains)
        if subproblem.has_knapsack:
            bound -= _charge_costs(subproblem, state, units, nodes.room[node], gains)
        ranked = largest(gains[: len(units)], nodes.room[node] + 1, 0.0)
        for k in ranked[: nodes.room[node]]:
            bound -= gains[k]
        if bound > nodes.bound[node]:
            nodes.bound[node] = bound
        if bound >= cutoff:
            return PRUNED
        nodes.room[node] = _fix_by_bound(
            state, units, gains, ranked, nodes.room[node], cutoff - bound
        )
        nodes.gap[node] = relaxed - bound
        if step == steps or (relaxed < cutoff and relaxed - bound <= accuracy * (cutoff - bound)):
            break
        active, slopes = _activate(subproblem, state, units, x, c, gains)
        f, relaxed = _newton_step(oracle, subproblem, nodes, node, active, slopes, x, f)
        units = _in_play(starts, state, x)
        slots = _slots_of(starts, units)
    return _branching_unit(subproblem, state, units, x, nodes.room[node])


@kernel
def _in_play(starts: Indices, state: np.ndarray, x: Floats) -> Indices:
    """The units that are not ruled out, and those that are, but are not yet back at zero."""
    units, count = np.empty(len(state), np.int64), 0
    for u in range(len(state)):
        units[count] = u
        count += state[u] != OUT or _is_non_zero(starts, x, u)
    return units[:count]


@kernel
def _charge_costs(
    subproblem: Subproblem, state: np.ndarray, units: Indices, room: int, gains: Floats
) -> float:
    """Take the price of its cost from each gain, and return that of the budget that is left.

    Any price gives a bound. The best is the gain per cost of the first unit that does not fit.
    """
    costs, left, price, ratios = subproblem.costs, subproblem.budget, 0.0, np.empty(len(units))
    for k in range(len(units)):
        left -= costs[units[k]] * (state[units[k]] == CHOSEN)
        ratios[k] = gains[k] / costs[units[k]]
    spent = 0.0
    for k in largest(ratios, room, 0.0):
        spent += costs[units[k]]
        if spent > left:
            price = ratios[k] if ratios[k] < math.inf else 0.0
            break
    for k in range(len(units)):
        gains[k] -= price * costs[units[k]]
    return price * left


@in_place
def _fix_by_bound(
    state: np.ndarray, units: Indices, gains: Floats, ranked: Indices, room: int, to_cutoff: float
) -> int:
    """Decide each unit whose entry, or whose exit, would lift the bound to the cutoff.

    `ranked` has the units whose gains the bound counts, and the next. Returns the room left.
    """
    counted = min(room, len(ranked))
    weakest = 0.0 if counted < room else gains[ranked[room - 1]] if room else math.inf
    runner_up = gains[ranked[counted]] if len(ranked) > counted else 0.0
    to_cutoff *= 1 + ULPS * (counted + 2)  # taking out a huge gain leaves its rounding behind
    for k in range(len(units)):
        if state[units[k]] == UNDECIDED and weakest - gains[k] > to_cutoff:
            state[units[k]] = OUT
        elif state[units[k]] == UNDECIDED and gains[k] - runner_up > to_cutoff:
            state[units[k]] = CHOSEN
            room -= 1
    return room


@in_place
def _branching_unit(
    subproblem: Subproblem, state: np.ndarray, units: Indices, x: Floats, room: int
) -> int:
    """The undecided unit in which x is largest, for its curvature; or LEAF if no choice is left."""
    starts, scales = subproblem.starts, subproblem.sqrt_diagonal
    branch, undecided, most = LEAF, 0, -1.0
    for u in units:
        if state[u] == UNDECIDED:
            undecided, size = undecided + 1, 0.0
            for j in range(starts[u], starts[u + 1]):
                size += (scales[j] * x[j]) ** 2
            branch, most = (u, size) if size > most or branch == LEAF else (branch, most)
    return branch if room > 0 and (room < undecided or not subproblem.fills) else LEAF


@in_place
def _is_non_zero(starts: Indices, x: Floats, unit: int) -> bool:
    found = False
    for j in range(starts[unit], starts[unit + 1]):
        found |= x[j] != 0
    return found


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
def _dual_bound(
    subproblem: Subproblem,
    state: np.ndarray,
    units: Indices,
    x: Floats,
    f: float,
    c: Floats,
    multipliers: Floats,
    gains: Floats,
) -> float:
    """Turn ∇f into ∇ℓ, set each undecided unit's gain, and return the rest of the bound.

    Other units get a gain of −∞. All rounding is counted against the bound.
    """
    starts, moduli, columns = subproblem.starts, subproblem.modulus, subproblem.columns
    low, high, min_abs = subproblem.low, subproblem.high, subproblem.min_abs
    bound = f - ULPS * abs(f)
    for i in range(len(multipliers)):
        if multipliers[i] != 0:
            term = multipliers[i] * (subproblem.ub[i] if multipliers[i] > 0 else subproblem.lb[i])
            bound -= term + ULPS * abs(term)
    noise, at = ULPS * math.sqrt(2 * abs(f)), 0
    for k in range(len(units)):
        gain = 0.0
        for j in range(starts[units[k]], starts[units[k] + 1]):
            modulus, tilt, error = moduli[j], 0.0, noise * subproblem.sqrt_diagonal[j]
            for i in range(len(multipliers)):
                term = multipliers[i] * columns[j, i]
                tilt, error = tilt + term, error + ULPS * abs(term)
            if x[j] != 0:
                c[at] -= modulus * x[j]
                bound -= (c[at] + modulus / 2 * x[j]) * x[j]
                bound -= (2 * error + 2 * ULPS * (abs(c[at]) + modulus * abs(x[j]))) * abs(x[j])
            pull = -c[at] - tilt
            t = nearest_allowed(pull / modulus, low[j], high[j], min_abs[j])
            size = abs(t) * (abs(pull) + modulus / 2 * abs(t))
            further = min(error / modulus, high[j] - low[j])
            gain += t * (pull - modulus / 2 * t) + ULPS * size + error * (abs(t) + further)
            at += 1
        gain = gain if gain < math.inf else math.inf
        bound -= gain if state[units[k]] == CHOSEN else 0.0
        gains[k] = gain if state[units[k]] == UNDECIDED else -math.inf
    return bound


@kernel
def _activate(
    subproblem: Subproblem, state: np.ndarray, units: Indices, x: Floats, c: Floats, gains: Floats
) -> tuple[Indices, Floats]:
    """The units that are chosen or not at zero, and the best of the others; and c on them."""
    starts, count, width = subproblem.starts, 0, 0
    is_active = np.empty(len(units), np.bool_)
    for k in range(len(units)):
        u = units[k]
        is_active[k] = state[u] == CHOSEN or _is_non_zero(starts, x, u)
        if is_active[k]:
            count, width = count + 1, width + starts[u + 1] - starts[u]
        if is_active[k] or state[u] == OUT:
            gains[k] = -math.inf
    for k in largest(gains[: len(units)], _NEWCOMERS + count // 2, 0.0):
        if width < subproblem.widest:
            is_active[k], count = True, count + 1
            width += starts[units[k] + 1] - starts[units[k]]
    active, slopes = np.empty(count, np.int64), np.empty(width)
    count = width = at = 0
    for k in range(len(units)):
        size = starts[units[k] + 1] - starts[units[k]]
        if is_active[k]:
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
    node: int,
    active: Indices,
    c: Floats,
    x: Floats,
    f: float,
) -> tuple[float, float]:
    """Move x towards the minimiser of the model. Returns f, and the relaxed objective or ∞."""
    slots, moduli = _slots_of(subproblem.starts, active), subproblem.modulus
    Q, here = hessian(oracle, slots, slots), c.copy()
    for k in range(len(slots)):
        here[k] = x[slots[k]]
        Q[k, k] = max(Q[k, k] - moduli[slots[k]], 0.0)
    target, excess = model_minimiser(
        oracle, subproblem, nodes.state[node], active, slots, Q, c, here, nodes.multipliers[node]
    )
    step = moved(target, -1.0, here)
    slope, ridge, curvature = dot(c, step), 0.0, dot(step, times(Q, step))
    for k in range(len(slots)):
        slope += moduli[slots[k]] * here[k] * step[k]
        ridge += moduli[slots[k]] * step[k] * step[k]
    spend(oracle, 4 * len(x))
    # The perspective terms are convex, so the objective falls if f rises above its tangent by not
    # much more than the model says, which is t²/2 times the curvature: here, by up to 1.6 times.
    t = 1.0
    while t > 1e-9:
        trial = target if t == 1 else moved(here, t, step)
        f_trial = value(oracle, slots, trial)
        is_modelled = f_trial - f - t * slope <= 0.8 * t * (curvature + ridge) + 1e-12 * abs(f)
        if is_modelled and f_trial <= max(f, subproblem.ceiling):
            for k in range(len(slots)):
                x[slots[k]] = trial[k]
            return f_trial, f_trial + excess if t == 1 else math.inf
        t /= 2
    return math.inf, math.inf
