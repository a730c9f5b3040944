"""A sum of compiled losses on a working set: each request goes to the oracles of all parts."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core.point import Point
from ..._jit.decorators import address_of, kernel, operation
from ..._jit.memory import Packed, unpack
from ..._kernels import oracle
from ..._kernels.linalg import add_multiple, fill
from ..._kernels.oracle import DIAGONAL, GRADIENT, HESSIAN, PRODUCT, VALUE, Request, relay
from ..._util.arrays import Floats, Indices


class _Parts(NamedTuple):
    oracles: Indices
    weights: Floats


class SumOracle:
    """`add_up` makes the point of the sum from those of the parts, and x."""

    def __init__(
        self, oracles: Sequence[Any], weights: Floats, products: bool, add_up: Callable[..., Point]
    ) -> None:
        self._oracles, self._add_up = oracles, add_up
        tables = [each.table for each in oracles]
        self._state = Packed(_Parts(np.array([table.address for table in tables]), weights))
        operations = [address_of(each) for each in (_value, _gradient, _diagonal, _hessian)]
        operations.append(address_of(_product) if products else 0)
        samples = sum(table.samples for table in tables)
        self.table = oracle.Table(operations, self._state.address, samples=samples, parts=tables)

    def load(self, columns: Indices, changed: Indices) -> None:
        for each in self._oracles:
            each.load(columns, changed)

    def point(self, x: Floats) -> Point:
        """The point last moved to."""
        return self._add_up([each.point(x) for each in self._oracles], x)


@operation
def _value(table: int) -> float:
    request = unpack(table, Request)
    oracles, weights = unpack(request.state, _Parts)
    value = 0.0
    for k in range(len(oracles)):
        value += weights[k] * relay(table, oracles[k], VALUE, request.out)
    return value


@kernel
def _add_answers(table: int, kind: int) -> float:
    state, _, _, _, _, out = unpack(table, Request)
    oracles, weights = unpack(state, _Parts)
    own = np.empty(len(out))
    fill(out, 0.0)
    for k in range(len(oracles)):
        relay(table, oracles[k], kind, own)
        add_multiple(out, weights[k], own)
    return 0.0


@operation
def _gradient(table: int) -> float:
    return _add_answers(table, GRADIENT)


@operation
def _diagonal(table: int) -> float:
    return _add_answers(table, DIAGONAL)


@operation
def _hessian(table: int) -> float:
    return _add_answers(table, HESSIAN)


@operation
def _product(table: int) -> float:
    return _add_answers(table, PRODUCT)
