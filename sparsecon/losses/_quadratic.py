"""A quadratic form."""

import math
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._core.constraints import require_same_order
from .._core.protocol import Capabilities, CompiledCapabilities, overrides
from .._data import inputs
from .._util.arrays import Floats, Matrix, unit_diagonal
from .._util.cached import cached_property
from .._util.validation import (
    as_indices,
    as_number,
    as_point,
    as_vector,
    naming_columns,
    require_finite,
)
from ._quadratic_oracle import Form, QuadraticOracle, QuadraticPoint, times
from ._sum.loss import Summable

_LARGEST_SPECTRUM = 1000  # the eigenvalues of a larger matrix cost far more than a solve
# Relative to √(Q_ii·Q_jj), this much may be rounding, even that of single precision.
_ROUNDING = 1e-5


class Quadratic(Summable):
    """f(x) = xᵀQx/2 + cᵀx, for a symmetric positive semidefinite Q.

    If Q is singular on some s coordinates, f may have no minimum; add a ridge to its diagonal.

    Parameters
    ----------
    Q
        Array-like, a SciPy sparse matrix or a data frame, whose columns name the coordinates. It
        is copied. Up to 1,000 rows, its eigenvalues are tested; beyond, only its 2 × 2 minors.
    c
        One number for each row of Q.
    strong_convexity, smoothness
        A lower bound on the eigenvalues of Q, and an upper one. By default they are computed:
        from the eigenvalues up to 1,000 rows, and from Gershgorin's discs beyond. A bound that
        you pass is trusted unless it is plainly false, and certificates rest on it.

    Examples
    --------
    >>> loss = Quadratic([[2.0, 1.0], [1.0, 2.0]], [-3.0, 0.0])
    >>> loss.value([1.0, 0.0]), round(loss.strong_convexity, 9)
    (-2.0, 1.0)
    """

    def __init__(
        self,
        Q: Any,
        c: ArrayLike,
        *,
        strong_convexity: float | None = None,
        smoothness: float | None = None,
    ) -> None:
        inputs.require_same_index(Q=Q, c=c)
        self.feature_names = inputs.column_names(Q)
        require_same_order(self.feature_names, Q=Q)
        with naming_columns(self.feature_names, "Q"):
            self._Q = _symmetric(_as_square(Q))
        self.dim = self._Q.shape[0]
        self._c = as_vector(c, "c", self.dim, f"Q has {self.dim} rows")
        self._diagonal = self._Q.diagonal().copy()

        least, greatest = _extreme_eigenvalues(self._Q)
        self.strong_convexity, self.smoothness = max(least[0], 0.0), greatest[1]
        if strong_convexity is not None:
            self.strong_convexity = as_number(strong_convexity, "strong_convexity")
            if self.strong_convexity > least[1]:
                raise ValueError(
                    f"strong_convexity is {strong_convexity}, but Q has an eigenvalue of "
                    f"{least[1]:.9g} or less."
                )
        if smoothness is not None:
            self.smoothness = as_number(smoothness, "smoothness")
            if self.smoothness < greatest[0]:
                raise ValueError(
                    f"smoothness is {smoothness}, but Q has an eigenvalue of {greatest[0]:.9g} "
                    "or more."
                )

    def value(self, x: ArrayLike) -> float:
        x = as_point(x, "x", self.dim)
        return float(x @ (times(self._Q, x) / 2 + self._c))

    def gradient(self, x: ArrayLike) -> Floats:
        return times(self._Q, as_point(x, "x", self.dim)) + self._c

    def hessian(self, x: ArrayLike, rows: ArrayLike, cols: ArrayLike) -> Matrix:
        rows, cols = as_indices(rows, "rows", self.dim), as_indices(cols, "cols", self.dim)
        if sp.issparse(self._Q):
            return self._Q[rows][:, cols].toarray()
        return self._Q[rows[:, None], cols]

    @cached_property
    def _form(self) -> Form:
        return Form.of(self._Q, self._c)

    @cached_property
    def _ridge(self) -> Floats | None:
        """The diagonal, if that is all of Q."""
        entries = np.count_nonzero(self._Q.data if sp.issparse(self._Q) else self._Q)
        return self._diagonal if entries == np.count_nonzero(self._diagonal) else None

    @property
    def __sparsecon__(self) -> Capabilities | None:
        # A subclass with a Hessian of its own need not be quadratic, nor have this diagonal.
        if overrides(self, Quadratic, "hessian"):
            return None
        of_hessian: dict[str, Any] = {
            "quadratic": True,
            "hessian_diagonal": lambda x: self._diagonal.copy(),
            "hessian_product": lambda x, v: times(self._Q, v),
            "thread_safe": True,
        }
        if overrides(self, Quadratic, "value", "gradient") or hasattr(self, "intercept"):
            return Capabilities(**of_hessian)
        point = partial(QuadraticPoint, self, self._Q, self._form)
        return CompiledCapabilities(
            **of_hessian,
            floor=-math.inf if self._c.any() else 0.0,
            owner=self,
            point=point,
            oracle=partial(QuadraticOracle, self._form, point),
            ridge=float(self.strong_convexity or 0) if self._ridge is None else self._ridge,
            separable=True,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_form"}

    def __repr__(self) -> str:
        return f"{type(self).__name__}(<{self.dim} × {self.dim}>)"


def _as_square(Q: Any) -> Any:
    """A finite float64 ndarray or CSR array."""
    try:
        table = inputs.as_table(Q)
    except (TypeError, ValueError) as error:  # it speaks of a table of samples, called X
        message = str(error).removeprefix("X").replace(", samples by features", "")
        raise type(error)(f"Q{message}") from None
    if table.shape[0] != table.shape[1]:
        raise ValueError(f"Q must be square, but has shape {table.shape}.")
    table = table.tocsr() if sp.issparse(table) else np.asarray(table, dtype=np.float64)
    require_finite(table, "Q")
    return table


def _symmetric(Q: Any) -> Any:
    """(Q + Qᵀ)/2, after tests of single entries that do not depend on the units of x."""
    diagonal = Q.diagonal()
    if diagonal.min() < 0:
        j = diagonal.argmin()
        raise ValueError(f"Q is not positive semidefinite: Q[{j}, {j}] is {diagonal[j]:g}.")
    roots = np.sqrt(diagonal)
    if found := _first_above(Q - Q.T, _ROUNDING * roots, roots):
        i, j = found
        raise ValueError(
            f"Q is not symmetric: Q[{i}, {j}] is {Q[i, j]:.9g}, but Q[{j}, {i}] is {Q[j, i]:.9g}."
        )
    if found := _first_above(Q, (1 + _ROUNDING) * roots, roots):
        i, j = found
        raise ValueError(
            f"Q is not positive semidefinite: |Q[{i}, {j}]| is {abs(Q[i, j]):g}, which is more "
            f"than sqrt(Q[{i}, {i}] * Q[{j}, {j}]) = {roots[i] * roots[j]:g}."
        )
    return (Q + Q.T) / 2


def _first_above(A: Any, left: Floats, right: Floats) -> tuple[int, int] | None:
    """An (i, j) with |A_ij| > left_i·right_j."""
    if sp.issparse(A):
        entries = A.tocoo()
        above = np.abs(entries.data) > left[entries.row] * right[entries.col]
        return next(zip(entries.row[above], entries.col[above], strict=True), None)
    for i, row in enumerate(A):  # by rows, to need no second matrix
        if (above := np.abs(row) > left[i] * right).any():
            return i, int(above.argmax())
    return None


def _extreme_eigenvalues(Q: Any) -> tuple[tuple[float, float], tuple[float, float]]:
    """Intervals that hold the least eigenvalue and the greatest, rounding included."""
    diagonal, sums = Q.diagonal(), abs(Q).sum(axis=1)
    rounding = len(diagonal) * np.finfo(float).eps * sums
    least = (2 * diagonal - sums - rounding).min(), diagonal.min()
    greatest = diagonal.max(), (sums + rounding).max()
    if len(diagonal) <= _LARGEST_SPECTRUM:
        dense = Q.toarray() if sp.issparse(Q) else Q
        (low, high), error = np.linalg.eigvalsh(dense)[[0, -1]], 4 * rounding.max()
        if low <= error:
            _require_semidefinite(dense)
        least = max(least[0], low - error), min(least[1], low + error)
        greatest = max(greatest[0], high - error), min(greatest[1], high + error)
    return (float(least[0]), float(least[1])), (float(greatest[0]), float(greatest[1]))


def _require_semidefinite(Q: Matrix) -> None:
    least = np.linalg.eigvalsh(unit_diagonal(Q)[0])[0]
    if least < -_ROUNDING:
        raise ValueError(
            "Q is not positive semidefinite: scaled to a diagonal of ones, it has the eigenvalue "
            f"{least:.3g}."
        )
