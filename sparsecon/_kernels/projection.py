"""The nearest point within bounds and linear rows, and the rows' multipliers.

With multipliers λ, the nearest point to v is v − Aᵀλ / weights, clipped. So the search is for λ, by
Newton's method on the dual with an exact line search. A step is linear in the length of v.
"""

import math

import numpy as np

from .._jit.decorators import entry, in_place, kernel
from .._util.arrays import Floats, Matrix
from .linalg import add_multiple, dot, fill

#: How a projection can end. EMPTY is proved; UNDECIDED is not.
FOUND, EMPTY, UNDECIDED = range(3)

# Shares of the sizes of a row's terms.
ROUNDING = 1e-14  # by which a row misses its side where it can be met exactly
_REACH = 1e-12  # by which it may fall short where it cannot: 49 times 1/49 is less than 1
#: Within this share of the sizes of its terms, a row counts as met.
ROW_SLACK = 1e-9
#: What elimination leaves of an entry is taken for zero below this share of its terms.
CANCELLED = 1e-11
_MOST_STALLS = 20  # turns without a step


@entry
def project(
    v: Floats, weights: Floats, low: Floats, high: Floats, A: Matrix, lb: Floats, ub: Floats
) -> tuple[Floats, Floats, int]:
    """Minimise Σ weights·(z − v)² with low ≤ z ≤ high and lb ≤ Az ≤ ub.

    Returns z, λ and how it ended. λ is positive only at an upper side, negative only at a lower.
    """
    k, r = len(v), len(lb)
    unclipped, z, multipliers = v.copy(), np.empty(k), np.empty(r)
    misses, sizes, force, previous = np.empty(r), np.empty(r), np.empty(k), math.inf
    fill(multipliers, 0.0)
    stalls = 0
    for turn in range(60 + 20 * r + min(k, 1000)):
        for j in range(k):
            z[j] = min(max(unclipped[j], low[j]), high[j])
        worst = _measure_misses(A, lb, ub, z, multipliers, misses, sizes)
        if worst <= ROUNDING or previous / 2 <= worst <= 4 * _REACH:
            return z, multipliers, FOUND
        previous, scales = worst, np.empty(k)
        # Rows can push a coordinate from one bound exactly to the other and back, for ever. So in
        # a long run, it counts as unclipped at a bound every other turn.
        is_closed = turn > 2 * r + 4 and turn % 2 == 1
        for j in range(k):
            is_free = unclipped[j] == z[j] and (is_closed or low[j] < z[j] < high[j])
            scales[j] = 1 / math.sqrt(weights[j]) if is_free and low[j] < high[j] else 0.0
        direction, is_conflict = _ascent(A, lb, ub, scales, multipliers, misses, sizes)
        longest, released = math.inf, -1  # an inequality's multiplier may not change its sign
        for i in range(r):
            if lb[i] < ub[i] and 0 < -multipliers[i] / direction[i] < longest:
                longest, released = -multipliers[i] / direction[i], i
        _combine_rows(A, direction, force)
        slope = dot(direction, misses)
        length = _line_search(unclipped, weights, low, high, force, slope, longest)
        if not length > 0 and worst <= 4 * _REACH:
            return z, multipliers, FOUND
        if length == 0 and is_conflict:
            return z, multipliers, EMPTY
        if not length > 0 or turn % 9 == 8:
            _sweep_dust(z, unclipped)
            stalls += not length > 0
            if stalls > _MOST_STALLS:
                break
            continue
        add_multiple(multipliers, length, direction)
        if length == longest:
            multipliers[released] = 0.0
        # Each shift starts from the last, so a small one restores the digits that a huge one lost.
        for j in range(k):
            shift = length * force[j] / weights[j]
            unclipped[j] -= shift
            for corner in low[j], high[j], 0.0:  # rounding must not leave a spurious non-zero
                if abs(unclipped[j] - corner) <= 0.4 * ROUNDING * abs(shift):
                    unclipped[j] = corner
    return z, multipliers, UNDECIDED


