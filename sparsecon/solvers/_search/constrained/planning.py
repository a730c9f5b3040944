"""List the moves that score best, try each on the model, and make those that gain."""

import math
from typing import NamedTuple

import numpy as np

from ...._jit.decorators import in_place, kernel
from ...._jit.memory import Packed, unpack
from ...._kernels.linalg import fill
from ...._kernels.ranking import largest
from ...._util.arrays import Floats, Indices
from ..model import LIMIT, WORK, Search, member_columns, value_at
from ..planning import fetch_best
from ..scoring import ADD, DROP, Scores
from ..tableau import EXHAUSTED, FALL, UNITS, Columns, Tableau, copy_tableau, drop
from ..tuning import TUNING
from .moves import make_move, refill, refit_on_model, repair, scored
from .rules import Rules, change, effect_of, set_support

_PER_MEMBER = 3  # listed swaps; more would let a weak member's infeasible ones crowd out the rest
_ROUNDING = 1e-13  # of a rule's violation


class Moves(NamedTuple):
    """The list of moves. An entry without a move has the gain −∞."""

    leaving: Indices  # a unit, or −1
    entering: Indices
    gains: Floats  # first the score, and then what the move gains on the model
    swaps: int  # so many entries are for swaps; the rest for additions and drops, in equal parts
    spare: int  # the address of a tableau to try them on


def new_moves(spare: Packed) -> Packed:
    length = TUNING.listed_swaps + 2 * TUNING.listed_others
    units = np.zeros((2, length), np.int64)
    return Packed(Moves(units[0], units[1], np.empty(length), TUNING.listed_swaps, spare.address))


@kernel
def plan_constrained(
    oracle: int, search_at: int, size: int, swaps: int, least_swap: float, least_addition: float
) -> tuple[int]:
    """As `plan`, but the support may stay below `size`, and a move may be of any listed kind.

    With a `least_addition` of −∞ it is filled even at a loss, and no move makes it smaller.
    If the trial tableau's support cannot be repaired, its fall becomes −∞.
    """
    search = unpack(search_at, Search)
    t, moves = unpack(search.trial, Tableau), unpack(search.moves, Moves)
    touched, made = unpack(search.rules, Rules).touched, int(t.counts[UNITS] > size)
    for unit in range(len(touched)):
        touched[unit] = False
    t.counts[EXHAUSTED], before = False, t.sums[FALL]
    refit_on_model(oracle, search_at, search.trial)  # a member may be better off on its other side
    made += 2 * (t.sums[FALL] - before) > least_swap
    if not repair(oracle, search_at, search.trial, size):
        t.sums[FALL] = -math.inf
        return (0,)
    made += refill(oracle, search_at, search.trial, size, least_addition, True)
    while swaps > 0 and search.counts[WORK] <= search.counts[LIMIT]:
        _list_moves(search_at, search.trial, size, least_addition > -math.inf)
        best = _try_moves(oracle, search_at, search.trial, size, least_swap)
        if best < 0:
            t.counts[EXHAUSTED] = True
            break
        leaving, entering = moves.leaving[best], moves.entering[best]
        if entering >= 0:
            fetch_best(oracle, search_at, entering)
        if not make_move(oracle, search_at, search.trial, leaving, entering, size):
            t.sums[FALL] = -math.inf
            return (0,)
        made, swaps = made + 1, swaps - 1
    return (made,)


@kernel
def next_best_move(oracle: int, search_at: int, size: int, floor: float, first: bool) -> tuple[int]:
    """Make the trial tableau the base after its best move that is yet untried, if there is one."""
    search = unpack(search_at, Search)
    moves = unpack(search.moves, Moves)
    if first:
        if not search.quadratic:  # rows of the Hessian must come from the model's point
            value_at(oracle, search_at, member_columns(search.base), unpack(search.base, Tableau).x)
        _list_moves(search_at, search.base, size, True)
        _try_moves(oracle, search_at, search.base, size, math.inf)
    for best in largest(moves.gains, 1, floor):
        moves.gains[best] = -math.inf
        copy_tableau(search.base, search.trial, 0, len(unpack(search.base, Tableau).x))
        leaving, entering = moves.leaving[best], moves.entering[best]
        return (int(make_move(oracle, search_at, search.trial, leaving, entering, size)),)
    return (0,)


