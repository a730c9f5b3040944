"""A working set's columns, dense or sparse, and the products that its oracle needs."""

from typing import NamedTuple

import numpy as np

from .._jit.decorators import in_place
from .._jit.memory import Packed, aligned_zeros, unpack
from .._jit.simd import dots, moments
from .._kernels.linalg import add_rows, four
from .._util.arrays import Floats, Indices, Matrix, Offsets, Rows
from .._util.validation import require_memory
from .matrix import DenseMatrix, DesignMatrix

#: A Gram block is built from this many weighted columns at a time, over this many samples, so
#: that they stay in the processor's cache.
PANEL, DEPTH = 32, 512

_NO_ENTRIES = np.empty(0), np.empty(0, np.uint32), np.empty(0, np.uint64), np.empty(0, np.uint64)


class StoredColumns(NamedTuple):
    dense: Matrix  # one row for each slot; no rows if the columns are sparse
    data: Floats
    rows: Rows
    starts: Offsets  # of each slot's entries, which need not be next to those of its neighbours
    ends: Offsets
    scratch: Matrix
    gram: int  # see `gram.gram_for`


class ColumnStore:
    """Fills the `StoredColumns` at `address` from a design matrix."""

    def __init__(self, matrix: DesignMatrix, capacity: int, gram: int) -> None:
        self._matrix = matrix
        n = matrix.shape[0]
        if matrix.is_sparse:
            dense, scratch = np.empty((0, 0)), np.zeros((max(n, capacity) if gram else 0, 4))
        else:
            require_memory(3 * capacity * n // 2, f"A working set of {capacity:,} columns of X")
            dense = aligned_zeros(capacity, n)
            scratch = aligned_zeros(PANEL + 1, min(max(n, PANEL), DEPTH))
        self._packed = Packed(StoredColumns(dense, *_NO_ENTRIES, scratch, gram))
        self.address = self._packed.address

    @property
    def record(self) -> StoredColumns:
        return self._packed.record

    def load(self, columns: Indices, changed: Indices) -> None:
        if not len(changed):
            return
        matrix = self._matrix
        source, places = matrix.resident(columns if matrix.is_sparse else columns[changed])
        if isinstance(source, DenseMatrix):
            source.copy_into(self.record.dense, changed, places)
        else:
            self._store_entries(*_NO_ENTRIES)  # frees the old ones first
            self._store_entries(*source.entries(places))

    def _store_entries(self, data: Floats, rows: Rows, starts: Offsets, ends: Offsets) -> None:
        self._packed.store(self.record._replace(data=data, rows=rows, starts=starts, ends=ends))


@in_place
def combine(address: int, slots: Indices, x: Floats, out: Floats) -> None:
    """Add the columns, times x, to `out`."""
    dense, data, rows, starts, ends, _, _ = unpack(address, StoredColumns)
    if len(dense):
        add_rows(out, dense, slots, x, 0)
        return
    for k in range(len(slots)):
        factor = x[k]
        for at in range(starts[slots[k]], ends[slots[k]]):
            out[rows[at]] += factor * data[at]


@in_place
def correlate(address: int, slots: Indices, vector: Floats, out: Floats) -> None:
    """The product of each column with a vector."""
    dense, data, rows, starts, ends, _, _ = unpack(address, StoredColumns)
    for k in range(0, len(slots) if len(dense) else 0, 4):
        sums = dots((vector,), four(dense, slots, k, 0))
        for j in range(min(4, len(slots) - k)):
            out[k + j] = sums[j]
    for k in range(0 if len(dense) else len(slots)):
        total = 0.0
        for at in range(starts[slots[k]], ends[slots[k]]):
            total += data[at] * vector[rows[at]]
        out[k] = total


@in_place
def spreads(address: int, slots: Indices, weights: Floats, centring: float, out: Floats) -> None:
    """Σwa² − centring·(Σwa)² for each column a."""
    dense, data, rows, starts, ends, _, _ = unpack(address, StoredColumns)
    for k in range(0, len(slots) if len(dense) else 0, 4):
        sums = moments(weights, weights, four(dense, slots, k, 0), (0.0, 0.0, 0.0, 0.0))
        for j in range(min(4, len(slots) - k)):
            out[k + j] = centred(sums[3 * j + 1], sums[3 * j + 2], centring)
    for k in range(0 if len(dense) else len(slots)):
        mean = square = 0.0
        for at in range(starts[slots[k]], ends[slots[k]]):
            mean += weights[rows[at]] * data[at]
            square += weights[rows[at]] * data[at] * data[at]
        out[k] = centred(mean, square, centring)


@in_place
def centred(mean: float, square: float, centring: float) -> float:
    """A column's weighted sum of squares about its mean; zero where that is only rounding."""
    spread = square - centring * mean * mean
    return spread if spread > 1e-12 * square else 0.0
