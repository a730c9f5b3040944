"""A loss from a function, with whichever derivatives the user has."""

import threading
import weakref
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._core.columns.point import ColumnPoint
from .._core.point import is_single, shaped
from .._core.protocol import Capabilities, ColumnCapabilities, Loss
from .._util.arrays import Floats, Indices, Matrix
from .._util.validation import as_count, as_indices, as_number, as_point, require_flag
from ._autodiff.derivatives import derivatives_of, require_functions
from ._sum.loss import Summable


def from_function(
    fun: Callable[[Any], Any],
    dim: int,
    *,
    gradient: Callable[[Floats], ArrayLike] | None = None,
    hessian: Callable[[Floats, Indices, Indices], ArrayLike] | None = None,
    hessian_product: Callable[[Floats, Floats], ArrayLike] | None = None,
    hessian_diagonal: Callable[[Floats], ArrayLike] | None = None,
    strong_convexity: float | None = None,
    quadratic: bool = False,
    convex: bool = True,
    autodiff: Literal["jax", "torch"] = "jax",
) -> Loss:
    """Make a loss from a smooth function. The loss pickles if the functions do.

    If f depends on x only through Xx and a ridge, `from_predictor` is faster.

    Parameters
    ----------
    fun
        Maps a vector x to f(x), or to ``inf`` outside the domain. It must depend on x alone. If it
        or `gradient` answers in float32, solvers stop at that accuracy and the result says so.
    dim
        The length of x.
    gradient
        Maps x to the full gradient. Without it, `fun` is differentiated as `autodiff` says.
    hessian
        Maps ``(x, rows, cols)`` to that block of the Hessian. Without it, a block takes one
        product with the Hessian, or one difference of `gradient`, for each index of its shorter
        side.
    hessian_product
        Maps ``(x, v)`` to the Hessian at x times v.
    hessian_diagonal
        Maps x to the whole diagonal of the Hessian, at about the cost of a gradient.
    strong_convexity
        A known modulus μ, which unlocks lower bounds. Certificates rest on it.
    quadratic
        The Hessian is the same at every x. Certificates rest on it.
    convex
        False for a function that is not convex. Only stationarity is then claimed.
    autodiff
        The library in which `fun` is written, if there is no `gradient`. It gets x in float64, and
        a value of NaN counts as outside the domain. The other functions always get NumPy arrays.

    Notes
    -----
    With a gradient alone, a column of the Hessian is a forward difference. Expect five or six
    digits, and fewer beside a barrier or if f carries a huge constant.

    The settings of JAX and PyTorch stay as they are. A function whose float32 tensors refuse
    float64 gets float32. JAX traces `fun` once, and compiles two programs whatever s is, or three
    for a large s. If you have jitted a float32 function of the same arrays, JAX would reuse its
    rounded copies of them, so the loss clears JAX's caches. If an object of yours still holds such
    a copy, `fun` is refused.

    Examples
    --------
    >>> import sparsecon
    >>> a = np.array([3.0, 1.0, 2.0])
    >>> loss = from_function(lambda x: np.cosh(x - a).sum(), 3, gradient=lambda x: np.sinh(x - a))
    >>> sparsecon.minimize(loss, s=2).x.round(6)
    array([3., 0., 2.])
    """
    products = {"hessian_product": hessian_product, "hessian_diagonal": hessian_diagonal}
    require_functions(fun, autodiff, gradient=gradient, hessian=hessian, **products)
    require_flag(quadratic, "quadratic")
    require_flag(convex, "convex")
    if strong_convexity is not None:
        strong_convexity = as_number(strong_convexity, "strong_convexity")
    if strong_convexity and not convex:
        raise ValueError("strong_convexity contradicts convex=False. Pass only one of them.")
    declared = Capabilities(quadratic=bool(quadratic), convex=bool(convex), **products)  # type: ignore[arg-type]
    dim = as_count(dim, "dim", minimum=1)
    return FunctionLoss((fun, gradient, hessian), dim, strong_convexity, declared, autodiff)


