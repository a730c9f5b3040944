"""A loss at one x, with each quantity computed at most once."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Floats, Indices, Matrix, read_only, scatter
from .._util.cached import cached_property
from .._util.validation import as_real, require_memory
from .protocol import Capabilities
from .status import Halt, Status

_DIAGONAL_BLOCK = 64
_DOUBLE = np.dtype(np.float64)


class Point:
    """Asks through the protocol, and checks every answer before compiled code can see it.

    A loss with compiled capabilities has a subclass that shares work between the quantities.
    """

    #: Where evaluations are counted. An evaluator gives each of its points its own.
    tally: defaultdict[str, int] | None = None

    #: A weak reference to the evaluator whose point this is.
    evaluator: Callable[[], Any] | None = None

    # The last block of `product`, since conjugate gradients ask for many products with one.
    _square: tuple[Indices, Matrix] | None = None

    def check_time(self) -> None:
        """For the pauses in long work: end the run if its time is up."""
        if self.evaluator is not None and (evaluator := self.evaluator()) is not None:
            evaluator.check_time()

    def count(self, kind: str) -> None:
        if self.tally is not None:
            self.tally[kind] += 1

    def __init__(self, loss: Any, capabilities: Capabilities, x: Floats) -> None:
        self.x = x
        self._loss, self._capabilities = loss, capabilities

    @cached_property
    def value(self) -> float:
        self.count("value")
        value = float(shaped(self._loss.value(self.x.copy()), (), "value"))
        if not value > -np.inf:
            raise Halt(Status.NOT_A_NUMBER if np.isnan(value) else Status.NO_MINIMIZER)
        return value

    @cached_property
    def gradient(self) -> Floats:
        self.count("gradient")
        return read_only(_finite(self._loss.gradient(self.x.copy()), self.x.shape, "gradient"))

    @cached_property
    def intercept(self) -> Any:
        """A number, or an array with one for each output, or for each that the loss fits."""
        intercept = getattr(self._loss, "intercept", None)
        answer = intercept(self.x.copy()) if callable(intercept) else 0.0
        return as_intercepts(answer, self._capabilities.outputs)

    def hessian(self, rows: Indices, cols: Indices) -> Matrix:
        shape = len(rows), len(cols)
        if 0 in shape:
            return np.zeros(shape)
        require_memory(3 * shape[0] * shape[1], f"A {shape[0]:,} × {shape[1]:,} Hessian block")
        self.count("hessian")
        answer = self._loss.hessian(self.x.copy(), rows.copy(), cols.copy())
        block = _finite(answer, shape, "hessian")
        if np.array_equal(rows, cols) and not _is_semidefinite(block):
            raise Halt(Status.NOT_CONVEX)
        return block

    def diagonal(self, indices: Indices) -> Floats:
        """Entries of the Hessian's diagonal."""
        if self._capabilities.hessian_diagonal is not None:
            return self.full_diagonal[indices]
        known = self._known_diagonal
        unknown = indices[np.isnan(known[indices])]
        for block in np.split(unknown, range(_DIAGONAL_BLOCK, len(unknown), _DIAGONAL_BLOCK)):
            known[block] = self.hessian(block, block).diagonal().clip(min=0)
        return known[indices]

    @cached_property
    def _known_diagonal(self) -> Floats:
        return np.full(len(self.x), np.nan)

    @cached_property
    def full_diagonal(self) -> Floats:
        """Only for a loss that declares `hessian_diagonal`."""
        assert self._capabilities.hessian_diagonal is not None
        answer = self._capabilities.hessian_diagonal(self.x.copy())
        diagonal = _finite(answer, self.x.shape, "__sparsecon__.hessian_diagonal")
        if diagonal.min() < -1e-9 * diagonal.max():
            raise Halt(Status.NOT_CONVEX)
        return diagonal.clip(min=0)

    def hessian_rows(self, rows: Indices) -> Matrix:
        """Whole rows of the Hessian."""
        return self.hessian(rows, np.arange(len(self.x)))

    def curvature(self, indices: Indices, direction: Floats) -> float:
        """dᵀHd, for a direction that has these values at these indices."""
        return max(float(direction @ self.product(indices, direction)), 0.0)

    def product(self, indices: Indices, vector: Floats) -> Floats:
        """The Hessian's block on these indices, times a vector."""
        if (multiply := self._capabilities.hessian_product) is not None:
            self.count("hessian")
            answer = multiply(self.x.copy(), scatter(indices, vector, len(self.x)))
            return _finite(answer, self.x.shape, "__sparsecon__.hessian_product")[indices]
        if self._square is None or not np.array_equal(self._square[0], indices):
            self._square = indices.copy(), self.hessian(indices, indices)
        return self._square[1] @ vector


def shaped(answer: Any, shape: tuple[int, ...], member: str) -> np.ndarray:
    array = as_real(
        answer.toarray() if sp.issparse(answer) else answer, f"The answer of loss.{member}"
    )
    if array.shape != shape:
        wanted = f"shape {shape}" if shape else "a single number"
        raise ValueError(f"loss.{member} returned shape {array.shape}; it must return {wanted}.")
    return np.array(array, dtype=np.float64, order="C")


def is_single(answer: Any) -> bool:
    """Whether it has the type float32, in NumPy, JAX or PyTorch."""
    dtype = getattr(answer, "dtype", _DOUBLE)
    return dtype is not _DOUBLE and str(dtype).endswith("float32")


def as_intercepts(answer: Any, outputs: int) -> Any:
    """One for each output, where a single number stands for all; or a list of such.

    Ordered classes have a list of thresholds, and a sum may have an entry for each part.
    """
    shape, each = np.shape(answer), (outputs,) * (outputs > 1)
    if shape and shape[1:] == each:
        return shaped(answer, shape, "intercept")
    found = shaped(answer, each if shape else (), "intercept")
    return found + np.zeros(outputs) if each else float(found)


def _finite(answer: Any, shape: tuple[int, ...], member: str) -> np.ndarray:
    array = shaped(answer, shape, member)
    if not np.isfinite(array).all():
        raise Halt(Status.NOT_A_NUMBER)
    return array


def _is_semidefinite(block: Matrix) -> bool:
    """With enough slack for a Hessian that comes from differences."""
    diagonal = np.abs(block.diagonal())
    slack = 1e-4 * diagonal + 1e-8 * diagonal.max() + 1e-300
    try:
        np.linalg.cholesky(block + np.diag(slack))  # SciPy's threads would fight the loss's own
    except np.linalg.LinAlgError:
        return False
    return True
