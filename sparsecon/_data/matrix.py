"""The design matrix, behind the one interface in which dense, sparse and remote data differ."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Floats, Indices, Matrix, Offsets, Rows, read_only
from .._util.threads import in_parts
from .._util.validation import require_finite
from . import passes

#: Temporary copies of parts of X hold about this many entries.
CHUNK = 2**20

Moments = tuple[Floats, Floats, Floats]


class DesignMatrix(Protocol):
    """Stands for X with `shift` taken from every row.

    An intercept absorbs any shift. Taking away a typical entry of each column leaves constant
    columns exactly zero, and loses no digits to a mean that is far larger than the spread.
    """

    shape: tuple[int, int]
    shift: Floats
    #: For each column, the largest relative error of the type in which it came, if that is coarser
    #: than float64, and else 0. It refers to entries before the shift. None stands for all zero.
    rounding: Floats | None
    is_sparse: bool
    remote: bool
    #: `moments` then has only an estimate of the Hessian's diagonal, and a column costs a pass.
    is_operator: bool

    def moments(self, first: Floats, second: Floats) -> Moments:
        """Xᵀfirst, Xᵀsecond and (X∘X)ᵀsecond, from one pass.

        If `first` and `second` have K rows, then each column of X has K neighbouring entries.
        """

    def left_product(self, vectors: Matrix) -> Matrix:
        """vectors @ X, for vectors that sum to zero wherever there is a shift."""

    def dot(self, columns: Indices, values: Floats) -> Floats:
        """X[:, columns] @ values, for any number of distinct columns."""

    def resident(self, columns: Indices) -> tuple["DenseMatrix | SparseMatrix", Indices]:
        """A matrix in memory that has these columns, and where it has them."""

    def require_finite(self) -> None:
        """Raise an error that says where the first NaN or infinity is, if there is one."""


def anchor_rows(weights: Floats) -> Indices:
    """Up to five rows, spread over those that count, from which `middle` takes the shift."""
    counted = (weights > 1e-12 * weights[weights.argmax()]).nonzero()[0]
    step = max(1, len(counted) // 5)
    return counted[step // 2 :: step][:5]


def middle(rows: np.ndarray) -> Floats:
    """A typical entry of each column: neither one that is huge nor a lone 0 among large ones."""
    shift = np.empty(rows.shape[1])
    passes.second_nearest_zero(np.array(rows, np.float64, order="C"), shift)
    return shift


def _scan(
    routine: Callable[..., None], table: tuple, p: int, entries: int, first: Floats, second: Floats
) -> Moments:
    """Run one of the passes for moments, whose first arguments are `table`."""
    first, second = (np.ascontiguousarray(v).reshape(-1, v.shape[-1]) for v in (first, second))
    shape = len(first), p
    slope, mean, square = out = np.empty(shape), np.empty(shape), np.empty(shape)
    in_parts(lambda i, j: routine(*table, first, second, i, j, *out), p, entries)
    return slope.ravel("F"), mean.ravel("F"), square.ravel("F")


def column_size(matrix: DesignMatrix) -> float:
    """The numbers in a copy of a column, on average. A sparse one has its rows' indices too."""
    n, p = matrix.shape
    return 2 * matrix.array.nnz / p if isinstance(matrix, SparseMatrix) else n


