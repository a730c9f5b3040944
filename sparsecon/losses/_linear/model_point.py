"""A linear loss at one x, over all its columns: the part that holds for any function of η."""

import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from ..._core.point import Point
from ..._data.columns import centred
from ..._data.matrix import CHUNK, widest_fetch
from ..._jit.decorators import entry
from ..._util.arrays import Floats, Indices, Matrix, read_only
from ..._util.cached import cached_property
from ..._util.validation import require_memory
from .model import LinearModel

_PANEL_WORK = 4 * 10**9  # multiplications; up to half a second of one core
_ENTRY_WORK = 200  # writing an entry of a large new block takes as long as so many


class _Zeros:
    """The x of a point that holds none. For a wide sparse X it would be a tenth of X's size."""

    def __get__(self, point: "ModelPoint", owner: type) -> Floats:
        return np.zeros(point.dim)


class ModelPoint(Point):
    """The gradient and the Hessian's diagonal come from one pass over X.

    A subclass evaluates the samples, and knows how their curvature acts on columns.
    """

    failure = 0
    x: Any = _Zeros()
    _model: LinearModel
    # The first and second derivatives by each entry of η. With several outputs, each has a row.
    _first: Floats
    _second: Floats

    @property
    def dim(self) -> int:
        return self._model.matrix.shape[1] * self._model.outputs

    def _totals(self) -> tuple[Floats, float]:
        """For each output 1/Σsecond, or 0 if nothing absorbs a shift; and Σ|first|."""
        raise NotImplementedError

    def _block(self, rows: Indices, cols: Indices) -> Matrix:
        """Of the Hessian with the ridge, from the columns themselves. It is not empty."""
        raise NotImplementedError

    def _unridged_product(self, indices: Indices, vector: Floats) -> Floats:
        """As `whole_product`, in a new array."""
        raise NotImplementedError

    def _unridged_rows(self, rows: Indices) -> Matrix:
        """Whole rows of the Hessian, from passes over X."""
        raise NotImplementedError

    def in_model(self, model: LinearModel) -> Self:
        """A copy of the point at 0, for a model that differs at most in its ridge."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _model=model)
        if model.l2 is self._model.l2:
            return other
        if np.any(added := model.l2 - self._model.l2):
            for name in "_slopes", "gradient", "full_diagonal":
                vars(other).pop(name, None)
        if np.min(added) >= 0:  # taking a ridge off would leave its rounding behind
            other._slopes = self.gradient, read_only(self.full_diagonal + added), self.is_finite
        return other

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats, bool]:
        """The gradient, the Hessian's diagonal, and whether both are finite."""
        self.count("gradient")
        slope, mean, square = self._model.matrix.moments(self._first, self._second)
        even = l2 if isinstance(l2 := self._model.l2, float) else 0.0
        is_finite = finish(slope, mean, square, self.x, even, *self._totals())
        if l2 is not even:  # a choice inside `finish` would keep it from being vectorised
            slope += l2 * self.x
            square += l2
        if self._model.matrix.rounding is not None:
            self._weighted_sums = mean
        slope.flags.writeable = square.flags.writeable = False
        return slope, square, is_finite

    @cached_property
    def _weighted_sums(self) -> Floats:
        """Xᵀsecond. `_slopes` keeps it, unless the rounding of X was declared only later."""
        return self._model.matrix.moments(self._first, self._second)[1]

    @cached_property
    def gradient(self) -> Floats:
        return self._slopes[0]

    @cached_property
    def full_diagonal(self) -> Floats:
        return self._slopes[1]

    @property
    def is_finite(self) -> bool:
        """In the gradient and the diagonal, which every entry of X reaches."""
        return self._slopes[2]

    def noise(self, coordinates: Indices) -> Floats:
        """The most of each one's curvature that the rounding of X can account for, as a share."""
        matrix, (centring, _) = self._model.matrix, self._totals()
        assert matrix.rounding is not None
        features, outputs = np.divmod(coordinates, len(centring))
        diagonal, centring = self.full_diagonal[coordinates], centring[outputs]
        mean = matrix.shift[features] + centring * self._weighted_sums[coordinates]
        with np.errstate(all="ignore"):
            level = np.where(centring > 0, mean**2 / centring, 0.0)
            squares = diagonal - self._model.ridge(coordinates) + level  # of the uncentred entries
            return np.where(diagonal > 0, matrix.rounding[features] ** 2 * squares / diagonal, 0.0)

    def product(self, indices: Indices, vector: Floats) -> Floats:
        return self.whole_product(indices, vector)[indices]

    def whole_product(self, indices: Indices, vector: Floats) -> Floats:
        """The Hessian's columns at these indices, times a vector."""
        self.count("hessian")
        self.check_time()
        product = self._unridged_product(indices, vector)
        product[indices] += self._model.ridge(indices) * vector
        return product

    def hessian(self, rows: Indices, cols: Indices) -> Matrix:
        matrix, outputs = self._model.matrix, self._model.outputs
        n, p = matrix.shape
        copies = 0 if matrix.is_sparse or matrix.is_operator else 2 * n * len(rows) // outputs
        purpose = f"A {len(rows):,} × {len(cols):,} Hessian block"
        require_memory(3 * len(rows) * len(cols) + copies, purpose)
        few, many = sorted((rows, cols), key=len)
        if not len(few):
            return np.zeros((len(rows), len(cols)))
        widest = outputs * widest_fetch(p, -(-len(few) // outputs))
        if matrix.is_operator or (matrix.remote and len(many) > widest):
            block = self._wide_hessian(few, many)
            return block if few is rows else np.ascontiguousarray(block.T)
        self.count("hessian")
        return self._block(rows, cols)

    def _wide_hessian(self, rows: Indices, cols: Indices) -> Matrix:
        """Cut from whole rows, which take a pass over X but do not gather `cols`."""
        n, p = self._model.matrix.shape
        height = min(len(rows), widest_fetch(p, len(rows)))
        if self._model.matrix.is_operator:
            height = max(1, CHUNK // max(n, self.dim))
        require_memory(2 * height * (n + self.dim), f"{height:,} rows of the Hessian")
        panels = np.split(rows, range(height, len(rows), height))
        return np.vstack([self.hessian_rows(panel).take(cols, axis=1) for panel in panels])

    def hessian_rows(self, rows: Indices) -> Matrix:
        self.count("hessian")
        parts = [self._unridged_rows(rows[panel]) for panel in self._panels(len(rows), self.dim)]
        block = parts[0] if len(parts) == 1 else np.vstack(parts)
        block[np.arange(len(rows)), rows] += self._model.ridge(rows)
        return block

    def _panels(self, rows: int, cols: int) -> Iterator[slice]:
        """The rows of a Hessian block in parts, between which a run can be stopped."""
        matrix = self._model.matrix
        work = (_ENTRY_WORK + (0 if matrix.is_sparse else matrix.shape[0])) * cols
        height = rows if matrix.remote else max(1, _PANEL_WORK // work)
        if matrix.is_operator:
            self.check_time()
            height = max(1, CHUNK // max(matrix.shape[0], self.dim))
        for top in range(0, rows or 1, height or 1):
            if height < rows:
                self.check_time()
            yield slice(top, top + height)

    def _take(self, columns: Indices) -> Any:
        source, places = self._model.matrix.resident(columns)
        return source.take(places)

    def _times(self, columns: Indices, values: Floats) -> Floats:
        if not len(columns):
            return np.zeros(self._model.matrix.shape[0])
        return self._model.matrix.dot(columns, values)


def dense(block: Any) -> Matrix:
    return block.toarray() if sp.issparse(block) else block


@entry
def finish(
    slopes: Floats,
    means: Floats,
    squares: Floats,
    x: Floats,
    l2: float,
    centrings: Floats,
    pull: float,
) -> bool:
    """From moments to gradient and diagonal: minimise the intercepts out, and add the ridge.

    Says whether all of both is finite.
    """
    is_finite = True
    for k in range(len(centrings)):
        centring = centrings[k]
        for j in range(np.uint64(k), np.uint64(len(slopes)), np.uint64(len(centrings))):
            slope, mean, square = slopes[j], means[j], squares[j]
            spread = centred(mean, square, centring)
            # A constant column has no slope either, only the rounding of one.
            flat = (spread == 0) & (abs(slope) <= 1e-12 * pull * abs(centring * mean))
            slopes[j] = (0.0 if flat else slope) + l2 * x[j]
            squares[j] = (spread if square < math.inf else square) + l2
            is_finite &= (abs(slope) < math.inf) & (square < math.inf)
    return is_finite
