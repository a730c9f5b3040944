"""Hessian products from differences of the gradient, at about one gradient each."""

import math

import numpy as np

from ..._util.arrays import Floats, Indices, Matrix, scatter
from ..point import Point, scaled_spectrum
from ..status import Halt, Status

_TRIES = 8
_LEEWAY = 30  # a step within this factor of the ideal one still gives about six digits


class Differences:
    """Forward differences at a point, with steps that do not depend on the coordinates' units.

    A rough `diagonal` of the Hessian, if one is known, makes the first step a good one.
    """

    def __init__(self, point: Point, diagonal: Floats | None) -> None:
        self._x, self._g = point.x, point.gradient
        self._near, self._diagonal = point.near(), diagonal
        self._relative_step = 2 * math.sqrt(np.finfo(np.float32 if point.single else float).eps)
        # Where f is nearly 0, as at an exact fit, a share of xᵀHx keeps steps above rounding.
        x, size = point.x, 0.0
        if diagonal is not None:
            size = float(diagonal @ (x * x))
        elif x.any() and (change := self._change(-self._relative_step * x)) is not None:
            size = abs(float(x @ change)) / self._relative_step
        self._size = abs(point.value) + 1e-4 * size

    def product(self, indices: Indices, vector: Floats) -> Floats:
        """H·v, for the v with these values at these indices. It is NaN if no step can be taken.

        The ideal step depends on vᵀHv, so a bad first guess is corrected by its own result.
        """
        if not vector.any():
            return np.zeros(len(self._x))
        slope, step = abs(float(self._g[indices] @ vector)), math.inf
        if self._diagonal is not None:
            step = self._ideal_step(slope, float(self._diagonal[indices] @ (vector * vector)))
        if not 0 < step < math.inf:
            extent = 10 * np.abs(self._x[indices]).max() or 1.0
            step = self._relative_step * extent / np.abs(vector).max()
        too_short, too_long, curvature_long = 0.0, math.inf, math.nan
        from_short = from_long = None
        for _ in range(_TRIES):
            image = self._quotient(indices, vector, step)
            curvature = math.inf if image is None else float(image[indices] @ vector)
            ideal = self._ideal_step(slope, abs(curvature))
            if step < ideal / _LEEWAY:
                too_short, from_short = step, image
            elif image is None:
                too_long = step
            elif step <= ideal * _LEEWAY:
                return image
            elif from_long is not None and math.isclose(curvature_long, curvature, rel_tol=1e-5):
                return from_long  # the gradient is so straight that shorter steps only add noise
            else:
                too_long, from_long, curvature_long = step, image, curvature
            step = min(max(ideal, step / 1e3), step * 1e4)
            if not too_short < step < too_long:
                break
        unknown = np.full(len(self._x), math.nan)
        return next(image for image in (from_short, from_long, unknown) if image is not None)

    def _ideal_step(self, slope: float, curvature: float) -> float:
        """A small share of the distance over which f changes by its own size."""
        if curvature == 0:
            return math.inf
        with np.errstate(over="ignore"):
            return self._relative_step * (math.sqrt(self._size / curvature) + slope / curvature)

    def _quotient(self, indices: Indices, vector: Floats, step: float) -> Floats | None:
        """Backwards if the domain ends ahead; None if it ends on both sides."""
        x = self._x[indices]
        for signed in (step, -step):
            move = (x + signed * vector) - x  # the step that rounding will leave
            length = (move @ vector) / (vector @ vector)
            change = self._change(scatter(indices, move, len(self._x))) if length else None
            if change is not None:
                return change / length
        return None

    def _change(self, move: Floats) -> Floats | None:
        """Of the gradient, which is never asked for outside the domain."""
        try:
            with np.errstate(all="ignore"):
                if not np.isfinite(moved := self._x + move).all():
                    return None
                point = self._near(moved)
                return point.gradient - self._g if point.value < math.inf else None
        except Halt as halt:
            if halt.status == Status.TIME_LIMIT:
                raise
            return None

    def without_noise(self, block: Matrix, indices: Indices) -> Matrix:
        """The nearest semidefinite block, unless a longer step confirms negative curvature."""
        eigenvalues, vectors, units = scaled_spectrum(block)
        if eigenvalues[0] >= 0:
            return block
        if eigenvalues[0] < -1e-5:
            size = self._size + np.max((self._g[indices] / units) ** 2)
            length = 1e3 * self._relative_step * (math.sqrt(size) or 1.0)
            move = np.zeros(len(self._x))
            np.add.at(move, indices, length * vectors[:, 0] / units)
            change = self._change(move)
            if change is not None and change @ move < eigenvalues[0] * length**2 / 4:
                return block
        roots = np.sqrt(np.abs(block.diagonal()))
        factor = roots[:, None] * vectors * np.sqrt(eigenvalues.clip(min=0))
        return factor @ factor.T
