"""From the user's arrays to compiled code and back, a batch of signals at a time."""

import math
from collections.abc import Callable, Iterator
from threading import Event
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.feasible import FeasibleSet
from .._core.feasible.values import Values
from .._jit.memory import Packed
from .._util.arrays import Floats, Indices, Matrix, read_only
from .._util.threads import in_parallel, thread_limit
from .._util.validation import require_memory
from ..solvers._search.shortlist import new_tableau
from ..solvers._search.tableau import Columns, assemble
from .coder import Coder
from .products import correlate
from .search import SURPLUS, code_signals

#: The most entries of a Gram matrix, which then takes 512 MB.
LARGEST_GRAM = 2**26
# The search asks for about three rows of it for each member of a support, and a row by itself takes
# several times as long as with the others. So one member repays about this many rows.
_ROWS_PER_MEMBER = 16
# A column with less than this share of its square outside the span of the support depends on it.
_DEPENDENT = 1e-10
# The multiplications in a batch, which take milliseconds, and the most numbers in one.
_BATCH_WORK, _BATCH_ENTRIES = 50_000_000, 2**17
# A thorough search takes about three times as long. That hardly shows with this few columns,
# or beside the products with a tall X.
_FEW_COLUMNS = 64
# The penalty for a total rounds away the curvature of a column below this share of the largest.
_LEAST_UNDER_TOTAL = 1e-6
# Of a column's or a signal's length. The tableau multiplies such squares, which must not overflow.
_LARGEST_SQUARE = 1e100


def can_code(table: Any, feasible: FeasibleSet) -> bool:
    """Whether a `Dictionary` takes this X and these constraints."""
    if sp.issparse(table):
        has_rows_of_gram = table.shape[1] ** 2 <= LARGEST_GRAM
    else:
        has_rows_of_gram = isinstance(table, np.ndarray)
    is_plain = set(feasible.kinds) <= {"bounds", "total", "uneven total"}
    return has_rows_of_gram and is_plain and not len(feasible.rule.keep)


