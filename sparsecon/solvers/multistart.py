"""The search of `auto`, for as long as the user allows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._core.problem import Problem, workspace_of
from .._core.status import Halt
from .._core.working_set import Candidate, last_of
from .._core.workspace import Workspace
from .._util.arrays import Floats
from .._util.clock import own, shared
from .._util.threads import in_parallel
from .._util.validation import as_count
from ._base import SIMPLE_CONSTRAINTS
from ._search.chain import Chain
from ._search.jumps import drop_at_random
from .auto import Auto, finish, is_searchable
from .nht import descend

_STEPS_PER_ROUND = 12
_LARGE_JUMP, _LEAST_JUMP = 0.3, 1 / 6  # so from 5 to 30% of a large support is dropped
_ROUNDS_ALONE = 8  # after so many without a new best, a chain goes back to the best of all


@dataclass(frozen=True, kw_only=True)
class Multistart:
    """`Auto`, then rounds of restarts until `max_iter` or `time_limit`, which is then a success.

    With neither limit it makes 50 rounds. It ends early only if it proves the optimum.

    Parameters
    ----------
    chains
        Independent searches, each on its own thread if the loss is thread-safe and the thread
        limits allow. The answer depends on their number, and not on the number of cores.
    """

    chains: int = 2
    default_max_iter: ClassVar[int] = 50
    spends_budget: ClassVar[bool] = True
    honours: ClassVar[tuple[str, ...]] = SIMPLE_CONSTRAINTS

    def __post_init__(self) -> None:
        as_count(self.chains, "chains", minimum=1)

    def iterate(self, problem: Problem, x: Floats) -> Iterator[Candidate]:
        workspace, evaluator = workspace_of(problem), workspace_of(problem).evaluator
        # All of `auto` is the first iteration, so that every later one holds a stationary point.
        steps: list[Candidate] = []
        try:
            for step in Auto().iterate(problem, x):
                steps[:] = [step]
                if 0 < step.fun < 1e-30 and not problem.strong_convexity:
                    yield step  # the driver must see a loss that may be vanishing
        except Halt:
            yield from steps
            raise
        best = steps[0] if steps else workspace.fit_from(x)
        yield best
        if workspace.is_optimal(best):
            return
        walkers = [_Walker(workspace, rng, best) for rng in problem.rng.spawn(self.chains)]
        while True:
            for walker in walkers:
                walker.best, walker.deadline = best, shared(evaluator.deadline)
            if evaluator.capabilities.thread_safe:
                found = in_parallel(_Walker.advance, walkers, evaluator.cancel_forks)
            else:
                found = [walker.advance() for walker in walkers]
            winner = min(found, key=lambda candidate: candidate.fun)
            if winner.improves_on(best):
                best = last_of(finish(workspace, winner), best)
            yield best


class _Walker:
    """A chain with a working set and random numbers of its own."""

    def __init__(self, parent: Workspace, rng: np.random.Generator, start: Candidate) -> None:
        self._workspace = Workspace(parent.evaluator.fork(), parent.feasible, parent.tol, rng)
        self._chain, self._idle = Chain(self._workspace, start), 0
        self.best = start
        self.deadline = math.inf  # on the clock that threads share

    def advance(self) -> Candidate:
        self._workspace.evaluator.deadline = own(self.deadline)
        if not is_searchable(self._workspace, self.best.fun):
            return self._jump_with_nht()
        if self._idle >= _ROUNDS_ALONE:
            self._chain, self._idle = Chain(self._workspace, self.best), 0
        for _ in range(_STEPS_PER_ROUND):
            self._chain.step()
        self._idle = 0 if self._chain.best.improves_on(self.best) else self._idle + 1
        return self._chain.best

    def _jump_with_nht(self) -> Candidate:
        """Where s is too large for a chain, `nht` refills the support after a jump."""
        reach = math.ceil(_LARGE_JUMP * self._workspace.s)
        rest, _ = drop_at_random(self._workspace, self.best, _LEAST_JUMP, reach)
        return last_of(descend(self._workspace, rest), rest) if rest.fun < math.inf else self.best
