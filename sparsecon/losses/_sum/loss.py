"""Losses add up."""

import math
import numbers
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core.point import is_single, shaped
from ..._core.protocol import (
    Capabilities,
    ColumnCapabilities,
    CompiledCapabilities,
    Loss,
    capabilities_of,
    overrides,
    require_protocol,
)
from ..._util.arrays import Floats, Indices, Matrix, read_only
from ..._util.validation import as_indices, as_number, as_point, as_vector, position
from .oracle import SumOracle
from .point import SumPoint


class Summable:
    """Gives a loss ``a + b``, where b is any loss, and ``2 * a``."""

    __array_ufunc__ = None  # so that NumPy's numbers leave the product to us

    def __add__(self: Any, other: Any) -> "Sum":
        return Sum([self, other]) if isinstance(other, Loss) else NotImplemented

    def __radd__(self: Any, other: Any) -> Any:
        if type(other) is int and other == 0:  # from which Python's sum starts
            return self
        return Sum([other, self]) if isinstance(other, Loss) else NotImplemented

    def __mul__(self: Any, weight: Any) -> "Sum":
        if not isinstance(weight, numbers.Real) and getattr(weight, "shape", None) != ():
            return NotImplemented
        return Sum([self], [as_number(weight, "The factor of a loss")])

    __rmul__ = __mul__


