"""One face for a function and its derivatives, wherever they come from."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Floats
from .by_jax import Traced
from .by_torch import Taped


class Derivatives(NamedTuple):
    """Functions of NumPy arrays, whose answers are not yet checked."""

    value: Callable[[np.ndarray], Any]
    gradient: Callable[[np.ndarray], Any]
    product: Callable[[np.ndarray, np.ndarray], Any] | None  # with the Hessian
    #: With several vectors, if that is faster than one at a time.
    products: Callable[[Floats, Iterable[Floats]], Iterator[Floats]] | None = None


def require_functions(fun: Any, autodiff: Any, **optional: Any) -> None:
    for name, function in {"fun": fun, **optional}.items():
        if not callable(function) and (function is not None or name == "fun"):
            raise TypeError(f"{name} must be a function, not a {type(function).__name__}.")
    if not isinstance(autodiff, str) or autodiff not in ("jax", "torch"):
        raise ValueError(f"autodiff must be 'jax' or 'torch', not {autodiff!r}.")


def derivatives_of(
    fun: Any, shape: tuple[int, ...], gradient: Any, product: Any, autodiff: str, wanted: str | None
) -> Derivatives:
    """Without a `gradient`, the library that `autodiff` names supplies what is missing.

    `wanted` names the member that solvers will take second derivatives from, if any.
    """
    if gradient is not None:
        return Derivatives(fun, gradient, product)
    wanted = wanted if product is None else None
    found = Traced(fun, shape, wanted) if autodiff == "jax" else Taped(fun, shape)
    if product is not None:
        return Derivatives(found.value, found.gradient, product)
    return Derivatives(found.value, found.gradient, found.product, getattr(found, "products", None))
