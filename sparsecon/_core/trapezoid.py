"""Whether a loss that declares nothing behaves as a quadratic does."""

from .._util.arrays import Floats

# Along a line, the trapezoid rule gives a quadratic's change from its slopes without error. An
# error counts above this share of the change in slope, and above this share of f, its rounding.
_ERROR, _ROUNDING = 1e-7, 1e-13


class TrapezoidTest:
    """Compares every value and gradient with the first. It may steer a search, but proves nothing.

    `passes` once a long step has agreed, and never again after any step has not.
    """

    def __init__(self) -> None:
        self.passes = self.has_failed = False
        self._first: tuple[Floats, float, Floats] | None = None

    def observe(self, x: Floats, value: float, gradient: Floats) -> None:
        if self._first is None:
            self._first = x, value, gradient
        first_x, first_value, first_gradient = self._first
        before, after = first_gradient @ (step := x - first_x), gradient @ step
        allowed, rounding = _ERROR * (after - before), _ROUNDING * (abs(value) + abs(first_value))
        if not abs(value - first_value - (before + after) / 2) <= abs(allowed) + 100 * rounding:
            self.passes, self.has_failed, self._first = False, True, None
        elif allowed > rounding:
            self.passes = True
