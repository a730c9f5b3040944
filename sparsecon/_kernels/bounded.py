"""Newton's step within bounds and linear rows. It is compiled only for those.

This is the primal active-set method in reduced-gradient form. The value of each row is one more
variable, bounded by the row's sides. A variable is *held* at a bound, *free*, or *basic*. There is
one basic variable for each row, which follows the others as a row of the matrix T says. So every
step keeps the rows, however singular the Hessian is.
"""

import math

import numpy as np

from .._jit.decorators import in_place, kernel
from .._jit.memory import unpack
from .._util.arrays import Floats, Indices, Matrix
from .linalg import DEPENDENT, add_multiple, dot, fill, solve
from .oracle import REGION, linked, spend
from .projection import CANCELLED, FOUND, ROUNDING, row_at
from .region import Region, limits_around, nearest

_HELD, _FREE, _BASIC = range(3)
_SAFE_PIVOT = 1e-2  # as a share of the largest that could be taken


@kernel
def confined(oracle: int, support: Indices, x: Floats) -> tuple[Floats, bool]:
    """The nearest allowed point on the support, and whether there is one."""
    low, high, A = limits_around(oracle, support, x)
    for j in range(len(x)):
        if low[j] > high[j]:
            return x, False
    if len(A):
        z, ended = nearest(oracle, x, low, high, A)
        return z, ended == FOUND
    for j in range(len(x)):
        low[j] = min(max(x[j], low[j]), high[j])
    return low, True


@kernel
def bounded_step(
    oracle: int, support: Indices, H: Matrix, g: Floats, x: Floats
) -> tuple[Floats, bool, float]:
    """The allowed minimiser of Newton's model, whether it meets a new bound, and `_reach`."""
    region, (low, high, A) = (
        unpack(linked(oracle, REGION), Region),
        limits_around(oracle, support, x),
    )
    k, r = len(x), len(A)
    z, least, most, T = np.empty(k + r), np.empty(k + r), np.empty(k + r), np.empty((r, k + r))
    for j in range(k):
        z[j], least[j], most[j] = x[j], low[j], high[j]
    for i in range(r):
        least[k + i], most[k + i] = region.lb[i], region.ub[i]
        z[k + i] = min(max(dot(x, A[i]), region.lb[i]), region.ub[i])
        for j in range(k + r):
            T[i, j] = A[i, j] if j < k else 0.0
    start = z.copy()
    _minimise_model(oracle, H, g, z, least, most, T)
    goal, arrives = _without_rounding(oracle, z[:k], low, high, A) if r else z, False
    for j in range(k):
        arrives |= goal[j] != x[j] and (goal[j] == low[j] or goal[j] == high[j])
    return goal, arrives, _reach(start, z, least, most, A)


@kernel
def _minimise_model(
    oracle: int, H: Matrix, g: Floats, z: Floats, low: Floats, high: Floats, T: Matrix
) -> None:
    """Move z, in place. The Cholesky factor L of the free variables changes one row at a time."""
    k, n, r = len(g), len(z), len(T)
    state, basic, free = np.empty(n, np.int64), np.empty(r, np.int64), np.empty(n, np.int64)
    slope, reduced, step, L = np.empty(n), np.empty(n), np.empty(n), np.empty((n, n))
    for j in range(n):
        state[j] = _BASIC if j >= k else _FREE if low[j] < z[j] < high[j] else _HELD
        slope[j] = g[j] if j < k else 0.0
    for i in range(r):
        basic[i] = k + i
    for i in range(r):
        if not low[k + i] < z[k + i] < high[k + i]:
            _exchange(H, T, basic, state, i)
    count, released, is_best = -1, -1, False
    for _ in range(10 * n + 10):
        spend(oracle, 4 * n * n)
        for j in range(n):
            reduced[j] = slope[j]
        for i in range(r):
            add_multiple(reduced, slope[basic[i]], T[i])
        if count < 0:
            count = 0
            for j in range(n):
                if state[j] == _FREE:
                    spend(oracle, count * count)
                    count = _append(L, free, count, H, T, basic, j, reduced[j], z)
        if is_best:
            released = _most_eager(H, T, basic, state, reduced, z, low, high)
            if released < 0:
                break
            state[released] = _FREE
            count = _append(L, free, count, H, T, basic, released, reduced[released], z)
        _newton_step(L, free[:count], T, basic, reduced, step)
        length, blocked = _advance(H, z, slope, step, low, high)
        is_best = blocked < 0
        if is_best:
            continue
        if length == 0 and blocked == released and state[blocked] == _FREE:
            break  # only rounding had freed it
        for a in range(count if state[blocked] == _FREE else 0):
            if free[a] == blocked:
                state[blocked], count = _HELD, _delete(L, free, count, a)
                break
        for i in range(r):
            if basic[i] == blocked:
                _exchange(H, T, basic, state, i)
                count = -1
        released = -1


