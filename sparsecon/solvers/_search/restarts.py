"""Restarts within a shortlist: drop a few members, refill with others, and swap."""

import math

from ..._jit.decorators import entry, kernel
from ..._jit.linking import by_address
from ..._jit.memory import unpack
from ..._kernels.newton import to_beat
from ..._kernels.ranking import largest
from ..._util.arrays import Floats, Matrix
from .local_search import local_search
from .model import ACCURATE, LIMIT, WORK, Search, build_model, mark_members, member_columns, refit
from .planning import LEAST_SWAP_GAIN, plan_at
from .scoring import Scores
from .tableau import (
    FALL,
    UNITS,
    Columns,
    Tableau,
    copy_into,
    copy_tableau,
    drop,
    respect_bounds,
)

#: The weight of a unit that was dropped, so that it comes back only if no other will do.
TABU = 1e-6
#: A restart on the model alone is so cheap that this many count as one.
ON_MODEL = 8
#: A restart needs a uniform random number for each unit, and this many more. Python draws them, so
#: that they follow the run's `random_state`.
EXTRA_DRAWS = 3

_MOST_SWAPS = 40  # in a restart on the model, against cycling
_GROWTH = (0, 1, 0, 0)  # of the support in successive restarts, under `min_abs`
# In this share of restarts on a set that is not simple, a random unit is tried first in the refill.
# The cost of missing a linear row dwarfs the usual weights, so refills would always begin alike.
_WILD = 0.2
_NOTICEABLE = 1e-5  # a gain below this share of the uphill is not worth a refit


@entry
def search_with_restarts(
    oracle: int,
    search_at: int,
    x: Floats,
    f: float,
    size: int,
    trials: int,
    draws: Matrix,
    uphill: float,
    outcomes: Floats,
) -> float:
    """`local_search`, and then a restart for each of the `outcomes`, which is set to its f.

    x becomes the best point found, and its f is returned. A restart begins where the last one
    ended, unless that was more than `uphill` above the best. `draws` has `ON_MODEL` rows for each.
    """
    search = unpack(search_at, Search)
    c = unpack(unpack(search.base, Tableau).columns, Columns)
    best = f_last = local_search(oracle, search_at, x, f, size, trials, x[:0])
    last, z = x.copy(), x.copy()
    for restart in range(len(outcomes) if best < math.inf else 0):
        if search.counts[WORK] > search.counts[LIMIT]:
            break
        copy_into(z, last)
        its_draws = draws[restart * ON_MODEL : (restart + 1) * ON_MODEL]
        # Under a total, what is left after a drop may have no feasible point to refit.
        if search.quadratic or (not search.perturb and (len(c.A) or search.counts[ACCURATE])):
            f, outcomes[restart] = _restart_on_model(
                oracle, search_at, z, f_last, size, its_draws, uphill
            )
        else:
            f = math.nan
            if search.perturb:
                f = _perturb(search.perturb, oracle, search_at, z, size, its_draws[0], restart)[0]
            else:
                mark_members(search.base, z)
                _choose_tabu(search_at, search.base, its_draws[0])
                for unit in range(len(search.weights)):
                    for j in range(c.starts[unit], c.starts[unit + 1]):
                        z[j] = 0.0 if search.weights[unit] == TABU else z[j]
            f = outcomes[restart] = local_search(oracle, search_at, z, f, size, trials, last)
        if f < best + uphill:
            copy_into(last, z)
            f_last = f
        if f < best:
            copy_into(x, z)
            best = f
    return best


@kernel
def _choose_tabu(search_at: int, tableau_at: int, draws: Floats) -> None:
    """Give a few members the weight `TABU`, and all other units a random one.

    The caller then drops those members. On the trial tableau their rows of the Hessian are in
    hand, and the choice leans to members that are correlated, since those must move together.
    """
    search, t = unpack(search_at, Search), unpack(tableau_at, Tableau)
    c, units = unpack(t.columns, Columns), len(t.chosen)
    for_member, for_count, for_jitter = draws[units], draws[units + 1], draws[units + 2]
    scores, knows_correlations = unpack(search.scores, Scores).gains, tableau_at == search.trial
    members = member_columns(tableau_at)
    knows_correlations &= len(members) > 0
    row = c.H[c.row_in_H[members[int(for_member * len(members))]]] if knows_correlations else draws
    for unit in range(units):
        search.weights[unit], j = math.exp(search.jitter * for_jitter * draws[unit]), c.starts[unit]
        scores[unit] = draws[unit] if t.chosen[unit] and not c.kept[unit] else -math.inf
        if knows_correlations and scores[unit] >= 0:
            scores[unit] *= row[j] ** 2 / (c.H[c.row_in_H[j], j] + 1e-300)
    if search.moves and for_jitter > 1 - _WILD:
        search.weights[int(for_member * units)] = math.inf
    count = 2 + int(for_count * (min(t.counts[UNITS], search.most_dropped) - 1))
    for unit in largest(scores, count, -math.inf):
        search.weights[unit] = TABU


