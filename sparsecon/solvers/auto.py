"""The default solver."""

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
from ._search.chain import Chain, StoppingRule
from ._search.exchange import safeguard
from ._search.shortlist import Shortlist
from ._search.tuning import TUNING
from .nht import NHT, descend


@dataclass(frozen=True, kw_only=True)
class Auto:
    """`NHT`, then swaps with any coordinate, then restarts with a part of the support dropped.

    Parameters
    ----------
    restarts
        How many to make; a jump counts as one. By default as many as a budget of work allows, or
        fewer where they end alike. Neither the clock nor the number of cores affects the answer.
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
        del x  # the dense start may be large
        best = start = yield from first_steps
        if workspace.is_optimal(best) or not has_budget_for_swaps(workspace, best.fun):
            return best
        for best in self._search(workspace, start):
            yield best
        has_found_nothing = best is start
        return best if has_found_nothing else (yield from finish(workspace, best))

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
        # Even with no restarts left, swaps go on until they gain nothing.
        while chain.restarts < self.restarts or not chain.is_stuck:
            chain.step(self.restarts - chain.restarts)
            yield chain.best


def walk(workspace: Workspace, start: Candidate, share: float = 1.0) -> Iterator[Candidate]:
    """The best support after each round, until this share of the budget is spent.

    A round is one step at first. If much is left to do, a second chain joins, and in each round
    both do the same amount of work. So the answer is the same on one core as on two.
    """
    chains, quota, stop = [Chain(workspace, start)], 0.0, StoppingRule(workspace, start, share)
    while True:
        try:
            workspace.side_by_side({c.workspace: partial(c.advance, quota) for c in chains})
        except Halt:
            yield min((chain.best for chain in chains), key=lambda candidate: candidate.fun)
            raise
        leader = chains[-1] if chains[-1].best.improves_on(chains[0].best) else chains[0]
        yield leader.best
        for chain in chains:
            chain.learn(leader.best)
        work_left, work_of_step = stop.after_round(chains, leader)
        if work_left <= 0:
            return
        is_long = work_left > max(TUNING.shared_work, TUNING.shared_steps * work_of_step)
        if is_long and len(chains) == 1 and not workspace.evaluator.costs.evaluation:
            chains.append(chains[0].fork())
        quota = min(work_left / 2, TUNING.round_work) if len(chains) > 1 else 0.0


def has_budget_for_swaps(workspace: Workspace, fun: float) -> bool:
    """Whether there is a choice to make, and some budget for swaps is left."""
    if not workspace.feasible.has_choice:
        return False
    return budget.for_swaps(workspace, fun) > workspace.tool(Shortlist).work


def finish(workspace: Workspace, rough: Candidate) -> Descent:
    """Make the outcome of a search accurate and stationary."""
    yield (best := workspace.polished(rough))
    if (step := safeguard(workspace, best)).improves_on(best):
        yield step
        best = yield from descend(workspace, step)
    return best