def widest_fetch(p: int, needed: int = 0) -> int:
    """The most columns of a remote X to fetch for one product, beside some that it needs anyway."""
    return max(1, min(p // 4, max(1024, 4 * needed)))


class DenseMatrix:
    """A C- or F-ordered array of float32 or float64, which is never copied."""

    is_sparse = remote = is_operator = False
    rounding: Floats | None = None

    def __init__(self, array: np.ndarray, shift: Floats) -> None:
        self.array, self.shift = array, shift
        self.shape: tuple[int, int] = array.shape

    @property
    def _lines(self) -> tuple[np.ndarray, bool]:
        """The array in the order of its memory, and whether its lines are the columns."""
        by_column = self.array.flags.f_contiguous
        return read_only(self.array.T if by_column else self.array), by_column

    def moments(self, first: Floats, second: Floats) -> Moments:
        lines, by_column = self._lines
        scan = passes.moments_by_column if by_column else passes.moments_by_row
        return _scan(scan, (lines, self.shift), self.shape[1], lines.size, first, second)

    def left_product(self, vectors: Matrix) -> Matrix:
        lines, by_column = self._lines
        multiply = passes.product_by_column if by_column else passes.product_by_row
        vectors = read_only(np.ascontiguousarray(vectors))
        out = np.zeros((len(vectors), self.shape[1]))
        reads = self.array.size * (1 + len(vectors) // 4)
        in_parts(lambda i, j: multiply(lines, vectors, i, j, out), self.shape[1], reads)
        return out

    def resident(self, columns: Indices) -> tuple["DenseMatrix", Indices]:
        return self, columns

    def dot(self, columns: Indices, values: Floats) -> Floats:
        lines, by_column = self._lines
        combine = passes.dot_by_column if by_column else passes.dot_by_row
        n, reads = self.shape[0], self._reads(columns)
        out = np.zeros(n)
        in_parts(lambda i, j: combine(lines, self.shift, columns, values, i, j, out), n, reads)
        return out

    def copy_into(self, block: Matrix, slots: Indices, columns: Indices) -> None:
        """Write each column to the start of its row of `block`."""
        lines, by_column = self._lines
        gather = passes.gather_by_column if by_column else passes.gather_by_row
        if by_column:  # a strided view would be compiled for anew
            slots, columns = np.ascontiguousarray(slots), np.ascontiguousarray(columns)
        else:
            order = columns.argsort()
            slots, columns = slots[order], columns[order]
        n, reads = self.shape[0], self._reads(columns)
        in_parts(lambda i, j: gather(lines, self.shift, columns, slots, i, j, block), n, reads)

    def _reads(self, columns: Indices) -> int:
        """Across rows, every entry read brings its whole cache line."""
        spread = 1 if self.array.flags.f_contiguous else 8
        return self.shape[0] * min(self.shape[1], spread * len(columns))

    def take(self, columns: Indices) -> Matrix:
        """The columns, as the rows of a new array."""
        block = np.empty((len(columns), self.shape[0]))
        self.copy_into(block, np.arange(len(columns)), columns)
        return block

    def require_finite(self) -> None:
        height = max(1, CHUNK // self.shape[1])
        for top in range(0, self.shape[0], height):
            require_finite(self.array[top : top + height], "X", top)


class SparseMatrix:
    """A valid, canonical CSC array of float64. Only a column with no zeros can have a shift."""

    is_sparse, remote, is_operator = True, False, False
    rounding: Floats | None = None
    _pending: Floats = np.empty(0)

    def __init__(self, array: sp.csc_array, shift: Floats, *, is_shifted: bool = True) -> None:
        """`is_shifted` says that the entries need nothing more taken from them."""
        self.array, self.shift = array, shift
        self.shape: tuple[int, int] = array.shape
        if not is_shifted:
            self._pending = shift

    @property
    def _table(self) -> tuple[Floats, np.ndarray, np.ndarray, Floats]:
        # Unsigned indices spare the compiled loops their test for negative ones.
        rows = self.array.indices.view(f"u{self.array.indices.itemsize}")
        data, starts = read_only(self.array.data), read_only(self.array.indptr)
        return data, read_only(rows), starts, read_only(self._pending)

    def moments(self, first: Floats, second: Floats) -> Moments:
        entries = len(self.array.data)
        return _scan(passes.sparse_moments, self._table, self.shape[1], entries, first, second)

    def left_product(self, vectors: Matrix) -> Matrix:
        return np.ascontiguousarray(vectors @ self.array)

    def resident(self, columns: Indices) -> tuple["SparseMatrix", Indices]:
        return self, columns

    def dot(self, columns: Indices, values: Floats) -> Floats:
        out = np.zeros(self.shape[0])
        passes.sparse_dot(*self._table, columns, values, out)
        return out

    def entries(self, columns: Indices) -> tuple[Floats, Rows, Offsets, Offsets]:
        """Values and their rows, and where each column's start and end. A copy only if need be."""
        array = self.array
        starts, ends = array.indptr[columns], array.indptr[columns + 1]
        if array.indices.itemsize == 4 and not (len(self._pending) and self.shift[columns].any()):
            rows = array.indices.view(np.uint32)
            return array.data, rows, starts.astype(np.uint64), ends.astype(np.uint64)
        count, edges = (ends - starts).sum(), np.empty(len(columns) + 1, np.uint64)
        data, rows = np.empty(count), np.empty(count, np.uint32)
        passes.sparse_gather(*self._table, columns, data, rows, edges)
        return data, rows, edges[:-1], edges[1:]

    def take(self, columns: Indices) -> Any:
        """The columns, as the rows of a new CSR array."""
        taken = self.array[:, columns].T
        if len(self._pending):
            taken.data -= self._pending[columns].repeat(np.diff(taken.indptr))
        return taken

    def require_finite(self) -> None:
        require_finite(self.array, "X")