@kernel
def _newton_step(
    L: Matrix, free: Indices, T: Matrix, basic: Indices, reduced: Floats, step: Floats
) -> None:
    right = np.empty(len(free))
    for a in range(len(free)):
        right[a] = -reduced[free[a]]
    solved = solve(L, right)
    fill(step, 0.0)
    for a in range(len(free)):
        step[free[a]] = solved[a]
    for i in range(len(T)):
        change, size = row_at(T[i], step)
        step[basic[i]] = change if abs(change) > ROUNDING * size else 0.0


@in_place
def _advance(
    H: Matrix, z: Floats, slope: Floats, step: Floats, low: Floats, high: Floats
) -> tuple[float, int]:
    """Go along the step to the first bound, exactly. Returns how far, and who met it or −1."""
    length, blocked, edge = 1.0, -1, 0.0
    for j in range(len(z)):
        bound = high[j] if step[j] > 0 else low[j]
        if step[j] != 0 and (bound - z[j]) / step[j] <= length:
            length, blocked, edge = (bound - z[j]) / step[j], j, bound
    for j in range(len(z)):
        before = z[j]
        z[j] = edge if j == blocked else min(max(before + length * step[j], low[j]), high[j])
        if j < len(H) and z[j] != before:
            add_multiple(slope[: len(H)], z[j] - before, H[j])
    return length, blocked


@in_place
def _stiffness(H: Matrix, T: Matrix, basic: Indices, j: int) -> float:
    """The curvature of variable j and its followers, without the terms between them."""
    own = H[j, j] if j < len(H) else 0.0
    for i in range(len(T)):
        own += T[i, j] ** 2 * H[basic[i], basic[i]] if basic[i] < len(H) else 0.0
    return own


@in_place
def _most_eager(
    H: Matrix,
    T: Matrix,
    basic: Indices,
    state: Indices,
    reduced: Floats,
    z: Floats,
    low: Floats,
    high: Floats,
) -> int:
    """The held variable that gains most by leaving its bound, or −1."""
    best, most = -1, 0.0
    for j in range(len(z)):
        if state[j] == _HELD and (z[j] > low[j] if reduced[j] > 0 else z[j] < high[j]):
            gain = reduced[j] ** 2 / max(_stiffness(H, T, basic, j), 1e-300)
            best, most = (j, gain) if gain > most else (best, most)
    return best


@in_place
def _exchange(H: Matrix, T: Matrix, basic: Indices, state: Indices, i: int) -> None:
    """Hold the basic variable of row i, and let the softest free one follow in its place."""
    row, largest, best, least = T[i], 0.0, -1, math.inf
    for j in range(len(row)):
        largest = max(largest, abs(row[j])) if state[j] == _FREE else largest
    for j in range(len(row)):
        if state[j] == _FREE and abs(row[j]) > _SAFE_PIVOT * largest:
            cost = ((H[j, j] if j < len(H) else 0.0) + 1e-200) * (largest / row[j]) ** 2
            best, least = (j, cost) if cost <= least else (best, least)
    if best < 0:
        return
    pivot, row[best], row[basic[i]] = row[best], 0.0, -1.0
    for j in range(len(row)):
        row[j] /= -pivot
    for other in T:
        factor, other[best] = other[best], 0.0
        for j in range(len(row) if factor else 0):
            entry = other[j] + factor * row[j]
            other[j] = entry if abs(entry) > CANCELLED * abs(other[j]) else 0.0
    state[basic[i]], state[best], basic[i] = _HELD, _BASIC, best


