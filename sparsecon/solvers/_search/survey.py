"""One look at all coordinates, to choose the shortlist on which compiled steps will work."""

import math
from functools import partial

import numpy as np

from ..._core.feasible import FeasibleSet
from ..._core.point import Point
from ..._core.working_set import Candidate
from ..._core.workspace import Workspace
from ..._jit.decorators import entry
from ..._kernels.oracle import diagonal, gradient, hessian, value
from ..._kernels.ranking import largest
from ..._util.arrays import Floats, Indices, Matrix, read_only
from .scoring import gain_of
from .shortlist import Shortlist
from .swap_survey import RowsOf, SwapSurvey

# Most problems are settled by a short list. On those that are not, a long one takes a seventh from
# the excess over the best known objective, for a seventh more time.
_OUTSIDERS, _MANY_OUTSIDERS = 60, 280
#: Units of so many coordinates, in the mean, are wide.
WIDE = 2
# Those are judged less well by a survey, and so need a longer list from the start. For a width w it
# is divided by w to this power; the power 1 misses good groups.
_WIDE_OUTSIDERS, _SHRINKAGE = 160, 0.75
_FEW = 64  # so few coordinates are all shortlisted, and need no survey

# A survey through a working set saves the interpreter as much time as copying this many entries of
# X takes. So a small X is copied whole, once that has paid. No answer depends on it.
_ENTRIES_PER_SURVEY, _LARGEST_COPY, _LONGEST_COLUMN = 200_000, 500_000, 512

_NO_BOUNDS = np.empty(0)


def survey(workspace: Workspace, current: Candidate, *, for_swaps: bool = False) -> Shortlist:
    """The support, and the outsiders that promise most if added or, at more cost, swapped in."""
    return workspace.tool(Shortlist).fill(workspace.tool(Surveyor).choose(current, for_swaps))


class Surveyor:
    """Keeps what a run's surveys share."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._count = workspace, 0
        self._size = shortlist_size(workspace, _OUTSIDERS)

    def widen(self) -> None:
        """From now on, shortlist as for a long search."""
        self._size = shortlist_size(self._workspace, _MANY_OUTSIDERS)

    def make_room(self, surveys: int = 1) -> None:
        """Provide the working set, in view of so many surveys more."""
        workspace, evaluator = self._workspace, self._workspace.evaluator
        length = evaluator.column_size
        worthwhile = min(_ENTRIES_PER_SURVEY * (self._count + surveys), _LARGEST_COPY)
        is_small = length <= _LONGEST_COLUMN and length * workspace.dim <= worthwhile
        is_plain = getattr(evaluator.capabilities, "separable", False) and not evaluator.remote
        if (is_small and is_plain) or self._size == workspace.feasible.rule.units:
            workspace.hold_everything()
        else:
            workspace.working_set(math.ceil(self._size * width_of(workspace)))

    def choose(self, current: Candidate, for_swaps: bool) -> Indices:
        workspace, feasible, support = self._workspace, self._workspace.feasible, current.support
        if self._size == feasible.rule.units:
            return np.arange(feasible.rule.units)
        self._count += 1
        members = feasible.rule.units_in(support) if feasible.rule.grouped else support
        room, costly = self._size - len(members), workspace.evaluator.costly
        if costly and len(members) < feasible.rule.s:
            room = min(room, max(8, 2 * len(members)))  # each costs a column of the Hessian
        for_swaps = for_swaps and len(members) > len(feasible.rule.kept_units)
        scores = self._scores(current, for_swaps)
        scores[members] = np.inf
        units = largest(scores, len(members) + room, -np.inf)
        units.sort()
        return units

    def _scores(self, current: Candidate, for_swaps: bool) -> Floats:
        workspace, feasible = self._workspace, self._workspace.feasible
        support, values, _ = current
        rows_of: RowsOf
        if workspace.is_whole and len(support) and not workspace.evaluator.costly:
            whole = workspace.hold_everything()
            g, h = whole.run(_slopes_and_curvatures, support, values, whole.columns)
            rows_of = partial(whole.run, _rows, whole.columns)
        else:
            point = workspace.evaluator.at(workspace.dense(current))
            g, h = point.gradient, _curvatures(workspace, point)
            rows_of = point.hessian_rows
        if for_swaps:
            return workspace.tool(SwapSurvey).gains(current, g, h, rows_of)
        return feasible.rule.unit_sums(_promise(feasible, g, h, support, values))


def _curvatures(workspace: Workspace, point: Point) -> Floats:
    """The Hessian's diagonal. Where that is too costly, all entries are taken to be equal."""
    if workspace.evaluator.costly:
        return np.full(workspace.dim, np.abs(point.gradient).max())
    return point.full_diagonal


