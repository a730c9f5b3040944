"""Restarts within a shortlist: drop a few members, refill with others, and swap."""

import math

from ..._jit.decorators import entry, kernel
from ..._jit.memory import unpack
from ..._kernels.newton import to_beat
from ..._kernels.ranking import largest
from ..._util.arrays import Floats, Matrix
from .descent import local_search
from .model import FAITHFUL, LIMIT, WORK, Search, members_of, refit, remodel, support_of
from .planning import TIE, plan_at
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
#: A restart needs a uniform random number for each unit, and so many more.
EXTRA_DRAWS = 3

_MOST_SWAPS = 40  # in a restart on the model, against cycling
_GROWTH = (0, 1, 0, 0)  # of the support in successive restarts, under `min_abs`
_NOTICEABLE = 1e-5  # a gain below this share of the slack is not worth a refit


@entry
def search_with_restarts(
    oracle: int,
    address: int,
    x: Floats,
    f: float,
    size: int,
    trials: int,
    draws: Matrix,
    slack: float,
    outcomes: Floats,
) -> float:
    """`local_search`, and then a restart for each of the `outcomes`, which is set to its f.

    x becomes the best point found, and its f is returned. A restart begins where the last one
    ended, unless that was more than `slack` above the best. `draws` has `ON_MODEL` rows for each.
    """
    search = unpack(address, Search)
    c = unpack(unpack(search.base, Tableau).columns, Columns)
    best = f_last = local_search(oracle, address, x, f, size, trials, x[:0])
    last, z = x.copy(), x.copy()
    for restart in range(len(outcomes) if best < math.inf else 0):
        if search.counts[WORK] > search.counts[LIMIT]:
            break
        copy_into(z, last)
        own = draws[restart * ON_MODEL : (restart + 1) * ON_MODEL]
        # Under a row or a rule, what is left after a drop may have no feasible point to refit.
        if search.quadratic or len(c.A) or search.moves or search.counts[FAITHFUL]:
            f, outcomes[restart] = _restart_on_model(oracle, address, z, f_last, size, own, slack)
        else:
            support_of(search.base, z)
            _choose_tabu(address, search.base, own[0])
            for unit in range(len(search.weights)):
                for j in range(c.starts[unit], c.starts[unit + 1]):
                    z[j] = 0.0 if search.weights[unit] == TABU else z[j]
            f = outcomes[restart] = local_search(oracle, address, z, math.nan, size, trials, last)
        if f < best + slack:
            copy_into(last, z)
            f_last = f
        if f < best:
            copy_into(x, z)
            best = f
    return best


@kernel
def _choose_tabu(address: int, tableau: int, draws: Floats) -> None:
    """Give a few members the weight `TABU`, and all other units a random one.

    The trial tableau has its members' rows of the Hessian. There the choice leans to those that
    are correlated with one random member, since such members must be exchanged together.
    """
    search, t = unpack(address, Search), unpack(tableau, Tableau)
    c, units = unpack(t.columns, Columns), len(t.chosen)
    for_member, for_count, for_noise = draws[units], draws[units + 1], draws[units + 2]
    scores, has_rows = unpack(search.scores, Scores).gains, tableau == search.trial
    members = members_of(tableau)
    has_rows &= len(members) > 0
    row = c.H[c.place[members[int(for_member * len(members))]]] if has_rows else draws
    for unit in range(units):
        search.weights[unit], j = math.exp(search.noise * for_noise * draws[unit]), c.starts[unit]
        scores[unit] = draws[unit] if t.chosen[unit] and not c.kept[unit] else -math.inf
        if has_rows and scores[unit] >= 0:
            scores[unit] *= row[j] ** 2 / (c.H[c.place[j], j] + 1e-300)
    count = 2 + int(for_count * (min(t.counts[UNITS], search.most_dropped) - 1))
    for unit in largest(scores, count, -math.inf):
        search.weights[unit] = TABU


@kernel
def _restart_on_model(
    oracle: int, address: int, x: Floats, f: float, size: int, draws: Matrix, slack: float
) -> tuple[float, float]:
    """Restarts with a refit only where the model promises a gain. x is updated in place.

    Returns f, and the mean of what the restarts reached. That is NaN if the model has misled.
    """
    search = unpack(address, Search)
    base, trial = unpack(search.base, Tableau), unpack(search.trial, Tableau)
    c, negligible, reached, is_stale = unpack(base.columns, Columns), 0.0, 0.0, True
    for restart in range(len(draws)):
        if is_stale:
            negligible, is_stale = remodel(oracle, address, x), False
        copy_tableau(search.base, search.trial, 0, len(base.x))
        _choose_tabu(address, search.trial, draws[restart])
        for unit in range(len(base.chosen)):
            if search.weights[unit] == TABU:
                drop(search.trial, unit)
        respect_bounds(search.trial)
        least = negligible + TIE * abs(f)
        wanted = size if search.moves else base.counts[UNITS]
        if len(c.min_abs):
            # The best size is unknown, and one more member may pay only after others are swapped.
            forced = min(base.counts[UNITS] + _GROWTH[restart % len(_GROWTH)], size)
            plan_at(search.planner, oracle, address, forced, _MOST_SWAPS, least, -math.inf)
        if not len(c.min_abs) or trial.sums[FALL] > -slack:
            plan_at(search.planner, oracle, address, wanted, _MOST_SWAPS, least, negligible)
        reached += f - max(trial.sums[FALL], -slack if search.moves else -math.inf)
        if trial.sums[FALL] > _NOTICEABLE * slack + least:
            support = members_of(search.trial)
            f_new, _ = refit(oracle, address, trial.x, support, to_beat(f), True)
            if not f_new < to_beat(f):
                search.counts[FAITHFUL] = False
                return f, math.nan
            copy_into(x, trial.x)
            f, is_stale = f_new, True
        elif trial.sums[FALL] > -slack and (trial.counts[UNITS] == wanted or search.moves != 0):
            copy_tableau(search.trial, search.base, 0, len(base.x))
    return f, reached / len(draws)
