"""The Hessian's diagonal from some dozens of products, in the memory of a few vectors.

Once each coordinate is in its own unit, the rows of a Hessian have about one length. So the units
that make those lengths equal are roughly the roots of the diagonal, up to a common factor.
"""

from collections.abc import Callable

import numpy as np

from ..._util.arrays import Floats
from ..._util.pooling import mean_squares, pooled, white_noise

# Products in each round. A round halves the error of the units' logarithms, and adds its own.
_DRAWS = 2, 2, 2, 4, 4, 8, 16, 32, 32
_ROUNDING = 1e-26  # a row with a smaller share of the largest one's square is zero

Multiply = Callable[[Floats], Floats]


class Equilibration:
    """One run's units. They are found once, at the first point where f has some curvature."""

    _shape: Floats = np.zeros(0)  # the diagonal, but for the common factor
    _last: Floats | None = None

    def diagonal(self, multiply: Multiply, dim: int, is_constant: bool) -> Floats:
        """At any point, whose own products give the common factor."""
        if not self._shape.any():
            self._find_units(multiply, dim)
        if self._last is None or not is_constant:
            trace = abs(self._probe @ multiply(self._probe))
            self._last = self._shape * (trace / (self._shape @ self._probe**2 or 1.0))
        return self._last

    def _find_units(self, multiply: Multiply, dim: int) -> None:
        rng, roots = np.random.default_rng(0), np.ones(dim)

        def draw() -> Floats:
            return multiply(white_noise(rng, dim) / roots)

        squares, are_pooled = pooled(draw)
        counts = squares > _ROUNDING * squares.max()
        for count in () if are_pooled[counts].all() else _DRAWS:
            roots = np.sqrt(roots * np.sqrt(np.where(squares > 0, squares, squares.max())))
            squares = mean_squares(draw, count)
            counts = squares > 0
        self._probe = rng.choice([-1.0, 1.0], dim) / roots
        self._shape, self._last = roots * np.sqrt(squares * counts), None