@entry
def multipliers_at(
    x: Floats, g: Floats, h: Floats, low: Floats, high: Floats, A: Matrix, lb: Floats, ub: Floats
) -> tuple[Floats]:
    """The λ with which each coordinate's own Newton step, −(g + Aᵀλ)/h, together keep the rows.

    At the best point on a support those steps are zero, so these are its multipliers.
    """
    k, r = len(x), len(lb)
    steps, weights, down, up = np.empty(k), np.empty(k), np.empty(k), np.empty(k)
    for j in range(k):
        weights[j] = max(h[j], 1e-150)
        steps[j], down[j], up[j] = -g[j] / weights[j], min(low[j] - x[j], 0), max(high[j] - x[j], 0)
    below, above = np.empty(r), np.empty(r)
    for i in range(r):
        value, size = row_at(A[i], x)
        below[i] = lb[i] - value if lb[i] < min(ub[i], value - ROW_SLACK * size) else 0.0
        above[i] = ub[i] - value if ub[i] > max(lb[i], value + ROW_SLACK * size) else 0.0
    multipliers = project(steps, weights, down, up, A, below, above)[1]
    if not dot(multipliers, multipliers) < math.inf:
        fill(multipliers, 0.0)
    return (multipliers,)


@in_place
def row_at(row: Floats, x: Floats) -> tuple[float, float]:
    """A row's value, and the sum of the sizes of its terms."""
    value = size = 0.0
    for j in range(len(x)):
        value, size = value + row[j] * x[j], size + abs(row[j] * x[j])
    return value, size


@in_place
def _measure_misses(
    A: Matrix, lb: Floats, ub: Floats, z: Floats, multipliers: Floats, misses: Floats, sizes: Floats
) -> float:
    """The gradient of the dual. Returns its largest entry, as a share of that row's size."""
    worst = 0.0
    for i in range(len(lb)):
        value, size = row_at(A[i], z)
        side = min(max(value, lb[i]), ub[i])
        if multipliers[i] != 0:
            side = ub[i] if multipliers[i] > 0 else lb[i]
        misses[i], sizes[i] = value - side, size + abs(side)
        if misses[i] != 0:
            worst = max(worst, abs(misses[i]) / sizes[i]) if sizes[i] < math.inf else math.inf
    return worst


@in_place
def _sweep_dust(z: Floats, unclipped: Floats) -> None:
    """What rounding leaves of a zero misses, by all of its size, a row whose side is 0."""
    largest = 0.0
    for j in range(len(z)):
        largest = max(largest, abs(z[j]))
    for j in range(len(z)):
        unclipped[j] = 0.0 if abs(unclipped[j]) <= ROUNDING * largest else unclipped[j]


@in_place
def _combine_rows(A: Matrix, factors: Floats, out: Floats) -> None:
    for j in range(len(out)):
        value = size = 0.0
        for i in range(len(A)):
            value, size = value + factors[i] * A[i, j], size + abs(factors[i] * A[i, j])
        out[j] = value if abs(value) > CANCELLED * size else 0.0


@kernel
def _ascent(
    A: Matrix,
    lb: Floats,
    ub: Floats,
    scales: Floats,
    multipliers: Floats,
    misses: Floats,
    sizes: Floats,
) -> tuple[Floats, bool]:
    """A direction for λ in the rows that bind or are broken, with 1 as its largest entry."""
    r = len(lb)
    working = np.empty(r, np.int64)
    for i in range(r):
        working[i] = multipliers[i] != 0 or misses[i] != 0 or lb[i] == ub[i]
    while True:
        direction, is_conflict = _newton_direction(A, working, scales, misses, sizes)
        wrong, largest = -1, 0.0
        for i in range(r):
            largest = max(largest, abs(direction[i]))
            # After an overflow the direction is NaN in every row, so a row must leave only once.
            is_new = working[i] and lb[i] < ub[i] and multipliers[i] == 0 and direction[i] != 0
            wrong = i if is_new and (direction[i] > 0) != (misses[i] > 0) else wrong
        if wrong < 0:
            for i in range(r if largest else 0):
                direction[i] /= largest
            return direction, is_conflict
        working[wrong] = False  # meeting the other rows mends this one