@kernel
def _drop_on_model(search_at: int, draws: Floats) -> None:
    """Make the trial tableau the base without a few members."""
    search = unpack(search_at, Search)
    copy_tableau(search.base, search.trial, 0, len(unpack(search.base, Tableau).x))
    _choose_tabu(search_at, search.trial, draws)
    for unit in range(len(search.weights)):
        if search.weights[unit] == TABU:
            drop(search.trial, unit)
    respect_bounds(search.trial)


@kernel
def perturb(
    oracle: int, search_at: int, x: Floats, size: int, draws: Floats, restart: int
) -> tuple[float]:
    """Drop a few members of x and refit it, where the set is not simple. Returns f, or ∞.

    If what is left is infeasible, the model refills it, and at a last attempt also swaps.
    """
    search = unpack(search_at, Search)
    base, trial = unpack(search.base, Tableau), unpack(search.trial, Tableau)
    grows = _GROWTH[restart % len(_GROWTH)] * (len(unpack(base.columns, Columns).min_abs) > 0)
    negligible, full = build_model(oracle, search_at, x), min(base.counts[UNITS] + grows, size)
    for attempt in range(int(full > base.counts[UNITS]), 3):
        _drop_on_model(search_at, draws)
        units, swaps = full if attempt else trial.counts[UNITS], _MOST_SWAPS * (attempt == 2)
        plan_at(search.planner, oracle, search_at, units, swaps, negligible, -math.inf)
        if trial.sums[FALL] > -math.inf:
            f, _ = refit(oracle, search_at, trial.x, member_columns(search.trial), math.inf, False)
            if f < math.inf:
                copy_into(x, trial.x)
                return (f,)
    return (math.inf,)


_perturb = by_address(perturb)


@kernel
def _restart_on_model(
    oracle: int, search_at: int, x: Floats, f: float, size: int, draws: Matrix, uphill: float
) -> tuple[float, float]:
    """Restarts with a refit only where the model promises a gain. x is updated in place.

    Returns f, and the mean of what the restarts reached. That is NaN if a refit denied a gain.
    """
    search = unpack(search_at, Search)
    base, trial = unpack(search.base, Tableau), unpack(search.trial, Tableau)
    c, negligible, reached, is_stale = unpack(base.columns, Columns), 0.0, 0.0, True
    for restart in range(len(draws)):
        if is_stale:
            negligible, is_stale = build_model(oracle, search_at, x), False
        _drop_on_model(search_at, draws[restart])
        least = negligible + LEAST_SWAP_GAIN * abs(f)
        wanted = size if search.moves else base.counts[UNITS]
        if len(c.min_abs):
            # The best size is unknown, and one more member may pay only after others are swapped.
            forced = min(base.counts[UNITS] + _GROWTH[restart % len(_GROWTH)], size)
            plan_at(search.planner, oracle, search_at, forced, _MOST_SWAPS, least, -math.inf)
        if not len(c.min_abs) or trial.sums[FALL] > -uphill:
            plan_at(search.planner, oracle, search_at, wanted, _MOST_SWAPS, least, negligible)
        reached += f - max(trial.sums[FALL], -uphill if search.moves else -math.inf)
        if trial.sums[FALL] > _NOTICEABLE * uphill + least:
            support = member_columns(search.trial)
            f_new, _ = refit(oracle, search_at, trial.x, support, to_beat(f), True)
            if not f_new < to_beat(f):
                search.counts[ACCURATE] = False
                return f, math.nan
            copy_into(x, trial.x)
            f, is_stale = f_new, True
        elif trial.sums[FALL] > -uphill and (trial.counts[UNITS] == wanted or search.moves != 0):
            # Walk on from here on the model, even uphill. x stays the best point.
            copy_tableau(search.trial, search.base, 0, len(base.x))
    return f, reached / len(draws)
