"""A loss from a function, with whichever derivatives the user has."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.point import shaped
from .._core.protocol import Capabilities, Loss
from .._util.arrays import Floats, Indices, Matrix
from .._util.validation import as_count, as_indices, as_number, as_point
from ._differences import Differences
from ._hessian_columns import HessianColumns
from ._jax import Traced, TracedColumns
from ._sum.loss import Summable


def from_function(
    fun: Callable[[Any], Any],
    dim: int,
    *,
    gradient: Callable[[Floats], ArrayLike] | None = None,
    hessian: Callable[[Floats, Indices, Indices], ArrayLike] | None = None,
    strong_convexity: float | None = None,
) -> Loss:
    """Make a loss from a smooth convex function. The loss pickles if the functions do.

    Parameters
    ----------
    fun
        Maps a vector x to f(x), or to ``inf`` outside the domain. It must depend on x alone.
    dim
        The length of x.
    gradient
        Maps x to the full gradient. Without it, `fun` must be written with ``jax.numpy``, and JAX
        differentiates it in float64.
    hessian
        Maps ``(x, rows, cols)`` to that block of the Hessian. Without it, a block comes from
        differences of `gradient`, at about one call for each index of its shorter side, or else
        from JAX.
    strong_convexity
        A known modulus μ, which unlocks lower bounds. Certificates rest on it.

    Examples
    --------
    >>> import sparsecon
    >>> a = np.array([3.0, 1.0, 2.0])
    >>> loss = from_function(lambda x: np.cosh(x - a).sum(), 3, gradient=lambda x: np.sinh(x - a))
    >>> sparsecon.minimize(loss, s=2).x.round(6)
    array([3., 0., 2.])
    """
    for name, function in {"fun": fun, "gradient": gradient, "hessian": hessian}.items():
        if not callable(function) and (function is not None or name == "fun"):
            raise TypeError(f"{name} must be a function, not a {type(function).__name__}.")
    if strong_convexity is not None:
        strong_convexity = as_number(strong_convexity, "strong_convexity")
    return FunctionLoss(fun, as_count(dim, "dim", minimum=1), gradient, hessian, strong_convexity)


class FunctionLoss(Summable):
    def __init__(
        self, fun: Any, dim: int, gradient: Any, hessian: Any, strong_convexity: float | None
    ) -> None:
        self.dim, self.strong_convexity = dim, strong_convexity
        self._given = fun, gradient, hessian
        self._takes_differences = gradient is not None and hessian is None
        self._prepare()

    def _prepare(self) -> None:
        self._fun, self._gradient, self._hessian = self._given
        self._recent = threading.local()  # each thread's columns at its latest x
        self._columns_at: Callable[[Floats], HessianColumns]
        if self._gradient is None:
            traced = Traced(self._fun, self.dim)
            self._fun, self._gradient = traced.value, traced.gradient
            self._columns_at = partial(TracedColumns, traced)
        else:
            self._columns_at = partial(Differences, partial(_value, self._fun), self._gradient)

    def value(self, x: ArrayLike) -> float:
        return _value(self._fun, as_point(x, "x", self.dim))

    def gradient(self, x: ArrayLike) -> Floats:
        return shaped(self._gradient(as_point(x, "x", self.dim)), (self.dim,), "gradient")

    def hessian(self, x: ArrayLike, rows: ArrayLike, cols: ArrayLike) -> Matrix:
        x = as_point(x, "x", self.dim)
        rows, cols = as_indices(rows, "rows", self.dim), as_indices(cols, "cols", self.dim)
        if self._hessian is not None:
            return shaped(self._hessian(x, rows, cols), (len(rows), len(cols)), "hessian")
        columns = getattr(self._recent, "columns", None)
        if columns is None or not np.array_equal(columns.x, x):
            columns = self._recent.columns = self._columns_at(x)
        return columns.block(rows, cols)

    @property
    def __sparsecon__(self) -> Capabilities:
        # Only JAX's compiled code is known to be safe; the user's own functions may not be.
        return Capabilities(thread_safe=all(function is None for function in self._given[1:]))

    def __getstate__(self) -> dict[str, Any]:
        prepared = "_fun", "_gradient", "_hessian", "_recent", "_columns_at"
        return {name: value for name, value in vars(self).items() if name not in prepared}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._prepare()

    def __repr__(self) -> str:
        fun = self._given[0]
        return f"from_function({getattr(fun, '__name__', type(fun).__name__)}, {self.dim})"


def _value(fun: Callable[[Floats], Any], x: Floats) -> float:
    return float(shaped(fun(x), (), "value"))
