"""Newton steps for a support too large to factor its Hessian."""

import math

import numpy as np

from .._jit.decorators import entry, kernel
from .._jit.memory import unpack
from .._util.arrays import Floats, Indices
from .linalg import add_multiple, dot, moved
from .oracle import REGION, diagonal, linked, product, value
from .region import Region

# Conjugate gradients keep this many residuals orthogonal. Correlated columns would otherwise blow
# up rounding so fast that dense and sparse storage led to different supports.
_REMEMBERED = 12
# A step that meets bounds is solved for again without those coordinates, up to so many times.
_FACES = 3


@entry
def scale_of(size: float, f: float) -> float:
    """What the checker measures a gradient against, from xᵀHx and f.

    Either can be far too large: beside a barrier, or with a constant in f. Either can be zero: at
    x = 0, or at an exact fit. The two small terms are for those.
    """
    return min(size, abs(f)) + 1e-8 * size + 1e-12 * abs(f)


@kernel
def iterative_step(
    oracle: int,
    support: Indices,
    x: Floats,
    f: float,
    g: Floats,
    tol: float,
    previous: float,
    caution: float,
    usual: Floats,
) -> tuple[Floats, Floats, float, float, bool]:
    """x less the step, the step, `longest_step`, xᵀHx, and whether the solve succeeded.

    The step is zero if x is within `tol`. `previous` is the last decrement. `caution` damps the
    step by a share of `usual`, the Hessian's diagonal at 0, which is filled in when first needed.
    """
    if caution > 0 and usual[0] < 0:
        finite = value(oracle, support, moved(x, -1.0, x)) < math.inf
        for i, curvature in enumerate(diagonal(oracle, support) if finite else moved(x, -1.0, x)):
            usual[i] = curvature
        value(oracle, support, x)
    h, size, steepest = diagonal(oracle, support), 0.0, 0.0
    room = room_along(oracle, support, x, g)
    for i in range(len(g)):
        size += h[i] * x[i] * x[i]
        steepest = max(steepest, g[i] * g[i] / (h[i] + 1e-300) if room[i] > 0 else 0.0)
    # xᵀHx costs a product, so its diagonal part stands in. That is at least 1/len(x) of it.
    if steepest <= tol**2 * scale_of(len(x) * size, f):
        size = dot(x, product(oracle, support, x))
    residual = steepest / (scale_of(size, f) + 1e-300)  # the checker's, squared
    if residual <= tol**2:
        return x, moved(g, -1.0, g), 0.0, size, True
    # Solve loosely while far away, and at the end no better than is needed.
    accuracy = min(0.3, max(math.sqrt(previous / abs(f)), 0.3 * tol / math.sqrt(residual)))
    damping = damping_for(h, usual, caution)
    goal, step, solved = projected_step(oracle, support, x, g, h, damping, accuracy, len(g))
    return goal, step, longest_step(oracle, support, x, step), size, solved


@kernel
def damping_for(h: Floats, usual: Floats, share: float) -> Floats:
    """A share of the usual curvature, brought to the present level.

    It stops a coordinate whose few samples have all saturated from taking an enormous step.
    """
    level, damping = 0.0, np.empty(len(h))
    for i in range(len(h)):
        level += h[i] / usual[i] / len(h) if usual[i] > 0 else 0.0
    for i in range(len(h)):
        damping[i] = share * level * usual[i]
    return damping


