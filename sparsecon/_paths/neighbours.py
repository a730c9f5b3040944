"""The search of `auto`, made cheap by a good support at a neighbouring size."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar

from .._core.problem import Problem, problem_of, workspace_of
from .._core.working_set import Candidate, last_of
from .._core.workspace import Workspace
from .._util.arrays import Floats
from ..solvers._base import SIMPLE_CONSTRAINTS
from ..solvers._search import coarse
from ..solvers.auto import Auto, has_budget_for_swaps, walk
from ..solvers.nht import NHT, begin

# A size this close to the last needs only a share of the budget, once on the way up and once down.
_NEAR, _SHARE = 2, 0.15


def climb(workspaces: Iterable[Workspace], x: Floats) -> Iterator[tuple[int, Candidate]]:
    """Each of the ascending sizes with a good support, grown from that of the size before.

    The climb ends early if the loss is infinite, or is vanishing as it does on separable classes.
    """
    current, previous_size = None, 0
    for workspace in workspaces:
        evaluator, feasible, keep = workspace.evaluator, workspace.feasible, workspace.keep
        if current is None:
            x = feasible.project(x)
            initial = evaluator.at(x).value
            if initial == math.inf:
                return
            current = last_of(begin(workspace, x), Candidate(keep, x[keep], initial))
            previous_size = len(feasible.rule.kept_units)
        if workspace.s - previous_size <= _NEAR and has_budget_for_swaps(workspace, current.fun):
            current = last_of(walk(workspace, current, _SHARE), current)
        elif feasible.rule.to_choose:
            steps = Auto().iterate(problem_of(workspace), workspace.dense(current))
            current = last_of(steps, current)
        may_recede = not (evaluator.modulus or evaluator.capabilities.quadratic)
        if may_recede and 0 <= current.fun < 1e-6 * initial:
            return
        previous_size = workspace.s
        yield workspace.s, current


@dataclass(frozen=True)
class FromAbove:
    """`NHT` from the better of its start and `pruned`, a part of a larger size's answer."""

    pruned: Floats | None
    few_passes: ClassVar[bool] = True
    honours: ClassVar[tuple[str, ...]] = SIMPLE_CONSTRAINTS

    def iterate(self, problem: Problem, x: Floats) -> Iterator[Candidate]:
        workspace = workspace_of(problem)
        if self.pruned is not None:
            held, trial = problem.value(x), workspace.fit_from(self.pruned)
            is_affordable = trial.fun < math.inf and has_budget_for_swaps(workspace, trial.fun)
            if is_affordable and not coarse.is_needed(workspace):
                trial = last_of(walk(workspace, trial, _SHARE), trial)
            x = workspace.dense(trial) if trial.fun < held else x
        yield from NHT().iterate(problem, x)
