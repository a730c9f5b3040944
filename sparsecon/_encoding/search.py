"""The search for one signal's support: forward selection, swaps, and restarts.

The general search takes as long to set up as this takes to end, since it asks the loss and refits.
"""

import math

from .._jit.decorators import entry, kernel
from .._jit.memory import unpack
from .._util.arrays import Floats, Indices, Matrix
from ..solvers._search.tableau import FALL, UNITS, Tableau, drop
from .coder import (
    Coder,
    copy,
    enter,
    magnitude,
    member,
    missing_from_total,
    obey_bounds,
    refine,
    reset,
    scale_least_pivots,
    shift_target,
)
from .moves import best_addition, best_replacement, cost_of_dropping, weakest_member

#: A thorough search overgrows the support by this many, and prunes it back. On a library of
#: monomials, that raised the share of planted supports found from 69 to 99%.
SURPLUS = 8
_MOST_REPLACEMENTS = 4  # of half the support, in a thorough search; any other makes one
# As shares of the `magnitude`: a gain that is only the rounding of an exact fit, a difference of
# two values that may be rounding, and a last Newton step that shows lost accuracy.
_NO_GAIN, _ROUNDING, _INACCURATE = 1e-24, 1e-14, 1e-12
# By which the sum may miss the total, as a share of the sizes of its terms.
_TOTAL_SLACK = 1e-14
# Limits against cycling: the moves for each member, and the shifts of a total's target.
_MOST_MOVES, _MOST_SHIFTS = 10, 60
_MOST_REFINEMENTS = 4
# Nearly dependent members spoil about one fit in a thousand on a redundant dictionary. It is then
# made again, with this factor on the least pivot. A power of 2 can be taken off without rounding.
_STRICTER = 2.0**14


@entry
def code_signals(
    coder: int,
    correlations: Matrix,
    squares: Floats,
    starts: Indices,
    is_thorough: bool,
    supports: Indices,
    values: Floats,
) -> None:
    """Write signal k's members and their values from ``starts[k]`` on; the next start sets its s.

    If a fit is not accurate, its first value is NaN.
    """
    tableau = unpack(coder, Coder).tableau
    t = unpack(tableau, Tableau)
    for k in range(len(correlations)):
        is_sound = False
        for attempt in range(2):
            scale_least_pivots(coder, _STRICTER if attempt else 1.0)
            reset(coder, correlations[k], squares[k])
            _search(coder, starts[k + 1] - starts[k], is_thorough)
            is_sound = _finish(coder, correlations[k])
            scale_least_pivots(coder, 1 / _STRICTER if attempt else 1.0)
            if is_sound:
                break
        at = starts[k]
        for i in range(t.counts[UNITS]):
            supports[at + i] = member(tableau, i)
            values[at + i] = t.x[supports[at + i]]
        if not is_sound and at < starts[k + 1]:
            values[at] = math.nan


@kernel
def _search(coder: int, s: int, is_thorough: bool) -> None:
    own = unpack(coder, Coder)
    t, saved = unpack(own.tableau, Tableau), unpack(own.saved, Tableau)
    _meet_total(coder, s)
    _grow(coder, s)
    _swap(coder, s)
    replacements = min(s, _MOST_REPLACEMENTS) if is_thorough else 1
    for restart in range(replacements + is_thorough):
        copy(own.tableau, own.saved)
        if restart < replacements:
            _replace_half(coder, s, restart * s // replacements)
        else:  # short of an exact fit, which any column would complete
            _grow(coder, min(s + SURPLUS, own.samples - 1))
            _prune(coder, s)
        _grow(coder, s)
        if t.sums[FALL] > saved.sums[FALL] + _ROUNDING * magnitude(coder):
            _swap(coder, s)
        else:
            copy(own.saved, own.tableau)
    _prune(coder, s)
    _meet_total(coder, s)


@kernel
def _grow(coder: int, s: int) -> None:
    """Forward selection."""
    t = unpack(unpack(coder, Coder).tableau, Tableau)
    for _ in range(_MOST_MOVES * s):
        j = best_addition(coder, _NO_GAIN * magnitude(coder)) if t.counts[UNITS] < s else -1
        if j < 0:
            break
        enter(coder, j)
        obey_bounds(coder)


@kernel
def _prune(coder: int, s: int) -> None:
    """Backward elimination, down to s and on for as long as a member costs nothing to lose."""
    tableau = unpack(coder, Coder).tableau
    counts = unpack(tableau, Tableau).counts
    while counts[UNITS]:
        weakest = weakest_member(tableau)
        if counts[UNITS] <= s and cost_of_dropping(tableau, weakest) > _NO_GAIN * magnitude(coder):
            break
        drop(tableau, member(tableau, weakest))
        obey_bounds(coder)


@kernel
def _swap(coder: int, s: int) -> None:
    """Offer each member in turn its best replacement, until none of them gains by that."""
    own = unpack(coder, Coder)
    t, saved = unpack(own.tableau, Tableau), unpack(own.saved, Tableau)
    i = unchanged = 0
    while unchanged < t.counts[UNITS]:
        i, unchanged = (i + 1) % t.counts[UNITS], unchanged + 1
        rounding = _ROUNDING * magnitude(coder)
        j = best_replacement(coder, i, rounding)
        if j < 0:
            continue
        copy(own.tableau, own.saved)
        drop(own.tableau, member(own.tableau, i))
        enter(coder, j)
        obey_bounds(coder)
        _grow(coder, s)
        if t.sums[FALL] > saved.sums[FALL] + rounding:
            unchanged = 0
        else:  # the gain took no account of the other members' bounds
            copy(own.saved, own.tableau)


@kernel
def _replace_half(coder: int, s: int, first: int) -> None:
    """Half of the saved members leave, from this one on, and are tabu until the support is full.

    Those at the front entered early, when forward selection knew least.
    """
    own = unpack(coder, Coder)
    size = unpack(own.saved, Tableau).counts[UNITS]
    for i in range(first, first + (size + 1) // 2):
        own.is_tabu[member(own.saved, i % size)] = True
        drop(own.tableau, member(own.saved, i % size))
    obey_bounds(coder)
    _grow(coder, s)
    for i in range(first, first + (size + 1) // 2):
        own.is_tabu[member(own.saved, i % size)] = False


@kernel
def _meet_total(coder: int, s: int) -> bool:
    """Says whether the total, if there is one, is met."""
    if math.isnan(unpack(coder, Coder).total):
        return True
    boost, previous = 1.0, math.inf
    for _ in range(_MOST_SHIFTS):
        missing, size = missing_from_total(coder)
        if abs(missing) <= _TOTAL_SLACK * size:
            return True
        # While bounds hold every member, the sum does not move until the pull frees one.
        boost, previous = 4 * boost if missing == previous else 1.0, missing
        shift_target(coder, boost * missing)
        obey_bounds(coder)
        _grow(coder, s)
    return False


@kernel
def _finish(coder: int, correlations: Floats) -> bool:
    """Says whether x is feasible, and the best fit on its support."""
    t = unpack(unpack(coder, Coder).tableau, Tableau)
    for _ in range(_MOST_REFINEMENTS):
        is_feasible = obey_bounds(coder) and _meet_total(coder, t.counts[UNITS])
        is_accurate = refine(coder, correlations) <= _INACCURATE * magnitude(coder)
        missing, size = missing_from_total(coder)  # NaN without one
        if is_feasible and is_accurate and not abs(missing) > 10 * _TOTAL_SLACK * size:
            return True
    return False
