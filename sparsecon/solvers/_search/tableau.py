"""Newton's quadratic model of f on a shortlist, in a form in which supports are cheap to change.

This is the sweep operator of stepwise regression. Each member of the support has a row, and is
either *free* or *held*. A free member follows every move so as to keep its own slope zero. A held
one stays where it is, because it is at a bound or its column depends on the free ones.

With F the free members, let B = H[F, F]⁻¹·H[F, :] and Q = H − H[:, F]·B. So Q is the curvature that
is left when the free members follow, and B says how they follow. Then:

    the row of       holds in the columns of F    and in all other columns
    a free member    −H[F, F]⁻¹                   B
    a held member    Bᵀ                           Q

To free or hold a member is one pivot on its row. So a move costs one pass over the rows.

Linear constraints enter as an augmented Lagrangian. The gradient includes their multipliers, and H
gains ρ·aaᵀ for each constraint a, with a large ρ. So a support that cannot meet them is merely very
bad, and the search can pass through it. An inequality is an equality with a *slack*: one more
column, always a member, whose bounds are the constraint's sides. The refit that follows a plan
meets all constraints exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._jit.decorators import entry, in_place, kernel, scalar
from ..._jit.memory import unpack
from ..._jit.simd import accumulate
from ..._kernels.linalg import add_multiple, add_rows, fill, four
from ..._util.arrays import Floats, Indices, Matrix

#: Entries of `Tableau.counts`: the rows in use, the chosen units, and whether the last plan ended
#: for want of a gainful move.
ROWS, UNITS, EXHAUSTED = range(3)
#: The entry of `Tableau.sums`: how far the model has fallen since it was assembled.
FALL = 0

_BLOCK = 128  # columns at a time, to stay in the processor's cache
# ρ, as a multiple of the curvatures' geometric mean. It biases gains by 1e-5, and costs five of
# sixteen digits. The arithmetic mean follows the longest columns, and would drown the short ones.
_STIFFNESS = 1e5


class Columns(NamedTuple):
    """What is the same for every support. A unit's columns are neighbours; slacks come last."""

    starts: Indices  # the first column of each unit, and then that of the slacks
    kept: Indices  # for each unit
    low: Floats
    high: Floats
    min_abs: Floats  # empty if no column has one
    A: Matrix  # the linear constraints, with −1 at their slacks
    stiffness: Floats  # ρ, for each of those
    dependent: Floats  # a column with a smaller share of its curvature left adds nothing
    least_pivot: Floats  # the curvature that this share stands for
    H: Matrix  # the rows of f's Hessian that are in hand
    row_in_H: Indices  # for each column, or −1


class Tableau(NamedTuple):
    columns: int  # the address of its `Columns`
    x: Floats
    g: Floats  # the model's gradient at x
    Q: Matrix  # a band of it: Q[e, j] is the entry (j, j + e), for two columns of one unit
    rows: Matrix  # those of the slacks come first
    sums: Floats
    column_of: Indices  # for each row
    free: Indices  # for each row
    chosen: Indices  # for each unit
    counts: Indices


@in_place
def copy_into(target: Floats, source: Floats) -> None:
    for j in range(min(len(target), len(source))):
        target[j] = source[j]


@scalar
def nearest_allowed(value: float, low: float, high: float, min_abs: float) -> float:
    """The nearest value that a member may have. A side too short for `min_abs` has the bound 0."""
    inside = min(max(value, low), high)
    is_up = (high > 0) & ((value >= 0) | (low >= 0))
    return inside if abs(inside) >= min_abs else min_abs if is_up else -min_abs


@in_place
def _allowed(columns: int, j: int, value: float) -> float:
    c = unpack(columns, Columns)
    return nearest_allowed(value, c.low[j], c.high[j], c.min_abs[j] if len(c.min_abs) else 0.0)


@in_place
def _is_inside(columns: int, j: int, value: float) -> bool:
    c = unpack(columns, Columns)
    return c.low[j] < value < c.high[j] and not (len(c.min_abs) and abs(value) <= c.min_abs[j] > 0)


