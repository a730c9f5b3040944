"""One signal's least squares on the search's tableau, which for a quadratic loss is exact.

f is (‖Xx − y‖² + Σ ridge·x²)/2. A total is the tableau's penalty on the sum of x less a slack,
whose value is the *target*. Shifting the target until the sum is right is the method of
multipliers.
"""

import math
from typing import NamedTuple

from .._jit.decorators import in_place, kernel
from .._jit.memory import unpack
from .._util.arrays import Floats, Indices, Matrix
from ..solvers._search.tableau import (
    ROWS,
    UNITS,
    Columns,
    Tableau,
    add,
    copy_tableau,
    drop,
    hold_at,
    respect_bounds,
    slacks_of,
)
from .products import correlate


class Coder(NamedTuple):
    """One thread's memory. Functions take its address, which they call `coder`."""

    X: Matrix  # without rows if it is sparse
    samples: int
    ridge: Floats
    has_gram: int  # else the Hessian has room for one row, which is computed from X when needed
    is_bounded: int
    total: float  # NaN without one
    tableau: int  # the address of the current `Tableau`
    saved: int  # the address of the one to go back to
    origin: int  # the address of the one at x = 0, for y = 0
    is_tabu: Indices  # for each column
    square: Floats  # one entry: ‖y‖²
    scratch: Floats  # as long as the tableau has rows


@in_place
def reset(coder: int, correlations: Floats, square: float) -> None:
    """To x = 0, for the signal that has these products with the columns and with itself."""
    own = unpack(coder, Coder)
    t = unpack(own.tableau, Tableau)
    copy(own.origin, own.tableau)
    own.square[0] = square
    for j in range(len(correlations)):
        t.g[j] = -correlations[j]


@in_place
def scale_least_pivots(coder: int, factor: float) -> None:
    least = unpack(unpack(unpack(coder, Coder).tableau, Tableau).columns, Columns).least_pivot
    for j in range(len(least) if factor != 1 else 0):
        least[j] *= factor


@in_place
def copy(source: int, target: int) -> None:
    """With the slack's bounds, which hold it at the target."""
    t = unpack(source, Tableau)
    copy_tableau(source, target, 0, len(t.x))
    if slacks_of(source):
        c = unpack(t.columns, Columns)
        c.low[-1] = c.high[-1] = t.x[-1]


@in_place
def member(tableau: int, i: int) -> int:
    """The column of the i-th member of the support."""
    return unpack(tableau, Tableau).column_of[slacks_of(tableau) + i]


@in_place
def magnitude(coder: int) -> float:
    """The size of the terms of f, which sets its rounding."""
    own = unpack(coder, Coder)
    t = unpack(own.tableau, Tableau)
    stiffness = unpack(t.columns, Columns).stiffness
    return own.square[0] + (stiffness[0] * t.x[-1] ** 2 if len(stiffness) else 0.0)


@kernel
def enter(coder: int, j: int) -> None:
    own = unpack(coder, Coder)
    c = unpack(unpack(own.tableau, Tableau).columns, Columns)
    if not own.has_gram:
        correlate(own.X, j, j + 1, own.X, c.H)
        c.H[0, j] += own.ridge[j]
    add(own.tableau, j)


@in_place
def obey_bounds(coder: int) -> bool:
    """Move to the best x within them, and drop the members that end at 0. Says if it got there."""
    own = unpack(coder, Coder)
    if not own.is_bounded:
        return True
    t = unpack(own.tableau, Tableau)
    has_ended = respect_bounds(own.tableau) < max(2 * t.counts[ROWS], 1)
    for i in range(t.counts[ROWS] - 1, slacks_of(own.tableau) - 1, -1):
        if t.x[t.column_of[i]] == 0:
            drop(own.tableau, t.column_of[i])
    return has_ended


@in_place
def missing_from_total(coder: int) -> tuple[float, float]:
    """The total less the sum of x, and the size of the terms of that."""
    own = unpack(coder, Coder)
    t, missing, size = unpack(own.tableau, Tableau), own.total, abs(own.total)
    for i in range(t.counts[UNITS]):
        value = t.x[member(own.tableau, i)]
        missing, size = missing - value, size + abs(value)
    return missing, size


@in_place
def shift_target(coder: int, shift: float) -> None:
    tableau = unpack(coder, Coder).tableau
    t = unpack(tableau, Tableau)
    c = unpack(t.columns, Columns)
    c.low[-1] = c.high[-1] = t.x[-1] + shift
    hold_at(tableau, 0, c.low[-1])


@in_place
def refine(coder: int, correlations: Floats) -> float:
    """A Newton step from a fresh gradient, against the pivots' rounding.

    Returns the step's gain, or if it is larger that of one member alone, which trusts no pivot.
    """
    own = unpack(coder, Coder)
    t, descent = unpack(own.tableau, Tableau), own.scratch
    c, first, gain, pull = unpack(t.columns, Columns), slacks_of(own.tableau), 0.0, 0.0
    if not math.isnan(own.total):
        pull = c.stiffness[0] * (t.x[-1] - own.total + missing_from_total(coder)[0])
    for i in range(first, t.counts[ROWS]):
        j = t.column_of[i]
        descent[i] = correlations[j] + pull
        for a in range(first, t.counts[ROWS]):
            descent[i] -= _hessian_entry(coder, j, t.column_of[a]) * t.x[t.column_of[a]]
    alone = 0.0
    for i in range(first, t.counts[ROWS]):
        j, step = t.column_of[i], 0.0
        if c.low[j] < t.x[j] < c.high[j]:
            alone = max(
                alone, descent[i] / (_hessian_entry(coder, j, j) + c.least_pivot[j]) * descent[i]
            )
        for a in range(first, t.counts[ROWS] if t.free[i] else 0):
            step -= t.rows[i, t.column_of[a]] * descent[a] if t.free[a] else 0.0
        t.x[j], gain = min(max(t.x[j] + step, c.low[j]), c.high[j]), gain + step * descent[i]
    return max(abs(gain), alone) / 2


@in_place
def _hessian_entry(coder: int, i: int, j: int) -> float:
    own = unpack(coder, Coder)
    if own.has_gram:
        return unpack(unpack(own.tableau, Tableau).columns, Columns).H[i, j]
    X, entry = own.X, own.ridge[j] if i == j else 0.0
    for k in range(len(X)):
        entry += X[k, i] * X[k, j]
    return entry
