"""The one judge of every answer: τ-stationarity."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._jit.decorators import in_place_entry
from .._kernels.iterative import scale_of
from .._kernels.ranking import largest
from .._util.arrays import Floats, Indices
from .._util.validation import as_number, as_point
from .boundary import Boundary
from .claims.bound import nothing_to_gain
from .evaluator import Evaluator
from .feasible import FeasibleSet, feasible_for
from .feasible.rule import SupportRule
from .point import Point
from .protocol import Loss

DEFAULT_TOL = 1e-6
#: A value in float32 hides a fall of 1e-7 of itself, which is the square of such a residual.
SINGLE_TOL = 1e-3
# Without a cheap diagonal, this many of the largest outside gradients stand for them all.
_SHORTLIST = 64


@dataclass(frozen=True, kw_only=True)
class StationarityReport:
    """What the first-order conditions say about a point.

    Attributes
    ----------
    stationary
        x ∈ Π_s(x − τ∇f(x)) for the τ asked about, or else for some τ > 0.
    residual
        The gradient on the support, as one number without units; see `check_stationarity`.
    tau_max
        The largest τ for which x is τ-stationary, or 0 if there is none.
    globally_optimal
        Theorem 2.3 (ii) or (iii) proves x a global minimiser. False means only that it does not.
    """

    stationary: bool
    residual: float
    tau_max: float
    globally_optimal: bool

    def __str__(self) -> str:
        verdict = f"for tau up to {self.tau_max:.3g}" if self.stationary else "no"
        proof = "proved" if self.globally_optimal else "not proved by this test"
        return f"stationary: {verdict} (residual {self.residual:.1e}); globally optimal: {proof}"


NOTHING_PROVED = StationarityReport(
    stationary=False, residual=math.inf, tau_max=0.0, globally_optimal=False
)


def check_stationarity(
    loss: Loss,
    x: ArrayLike,
    s: int,
    *,
    tau: float | None = None,
    keep: ArrayLike = (),
    groups: ArrayLike | None = None,
    bounds: Any = None,
    total: float | None = None,
    constraints: Any = (),
    min_abs: ArrayLike | None = None,
    tol: float = DEFAULT_TOL,
) -> StationarityReport:
    """Test any x for τ-stationarity: Definition 2.2 and Theorem 2.3 of Wang, Xiu and Zhou (2021).

    With g the gradient, H the Hessian and S the support (the non-zeros and `keep`), ::

        residual = max over i in S of |g_i| / sqrt(H_ii · scale)
        scale = min(xᵀHx, |f|) + 1e-8·xᵀHx + 1e-12·|f|

    It does not change with the units of f or of any coordinate. A gradient entry counts as zero
    if this ratio is at most `tol`. A point that is infeasible, or outside the domain of the loss,
    is not stationary. For a loss that answers in float32, `tol` is at least 1e-3, both small terms
    have the factor 1e-5, and no point is proved optimal.

    On any feasible set the test is x ∈ Π_s(x − τg), with Π_s the projection onto that set. With
    groups, S has whole groups. With a total, g is taken less its multiplier. With bounds, the
    Newton step in x_i, whose gain is g_i²/2H_ii, ends at the bound, and its smaller gain counts
    instead. So a gradient that only pushes x_i against its bound counts as zero.

    With `constraints`, `min_abs` or a total on an uneven set, that projection is NP-hard. Then x
    must be the best feasible point on its support, on its side of 0 under `min_abs`, and no
    allowed support that holds it may offer a way down. `tau_max` is that of the Lagrangian at x's
    multipliers; under a `SupportConstraint` it is a lower bound.

    Parameters
    ----------
    loss, s, keep, groups, bounds, total, constraints, min_abs
        The problem, as for `minimize`.
    x
        The point, from any source.
    tau
        The τ to test. By default, any τ > 0 will do.
    tol
        The threshold for the ratio above.

    Examples
    --------
    >>> from sparsecon.losses import LeastSquares
    >>> loss = LeastSquares(np.eye(2), [3.0, 1.0])
    >>> check_stationarity(loss, [3.0, 0.0], s=1).tau_max
    6.0
    """
    evaluator = Evaluator(loss)
    limits = {"bounds": bounds, "total": total, "constraints": constraints, "min_abs": min_abs}
    feasible = feasible_for(evaluator, s, keep, groups=groups, **limits)
    tol = as_number(tol, "tol", positive=True)
    tau = None if tau is None else as_number(tau, "tau", positive=True, infinite=True)
    return judge(evaluator, as_point(x, "x", evaluator.dim), feasible, tol, tau)


def judge(
    evaluator: Evaluator, x: Floats, feasible: FeasibleSet, tol: float, tau: float | None = None
) -> StationarityReport:
    point = evaluator.at(x)
    if point.value == math.inf:
        return NOTHING_PROVED
    support = feasible.rule.support(x)
    size = point.curvature(support, x[support])
    if not evaluator.capabilities.convex:  # f may not bend along x at all, as if it is a ratio
        size = max(size, float(point.rough_diagonal(support) @ np.square(x[support])))
    scale = scale_of(size, point.value)
    if evaluator.single:
        tol, scale = max(tol, SINGLE_TOL), scale + 1e-5 * (size + abs(point.value))
    is_held = feasible.values.bounded or not feasible.is_simple
    boundary = Boundary(point, feasible, support, scale) if is_held else None
    residual = residual_on(point, support, scale) if boundary is None else boundary.residual
    if not residual <= tol or feasible.violation(x, support):
        tau_max = 0.0
    elif feasible.rule.to_choose == 0 and not feasible.has_choice:
        tau_max = math.inf
    elif boundary is None:
        tau_max = _tau_max(evaluator, point, feasible.rule, support, scale, tol)
    else:
        tau_max = boundary.tau_max(tol, _shortlist(evaluator))
    return StationarityReport(
        # The slack lets a tie that rounding has broken count as a tie.
        stationary=tau_max > 0 and (tau is None or tau <= tau_max * (1 + 1e-12)),
        residual=residual,
        tau_max=tau_max,
        globally_optimal=evaluator.capabilities.convex
        and not evaluator.single
        and (tau_max == math.inf or tau_max * evaluator.modulus > 1)
        and nothing_to_gain(evaluator, point, feasible, tau_max, size),
    )


def way_down(evaluator: Evaluator, x: Floats, feasible: FeasibleSet, tol: float) -> Indices | None:
    """For a feasible x that `judge` does not pass, an allowed support on which it can improve."""
    point, support = evaluator.at(x), feasible.rule.support(x)
    scale = scale_of(point.curvature(support, x[support]), point.value)
    return Boundary(point, feasible, support, scale).way_down(tol, _shortlist(evaluator))


def _shortlist(evaluator: Evaluator) -> int | None:
    return None if evaluator.costs.cheap_diagonal else _SHORTLIST


def residual_on(point: Point, indices: Indices, scale: float) -> float:
    return _largest_ratio(point.gradient[indices], point.rough_diagonal(indices), math.sqrt(scale))


@in_place_entry
def _largest_ratio(g: Floats, h: Floats, unit: float) -> float:
    """Of |g|/√h, in this unit. It is NaN if any is."""
    most = 0.0
    for j in range(len(g)):
        if g[j] != 0 and most == most and not abs(g[j]) / math.sqrt(h[j]) <= most:
            most = abs(g[j]) / math.sqrt(h[j])
    return most / unit if most != 0 else 0.0


def _tau_max(
    evaluator: Evaluator,
    point: Point,
    rule: SupportRule,
    support: Indices,
    scale: float,
    tol: float,
) -> float:
    """Without bounds: the τ at which the steepest outsider overtakes the smallest member."""
    outside = np.abs(point.gradient)
    outside[support] = 0.0
    steepest = outside.item(j := outside.argmax())
    # The largest entry nearly always shows that the gradient off the support is not zero.
    is_steep = steepest > 0 and residual_on(point, np.array([j]), scale) > tol
    if not is_steep and _vanishes(evaluator, point, outside, support, scale, tol):
        return math.inf
    if rule.count(support) < rule.s:
        return 0.0
    if rule.grouped:
        steepest = float(rule.unit_norms(outside).max())
    return rule.smallest_member(point.x, support) / steepest


def _vanishes(
    evaluator: Evaluator, point: Point, outside: Floats, support: Indices, scale: float, tol: float
) -> bool:
    """Whether the gradient off the support is zero too."""
    ranked = outside.copy()
    ranked[support] = -1.0
    is_cheap = evaluator.costs.cheap_diagonal
    others = np.flatnonzero(ranked >= 0) if is_cheap else largest(ranked, _SHORTLIST, -1.0)
    return residual_on(point, others, scale) <= tol