class Dictionary:
    """A dense or sparse X with what all signals share. Their sizes sum to `members`."""

    def __init__(self, X: Any, ridge: Any, values: Values, members: int) -> None:
        p, self._values = X.shape[1], values
        self._X = X if sp.issparse(X) else read_only(np.require(X, np.float64, ["C", "ALIGNED"]))
        self._ridge = np.full(p, ridge, np.float64)
        self._hessian: Matrix | None = None
        if sp.issparse(X) or (p * p <= LARGEST_GRAM and p <= _ROWS_PER_MEMBER * members):
            self._hessian = self._gram()
            self._hessian[np.diag_indices(p)] += self._ridge
            self._diagonal = self._hessian.diagonal()
        else:
            self._diagonal = np.einsum("ij,ij->j", self._X, self._X) + self._ridge

    @property
    def is_accurate(self) -> bool:
        least = self._diagonal.min(initial=math.inf, where=self._diagonal > 0)
        if (most := self._diagonal.max()) > _LARGEST_SQUARE:
            return False
        return not self._values.has_rows or least >= _LEAST_UNDER_TOTAL * most

    def code(
        self, signals: Callable[[slice], Matrix], starts: Indices, supports: Any, values: Floats
    ) -> list[int]:
        """Fill signal k's places, from ``starts[k]`` on. Returns the signals that it failed on."""
        (n, p), s, failed = self._X.shape, int(np.diff(starts).max()), []
        is_thorough = p <= max(n, _FEW_COLUMNS)
        work_of_row = p * (s + n * (self._hessian is None))
        work_of_signal = self._X.size + _ROWS_PER_MEMBER * (s + 1) * work_of_row

        def work(batches: Iterator[slice]) -> None:
            coder, *_alive = self._new_coder(s + SURPLUS)
            for batch in batches:
                edges = starts[batch.start : batch.stop + 1].astype(np.int64)
                places, edges = slice(edges[0], edges[-1]), edges - edges[0]
                Y, members = signals(batch), np.zeros(edges[-1], np.int64)
                squares = np.einsum("ik,ik->k", Y, Y)
                products = self._correlations(Y), squares
                code_signals(coder.address, *products, edges, is_thorough, members, values[places])
                supports[places] = members
                unfitted = np.flatnonzero(~np.isfinite(values[places]))
                failed.extend(batch.start + edges.searchsorted(unfitted, side="right") - 1)
                failed.extend(batch.start + np.flatnonzero(squares > _LARGEST_SQUARE))

        length = min(_BATCH_WORK // work_of_signal, _BATCH_ENTRIES // max(n, p))
        _share(work, len(starts) - 1, length)
        return sorted(set(failed))

    def _correlations(self, Y: Matrix) -> Matrix:
        if sp.issparse(self._X):
            return np.ascontiguousarray((self._X.T @ Y).T)
        correlations = np.empty((Y.shape[1], self._X.shape[1]))
        correlate(Y, 0, Y.shape[1], self._X, correlations)
        return correlations

    def _gram(self) -> Matrix:
        X = self._X
        if sp.issparse(X):
            return (X.T @ X).toarray(order="C")
        gram = np.empty((X.shape[1], X.shape[1]))

        def work(batches: Iterator[slice]) -> None:
            for batch in batches:
                correlate(X, batch.start, batch.stop, X, gram[batch])

        # A short batch would spend its time on reading X.
        _share(work, len(gram), max(_BATCH_WORK // X.size, 32))
        return gram

    def _new_coder(self, capacity: int) -> list[Packed]:
        """The `Coder` for supports up to this size, and then the records that it points to."""
        p, hessian, (A, total, _) = self._X.shape[1], self._hessian, self._values.rows
        m, rows = p + len(A), min(capacity, p) + len(A)
        require_memory(2 * rows * m, f"A search for {capacity:,} of {p:,} columns")
        columns = Packed(
            Columns(
                starts=np.arange(p + 1, dtype=np.int64),
                kept=np.zeros(p, np.int64),
                low=np.append(self._values.low, np.zeros(len(A))),
                high=np.append(self._values.high, np.zeros(len(A))),
                min_abs=np.empty(0),
                A=np.hstack([A, -np.eye(len(A))]),
                stiffness=np.empty(len(A)),
                dependent=np.full(m, _DEPENDENT),
                least_pivot=np.empty(m),
                H=np.empty((1, p)) if hessian is None else hessian,
                row_in_H=np.append(np.arange(p) * (hessian is not None), np.full(len(A), -1)),
            )
        )
        heights = rows, rows, len(A)
        current, saved, origin = (new_tableau(columns, np.empty((k, m)), 1) for k in heights)
        origin.record.Q[0, :p] = self._diagonal
        assemble(origin.address, np.empty(0, np.int64))
        coder = Coder(
            X=np.empty((0, p)) if sp.issparse(self._X) else self._X,
            samples=self._X.shape[0],
            ridge=self._ridge,
            has_gram=int(hessian is not None),
            is_bounded=int("bounds" in self._values.kinds),
            total=total[0] if len(total) else math.nan,
            tableau=current.address,
            saved=saved.address,
            origin=origin.address,
            is_tabu=np.zeros(p, np.int64),
            square=np.empty(1),
            scratch=np.empty(rows),
        )
        return [Packed(coder), columns, current, saved, origin]


def _share(work: Callable[[Iterator[slice]], None], count: int, length: int) -> None:
    """Each thread takes the next batch when it is done. The batches are the same for any number."""
    length = max(length // 4 * 4, 4)
    tops, cancelled = iter(range(0, count, length)), Event()

    def batches() -> Iterator[slice]:
        while not cancelled.is_set() and (top := next(tops, None)) is not None:
            yield slice(top, min(top + length, count))

    threads = range(min(thread_limit(), -(-count // length)))
    in_parallel(lambda _: work(batches()), threads, cancelled.set)
