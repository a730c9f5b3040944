"""The search of `auto`, for as long as the user allows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from .._core.problem import Problem, workspace_of
from .._core.status import Halt
from .._core.working_set import Candidate, last_of
from .._core.workspace import Workspace
from .._util.arrays import Floats
from .._util.validation import as_count
from ._base import EVERY_CONSTRAINT
from ._search.chain import Chain
from ._search.jumps import drop_at_random
from .auto import Auto, finish, has_budget_for_swaps
from .nht import descend

_STEPS_PER_ROUND = 12
_LEAST_DROPPED, _MOST_DROPPED = 0.05, 0.3  # shares of a large support, in a jump
_ROUNDS_ALONE = 8  # after so many without a new best, a chain goes back to the best of all


@dataclass(frozen=True, kw_only=True)
class Multistart:
    """`Auto`, then rounds of restarts until `max_iter` or `time_limit`, which is then a success.

    With neither limit it makes 50 rounds. It ends early only if `Auto` has proved the optimum.
    Its first iteration is `Auto`: a limit that cuts that off short of stationarity is no success.

    Parameters
    ----------
    chains
        Independent searches, each on its own thread if the loss is thread-safe and the thread
        limits allow. The answer depends on their number, and not on the number of cores.
    """

    chains: int = 2
    default_max_iter: ClassVar[int] = 50
    spends_budget: ClassVar[bool] = True
    honours: ClassVar[tuple[str, ...]] = EVERY_CONSTRAINT

    def __post_init__(self) -> None:
        as_count(self.chains, "chains", minimum=1)

    def iterate(self, problem: Problem, x: Floats) -> Iterator[Candidate]:
        workspace = workspace_of(problem)
        # All of `auto` is the first iteration, so that every later one holds a stationary point.
        last = None
        try:
            for last in Auto().iterate(problem, x):
                # On separable classes f tends to 0, which the driver must see before it underflows.
                if 0 < last.fun < 1e-30 and not problem.strong_convexity:
                    yield last
        except Halt:
            yield from [last] if last else []
            raise
        best = last or workspace.fit_from(x)
        yield best
        if workspace.is_optimal(best):
            return
        chains = [_LongChain(workspace.fork(rng), best) for rng in problem.rng.spawn(self.chains)]
        while True:
            tasks = {chain.workspace: partial(chain.advance, best) for chain in chains}
            found = workspace.side_by_side(tasks)
            winner = min(found, key=lambda candidate: candidate.fun)
            if winner.improves_on(best):
                best = last_of(finish(workspace, winner), best)
            yield best


class _LongChain:
    """A chain in a workspace of its own, which now and then goes back to the best of all."""

    def __init__(self, workspace: Workspace, start: Candidate) -> None:
        self.workspace, self._chain, self._idle = workspace, Chain(workspace, start), 0

    def advance(self, best: Candidate) -> Candidate:
        workspace = self.workspace
        if not has_budget_for_swaps(
            workspace, best.fun
        ):  # s is too large for a chain, so `nht` refills
            reach = math.ceil(_MOST_DROPPED * workspace.s)
            rest, _ = drop_at_random(workspace, best, _LEAST_DROPPED / _MOST_DROPPED, reach)
            return last_of(descend(workspace, rest), rest) if rest.fun < math.inf else best
        if self._idle >= _ROUNDS_ALONE:
            self._chain, self._idle = Chain(workspace, best), 0
        for _ in range(_STEPS_PER_ROUND):
            self._chain.step()
        self._idle = 0 if self._chain.best.improves_on(best) else self._idle + 1
        return self._chain.best
