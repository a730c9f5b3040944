"""A linear operator as the design matrix. All that is known of it comes from its products."""

from typing import Any

import numpy as np

from .._util.arrays import Floats, Indices, Matrix, scatter
from .._util.pooling import FEW_DRAWS, mean_squares, pooled, white_noise
from .._util.validation import require_memory
from .matrix import DenseMatrix, Moments

#: An operator with at most so many entries, half a megabyte, is read once into an array.
LARGEST_READ = 2**16

# Where the columns' lengths differ, so many random products give each to about 6%.
_MANY_DRAWS = 128
# A column's mean square is only rounding below this share of the largest, or of its mean's square.
_ROUNDING = 1e-28


def as_operator(X: Any) -> Any:
    """The checked operator; or an array with its entries, if it has few."""
    if len(X.shape) != 2 or 0 in X.shape:
        raise ValueError(f"X is an operator of shape {X.shape}; it needs some rows and columns.")
    operator = Operator(X)
    try:
        operator.require_adjoint()
    except ValueError as error:
        if not str(error).startswith("cannot reshape"):  # SciPy's word for a wrong length
            raise
        raise ValueError(
            f"X is an operator of shape {X.shape}, but a product has another length: {error}."
        ) from error
    n, p = operator.shape
    if n * p > LARGEST_READ:
        return operator
    if p <= n:
        return np.array([operator.times(np.eye(1, p, j)[0]) for j in range(p)]).T
    return np.array([operator.transposed_times(np.eye(1, n, i)[0]) for i in range(n)])


class Operator:
    """The user's `matvec` and `rmatvec`, with their answers checked."""

    dtype = np.dtype(np.float64)
    is_single = False  #: it answers in float32

    def __init__(self, X: Any) -> None:
        self._X = X
        self.shape = int(X.shape[0]), int(X.shape[1])

    def times(self, x: Floats) -> Floats:
        """Xx. The user's function may overwrite x."""
        answer = self._X.matvec(x)
        self.is_single = getattr(answer, "dtype", None) == np.float32
        return _checked(answer, "matvec", self.shape[0])

    def transposed_times(self, vector: Floats) -> Floats:
        return _checked(self._X.rmatvec(np.array(vector)), "rmatvec", self.shape[1])

    def require_adjoint(self) -> None:
        """With a wrong one every gradient would be wrong, and every verdict on a point."""
        rng = np.random.default_rng(0)
        u, v = rng.standard_normal(self.shape[0]), rng.standard_normal(self.shape[1])
        image = self.times(v.copy())
        try:
            back = self.transposed_times(u) if hasattr(self._X, "rmatvec") else None
        except NotImplementedError:
            back = None
        if back is None:
            raise TypeError(
                "X is an operator without rmatvec; the gradient needs products with X.T."
            )
        if not (np.isfinite(image).all() and np.isfinite(back).all()):
            raise ValueError("X is an operator whose product with a finite vector has NaN or inf.")
        left, right = u @ image, v @ back
        if abs(left - right) > 1e-5 * (np.linalg.norm(image) + np.linalg.norm(back)):
            raise ValueError(
                "X is an operator whose rmatvec is not the transpose of its matvec: for random u "
                f"and v, u @ matvec(v) is {left:.6g} but rmatvec(u) @ v is {right:.6g}."
            )


def _checked(answer: Any, method: str, length: int) -> Floats:
    """A copy, since an operator may answer in a buffer that it uses again."""
    if np.iscomplexobj(answer):
        raise ValueError(
            f"X is an operator whose {method} gives complex values; it must be real. Stack the "
            "real and imaginary parts, and put each pair of coefficients in a group."
        )
    vector = np.array(answer, np.float64).ravel()
    if len(vector) != length:
        raise ValueError(f"X.{method} returned {len(vector)} numbers, but X.shape says {length}.")
    return vector


class OperatorMatrix:
    """A column costs a whole product, so `moments` has only estimates for the Hessian's diagonal.

    The shift is each column's weighted mean.
    """

    is_sparse, remote, is_operator = False, False, True
    rounding: Floats | None = None

    def __init__(self, operator: Operator, weights: Floats, centred: bool) -> None:
        self._operator, self._centred, self.shape = operator, centred, operator.shape
        self.is_single = operator.is_single
        shares, self._zeros = weights / weights.sum(), np.arange(0)
        self.shift: Floats = np.broadcast_to(0.0, self.shape[1])
        if centred:
            self.shift = operator.transposed_times(shares)
        with np.errstate(all="ignore"):  # the loss names an overflow
            self._squares = self._mean_squares(shares)
        self._zeros = np.flatnonzero(self._squares == 0)

    def moments(self, first: Floats, second: Floats) -> Moments:
        """The last two are as if `second` were a multiple of the samples' weights."""
        slopes = self.left_product(np.atleast_2d(first)).ravel("F")
        squares = np.multiply.outer(self._squares, second.sum(axis=-1)).ravel()
        return slopes, np.zeros(len(slopes)), squares

    def left_product(self, vectors: Matrix) -> Matrix:
        products = [self._transposed_times(vector) for vector in vectors]
        return products[0][None] if len(products) == 1 else np.array(products)

    def _transposed_times(self, vector: Floats) -> Floats:
        product = self._operator.transposed_times(vector)
        if self._centred:
            product -= vector.sum() * self.shift
        product[self._zeros] = 0.0
        return product

    def dot(self, columns: Indices, values: Floats) -> Floats:
        x = scatter(columns, values, self.shape[1])
        x[self._zeros] = 0.0
        shifted = (self.shift[columns] * x[columns]).sum() if self._centred else 0.0
        product = self._operator.times(x)
        return np.subtract(product, shifted, product) if shifted else product

    def resident(self, columns: Indices) -> tuple[DenseMatrix, Indices]:
        require_memory(2 * self.shape[0] * len(columns), f"{len(columns):,} columns of X")
        lines = np.empty((len(columns), self.shape[0]))
        for k in range(len(columns)):
            lines[k] = self.dot(columns[k : k + 1], np.ones(1))
        return DenseMatrix(lines.T, np.zeros(len(columns))), np.arange(len(columns))

    def require_finite(self) -> None:
        """Nothing is left to find: a product with a random vector has reached every entry."""

    def _mean_squares(self, shares: Floats) -> Floats:
        """Of each column. For white noise v, that is the expected square of Xᵀ(√shares·v)."""
        rng, roots, p = np.random.default_rng(0), np.sqrt(shares), self.shape[1]
        if p <= _MANY_DRAWS:
            columns = (self.dot(np.array([j]), np.ones(1)) for j in range(p))
            return self._above_rounding(np.array([shares @ column**2 for column in columns]))

        def draw() -> Floats:
            return self._transposed_times(roots * white_noise(rng, len(roots)))

        squares, are_pooled = pooled(draw)
        if not are_pooled.any():
            more = _MANY_DRAWS - FEW_DRAWS
            squares = (FEW_DRAWS * squares + more * mean_squares(draw, more)) / _MANY_DRAWS
        return self._above_rounding(squares)

    def _above_rounding(self, squares: Floats) -> Floats:
        return np.where(squares < _ROUNDING * (squares.max() + 100 * self.shift**2), 0.0, squares)
