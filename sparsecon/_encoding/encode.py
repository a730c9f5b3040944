"""`encode`: its checks, and the choice between compiled code and the general solvers."""

import warnings
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.status import ConvergenceWarning
from .._data import inputs
from .._run.minimize import new_workspace, solve
from .._util.arrays import Indices, Matrix, read_only
from .._util.validation import as_count, as_real, as_sizes, is_lazy, require_finite
from ..losses import LeastSquares
from . import compiled

# Beyond this, squares overflow.
_LARGEST_ENTRY = 1e150


def encode(
    X: Any,
    Y: Any,
    s: Any,
    *,
    l2: Any = 0.0,
    bounds: Any = None,
    total: float | None = None,
    keep: Any = (),
    groups: Any = None,
    constraints: Any = (),
    min_abs: Any = None,
    solver: Any = None,
) -> sp.csc_array:
    """Least squares for each column of Y, each with its own support of at most s columns of X.

    Each signal gets forward selection, swaps and restarts in compiled code, on all cores, with the
    same answer on any number of them. The Gram matrix XᵀX is formed once. If it would take over
    512 MB, or there are few signals, its rows are computed as they are needed. Beyond that and the
    answer, memory does not grow with the number of signals.

    Parameters
    ----------
    X
        The dictionary, n by p, in any form that `sparsecon.losses.LeastSquares` takes. Its columns
        need not have the same length. A Dask array is loaded into memory.
    Y
        The signals as columns: array-like, a frame or a sparse matrix. A vector is one signal.
    s
        The most non-zeros of each signal, or a list with one such size for each.
    l2
        The ridge, as in `LeastSquares`: signal y minimises ‖Xx − y‖²/(2n) + (l2/2)‖x‖².
    bounds, total
        As for `minimize`, and the same for all signals.
    keep, groups, constraints, min_abs
        The same, but these run ``"auto"`` on one signal after another, at a millisecond or more
        each. So do an operator, a sparse X with p above 8,192, and a total on columns whose lengths
        differ a thousandfold.
    solver
        A solver of `minimize`, such as ``"exact"``, to run in that way instead.

    Returns
    -------
    scipy.sparse.csc_array
        W, with p rows and a column for each signal, so that ``X @ W`` is near Y. Each column is the
        best fit on its support. A signal that fewer columns fit exactly gets no more than those.

    Examples
    --------
    >>> X = [[1.0, 0.0, 1.0], [0.0, 1.0, 1.0]]
    >>> encode(X, [[2.0, 3.0], [0.0, 3.0]], 1).toarray()
    array([[2., 0.],
           [0., 0.],
           [0., 3.]])
    """
    inputs.require_same_index(X=X, Y=Y)
    X = X.compute() if is_lazy(X) else X
    table = inputs.as_design(X)
    n, p = table.shape
    signals = Signals(Y, n)
    starts = _starts(s, signals.count, p)
    limits = {"keep": keep, "groups": groups, "constraints": constraints, "min_abs": min_abs}
    limits |= {"bounds": bounds, "total": total}
    blank = LeastSquares(X, np.zeros(n), l2=l2)  # for its checks of X and of the limits
    feasible = new_workspace(blank, int(np.diff(starts).min()), **limits).feasible
    feasible.origin()  # says what conflicts, if no x is feasible
    dictionary = None
    if solver is None and compiled.can_code(table, feasible):
        dictionary = compiled.Dictionary(table, n * blank.l2, feasible.values, int(starts[-1]))
    if dictionary is None or not dictionary.is_accurate:
        return _one_by_one(X, signals, range(signals.count), starts, l2, solver, limits)
    supports, values = np.zeros(starts[-1], starts.dtype), np.zeros(starts[-1])
    if failed := dictionary.code(signals.columns, starts, supports, values):
        mended = _one_by_one(X, signals, failed, starts, l2, solver, limits)
        for k, (top, end) in zip(failed, pairwise(mended.indptr), strict=True):
            values[starts[k] : starts[k + 1]] = 0.0
            places = slice(starts[k], starts[k] + end - top)
            supports[places], values[places] = mended.indices[top:end], mended.data[top:end]
    codes = sp.csc_array((values, supports, starts), shape=(p, signals.count))
    codes.eliminate_zeros()
    codes.sort_indices()
    return codes


class Signals:
    """Y, which is converted and checked a few columns at a time, and so is never copied whole."""

    def __init__(self, Y: Any, n: int) -> None:
        if sp.issparse(Y):
            table = sp.csc_array(Y.reshape(-1, 1) if Y.ndim == 1 else Y)
        else:
            table = as_real(Y, "Y")
            table = table[:, None] if table.ndim == 1 else table
        if table.ndim != 2 or table.shape[0] != n or not table.shape[1]:
            hint = " Signals are its columns: pass Y.T." * (table.shape[1:] == (n,))
            raise ValueError(
                f"Y has shape {table.shape}, but X has {n} rows. It must have as many, and at "
                f"least one column.{hint}"
            )
        self._table, self.count = table, table.shape[1]

    def columns(self, part: slice) -> Matrix:
        block = self._table[:, part]
        block = as_real(block.toarray(), "Y") if sp.issparse(block) else block
        block = np.require(block, np.float64, ["C", "ALIGNED"])
        if not -_LARGEST_ENTRY <= block.min() <= block.max() <= _LARGEST_ENTRY:
            require_finite(block, "Y", left=part.start)
            raise ValueError("Y has entries so large that their squares overflow.")
        return read_only(block)


def _starts(s: Any, count: int, p: int) -> Indices:
    """Where each signal's places begin in the answer, and where the last ends."""
    if np.ndim(s) == 0:
        sizes = np.broadcast_to(as_count(s, "s"), count)
    elif len(sizes := np.array(as_sizes(s, "s"))) != count:
        raise ValueError(f"s lists {len(sizes)} sizes, but Y has {count} columns.")
    starts = np.append(0, np.minimum(sizes, p).cumsum())
    return starts.astype(np.int32 if max(starts[-1], p) < 2**31 else np.int64)


def _one_by_one(
    X: Any, signals: Signals, chosen: Any, starts: Indices, l2: Any, solver: Any, limits: Any
) -> sp.csc_array:
    """The columns of the answer for the `chosen` signals, from the general solvers."""
    supports, values, messages = [], [], []
    for k in chosen:
        loss = LeastSquares(X, signals.columns(slice(k, k + 1)), l2=l2)
        workspace = new_workspace(loss, int(starts[k + 1] - starts[k]), **limits)
        result = solve(workspace, "auto" if solver is None else solver)
        supports.append(np.flatnonzero(result.x))
        values.append(result.x[supports[-1]])
        messages += [] if result.success else [f"column {k} of Y: {result.message}"]
    if messages:
        message = f"{len(messages)} of {signals.count} signals did not converge. In {messages[0]}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    parts = np.concatenate(values), np.concatenate(supports), np.cumsum([0, *map(len, supports)])
    return sp.csc_array(parts, shape=(loss.dim, len(supports)))