@kernel
def _newton_direction(
    A: Matrix, working: np.ndarray, scales: Floats, misses: Floats, sizes: Floats
) -> tuple[Floats, bool]:
    """Solve A·diag(scales²)·Aᵀd = misses in the working rows, by Gram–Schmidt.

    Where dependent rows disagree, the unclipped coordinates cannot mend them. The answer is then
    the combination that shows it, which moves only clipped coordinates; and the flag is set.
    """
    r, k = len(misses), len(scales)
    basis, recipes, norms, direction = np.empty((r, k)), np.empty((r, r)), np.empty(r), np.empty(r)
    fill(direction, 0.0)
    count = 0
    for i in range(r):
        if not working[i]:
            continue
        row, recipe = basis[count], recipes[count]  # `row` is that combination of the rows of A
        for j in range(k):
            row[j] = A[i, j] * scales[j]
        fill(recipe, 0.0)
        recipe[i], norms[i] = 1.0, math.sqrt(dot(row, row))
        for b in range(count):
            overlap = dot(row, basis[b])
            add_multiple(row, -overlap, basis[b])
            add_multiple(recipe, -overlap, recipes[b])
        for b in range(i):
            if recipe[b] != 0 and abs(recipe[b]) * norms[b] <= CANCELLED * norms[i]:
                recipe[b] = 0.0
        norm, miss = math.sqrt(dot(row, row)), dot(recipe, misses)
        if norm > 10 * CANCELLED * norms[i]:
            for j in range(k):
                row[j] /= norm
            for b in range(r):
                recipe[b] /= norm
            add_multiple(direction, miss / norm, recipe)
            count += 1
        elif abs(miss) > _REACH * row_at(recipe, sizes)[1]:
            fill(direction, 0.0)
            add_multiple(direction, 1.0 if miss > 0 else -1.0, recipe)
            return direction, True
    return direction, False


@kernel
def _line_search(
    unclipped: Floats,
    weights: Floats,
    low: Floats,
    high: Floats,
    force: Floats,
    slope: float,
    longest: float,
) -> float:
    """The length at which the dual's `slope` has fallen to zero, or else the last that moves z.

    The slope is linear between the knots at which a coordinate enters or leaves its range.
    """
    k, count = len(force), 0
    enters, leaves, rates, wholes = np.empty(k), np.empty(k), np.empty(k), np.empty(k)
    knots = np.empty(2 * k)
    for j in range(k):
        near, far = (high[j], low[j]) if force[j] > 0 else (low[j], high[j])
        speed, z = force[j] / weights[j], min(max(unclipped[j], low[j]), high[j])
        enters[j] = leaves[j] = rates[j] = wholes[j] = 0.0
        if speed != 0 and z != far:
            enters[j] = max((unclipped[j] - near) / speed, 0.0)
            leaves[j] = (unclipped[j] - far) / speed
            rates[j], wholes[j] = force[j] * speed, force[j] * (z - far)
            knots[count], knots[count + 1], count = enters[j], leaves[j], count + 2
    short, long, left = 0.0, longest, slope
    while True:  # as quickselect does, which spares a sort
        inside = 0
        for knot in knots[:count]:
            knots[inside] = knot
            inside += short < knot < long
        count = inside
        if not count:
            break
        t, here = knots[count // 2], slope
        for j in range(k):
            here -= wholes[j] if t >= leaves[j] else max(t - enters[j], 0.0) * rates[j]
        short, long, left = (t, long, here) if here > 0 else (short, t, left)
    rate = 0.0
    for j in range(k):
        rate += rates[j] if enters[j] <= short and long <= leaves[j] else 0.0
    if rate > 0:
        return min(short + left / rate, long)
    return long if long < math.inf else short
