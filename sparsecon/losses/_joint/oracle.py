"""A loss of the whole predictor on a working set: the five compiled operations of its oracle."""

import math
from typing import NamedTuple

import numpy as np

from ..._data.columns import combine, correlate
from ..._jit.decorators import address_of, in_place, operation
from ..._jit.linking import locate
from ..._jit.memory import Packed, aligned_zeros, reshaped, unpack
from ..._kernels.linalg import fill
from ..._kernels.oracle import Request, Table
from ..._util.arrays import Floats, Indices, Matrix
from .._linear.model import LinearModel
from .point import JointPoint
from .slots import SlotMap, Slots, write_diagonal, write_hessian
from .terms import Terms, evaluate_at, product_at


class _State(NamedTuple):
    slot_map: int
    evaluate: int
    product: int
    offset: Floats
    eta: Matrix  # until a product needs the room
    first: Matrix
    intercept: Floats
    x: Floats  # by slot
    places: Indices  # these two have room for one output's share of a request
    numbers: Floats


class JointOracle:
    def __init__(self, model: LinearModel, terms: Terms, capacity: int, products: bool) -> None:
        self._model, self._terms = model, terms
        self._slots = Slots(model, terms, terms.new_record(model), capacity)
        outputs, n = model.outputs, len(model.weight)
        self._state = Packed(
            _State(
                slot_map=self._slots.address,
                evaluate=locate(terms.routines.evaluate),
                product=locate(terms.routines.product) if products else 0,
                offset=model.offset,
                eta=aligned_zeros(outputs, n),
                first=aligned_zeros(outputs, n),
                intercept=np.zeros(outputs),
                x=np.zeros(capacity),
                places=np.empty(capacity, np.int64),
                numbers=np.empty(capacity),
            )
        )
        operations = [address_of(each) for each in (_value, _gradient, _diagonal, _hessian)]
        product = address_of(_product) if products else 0
        self.table = Table([*operations, product], self._state.address, samples=n)

    def load(self, columns: Indices, changed: Indices) -> None:
        if len(changed):
            self._slots.load(columns, changed)

    def point(self, x: Floats) -> JointPoint:
        """The point last moved to, without reading its columns from X again."""
        linear = self._state.record.eta - self._model.offset
        return JointPoint(self._model, self._terms, x, linear[:, : self._model.matrix.shape[0]])


@in_place
def _add_columns(address: int, slots: Indices, x: Floats) -> None:
    """Add the slots' columns, times x, each to its output's row of η."""
    state = unpack(address, _State)
    slot_map = unpack(state.slot_map, SlotMap)
    for k in range(slot_map.outputs):
        count = 0
        for i in range(len(slots)):
            if slot_map.output[slots[i]] == k:
                state.places[count], state.numbers[count] = slot_map.place[slots[i]], x[i]
                count += 1
        combine(slot_map.columns, state.places[:count], state.numbers, state.eta[k])


@in_place
def _correlate(address: int, slots: Indices, vectors: Matrix, out: Floats) -> None:
    """The product of each slot's column with its output's vector."""
    state = unpack(address, _State)
    slot_map = unpack(state.slot_map, SlotMap)
    for k in range(slot_map.outputs):
        count = 0
        for slot in slots:
            if slot_map.output[slot] == k:
                state.places[count] = slot_map.place[slot]
                count += 1
        correlate(slot_map.columns, state.places[:count], vectors[k], state.numbers)
        count = 0
        for i in range(len(slots)):
            if slot_map.output[slots[i]] == k:
                out[i] = state.numbers[count]
                count += 1


@operation
def _value(oracle: int) -> float:
    address, _, slots, _, x, _ = unpack(oracle, Request)
    state = unpack(address, _State)
    slot_map, eta = unpack(state.slot_map, SlotMap), state.eta
    for k in range(len(eta)):
        for i in range(len(state.offset)):
            eta[k, i] = state.offset[i]
    _add_columns(address, slots, x)
    value = evaluate_at(state.evaluate, slot_map.record, eta, state.first, state.intercept, 1e-6)
    slot_map.scratch[0] = 0.0
    fill(state.x, 0.0)
    penalty = 0.0
    for i in range(len(slots)):
        state.x[slots[i]], l2 = x[i], slot_map.ridge[slot_map.place[slots[i]]]
        penalty += l2 * x[i] * x[i] if l2 > 0 else 0.0
    value += penalty / 2
    return value if value < math.inf else math.inf  # NaN comes only of an η that overflowed


@operation
def _gradient(oracle: int) -> float:
    address, _, slots, _, _, out = unpack(oracle, Request)
    state = unpack(address, _State)
    _correlate(address, slots, state.first, out)
    slot_map = unpack(state.slot_map, SlotMap)
    for i in range(len(slots)):
        out[i] += slot_map.ridge[slot_map.place[slots[i]]] * state.x[slots[i]]
    return 0.0


@operation
def _diagonal(oracle: int) -> float:
    address, _, slots, _, _, out = unpack(oracle, Request)
    write_diagonal(unpack(address, _State).slot_map, oracle, slots, out)
    return 0.0


@operation
def _hessian(oracle: int) -> float:
    address, _, rows, cols, _, flat = unpack(oracle, Request)
    out = reshaped(flat, (len(rows), len(cols)))
    write_hessian(unpack(address, _State).slot_map, oracle, rows, cols, out)
    return 0.0


@operation
def _product(oracle: int) -> float:
    address, _, slots, _, vector, out = unpack(oracle, Request)
    state = unpack(address, _State)
    slot_map = unpack(state.slot_map, SlotMap)
    for k in range(slot_map.outputs):
        fill(state.eta[k], 0.0)
    _add_columns(address, slots, vector)
    product_at(state.product, slot_map.record, state.eta)
    _correlate(address, slots, state.eta, out)
    for i in range(len(slots)):
        out[i] += slot_map.ridge[slot_map.place[slots[i]]] * vector[i]
    return 0.0