class Sum(Summable):
    """A weighted sum of losses of the same x. ``a + b`` and ``2 * a`` make one too.

    The sum is quadratic, convex or thread-safe if all its parts are, and has a floor, a diagonal,
    Hessian products or a `smoothness` if all have. Their moduli add up. A sum of built-in losses
    and families runs in compiled code.

    Each part keeps its own intercept. Where several have one, the result lists them in order.
    A path has no information criteria for a sum, which need not be a likelihood.

    Parameters
    ----------
    parts
        Any losses with one `dim`. Those that name their features must agree on the names. If one
        has several outputs, so has the sum, and the others see the flat x.
    weights
        A number for each that is not negative; 1 by default. A part of weight 0 is never called.

    Attributes
    ----------
    parts, weights
        As given, but with the parts of an inner sum in its place.

    Examples
    --------
    >>> import sparsecon
    >>> from sparsecon.losses import LeastSquares, Quadratic
    >>> steps = np.diff(np.eye(3), axis=0)
    >>> roughness = Quadratic(steps.T @ steps, np.zeros(3))
    >>> sparsecon.minimize(LeastSquares(np.eye(3), [3.0, 4.0, 0.0]) + 0.1 * roughness, 2).x.round(2)
    array([3.02, 3.07, 0.  ])
    """

    parts: tuple[Any, ...]
    weights: Floats

    def __init__(self, parts: Iterable[Any], weights: ArrayLike | None = None) -> None:
        parts = _as_parts(parts)
        factors = np.ones(len(parts)) if weights is None else _as_weights(weights, len(parts))
        inner = [
            (part.parts, factor * part.weights) if type(part) is Sum else ([part], [factor])
            for part, factor in zip(parts, factors, strict=True)
        ]
        self.dim = require_protocol(parts[0])
        self.parts = tuple(part for own, _ in inner for part in own)
        self.weights = read_only(np.concatenate([own for _, own in inner]))
        self.outputs = _outputs_of(self.parts)
        self.feature_names = _names_of(self.parts, self.outputs)

    def _terms(self) -> Iterator[tuple[float, Any]]:
        pairs = zip(self.weights.tolist(), self.parts, strict=True)
        return ((weight, part) for weight, part in pairs if weight > 0)

    def _total(self, member: str, shape: tuple[int, ...], *arguments: np.ndarray) -> Any:
        functions = [(weight, getattr(part, member)) for weight, part in self._terms()]
        return _add_up(functions, member, shape, *arguments)

    def value(self, x: ArrayLike) -> float:
        total = self._total("value", (), as_point(x, "x", self.dim))
        return total[()] if is_single(total) else float(total)

    def gradient(self, x: ArrayLike) -> Floats:
        return self._total("gradient", (self.dim,), as_point(x, "x", self.dim))

    def hessian(self, x: ArrayLike, rows: ArrayLike, cols: ArrayLike) -> Matrix:
        rows, cols = as_indices(rows, "rows", self.dim), as_indices(cols, "cols", self.dim)
        shape = len(rows), len(cols)
        return self._total("hessian", shape, as_point(x, "x", self.dim), rows, cols)

    def intercept(self, x: ArrayLike) -> Any:
        """That of the part that has one, or 0; of several, an array of them all."""
        found = [
            part.intercept(as_point(x, "x", self.dim))
            for _, part in self._terms()
            if callable(getattr(part, "intercept", None)) and getattr(part, "fit_intercept", True)
        ]
        if len(found) < 2:
            return found[0] if found else 0.0 if self.outputs == 1 else np.zeros(self.outputs)
        if self.outputs == 1:
            return np.hstack(found)
        return np.array([each + np.zeros(self.outputs) for each in found])

    @property
    def classes(self) -> np.ndarray | None:
        """Those that the parts agree on, for the package's own use in printing."""
        found = [own for part in self.parts if (own := getattr(part, "classes", None)) is not None]
        return found[0] if found and all(np.array_equal(own, found[0]) for own in found) else None

    @property
    def n_samples(self) -> int | None:
        """The rows of all parts, if each has some, for the package's own use."""
        counts: list[Any] = [getattr(part, "n_samples", None) for _, part in self._terms()]
        return sum(counts) if counts and all(isinstance(n, int) for n in counts) else None

    @property
    def strong_convexity(self) -> float:
        declared = self._declared()
        if not all(own.convex for _, own in declared):
            return 0.0
        total = 0.0
        for weight, part in self._terms():
            modulus = getattr(part, "strong_convexity", None) or 0.0
            total += weight * as_number(modulus, "A part's strong_convexity")
        # One part's ridge may reach the coordinates that another's spares.
        return max(total, float(np.min(_ridge_of(declared))))

    @property
    def smoothness(self) -> float | None:
        total = 0.0
        for weight, part in self._terms():
            if (constant := getattr(part, "smoothness", None)) is None:
                return None
            total += weight * as_number(constant, "A part's smoothness")
        return total

    def _declared(self) -> list[tuple[float, Any]]:
        return [(weight, capabilities_of(part)) for weight, part in self._terms()]

    @property
    def __sparsecon__(self) -> Capabilities:
        declared = self._declared()
        convex = all(own.convex for _, own in declared)
        if overrides(self, Sum, "value", "gradient", "hessian"):
            return Capabilities(outputs=self.outputs, convex=convex)
        floors = [weight * own.floor for weight, own in declared]
        common: dict[str, Any] = {
            "quadratic": all(own.quadratic for _, own in declared),
            "convex": convex,
            "thread_safe": all(own.thread_safe for _, own in declared),
            "outputs": self.outputs,
            "floor": math.fsum(floors) - 2.0**-51 * sum(map(abs, floors)),  # less its rounding
        }
        for route in "hessian_diagonal", "hessian_product":
            functions = [(weight, getattr(own, route)) for weight, own in declared]
            if all(function is not None for _, function in functions):
                common[route] = partial(_add_up, functions, f"__sparsecon__.{route}", (self.dim,))
        if declared and all(isinstance(own, CompiledCapabilities) for _, own in declared):
            return self._compiled(declared, common)
        has_operator = any(getattr(own, "operator", False) for _, own in declared)
        if has_operator or any(isinstance(own, ColumnCapabilities) for _, own in declared):
            return ColumnCapabilities(**common, owner=self)
        return Capabilities(**common)

    def _compiled(self, declared: list[tuple[float, Any]], common: dict[str, Any]) -> Capabilities:
        weights, parts = self.weights[self.weights > 0], [own for _, own in declared]
        add_up = partial(SumPoint, weights, self.intercept)

        def oracle(capacity: int, products: bool) -> SumOracle:
            oracles = [own.oracle(capacity, products) for own in parts]
            return SumOracle(oracles, weights, products, add_up)

        has_noise = any(own.noise is not None for own in parts)
        return CompiledCapabilities(
            **common,
            owner=self,
            point=lambda x: add_up([own.point(x) for own in parts], x),
            oracle=oracle,
            linear=all(own.linear for own in parts),
            ridge=_ridge_of(declared),
            separable=all(own.separable for own in parts),
            single=any(own.single for own in parts),
            looks_quadratic=all(own.quadratic or own.looks_quadratic for own in parts),
            smoother=self._smoothed if any(own.smoother for own in parts) else None,
            remote=any(own.remote for own in parts),
            operator=any(own.operator for own in parts),
            column_size=sum(own.column_size for own in parts),
            noise=_Noise(declared, self.dim) if has_noise else None,
            messages={
                status: message
                for status, message in parts[0].messages.items()
                if all(own.messages.get(status) == message for own in parts)
            },
        )

    def _smoothed(self) -> "Sum":
        makers = [getattr(capabilities_of(part), "smoother", None) for part in self.parts]
        pairs = zip(self.parts, makers, strict=True)
        return Sum([make() if make else part for part, make in pairs], self.weights)

    def __repr__(self) -> str:
        pairs = zip(self.weights.tolist(), self.parts, strict=True)
        return " + ".join(f"{weight:g} * " * (weight != 1) + repr(part) for weight, part in pairs)


