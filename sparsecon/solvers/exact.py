"""Branch and bound."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from .._core.claims.bound import bound_at_optimum, lower_bound
from .._core.problem import Problem, workspace_of
from .._core.status import Halt, Status
from .._core.working_set import Candidate, last_of
from .._util.arrays import Floats
from .._util.validation import as_number
from ._base import EVERY_CONSTRAINT, Solver, require_convex
from .auto import Auto

if TYPE_CHECKING:
    from ._proof.incumbent import Incumbent


@dataclass(frozen=True, kw_only=True)
class Exact:
    """Proves the optimum by branch and bound, starting from the answer of `Auto`.

    With a strong ridge it does so among thousands of features, by the perspective relaxation and
    safe screening. With little ridge it needs a few dozen features, or a very small s. The time can
    grow exponentially, and there is no limit unless you set one. At a limit the result has
    ``success=False`` and the `lower_bound` proved so far. It needs at most 0.5 GB more than `Auto`.
    It uses two cores if the loss is thread-safe, and gives the same answer on one.

    Parameters
    ----------
    gap
        The proof is complete when `lower_bound` is within this share of |f|, or within the
        rounding of f if that is larger.
    """

    gap: float = 1e-7
    default_max_iter: ClassVar[None] = None
    honours: ClassVar = EVERY_CONSTRAINT

    def __post_init__(self) -> None:
        as_number(self.gap, "gap")

    def iterate(self, problem: Problem, x: Floats) -> Iterator[Candidate]:
        require_convex("exact", problem)
        first = yield from Auto().iterate(problem, x)
        yield from prove(problem, first, self.gap, Auto(restarts=0))


def prove(
    problem: Problem,
    best: Candidate,
    gap: float,
    improver: Solver | None = None,
    trees: Callable[["Incumbent"], Iterator[float]] | None = None,
) -> Iterator[Candidate]:
    """From any feasible point, raise the lower bound until the gap is closed.

    The `improver` goes on from each better point that a tree finds. `trees` takes the place of
    `rising_bounds`, which would choose them: small problems reach the perspective tree only so.
    """
    from ._proof.choice import rising_bounds  # other solvers need none of the trees
    from ._proof.incumbent import Incumbent

    workspace = workspace_of(problem)
    evaluator, feasible, evidence = workspace.evaluator, workspace.feasible, workspace.evidence
    point = evaluator.at(workspace.dense(best))
    evidence.lower_bound = lower_bound(evaluator, point, feasible)
    if workspace.is_optimal(best):
        evidence.lower_bound = bound_at_optimum(evaluator, point, feasible, evidence.lower_bound)
        yield best
        return
    incumbent = Incumbent(workspace, best, gap)
    if evaluator.at(feasible.origin()).value == math.inf:
        raise Halt(Status.NOT_PROVED)
    bounds = (trees or rising_bounds)(incumbent)
    while evidence.lower_bound < incumbent.cutoff:
        if (bound := next(bounds, None)) is None:
            raise Halt(Status.NOT_PROVED)
        evidence.lower_bound = max(evidence.lower_bound, min(bound, incumbent.cutoff))
        if incumbent.best is not best and improver is not None:
            yield incumbent.best
            steps = improver.iterate(problem, workspace.dense(incumbent.best))
            incumbent.offer(last_of(steps, incumbent.best))
        yield (best := incumbent.best)
    evidence.optimum = workspace.dense(best)