@in_place
def slacks_of(tableau_at: int) -> int:
    """How many there are; so the members of the support are ``column_of[slacks : ROWS]``."""
    c = unpack(unpack(tableau_at, Tableau).columns, Columns)
    return len(c.low) - c.starts[len(c.kept)]


@entry
def assemble(tableau_at: int, support: Indices) -> int:
    """Make the tableau of x, which must be the best point on the support. Returns its rows' count.

    On entry, g has the gradient of the Lagrangian, Q the band of f's Hessian, and H the members'
    rows of it. `rows` may be H itself, if that has them in the order of the support.
    """
    t, slacks = unpack(tableau_at, Tableau), slacks_of(tableau_at)
    c, k = unpack(t.columns, Columns), slacks + len(support)
    _stiffen_band(tableau_at)
    source, places = t.rows if len(c.A) else c.H, np.empty(k, np.int64)
    for i in range(k):
        j = t.column_of[i] = len(t.x) - slacks + i if i < slacks else support[i - slacks]
        places[i] = i if len(c.A) else c.row_in_H[j]
        if len(c.A):
            _stiffened_row(t.columns, j, t.rows[i])
    member_block = np.empty((k, k))  # the tableau in the members' own columns
    for i in range(k):
        for a in range(k):
            member_block[i, a] = source[places[i], t.column_of[a]]
    for i in range(k):
        j = t.column_of[i]
        t.free[i] = _is_inside(t.columns, j, t.x[j]) and member_block[i, i] > c.least_pivot[j]
        if t.free[i]:
            _pivot(member_block, k, i, i, 1.0)
            t.g[j] = 0.0
    factors, block = np.empty((k + 1, k + 3)), np.empty((k + 1, _BLOCK))
    _fill_rows(tableau_at, member_block, source, places, factors, block)
    t.counts[ROWS], t.sums[FALL] = k, 0.0
    return k


@in_place
def _stiffen_band(tableau_at: int) -> None:
    """Choose ρ for each linear constraint, and add its ρ·aaᵀ to Q."""
    t = unpack(tableau_at, Tableau)
    c, n = unpack(t.columns, Columns), len(t.x)
    for j in range(n):
        c.least_pivot[j] = c.dependent[j] * t.Q[0, j] + 1e-300
    for r in range(len(c.A)):
        count = logs = squares = 0.0
        for j in range(c.starts[len(c.kept)]):
            if c.A[r, j] != 0 and t.Q[0, j] > 0:
                count, logs = count + 1, logs + math.log(t.Q[0, j])
                squares += c.A[r, j] ** 2
        c.stiffness[r] = _STIFFNESS * math.exp(logs / count) * count / squares if squares else 1.0
    for r in range(len(c.A)):
        for j in range(n):
            c.least_pivot[j] += (
                1e-14 * c.stiffness[r] * c.A[r, j] ** 2
            )  # the rounding of what is added
            for e in range(min(len(t.Q), n - j)):
                t.Q[e, j] += c.stiffness[r] * c.A[r, j] * c.A[r, j + e]


@in_place
def _stiffened_row(columns: int, j: int, row: Floats) -> None:
    """Row j of the model's Hessian: f's own, or zero for a slack, and the constraints' part."""
    c = unpack(columns, Columns)
    if c.row_in_H[j] >= 0:
        copy_into(row, c.H[c.row_in_H[j]])
    fill(row[c.H.shape[1] if c.row_in_H[j] >= 0 else 0 :], 0.0)
    for r in range(len(c.A)):
        if c.A[r, j] != 0:
            add_multiple(row, c.stiffness[r] * c.A[r, j], c.A[r])


