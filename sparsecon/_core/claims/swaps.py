"""Every single swap of a support, refitted or ruled out."""

import math

import numpy as np
from scipy.linalg import solve_triangular

from ..._kernels.newton import to_beat
from ..._util.arrays import Floats, Indices
from ..point import Point
from ..promise import promise
from ..status import Halt, Status
from ..working_set import Candidate
from ..workspace import Workspace
from .bound import bounds_with_one_more, levelled, near_enough, rounding_of
from .certificate import PIVOT_ROUNDING
from .support_bound import fit_and_bound

_BLOCK = 128  # coordinates of outsiders that are brought into the working set at a time


def best_swap(workspace: Workspace, x: Floats) -> Floats | None:
    """The best point after one swap if it is lower than x; or else None, and that as evidence."""
    evaluator, feasible, rule = workspace.evaluator, workspace.feasible, workspace.feasible.rule
    support, point = rule.support(x), evaluator.at(x)
    best = current = Candidate(support, x[support], point.value)
    if workspace.is_optimal(current):
        return None
    wanted, least = -math.inf, math.inf
    if current.fun < math.inf:
        wanted = near_enough(evaluator, point, point.curvature(support, current.values))
    members = np.setdiff1d(rule.units_in(support), rule.kept_units)
    outsiders = np.setdiff1d(np.arange(rule.units), rule.unit_of[support])
    leaving = members[np.argsort(rule.unit_sums(np.abs(x))[members])].tolist()
    if len(members) < rule.to_choose:
        leaving = [-1]  # there is room for a newcomer, which does no worse than any swap for it
    for unit in leaving if len(outsiders) else ():
        staying = support[rule.unit_of[support] != unit]
        best, bound = _with_each(workspace, staying, x[staying], outsiders, best, wanted)
        least = min(least, bound)
    if best is not current:
        better = workspace.dense(workspace.polished(best))
        if evaluator.at(better).value < current.fun:  # or the gain was rounding, and would recur
            return better
    if not evaluator.capabilities.convex:  # the bounds mean nothing, so there is no evidence
        return None
    if best is not current or least < wanted or evaluator.at(feasible.origin()).value == math.inf:
        raise Halt(Status.NOT_PROVED)
    if fit_and_bound(workspace, support, current.values, wanted)[1] >= wanted:
        workspace.evidence.swap_optimum = x.copy()
    elif workspace.judge(x).stationary:  # a success would then promise more than is proved
        raise Halt(Status.NOT_PROVED)
    return None


def _with_each(
    workspace: Workspace,
    support: Indices,
    values: Floats,
    outsiders: Indices,
    best: Candidate,
    wanted: float,
) -> tuple[Candidate, float]:
    """The lowest of `best` and this support with each outsider, and the least bound of a fit."""
    feasible, least = workspace.feasible, math.inf
    rest = workspace.fit(support, values)
    bounds: Floats = np.full(len(outsiders), -math.inf)
    if rest.fun < math.inf:
        values, (outsiders, bounds) = rest.values, _ranked(workspace, rest, outsiders)
    count = max(_BLOCK * feasible.rule.units // feasible.dim, 1)
    while len(pending := np.flatnonzero(bounds < to_beat(best.fun))[:count]):
        block = np.concatenate([support, feasible.rule.coordinates(outsiders[pending])])
        workspace.working_set(len(block)).hold(block)
        for place in pending:
            if bounds[place] < (target := to_beat(best.fun)):
                added = feasible.rule.coordinates(outsiders[place : place + 1])
                start = np.concatenate([values, np.zeros(len(added))])
                trial = np.concatenate([support, added])
                found, bound = fit_and_bound(workspace, trial, start, min(wanted, target), target)
                best, least = found if found.fun < target else best, min(least, bound)
        bounds[pending] = math.inf
    return best, least


def _ranked(workspace: Workspace, rest: Candidate, outsiders: Indices) -> tuple[Indices, Floats]:
    """The outsiders with the most promising first, and a bound on f once each joins `rest`."""
    evaluator, feasible = workspace.evaluator, workspace.feasible
    point = evaluator.at(workspace.dense(rest))
    bounds: Floats = np.full(len(outsiders), -math.inf)
    if evaluator.modulus:
        level, gains = bounds_with_one_more(evaluator, point, feasible, rest.support)
        bounds = np.fmax(bounds, level - gains[outsiders])
    if evaluator.capabilities.quadratic and not feasible.rule.grouped:
        bounds = np.fmax(bounds, _by_elimination(workspace, point, rest.support, outsiders))
        order = np.argsort(bounds, kind="stable")
    else:
        gains = promise(point, feasible, rest.support)
        order = np.argsort(-gains[outsiders], kind="stable")
    return outsiders[order], bounds[order]


def _by_elimination(
    workspace: Workspace, point: Point, support: Indices, outsiders: Indices
) -> Floats | float:
    """A quadratic's least value with each outsider, for less curvature than there is."""
    feasible = workspace.feasible
    g, level = levelled(point, feasible)
    if feasible.values.bounded:  # a slope that a bound holds back is its multiplier
        g = np.where(point.x == np.where(g > 0, feasible.values.low, feasible.values.high), 0.0, g)
    slopes, curvatures = g[outsiders], (1 - 1e-8) * point.diagonal(outsiders)
    if len(support):
        H = point.hessian(support, support)
        try:
            L = np.linalg.cholesky(H - PIVOT_ROUNDING * np.diag(H.diagonal()))
        except np.linalg.LinAlgError:
            return -math.inf
        rows = solve_triangular(L, point.hessian(support, outsiders), lower=True)
        solved = solve_triangular(L, g[support], lower=True)
        slopes, curvatures = slopes - solved @ rows, curvatures - (rows * rows).sum(axis=0)
        level -= solved @ solved / 2
    with np.errstate(all="ignore"):
        gains = np.where(curvatures > 0, slopes * slopes / (2 * curvatures), math.inf)
    return level - rounding_of(workspace.evaluator, point, support) - gains
