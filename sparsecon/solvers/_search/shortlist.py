"""The units among which the compiled search chooses, with the memory that it works in."""

import math
from typing import Self

import numpy as np

from ..._core.feasible.values import Values
from ..._core.working_set import Candidate
from ..._core.workspace import Workspace
from ..._jit.linking import locate
from ..._jit.memory import Packed
from ..._kernels.linalg import DEPENDENT
from ..._util.arrays import Floats, Indices, Matrix
from ..._util.validation import require_memory
from . import budget
from .constrained.moves import OVERSHOOT
from .constrained.planning import new_moves, next_best_move, plan_constrained
from .constrained.rules import new_rules
from .model import FETCHED, LIMIT, PRESENT, WORK, Search, to_lagrangian
from .planning import cost_of_weakest, plan
from .restarts import EXTRA_DRAWS, ON_MODEL, perturb, search_with_restarts
from .scoring import Scores, score_groups, score_singles, score_with_min_abs
from .tableau import Columns, Tableau, assemble
from .tuning import TUNING

_NO_DRAWS = np.empty((0, 0))
_EVALUATIONS = 4  # in a typical refit


class Shortlist:
    """Some sorted `units`, the model on them, and the run's count of work.

    A *place* is a position among the units. A run has one shortlist,
    ``workspace.tool(Shortlist)``, which is filled anew by every screening.
    """

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._loaded_version: object = None
        self._shape: tuple[int, ...] = ()
        self._counts, self.is_complete = np.zeros(5, np.int64), False

    def fill(self, units: Indices, size: int = 0) -> Self:
        """For supports of up to s units, or of `size` if that is more."""
        workspace, feasible = self._workspace, self._workspace.feasible
        if self.is_complete and len(units) == feasible.rule.units and not size:
            return self  # and keep the rows of the Hessian that are in hand
        self.units, self.is_complete = units, len(units) == feasible.rule.units
        self._coordinates = coordinates = feasible.rule.coordinates(units)
        height, width = max(size, workspace.s) + OVERSHOOT * (not feasible.is_simple), 1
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
        copy_constraints(columns, feasible.values, coordinates)
        if not feasible.is_simple:
            self._rules = new_rules(feasible.rule, units)
            self._search.store(self._search.record._replace(rules=self._rules.address))
        columns.row_in_H[:], self._counts[FETCHED], self._loaded_version = -1, 0, None
        return self

    def _allocate(self, units: int, m: int, height: int, width: int) -> None:
        workspace, grouped = self._workspace, self._workspace.feasible.rule.grouped
        values, is_simple = workspace.feasible.values, workspace.feasible.is_simple
        require_memory(m * (m + 3 * height + 3 * width), f"A search among {m:,} coordinates")
        self._shape = units, m, height, width
        self._columns = columns = new_columns(values, units, np.empty((m, m)), with_slacks=True)
        n = len(columns.record.low)

        def tableau(rows: int) -> Packed:
            return new_tableau(columns, np.empty((rows + n - m, n)), width)

        base, trial = tableau(height), tableau(height)
        scratch = tableau(width) if grouped or not is_simple else base
        moves = None if is_simple else new_moves(spare := tableau(height))
        scorer = score_singles if values.min_abs is None else score_with_min_abs
        scores, costs = new_scores(units, scratch), workspace.evaluator.costs
        search = Search(
            slots=np.empty(m, np.int64),
            base=base.address,
            trial=trial.address,
            scores=scores.address,
            scorer=locate(score_groups if grouped else scorer),
            assembler=locate(assemble),
            planner=locate(plan if is_simple else plan_constrained),
            next_move=0 if is_simple else locate(next_best_move),
            perturb=0 if is_simple else locate(perturb),
            rules=0,
            moves=moves.address if moves else 0,
            zero=0.0 if workspace.feasible.rule.A is None else PRESENT,
            lagrangian=locate(to_lagrangian) if values.has_rows else 0,
            weights=np.empty(units),
            assumed=np.empty(0 if costs.cheap_diagonal or not costs.row or grouped else units),
            counts=self._counts,
            quadratic=int(budget.is_quadratic(workspace)),
            batch=_batch(workspace, height),
            row_work=budget.of_gradients(workspace, costs.row),
            refit_work=budget.of_gradients(workspace, _EVALUATIONS * costs.evaluation),
            trusted=TUNING.trusted,
            accurate=TUNING.accurate,
            jitter=TUNING.jitter,
            most_dropped=TUNING.most_dropped,
        )
        self._search = Packed(search)
        self._alive = base, trial, scratch, scores, moves and (moves, spare)  # addresses do not own

    @property
    def work(self) -> int:
        """The multiplications made so far; see `budget`."""
        return int(self._counts[WORK])

    @property
    def cost_of_weakest(self) -> float:
        """Roughly what f would rise by without the weakest member, after `search`."""
        return cost_of_weakest(self._search.address)

    def places_of(self, units: Indices) -> Indices:
        """The places of those of these units that are on the list."""
        places = self.units.searchsorted(units).clip(max=len(self.units) - 1)
        return places[self.units[places] == units]

    def search(
        self,
        start: Candidate,
        size: int,
        *,
        trials: int = 0,
        work: float = math.inf,
        weights: Floats | None = None,
        restarts: int = 0,
        uphill: float = 0.0,
    ) -> Candidate:
        """`search_with_restarts` from a fitted start on this list. It also sets `outcomes`."""
        workspace, search = self._workspace, self._search
        if search.record.quadratic != budget.is_quadratic(workspace):  # a loss shows it only in use
            search.store(search.record._replace(quadratic=1 - search.record.quadratic))
            self._columns.record.row_in_H[:], self._counts[FETCHED] = -1, 0
        search.record.weights[:] = 1.0 if weights is None else weights
        self._counts[LIMIT] = min(self.work + work, 2**62)
        draws, self.outcomes = _NO_DRAWS, np.full(restarts, math.nan)
        if restarts:
            draws = workspace.rng.random((restarts * ON_MODEL, len(self.units) + EXTRA_DRAWS))
        if search.record.zero:
            start = start._replace(values=np.where(start.values == 0, PRESENT, start.values))
        x = workspace.dense(start)[self._coordinates]
        working_set = workspace.working_set(len(x))
        if self._loaded_version is not working_set.version:  # a fit may have evicted our columns
            search.record.slots[:] = slots = working_set.hold(self._coordinates)
            self._columns.record.dependent[: len(x)] = working_set.noise(slots, 10 * DEPENDENT)
            self._loaded_version = working_set.version
        options = size, trials, draws, uphill, self.outcomes
        fun = working_set.plan(search_with_restarts, search.address, x, start.fun, *options)
        support = self._support_of(x)
        if search.record.zero:
            x[x == PRESENT] = 0.0
        return Candidate(self._coordinates[support], x[support], fun)

    def _support_of(self, x: Floats) -> Indices:
        """The columns of the units that are kept or not zero."""
        columns = self._columns.record
        if len(x) == len(self.units):
            return ((x != 0) | columns.kept).nonzero()[0]
        chosen = np.logical_or.reduceat(x != 0, columns.starts[:-1]) | columns.kept
        return chosen.repeat(np.diff(columns.starts)).nonzero()[0]


