"""What a solver may know about a loss."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

from numpy.typing import ArrayLike

from .._util.arrays import Floats, Indices
from .._util.validation import as_count, require_flag


@runtime_checkable
class Loss(Protocol):
    """A smooth convex function f. Any object with these four members is a loss.

    These members are optional:

    - ``strong_convexity``: a known modulus μ, which unlocks lower bounds.
    - ``smoothness``: a known Lipschitz constant of the gradient.
    - ``intercept(x)`` and ``feature_names``, which only the result uses.
    - ``__sparsecon__``: the loss's `Capabilities`.
    """

    @property
    def dim(self) -> int:
        """The length of x."""

    def value(self, x: Floats) -> float:
        """f(x), or ``inf`` outside the domain of f."""

    def gradient(self, x: Floats) -> ArrayLike:
        """The full gradient."""

    def hessian(self, x: Floats, rows: Indices, cols: Indices) -> ArrayLike:
        """That block of the Hessian, as an array or a SciPy sparse matrix."""


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    """Faster routes that a loss may offer, under its attribute ``__sparsecon__``.

    Parameters
    ----------
    quadratic
        The Hessian is the same at every x, which makes swaps and proofs faster.
    hessian_diagonal
        Maps x to the whole diagonal of the Hessian, at about the cost of a gradient. Without it,
        solvers put the diagonal together from small blocks.
    hessian_product
        Maps ``(x, v)`` to the Hessian at x times v. A fit on a large support then forms no block.
    convex
        False for a smooth loss that is not convex. Only stationarity is then claimed.
    thread_safe
        Several threads may evaluate the loss at once, so that restarts run on several cores.
    outputs
        Each feature owns this many neighbouring entries of x, which is then ``W.ravel()`` for a W
        with a row for each feature. s, `keep`, `feature_names` and the result's support count
        features, and ``intercept(x)`` may return one number for each output.
    floor
        A number that f never goes below. Certificates rest on it.
    """

    quadratic: bool = False
    hessian_diagonal: Callable[[Floats], ArrayLike] | None = None
    hessian_product: Callable[[Floats, Floats], ArrayLike] | None = None
    convex: bool = True
    thread_safe: bool = False
    outputs: int = 1
    floor: float = -math.inf

    def __post_init__(self) -> None:
        require_flag(self.convex, "convex")
        for name, takes in ("hessian_diagonal", "x"), ("hessian_product", "(x, v)"):
            if (route := getattr(self, name)) is not None and not callable(route):
                raise TypeError(f"{name} must be a function of {takes}, or None, not {route!r}.")
        if type(self.outputs) is not int or self.outputs < 1:
            object.__setattr__(self, "outputs", as_count(self.outputs, "outputs", minimum=1))
        if type(self.floor) is not float:
            if isinstance(self.floor, bool) or not isinstance(self.floor, numbers.Real):
                raise TypeError(f"floor must be a real number, not {self.floor!r}.")
            object.__setattr__(self, "floor", float(self.floor))
        if not self.floor < math.inf:
            raise ValueError(f"floor must be finite or -inf, not {self.floor}.")


@dataclass(frozen=True, kw_only=True)
class CompiledCapabilities(Capabilities):
    """The routes of a loss that brings its own `Point` and `Oracle`."""

    owner: object  # a wrapper that forwards attributes must not pass these off as its own
    point: Callable[[Floats], Any]
    oracle: Callable[[int, bool], Any]  # for so many slots, and with products or without
    linear: bool = False  # f depends on x through Xx alone, but for its ridge
    #: One number, or one for each coordinate, such that f − Σ ridgeⱼxⱼ²/2 is convex and stays above
    #: the floor.
    ridge: float | Floats = 0.0
    separable: bool = False  # a sum over samples, whose oracle is as fast on all of x as a point
    single: bool = False  # its function of Xx is computed in float32
    looks_quadratic: bool = False  # which may steer the search, but supports no claim
    #: For a loss that is nearly kinked: makes a smoother one, on which the search should begin.
    smoother: Callable[[], Any] | None = None
    remote: bool = False  # a pass over the data is far dearer than work on a working set
    operator: bool = False  # X is one, so a column costs as much as a pass
    column_size: float = 0.0  # the numbers that a copy of one coordinate's column holds, on average
    #: If X came in a type coarser than float64: for some coordinates, the most of their curvature
    #: at 0 that its rounding can account for, as a share.
    noise: Callable[[Indices], Floats] | None = None
    #: For the statuses whose cause the loss knows better than the usual message does.
    messages: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class ColumnCapabilities(Capabilities):
    """Of a loss for which a column of the Hessian costs a gradient, however little of it is wanted.

    A run never calls its `hessian`. It takes `products`, or else `hessian_product`, or else
    differences of the gradient.
    """

    #: Maps x and some vectors to the Hessian times each, where several together cost less.
    products: Callable[[Floats, Iterable[Floats]], Iterable[Floats]] | None = None
    owner: object = None  # as for `CompiledCapabilities`


def capabilities_of(loss: object) -> Capabilities:
    declared = getattr(loss, "__sparsecon__", None)
    if declared is None:
        return Capabilities()
    if not isinstance(declared, Capabilities):
        raise TypeError(
            f"loss.__sparsecon__ must be a sparsecon.Capabilities, not {type(declared).__name__}."
        )
    if getattr(declared, "owner", loss) is not loss:
        # A wrapper may change f, but neither x's layout nor the lack of convexity.
        return Capabilities(outputs=declared.outputs, convex=declared.convex)
    if declared.outputs > 1 and (dim := require_protocol(loss)) % declared.outputs:
        raise ValueError(
            f"loss.__sparsecon__ declares outputs={declared.outputs}, but loss.dim is {dim}, "
            "which is not a multiple of that."
        )
    return declared


def overrides(loss: object, base: type, *members: str) -> bool:
    """Whether one of these is not the base class's, so that its faster routes would bypass it."""
    return any(
        name in vars(loss) or getattr(type(loss), name) is not getattr(base, name)
        for name in members
    )


def require_protocol(loss: Any) -> int:
    """Name whatever the loss lacks, or else return its `dim`."""
    if isinstance(loss, type):
        raise TypeError(f"loss is the class {loss.__name__}; pass an instance of it.")
    missing = [] if hasattr(loss, "dim") else ["dim"]
    missing += [m for m in ("value", "gradient", "hessian") if not callable(getattr(loss, m, None))]
    if missing:
        raise TypeError(
            f"loss (a {type(loss).__name__}) lacks {', '.join(missing)}. See sparsecon.Loss, "
            "or build a loss from a function with sparsecon.losses.from_function."
        )
    return as_count(loss.dim, "loss.dim", minimum=1)
