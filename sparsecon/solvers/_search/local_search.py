"""The compiled local search: plan moves on Newton's model, refit f, and keep what lowers it."""

import math

from ..._jit.decorators import in_place, kernel
from ..._jit.linking import by_address
from ..._jit.memory import unpack
from ..._kernels.newton import CONVERGED, ROUNDING, UNFINISHED, to_beat
from ..._kernels.ranking import largest
from ..._util.arrays import Floats, Indices
from .constrained.planning import next_best_move
from .model import (
    ACCURATE,
    AWAY,
    LIMIT,
    PRESENT,
    WORK,
    Search,
    build_model,
    mark_members,
    member_columns,
    refit,
    value_at,
)
from .planning import LEAST_SWAP_GAIN, best_move, fetch_best, plan_at
from .scoring import ADD, SWAP, Scores
from .tableau import EXHAUSTED, FALL, UNITS, Columns, Tableau, add, copy_into, copy_tableau, drop

_AGREEMENT = 1e-6  # a fall that is the model's to within this share shows that the model is exact

_next_best_move = by_address(next_best_move)


@in_place
def local_search(
    oracle: int, search_at: int, x: Floats, f: float, size: int, trials: int, visited: Floats
) -> float:
    """Bring x, in place, to `size` units and swap while f falls. Returns f.

    Pass f = NaN if x is not yet the best point on its support. Each round tries a plan of several
    moves, and if that fails, the `trials` best single moves; with no trials there are no swaps.
    The search also ends at its limit of work, and on the support of `visited`, where an earlier one
    ended. That may be empty.
    """
    search = unpack(search_at, Search)
    base, trial = unpack(search.base, Tableau), unpack(search.trial, Tableau)
    # The most swaps in a plan. As a trust region does, it grows while the model predicts well.
    plan_length = 0 if not trials else 4 * size + 10 if search.quadratic else 1 + size // 8
    # So many units may have to enter at once: one more than there are linear rows.
    together = 1 + len(unpack(base.columns, Columns).A)
    if math.isnan(f):
        f = _fit_start(oracle, search_at, x)
    while f < math.inf:
        negligible = build_model(oracle, search_at, x)
        units = base.counts[UNITS]
        # A model that is not exact is trusted to double the support at most.
        wanted = size if search.quadratic else min(size, max(2 * units, units + together))
        swaps = plan_length if search.quadratic or (units == size and plan_length > 1) else 0
        f_new, ended, is_minimum = _try_plan(oracle, search_at, f, size, wanted, swaps, negligible)
        if f_new == math.inf and trials and units <= size:
            plan_length = min(plan_length, 1 + plan_length // 4)
            f_new, ended = _try_single_moves(oracle, search_at, f, size, trials, negligible)
        if f_new == math.inf:
            return f if units <= size else math.inf  # with too many units, x is not feasible
        if units == size:
            is_trusted = f - f_new > search.trusted * trial.sums[FALL]
            plan_length = min(2 * plan_length, 4 * size) if is_trusted else (plan_length + 1) // 2
        f = f_new
        copy_into(x, trial.x)
        is_over_budget = search.counts[WORK] > search.counts[LIMIT] and wanted == size
        is_done = trial.counts[UNITS] == size and (is_minimum or not trials)
        if is_over_budget or is_done or ended == UNFINISHED or _has_support_of(x, visited):
            break
    return f


@kernel
def _fit_start(oracle: int, search_at: int, x: Floats) -> float:
    search = unpack(search_at, Search)
    support = mark_members(search.base, x)
    # A quadratic's refit begins with rows of the Hessian, which need a point in the domain.
    if search.quadratic and value_at(oracle, search_at, support, x) == math.inf:
        return math.inf
    search.counts[AWAY] = False
    return refit(oracle, search_at, x, support, math.inf, False)[0]


@in_place
def _try_plan(
    oracle: int, search_at: int, f: float, size: int, wanted: int, swaps: int, negligible: float
) -> tuple[float, int, bool]:
    """Plan on the model `wanted` units and at most `swaps` swaps, and refit the outcome.

    Returns f, or ∞ if the plan is rejected; how the fit ended; and whether no move is left to gain.
    """
    search = unpack(search_at, Search)
    base, trial = unpack(search.base, Tableau), unpack(search.trial, Tableau)
    if base.counts[UNITS] == wanted and not swaps:
        return math.inf, CONVERGED, False
    copy_tableau(search.base, search.trial, 0, len(base.x))
    least = negligible + LEAST_SWAP_GAIN * abs(f)
    if not plan_at(search.planner, oracle, search_at, wanted, swaps, least, negligible)[0]:
        return math.inf, CONVERGED, False
    f_new, ended, error = _accept(oracle, search_at, f, size)
    model_agrees = search.quadratic != 0 and error <= _AGREEMENT * abs(f - f_new) < math.inf
    return f_new, ended, model_agrees and trial.counts[EXHAUSTED] != 0


@kernel
def _try_single_moves(
    oracle: int, search_at: int, f: float, size: int, trials: int, negligible: float
) -> tuple[float, int]:
    """Refit the best single moves, until one is accepted."""
    search = unpack(search_at, Search)
    base, trial = unpack(search.base, Tableau), unpack(search.trial, Tableau)
    scores, is_full = unpack(search.scores, Scores), base.counts[UNITS] == size
    # A model that is not exact may be wrong about a swap that it rates badly.
    least_gain = (
        -math.inf if (is_full or search.moves != 0) and not search.quadratic else negligible
    )
    units = _best_entering(oracle, search_at, is_full, 0 if search.moves else trials, least_gain)
    for i in range(trials if search.moves else len(units)):
        if search.moves:
            if not _next_best_move(search.next_move, oracle, search_at, size, least_gain, i == 0)[
                0
            ]:
                break
        else:
            copy_tableau(search.base, search.trial, 0, len(base.x))
            if is_full:
                drop(search.trial, scores.partners[units[i]])
            add(search.trial, units[i])
        f_new, ended, error = _accept(oracle, search_at, f, size)
        if f_new < math.inf:
            return f_new, ended
        # The fall is negative where the model predicts a rise.
        search.counts[ACCURATE] = error < -search.accurate * trial.sums[FALL]
        if search.counts[ACCURATE]:  # it predicted this rise, so it is believed about worse ones
            break
    return math.inf, CONVERGED


@kernel
def _best_entering(
    oracle: int, search_at: int, is_full: bool, count: int, least_gain: float
) -> Indices:
    """The outsiders with the best swaps of a full support, or else with the best additions."""
    search = unpack(search_at, Search)
    gains = unpack(search.scores, Scores).gains
    if count:
        best_move(search_at, search.base, SWAP if is_full else ADD)
    if count and len(search.assumed):  # a row costs less than a refit, and shows which merit one
        for unit in largest(gains, 2 * count, -math.inf):
            fetch_best(oracle, search_at, unit)
        best_move(search_at, search.base, SWAP if is_full else ADD)
    return largest(gains, count, least_gain)


@kernel
def _accept(oracle: int, search_at: int, f: float, size: int) -> tuple[float, int, float]:
    """Refit the trial tableau's point in place.

    Returns its value, or ∞ if it is rejected; how the fit ended; and the error of the model.
    """
    search = unpack(search_at, Search)
    base, trial = unpack(search.base, Tableau), unpack(search.trial, Tableau)
    support, units = member_columns(search.trial), base.counts[UNITS]
    grows = trial.counts[UNITS] > units
    if grows and not search.quadratic and not value_at(oracle, search_at, support, trial.x) < f:
        for j in support:  # the model has gone too far, so start where it was made, on its sides
            trial.x[j] = base.x[j] if base.x[j] != 0 or not search.moves else PRESENT * trial.x[j]
    target = to_beat(f) if trial.counts[UNITS] == units else math.inf
    f_new, ended = refit(oracle, search_at, trial.x, support, target, True)
    error = abs(f - f_new - trial.sums[FALL])
    if grows and len(mark_members(search.trial, trial.x)) > len(member_columns(search.base)):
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
