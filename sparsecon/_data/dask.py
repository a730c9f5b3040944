"""A Dask array as the design matrix. Only vectors and chosen columns ever reach the client."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Floats, Indices, Matrix, scatter
from .._util.extras import require
from .._util.validation import as_real, require_memory
from . import dask_blocks as blocks
from .column_cache import ColumnCache
from .dask_graph import RoundTrip, spans
from .matrix import DenseMatrix, Moments, SparseMatrix, anchor_rows, middle, widest_fetch
from .storage import as_floats


def as_dask_array(X: Any) -> Any:
    """A Dask array whose shape is known. Finding unknown chunk sizes takes a pass."""
    if not isinstance(X, require("dask.array", "dask", "A Dask array as X").Array):
        raise TypeError(
            f"X is a lazy {type(X).__name__}, which would have to be gathered. Pass a Dask array: "
            "X.to_dask_array(lengths=True) of a data frame, or X.data of an xarray."
        )
    return X.copy().compute_chunk_sizes() if np.isnan(X.shape).any() else X


class DaskMatrix:
    """Each method reads a block at most once, and only if it needs it."""

    remote, is_operator = True, False
    rounding: Floats | None = None

    def __init__(self, array: Any, anchors: Indices | None) -> None:
        as_real(np.empty(0, array.dtype), "X")
        self.shape: tuple[int, int] = int(array.shape[0]), int(array.shape[1])
        self.is_sparse: bool = sp.issparse(array._meta)
        #: The first pass sets it, if there are anchors. Building a loss makes that pass.
        self.shift: Floats = np.zeros(self.shape[1])
        self._array, self._pending_anchor = array, anchors
        self._rows, self._cols = map(spans, array.chunks)
        self._cache = ColumnCache(max(1, self.shape[1] // 4))

    def moments(self, first: Floats, second: Floats) -> Moments:
        slope, mean, square = self._stacked_moments(first, second)
        return slope, mean, square

    def _stacked_moments(self, first: Floats, second: Floats) -> Matrix:
        pieces = {i: (first[..., rows], second[..., rows]) for i, rows in self._rows.items()}
        if self._pending_anchor is None:
            return self._moments_of(pieces)
        # The rows to shift by are read on the way: first the blocks that hold them, then the rest.
        weights = {i: np.atleast_2d(piece[1]).sum(axis=0) for i, piece in pieces.items()}
        i = max(weights, key=lambda i: np.count_nonzero(weights[i] > 0))
        anchors, self._pending_anchor = self._pending_anchor, None
        if np.count_nonzero(weights[i] > 0) < 3:  # too few to outvote an outlier
            self.shift = self._middle_of(anchors)
            return self._moments_of(pieces)
        arguments = anchor_rows(np.nan_to_num(weights[i])), *pieces.pop(i)
        trip = RoundTrip(self._array, "moments")
        keys = [trip.on_block(i, j, blocks.moments_and_shift, *arguments) for j in self._cols]
        found = np.hstack(trip.compute(keys))
        self.shift = found[3, :: found.shape[1] // self.shape[1]].copy()
        with np.errstate(all="ignore"):
            return found[:3] + (self._moments_of(pieces) if pieces else 0.0)

    def _middle_of(self, anchors: Indices) -> Floats:
        trip, keys = RoundTrip(self._array, "rows"), []
        for row in anchors:
            i = next(i for i, rows in self._rows.items() if row < rows.stop)
            keys += [trip.on_block(i, j, blocks.row, row - self._rows[i].start) for j in self._cols]
        rows = np.concatenate(trip.compute(keys)).reshape(len(anchors), -1)
        return middle(rows) * (rows.all(axis=0) if self.is_sparse else 1.0)

    def _moments_of(self, pieces: dict[int, tuple[Floats, Floats]]) -> Matrix:
        trip = RoundTrip(self._array, "moments")
        return trip.sums(
            [trip.on_block(i, j, blocks.moments, self.shift[cols], *pieces[i]) for i in pieces]
            for j, cols in self._cols.items()
        )

    def left_product(self, vectors: Matrix) -> Matrix:
        pieces = {i: vectors[:, rows] for i, rows in self._rows.items()}
        trip = RoundTrip(self._array, "products")
        return trip.sums(
            [trip.on_block(i, j, blocks.left_product, pieces[i]) for i in pieces]
            for j in self._cols
        )

    def dot(self, columns: Indices, values: Floats) -> Floats:
        # The routes round differently, so the choice must not depend on what the cache holds.
        if len(columns) <= widest_fetch(self.shape[1]):
            source, places = self.resident(columns)
            return source.dot(places, values)
        x = scatter(columns, values, self.shape[1])
        pieces = {j: (self.shift[cols], x[cols]) for j, cols in self._cols.items() if x[cols].any()}
        if not pieces:
            return np.zeros(self.shape[0])
        trip = RoundTrip(self._array, "predictor")
        return trip.sums(
            [trip.on_block(i, j, blocks.dot, *pieces[j]) for j in pieces] for i in self._rows
        )

    def resident(self, columns: Indices) -> tuple[DenseMatrix | SparseMatrix, Indices]:
        places, shift = np.arange(len(columns)), self.shift[columns]
        if not len(columns):
            return DenseMatrix(np.empty((self.shape[0], 0)), shift), places
        if self.is_sparse:
            stacked = sp.hstack(self._cache.get(columns, self._fetch), format="csc")
            return SparseMatrix(stacked, shift), places
        require_memory(2 * self.shape[0] * len(columns), f"{len(columns):,} columns of X")
        lines = np.stack(self._cache.get(columns, self._fetch))
        return DenseMatrix(as_floats(lines).T, shift), places

    def _fetch(self, columns: Indices) -> list[Any]:
        """These sorted columns, each an array of its own so that the cache can free it."""
        trip, keys = RoundTrip(self._array, "columns"), []
        for j, cols in self._cols.items():
            start, stop = np.searchsorted(columns, [cols.start, cols.stop])
            if stop > start:
                arguments = columns[start:stop] - cols.start, self.is_sparse
                keys += [trip.on_block(i, j, blocks.take, *arguments) for i in self._rows]
        pieces = trip.compute(keys)
        fetched: list[Any] = []
        while pieces:
            strip = pieces[: len(self._rows)]
            del pieces[: len(self._rows)]
            whole = sp.vstack(strip, format="csc") if self.is_sparse else np.vstack(strip)
            for k in range(whole.shape[1]):
                fetched.append(self._column(whole, k, columns[len(fetched)]))
        return fetched

    def _column(self, table: Any, k: int, j: int) -> Any:
        """Column j of X, which is column k of `table`, in the form that its matrix expects."""
        if not self.is_sparse:
            return table[:, k].copy()
        column = table[:, k : k + 1]
        return sp.csc_array(column.toarray() - self.shift[j]) if self.shift[j] else column

    def require_finite(self) -> None:
        """Nothing is left to find: a pass stops at the first block with a NaN or an infinity."""
