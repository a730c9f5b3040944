"""Iterated local search: swap, restart nearby, and jump elsewhere when that brings nothing."""

import math
from typing import Any

import numpy as np

from ..._core.working_set import Candidate
from ..._core.workspace import Workspace
from ..._kernels.newton import to_beat
from . import budget
from .jumps import drop_at_random
from .restarts import TABU
from .screening import Screening, screen
from .shortlist import Shortlist
from .tuning import TUNING

# Entries of X in a first shortlist. A larger one is not copied for a second chain: that would
# double the memory, and its products use both cores already. No answer depends on it.
_LARGEST_SECOND_COPY = 1_000_000


class Chain:
    """A walk over supports. Each `step` is a jump, or a local search with restarts.

    Attributes
    ----------
    best, restarts, work
        The best support so far, how many restarts and jumps were made, and at what cost.
    steps, idle
        How many steps were made, and how many of them since the last progress.
    is_stuck
        Whether swaps have stopped gaining, so that the next step is a jump.
    """

    def __init__(self, workspace: Workspace, start: Candidate) -> None:
        self.workspace, self._shortlist = workspace, workspace.tool(Shortlist)
        self._effort, self._stake = budget.effort(workspace), workspace.evaluator.stake
        self.best = self._current = start
        self.restarts, self.work, self.steps, self.idle = 0, 0.0, 0, 0
        self._outcomes, self._weakest = [start.fun], 0.0
        self.is_stuck = False

    def fork(self) -> "Chain":
        """Another chain, with random numbers of its own, that begins with a jump from the best."""
        workspace, evaluator = self.workspace, self.workspace.evaluator
        copied = evaluator.column_size * budget.shortlist_columns(workspace)
        takes_turns = evaluator.remote or copied > _LARGEST_SECOND_COPY
        other = Chain(workspace.fork(workspace.rng.spawn(1)[0], takes_turns=takes_turns), self.best)
        other.restarts, other._weakest, other.is_stuck = self.restarts, self._weakest, True
        other._outcomes = self._outcomes.copy()
        for chain in self, other:
            chain.workspace.tool(Screening).lengthen()
        return other

    def learn(self, best: Candidate) -> None:
        """Take over a best support, and go on from there if this chain has fallen far behind."""
        if best.fun < self.best.fun - self._effort.uphill * self._stake(best.fun):
            self._current, self.is_stuck = best, False
        self.best = best

    def advance(self, work: float) -> None:
        """Make one step, and then as many more as bring the work done nearest to this."""
        goal = self.work + work
        while True:
            before = self.best.fun
            self.step()
            has_progressed = self.best.fun < before - self._effort.progress * self._stake(before)
            self.idle = 0 if has_progressed else self.idle + 1
            if self.work + self.work / self.steps / 2 >= goal:
                return

    def step(self, most_restarts: float = math.inf) -> None:
        before, self.steps = self._current, self.steps + 1
        if self.steps == TUNING.lengthen_at_step:
            self.workspace.tool(Screening).lengthen()
        jumps = self.is_stuck and self._effort.reach > 0
        found = self._jump() if jumps else self._restart_nearby(most_restarts)
        if found.fun < math.inf:
            self._current = found
            if self.steps == 1 and not self._weakest:
                self._weakest = self._shortlist.cost_of_weakest
        least_gain = TUNING.least_gain * self._stake(self.best.fun)
        # Swaps follow every jump, and a jump follows swaps that gained nothing.
        self.is_stuck = not (jumps or found.fun < to_beat(before.fun) - least_gain)

    @property
    def spread(self) -> float:
        """How far above the best the local searches have ended on average, as a share of the stake.

        Good supports differ by about the cost of dropping their weakest member. So that is added
        to the sum as a prior, lest a few searches that end alike by chance stop the chain.
        """
        if not (stake := self._stake(self.best.fun)) > 0:
            return 0.0
        excesses = [self._weakest, *(fun - self.best.fun for fun in self._outcomes)]
        shares = (min(max(excess / stake, 0.0), TUNING.spread_cap) for excess in excesses)
        return sum(shares) / len(self._outcomes)

    def _restart_nearby(self, most_restarts: float) -> Candidate:
        """Screen for swaps, make them, and restart. The number of restarts doubles from 1."""
        self._screen(self._current, for_swaps=self._effort.screens_swaps)
        restarts = int(min(self.restarts + 1, self._effort.restarts, most_restarts))
        uphill = self._effort.uphill * self._stake(self.best.fun)
        found = self._search(
            self._current, trials=self._effort.trials, restarts=restarts, uphill=uphill
        )
        self._outcomes += [fun for fun in self._shortlist.outcomes.tolist() if not math.isnan(fun)]
        self.restarts += restarts
        return found

    def _jump(self) -> Candidate:
        """Drop much of the support, screen anew for what is left, and refill it with others."""
        workspace, shortlist, effort = self.workspace, self._shortlist, self._effort
        self.restarts += 1
        rest, dropped = drop_at_random(workspace, self._current, effort.least_jump, effort.reach)
        if rest.fun == math.inf:
            return rest
        self._screen(rest, for_swaps=False)
        draws = workspace.rng.random(len(shortlist.units) + 1)
        weights = np.exp(TUNING.jump_jitter * draws[0] * draws[1:])
        weights[shortlist.places_of(dropped)] = TABU
        found = self._search(rest, trials=TUNING.few_trials, weights=weights)
        self._outcomes.append(found.fun)
        return found

    def _screen(self, around: Candidate, for_swaps: bool) -> None:
        self.workspace.tool(Screening).make_room(screenings=2)
        if not screen(self.workspace, around, for_swaps=for_swaps).is_complete:
            self.work += budget.of_screening(self.workspace, len(around.support) * for_swaps)

    def _search(self, start: Candidate, **options: Any) -> Candidate:
        workspace, shortlist = self.workspace, self._shortlist
        work, before = budget.for_swaps(workspace, self.best.fun), shortlist.work
        found = shortlist.search(start, workspace.s, work=work, **options)
        self.work += budget.CALL + shortlist.work - before
        self.best = found if found.improves_on(self.best) else self.best
        return found


class StoppingRule:
    """Chains stop when a share of the budget is spent, or after some steps without progress.

    Those steps are the fewer, the more alike the local searches end.
    """

    def __init__(self, workspace: Workspace, start: Candidate, share: float) -> None:
        self._workspace, self._effort, self._share = workspace, budget.effort(workspace), share
        self._best, self._steps, self._idle = start.fun, 0, 0

    def after_round(self, chains: list[Chain], leader: Chain) -> tuple[float, float]:
        """The work that is still to be done unless there is progress, and that of a mean step."""
        workspace, before, count = self._workspace, self._best, len(chains)
        steps, spent = sum(chain.steps for chain in chains), sum(chain.work for chain in chains)
        made, self._steps, self._best = steps - self._steps, steps, leader.best.fun
        if self._best < before - self._effort.progress * workspace.evaluator.stake(before):
            self._idle = count * min(leader.idle, made // count)
        else:
            self._idle += made
        most, work_of_step = self._share * budget.for_swaps(workspace, before), spent / steps
        allowed = min(self._share * budget.for_restarts(workspace), most)
        if self._idle < min(steps, 2 * count) and allowed <= spent < most:
            allowed = spent + work_of_step  # a search that still gains is not cut off
        spread = sum(chain.spread for chain in chains) / count
        patience = max(self._effort.patience * spread**1.5, self._effort.least_patience)
        steps_left = math.floor(self._share * patience) + 1 - self._idle
        return min(allowed - spent, steps_left * work_of_step), work_of_step
