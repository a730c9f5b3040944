"""Whether the loss has no minimiser, as with separable classes and no ridge."""

import math

import numpy as np

from ._arrays import Floats, Indices
from ._evaluator import Evaluator
from ._point import Point

_LARGEST_BLOCK = 1000


def recedes(evaluator: Evaluator, x: Floats, support: Indices) -> bool:
    """Whether x lies on a slope that keeps falling while it flattens out.

    Near a minimiser, eight Newton steps at once end uphill and meet the same curvature. On an
    exponential tail they end still downhill, with e⁻⁸ of the curvature. Along x itself, the same
    test finds classes that are wholly separated.
    """
    if evaluator.modulus > 0 or evaluator.capabilities.quadratic or not len(support):
        return False
    point = evaluator.at(x)
    if point.value == math.inf:
        return False
    g = point.gradient[support]
    directions = []
    if (curvature := point.curvature(support, x[support])) > 0:
        directions.append(x[support] * (-(g @ x[support]) / curvature))
    if len(support) <= _LARGEST_BLOCK:
        H = point.hessian(support, support)
        unit = np.sqrt(np.where(H.diagonal() > 0, H.diagonal(), 1.0))
        scaled = H / unit / unit[:, None] + 1e-14 * np.eye(len(H))
        directions.append(-np.linalg.lstsq(scaled, g / unit, rcond=1e-16)[0] / unit)
    for direction in directions:
        # A step that is tiny beside x is the rounding of a converged fit.
        if not np.abs(direction).max() > 1e-9 * np.abs(x).max() or not g @ direction < 0:
            continue
        if _flattens(evaluator, point, support, direction):
            # A far start lies on such a slope too, but higher up than the origin.
            return point.value <= evaluator.at(np.zeros(len(x))).value
    return False


def _flattens(evaluator: Evaluator, point: Point, support: Indices, direction: Floats) -> bool:
    slope, curvature = abs(point.gradient[support] @ direction), point.curvature(support, direction)
    for _ in range(2):
        far = point.x.copy()
        far[support] += 8 * direction
        there = evaluator.at(far)
        if not there.value <= point.value + 1e-13 * abs(point.value):
            return False
        flatter = there.curvature(support, direction)
        if not 0 < flatter < 0.01 * curvature or there.gradient[support] @ direction > 0.01 * slope:
            return False
        point, curvature = there, flatter
    return True
