"""A rough path at the least cost: one step on Newton's model for each size, and few passes."""

import math

import numpy as np

from .._core.working_set import Candidate
from .._core.workspace import Workspace
from ..solvers._search import budget, coarse
from ..solvers._search.screening import screen
from ..solvers._search.shortlist import Shortlist

_WHOLLY_HELD = 128  # up to this many coordinates, holding all is cheaper than screening
_GROWTH_PER_SCREENING = 1.5


def suits_stepwise(workspace: Workspace) -> bool:
    """For a loss that is sure to have a minimiser on every support, as nothing is checked."""
    evaluator = workspace.evaluator
    starts_at_zero = not workspace.feasible.values.has_rows
    return starts_at_zero and evaluator.at(workspace.feasible.origin()).value < math.inf


def stepwise(workspace: Workspace) -> dict[int, Candidate]:
    """A fitted support for every size from that of `keep` to s. None of them is checked.

    Each step up adds a unit. On the way back down, each size is offered the best part of the
    support above it.
    """
    feasible, screened = workspace.feasible, 0.0
    kept, is_whole = len(feasible.rule.kept_units), workspace.dim <= _WHOLLY_HELD
    workspace.working_set(workspace.dim if is_whole else budget.shortlist_columns(workspace))
    found = {kept: workspace.fit_from(feasible.origin())}
    if is_whole and feasible.rule.free:
        shortlist, screened = (
            workspace.tool(Shortlist).fill(np.arange(feasible.rule.units)),
            math.inf,
        )
    for s in range(kept + 1, workspace.s + 1):
        if s - kept >= _GROWTH_PER_SCREENING * screened:
            shortlist, screened = screen(workspace, found[s - 1]), s - kept
        found[s] = shortlist.search(found[s - 1], s)
    if feasible.rule.free > 1:
        members = np.unique(np.concatenate([each.support for each in found.values()]))
        shortlist = shortlist if is_whole else shortlist.fill(feasible.rule.units_in(members))
    for s in range(workspace.s - 1, kept, -1):
        trial = shortlist.search(found[s + 1], s)
        found[s] = trial if trial.fun < found[s].fun else found[s]
    return found


def shrunk(workspace: Workspace, larger: Candidate) -> Candidate:
    """Cut down to the s units that would cost most to drop. Its value may be ∞."""
    feasible = workspace.feasible
    units = feasible.rule.units_in(larger.support)
    if len(units) <= workspace.s:
        return larger
    if coarse.is_needed(workspace.resized(len(units))):
        support = feasible.rule.support(x := feasible.project(workspace.dense(larger)))
        return Candidate(support, x[support], workspace.evaluator.at(x).value)
    shortlist = workspace.tool(Shortlist).fill(units, len(units))
    return shortlist.search(larger, workspace.s)
