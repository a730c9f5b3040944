"""The allowed values as compiled code sees them: data about the slots of a working set."""

from typing import NamedTuple

import numpy as np

from .._jit.decorators import kernel
from .._jit.linking import by_address
from .._jit.memory import unpack
from .._util.arrays import Floats, Indices, Matrix
from .oracle import REGION, linked
from .projection import multipliers_at, project

_project, _multipliers_at = by_address(project), by_address(multipliers_at)


class Region(NamedTuple):
    """low ≤ x ≤ high and lb ≤ Ax ≤ ub. Found with ``unpack(linked(oracle, REGION), Region)``."""

    low: Floats  # for each slot; −∞ and ∞ without bounds
    high: Floats
    A: Matrix  # a column for each slot
    lb: Floats
    ub: Floats
    project: int  # the addresses of two routines, which are compiled only where there are rows
    multipliers_at: int
    min_abs: Floats  # for each slot, or empty. The fit honours it, and proofs relax it.


@kernel
def limits_on(oracle: int, support: Indices) -> tuple[Floats, Floats, Matrix]:
    """low, high and A on these slots."""
    all_low, all_high, all_rows = unpack(linked(oracle, REGION), Region)[:3]
    k = len(support)
    low, high, A = np.empty(k), np.empty(k), np.empty((len(all_rows), k))
    for j in range(k):
        low[j], high[j] = all_low[support[j]], all_high[support[j]]
        for i in range(len(A)):
            A[i, j] = all_rows[i, support[j]]
    return low, high, A


@kernel
def limits_around(oracle: int, support: Indices, x: Floats) -> tuple[Floats, Floats, Matrix]:
    """`limits_on`, with each range cut to the side of `min_abs` that x is on. It may be empty."""
    low, high, A = limits_on(oracle, support)
    min_abs = unpack(linked(oracle, REGION), Region).min_abs
    for j in range(len(support) if len(min_abs) else 0):
        least = min_abs[support[j]]
        if least > 0 and high[j] > 0 and (x[j] >= 0 or low[j] >= 0):
            low[j] = max(low[j], least)
        elif least > 0:
            high[j] = min(high[j], -least)
    return low, high, A


@kernel
def nearest(oracle: int, v: Floats, low: Floats, high: Floats, A: Matrix) -> tuple[Floats, int]:
    """`project` in the plain distance, with the region's sides."""
    region, weights = unpack(linked(oracle, REGION), Region), np.empty(len(v))
    for j in range(len(v)):
        weights[j] = 1.0
    z, _, ended = _project(region.project, v, weights, low, high, A, region.lb, region.ub)
    return z, ended


@kernel
def multipliers_on(
    oracle: int, x: Floats, g: Floats, h: Floats, low: Floats, high: Floats, A: Matrix
) -> Floats:
    """`multipliers_at`, with the region's sides."""
    if not len(A):
        return np.empty(0)
    region = unpack(linked(oracle, REGION), Region)
    return _multipliers_at(region.multipliers_at, x, g, h, low, high, A, region.lb, region.ub)[0]
