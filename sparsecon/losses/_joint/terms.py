"""What the machinery asks of a function of the whole predictor η.

η has a row for each output, and a padded column for each sample. The function keeps what it knows
of the last η in a record of its own, and is reached through three compiled routines.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._data.columns import combine, correlate
from ..._data.gram import are_same, interrupted
from ..._jit.decorators import entry, kernel
from ..._jit.linking import by_address
from ..._jit.memory import reshaped, unpack
from ..._kernels.linalg import fill
from ..._util.arrays import Floats, Indices, Matrix
from .._linear.model import LinearModel


class Routines(NamedTuple):
    """Each has the arguments of its namesake below. The intercept is always minimised out."""

    evaluate: Any
    product: Any  # with the Hessian
    blocks: Any


class Terms(ABC):
    """A function of η on one set of samples. It never changes, so threads can share it."""

    routines: ClassVar[Routines]
    #: The intercept is an array, even of one.
    has_outputs: ClassVar[bool] = True
    #: `blocks` calls `gram`.
    takes_grams: ClassVar[bool] = False

    @abstractmethod
    def new_record(self, model: LinearModel) -> Any:
        """A NamedTuple for `Packed`. Only `evaluate` writes to it."""

    def scratch_size(self, model: LinearModel) -> int:
        """How many numbers `blocks` needs: usually room for one column."""
        return len(model.weight)

    @abstractmethod
    def second(self, record: Any, first: Floats) -> Floats:
        """At least the second derivative by each entry of η, in the shape of `first`."""

    def reported(self, record: Any, intercept: Floats) -> Floats:
        """The intercept as the user sees it, from what is added to each output's Xx."""
        return intercept


@kernel
def evaluate(record: int, eta: Matrix, first: Matrix, intercept: Floats, precision: float) -> float:
    """Move to η and return the value. Write the derivatives and the best intercept."""
    raise NotImplementedError


@kernel
def product(record: int, change: Matrix) -> float:
    """Multiply a change of η by the Hessian, in place."""
    raise NotImplementedError


@kernel
def blocks(
    record: int,
    oracle: int,
    columns: int,
    left: Indices,
    right: Indices,
    scratch: Floats,
    out: Matrix,
) -> float:
    """Write the Hessian between the features at two lists of places in a `StoredColumns`.

    `scratch` survives between calls, and its first entry is 0 if η has changed since the last.
    """
    raise NotImplementedError


evaluate_at, product_at, blocks_at = by_address(evaluate), by_address(product), by_address(blocks)


class _Head(NamedTuple):
    product: int


@entry
def blocks_by_products(
    record: int,
    oracle: int,
    columns: int,
    left: Indices,
    right: Indices,
    scratch: Floats,
    out: Matrix,
) -> float:
    """`blocks` for one output, by a product with each column on the left.

    The record begins with the field `product`, into which `Slots` puts that routine's address.
    """
    same, one = are_same(left, right), np.empty(1)
    one[0] = 1.0
    for a in range(len(left)):
        fill(scratch, 0.0)
        combine(columns, left[a : a + 1], one, scratch)
        product_at(unpack(record, _Head).product, record, reshaped(scratch, (1, len(scratch))))
        correlate(columns, right[: a + 1] if same else right, scratch, out[a])
        for b in range(a if same else 0):
            out[b, a] = out[a, b]
        if interrupted(oracle, len(scratch) * (len(right) + 32)):
            break
    return 0.0


@kernel
def zeros(height: int, width: int) -> Matrix:
    """NumPy's takes long to compile."""
    matrix = np.empty((height, width))
    for i in range(height):
        for j in range(width):
            matrix[i, j] = 0.0
    return matrix
