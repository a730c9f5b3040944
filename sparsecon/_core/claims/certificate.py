"""What a point proves about the least f on its support, rounding included.

A Newton fit stops where its own model sees nothing left to gain. That is no proof: the model is
blind along a direction whose curvature is lost in rounding, and on the tail of one huge row. So
every claim about a support comes from the test here, which does not care how the point was found.
"""

import math

import numpy as np

from ..._jit.decorators import entry, in_place, kernel
from ..._jit.memory import unpack
from ..._kernels.linalg import add_multiple, dot, fill, moved, times
from ..._kernels.oracle import REGION, diagonal, gradient, hessian, linked, spend, value
from ..._kernels.projection import row_at
from ..._kernels.region import Region, limits_on, multipliers_on
from ..._util.arrays import Floats, Indices, Matrix
from ..evaluator import Evaluator
from ..working_set import WorkingSet

#: The rounding of a sum, as a share of the sizes of its terms: four units in the last place.
ULPS = 2.0**-50
#: The rounding of a pivot of the Hessian, as a share of the diagonal entries that it came from.
PIVOT_ROUNDING = 1e-13

_LARGEST_FACTORED = 2000  # about a second
_LARGEST_PROBED = 256  # the probes cost as much as a few fits there, and then ever more
_NEAR = 1e-7  # as a share of f, the most that the probes give away
_UNSQUARABLE = 1e150  # from such an f on, products of curvatures overflow and prove nothing
_OVERFLOWING = 1e200  # at a probe with such a value, a sound loss may have no finite gradient


def proved_minimum(
    evaluator: Evaluator, working_set: WorkingSet, slots: Indices, values: Floats, wanted: float
) -> float:
    """A number that f stays above on these slots, within the bounds and the linear rows.

    It is read at `values`, and no more work is done once it reaches `wanted`.
    """
    capabilities = evaluator.capabilities
    if capabilities.floor >= wanted:
        return capabilities.floor
    traits = capabilities.quadratic, getattr(capabilities, "linear", False)
    bound = working_set.run(_minimum, slots, values, wanted, evaluator.modulus, *traits)
    return bound if bound > capabilities.floor else capabilities.floor


@entry
def _minimum(
    oracle: int,
    slots: Indices,
    x: Floats,
    wanted: float,
    modulus: float,
    quadratic: bool,
    linear: bool,
) -> float:
    f = value(oracle, slots, x)
    if not abs(f) < _UNSQUARABLE:
        return -math.inf
    g, h = gradient(oracle, slots), diagonal(oracle, slots)
    region, (low, high, A) = unpack(linked(oracle, REGION), Region), limits_on(oracle, slots)
    # Multipliers tilt f so that x is a free minimiser, and raise it at no feasible point.
    multipliers, tilt, blur = multipliers_on(oracle, x, g, h, low, high, A), g.copy(), g.copy()
    level, size, fall = f, 0.0, 0.0
    for i in range(len(A)):
        if multipliers[i] != 0:
            row, terms = row_at(A[i], x)
            gap = row - (region.ub[i] if multipliers[i] > 0 else region.lb[i])
            level += multipliers[i] * gap - ULPS * abs(multipliers[i]) * terms
    for j in range(len(x)):
        below, above, slope, forces = x[j] - low[j], high[j] - x[j], g[j], 0.0
        for i in range(len(A)):
            slope, forces = slope + multipliers[i] * A[i, j], forces + abs(multipliers[i] * A[i, j])
        slope = 0.0 if (below if slope > 0 else above) == 0 else slope
        tilt[j], g[j] = g[j] - slope, slope
        blur[j] = ULPS * (math.sqrt(2 * abs(f)) * math.sqrt(h[j]) + forces)
        pull = abs(slope) + blur[j]
        fall += pull * min(pull / (2 * modulus), max(below, above)) if pull != 0 else 0.0
        size += h[j] * x[j] * x[j]
    level -= ULPS * (abs(f) + math.sqrt(abs(f)) * math.sqrt(size) + ULPS * size)
    limit = _LARGEST_FACTORED if quadratic else _LARGEST_PROBED
    if level - fall >= wanted or len(x) > limit:
        return level - fall
    reach = math.sqrt(max(min(level - wanted, _NEAR * abs(f)), 0.0) / 2)
    other = _fall_along_axes(oracle, slots, x, f, g, tilt, blur, reach, modulus, quadratic, linear)
    return level - (fall if fall < other else other)


