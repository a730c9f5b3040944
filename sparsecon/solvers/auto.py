"""The default solver."""

from dataclasses import dataclass
from typing import ClassVar

from .._arrays import Floats
from .._problem import Problem
from .._stationarity import judge
from .._validation import as_count
from .._working_set import Candidate, Descent
from ._search import restarted, swapped
from ._survey import survey
from .nht import LARGE, NHT, descend, gradient_swap

_SURVEYS = 4
_RESTARTS_PER_SURVEY = 3


@dataclass(frozen=True, kw_only=True)
class Auto:
    """`NHT`, then single swaps, then restarts from the best support with a part of it dropped.

    Parameters
    ----------
    restarts
        How many to make. The default depends only on `dim`, s and the loss's capabilities, never
        on the clock, so the answer repeats. It falls as s grows.
    """

    restarts: int | None = None
    _few_passes: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.restarts is not None:
            as_count(self.restarts, "restarts")

    def iterate(self, problem: Problem, x: Floats) -> Descent:
        best = start = yield from NHT().iterate(problem, x)
        if problem.s > LARGE or is_optimal(problem, best):
            return best
        restarts = _budget(problem) if self.restarts is None else self.restarts
        surveyed, surveys, waited = None, 0, 0
        while restarts > 0 or (best is not surveyed and surveys < _SURVEYS):
            if best is not surveyed and (
                surveyed is None or waited >= _RESTARTS_PER_SURVEY or restarts == 0
            ):
                working_set, surveyed = survey(problem, best, for_swaps=True), best
                trial, surveys, waited = swapped(problem, working_set, best), surveys + 1, 0
            else:
                trial, restarts, waited = (
                    restarted(problem, working_set, best),
                    restarts - 1,
                    waited + 1,
                )
            best = trial if trial.improves_on(best) else best
            yield best
        if best is not start:
            yield (best := problem._polished(best))
            if len(best.support) < problem.s or gradient_swap(problem, best).improves_on(best):
                best = yield from descend(problem, best)
        return best


def is_optimal(problem: Problem, candidate: Candidate) -> bool:
    x = problem._dense(candidate)
    return judge(problem._evaluator, x, problem._constraint, problem.tol).globally_optimal


def _budget(problem: Problem) -> int:
    """Restarts are cheap where there are few coordinates, and dear where s is large."""
    if problem.dim <= 32:
        return 16
    if problem._evaluator.costly:
        return min(8, 4000 // (problem.dim * problem.s))
    return min(8, 120 // problem.s)
