"""Screening: one look at all coordinates, to choose the shortlist for the compiled search."""

from functools import partial

import numpy as np

from ..._core.feasible import FeasibleSet
from ..._core.promise import single_gains
from ..._core.working_set import Candidate
from ..._core.workspace import Workspace
from ..._jit.decorators import entry
from ..._kernels.oracle import diagonal, gradient, hessian, value
from ..._kernels.ranking import largest
from ..._util.arrays import Floats, Indices, Matrix
from . import budget
from .constrained.rules import promoted
from .shortlist import Shortlist
from .swap_screening import RowsOf, SwapScreening

# A screening in compiled code saves about the time that copying this many entries of X takes. It
# needs all of X in the working set, so a small X is copied whole once that has paid.
_ENTRIES_PER_SCREENING, _LARGEST_COPY, _LONGEST_COLUMN = 200_000, 500_000, 512


def screen(workspace: Workspace, current: Candidate, *, for_swaps: bool = False) -> Shortlist:
    """The support, and the outsiders that promise most if added or, at more cost, swapped in."""
    return workspace.tool(Shortlist).fill(workspace.tool(Screening).choose(current, for_swaps))


class Screening:
    """Keeps what a run's screenings share."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._count = workspace, 0
        self._length = budget.shortlist_units(workspace)

    def lengthen(self) -> None:
        """From now on, shortlist as for a long search."""
        self._length = budget.shortlist_units(self._workspace, long=True)

    def make_room(self, screenings: int = 1) -> None:
        """Provide the working set, for a run that expects this many more screenings."""
        workspace, evaluator = self._workspace, self._workspace.evaluator
        length = evaluator.column_size
        worthwhile = min(_ENTRIES_PER_SCREENING * (self._count + screenings), _LARGEST_COPY)
        is_small = length <= _LONGEST_COLUMN and length * workspace.dim <= worthwhile
        is_local_glm = getattr(evaluator.capabilities, "separable", False) and not evaluator.remote
        if (is_small and is_local_glm) or self._length == workspace.feasible.rule.units:
            workspace.hold_everything()
        else:
            workspace.working_set(workspace.feasible.rule.most_coordinates(self._length))

    def choose(self, current: Candidate, for_swaps: bool) -> Indices:
        """The sorted units of the next shortlist."""
        rule = self._workspace.feasible.rule
        if self._length == rule.units:
            return np.arange(rule.units)
        self._count += 1
        members = rule.units_in(current.support) if rule.grouped else current.support
        scores = self._scores(current, for_swaps and len(members) > len(rule.kept_units))
        if rule.A is not None:
            scores = promoted(rule, scores, members, self._length)
        scores[members] = np.inf
        units = largest(scores, self._length, -np.inf)
        units.sort()
        return units

    def _scores(self, current: Candidate, for_swaps: bool) -> Floats:
        workspace, feasible = self._workspace, self._workspace.feasible
        support, values, _ = current
        rows_of: RowsOf
        if workspace.is_whole and len(support) and workspace.evaluator.compiled:
            whole = workspace.hold_everything()
            g, h = whole.run(_slopes_and_curvatures, support, values, whole.columns)
            rows_of = partial(whole.run, _rows, whole.columns)
        else:
            point = workspace.evaluator.at(workspace.dense(current))
            g, h = point.gradient, point.full_diagonal
            rows_of = point.model_rows
        g = feasible.values.reduced_gradient(support, values, g, h)
        if for_swaps:
            return workspace.tool(SwapScreening).gains(current, g, h, rows_of)
        return feasible.rule.unit_sums(single_gains(feasible.values, g, h, support))


@entry
def _slopes_and_curvatures(
    oracle: int, support: Indices, values: Floats, everything: Indices
) -> tuple[Floats, Floats]:
    value(oracle, support, values)
    return gradient(oracle, everything), diagonal(oracle, everything)


@entry
def _rows(oracle: int, everything: Indices, support: Indices) -> Matrix:
    return hessian(oracle, support, everything)


def by_unit(feasible: FeasibleSet, support: Indices, costs: Floats) -> tuple[Indices, Floats]:
    """The units of a support, and what dropping each costs: the sum, or ∞ for a kept one."""
    if feasible.rule.grouped:
        units, places = np.unique(feasible.rule.unit_of[support], return_inverse=True)
        support, costs = units, np.bincount(places, costs).astype(float)
    if len(feasible.rule.kept_units):
        costs = np.where(np.isin(support, feasible.rule.kept_units), np.inf, costs)
    return support, costs
