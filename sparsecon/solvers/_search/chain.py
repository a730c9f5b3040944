"""A walk over supports: swap, restart nearby, and jump elsewhere when that brings nothing.

The constants were chosen on public gene, spectral and tabular data, and on parts of their rows and
columns. Varied all at once, none changed the excess over the best known objective by more than a
tenth of itself. Those of the stopping rule come from replaying long searches.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._core.working_set import Candidate
from ..._core.workspace import Workspace
from ..._kernels.newton import to_beat
from ..._util.arrays import Indices
from . import budget
from .restarts import MOST_DROPPED, SHUNNED
from .shortlist import Shortlist, Spot
from .survey import WIDE, Surveyor, survey, width_of

_TRIALS, _FEW_TRIALS = 8, 2  # swaps refitted before a support counts as the best nearby
_RESTARTS, _EXACT_RESTARTS = 8, 2  # the most between two surveys
_JUMP = 0.6  # the least share of the support that a jump drops; dropping all is a tenth worse
_REACH = 30  # of a larger support, it drops that share of so many
_FAVOUR = 4.0  # a jump multiplies the gains by up to e to this power
_LONG = 3  # steps, from which on the shortlist is a long one

# These are shares of the stake (see `budget.at_stake`).
_ACCEPTED = 0.5  # a restart that is so much worse than the best is still walked on from
_PROGRESS = 0.03  # a smaller gain does not renew the patience
_WALKING = 0.001  # and a smaller one than this ends the swaps
_FAR = 0.3  # an outcome that is further off says no more about the spread


class Chain:
    """Each `step` is a descent by swaps, from the last support or from a part of it.

    Attributes
    ----------
    best, restarts, work
        The best support so far, how many restarts and jumps were made, and at what cost.
    is_stuck
        Whether swaps have stopped gaining, so that the next step is a jump.
    """

    def __init__(self, workspace: Workspace, start: Candidate) -> None:
        self._workspace, self._shortlist = workspace, workspace.tool(Shortlist)
        self.best, self.restarts = start, 0
        # Where the Hessian's rows are dear, short jumps take the place of all that needs many.
        # With 3 to 9 coordinates in a unit, they find as much in half the time.
        self._is_frugal = workspace.evaluator.costly or width_of(workspace) >= WIDE
        is_full = workspace.feasible.rule.count(start.support) == workspace.s
        self._current, self.is_stuck = start, self._is_frugal and is_full  # `nht` made its swaps
        self.work, self._steps = 0.0, 0
        self._outcomes, self._grain = [start.fun], 0.0

    def step(self, most_restarts: float = math.inf) -> None:
        before, self._steps = self._current, self._steps + 1
        if self._steps == _LONG:
            self._workspace.tool(Surveyor).widen()
        found = self._jump() if self.is_stuck else self._swap(most_restarts)
        if self._steps == 1 and found.fun < math.inf:
            self._grain = self._shortlist.least_worth
        self._current = found if found.fun < math.inf else before
        least_gain = _WALKING * budget.at_stake(self._workspace, self.best.fun)
        if self.is_stuck:  # frugal swaps have no restarts, so are useless where they were made
            self.is_stuck = self._is_frugal and abs(found.fun - before.fun) <= least_gain
        else:
            self.is_stuck = not found.fun < to_beat(before.fun) - least_gain

    @property
    def spread(self) -> float:
        """How far the descents have ended above the best support, as a share of the stake.

        Good supports differ by about the worth of their weakest member. So that is added, lest a
        few descents that end alike by chance should stop the search.
        """
        stake = budget.at_stake(self._workspace, self.best.fun)
        if not stake > 0:
            return 0.0
        excesses = [self._grain, *(fun - self.best.fun for fun in self._outcomes)]
        return sum(min(max(excess / stake, 0.0), _FAR) for excess in excesses) / len(self._outcomes)

    def _swap(self, most_restarts: float) -> Candidate:
        """Survey for swaps, descend, and restart: once at first, as most problems need no more."""
        workspace, shortlist = self._workspace, self._shortlist
        self._survey(self._current, for_swaps=not self._is_frugal)
        most = _EXACT_RESTARTS if workspace.evaluator.capabilities.quadratic else _RESTARTS
        most, trials = (0, _FEW_TRIALS) if self._is_frugal else (most, _TRIALS)
        restarts = int(min(self.restarts + 1, most, most_restarts))
        slack = _ACCEPTED * budget.at_stake(workspace, self.best.fun)
        start = shortlist.spot(self._current)
        found = self._explore(start, trials=trials, restarts=restarts, slack=slack)
        self._outcomes += [fun for fun in shortlist.outcomes.tolist() if not math.isnan(fun)]
        self.restarts += restarts
        return found

    def _jump(self) -> Candidate:
        """Drop much of the support, and survey anew for what is left."""
        workspace, feasible, shortlist = self._workspace, self._workspace.feasible, self._shortlist
        support, self.restarts = self._current.support, self.restarts + 1
        members = feasible.rule.units_in(support) if feasible.rule.grouped else support.copy()
        if len(feasible.rule.kept_units):
            members = np.setdiff1d(members, feasible.rule.kept_units, assume_unique=True)
        dropped, x = self._some_of(members), workspace.dense(self._current)
        x[feasible.rule.coordinates(dropped)] = 0.0
        while feasible.values.total and not feasible.values.reaches_total(int(np.count_nonzero(x))):
            x[workspace.rng.choice(np.flatnonzero(x == 0))] = (
                feasible.values.total / feasible.rule.s
            )
        rest = workspace.fit_from(x, roughly=True)
        if rest.fun == math.inf:
            return rest
        self._survey(rest, for_swaps=False)
        luck = workspace.rng.random(len(shortlist.units) + 1)
        favour = np.exp(_FAVOUR * luck[0] * luck[1:])
        favour[shortlist.places_of(dropped)] = SHUNNED
        found = self._explore(shortlist.spot(rest), trials=_FEW_TRIALS, favour=favour)
        self._outcomes.append(found.fun)
        return found

    def _some_of(self, members: Indices) -> Indices:
        rng = self._workspace.rng
        most = min(len(members), MOST_DROPPED if self._is_frugal else _REACH)
        fewest = 1 if self._is_frugal else max(min(2, most), round(_JUMP * most))
        rng.shuffle(members)
        return members[: fewest + int(rng.random() * (most + 1 - fewest))]

    def _survey(self, around: Candidate, for_swaps: bool) -> None:
        self._workspace.tool(Surveyor).make_room(2)
        survey(self._workspace, around, for_swaps=for_swaps)
        if not self._shortlist.is_complete:
            self.work += budget.of_pass(self._workspace, len(around.support) * for_swaps)

    def _explore(self, start: Spot, **options: Any) -> Candidate:
        workspace, shortlist = self._workspace, self._shortlist
        work, before = budget.for_swaps(workspace, self.best.fun), shortlist.work
        found = shortlist.candidate(shortlist.explore(start, workspace.s, work=work, **options))
        self.work += budget.CALL + (shortlist.work - before) * budget.price(workspace)
        self.best = found if found.improves_on(self.best) else self.best
        return found


def search(workspace: Workspace, start: Candidate, share: float = 1.0) -> Iterator[Candidate]:
    """The best support after each step of a chain, until this share of the budget is spent."""
    chain, idle = Chain(workspace, start), 0
    while True:
        before = chain.best.fun
        chain.step()
        yield chain.best
        has_gained = chain.best.fun < before - _PROGRESS * budget.at_stake(workspace, before)
        idle = 0 if has_gained else idle + 1
        work = min(budget.for_restarts(workspace), budget.for_swaps(workspace, before))
        if chain.work > share * work or idle > share * budget.patience(workspace, chain.spread):
            return