@kernel
def _append(
    L: Matrix,
    free: Indices,
    count: int,
    H: Matrix,
    T: Matrix,
    basic: Indices,
    j: int,
    slope: float,
    z: Floats,
) -> int:
    """Give the factor a row for variable j, which moves with its followers."""
    k, row, column = len(H), L[count], np.empty(len(z))
    for a in range(len(z)):
        column[a] = H[j, a] if max(j, a) < k else 0.0
    for i in range(len(T)):
        if basic[i] < k:
            add_multiple(column[:k], T[i, j], H[basic[i]])
    for i in range(len(T)):
        add_multiple(column, column[basic[i]], T[i])
    for a in range(count):
        row[a] = (column[free[a]] - dot(row[:a], L[a])) / L[a, a]
    own = _stiffness(H, T, basic, j)
    pivot = max(column[j] - dot(row[:count], row), 0.0) + 0.1 * DEPENDENT * own
    if not own > 0:  # along a line, take a step that is as long as all of x
        pivot = abs(slope) / (math.sqrt(dot(z, z)) or 1.0) or 1.0
    row[count], free[count] = math.sqrt(pivot), j
    return count + 1


@in_place
def _delete(L: Matrix, free: Indices, count: int, place: int) -> int:
    """Take out one row, and restore the triangle by Givens rotations."""
    for a in range(place, count - 1):
        free[a] = free[a + 1]
        for b in range(a + 2):
            L[a, b] = L[a + 1, b]
    for a in range(place, count - 1):
        length = math.hypot(L[a, a], L[a, a + 1])
        cosine, sine = L[a, a] / length, L[a, a + 1] / length
        for b in range(a, count - 1):
            left, right = L[b, a], L[b, a + 1]
            L[b, a], L[b, a + 1] = cosine * left + sine * right, cosine * right - sine * left
    return count - 1


@kernel
def _without_rounding(oracle: int, z: Floats, low: Floats, high: Floats, A: Matrix) -> Floats:
    """Put on its bound what only rounding keeps off it, and restore the rows after a long step."""
    k, blur = len(z), np.empty(len(z))
    fill(blur, math.inf)
    for row in A:
        size = row_at(row, z)[1]
        for j in range(k):
            blur[j] = min(blur[j], ROUNDING * size / abs(row[j])) if row[j] else blur[j]
    pinned_low, pinned_high = low.copy(), high.copy()
    for j in range(k):
        for bound in low[j], high[j]:
            if abs(z[j] - bound) <= (blur[j] if blur[j] < math.inf else 0.0):
                pinned_low[j] = pinned_high[j] = bound
    goal, ended = nearest(oracle, z, pinned_low, pinned_high, A)
    return goal if ended == FOUND else nearest(oracle, z, low, high, A)[0]


@in_place
def _reach(start: Floats, z: Floats, low: Floats, high: Floats, A: Matrix) -> float:
    """How many times the step from `start` to z stays in the set; 0 if the set may have a ray."""
    k, reach = len(z) - len(A), math.inf
    for j in range(len(z)):
        if z[j] != start[j]:
            reach = min(
                reach, ((high[j] if z[j] > start[j] else low[j]) - start[j]) / (z[j] - start[j])
            )
    is_boxed = True
    for j in range(k):
        is_boxed &= -math.inf < low[j] and high[j] < math.inf
    for i in range(len(A)):  # one row can close all the open sides, as on the simplex
        is_capped, is_floored = high[k + i] < math.inf, low[k + i] > -math.inf
        for j in range(k):
            is_capped &= not (A[i, j] <= 0 and high[j] == math.inf)
            is_capped &= not (A[i, j] >= 0 and low[j] == -math.inf)
            is_floored &= not (A[i, j] >= 0 and high[j] == math.inf)
            is_floored &= not (A[i, j] <= 0 and low[j] == -math.inf)
        is_boxed |= is_capped or is_floored
    return (1 - 1e-9) * reach if is_boxed else 0.0