@in_place
def _fill_rows(
    tableau_at: int,
    member_block: Matrix,
    H: Matrix,
    places: Indices,
    factors: Matrix,
    block: Matrix,
) -> None:
    """Each row combines the members' rows of H as `member_block` says. Q follows.

    `factors` and `block` are scratch, with room to be padded with zeros.
    """
    t, k = unpack(tableau_at, Tableau), len(places)
    for i in range(k + 1):
        fill(factors[i], 0.0)
        for a in range(k if i < k else 0):
            factors[i, a] = -member_block[i, a] if t.free[a] else a == i
    for start in range(0, len(t.x), _BLOCK):
        width = min(_BLOCK, len(t.x) - start)
        for i in range(k + 1):
            fill(block[i], 0.0)
        for i in range(0, k, 2):  # two rows at once take 0.6 of the time
            pair, f, g = (block[i, :width], block[i + 1]), factors[i], factors[i + 1]
            for a in range(0, k, 4):
                both = f[a], f[a + 1], f[a + 2], f[a + 3], g[a], g[a + 1], g[a + 2], g[a + 3]
                accumulate(pair, both, four(H, places, a, start))
        for i in range(k):
            for e in range(len(t.Q) if t.free[i] else 0):
                band, raw, row = t.Q[e, start:], H[places[i], start + e :], block[i]
                for j in range(min(width, len(raw))):
                    band[j] -= row[j] * raw[j]
        for i in range(k):  # only now, as `rows` may be H itself
            copy_into(t.rows[i, start : start + width], block[i])
    for i in range(k):
        for a in range(k):
            t.rows[i, t.column_of[a]] = member_block[i, a]


@in_place
def copy_tableau(source: int, target: int, first: int, stop: int) -> None:
    """Copy it, with only the rows of those members whose column is from `first` up to `stop`."""
    s, t = unpack(source, Tableau), unpack(target, Tableau)
    copy_into(t.x, s.x)
    copy_into(t.g, s.g)
    for e in range(len(s.Q)):
        copy_into(t.Q[e], s.Q[e])
    for unit in range(len(s.chosen)):
        t.chosen[unit] = s.chosen[unit]
    k = 0
    for i in range(s.counts[ROWS]):
        if first <= s.column_of[i] < stop:
            copy_into(t.rows[k], s.rows[i])
            t.column_of[k], t.free[k], k = s.column_of[i], s.free[i], k + 1
    t.counts[ROWS], t.counts[UNITS], t.sums[FALL] = k, s.counts[UNITS], s.sums[FALL]


@in_place
def _pivot(rows: Matrix, count: int, i: int, j: int, sign: float) -> None:
    """Sweep the first `count` rows on row i, which is that of column j. Sign −1 undoes sign 1."""
    row, inverse = rows[i], 1 / rows[i, j]
    for a in range(count):
        if a != i:
            factor = rows[a, j] * inverse
            add_multiple(rows[a], -factor, row)
            rows[a, j] = sign * factor
    for a in range(len(row)):
        row[a] *= sign * inverse
    row[j] = -inverse


@in_place
def _toggle(tableau_at: int, i: int) -> None:
    """Set the member in row i free if it is held, and hold it where it is if it is free."""
    t = unpack(tableau_at, Tableau)
    row, j = t.rows[i], t.column_of[i]
    inverse = 1 / row[j]
    for e in range(len(t.Q)):
        band, ahead = t.Q[e], row[e:]
        for a in range(len(ahead)):
            band[a] -= inverse * row[a] * ahead[a]
    _pivot(t.rows, t.counts[ROWS], i, j, -1.0 if t.free[i] else 1.0)
    t.free[i] = not t.free[i]
    for e in range(len(t.Q)):  # the band's entries in row and column j are those of the new row
        t.Q[e, j] = row[min(j + e, len(row) - 1)]
        if e <= j:
            t.Q[e, j - e] = row[j - e]


@in_place
def hold_at(tableau_at: int, i: int, value: float) -> None:
    """Hold the member in row i at this value, with the free ones following."""
    t = unpack(tableau_at, Tableau)
    if t.free[i]:
        _toggle(tableau_at, i)
    row, j = t.rows[i], t.column_of[i]
    step, t.x[j] = value - t.x[j], value
    t.sums[FALL] -= step * (t.g[j] + row[j] * step / 2)
    add_multiple(t.g, step, row)
    for a in range(t.counts[ROWS]):  # for a free member, g now holds how far it follows
        if t.free[a]:
            t.x[t.column_of[a]] -= t.g[t.column_of[a]]
            t.g[t.column_of[a]] = 0.0


