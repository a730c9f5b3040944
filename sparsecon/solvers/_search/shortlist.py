"""The units among which the compiled search chooses, with the memory that it works in."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from ..._core.working_set import Candidate
from ..._core.workspace import Workspace
from ..._jit.linking import locate
from ..._jit.memory import Packed
from ..._kernels.linalg import DEPENDENT
from ..._util.arrays import Floats, Indices, Matrix
from ..._util.validation import require_memory
from .model import FETCHED, WORK, Search, least_worth
from .restarts import EXTRA_LUCK, SHAKES, explore
from .scoring import Scores, score_groups, score_singles
from .tableau import Columns, Tableau

_NO_LUCK = np.empty((0, 0))


class Spot(NamedTuple):
    """A point over a shortlist's columns. `fun` is NaN until it has been fitted."""

    x: Floats
    fun: float


class Shortlist:
    """Some sorted `units`, and the model on them. A *place* is a position among those.

    A run has one, ``workspace.tool(Shortlist)``, which is filled anew by every survey.
    """

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._exact = workspace, workspace.evaluator.capabilities.quadratic
        self._held: object = None
        self._shape: tuple[int, ...] = ()
        self._counts, self.is_complete = np.zeros(3, np.int64), False

    def fill(self, units: Indices, size: int = 0) -> Self:
        """For supports of up to s units, or of `size` if that is more."""
        workspace, feasible = self._workspace, self._workspace.feasible
        if self.is_complete and len(units) == feasible.rule.units and not size:
            return self  # with the rows of the Hessian that it has
        self.units, self.is_complete = units, len(units) == feasible.rule.units
        self._coordinates = coordinates = feasible.rule.coordinates(units)
        height, width = max(size, workspace.s), 1
        if feasible.rule.grouped:
            sizes = feasible.rule.starts[units + 1] - feasible.rule.starts[units]
            largest = np.sort(sizes)[::-1]
            height, width = int(largest[:height].sum()), int(largest[0])
        if (shape := (len(units), len(coordinates), height, width)) != self._shape:
            self._allocate(*shape)
        columns = self._columns.record
        if feasible.rule.grouped:
            sizes.cumsum(out=columns.starts[1:])
        if len(feasible.rule.kept_units):
            columns.kept[:] = 0
            columns.kept[units.searchsorted(feasible.rule.kept_units)] = 1
        if feasible.values.bounded:
            columns.low[:], columns.high[:] = (
                feasible.values.low[coordinates],
                feasible.values.high[coordinates],
            )
        columns.place[:], self._counts[FETCHED], self._held = -1, 0, None
        return self

    def _allocate(self, units: int, m: int, height: int, width: int) -> None:
        workspace, grouped = self._workspace, self._workspace.feasible.rule.grouped
        require_memory(m * (m + 3 * height + 3 * width), f"A search among {m:,} coordinates")
        self._shape = units, m, height, width
        self._columns = columns = new_columns(workspace, units, np.empty((m, m)))
        base, trial = (new_tableau(columns, np.empty((height, m)), width) for _ in range(2))
        scratch = new_tableau(columns, np.empty((width, m)), width) if grouped else base
        scores = new_scores(units, scratch)
        search = Search(
            slots=np.empty(m, np.int64),
            base=base.address,
            trial=trial.address,
            scores=scores.address,
            scorer=locate(score_groups if grouped else score_singles),
            favour=np.empty(units),
            batch=_batch(workspace, m, height),
            exact=int(self._exact),
            counts=self._counts,
        )
        self._search, self._alive = Packed(search), (base, trial, scratch, scores)

    def _run(self, function: Callable[..., float], start: Spot, *options: Any) -> Spot:
        working_set, x = self._workspace.working_set(len(start.x)), start.x.copy()
        if self._held is not working_set.version:  # a fit may have taken slots
            self._search.record.slots[:] = slots = working_set.hold(self._coordinates)
            self._columns.record.dependent[:] = working_set.noise(slots, 10 * DEPENDENT)
            self._held = working_set.version
        return Spot(x, working_set.run(function, self._search.address, x, start.fun, *options))

    @property
    def work(self) -> int:
        """The multiplications made so far; see `budget`."""
        return int(self._counts[WORK])

    @property
    def least_worth(self) -> float:
        """Roughly what f would rise by without the weakest member, after `explore`."""
        return least_worth(self._search.address)

    def spot(self, candidate: Candidate) -> Spot:
        return Spot(self._workspace.dense(candidate)[self._coordinates], candidate.fun)

    def candidate(self, spot: Spot) -> Candidate:
        columns = self._columns_of((self._used(spot) | self._columns.record.kept).nonzero()[0])
        return Candidate(self._coordinates[columns], spot.x[columns], spot.fun)

    def places_of(self, units: Indices) -> Indices:
        """Of those that are here."""
        places = self.units.searchsorted(units).clip(max=len(self.units) - 1)
        return places[self.units[places] == units]

    def explore(
        self,
        start: Spot,
        size: int,
        *,
        trials: int = 0,
        work: float = math.inf,
        favour: Floats | None = None,
        restarts: int = 0,
        slack: float = 0.0,
    ) -> Spot:
        """To `size` units; with any `trials`, on by swaps; and then restarts. See `explore`."""
        self._search.record.favour[:] = 1.0 if favour is None else favour
        luck, self.outcomes = _NO_LUCK, np.full(restarts, math.nan)
        if restarts:
            luck = self._workspace.rng.random((restarts * SHAKES, len(self.units) + EXTRA_LUCK))
        limit = int(min(self.work + work, 2**62))
        return self._run(explore, start, size, trials, limit, luck, slack, self.outcomes)

    def _used(self, spot: Spot) -> np.ndarray:
        used = spot.x != 0
        is_grouped = len(used) > len(self.units)
        return (
            np.logical_or.reduceat(used, self._columns.record.starts[:-1]) if is_grouped else used
        )

    def _columns_of(self, places: Indices) -> Indices:
        if len(self._coordinates) == len(self.units):
            return places
        chosen = np.zeros(len(self.units), bool)
        chosen[places] = True
        return chosen.repeat(np.diff(self._columns.record.starts)).nonzero()[0]


