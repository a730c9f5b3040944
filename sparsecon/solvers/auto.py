"""The default solver."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from .._core.problem import Problem, workspace_of
from .._core.working_set import Candidate, Descent
from .._core.workspace import Workspace
from .._util.arrays import Floats
from .._util.validation import as_count
from ._base import SIMPLE_CONSTRAINTS
from ._search import budget
from ._search.chain import Chain, walk
from ._search.exchange import gradient_swap
from ._search.shortlist import Shortlist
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
    honours: ClassVar[tuple[str, ...]] = SIMPLE_CONSTRAINTS

    def __post_init__(self) -> None:
        if self.restarts is not None:
            as_count(self.restarts, "restarts")

    def iterate(self, problem: Problem, x: Floats) -> Descent:
        workspace, first_steps = workspace_of(problem), NHT().iterate(problem, x)
        del x  # it may be very long
        best = start = yield from first_steps
        if workspace.is_optimal(best) or not is_searchable(workspace, best.fun):
            return best
        for best in self._search(workspace, start):
            yield best
        return best if best is start else (yield from finish(workspace, best))

    def _search(self, workspace: Workspace, start: Candidate) -> Iterator[Candidate]:
        if self.restarts is None:
            yield from walk(workspace, start)
            return
        chain = Chain(workspace, start)
        while chain.restarts < self.restarts or not chain.is_stuck:
            chain.step(self.restarts - chain.restarts)
            yield chain.best


def is_searchable(workspace: Workspace, fun: float) -> bool:
    """Whether there is a choice to make, and some budget for swaps is left."""
    if not workspace.feasible.rule.free > 0 or workspace.s == workspace.feasible.rule.units:
        return False
    return budget.for_swaps(workspace, fun) > workspace.tool(Shortlist).work


def finish(workspace: Workspace, rough: Candidate) -> Descent:
    """Make the outcome of a search accurate and stationary."""
    yield (best := workspace.polished(rough))
    if (step := gradient_swap(workspace, best)).improves_on(best):
        yield step
        best = yield from descend(workspace, step)
    return best