@kernel
def projected_step(
    oracle: int,
    support: Indices,
    x: Floats,
    g: Floats,
    h: Floats,
    damping: Floats,
    accuracy: float,
    limit: int,
) -> tuple[Floats, Floats, bool]:
    """Roughly minimise the damped Newton model within the bounds, if there are any.

    Conjugate gradients move the coordinates that no bound holds. Their step is projected onto the
    bounds, and shortened until the model falls. Whatever has met a bound stays there, and the rest
    is solved for again. Returns x less the step, the step, and whether the solves succeeded.
    """
    goal, total, slope, scale = x, moved(g, -1.0, g), g, room_along(oracle, support, x, g)
    for i in range(len(x)):
        curvature = h[i] + damping[i]
        scale[i] = 0.0 if scale[i] == 0 else 1 / curvature if curvature > 0 else 1.0
    face, fall, solved = 0, 0.0, True
    while face < _FACES or not fall > 0:
        step, solved = _conjugate_gradients(oracle, support, slope, scale, damping, accuracy, limit)
        room, nearest = room_along(oracle, support, goal, step), math.inf
        for i in range(len(x)):
            nearest = min(nearest, room[i])
        if not nearest < 1:
            return _clipped(oracle, support, goal, 1.0, step), moved(total, 1.0, step), solved
        t, least = 1.0, nearest * (1 - nearest / 2) * dot(slope, step)  # the fall up to a bound
        while True:
            trial = _clipped(oracle, support, goal, t, step)
            change = moved(goal, -1.0, trial)
            image = _damped_product(oracle, support, damping, change)
            gain = dot(slope, change) - dot(change, image) / 2
            if gain > least or t == nearest:
                break
            t = max(t / 4 if t > 0.01 else 0.0, nearest)
        for i in range(len(x)):
            scale[i] = 0.0 if room[i] <= t else scale[i]
        goal, total, slope = trial, moved(total, 1.0, change), moved(slope, -1.0, image)
        face, fall = face + 1, fall + gain
    return goal, total, solved


@kernel
def room_along(oracle: int, support: Indices, x: Floats, step: Floats) -> Floats:
    """For each coordinate, the t at which x − t·step meets its bound."""
    region, room = unpack(linked(oracle, REGION), Region), np.empty(len(x))
    low, high = region.low, region.high
    for i in range(len(x)):
        bound = low[support[i]] if step[i] > 0 else high[support[i]]
        room[i] = (x[i] - bound) / step[i] if step[i] != 0 else math.inf
    return room


@kernel
def longest_step(oracle: int, support: Indices, x: Floats, step: Floats) -> float:
    """How far a line search may go: twice the step, unless that meets a bound."""
    longest = 2.0
    for room in room_along(oracle, support, x, step):
        longest = longest if room > 2 else 1.0
    return longest


@kernel
def _clipped(oracle: int, support: Indices, x: Floats, t: float, step: Floats) -> Floats:
    """x − t·step, but exactly at each bound that it meets."""
    region, z = unpack(linked(oracle, REGION), Region), moved(x, -t, step)
    low, high, room = region.low, region.high, room_along(oracle, support, x, step)
    for i in range(len(x)):
        z[i] = -math.copysign(math.inf, step[i]) if room[i] <= t else z[i]
        z[i] = min(max(z[i], low[support[i]]), high[support[i]])
    return z


@kernel
def _damped_product(oracle: int, support: Indices, damping: Floats, vector: Floats) -> Floats:
    image = product(oracle, support, vector)
    for i in range(len(image)):
        image[i] += damping[i] * vector[i]
    return image


@kernel
def _conjugate_gradients(
    oracle: int,
    support: Indices,
    right: Floats,
    scale: Floats,
    damping: Floats,
    accuracy: float,
    limit: int,
) -> tuple[Floats, bool]:
    """Solve (H + diag(damping))·x = right where the preconditioner `scale` is not 0, if it can."""
    k = len(support)
    x, residual, scaled = np.empty(k), right.copy(), np.empty(k)
    direction = right.copy()
    for i in range(k):
        x[i], direction[i] = 0.0, scale[i] * right[i]
    size = first = dot(residual, direction)
    earlier, sizes = np.empty((_REMEMBERED, k)), np.empty(_REMEMBERED)
    for iteration in range(limit):
        if iteration < _REMEMBERED:
            sizes[iteration] = size
            for i in range(k):
                earlier[iteration, i] = residual[i]
        if size <= accuracy**2 * first:
            return x, True
        image = _damped_product(oracle, support, damping, direction)
        curvature = dot(direction, image)
        if not curvature > 0:
            return x if iteration else direction, False
        add_multiple(x, size / curvature, direction)
        add_multiple(residual, -size / curvature, image)
        for i in range(k):
            scaled[i] = scale[i] * residual[i]
        for j in range(min(iteration + 1, _REMEMBERED)):
            add_multiple(residual, -dot(scaled, earlier[j]) / sizes[j], earlier[j])
        for i in range(k):
            scaled[i] = scale[i] * residual[i]
        previous, size = size, dot(residual, scaled)
        direction = moved(scaled, size / previous, direction)
    return x, False