@entry
def _slopes_and_curvatures(
    oracle: int, support: Indices, values: Floats, everything: Indices
) -> tuple[Floats, Floats]:
    value(oracle, support, values)
    return gradient(oracle, everything), diagonal(oracle, everything)


@entry
def _rows(oracle: int, everything: Indices, support: Indices) -> Matrix:
    return hessian(oracle, support, everything)


def promise(
    workspace: Workspace, point: Point, support: Indices, least: Floats | None = None
) -> Floats:
    """What each outsider would gain by moving alone, twice: g²/H without bounds. −∞ for members.

    The curvatures are raised to `least`, if that is given.
    """
    g, h = point.gradient, _curvatures(workspace, point)
    return _promise(workspace.feasible, g, h, support, point.x[support], least)


def _promise(
    feasible: FeasibleSet,
    g: Floats,
    h: Floats,
    support: Indices,
    values: Floats,
    least: Floats | None = None,
) -> Floats:
    if feasible.values.total is not None:  # it must move against the member most eager to give way
        able = support[values > feasible.values.low[support]]
        g = g - (g[able].max() if len(able) else 0.0)
    low, high = (
        (feasible.values.low, feasible.values.high)
        if feasible.values.bounded
        else (_NO_BOUNDS, _NO_BOUNDS)
    )
    h = read_only(h)
    scores = _single_gains(read_only(g), h, h if least is None else read_only(least), low, high)
    scores[support] = -np.inf
    return scores


@entry
def _single_gains(g: Floats, h: Floats, least: Floats, low: Floats, high: Floats) -> Floats:
    gains = np.empty(len(g))
    for j in range(len(g)):
        gains[j] = g[j] * (g[j] / max(h[j], least[j], 1e-300))
    for j in range(len(low)):
        gains[j] = gain_of(g[j], max(h[j], least[j], 1e-300), low[j], high[j])
    return gains


def by_unit(feasible: FeasibleSet, support: Indices, costs: Floats) -> tuple[Indices, Floats]:
    """The units of a support, and what dropping each costs: the sum, or ∞ for a kept one."""
    if feasible.rule.grouped:
        units, places = np.unique(feasible.rule.unit_of[support], return_inverse=True)
        support, costs = units, np.bincount(places, costs).astype(float)
    if len(feasible.rule.kept_units):
        costs = np.where(np.isin(support, feasible.rule.kept_units), np.inf, costs)
    return support, costs


def width_of(workspace: Workspace) -> float:
    """The mean number of coordinates in a unit."""
    return workspace.dim / workspace.feasible.rule.units


def room_for(workspace: Workspace) -> int:
    """The coordinates of a shortlist, if its units are of the mean size."""
    return math.ceil(shortlist_size(workspace, _OUTSIDERS) * width_of(workspace))


def shortlist_size(workspace: Workspace, usual: int) -> int:
    """In units. It depends on neither the storage nor the number of rows, so no answer does."""
    feasible = workspace.feasible
    units, s, width = feasible.rule.units, feasible.rule.s, width_of(workspace)
    if workspace.dim <= _FEW:
        return units
    if workspace.evaluator.costly:
        outsiders = max(20 / width, s)
    else:  # a fifth at most, so that a tall X is not copied for the most part
        wanted = max(
            (usual if width < WIDE else _WIDE_OUTSIDERS) / width**_SHRINKAGE, 2 * s / width**0.5
        )
        outsiders = min(wanted, max(20, units / 5))
    return min(units, s + max(int(outsiders), 4))
