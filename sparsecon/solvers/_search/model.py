"""Between the loss and the tableau: make Newton's model on the shortlist, and refit f itself."""

import math
from typing import NamedTuple

import numpy as np

from ..._jit.decorators import kernel
from ..._jit.linking import by_address
from ..._jit.memory import unpack
from ..._kernels.linalg import add_multiple, dot, fill
from ..._kernels.newton import ROUGH_TOL, fit_at
from ..._kernels.oracle import FIT, REGION, diagonal, gradient, hessian, linked, spend, value
from ..._kernels.region import Region, limits_around, multipliers_on
from ..._util.arrays import Floats, Indices
from .tableau import ROWS, UNITS, Columns, Tableau, assemble, copy_into, slacks_of

#: Entries of `Search.counts`: the Hessian's rows in hand, the work done, its limit, whether the
#: model predicted the rise in f of the last swap that was rejected, and whether the oracle has left
#: the model's point.
FETCHED, WORK, LIMIT, ACCURATE, AWAY = range(5)
#: Work is counted in multiplications, as if X had this many samples whatever it has.
NOMINAL_SAMPLES = 100
#: A gain below this share of |f| + Σ Hⱼⱼxⱼ² is rounding.
NEGLIGIBLE = 1e-24
#: The search knows a support by its non-zeros, but a rule may need a member whose value is zero.
PRESENT = 1e-300


class Search(NamedTuple):
    """All that the compiled search knows. Its functions take this record's address, `search_at`."""

    slots: Indices  # the oracle's, for each column of the shortlist
    # Addresses of records and routines.
    base: int  # the tableau at the current point
    trial: int  # a copy of it, on which to plan
    scores: int  # `Scores`
    scorer: int  # the function that fills those in
    assembler: int  # `assemble`
    lagrangian: int  # `to_lagrangian`, or 0 without linear constraints
    planner: int  # `plan`, or `plan_constrained` if the set is not simple
    next_move: int  # `next_best_move`; this and the next three are 0 if the set is simple
    perturb: int  # `perturb`
    rules: int  # `Rules`
    moves: int  # `Moves`
    # Data.
    zero: float  # what stands in x for a member at zero: under rules, `PRESENT`
    weights: Floats  # multiply each unit's gain while the support grows
    assumed: Floats  # the model's diagonal if that is an estimate, or else empty
    counts: Indices
    quadratic: int  # whether the loss is its own model
    batch: int  # rows of the Hessian to ask for at a time
    row_work: int  # what the loss's `Costs` add to the work of a row,
    refit_work: int  # and of a refit
    # Copies from `Tuning`.
    trusted: float
    accurate: float
    jitter: float
    most_dropped: int


@kernel
def mark_members(tableau_at: int, x: Floats) -> Indices:
    """Mark the units that are kept or not zero as the tableau's members. Returns their columns."""
    t = unpack(tableau_at, Tableau)
    c = unpack(t.columns, Columns)
    support, k, t.counts[UNITS] = np.empty(len(x), np.int64), 0, 0
    for unit in range(len(t.chosen)):
        chosen = c.kept[unit] != 0
        for j in range(c.starts[unit], c.starts[unit + 1]):
            chosen |= x[j] != 0
        for j in range(c.starts[unit], c.starts[unit + 1] if chosen else 0):
            support[k], k = j, k + 1
        t.chosen[unit], t.counts[UNITS] = chosen, t.counts[UNITS] + chosen
    return support[:k]


@kernel
def member_columns(tableau_at: int) -> Indices:
    """The columns of the tableau's members."""
    t = unpack(tableau_at, Tableau)
    return t.column_of[slacks_of(tableau_at) : t.counts[ROWS]]


@kernel
def _slots_and_values(search_at: int, support: Indices, x: Floats) -> tuple[Indices, Floats]:
    slots, values = np.empty(len(support), np.int64), np.empty(len(support))
    for i in range(len(support)):
        slots[i], values[i] = unpack(search_at, Search).slots[support[i]], x[support[i]]
        values[i] = 0.0 if values[i] == PRESENT else values[i]
    return slots, values


@kernel
def value_at(oracle: int, search_at: int, support: Indices, x: Floats) -> float:
    slots, values = _slots_and_values(search_at, support, x)
    unpack(search_at, Search).counts[AWAY] = True
    return value(oracle, slots, values)


