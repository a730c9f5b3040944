"""The search of `auto`, made cheap by a good support at a neighbouring size."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar

from .._arrays import Floats
from .._problem import LARGE, Problem
from .._working_set import Candidate, WorkingSet
from ._search import restarted, swapped
from ._survey import survey, working_set_for
from ._thresholding import threshold
from .auto import Auto
from .nht import NHT

_SIZES_PER_SURVEY = 3
# Restarts cost least at small sizes, where one better coordinate also matters most.
_LARGEST_RESTARTED_TWICE = 10


def climb(problems: Iterable[Problem], x: Floats) -> Iterator[tuple[int, Candidate]]:
    """Each of the ascending sizes with a good support, grown from that of the size before.

    It ends early if the loss is infinite, or is vanishing as it does on separable classes.
    """
    current, previous_size, surveyed_size = None, 0, 0
    for problem in problems:
        if current is None:
            x = problem.project(x)
            initial = problem.value(x)
            if initial == math.inf:
                return
            support = problem.support(x)
            current, previous_size = problem._fit(support, x[support]), len(problem.keep)
        if problem.s - previous_size >= _SIZES_PER_SURVEY or problem.s > LARGE:
            current = [current, *Auto().iterate(problem, problem._dense(current))][-1]
            surveyed_size = problem.s
        elif problem._constraint.free > 0:
            due = problem._constraint.free == 2 or problem.s - surveyed_size >= _SIZES_PER_SURVEY
            current = _step_up(problem, current, due)
            surveyed_size = problem.s if due else surveyed_size
        may_recede = not (problem.strong_convexity or problem._evaluator.capabilities.quadratic)
        if may_recede and 0 <= current.fun < 1e-6 * initial:
            return
        previous_size = problem.s
        yield problem.s, current


def _step_up(problem: Problem, current: Candidate, survey_swaps: bool) -> Candidate:
    """Grow, swap and restart. Most steps make no pass over the data."""
    working_set, costly = working_set_for(problem), problem._evaluator.costly
    # The first few coordinates change the gradient most, so the outsiders soon go stale.
    if costly or problem._constraint.free <= 2 or len(working_set.columns) < working_set.capacity:
        survey(problem, current)
    options = working_set.all_slots, len(problem.keep), problem.s
    for _ in range(problem.s - len(current.support)):
        current = working_set.improve(threshold, current, *options)
    if survey_swaps:
        survey(problem, current, for_swaps=True)
    return _searched(problem, working_set, current, 1)


def _searched(
    problem: Problem, working_set: WorkingSet, current: Candidate, restarts: int
) -> Candidate:
    current = swapped(problem, working_set, current)
    if problem._evaluator.costly or len(current.support) < problem.s:
        return current
    for _ in range(restarts if problem._constraint.free > 1 else 0):
        trial = restarted(problem, working_set, current)
        current = trial if trial.improves_on(current) else current
    return current


@dataclass(frozen=True)
class FromAbove:
    """`NHT` from the better of its start and `pruned`, a part of a larger size's answer."""

    pruned: Floats | None
    _few_passes: ClassVar[bool] = True

    def iterate(self, problem: Problem, x: Floats) -> Iterator[Candidate]:
        if self.pruned is not None:
            working_set = working_set_for(problem) if problem.s <= LARGE else None
            support = problem.support(self.pruned)
            trial = problem._fit(support, self.pruned[support])
            if working_set is not None and trial.fun < math.inf and problem._constraint.free:
                restarts = 2 if problem.s <= _LARGEST_RESTARTED_TWICE else 1
                trial = _searched(problem, working_set, trial, restarts)
            x = problem._dense(trial) if trial.fun < problem.value(x) else x
        yield from NHT().iterate(problem, x)
