"""The sizes and ridges that are tried where the user names none."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...losses._linear.loss import LinearLoss
from .._data import Data
from .._task import Task, typical_curvature
from .grid import Grid, standard_error
from .rules import beats

# The sizes in the first grid. Wide tables of genes did better with 40 than 30, and no better at 48.
_FIRST_STEPWISE, _FIRST_BY_SOLVER = 40, 20
# Every size is tried up to here, by a stepwise search and by a solver, whose sizes cost more.
_ALL_STEPWISE, _ALL_BY_SOLVER = 80, 20
_SIZES_PER_DOUBLING = 8
_ALWAYS_FINE = 8  # so many sizes are all tried however few the rows, since they are cheap

# In units of the loss's curvature along a typical column. With few rows, the strong ones win.
_RIDGES = (3.0, 1.0, 0.3, 0.1, 0.03, 0.01, 0.003)
_WEAK_RIDGES = (3e-4, 3e-5, 3e-6)
# The weakest ridge, times n. Below it, classes that a fold happens to separate get wild models.
_WEAKEST = 0.03
# Once a ridge is this many standard errors behind, stronger ones are skipped. No choice changed.
_HOPELESS = 2.0
# Beyond the last of these, a ridge only scales the coefficients down, and they are nearly 0.
_STRONGER = (10.0, 30.0, 100.0, 300.0, 1000.0)
# How often the weakest ridge may be divided by 10, for a response with next to no noise.
_WEAKER = 4
# Each round copies the rows of every fold anew, and ends with a chance to stop.
_RIDGES_PER_ROUND = 3
# Under a time limit, the fourth strongest ridge is tried first. It is a tenth of the curvature.
_MODERATE = 4
# How many ridges weaker than the best are tried again with more sizes. The smoothing needs two.
_STEPS_KEPT = 2
# Where classes have more coefficients than there are rows, neighbouring sizes predict alike.
_SIZES_PER_DOUBLING_BEYOND_ROWS = 3


class Ridges(NamedTuple):
    """The ascending ridges to try, and those that follow while an edge of the grid wins."""

    listed: list[float]
    is_default: bool = False
    stronger: Sequence[float] = ()
    weaker: Sequence[float] = ()

    @property
    def moderate(self) -> float:
        return self.listed[max(len(self.listed) // 2, len(self.listed) - _MODERATE)]

    def near_best(self, grid: Grid) -> "Ridges":
        """For larger sizes, without the ridges that were far too weak even for the smaller."""
        weakest = grid.ridges[min(grid.best[1] + _STEPS_KEPT, len(grid.ridges) - 1)]
        if not self.is_default or weakest <= self.listed[0]:
            return self
        listed = [l2 for l2 in self.listed if l2 >= min(weakest, self.listed[-1])]
        return self._replace(listed=listed, weaker=self.listed[: -len(listed)][::-1])

    def next(self, grid: Grid | None, rule: Callable[[Grid], int]) -> list[float]:
        """Those for the next round, which are none once the grid is full enough."""
        tried = [] if grid is None else grid.ridges
        left = [l2 for l2 in self.listed if l2 not in tried]
        if grid is None or not np.isfinite(grid.mean).any():
            return left[:_RIDGES_PER_ROUND] if self.is_default else left
        if left and not _is_ridge_enough(grid):
            return left[:_RIDGES_PER_ROUND]
        if len(tried) < 2:
            return []
        if not left and 0 in (grid.best[1], grid.place(rule(grid))[1]):
            return [l2 for l2 in self.stronger if l2 > tried[0]][:1]
        best, beside = grid.scores[grid.best], grid.scores[grid.mean[:, -2].argmax(), -2]
        if grid.best[1] == len(tried) - 1 and beats(grid, best, beside):
            return [l2 for l2 in self.weaker if l2 < tried[-1]][:1]
        return []


def default_ridges(task: Task, loss: LinearLoss) -> Ridges:
    """They depend on neither the units of y nor a unit that all columns share."""
    weights, weak, weaker = task.data.weights, [0.0], []
    if loss.needs_ridge:
        n = max(weights.sum(), np.count_nonzero(weights))
        weak = [ridge for ridge in _WEAK_RIDGES if ridge >= _WEAKEST / n]
        if not task.kind.is_classifier:
            weaker = [min(*weak, *_RIDGES) / 10**k for k in range(1, 1 + _WEAKER)]
    unit, factor = typical_curvature(task, loss), task.penalty_factor
    if factor is not None and factor.any():
        unit /= np.median(factor[factor > 0])

    def scaled(ridges: Sequence[float]) -> list[float]:
        # Two digits print well. Rounding twice keeps the last bits from deciding a case like 0.125.
        return [float(f"{float(f'{ridge * unit:.8g}'):.2g}") for ridge in ridges]

    return Ridges(sorted(scaled([*weak, *_RIDGES])), True, scaled(_STRONGER), scaled(weaker))


def _is_ridge_enough(grid: Grid) -> bool:
    """Whether the strongest ridge so far is so far behind that stronger ones need no trial."""
    error = standard_error(grid.scores[grid.best])
    return bool(grid.mean[:, 0].max() < grid.mean[grid.best] - _HOPELESS * error)


def finest_size(task: Task, loss: LinearLoss) -> int:
    """Up to which each size is worth a step of its own on Newton's model.

    With several classes that is where there are as many coefficients as rows. Beyond it the ridge
    decides more than the support does, and each step costs the cube of the coefficients.
    """
    units = task.units
    if loss.outputs == 1 or loss.quadratic:
        return units.units
    coefficients = loss.outputs * units.dim / units.units
    rows = max(task.data.weights.sum(), np.count_nonzero(task.data.weights))
    return len(units.kept_units) + max(_ALWAYS_FINE, int(rows / coefficients))


class DefaultSizes:
    """From the `smallest` size to a top that doubles at need."""

    def __init__(self, task: Task, smallest: int, finest: int, *, is_stepwise: bool) -> None:
        units = task.units
        self._data, self._units = task.data, units.units
        self._smallest, self._width = smallest, units.dim / units.units
        self._first = _FIRST_STEPWISE if is_stepwise else _FIRST_BY_SOLVER
        self._all = _ALL_STEPWISE if is_stepwise else _ALL_BY_SOLVER
        self._per_doubling = _SIZES_PER_DOUBLING
        if is_stepwise and finest < min(self._units, self._first):
            self._all = max(finest - self._smallest + 1, _ALWAYS_FINE)
            self._per_doubling = _SIZES_PER_DOUBLING_BEYOND_ROWS

    def first(self) -> list[int]:
        return self._up_to(self._smallest + self._first - 1)

    def wider(self, grid: Grid) -> list[int] | None:
        """If the best size is in the last quarter, and clearly beats all in the first half."""
        top, sizes = grid.sizes[-1], np.array(grid.sizes)
        if sizes[grid.best[0]] <= 0.75 * top:
            return None
        half = sizes <= (self._smallest + top) / 2
        rival = grid.scores[grid.place(grid.mean[half].argmax())]
        if not beats(grid, grid.scores[grid.best], rival):
            return None
        wider = self._up_to(2 * top)
        return wider if wider[-1] > top else None

    def _up_to(self, top: int) -> list[int]:
        before = self._smallest - 1
        columns = _below_the_rows(self._data, round(min(top, self._units) * self._width))
        count = max(1, round(columns / self._width) - before)
        doublings = np.arange(0, np.log2(count / self._all), 1 / self._per_doubling)
        spaced = np.round(self._all * 2**doublings).astype(int).tolist()
        return sorted({before + k for k in (*range(1, min(count, self._all)), *spaced, count)})


def _below_the_rows(data: Data, s: int) -> int:
    """s, or less if any s columns would interpolate the data.

    Rows are counted without repeats, so that weights and repeated rows give the same grid.
    """
    distinct, rows = set(), np.flatnonzero(data.weights)
    for start in range(0, len(rows), s + 2):
        part = data.rows(rows[start : start + s + 2])
        lines = part.X.tocsr() if sp.issparse(part.X) else part.X
        for i, response in enumerate(part.y.tolist()):
            line = lines[[i]].toarray() if sp.issparse(lines) else lines[i]
            distinct.add((hash(line.tobytes()), str(response)))
        if len(distinct) >= s + 2:
            return s
    return len(distinct) - 2