@kernel
def _fall_along_axes(
    oracle: int,
    slots: Indices,
    x: Floats,
    f: float,
    g: Floats,
    tilt: Floats,
    blur: Floats,
    reach: float,
    modulus: float,
    quadratic: bool,
    linear: bool,
) -> float:
    """The most that the tilted f, whose gradient is g, can fall from x; or ∞.

    Step out both ways along each axis of the Hessian. If at each such probe the slope along its
    own axis outweighs all the others, then every point lies above some probe's tangent plane, and
    that plane rises towards it. This needs only convexity. A quadratic needs no probes.
    """
    k, H = len(x), hessian(oracle, slots, slots)
    axes, lengths = np.empty((k, k)), np.empty(k)
    longest = _find_axes(oracle, H, axes, lengths)
    slopes, errors = times(axes, g), np.empty(k)
    steepness, squares = 0.0, 0.0
    for i in range(k):
        if not lengths[i] < math.inf:  # the Hessian has overflowed
            return math.inf
        errors[i] = 0.0
        for j in range(i + 1):
            errors[i] += abs(axes[i, j]) * blur[j]
        if lengths[i] < 0:
            steepness += abs(slopes[i]) + errors[i]
            squares += (abs(slopes[i]) + errors[i]) ** 2
    reach = max(reach, 2 * steepness)
    for i in range(k):
        if lengths[i] >= 0:  # the axis itself is inexact, and picks up some of the other slopes
            errors[i] += ULPS * lengths[i] * longest * reach
            # Far out, a linear model shows what sets the columns apart, down to a few roundings.
            far = 0.2 * math.sqrt(abs(f)) / (ULPS * lengths[i] * longest)
            if linear and lengths[i] > 0:
                is_level = value(oracle, slots, moved(x, far, axes[i])) <= f + 0.05 * abs(f)
                errors[i] *= 64 if is_level else -1
    if quadratic:  # twice the model's fall, to allow for the rounding of H
        return squares + _fall_where_flat(slopes, lengths, errors, modulus)
    least = math.inf
    while True:  # nearer and nearer, in case the curvature changes within reach
        fall = _fall_where_flat(slopes, lengths, errors, modulus)
        for probe in range(2 * k):
            i, step = probe // 2, reach if probe % 2 else -reach
            if lengths[i] >= 0 or fall == math.inf:
                continue
            if value(oracle, slots, moved(x, step, axes[i])) > _OVERFLOWING:
                fall = math.inf
                continue
            there = times(axes, moved(gradient(oracle, slots), -1.0, tilt))
            outward = margin = there[i] * step / reach
            for j in range(k):
                margin -= (errors[j] + (abs(there[j]) if j != i else 0.0)) * (lengths[j] < 0)
            own = reach * (outward + abs(slopes[i]) + 2 * errors[i])
            own += _fall_where_flat(there, lengths, errors, modulus)
            fall = max(fall, own) if margin >= 0 else math.inf
        least = min(least, fall)
        if fall <= 2 * reach * reach or not math.inf > reach > 2 * steepness > 0:
            return least
        reach = max(reach / 100, 2 * steepness)


@in_place
def _fall_where_flat(slopes: Floats, lengths: Floats, errors: Floats, modulus: float) -> float:
    """Along the axes whose curvature is lost in rounding.

    If the slope is only rounding too, the columns count as exactly dependent, as duplicates are.
    A negative error marks an axis on which they are known not to be.
    """
    fall = 0.0
    for i in range(len(slopes)):
        if lengths[i] >= 0 and not abs(slopes[i]) <= errors[i]:
            pull = abs(slopes[i]) + abs(errors[i])
            fall += pull * pull / (2 * modulus) if modulus > 0 else math.inf
    return fall


@kernel
def _find_axes(oracle: int, H: Matrix, axes: Matrix, lengths: Floats) -> float:
    """Axis i is coordinate i less its projection on the earlier ones; H becomes its own factor.

    An axis is scaled to a curvature of 1 and marked by a length of −1. Where its curvature is
    lost in rounding it is not scaled, and its length is measured by H's diagonal. Returns the
    greatest such measure of a scaled axis, which says how ill-conditioned they are.
    """
    k, longest = len(H), 1.0
    roots, reciprocals = np.empty(k), np.empty(k)
    for i in range(k):
        row, axis = H[i], axes[i]
        fill(axis, 0.0)
        axis[i], roots[i] = 1.0, math.sqrt(max(row[i], 0.0))
        for j in range(i):
            row[j] = (row[j] - dot(row[:j], H[j])) * reciprocals[j]
            add_multiple(axis[: j + 1], -row[j], axes[j])
        pivot, square = row[i] - dot(row[:i], row), 0.0
        for j in range(i + 1):
            square += (axis[j] * roots[j]) ** 2
        reciprocals[i], lengths[i] = 0.0, math.sqrt(square)
        if pivot > PIVOT_ROUNDING * square > 0:
            reciprocals[i] = 1 / math.sqrt(pivot)
            longest, lengths[i] = max(longest, lengths[i] * reciprocals[i]), -1.0
            for j in range(i + 1):
                axis[j] *= reciprocals[i]
        spend(oracle, i * i)
    return longest
