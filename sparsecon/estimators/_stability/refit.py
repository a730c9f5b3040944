"""The plain fit of given columns, without a ridge or constraints, and what it leaves open."""

from typing import Any

import numpy as np

from ..._core.problem import problem_of
from ..._run.minimize import new_workspace
from ..._util.arrays import Floats, Indices, Matrix
from .._data import Data
from .._task import Task

# A curvature below this share of the largest is that of collinear columns, as in float32 shares.
_COLLINEAR = 1e-11
# Along a direction that separates classes, less than this share of the curvature at 0 is left.
_FLAT = 1e-6
# A unit vector with less than this outside a subspace counts as inside it.
_NEGLIGIBLE = 1e-4
# A fit has converged if Newton's next step would add less than this share to its fall.
_CONVERGED = 1e-6


class Refit:
    """The columns of `data` should have like spreads. Raises ValueError if they cannot be fitted.

    Vectors have an entry for each *free* coordinate of x. Where only the differences between
    classes count, the first class is the reference, and its coordinates are 0 and not free.

    Attributes
    ----------
    coef, value, null_value
        The minimiser, the loss there, and the loss at 0.
    root
        R with RᵀHR = I for the Hessian H, so that RRᵀ is the inverse of H where it has one.
    collinear, undetermined
        Columns that span the directions in which the loss is constant; and those together with the
        directions in which it falls for ever.
    """

    def __init__(self, task: Task, data: Data) -> None:
        self.data, self._task = data, task
        self.loss = loss = self.loss_on(data)
        self._problem = problem_of(new_workspace(loss, data.X.shape[1]))
        coordinates = np.arange(loss.dim).reshape(-1, loss.outputs)
        self.free = coordinates[:, loss.outputs - loss.free_outputs :].ravel()
        W = self._problem.fit(coordinates.ravel()).reshape(coordinates.shape)
        self.x = (W - W[:, :1] if loss.free_outputs < loss.outputs else W).ravel()
        self.coef, self.value = self.x[self.free], loss.value(self.x)
        self.null_value = loss.value(np.zeros(loss.dim))
        self._split_directions()
        slope = self.root.T @ loss.gradient(self.x)[self.free]
        fall = self.null_value - self.value
        if not slope @ slope <= _CONVERGED * (abs(fall) + _CONVERGED * abs(self.value)):
            raise ValueError("The fit without a ridge did not converge.")

    def _split_directions(self) -> None:
        at_zero = self.loss.hessian(np.zeros(self.loss.dim), self.free, self.free)
        sizes, axes = np.linalg.eigh(at_zero)
        is_collinear = sizes <= _COLLINEAR * sizes[-1]
        self.collinear = axes[:, is_collinear]
        basis = axes[:, ~is_collinear] / np.sqrt(sizes[~is_collinear])
        hessian = self.loss.hessian(self.x, self.free, self.free)
        self.root, flat = whitened(basis, hessian)
        self.undetermined = np.hstack([self.collinear, flat])

    def loss_on(self, data: Data) -> Any:
        return self._task.kind.loss(data, 0.0, self._task.fit_intercept)

    def value_without(self, is_left_out: np.ndarray) -> float:
        """The least loss without the columns in this mask."""
        others = np.flatnonzero(~is_left_out.repeat(self.loss.outputs))
        return self._problem.value(self._problem.fit(others)) if len(others) else self.null_value


def whitened(basis: Matrix, hessian: Matrix) -> tuple[Matrix, Matrix]:
    """The span of `basis` in two parts: one in which the Hessian is I, and one in which it is flat.

    Flat is meant beside a curvature of 1 along each column of `basis`.
    """
    sizes, axes = np.linalg.eigh(basis.T @ hessian @ basis)
    is_flat = sizes < _FLAT
    return basis @ (axes[:, ~is_flat] / np.sqrt(sizes[~is_flat])), basis @ axes[:, is_flat]


def determined(undetermined: Matrix) -> np.ndarray:
    """For each coordinate, whether none of these directions moves it."""
    lengths: Floats = np.linalg.norm(_orthonormal(undetermined), axis=1)
    return lengths < _NEGLIGIBLE


def determined_contrasts(undetermined: Matrix, places: Indices) -> Matrix:
    """Orthonormal rows that span the combinations of these coordinates which no direction moves."""
    part = _orthonormal(undetermined)[places]
    sizes, axes = np.linalg.eigh(part @ part.T)
    contrasts = np.zeros((np.count_nonzero(sizes < _NEGLIGIBLE**2), len(undetermined)))
    contrasts[:, places] = axes[:, : len(contrasts)].T
    return contrasts


def _orthonormal(directions: Matrix) -> Matrix:
    """A basis of their span. They may repeat each other."""
    if not directions.shape[1]:
        return directions
    units = directions / np.linalg.norm(directions, axis=0)
    axes, sizes, _ = np.linalg.svd(units, full_matrices=False)
    return axes[:, sizes > _NEGLIGIBLE]
