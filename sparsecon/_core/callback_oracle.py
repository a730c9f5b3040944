"""An oracle that answers compiled solvers from a plain Python loss."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._kernels import oracle
from .._util.arrays import Floats, Indices, scatter
from .point import Point


class CallbackOracle:
    """`at` gives the `Point` at an x."""

    def __init__(self, at: Callable[[Floats], Point], dim: int) -> None:
        self._at, self._dim = at, dim
        self.table = oracle.Table([0] * 5)
        for operation in range(5):
            self.table.serve(operation, partial(self._answer, operation))

    def load(self, columns: Indices, changed: Indices) -> None:
        self._columns = columns

    def point(self, x: Floats) -> Point:
        """The point last moved to."""
        return self._point

    def _answer(self, operation: int) -> float:
        row_slots, col_slots, vector, out = self.table.arguments()
        rows = self._columns[row_slots]
        if operation == oracle.VALUE:
            if not np.isfinite(vector).all():
                return math.inf
            self._point = self._at(scatter(rows, vector, self._dim))
            return self._point.value
        if operation == oracle.GRADIENT:
            out[:] = self._point.gradient[rows]
        elif operation == oracle.DIAGONAL:
            out[:] = self._point.diagonal(rows)
        elif operation == oracle.HESSIAN:
            out[:] = self._point.hessian(rows, self._columns[col_slots]).ravel()
        else:
            out[:] = self._point.product(rows, vector)
        return 0.0
