"""A rough path at the least cost: one step on Newton's model for each size, and few passes."""

import math

import numpy as np

from .._core.promise import promise
from .._core.status import Halt, Status
from .._core.working_set import Candidate
from .._core.workspace import Workspace
from .._kernels.ranking import largest
from .._util.clock import now
from ..solvers._search import budget, coarse
from ..solvers._search.screening import screen
from ..solvers._search.shortlist import Shortlist

_WHOLLY_HELD = 128  # up to this many coordinates, holding all is cheaper than screening
_GROWTH_PER_SCREENING = 1.5
_GROWTH_PER_STEP = 4 / 3  # beyond the finest sizes; units that enter together may be redundant


def suits_stepwise(workspace: Workspace) -> bool:
    """For a loss that is sure to have a minimiser on every support, as nothing is checked."""
    evaluator = workspace.evaluator
    starts_at_zero = workspace.feasible.is_simple and not workspace.feasible.values.has_rows
    return starts_at_zero and evaluator.at(workspace.feasible.origin()).value < math.inf


def stepwise(workspace: Workspace, sizes: list[int], finest: int) -> tuple[list[Candidate], bool]:
    """A fitted support for each of the ascending sizes, and whether the time sufficed for all.

    None of them is checked. Up to the size `finest`, each step adds the best unit on Newton's
    model. Beyond it, a step adds several. If the time runs out, the largest support that
    was reached stands in for the larger ones.
    """
    feasible, kept = workspace.feasible, len(workspace.feasible.rule.kept_units)
    origin, finest = feasible.origin(), max(kept, min(finest, sizes[-1]))
    found = {kept: Candidate(feasible.rule.keep, origin[feasible.rule.keep], math.inf)}
    try:
        _up_and_down(workspace.resized(finest), found)
        for s in sizes:
            while (reached := max(found)) < s:
                step = min(s, math.ceil(_GROWTH_PER_STEP * reached))
                found[step] = _grown(workspace, found[reached], step)
        is_complete = True
    except Halt as halt:
        if halt.status != Status.TIME_LIMIT:
            raise
        is_complete = False
    return [found.get(s, found[max(found)]) for s in sizes], is_complete


def _up_and_down(workspace: Workspace, found: dict[int, Candidate]) -> None:
    """On the way back down, each size is offered the best part of the support above it."""
    rule, screened = workspace.feasible.rule, 0.0
    kept, is_whole = len(rule.kept_units), workspace.dim <= _WHOLLY_HELD
    workspace.working_set(workspace.dim if is_whole else budget.shortlist_columns(workspace))
    found[kept] = workspace.fit(found[kept].support, found[kept].values)
    if is_whole and rule.to_choose:
        shortlist, screened = workspace.tool(Shortlist).fill(np.arange(rule.units)), math.inf
    for s in range(kept + 1, workspace.s + 1):
        if s - kept >= _GROWTH_PER_SCREENING * screened:
            shortlist, screened = screen(workspace, found[s - 1]), s - kept
        found[s] = shortlist.search(found[s - 1], s)
    if rule.to_choose > 1:
        members = np.unique(np.concatenate([each.support for each in found.values()]))
        shortlist = shortlist if is_whole else shortlist.fill(rule.units_in(members))
    for s in range(workspace.s - 1, kept, -1):
        trial = shortlist.search(found[s + 1], s)
        found[s] = trial if trial.fun < found[s].fun else found[s]


def _grown(workspace: Workspace, current: Candidate, s: int) -> Candidate:
    """With the outsiders that would gain most alone, which needs no rows of the Hessian."""
    evaluator, rule, x = workspace.evaluator, workspace.feasible.rule, workspace.dense(current)
    gains = promise(evaluator.at(x), workspace.feasible, current.support)
    newcomers = rule.coordinates(largest(gains, s - rule.count(current.support), 0.0))
    support = np.concatenate([current.support, newcomers])
    return workspace.fit(support, x[support], roughly=True)


def shrunk(workspace: Workspace, larger: Candidate) -> Candidate:
    """Cut down to the s units that would cost most to drop. Its value may be ∞."""
    feasible = workspace.feasible
    units = feasible.rule.units_in(larger.support)
    if len(units) <= workspace.s:
        return larger
    if not feasible.is_simple or coarse.is_needed(workspace.resized(len(units))):
        try:
            x = feasible.project(workspace.dense(larger), workspace.evaluator.deadline - now())
        except ValueError:  # no feasible point was found in time
            return larger._replace(fun=math.inf)
        support = feasible.rule.support(x)
        return Candidate(support, x[support], workspace.evaluator.at(x).value)
    shortlist = workspace.tool(Shortlist).fill(units, len(units))
    return shortlist.search(larger, workspace.s)
