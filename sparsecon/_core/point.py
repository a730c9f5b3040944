"""A loss at one x, with each quantity computed at most once."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Floats, Indices, Matrix, read_only, scatter
from .._util.cached import cached_property
from .._util.validation import as_real, require_memory
from .protocol import Capabilities
from .status import BOTTOMLESS, Halt, Status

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

    #: An answer has come in float32.
    single = False

    # The last block of `product`, since conjugate gradients ask for many products with one.
    _square: tuple[Indices, Matrix] | None = None

    def check_time(self) -> None:
        """For the pauses in long work: end the run if its time is up."""
        if (evaluator := self._owner) is not None:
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
        value = float(shaped(answer := self._loss.value(self.x.copy()), (), "value"))
        self._note_type(answer)
        if not value > BOTTOMLESS:
            raise Halt(Status.NOT_A_NUMBER if np.isnan(value) else Status.NO_MINIMIZER)
        return value

    @cached_property
    def gradient(self) -> Floats:
        self.count("gradient")
        answer = self._loss.gradient(self.x.copy())
        self._note_type(answer)
        return read_only(finite(answer, self.x.shape, "gradient"))

    def _note_type(self, answer: Any) -> None:
        if is_single(answer):
            self.single = True
            if (evaluator := self._owner) is not None:
                evaluator.single = True

    def near(self) -> Callable[[Floats], "Point"]:
        """Makes other points of this loss, which count as this one does and keep to its time."""
        loss, capabilities = self._loss, self._capabilities  # a cycle would keep the columns alive
        tally, owner = self.tally, self.evaluator

        def at(x: Floats) -> Point:
            point = Point(loss, capabilities, x)
            point.tally, point.evaluator = tally, owner
            point.check_time()
            return point

        return at

    @property
    def looks_quadratic(self) -> bool:
        return self._owner is not None and self._owner.looks_quadratic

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
        block = finite(self.block(rows, cols), shape, "hessian")
        if not np.array_equal(rows, cols) or _is_semidefinite(block):
            return block
        if self._capabilities.convex:
            raise Halt(Status.NOT_CONVEX)
        return _with_positive_curvature(block)

    def block(self, rows: Indices, cols: Indices) -> Any:
        """Of the Hessian, unchecked."""
        self.count("hessian")
        self.check_time()
        return self._loss.hessian(self.x.copy(), rows.copy(), cols.copy())

    def diagonal(self, indices: Indices) -> Floats:
        """True entries of the Hessian's diagonal, whatever they cost.

        Claims rest on convexity, so the blocks that the entries come from are tested for it.
        """
        if self._capabilities.hessian_diagonal is not None:
            return self.full_diagonal[indices]
        entries, convex = np.empty(len(indices)), self._capabilities.convex
        for start in range(0, len(indices), _DIAGONAL_BLOCK):
            part = indices[start : start + _DIAGONAL_BLOCK]
            block = finite(self.block(part, part), (len(part), len(part)), "hessian")
            if convex and not _is_semidefinite(block):
                raise Halt(Status.NOT_CONVEX)
            entries[start : start + len(part)] = block.diagonal()
        return entries.clip(min=0) if convex else np.abs(entries)

    def rough_diagonal(self, indices: Indices) -> Floats:
        """As a scale for the checker and for fits: `diagonal`, unless that takes many products."""
        if len(indices) <= self._largest_block:
            return self.diagonal(indices)
        is_cheap = self._owner.costs.cheap_diagonal
        return (self.full_diagonal if is_cheap else self._equilibrated)[indices]

    def model_diagonal(self, indices: Indices) -> Floats:
        """For planning moves: `diagonal`, but an estimate if each entry would cost a gradient."""
        return self.diagonal(indices)

    @cached_property
    def full_diagonal(self) -> Floats:
        """For ranking all coordinates, at the price `Costs.diagonal`.

        Where that is not cheap it may be an estimate, on which no claim may rest.
        """
        if (declared := self._capabilities.hessian_diagonal) is None:
            is_large = np.count_nonzero(self.x) > self._largest_block
            return self._equilibrated if is_large else self.diagonal(np.arange(len(self.x)))
        diagonal = finite(declared(self.x.copy()), self.x.shape, "__sparsecon__.hessian_diagonal")
        if not self._capabilities.convex:
            return np.abs(diagonal)
        if diagonal.min() < -1e-9 * diagonal.max():
            raise Halt(Status.NOT_CONVEX)
        return diagonal.clip(min=0)

    def model_hessian(self, rows: Indices, cols: Indices) -> Matrix:
        """As `hessian`, for planning moves: it may be that of an earlier point."""
        return self.hessian(rows, cols)

    @property
    def _owner(self) -> Any:
        """The evaluator, or None."""
        return None if self.evaluator is None else self.evaluator()

    @property
    def _largest_block(self) -> float:
        return np.inf if self._owner is None else self._owner.costs.largest_block

    @cached_property
    def _equilibrated(self) -> Floats:
        """An estimate of the diagonal in the memory of a few vectors, for large supports.

        The `Sketch` that serves small ones also knows the angles between coordinates, which swaps
        need, but it holds a hundred vectors.
        """
        multiply = partial(self.product, np.arange(dim := len(self.x)))
        return self._owner.equilibration.diagonal(multiply, dim, self.looks_quadratic)

    def hessian_rows(self, rows: Indices) -> Matrix:
        """Whole rows of the Hessian."""
        return self.hessian(rows, np.arange(len(self.x)))

    def model_rows(self, rows: Indices) -> Matrix:
        return self.hessian_rows(rows)

    def curvature(self, indices: Indices, direction: Floats) -> float:
        """dᵀHd, for a direction that has these values at these indices."""
        curvature = float(direction @ self.product(indices, direction))
        return max(curvature, 0.0) if self._capabilities.convex else abs(curvature)

    def product(self, indices: Indices, vector: Floats) -> Floats:
        """The Hessian's block on these indices, times a vector."""
        if self._capabilities.hessian_product is not None:
            return self._declared_product(indices, vector)[indices]
        if self._square is None or not np.array_equal(self._square[0], indices):
            self._square = indices.copy(), self.hessian(indices, indices)
        return self._square[1] @ vector

    def _declared_product(self, indices: Indices, vector: Floats) -> Floats:
        assert self._capabilities.hessian_product is not None
        self.count("hessian")
        self.check_time()
        whole = scatter(indices, vector, len(self.x))
        answer = self._capabilities.hessian_product(self.x.copy(), whole)
        return finite(answer, self.x.shape, "__sparsecon__.hessian_product")


def shaped(answer: Any, shape: tuple[int, ...], member: str) -> np.ndarray:
    if answer is None:
        raise ValueError(f"loss.{member} returned None. Does it lack a return statement?")
    dense = answer.toarray() if sp.issparse(answer) else answer
    array = as_real(dense, f"The answer of loss.{member}")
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


def finite(answer: Any, shape: tuple[int, ...], member: str) -> np.ndarray:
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


def scaled_spectrum(block: Matrix) -> tuple[Floats, Matrix, Floats]:
    """The eigenvalues and vectors of a block in its coordinates' own units, and those units."""
    roots = np.sqrt(np.abs(block.diagonal()))
    units = np.where(roots > 0, roots, roots.max() or 1.0)
    eigenvalues, vectors = np.linalg.eigh(block / units / units[:, None])
    return eigenvalues, vectors, units


def _with_positive_curvature(block: Matrix) -> Matrix:
    """With the sign of each negative eigenvalue turned, so that Newton's step goes downhill."""
    eigenvalues, vectors, units = scaled_spectrum(block)
    factor = units[:, None] * vectors * np.sqrt(np.abs(eigenvalues))
    return factor @ factor.T