def _add_up(
    functions: list[tuple[float, Callable[..., Any]]],
    member: str,
    shape: tuple[int, ...],
    *arguments: Any,
) -> np.ndarray:
    """Each part gets copies, and its answer is checked, since one of a wrong shape might spread."""
    total, single = np.zeros(shape), False
    for weight, function in functions:
        answer = function(*map(np.array, arguments))
        single |= is_single(answer)
        with np.errstate(all="ignore"):
            total += weight * shaped(answer, shape, member)
    return total.astype(np.float32) if single else total  # the type tells a run the accuracy


def _ridge_of(declared: list[tuple[float, Any]]) -> float | Floats:
    return sum((weight * getattr(own, "ridge", 0.0) for weight, own in declared), 0.0)


class _Noise:
    """`CompiledCapabilities.noise`: the parts' shares, each by its part of the curvature at 0."""

    def __init__(self, declared: list[tuple[float, Any]], dim: int) -> None:
        self._parts = [(weight, own.noise, own.point(np.zeros(dim))) for weight, own in declared]

    def __call__(self, coordinates: Indices) -> Floats:
        noise, total = np.zeros((2, len(coordinates)))
        for weight, share, origin in self._parts:
            curvature = weight * origin.full_diagonal[coordinates]
            noise += 0.0 if share is None else curvature * share(coordinates)
            total += curvature
        return np.divide(noise, total, out=noise, where=total > 0)


def _as_parts(parts: Any) -> list[Any]:
    if not np.iterable(parts):
        raise TypeError(f"parts must be a list of losses, not a {type(parts).__name__}.")
    if not (listed := list(parts)):
        raise ValueError("parts is empty; it must list at least one loss.")
    dims = []
    for k, part in enumerate(listed):
        try:
            dims.append(require_protocol(part))
        except (TypeError, ValueError) as error:
            raise type(error)(f"In parts[{k}]: {error}") from None
        if dims[k] != dims[0]:
            raise ValueError(
                f"The parts of a sum must have one dim, but parts[0] has {dims[0]} and "
                f"parts[{k}] has {dims[k]}."
            )
    return listed


def _as_weights(weights: Any, count: int) -> Floats:
    factors = as_vector(weights, "weights", count, f"there are {count} parts")
    if (negative := factors < 0).any():
        raise ValueError(
            f"weights has {factors[negative][0]:g} at {position(negative)}. None may be negative, "
            "since the sum might then not be convex."
        )
    return factors


def _outputs_of(parts: tuple[Any, ...]) -> int:
    many = sorted({capabilities_of(part).outputs for part in parts} - {1})
    if len(many) > 1:
        raise ValueError(
            f"The parts of a sum must read x alike, but have {many[0]} and {many[1]} outputs."
        )
    return many[0] if many else 1


def _names_of(parts: tuple[Any, ...], outputs: int) -> tuple[str, ...] | None:
    """Those of a part that sees a flat x of many outputs name no features."""
    found = [
        tuple(map(str, names))
        for part in parts
        if (names := getattr(part, "feature_names", None)) is not None
        and capabilities_of(part).outputs == outputs
    ]
    # A frame that was given no names numbers its columns.
    named = [names for names in found if names != tuple(map(str, range(len(names))))] or found
    for names in named[1:]:
        if clash := next(((a, b) for a, b in zip(named[0], names, strict=False) if a != b), None):
            raise ValueError(
                f"The parts of a sum name their features differently: one has {clash[0]!r} where "
                f"another has {clash[1]!r}. Align the columns, or pass .to_numpy() to match them "
                "by position."
            )
    return named[0] if named else None
