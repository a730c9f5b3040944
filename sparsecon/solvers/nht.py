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
from ._search.exchange import safeguard
from ._search.jumps import leave_saddle
from ._search.screening import Screening, screen
from ._search.shortlist import Shortlist
from ._search.thresholding import preview
from ._search.tuning import TUNING

_PERFECT_FIT = 1e-20  # a smaller fraction of f(0) is rounding


@dataclass(frozen=True)
class NHT:
    """Newton hard-thresholding that never raises f and has no τ to tune.

    This is our variant of the method of `NSLR`, not a published algorithm. An iteration shortlists
    the outsiders by g²/H, and chooses the s coordinates that do best on Newton's quadratic model
    of f, by adding and exchanging them. It then refits f on those, and trusts the model less if f
    did not fall as promised. For a large s it first exchanges many coordinates at a time, with
    conjugate gradients. Where a quadratic loss is fitted closely but not exactly, it drops the
    weaker half of the support and chooses that anew. With no ridge, none of this depends on the
    coordinates' units. Without convexity, where the gradient is zero it refits after a small random
    step, and so leaves most maxima and saddles.
    """

    few_passes: ClassVar[bool] = True
    honours: ClassVar[tuple[str, ...]] = EVERY_CONSTRAINT

    def iterate(self, problem: Problem, x: Floats) -> Descent:
        workspace = workspace_of(problem)
        early = yield from preview(workspace, x)
        steps = _from_start(workspace, x)
        del x  # the dense start may be large
        return (yield from steps if early is None else _below(workspace, early, steps))


def _from_start(workspace: Workspace, x: Floats) -> Descent:
    current = yield from begin(workspace, x)
    del x
    return (yield from descend(workspace, current))


def _below(workspace: Workspace, early: Candidate, steps: Descent) -> Descent:
    """Those of the steps that are no higher than an early iterate; or else a descent from it."""
    best = early
    for step in steps:
        if step.fun <= early.fun:
            yield (best := step)
    if best is not early:
        return best
    yield (best := workspace.polished(early))
    return (yield from descend(workspace, best))


def begin(workspace: Workspace, x: Floats) -> Descent:
    """The fit on the support of x, in a working set that will do for the whole run."""
    if coarse.is_needed(workspace):
        coarse.working_set_for(workspace)
    else:
        workspace.tool(Screening).make_room()
    current = workspace.fit_from(x)
    if len(current.support) or workspace.s == 0:
        yield current
    return current


def descend(workspace: Workspace, current: Candidate) -> Descent:
    """From a fitted support, until a pass over all coordinates finds no better one."""
    feasible = workspace.feasible
    if not feasible.has_choice:
        # With room for every unit there is nothing to choose, and all of them are fitted.
        if feasible.rule.to_choose and len(current.support) < workspace.dim:
            filled = Candidate(np.arange(workspace.dim), workspace.dense(current), current.fun)
            yield (current := workspace.polished(filled))
        if (step := leave_saddle(workspace, current)) is not current:
            yield step
        return step
    is_coarse = coarse.is_needed(workspace)
    if is_coarse:
        current = yield from coarse.choose(workspace, current)
    while True:
        if is_coarse:
            current = yield from coarse.improve(workspace, current)
        current = yield from _screen_and_swap(workspace, current)
        while (step := _regrown(workspace, current)).improves_on(current):
            yield (current := step)
        is_stationary = not (step := safeguard(workspace, current)).improves_on(current)
        if is_stationary and (step := leave_saddle(workspace, current)) is current:
            return current
        yield (current := step)


def _screen_and_swap(workspace: Workspace, current: Candidate) -> Descent:
    """Screen, fill the support and swap, until a new shortlist brings nothing."""
    shortlist, rule = workspace.tool(Shortlist), workspace.feasible.rule
    while True:
        work = budget.for_swaps(workspace, current.fun) - shortlist.work
        # A support is filled even past the budget, unless exchanges see to that.
        if work <= 0 and (rule.count(current.support) == rule.s or coarse.is_needed(workspace)):
            return current
        screen(workspace, current)
        step = shortlist.search(current, rule.s, trials=TUNING.nht_trials, work=work)
        if not step.improves_on(current) or _signs(step) == _signs(current):
            return current
        yield (current := workspace.polished(step))
        if shortlist.is_complete:
            return current


def _signs(candidate: Candidate) -> set[float]:
    """The non-zeros, each with its side of 0."""
    return set(((candidate.support + 1) * np.sign(candidate.values)).tolist()) - {0}


def _regrown(workspace: Workspace, current: Candidate) -> Candidate:
    """The support with its weaker half chosen anew, where that may help.

    In a close fit, many wrong members together stand in for a few missing ones. They hide those
    from the gradient, and no single swap gains. With them gone, the missing ones show again.
    """
    rule, shortlist = workspace.feasible.rule, workspace.tool(Shortlist)
    if not budget.is_quadratic(workspace) or rule.to_choose < 4 or not workspace.feasible.is_simple:
        return current
    is_close = _PERFECT_FIT < budget.fraction_left(workspace, current.fun) < TUNING.close_fit
    if not is_close or not budget.is_ample(workspace, current.fun, shortlist.work):
        return current
    half = screen(workspace, current).search(current, rule.s - rule.to_choose // 2)  # prunes it
    return last_of(_screen_and_swap(workspace, half), current) if half.fun < math.inf else current