def _batch(workspace: Workspace, height: int) -> int:
    """Rows of the Hessian mostly cost far less together, but some of them are then never used."""
    costs = workspace.evaluator.costs
    if costs.row:  # each costs a gradient, together or not
        return 1
    return 32 if costs.evaluation else max(4, height // 32 * 4)  # a call into Python is dear


def new_columns(values: Values, units: int, H: Matrix, with_slacks: bool = False) -> Packed:
    """With one column in each unit, no bounds and none kept. The caller fills those in."""
    m, (_, lb, ub) = H.shape[1], values.rows
    unequal = (lb < ub).nonzero()[0] if with_slacks and values.has_rows else ()
    n = m + len(unequal)
    (low, high, least, dependent), A = np.empty((4, n)), np.zeros((len(lb), n))
    low[:], high[:], dependent[:] = -np.inf, np.inf, 10 * DEPENDENT
    if n > m:
        low[m:], high[m:], A[unequal, np.arange(m, n)] = lb[unequal], ub[unequal], -1.0
    starts, kept, place = np.arange(units + 1), np.zeros(units, np.int64), np.empty(n, np.int64)
    limits = low, high, np.zeros(0 if values.min_abs is None else n), A, np.empty(len(A))
    return Packed(Columns(starts, kept, *limits, dependent, least, H, place))


def copy_constraints(columns: Columns, values: Values, coordinates: Indices) -> None:
    if values.bounded:
        m = len(coordinates)
        columns.low[:m], columns.high[:m] = values.low[coordinates], values.high[coordinates]
        columns.A[:, :m] = values.rows.A[:, coordinates]
    if values.min_abs is not None:
        columns.min_abs[: len(coordinates)] = values.min_abs[coordinates]


def new_tableau(columns: Packed, rows: Matrix, width: int) -> Packed:
    """For units of at most `width` columns."""
    numbers, places = np.zeros((2 + width, rows.shape[1])), np.zeros((2, len(rows)), np.int64)
    chosen, counts = np.zeros(len(columns.record.kept), np.int64), np.zeros(3, np.int64)
    model = numbers[0], numbers[1], numbers[2:], rows, np.zeros(1)
    return Packed(Tableau(columns.address, *model, places[0], places[1], chosen, counts))


def new_scores(units: int, scratch: Packed) -> Packed:
    return Packed(Scores(np.empty(units), np.empty(units, np.int64), scratch.address))
