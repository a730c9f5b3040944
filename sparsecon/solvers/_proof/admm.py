"""One Newton step of the perspective relaxation, by the alternating direction method (ADMM).

The step minimises a quadratic model of ℓ plus the perspective terms μx²/2z, where a unit's
*indicator* z may lie anywhere from 0 to 1. ADMM takes the two parts in turns: the model by a
product with an inverse, and the perspective terms by dividing the room among the free units.
Nothing here needs to be exact, since `relaxation` reads a valid bound at any point.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._jit.decorators import in_place, kernel
from ..._kernels.linalg import add_multiple, dot, fill, times
from ..._kernels.oracle import spend
from ..._util.arrays import Floats, Indices, Matrix

OUT, FREE, CHOSEN = range(3)

_OVER_RELAXATION = 1.6  # the usual value
# The iterations end once the squared residual has fallen to this share. The model is itself only
# a step on the way, so more accuracy saves no nodes.
_FALL, _MAX_ITERATIONS = 1e-3, 50


class Subproblem(NamedTuple):
    """The units that a tree works on. Unit u has the slots from `starts[u]` to `starts[u + 1]`."""

    starts: Indices
    modulus: Floats  # by slot, as are the next three
    roots: Floats  # of the Hessian's diagonal, roughly; they scale the rounding of the gradient
    low: Floats
    high: Floats
    total: float  # NaN without one
    widest: int  # the most slots in a Newton step


@kernel
def model_minimiser(
    oracle: int,
    subproblem: Subproblem,
    state: np.ndarray,
    room: int,
    active: Indices,
    slots: Indices,
    Q: Matrix,
    c: Floats,
    here: Floats,
    multiplier: float,
) -> tuple[Floats, float, float]:
    """Returns the point, what its indicators add to f, and the multiplier of the total."""
    k, M = len(slots), Q.copy()
    penalties, ones, indicators = np.empty(k), np.empty(k), np.empty(len(active))
    w, v, right, lines = here.copy(), c.copy(), c.copy(), np.empty((2, len(active)))
    at = 0
    for a in range(len(active)):
        indicators[a] = state[active[a]] / 2
        for j in range(subproblem.starts[active[a]], subproblem.starts[active[a] + 1]):
            modulus, own = subproblem.modulus[j], Q[at, at]
            penalty = math.sqrt(modulus * (own + modulus)) + own / 10  # between both curvatures
            penalties[at] = penalty if state[active[a]] != OUT else 100 * (own + modulus)
            M[at, at] += penalties[at]
            v[at] = here[at] - (c[at] + multiplier) / penalties[at]
            at += 1
    _invert(oracle, M)
    fill(ones, 1.0)
    response = times(M, ones)
    price, first = 0.0, 0.0
    for iteration in range(_MAX_ITERATIONS):
        price = _divide_room(
            subproblem, state, room, active, penalties, v, price, lines, indicators, w
        )
        for i in range(k):
            right[i] = penalties[i] * (2 * w[i] - v[i] - here[i]) - c[i]
        step = times(M, right)
        if not math.isnan(subproblem.total):
            multiplier = (dot(ones, here) + dot(ones, step) - subproblem.total) / dot(
                ones, response
            )
            add_multiple(step, -multiplier, response)
        residual = 0.0
        for i in range(k):
            change = here[i] + step[i] - w[i]
            v[i] += _OVER_RELAXATION * change
            residual += penalties[i] * change * change
        first = residual if iteration == 0 else first
        spend(oracle, k * k)
        if not residual > _FALL * first:
            break
    surcharge = (
        0.0 if math.isnan(subproblem.total) else multiplier * (dot(ones, w) - subproblem.total)
    )
    at = 0
    for a in range(len(active)):
        for j in range(subproblem.starts[active[a]], subproblem.starts[active[a] + 1]):
            if w[at] != 0:
                surcharge += subproblem.modulus[j] / 2 * w[at] * w[at] * (1 / indicators[a] - 1)
            at += 1
    return w, surcharge, multiplier if abs(multiplier) < math.inf else 0.0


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


@in_place
def _divide_room(
    subproblem: Subproblem,
    state: np.ndarray,
    room: int,
    active: Indices,
    penalties: Floats,
    v: Floats,
    price: float,
    lines: Matrix,
    indicators: Floats,
    w: Floats,
) -> float:
    """Set w and the z that minimise Σ ρ(w − v)²/2 + μw²/2z, with w/z within its bounds.

    At the minimum, every unit with a z strictly between 0 and 1 has the same marginal gain h.
    Each z is linear in 1/√h, which is the `price`: exactly so unless a finite bound binds,
    and then it is linearised about its last value.
    """
    offsets, rates, at = lines[0], lines[1], 0
    for a in range(len(active)):
        z, gain, loss = indicators[a], 0.0, 0.0
        for j in range(subproblem.starts[active[a]], subproblem.starts[active[a] + 1]):
            rho, modulus = penalties[at], subproblem.modulus[j]
            ratio = rho / (rho * z + modulus)
            t = min(max(ratio * v[at], subproblem.low[j]), subproblem.high[j])
            gain += t * (rho * (v[at] - z * t) - modulus / 2 * t)
            loss += t * t * (modulus * ratio if t == ratio * v[at] else rho)
            at += 1
        offsets[a], rates[a] = 0.0, 0.0
        if state[active[a]] == FREE and gain > 0 and loss > 0:
            reach = 2 * gain / loss
            offsets[a], rates[a] = z - reach, reach * math.sqrt(gain)
    price = _clearing_price(offsets, rates, room, price)
    at = 0
    for a in range(len(active)):
        z = state[active[a]] / 2
        if state[active[a]] == FREE:
            z = min(max(offsets[a] + rates[a] * price, 0.0), 1.0)
        indicators[a] = z
        for j in range(subproblem.starts[active[a]], subproblem.starts[active[a] + 1]):
            t = penalties[at] * v[at] / (penalties[at] * z + subproblem.modulus[j])
            w[at] = z * min(max(t, subproblem.low[j]), subproblem.high[j])
            at += 1
    return price


@in_place
def _clearing_price(offsets: Floats, rates: Floats, room: int, price: float) -> float:
    """Where the z = offset + rate·price, each cut to [0, 1], sum to the room or are all full."""
    low = high = 0.0
    for a in range(len(rates)):
        high = max(high, (1 - offsets[a]) / rates[a] if rates[a] > 0 else 0.0)
    price = min(price, high)
    for _ in range(60):
        excess, rate, unfilled = -float(room), 0.0, 0
        for a in range(len(rates)):
            z = offsets[a] + rates[a] * price
            excess += min(max(z, 0.0), 1.0)
            rate += rates[a] if 0 < z < 1 else 0.0
            unfilled += (z < 1 - 1e-9) & (rates[a] > 0)
        if abs(excess) <= 1e-9 or (excess < 0 and not unfilled):
            break
        low, high = (price, high) if excess < 0 else (low, price)
        price -= excess / rate
        if not low < price < high:
            price = math.sqrt(low * high) if low > 0 else high / 4
    return price
