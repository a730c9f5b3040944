"""One move on a tableau: a unit leaves or enters, and others follow until the rules hold again."""

import math

import numpy as np

from ...._jit.decorators import in_place, kernel
from ...._jit.linking import by_address
from ...._jit.memory import unpack
from ...._kernels.oracle import spend
from ...._util.arrays import Floats
from ..model import WORK, Search
from ..planning import fetch_best
from ..scoring import ADD, DROP, Scores, score_singles
from ..tableau import FALL, ROWS, UNITS, Columns, Tableau, add, drop, respect_bounds
from .rules import Rules, effect_of, set_support

#: So many units beyond the size may be in a tableau during a repair.
OVERSHOOT = 4

_score = by_address(score_singles)


@kernel
def scored(search_at: int, tableau_at: int, move: int) -> Floats:
    """The gains of all additions or all drops."""
    search = unpack(search_at, Search)
    _score(search.scorer, tableau_at, search.scores, move)
    search.counts[WORK] += 8 * len(search.slots) * len(unpack(tableau_at, Tableau).Q) ** 2
    return unpack(search.scores, Scores).gains


@kernel
def refit_on_model(oracle: int, search_at: int, tableau_at: int) -> None:
    """`respect_bounds` after a move, with the work of both counted."""
    t = unpack(tableau_at, Tableau)
    work = (3 + respect_bounds(tableau_at)) * (t.counts[ROWS] + 4) * (len(t.x) * len(t.Q) + 40)
    unpack(search_at, Search).counts[WORK] += work
    spend(oracle, work)


@kernel
def make_move(
    oracle: int, search_at: int, tableau_at: int, leaving: int, entering: int, size: int
) -> bool:
    """Either unit may be −1. Returns whether the rules allow the support that results.

    A swap is known to be allowed. Under rules, any other move goes on with `repair` and `refill`.
    """
    rules = unpack(unpack(search_at, Search).rules, Rules)
    is_compound = len(rules.lb) > 0 and min(leaving, entering) < 0
    for unit in range(len(rules.touched)):
        rules.touched[unit] = (unit == leaving) | (unit == entering)
    if leaving >= 0:
        drop(tableau_at, leaving)
    if entering >= 0:
        if is_compound:
            fetch_best(oracle, search_at, entering)
        add(tableau_at, entering)
    if is_compound and not repair(oracle, search_at, tableau_at, size):
        return False
    refit_on_model(oracle, search_at, tableau_at)
    if is_compound:
        refill(oracle, search_at, tableau_at, size, 0.0, False)
    return True


@kernel
def repair(oracle: int, search_at: int, tableau_at: int, size: int) -> bool:
    """Drop and add until the rules and the size allow the support. No unit changes twice.

    So a product brings its factors, a factor takes its products along, and a dear unit pushes out
    those that give least for their cost. Returns whether that has worked.
    """
    rules_at, t = unpack(search_at, Search).rules, unpack(tableau_at, Tableau)
    while True:
        is_allowed, excess = set_support(rules_at, t.chosen), t.counts[UNITS] - size
        if is_allowed and excess <= 0:
            return True
        for_size = is_allowed or excess >= OVERSHOOT
        unit = _best_mender(search_at, tableau_at, DROP, for_size)
        if unit >= 0:
            drop(tableau_at, unit)
        elif not for_size:
            unit = _best_mender(search_at, tableau_at, ADD, False)
            if unit >= 0:
                fetch_best(oracle, search_at, unit)
                add(tableau_at, unit)
        if unit < 0:
            return False
        unpack(rules_at, Rules).touched[unit] = True
        refit_on_model(oracle, search_at, tableau_at)


@kernel
def _best_mender(search_at: int, tableau_at: int, move: int, for_size: bool) -> int:
    """The unit whose drop or addition mends a rule, or the size, most cheaply; or −1.

    One that breaks no other rule comes before any that does.
    """
    search, t = unpack(search_at, Search), unpack(tableau_at, Tableau)
    c, touched = unpack(t.columns, Columns), unpack(search.rules, Rules).touched
    gains, best, most, is_clean = scored(search_at, tableau_at, move), -1, -math.inf, False
    for unit in range(len(gains)):
        if touched[unit] or c.kept[unit] or t.chosen[unit] != (move == DROP):
            continue
        mended, caused = effect_of(search.rules, unit, -1.0 if move == DROP else 1.0)
        mended, gain = 1.0 if for_size else mended, gains[unit]
        if gain == -math.inf:  # it adds nothing, but may be a member unless `min_abs` bars it
            gain = -1e300 if len(c.min_abs) and c.min_abs[unit] > 0 else 0.0
        merit = _weighted(gain, mended * (search.weights[unit] if move == ADD else 1.0))
        if mended > 0 and (caused == 0, merit) > (is_clean, most):
            best, most, is_clean = unit, merit, caused == 0
    return best


@in_place
def _weighted(gain: float, weight: float) -> float:
    return weight if weight == math.inf else gain * weight if gain > 0 else gain / weight


@kernel
def refill(
    oracle: int, search_at: int, tableau_at: int, size: int, least: float, weighted: bool
) -> int:
    """Add the best units that the rules allow, while they gain. Returns how many.

    Under `min_abs` a linear row may keep out each unit alone, as a total of 0 does. So one more for
    each row is added on trial, and all of those are dropped again if they do not gain together.
    """
    search, t = unpack(search_at, Search), unpack(tableau_at, Tableau)
    c, touched = unpack(t.columns, Columns), unpack(search.rules, Rules).touched
    # A newcomer's `min_abs` may need held members to give way, which its score does not foresee.
    floor, added = -math.inf if len(c.min_abs) and len(c.A) else least, 0
    on_trial = np.empty(1 + len(c.A) * (len(c.min_abs) > 0), np.int64)
    count, before = 0, t.sums[FALL]
    while t.counts[UNITS] < size and count < len(on_trial):
        set_support(search.rules, t.chosen)
        gains, best, most = scored(search_at, tableau_at, ADD), -1, -math.inf
        for unit in range(len(gains)):
            merit = _weighted(gains[unit], search.weights[unit] if weighted else 1.0)
            if merit > most and gains[unit] > floor and not (t.chosen[unit] or touched[unit]):
                is_allowed = effect_of(search.rules, unit, 1.0)[1] == 0
                best, most = (unit, merit) if is_allowed else (best, most)
        if best < 0:
            break
        if fetch_best(oracle, search_at, best) and len(search.assumed):
            continue  # its true curvature may have changed the ranking
        add(tableau_at, best)
        refit_on_model(oracle, search_at, tableau_at)
        on_trial[count], count = best, count + 1
        if search.weights[best] == math.inf:  # it has had its turn
            search.weights[best] = 1.0
        if 2 * (t.sums[FALL] - before) > least:
            added, count, before = added + count, 0, t.sums[FALL]
    for unit in on_trial[:count]:
        drop(tableau_at, unit)
    if count:
        refit_on_model(oracle, search_at, tableau_at)
    return added