class FunctionLoss(Summable):
    """Its value and gradient keep the type float32, by which a run knows their accuracy."""

    _declared, _autodiff = Capabilities(), "jax"  # for old pickles

    def __init__(
        self,
        given: tuple[Any, Any, Any],
        dim: int,
        strong_convexity: float | None,
        declared: Capabilities,
        autodiff: str,
    ) -> None:
        """`given` has the value, the gradient or None, and the Hessian's blocks or None."""
        self.dim, self.strong_convexity = dim, strong_convexity
        self._given, self._declared, self._autodiff = given, declared, autodiff
        self._prepare()

    def _prepare(self) -> None:
        fun, gradient, self._hessian = self._given
        product = self._declared.hessian_product
        wanted = "products" if self._hessian is None else None
        self._derivatives = derivatives_of(
            fun, (self.dim,), gradient, product, self._autodiff, wanted
        )
        self._recent = threading.local()  # each thread's latest point, with its columns

    def value(self, x: ArrayLike) -> float:
        return _value(self._derivatives.value, as_point(x, "x", self.dim))

    def gradient(self, x: ArrayLike) -> Floats:
        answer = self._derivatives.gradient(as_point(x, "x", self.dim))
        gradient = shaped(answer, (self.dim,), "gradient")
        return gradient.astype(np.float32) if is_single(answer) else gradient

    def hessian(self, x: ArrayLike, rows: ArrayLike, cols: ArrayLike) -> Matrix:
        x = as_point(x, "x", self.dim)
        rows, cols = as_indices(rows, "rows", self.dim), as_indices(cols, "cols", self.dim)
        if self._hessian is not None:
            return shaped(self._hessian(x, rows, cols), (len(rows), len(cols)), "hessian")
        point = getattr(self._recent, "point", None)
        if point is None or not (self._declared.quadratic or np.array_equal(point.x, x)):
            # The point holds the loss, so only a proxy keeps the two out of a cycle.
            point = self._recent.point = ColumnPoint(weakref.proxy(self), self._by_columns, x)
        return point.block(rows, cols)

    @property
    def hessian_source(self) -> str | None:
        """For `check_loss`: the argument that the Hessian comes from, or None for differences."""
        if self._hessian is not None:
            return "hessian"
        return None if self._derivatives.product is None else "hessian_product"

    @property
    def __sparsecon__(self) -> Capabilities:
        if self._hessian is None:
            return replace(self._by_columns, owner=self)
        return Capabilities(**self._routes)

    @property
    def _by_columns(self) -> ColumnCapabilities:
        return ColumnCapabilities(**self._routes, products=self._derivatives.products)

    @property
    def _routes(self) -> dict[str, Any]:
        declared, product = self._declared, self._derivatives.product
        own = *self._given[1:], declared.hessian_product, declared.hessian_diagonal
        return vars(declared) | {
            "hessian_product": product and partial(_product, product, self.dim),
            # Only JAX's compiled code is known to be safe; the user's own functions may not be.
            "thread_safe": self._autodiff == "jax" and all(function is None for function in own),
        }

    def __getstate__(self) -> dict[str, Any]:
        prepared = "_derivatives", "_hessian", "_recent"
        return {name: value for name, value in vars(self).items() if name not in prepared}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._prepare()

    def __repr__(self) -> str:
        fun = self._given[0]
        return f"from_function({getattr(fun, '__name__', type(fun).__name__)}, {self.dim})"


def _product(product: Callable[..., Any], dim: int, x: ArrayLike, v: ArrayLike) -> Floats:
    answer = product(as_point(x, "x", dim), as_point(v, "v", dim))
    return shaped(answer, (dim,), "hessian_product")


def _value(fun: Callable[[Floats], Any], x: Floats) -> Any:
    value = float(shaped(answer := fun(x), (), "value"))
    return np.float32(value) if is_single(answer) else value
