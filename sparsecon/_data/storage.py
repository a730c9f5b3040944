"""Dense and sparse arrays, in the layouts that the compiled passes read."""

from typing import Any

import numpy as np
import scipy.sparse as sp


def as_floats(array: np.ndarray) -> np.ndarray:
    """Contiguous, in the smaller of the float types that holds it. A copy only if need be."""
    flags = array.flags
    if array.dtype == np.float64 and flags.forc and flags.aligned:
        return array
    dtype = np.float32 if np.can_cast(array.dtype, np.float32) else np.float64
    return array.astype(dtype, order="K", copy=not (flags.forc and flags.aligned))


def as_csc(X: Any) -> sp.csc_array:
    """A canonical float64 CSC array, which shares all three of the user's arrays or none.

    If it shared some, a harmless call such as ``X.eliminate_zeros()`` would scramble it.
    """
    if X.dtype.kind == "c":
        raise ValueError("X has complex values; it must be real.")
    if X.format not in ("csr", "csc", "coo", "bsr"):
        X = X.tocoo()
    _require_valid(X)
    # A new object, even over the same arrays, so that SciPy's flags are not set on the user's.
    table = sp.csc_array(X, dtype=np.float64)
    parts = {name: getattr(table, name) for name in ("data", "indices", "indptr")}
    if not (all(part.flags.c_contiguous for part in parts.values()) and table.has_canonical_format):
        table = table.copy()
        table.sum_duplicates()
    elif X.format == "csc":
        shared = [name for name in parts if np.may_share_memory(parts[name], getattr(X, name))]
        for name in shared if len(shared) < len(parts) else ():
            setattr(table, name, parts[name].copy())
    return table


def _require_valid(X: Any) -> None:
    """SciPy's own routines check no bounds."""
    if X.format == "coo":
        for indices, length in zip((X.row, X.col), X.shape, strict=True):
            _require_within(indices, length, len(X.data), len(X.data))
        return
    height, width = getattr(X, "blocksize", (1, 1))
    rows, cols, starts = X.shape[0] // height, X.shape[1] // width, X.indptr
    lines, length = (cols, rows) if X.format == "csc" else (rows, cols)
    if len(starts) != lines + 1 or starts[0] != 0 or (starts[1:] < starts[:-1]).any():
        raise ValueError("X is not a valid sparse matrix: its indptr is malformed.")
    _require_within(X.indices[: starts[-1]], length, starts[-1], len(X.data))


def _require_within(indices: np.ndarray, length: int, count: int, stored: int) -> None:
    if len(indices) != count or stored < count:
        raise ValueError("X is not a valid sparse matrix: its indices and data differ in length.")
    if count and (indices.min() < 0 or indices.max() >= length):
        raise ValueError(
            f"X is not a valid sparse matrix: it has indices from {indices.min()} to "
            f"{indices.max()} along an axis of length {length}."
        )
