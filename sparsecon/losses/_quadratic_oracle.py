"""A quadratic form for solvers: at one x, and compiled on a working set. Neither copies Q."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.point import Point
from .._core.protocol import Capabilities
from .._jit.decorators import address_of, in_place, operation
from .._jit.memory import Packed, reshaped, unpack
from .._kernels.linalg import fill
from .._kernels.oracle import NOT_CONVEX, Request, Table, fail
from .._util.arrays import Floats, Indices, Matrix, read_only, scatter
from .._util.cached import cached_property

_ENTRY_WORK = 8  # fetching an entry of Q takes about as long as so many multiplications
# As a share of Σ Q_jj·x_j², how far below 0 the rounding of a semidefinite Q may bring xᵀQx.
_SLACK = 1e-4
_LARGEST_TESTED = 1000  # a larger block is not formed only to see whether it is semidefinite


class Form(NamedTuple):
    """Q and c as compiled code reads them."""

    dense: Matrix  # no rows if Q is sparse
    entries: Floats  # these three are a sparse Q by rows
    columns: Indices
    starts: Indices
    diagonal: Floats
    c: Floats

    @classmethod
    def of(cls, Q: Any, c: Floats) -> "Form":
        if not sp.issparse(Q):
            nothing = np.empty(0, np.int64)
            return cls(np.ascontiguousarray(Q), c[:0], nothing, nothing, Q.diagonal().copy(), c)
        Q = sp.csr_array(Q)
        Q.sum_duplicates()
        places = Q.indices.astype(np.int64), Q.indptr.astype(np.int64)
        return cls(np.empty((0, 0)), Q.data, *places, Q.diagonal(), c)


def times(Q: Any, x: Floats) -> Floats:
    support = np.flatnonzero(x)
    if sp.issparse(Q) or 4 * len(support) > len(x):
        return Q @ x
    return x[support] @ Q[support]


class QuadraticPoint(Point):
    """Its blocks come through the protocol, which tests them: a large Q was not tested whole."""

    def __init__(self, loss: Any, Q: Any, form: Form, x: Floats) -> None:
        super().__init__(loss, Capabilities(), x)
        self._Q, self._form = Q, form
        with np.errstate(all="ignore"):
            self._product = times(Q, x)
            value = float(x @ (self._product / 2 + form.c))
        self.value = value if abs(value) < math.inf else math.inf
        self.full_diagonal = read_only(form.diagonal)

    @cached_property
    def gradient(self) -> Floats:
        self.count("gradient")
        return read_only(self._product + self._form.c)

    def diagonal(self, indices: Indices) -> Floats:
        return self._form.diagonal[indices]

    def product(self, indices: Indices, vector: Floats) -> Floats:
        if len(indices) <= _LARGEST_TESTED:
            return super().product(indices, vector)
        self.count("hessian")
        return times(self._Q, scatter(indices, vector, len(self.x)))[indices]


class _State(NamedTuple):
    form: int
    coordinate: Indices  # of each slot
    support: Indices  # slots, with `values`; both are as long as `length` says
    values: Floats
    length: Indices
    buffer: Floats  # by slot
    spread: Floats  # for a sparse Q, by coordinate; all 0 between requests


class QuadraticOracle:
    def __init__(self, form: Form, point: Any, capacity: int, products: bool) -> None:
        self._form, self.point = Packed(form), point
        coordinate, support = np.zeros((2, capacity), np.int64)
        values, buffer = np.zeros((2, capacity))
        length, spread = np.zeros(1, np.int64), np.zeros(0 if len(form.dense) else len(form.c))
        self._state = Packed(
            _State(self._form.address, coordinate, support, values, length, buffer, spread)
        )
        operations = [address_of(each) for each in (_value, _gradient, _diagonal, _hessian)]
        operations.append(address_of(_product) if products else 0)
        self.table = Table(operations, self._state.address, samples=_ENTRY_WORK)

    def load(self, columns: Indices, changed: Indices) -> None:
        self._state.record.coordinate[changed] = columns[changed]


@in_place
def _multiply(address: int, rows: Indices, cols: Indices, vector: Floats, out: Floats) -> None:
    """The block of Q between these slots, times a vector."""
    form, coordinate, _, _, _, _, spread = unpack(address, _State)
    dense, entries, columns, starts, _, _ = unpack(form, Form)
    if len(dense):
        fill(out[: len(rows)], 0.0)
        for j in range(len(cols)):
            line, factor = dense[coordinate[cols[j]]], vector[j]
            for i in range(len(rows)):
                out[i] += factor * line[np.uint64(coordinate[np.uint64(rows[i])])]
        return
    for j in range(len(cols)):
        spread[coordinate[cols[j]]] = vector[j]
    for i in range(len(rows)):
        row, total = coordinate[rows[i]], 0.0
        for at in range(starts[row], starts[row + 1]):
            total += entries[at] * spread[columns[at]]
        out[i] = total
    for j in range(len(cols)):
        spread[coordinate[cols[j]]] = 0.0


@operation
def _value(oracle: int) -> float:
    address, _, slots, _, x, _ = unpack(oracle, Request)
    form, coordinate, support, values, length, product, _ = unpack(address, _State)
    _, _, _, _, diagonal, c = unpack(form, Form)
    _multiply(address, slots, slots, x, product)
    value = curvature = size = 0.0
    for k in range(len(slots)):
        support[k], values[k], j = slots[k], x[k], coordinate[slots[k]]
        value += x[k] * (product[k] / 2 + c[j])
        curvature += x[k] * product[k]
        size += diagonal[j] * x[k] * x[k]
    length[0] = len(slots)
    if not abs(value) < math.inf:
        return math.inf
    if curvature < -_SLACK * size - 1e-300:
        fail(oracle, NOT_CONVEX)
    return value


@operation
def _gradient(oracle: int) -> float:
    address, _, slots, _, _, out = unpack(oracle, Request)
    form, coordinate, support, values, length, _, _ = unpack(address, _State)
    _multiply(address, slots, support[: length[0]], values, out)
    c = unpack(form, Form).c
    for k in range(len(slots)):
        out[k] += c[coordinate[slots[k]]]
    return 0.0


@operation
def _diagonal(oracle: int) -> float:
    address, _, slots, _, _, out = unpack(oracle, Request)
    state = unpack(address, _State)
    diagonal = unpack(state.form, Form).diagonal
    for k in range(len(slots)):
        out[k] = diagonal[state.coordinate[slots[k]]]
    return 0.0


@operation
def _hessian(oracle: int) -> float:
    address, _, rows, cols, _, flat = unpack(oracle, Request)
    form, coordinate, _, _, _, _, spread = unpack(address, _State)
    dense, entries, columns, starts, _, _ = unpack(form, Form)
    out, is_sparse = reshaped(flat, (len(rows), len(cols))), len(dense) == 0
    for i in range(len(rows)):
        row, target = coordinate[rows[i]], out[i]
        first, end = (starts[row], starts[row + 1]) if is_sparse else (0, 0)
        for at in range(first, end):
            spread[columns[at]] = entries[at]
        line = spread if is_sparse else dense[row]
        for j in range(len(cols)):
            target[j] = line[np.uint64(coordinate[np.uint64(cols[j])])]
        for at in range(first, end):
            spread[columns[at]] = 0.0
    return 0.0


@operation
def _product(oracle: int) -> float:
    address, _, slots, _, vector, out = unpack(oracle, Request)
    _multiply(address, slots, slots, vector, out)
    return 0.0