@kernel
def refit(
    oracle: int, search_at: int, x: Floats, support: Indices, target: float, near_model: bool
) -> tuple[float, int]:
    """Fit x, in place, on this support. Returns f and how the fit ended.

    Where rows of the Hessian are dear, a fit near the model's point (`near_model`) starts from the
    model's Hessian and takes quasi-Newton steps.
    """
    search, k = unpack(search_at, Search), len(support)
    c = unpack(unpack(search.base, Tableau).columns, Columns)
    reuses_hessian = search.quadratic or (near_model and search.row_work > 0)
    guess = np.empty((k, k) if reuses_hessian else (0, 0))
    fetch_rows(oracle, search_at, support[: len(guess)])
    for i in range(len(guess)):
        for a in range(k):
            guess[i, a] = c.H[c.row_in_H[support[i]], support[a]]
    slots, values = _slots_and_values(search_at, support, x)
    values, f, ended = fit_at(
        linked(oracle, FIT), oracle, slots, values, ROUGH_TOL, target, 0.0, guess
    )
    search.counts[AWAY] = True
    fill(x, 0.0)
    for i in range(k):
        x[support[i]] = values[i] if values[i] != 0 else search.zero
    samples = 8 if search.quadratic else NOMINAL_SAMPLES  # a quadratic's Hessian is not formed anew
    search.counts[WORK] += (k + 8) ** 2 * (k // 2 + samples) + search.refit_work
    return f, ended


@kernel
def fetch_rows(oracle: int, search_at: int, columns: Indices) -> None:
    """The Hessian's rows of these columns, at the model's point."""
    search, count = unpack(search_at, Search), 0
    c = unpack(unpack(search.base, Tableau).columns, Columns)
    first, slots = search.counts[FETCHED], np.empty(len(columns), np.int64)
    for j in columns:
        if c.row_in_H[j] < 0:
            slots[count], c.row_in_H[j], count = search.slots[j], first + count, count + 1
    if count and search.counts[AWAY]:
        value_at(oracle, search_at, member_columns(search.base), unpack(search.base, Tableau).x)
        search.counts[AWAY] = False
    if count:
        rows = hessian(oracle, slots[:count], search.slots)
        for i in range(count):
            copy_into(c.H[first + i], rows[i])
    search.counts[FETCHED] += count
    search.counts[WORK] += count * (len(search.slots) * NOMINAL_SAMPLES + search.row_work)


@kernel
def to_lagrangian(oracle: int, search_at: int, support: Indices) -> tuple[int]:
    """Give the base tableau its slacks, and add the constraints' multipliers to its gradient."""
    search, region = unpack(search_at, Search), unpack(linked(oracle, REGION), Region)
    t = unpack(search.base, Tableau)
    A, slack = unpack(t.columns, Columns).A, len(search.slots)
    slots, x = _slots_and_values(search_at, support, t.x)
    g, h = (
        _slots_and_values(search_at, support, t.g)[1],
        _slots_and_values(search_at, support, t.Q[0])[1],
    )
    low, high, rows = limits_around(oracle, slots, x)
    multipliers = multipliers_on(oracle, x, g, h, low, high, rows)
    fill(t.g[slack:], 0.0)
    for e in range(len(t.Q)):
        fill(t.Q[e, slack:], 0.0)
    for r in range(len(A)):
        add_multiple(t.g, multipliers[r], A[r])
        if region.lb[r] < region.ub[r]:
            # The slack of a constraint that binds is on the side that its multiplier's sign names.
            level = dot(x, rows[r]) if multipliers[r] == 0 else multipliers[r] * math.inf
            t.x[slack], slack = min(max(level, region.lb[r]), region.ub[r]), slack + 1
    return (len(A),)  # a routine that is called by address must return a tuple


_lagrangian, _assemble = by_address(to_lagrangian), by_address(assemble)


@kernel
def build_model(oracle: int, search_at: int, x: Floats) -> float:
    """Make the base tableau at x. Returns the gain below which all is rounding."""
    search, m = unpack(search_at, Search), len(x)
    t = unpack(search.base, Tableau)
    c, support = unpack(t.columns, Columns), mark_members(search.base, x)
    scale = abs(value_at(oracle, search_at, support, x))
    search.counts[AWAY] = False
    copy_into(t.x, x)
    copy_into(t.g, gradient(oracle, search.slots))
    if not search.quadratic:  # the rows in hand are those of another point
        search.counts[FETCHED] = 0
        for j in range(m):
            c.row_in_H[j] = -1
    fetch_rows(oracle, search_at, support)
    if len(t.Q) == 1:
        copy_into(t.Q[0], diagonal(oracle, search.slots))
        copy_into(search.assumed, t.Q[0])
    else:  # each group's own block
        for unit in range(len(t.chosen)):
            slots = search.slots[c.starts[unit] : c.starts[unit + 1]]
            block = hessian(oracle, slots, slots)
            for a in range(len(slots)):
                for e in range(len(t.Q)):
                    t.Q[e, c.starts[unit] + a] = block[a, a + e] if a + e < len(slots) else 0.0
    for j in support:
        scale, t.x[j] = scale + t.Q[0, j] * x[j] ** 2, 0.0 if x[j] == PRESENT else x[j]
    if search.lagrangian:
        _lagrangian(search.lagrangian, oracle, search_at, support)
    _assemble(search.assembler, search.base, support)
    work = m * (len(support) ** 2 + 2 * NOMINAL_SAMPLES)
    search.counts[WORK] += work
    spend(oracle, work)
    return NEGLIGIBLE * scale