@in_place
def _release(tableau_at: int, i: int) -> None:
    """Move the held member in row i to its best value, and free it unless that is a bound."""
    t = unpack(tableau_at, Tableau)
    j = t.column_of[i]
    if not t.rows[i, j] > unpack(t.columns, Columns).least_pivot[j]:
        hold_at(tableau_at, i, _allowed(t.columns, j, t.x[j]))
        return
    hold_at(tableau_at, i, _allowed(t.columns, j, t.x[j] - t.g[j] / t.rows[i, j]))
    if _is_inside(t.columns, j, t.x[j]):
        _toggle(tableau_at, i)
        t.g[j] = 0.0


@kernel
def add(tableau_at: int, unit: int) -> None:
    """Let a unit enter, one column after another. Free members may follow beyond their bounds.

    If its rows of the Hessian are not in hand, the tableau is afterwards right only in the members'
    columns. That still gives x and the fall, but no scores for outsiders.
    """
    t = unpack(tableau_at, Tableau)
    c = unpack(t.columns, Columns)
    t.chosen[unit], t.counts[UNITS] = True, t.counts[UNITS] + 1
    for j in range(c.starts[unit], c.starts[unit + 1]):
        k, count = t.counts[ROWS], 0
        row, followers, factors = t.rows[k], np.empty(k, np.int64), np.empty(k)
        if c.row_in_H[j] >= 0:
            _stiffened_row(t.columns, j, row)
            for a in range(k):
                if t.free[a]:
                    followers[count], factors[count] = a, -row[t.column_of[a]]
                    row[t.column_of[a]], count = 0.0, count + 1
            add_rows(row, t.rows, followers[:count], factors, 0)
        else:  # by symmetry, from the band and the other rows
            fill(row, 0.0)
            for e in range(c.starts[unit + 1] - j):
                row[j + e] = t.Q[e, j]
            for a in range(k):
                row[t.column_of[a]] = t.rows[a, j]
        t.column_of[k], t.free[k], t.counts[ROWS] = j, False, k + 1
        _release(tableau_at, k)


@in_place
def drop(tableau_at: int, unit: int) -> None:
    """Let a unit go to zero and leave. Free members may follow beyond their bounds."""
    t = unpack(tableau_at, Tableau)
    starts = unpack(t.columns, Columns).starts
    t.chosen[unit], t.counts[UNITS] = False, t.counts[UNITS] - 1
    for i in range(t.counts[ROWS] - 1, -1, -1):
        if starts[unit] <= t.column_of[i] < starts[unit + 1]:
            hold_at(tableau_at, i, 0.0)
            last = t.counts[ROWS] = t.counts[ROWS] - 1
            copy_into(t.rows[i], t.rows[last])
            t.column_of[i], t.free[i] = t.column_of[last], t.free[last]


@in_place
def respect_bounds(tableau_at: int) -> int:
    """Make x the model's best point on its support, by principal pivoting. Returns the pivots made.

    Of the free members beyond a bound, the costliest is held there. If there is none, the held one
    that gains most is released. This can cycle, so after some turns nothing more is released.
    """
    t = unpack(tableau_at, Tableau)
    k, least = t.counts[ROWS], unpack(t.columns, Columns).least_pivot
    for turn in range(4 * k):
        most_violated, cost, best_release, gain = -1, 0.0, -1, 1e-12 * abs(t.sums[FALL])
        for i in range(k):
            j = t.column_of[i]
            diagonal = t.rows[i, j]
            if t.free[i]:
                here = (_allowed(t.columns, j, t.x[j]) - t.x[j]) ** 2 / abs(diagonal)
                most_violated, cost = (i, here) if here > cost else (most_violated, cost)
            elif diagonal > least[j] and turn < 2 * k:
                step = _allowed(t.columns, j, t.x[j] - t.g[j] / diagonal) - t.x[j]
                here = -step * (t.g[j] + diagonal * step / 2)
                best_release, gain = (i, here) if here > gain else (best_release, gain)
        if most_violated >= 0:
            j = t.column_of[most_violated]
            hold_at(tableau_at, most_violated, _allowed(t.columns, j, t.x[j]))
        elif best_release >= 0:
            _release(tableau_at, best_release)
        else:
            return turn
    return 4 * k
