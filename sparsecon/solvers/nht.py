"""Newton hard-thresholding, safeguarded."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._core.problem import Problem, workspace_of
from .._core.working_set import Candidate, Descent, last_of
from .._core.workspace import Workspace
from .._util.arrays import Floats
from ._base import EVERY_CONSTRAINT
from ._search import budget, coarse
from ._search.exchange import gradient_swap
from ._search.shortlist import Shortlist
from ._search.survey import Surveyor, room_for, survey

_TRIALS = 3  # swaps refitted before a support counts as the best nearby; 8 find no better ones
# Shares of f(0). With 0.01 for a close fit, half the gain in recovered signals is lost.
_EXACT_FIT, _CLOSE_FIT = 1e-20, 0.05


@dataclass(frozen=True)
class NHT:
    """Newton hard-thresholding that never raises f and has no τ to tune.

    This is our variant of the method of `NSLR`, not a published algorithm. An iteration shortlists
    the outsiders by g²/H, and chooses the s coordinates that do best on Newton's quadratic model
    of f, by adding and exchanging them. It then refits f on those, and trusts the model less if f
    did not fall as promised. For a large s it first exchanges many coordinates at a time, with
    conjugate gradients. Where a quadratic loss is fitted closely but not exactly, it drops the
    weaker half of the support and chooses that anew. With no ridge and a loss that offers its
    Hessian's diagonal, none of this depends on the coordinates' units.
    """

    few_passes: ClassVar[bool] = True
    honours: ClassVar[tuple[str, ...]] = EVERY_CONSTRAINT

    def iterate(self, problem: Problem, x: Floats) -> Descent:
        workspace = workspace_of(problem)
        current = yield from begin(workspace, x)
        del x  # it may be very long
        return (yield from descend(workspace, current))


def begin(workspace: Workspace, x: Floats) -> Descent:
    """The fit on the support of x, in a working set that will do for the whole run."""
    if coarse.is_needed(workspace):
        coarse.working_set_for(workspace)
    else:
        workspace.tool(Surveyor).make_room()
    current = workspace.fit_from(x)
    if len(current.support) or workspace.s == 0:
        yield current
    return current


def descend(workspace: Workspace, current: Candidate) -> Descent:
    """From a fitted support, until a pass over all coordinates finds no better one."""
    feasible = workspace.feasible
    if workspace.s == feasible.rule.units and len(current.support) < workspace.dim:
        everything = np.arange(workspace.dim)
        filled = Candidate(everything, workspace.dense(current), current.fun)
        yield (current := workspace.polished(filled))
    if not feasible.rule.free or workspace.s == feasible.rule.units:
        return current
    while True:
        if coarse.is_needed(workspace):
            current = yield from coarse.descend(workspace, current)
        current = yield from _swap(workspace, current)
        while (step := _regrown(workspace, current)).improves_on(current):
            yield (current := step)
        if not (step := gradient_swap(workspace, current)).improves_on(current):
            return current
        yield (current := step)


def _swap(workspace: Workspace, current: Candidate) -> Descent:
    shortlist, has_moved = workspace.tool(Shortlist), True
    # A costly loss's shortlist is too short to fill the support well at once.
    by_stages = workspace.evaluator.costly and room_for(workspace) < workspace.dim
    while True:
        work = budget.for_swaps(workspace, current.fun) - shortlist.work
        count, size = workspace.feasible.rule.count(current.support), workspace.s
        if work <= 0 and count == size:  # a support is filled, whatever that costs
            break
        if by_stages and has_moved:
            size = min(size, max(2 * count, 2))
        start = survey(workspace, current).spot(current)
        found = shortlist.explore(start, size, trials=_TRIALS * (size == workspace.s), work=work)
        step = shortlist.candidate(found)
        has_moved = step.improves_on(current) and not np.array_equal(found.x != 0, start.x != 0)
        if has_moved:
            yield (current := workspace.polished(step))
        if size == workspace.s and (shortlist.is_complete or not has_moved):
            break
    return current


def _regrown(workspace: Workspace, current: Candidate) -> Candidate:
    """The support with its weaker half chosen anew, where that may help.

    In a close fit, many wrong members together stand in for a few missing ones. They hide those
    from the gradient, and no single swap gains. With them gone, the missing ones show again.
    """
    feasible, shortlist = workspace.feasible, workspace.tool(Shortlist)
    if not workspace.evaluator.capabilities.quadratic or feasible.rule.free < 4:
        return current
    is_close = _EXACT_FIT < budget.share_left(workspace, current.fun) < _CLOSE_FIT
    if not is_close or not budget.is_ample(workspace, current.fun, shortlist.work):
        return current
    start = survey(workspace, current).spot(current)
    half = shortlist.candidate(shortlist.explore(start, workspace.s - feasible.rule.free // 2))
    return last_of(_swap(workspace, half), current) if half.fun < math.inf else current
