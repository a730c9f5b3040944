"""A generalised linear loss on a working set: the five compiled operations of its oracle."""

import math
from typing import NamedTuple

import numpy as np

from ..._data.columns import ColumnStore, combine, correlate, spreads
from ..._data.gram import gram, gram_for
from ..._jit.decorators import address_of, in_place, operation
from ..._jit.memory import Packed, reshaped, unpack
from ..._kernels.linalg import dot, fill
from ..._kernels.oracle import Request, Table, fail
from ..._util.arrays import Floats, Indices
from .model import LinearModel
from .point import LinearPoint
from .samples import (
    CURVATURE,
    INTERCEPT,
    Samples,
    aligned_zeros,
    failure,
    new_samples,
    reflect,
    solve_intercept,
)

#: Entries of `State.counts`: how many samples a large oracle has chosen at this point (0 until it
#: has), and the length of `moved`.
CHOSEN, MOVED = range(2)
_LARGEST_CURVATURE = 1e200  # with more in all, a mean of η that is weighted by it may overflow
_LARGEST_MEAN = 1e300  # of η; with a larger one, the search for an intercept would overflow


class State(NamedTuple):
    samples: int
    columns: int
    compact: int
    terms: int
    fit_intercept: int
    reflects: int
    centre: float
    ridge: Floats  # by slot
    offset: Floats
    buffer: Floats
    h: Floats  # by slot, the diagonal as it was last asked for
    x: Floats  # by slot
    moved: Indices  # the slots in which x is not 0
    counts: Indices


class LinearOracle:
    def __init__(self, model: LinearModel, terms: int, capacity: int, products: bool) -> None:
        self._model, self._terms = model, terms
        self._samples = new_samples(model.y, model.weight, model.parameters)
        self._columns = ColumnStore(model.matrix, capacity, gram_for(model.matrix))
        product, compact = self._products(capacity) if products else (0, 0)
        self._state = Packed(
            State(
                samples=self._samples.address,
                columns=self._columns.address,
                compact=compact,
                terms=terms,
                fit_intercept=int(model.fit_intercept),
                reflects=int(model.reflects),
                centre=model.centre,
                ridge=np.zeros(capacity),
                offset=model.offset,
                buffer=aligned_zeros(1, len(model.y))[0] if products else model.offset[:0],
                h=np.zeros(capacity),
                x=np.zeros(capacity),
                moved=np.empty(capacity, np.int64),
                counts=np.zeros(2, np.int64),
            )
        )
        operations = [address_of(each) for each in (_value, _gradient, _diagonal, _hessian)]
        self.table = Table([*operations, product], self._state.address, samples=len(model.y))

    def _products(self, capacity: int) -> tuple[int, int]:
        """The addresses of the operation, and of a copy of the columns that it needs."""
        return address_of(_product), 0

    def load(self, columns: Indices, changed: Indices) -> None:
        self._columns.load(columns, changed)
        self._state.record.counts[CHOSEN] = 0
        self._state.record.ridge[changed] = self._model.ridge(columns[changed])

    def point(self, x: Floats) -> LinearPoint:
        """The point last moved to, without reading its columns from X again."""
        n = self._model.matrix.shape[0]
        linear = self._samples.record.eta[:n] - self._model.offset[:n]
        return LinearPoint(self._model, self._terms, x, linear)


@operation
def _value(oracle: int) -> float:
    request = unpack(oracle, Request)
    state = unpack(request.state, State)
    _, weight, _, eta, _, second, sums = unpack(state.samples, Samples)
    # The best intercept keeps the curvature-weighted mean of η where it was, to first order.
    centre, total = state.centre, 1.0
    # Without convexity the intercept found depends on the start, which must then be a point's.
    if state.fit_intercept and 0 < sums[CURVATURE] < _LARGEST_CURVATURE and not state.reflects:
        weight, total = second, sums[CURVATURE]
        centre = sums[INTERCEPT] + dot(second, eta) / total
    for i in range(len(eta)):
        eta[i] = state.offset[i]
    combine(state.columns, request.rows, request.vector, eta)
    mean = dot(weight, eta) / total
    value = math.inf
    if abs(mean) < _LARGEST_MEAN:
        sums[INTERCEPT] = centre - mean if state.fit_intercept else 0.0
        value = solve_intercept(state.samples, state.terms, state.fit_intercept != 0, 1e-6)
        if state.reflects:
            reflect(state.samples)
        fail(oracle, failure(state.samples, value))
    if not value < math.inf:
        sums[CURVATURE] = 0.0
    for k in range(state.counts[MOVED]):
        state.x[state.moved[k]] = 0.0
    state.counts[CHOSEN], state.counts[MOVED] = False, len(request.rows)
    penalty = 0.0
    for k in range(len(request.rows)):
        slot, x = request.rows[k], request.vector[k]
        state.x[slot], state.moved[k] = x, slot
        penalty += state.ridge[slot] * x * x if state.ridge[slot] > 0 else 0.0
    return value + penalty / 2


@in_place
def centring_of(address: int) -> float:
    """Minimising the intercept out takes (Σha)(Σhb)/Σh from the Hessian; this is 1/Σh, or 0."""
    state = unpack(address, State)
    curvature = unpack(state.samples, Samples).sums[CURVATURE]
    return 1 / curvature if state.fit_intercept and curvature > 1e-300 else 0.0


@operation
def _gradient(oracle: int) -> float:
    address, _, slots, _, _, out = unpack(oracle, Request)
    state = unpack(address, State)
    correlate(state.columns, slots, unpack(state.samples, Samples).first, out)
    for k in range(len(slots)):
        out[k] += state.ridge[slots[k]] * state.x[slots[k]]
    return 0.0


@operation
def _diagonal(oracle: int) -> float:
    address, _, slots, _, _, out = unpack(oracle, Request)
    state = unpack(address, State)
    spreads(state.columns, slots, unpack(state.samples, Samples).second, centring_of(address), out)
    for k in range(len(slots)):
        state.h[slots[k]] = out[k] = out[k] + state.ridge[slots[k]]
    return 0.0


@operation
def _hessian(oracle: int) -> float:
    address, _, rows, cols, _, flat = unpack(oracle, Request)
    state = unpack(address, State)
    second, centring = unpack(state.samples, Samples).second, centring_of(address)
    out = reshaped(flat, (len(rows), len(cols)))
    if gram(oracle, state.columns, rows, cols, second, centring, out):
        for i in range(len(rows)):
            row, target, l2 = rows[i], out[i], state.ridge[rows[i]]
            for j in range(len(cols) if l2 > 0 else 0):
                target[j] += l2 if cols[j] == row else 0.0
    return 0.0


@operation
def _product(oracle: int) -> float:
    return plain_product(oracle)


@in_place
def plain_product(oracle: int) -> float:
    address, _, slots, _, vector, out = unpack(oracle, Request)
    state = unpack(address, State)
    second, change = unpack(state.samples, Samples).second, state.buffer
    fill(change, 0.0)
    combine(state.columns, slots, vector, change)
    mean = centring_of(address) * dot(second, change)
    for i in range(len(change)):
        change[i] = second[i] * (change[i] - mean)
    correlate(state.columns, slots, change, out)
    add_ridge(out, state.ridge, slots, vector)
    return 0.0


@in_place
def add_ridge(out: Floats, ridge: Floats, slots: Indices, vector: Floats) -> None:
    """The ridge's part of a product with the Hessian."""
    for k in range(len(slots)):
        out[k] += ridge[slots[k]] * vector[k]
