"""The default solver."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from .._core.problem import Problem, problem_of, workspace_of
from .._core.status import Halt
from .._core.working_set import Candidate, Descent
from .._core.workspace import Workspace
from .._util.arrays import Floats
from .._util.validation import as_count
from ._base import EVERY_CONSTRAINT
from ._search import budget
from ._search.chain import Chain
from ._search.exchange import gradient_swap
from ._search.shortlist import Shortlist
from ._search.tuning import TUNING
from .nht import NHT, descend


@dataclass(frozen=True, kw_only=True)
class Auto:
    """`NHT`, then swaps with any coordinate, then restarts with a part of the support dropped.

    Parameters
    ----------
    restarts
        How many to make. By default as many as a budget of work allows. It is larger where the
        restarts end far apart, and never depends on the clock, so the answer repeats.
    """

    restarts: int | None = None
    few_passes: ClassVar[bool] = True
    honours: ClassVar[tuple[str, ...]] = EVERY_CONSTRAINT

    def __post_init__(self) -> None:
        if self.restarts is not None:
            as_count(self.restarts, "restarts")

    def iterate(self, problem: Problem, x: Floats) -> Descent:
        workspace = workspace_of(problem)
        if smoother := getattr(workspace.evaluator.capabilities, "smoother", None):
            x = workspace.dense((yield from self._guided(workspace, smoother(), x)))
        first_steps = NHT().iterate(problem, x)
        del x  # it may be very long
        best = start = yield from first_steps
        if workspace.is_optimal(best) or not is_searchable(workspace, best.fun):
            return best
        for best in self._search(workspace, start):
            yield best
        return best if best is start else (yield from finish(workspace, best))

    def _guided(self, workspace: Workspace, smoother: Any, x: Floats) -> Descent:
        """Search on a smoother loss, refit what that finds, and keep the best."""
        guide = Workspace(
            workspace.evaluator.of(smoother), workspace.feasible, workspace.tol, workspace.rng
        )
        best = workspace.fit_from(x)
        for step in self.iterate(problem_of(guide), x):
            if (fitted := workspace.fit(step.support, step.values, roughly=True)).improves_on(best):
                yield (best := fitted)
        return best

    def _search(self, workspace: Workspace, start: Candidate) -> Iterator[Candidate]:
        if self.restarts is None:
            yield from walk(workspace, start)
            return
        chain = Chain(workspace, start)
        while chain.restarts < self.restarts or not chain.is_stuck:
            chain.step(self.restarts - chain.restarts)
            yield chain.best


def walk(workspace: Workspace, start: Candidate, share: float = 1.0) -> Iterator[Candidate]:
    """The best support after each round, until this share of the budget is spent.

    It ends sooner after some steps without progress: the fewer, the more alike the searches end.
    A round is one step at first. If much is left to do, a second chain joins, and in each round
    both do the same amount of work. So the answer is the same on one core as on two.
    """
    chains, best, idle, quota = [Chain(workspace, start)], start, 0, 0.0
    effort = budget.effort(workspace)
    while True:
        before, steps = best.fun, sum(chain.steps for chain in chains)
        try:
            workspace.side_by_side({c.workspace: partial(c.advance, quota) for c in chains})
        except Halt:
            yield min((chain.best for chain in chains), key=lambda candidate: candidate.fun)
            raise
        leader = chains[-1] if chains[-1].best.improves_on(chains[0].best) else chains[0]
        yield (best := leader.best)
        for chain in chains:
            chain.learn(best)
        made = sum(chain.steps for chain in chains)
        if best.fun < before - effort.progress * workspace.evaluator.stake(before):
            idle = len(chains) * min(leader.idle, (made - steps) // len(chains))
        else:
            idle += made - steps
        spent, most = sum(chain.work for chain in chains), budget.for_swaps(workspace, before)
        allowed = share * min(budget.for_restarts(workspace), most)
        if idle < min(made, 2 * len(chains)) and allowed <= spent < share * most:
            allowed = spent + spent / made  # a search that still gains is not cut off
        spread = sum(chain.spread for chain in chains) / len(chains)
        patience = max(TUNING.patience * spread**1.5, effort.least_patience)
        steps_left = math.floor(share * patience) + 1 - idle
        work_left = min(allowed - spent, steps_left * spent / made)
        if work_left <= 0:
            return
        is_long = work_left > max(TUNING.shared_work, TUNING.shared_steps * spent / made)
        if is_long and len(chains) == 1 and not workspace.evaluator.costs.evaluation:
            chains.append(chains[0].fork())
        quota = min(work_left / 2, TUNING.round_work) if len(chains) > 1 else 0.0


def is_searchable(workspace: Workspace, fun: float) -> bool:
    """Whether there is a choice to make, and some budget for swaps is left."""
    if not workspace.feasible.has_choice:
        return False
    return budget.for_swaps(workspace, fun) > workspace.tool(Shortlist).work


def finish(workspace: Workspace, rough: Candidate) -> Descent:
    """Make the outcome of a search accurate and stationary."""
    yield (best := workspace.polished(rough))
    if (step := gradient_swap(workspace, best)).improves_on(best):
        yield step
        best = yield from descend(workspace, step)
    return best
