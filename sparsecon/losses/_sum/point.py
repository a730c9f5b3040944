"""A sum of compiled losses at one x."""

from collections.abc import Callable, Sequence
from typing import Any

from ..._core.point import Point
from ..._util.arrays import Floats, Indices, Matrix, read_only
from ..._util.cached import cached_property


class SumPoint(Point):
    def __init__(
        self,
        weights: Floats,
        intercept_at: Callable[[Floats], Any],
        parts: Sequence[Point],
        x: Floats,
    ) -> None:
        self.x, self._parts, self._weights = x, parts, weights.tolist()
        self._intercept_at = intercept_at
        self.value = self._total(lambda part: part.value)

    def _total(self, quantity: Callable[[Any], Any]) -> Any:
        total = 0.0
        for part, weight in zip(self._parts, self._weights, strict=True):
            part.evaluator = self.evaluator  # so that its long work heeds the time limit
            total += weight * quantity(part)
        return total

    @cached_property
    def gradient(self) -> Floats:
        self.count("gradient")
        return read_only(self._total(lambda part: part.gradient))

    @cached_property
    def full_diagonal(self) -> Floats:
        return read_only(self._total(lambda part: part.full_diagonal))

    @cached_property
    def intercept(self) -> Any:
        return self._intercept_at(self.x)

    def diagonal(self, indices: Indices) -> Floats:
        return self._total(lambda part: part.diagonal(indices))

    def hessian(self, rows: Indices, cols: Indices) -> Matrix:
        self.count("hessian")
        return self._total(lambda part: part.hessian(rows, cols))

    def hessian_rows(self, rows: Indices) -> Matrix:
        self.count("hessian")
        return self._total(lambda part: part.hessian_rows(rows))

    def curvature(self, indices: Indices, direction: Floats) -> float:
        self.count("hessian")
        return self._total(lambda part: part.curvature(indices, direction))

    def product(self, indices: Indices, vector: Floats) -> Floats:
        self.count("hessian")
        return self._total(lambda part: part.product(indices, vector))
