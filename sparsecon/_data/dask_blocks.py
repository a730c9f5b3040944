"""What a worker does with one block of X. Indices and vectors are those of the block."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Floats, Indices, Matrix
from .._util.validation import as_real, require_finite
from .matrix import CHUNK, DenseMatrix, SparseMatrix, middle
from .storage import as_csc, as_floats

_LONGEST_LINE = 2**14  # of a tile, which therefore has at least 64 lines to share each result


class BadBlock(ValueError):
    """A block that was read, but is not fit to be part of X."""


def run(work: Callable[..., Any], rows: slice, cols: slice, arguments: tuple, block: Any) -> Any:
    """`work` on the block that lies at these rows and columns of X, once it has been checked."""
    try:
        block = as_csc(block) if sp.issparse(block) else as_real(block, "X")
        shape = rows.stop - rows.start, cols.stop - cols.start
        if block.shape != shape:
            raise ValueError(f"Its shape is {block.shape}, but X.chunks promises {shape}.")
    except ValueError as error:
        place = f"X[{rows.start}:{rows.stop}, {cols.start}:{cols.stop}]"
        raise BadBlock(f"In the block {place}: {error}") from None
    with np.errstate(all="ignore"):
        outcome = work(block, *arguments)
    # Every entry reaches the moments, so this finds any NaN without a pass of its own.
    if not sp.issparse(outcome) and not np.isfinite(outcome).all():
        try:
            require_finite(block, "X", rows.start, cols.start)
        except ValueError as error:
            raise BadBlock(*error.args) from None
    return outcome


def moments(block: Any, shift: Floats, first: Floats, second: Floats) -> Matrix:
    first, second = first.copy(), second.copy()  # read-only ones would be compiled for anew
    out = np.zeros((3, block.shape[1], first.size // block.shape[0]))
    for rows, cols, tile in _tiles(block, shift):
        found = tile.moments(first[..., rows], second[..., rows])
        out[:, cols] += np.reshape(found, (3, -1, out.shape[2]))
    return out.reshape(3, -1)


def moments_and_shift(block: Any, anchors: Indices, first: Floats, second: Floats) -> Matrix:
    """The moments about the `middle` of some of the block's own rows, and that."""
    if sp.issparse(block):  # a column with zeros would become dense, and has no large mean
        full = np.diff(block.indptr) == block.shape[0]
        shift = np.where(full, middle(block[anchors].toarray()), 0.0)
    else:
        shift = middle(block[anchors])
    outputs = first.size // block.shape[0]
    return np.vstack([moments(block, shift, first, second), shift.repeat(outputs)])


def row(block: Any, i: int) -> Floats:
    return block[[i]].toarray()[0] if sp.issparse(block) else block[i].astype(np.float64)


def left_product(block: Any, vectors: Matrix) -> Matrix:
    out = np.zeros((len(vectors), block.shape[1]))
    for rows, cols, tile in _tiles(block, np.zeros(block.shape[1])):
        out[:, cols] += tile.left_product(vectors[:, rows])
    return out


def dot(block: Any, shift: Floats, x: Floats) -> Floats:
    out = np.zeros(block.shape[0])
    for rows, cols, tile in _tiles(block, shift):
        used = np.flatnonzero(x[cols])
        out[rows] += tile.dot(used, x[cols][used])
    return out


def take(block: Any, columns: Indices, as_sparse: bool) -> Any:
    """The columns, unshifted, in the form that the client expects whatever this block's is."""
    taken = block[:, columns]
    if as_sparse:
        return sp.csc_array(taken.astype(np.float64))
    return taken.toarray() if sp.issparse(taken) else taken


def _tiles(block: Any, shift: Floats) -> Iterator[tuple[slice, Any, DenseMatrix | SparseMatrix]]:
    """The block as matrices in memory, so small that integers are never converted all at once."""
    shift = shift.copy()  # as for the vectors in `moments`
    if not sp.issparse(block):
        for rows, cols in _grid(block.shape, abs(block.strides[0]) < abs(block.strides[1])):
            yield rows, cols, DenseMatrix(as_floats(block[rows, cols]), shift[cols])
        return
    plain, shifted = np.flatnonzero(shift == 0), np.flatnonzero(shift)
    yield slice(None), plain, SparseMatrix(block[:, plain] if len(shifted) else block, shift[plain])
    width = max(1, CHUNK // block.shape[0])
    for start in range(0, len(shifted), width):
        part = shifted[start : start + width]
        yield slice(None), part, DenseMatrix(block[:, part].toarray(), shift[part])


def _grid(shape: tuple[int, ...], by_column: bool) -> Iterator[tuple[slice, slice]]:
    """Tiles of about CHUNK entries, which run along the order of memory."""
    length = min(shape[0 if by_column else 1], _LONGEST_LINE)
    height, width = (length, CHUNK // length) if by_column else (CHUNK // length, length)
    for top in range(0, shape[0], height):
        for left in range(0, shape[1], width):
            yield slice(top, top + height), slice(left, left + width)