@kernel
def _try_moves(oracle: int, search_at: int, tableau_at: int, size: int, enough: float) -> int:
    """In the order of their scores, until one gains `enough`. Returns that one, or −1."""
    search, t = unpack(search_at, Search), unpack(tableau_at, Tableau)
    moves = unpack(search.moves, Moves)
    for i in largest(moves.gains, len(moves.gains), -math.inf):
        if moves.entering[i] >= 0 and len(search.assumed):
            fetch_best(oracle, search_at, moves.entering[i])
        copy_tableau(tableau_at, moves.spare, 0, len(t.x))
        is_allowed = make_move(
            oracle, search_at, moves.spare, moves.leaving[i], moves.entering[i], size
        )
        gain = 2 * (unpack(moves.spare, Tableau).sums[FALL] - t.sums[FALL])
        moves.gains[i] = gain if is_allowed else -math.inf
        if moves.gains[i] > enough:
            return i
    return -1


@kernel
def _list_moves(search_at: int, tableau_at: int, size: int, may_shrink: bool) -> None:
    search, t = unpack(search_at, Search), unpack(tableau_at, Tableau)
    moves, c = unpack(search.moves, Moves), unpack(t.columns, Columns)
    has_rules, has_room = len(unpack(search.rules, Rules).lb) > 0, t.counts[UNITS] < size
    additions, drops = moves.swaps, (moves.swaps + len(moves.gains)) // 2
    fill(moves.gains, -math.inf)
    set_support(search.rules, t.chosen)
    for unit in range(len(t.chosen)):
        if t.chosen[unit] and not c.kept[unit]:
            _list_swaps(search_at, tableau_at, unit)
    if has_room or has_rules:  # one that a rule blocks is let in, and the support is then repaired
        gains = scored(search_at, tableau_at, ADD)
        for unit in range(len(gains)):
            if not t.chosen[unit] and (has_room or effect_of(search.rules, unit, 1.0)[1] > 0):
                _enlist(search.moves, additions, drops, -1, unit, gains[unit])
    if may_shrink and (has_rules or len(c.min_abs)):
        gains = scored(search_at, tableau_at, DROP)
        for unit in range(len(gains)):
            if t.chosen[unit]:
                _enlist(search.moves, drops, len(moves.gains), unit, -1, gains[unit])


@kernel
def _list_swaps(search_at: int, tableau_at: int, member: int) -> None:
    """The best outsiders that the rules allow in this member's place."""
    search, t = unpack(search_at, Search), unpack(tableau_at, Tableau)
    scratch, starts = unpack(search.scores, Scores).scratch, unpack(t.columns, Columns).starts
    copy_tableau(tableau_at, scratch, starts[member], starts[member + 1])
    drop(scratch, member)
    cost = 2 * (t.sums[FALL] - unpack(scratch, Tableau).sums[FALL])
    gains, broken = scored(search_at, scratch, ADD), effect_of(search.rules, member, -1.0)[1]
    change(search.rules, member, -1.0)
    for _ in range(_PER_MEMBER):
        best, most = -1, -math.inf
        for unit in range(len(gains)):
            if gains[unit] > most and not t.chosen[unit]:
                mended, caused = effect_of(search.rules, unit, 1.0)
                if caused == 0 and mended >= broken - _ROUNDING:
                    best, most = unit, gains[unit]
                else:
                    gains[unit] = -math.inf
        swaps = unpack(search.moves, Moves).swaps
        if not _enlist(search.moves, 0, swaps, member, best, most - cost):
            break
        gains[best] = -math.inf
    change(search.rules, member, 1.0)
    search.counts[WORK] += 30 * len(t.x) * len(t.Q)


@in_place
def _enlist(moves_at: int, first: int, stop: int, leaving: int, entering: int, gain: float) -> bool:
    """Replace the worst of these entries, if the move is better. Says whether it was."""
    moves, worst = unpack(moves_at, Moves), first
    for i in range(first, stop):
        worst = i if moves.gains[i] < moves.gains[worst] else worst
    if not gain > moves.gains[worst]:
        return False
    moves.leaving[worst], moves.entering[worst], moves.gains[worst] = leaving, entering, gain
    return True
