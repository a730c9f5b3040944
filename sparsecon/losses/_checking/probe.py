"""A loss under test: its answers, checked for shape, and points at which to ask for them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.point import is_single, shaped
from ..._core.protocol import capabilities_of
from ..._util.arrays import Floats, Indices, Matrix, scatter
from ..._util.validation import position

SAMPLE = 40  # coordinates that move at one site
_REACHES = 0.0, 0.3, 1.0, 4.0  # how far the sites lie from the start, in their own units


@dataclass(frozen=True)
class Site:
    """A point, some coordinates in random order, and a distance along each that bends f."""

    x: Floats
    indices: Indices
    units: Floats


class Probe:
    def __init__(self, loss: Any, dim: int) -> None:
        self.loss, self.dim = loss, dim
        self.rng = np.random.default_rng(0)
        self._single = getattr(capabilities_of(loss), "single", False)

    @property
    def rounding(self) -> float:
        """The relative error of an answer, which is known after the first value and gradient."""
        return 1e-6 if self._single else 1e-15

    @property
    def tolerance(self) -> float:
        """Relative errors below this pass. A Hessian from differences is far more accurate."""
        return 2e-2 if self._single else 1e-4

    def value(self, x: Floats) -> float:
        self._single |= is_single(answer := self.loss.value(x.copy()))
        return float(shaped(answer, (), "value"))

    def gradient(self, x: Floats) -> Floats:
        self._single |= is_single(answer := self.loss.gradient(x.copy()))
        return _finite(answer, x.shape, "gradient", x)

    def hessian(self, x: Floats, rows: Indices, cols: Indices) -> Matrix:
        answer = self.loss.hessian(x.copy(), rows.copy(), cols.copy())
        return _finite(answer, (len(rows), len(cols)), "hessian", x)

    def nearby_gradient(self, x: Floats) -> Floats:
        """NaN outside the domain, where the gradient is not asked for."""
        if not math.isfinite(self.value(x)):
            return np.full(self.dim, math.nan)
        return shaped(self.loss.gradient(x.copy()), x.shape, "gradient")

    def inside(self, x: Floats) -> bool:
        value = self.value(x)
        if not value > -math.inf:
            raise ValueError(
                f"loss.value is {value} at {describe(x)}. It must be finite inside the domain, "
                "and inf outside."
            )
        return value < math.inf

    def start(self, x0: Floats | None) -> Floats:
        """x0, or else 0, or else a constant vector: the first that is strictly in the domain."""
        levels = [0.0, 1.0, 0.5, 0.5 / self.dim, 10.0, -1.0]
        for x in [np.full(self.dim, level) for level in levels] if x0 is None else [x0]:
            if all(self.inside(x + nudge) for nudge in (0.0, 1e-100, -1e-100)):
                return x
        raise ValueError(
            f"loss.value is inf at or right beside {'0' if x0 is None else 'x0'}. Pass an x0 that "
            "lies strictly inside the domain."
        )

    def sites(self, start: Floats) -> list[Site]:
        """The start, and points at growing distances from it in random directions."""
        f, g = self.value(start), self.gradient(start)
        sites = []
        for reach in _REACHES:
            indices = self.rng.permutation(self.dim)[:SAMPLE]
            roots = np.sqrt(np.abs(self.hessian(start, indices, indices).diagonal()))
            bent, x = roots > 0, start[indices]
            lengths = [math.sqrt(abs(f))], g[indices][bent] / roots[bent], x * roots
            size = np.abs(np.concatenate(lengths)).max() or 1.0
            units = np.where(bent, size / np.where(bent, roots, 1.0), np.maximum(np.abs(x), 1.0))
            signs = self.rng.choice([-1, 1], len(indices))
            move = scatter(indices, units * signs * self.rng.uniform(0.5, 1.5, len(x)), self.dim)
            share = self._straight_share(start, g, move)
            move *= reach * share
            self.inside(start - 2 * move)  # a second chance to meet a NaN beyond an edge
            # Twice as far must be inside too, which keeps the site away from the edge.
            while not (self.inside(start + 2 * move) and self.inside(start + move)):
                move /= 2
            sites.append(Site(start + move, indices, share * units))
        return sites

    def _straight_share(self, x: Floats, g: Floats, move: Floats) -> float:
        """The share of a move over which the curvature stays within a factor of 2."""
        share, first = 2.0 ** (-8 if self._single else -20), 0.0
        while share < 1 and self.inside(further := x + 2 * share * move):
            curvature = float((self.gradient(further) - g) @ move) / share
            first = first or curvature
            if first and not 0.5 < curvature / first < 2:
                break
            share *= 2
        return share


def _finite(answer: Any, shape: tuple[int, ...], member: str, x: Floats) -> np.ndarray:
    array = shaped(answer, shape, member)
    if (bad := ~np.isfinite(array)).any():
        raise ValueError(
            f"loss.{member} has {array[bad][0]} at {position(bad)} of its answer, at "
            f"{describe(x)}, although the value is finite there."
        )
    return array


def describe(x: Floats) -> str:
    if not x.any():
        return "x = 0"
    shown = ", ".join(f"{entry:.4g}" for entry in x[:6])
    return f"x = [{shown}{', …' * (len(x) > 6)}]"
