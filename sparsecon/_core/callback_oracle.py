"""An oracle that answers compiled solvers from a plain Python loss."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._kernels import oracle
from .._util.arrays import Floats, Indices, scatter
from .point import Point
from .status import Halt, Status


class CallbackOracle:
    """`at` gives the `Point` at an x, and `observe` is shown each one whose gradient is taken."""

    is_planning = False  #: second derivatives then come from the point's model
    # The point of the last model. The search returns there for more rows after a rejected move, and
    # then finds its gradient and its columns still computed.
    _modelled: Point | None = None
    _has_begun = False  # a gradient has been finite, so one that is not is no fault of the start

    def __init__(
        self, at: Callable[[Floats], Point], observe: Callable[[Point], None], dim: int
    ) -> None:
        self._at, self._observe, self._dim = at, observe, dim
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
            x, modelled = scatter(rows, vector, self._dim), self._modelled
            is_back = modelled is not None and np.array_equal(x, modelled.x)
            self._point = modelled if modelled and is_back else self._at(x)
            return math.inf if self._has_begun and _is_edge(self._point) else self._point.value
        point = self._point
        if operation == oracle.GRADIENT:
            out[:] = point.gradient[rows]
            self._observe(point)
            self._has_begun = True
        elif operation == oracle.DIAGONAL:
            out[:] = (point.model_diagonal if self.is_planning else point.rough_diagonal)(rows)
        elif operation == oracle.HESSIAN:
            if self.is_planning and len(row_slots) != len(col_slots):
                self._modelled = point
            block = point.model_hessian if self.is_planning else point.hessian
            out[:] = block(rows, self._columns[col_slots]).ravel()
        else:
            out[:] = point.product(rows, vector)
        return 0.0


def _is_edge(point: Point) -> bool:
    """Whether it is 0, a search's last resort, and f has no slope there, as a norm has none."""
    if point.x.any() or point.value == math.inf:
        return False
    try:
        _ = point.gradient
    except Halt as halt:
        if halt.status != Status.NOT_A_NUMBER:
            raise
        return True
    return False
