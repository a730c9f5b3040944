"""The compiled local search: plan moves on Newton's model, refit f, and keep what lowers it."""

import math

from ..._jit.decorators import in_place, kernel
from ..._jit.linking import by_address
from ..._jit.memory import unpack
from ..._kernels.newton import ROUNDING, UNFINISHED, to_beat
from ..._kernels.ranking import largest
from ..._util.arrays import Floats, Indices
from .constrained.planning import next_best_move
from .model import (
    FAITHFUL,
    LIMIT,
    PRESENT,
    WORK,
    Search,
    members_of,
    refit,
    remodel,
    support_of,
    value_at,
)
from .planning import TIE, fetch_best, plan_at, rank
from .scoring import ADD, SWAP, Scores
from .tableau import EXHAUSTED, FALL, UNITS, Tableau, add, copy_into, copy_tableau, drop

_AGREEMENT = 1e-6  # a fall that is the model's to within this share shows that the model is exact

_next_best_move = by_address(next_best_move)


@kernel
def local_search(
    oracle: int, address: int, x: Floats, f: float, size: int, trials: int, known: Floats
) -> float:
    """Bring x, in place, to `size` units and swap while f falls. Returns f.

    f is NaN if x is not yet the best point on its support. Each round tries a plan of several
    moves, and if that fails, the `trials` best single moves; with no trials there are no swaps.
    As with a trust region, plans get longer while they keep their promise. The search also ends at
    its limit of work, and on the support of `known`, where an earlier one ended. That may be empty.
    """
    search = unpack(address, Search)
    base, trial = unpack(search.base, Tableau), unpack(search.trial, Tableau)
    swaps = 0 if not trials else 4 * size + 10 if search.quadratic else 1 + size // 8
    if math.isnan(f):
        support = support_of(search.base, x)
        # A quadratic's refit begins with rows of the Hessian, which need a point in the domain.
        if search.quadratic and value_at(oracle, address, support, x) == math.inf:
            return math.inf
        f, _ = refit(oracle, address, x, support, math.inf, False)
    while f < math.inf:
        negligible = remodel(oracle, address, x)
        units = base.counts[UNITS]
        # A model that is not exact is trusted to double the support at most.
        wanted = size if search.quadratic else min(size, max(2 * units, 1))
        moves = swaps if search.quadratic or (units == size and swaps > 1) else 0
        f_new, ended = math.inf, 0
        if units != wanted or moves:
            copy_tableau(search.base, search.trial, 0, len(base.x))
            least = negligible + TIE * abs(f)
            if plan_at(search.planner, oracle, address, wanted, moves, least, negligible)[0]:
                f_new, ended, _ = _accept(oracle, address, f, size)
        is_exact = abs(f - f_new - trial.sums[FALL]) <= _AGREEMENT * abs(f - f_new) < math.inf
        if f_new == math.inf and trials and units <= size:
            swaps = min(swaps, 1 + swaps // 4)
            f_new, ended = _try_single_moves(oracle, address, f, size, trials, negligible)
        if f_new == math.inf:
            return f if units <= size else math.inf
        if units == size:
            is_trusted = f - f_new > search.trusted * trial.sums[FALL]
            swaps = min(2 * swaps, 4 * size) if is_trusted else (swaps + 1) // 2
        f = f_new
        copy_into(x, trial.x)
        is_late = search.counts[WORK] > search.counts[LIMIT] and wanted == size
        is_minimum = search.quadratic and is_exact and trial.counts[EXHAUSTED]
        is_done = trial.counts[UNITS] == size and (is_minimum or not trials)
        if is_late or is_done or ended == UNFINISHED or _has_support_of(x, known):
            break
    return f


@kernel
def _try_single_moves(
    oracle: int, address: int, f: float, size: int, trials: int, negligible: float
) -> tuple[float, int]:
    """Refit the best single moves, until one is accepted."""
    search = unpack(address, Search)
    base, trial = unpack(search.base, Tableau), unpack(search.trial, Tableau)
    scores, is_full = unpack(search.scores, Scores), base.counts[UNITS] == size
    # A model that is not exact may be wrong about a swap that it rates badly.
    floor = -math.inf if (is_full or search.moves != 0) and not search.quadratic else negligible
    units = _best_entering(oracle, address, is_full, 0 if search.moves else trials, floor)
    for i in range(trials if search.moves else len(units)):
        if search.moves:
            if not _next_best_move(search.next_move, oracle, address, size, floor, i == 0)[0]:
                break
        else:
            copy_tableau(search.base, search.trial, 0, len(base.x))
            if is_full:
                drop(search.trial, scores.partners[units[i]])
            add(search.trial, units[i])
        f_new, ended, error = _accept(oracle, address, f, size)
        if f_new < math.inf:
            return f_new, ended
        search.counts[FAITHFUL] = error < -search.accurate * trial.sums[FALL]
        if search.counts[FAITHFUL]:  # it foretold this rise, so it is believed about worse ones
            break
    return math.inf, 0


@kernel
def _best_entering(oracle: int, address: int, is_full: bool, count: int, floor: float) -> Indices:
    """The outsiders with the best swaps of a full support, or else with the best additions."""
    search = unpack(address, Search)
    gains = unpack(search.scores, Scores).gains
    if count:
        rank(address, search.base, SWAP if is_full else ADD)
    if count and len(search.assumed):  # a row costs less than a refit, and shows which merit one
        for unit in largest(gains, 2 * count, -math.inf):
            fetch_best(oracle, address, unit)
        rank(address, search.base, SWAP if is_full else ADD)
    return largest(gains, count, floor)


@kernel
def _accept(oracle: int, address: int, f: float, size: int) -> tuple[float, int, float]:
    """Refit the trial tableau's point in place.

    Returns its value, or ∞ if it is rejected; how the fit ended; and the error of the model.
    """
    search = unpack(address, Search)
    base, trial = unpack(search.base, Tableau), unpack(search.trial, Tableau)
    support, units = members_of(search.trial), base.counts[UNITS]
    grows = trial.counts[UNITS] > units
    if grows and not search.quadratic and not value_at(oracle, address, support, trial.x) < f:
        for j in support:  # the model has gone too far, so start where it was made, on its sides
            trial.x[j] = base.x[j] if base.x[j] != 0 or not search.moves else PRESENT * trial.x[j]
    target = to_beat(f) if trial.counts[UNITS] == units else math.inf
    f_new, ended = refit(oracle, address, trial.x, support, target, True)
    error = abs(f - f_new - trial.sums[FALL])
    if grows and len(support_of(search.trial, trial.x)) > len(members_of(search.base)):
        # Growing cannot raise the least f, so even a change within rounding is accepted.
        f_new = min(f, f_new) if f_new <= f + ROUNDING * abs(f) else math.inf
    elif units <= size and not f_new < to_beat(f):
        f_new = math.inf
    return f_new, ended, error


@in_place
def _has_support_of(x: Floats, other: Floats) -> bool:
    is_same = len(other) > 0
    for j in range(len(other)):
        is_same &= (x[j] != 0) == (other[j] != 0)
    return is_same