def _batch(workspace: Workspace, m: int, height: int) -> int:
    """Rows of the Hessian cost far less together, but some of them are then never used."""
    evaluator = workspace.evaluator
    if evaluator.costly:  # its diagonal alone would cost as much as all its rows
        return m
    return max(4, height // 32 * 4) if evaluator.compiled else 32


def new_columns(workspace: Workspace, units: int, H: Matrix) -> Packed:
    """Of single columns without bounds, none of them kept, until they are told otherwise."""
    m, summed = H.shape[1], int(workspace.feasible.values.total is not None)
    low, high, least, dependent = np.empty((4, m))
    low[:], high[:], dependent[:] = -np.inf, np.inf, 10 * DEPENDENT
    starts, kept, place = np.arange(units + 1), np.zeros(units, np.int64), np.empty(m, np.int64)
    return Packed(Columns(starts, kept, low, high, dependent, summed, least, H, place))


def new_tableau(columns: Packed, rows: Matrix, width: int) -> Packed:
    """For units of at most `width` columns."""
    numbers, places = np.zeros((2 + width, rows.shape[1])), np.zeros((2, len(rows)), np.int64)
    chosen, counts = np.zeros(len(columns.record.kept), np.int64), np.zeros(3, np.int64)
    model = numbers[0], numbers[1], numbers[2:], rows, np.zeros(2)
    return Packed(Tableau(columns.address, *model, places[0], places[1], chosen, counts))


def new_scores(units: int, scratch: Packed) -> Packed:
    return Packed(Scores(np.empty(units), np.empty(units, np.int64), scratch.address))
