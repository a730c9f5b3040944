"""Which values are allowed on a support."""

from typing import Any, NamedTuple

import numpy as np

from ..._jit.linking import locate
from ..._kernels.projection import EMPTY, FOUND, ROW_SLACK, multipliers_at, project
from ..._kernels.region import Region
from ..._util.arrays import Floats, Indices, Matrix, filled
from ..._util.cached import cached_property
from ..constraints import as_bounds, as_total, require_zero_inside
from .rule import SupportRule

_NO_SIDES = np.empty(0)


class Rows(NamedTuple):
    """lb ≤ Ax ≤ ub."""

    A: Matrix
    lb: Floats
    ub: Floats


class Values:
    """low ≤ x ≤ high, and the linear rows. A total is a row of ones, with equal sides.

    Where a method takes a `support`, its vectors have an entry for each member.

    Attributes
    ----------
    rows, has_rows
        All linear rows, and whether there is any.
    bounded
        Whether there are bounds or rows. If not, no solver need read `low` and `high`.
    total
        What x sums to, or None.
    kinds
        The names of the constraints, for a solver's `honours`.
    """

    def __init__(self, rule: SupportRule, bounds: Any = None, total: Any = None) -> None:
        self.dim = rule.dim
        self.kinds: tuple[str, ...] = ()
        self.total: float | None = None
        self.rows = Rows(np.empty((0, self.dim)), _NO_SIDES, _NO_SIDES)
        if bounds is not None:
            features, kept = rule.dim // rule.outputs, rule.keep // rule.outputs
            low, high = as_bounds(bounds, features, kept)
            require_zero_inside(low, high, kept)
            self.low, self.high = low.repeat(rule.outputs), high.repeat(rule.outputs)
            self.kinds += ("bounds",) * bool(np.isfinite(low).any() or np.isfinite(high).any())
        if total is not None:
            self.total = as_total(total, self.low, self.high, rule.labels is not None, rule.outputs)
            self.rows = Rows(np.ones((1, self.dim)), filled(1, self.total), filled(1, self.total))
            self.kinds += ("total",)
        self.bounded, self.has_rows = bool(self.kinds), len(self.rows.lb) > 0

    @cached_property
    def low(self) -> Floats:
        return filled(self.dim, -np.inf)

    @cached_property
    def high(self) -> Floats:
        return filled(self.dim, np.inf)

    def ranges(self, support: Indices, x: Floats) -> tuple[Floats, Floats]:
        """The interval within which each member can move from its value."""
        return self.low[support], self.high[support]

    def _rows_on(self, support: Indices) -> Rows:
        return Rows(self.rows.A.take(support, axis=1), self.rows.lb, self.rows.ub)

    def nearest(self, support: Indices, v: Floats) -> tuple[Floats, Floats, int]:
        """What `projection.project` answers."""
        (low, high), (A, lb, ub) = self.ranges(support, v), self._rows_on(support)
        return project(v.copy(), np.ones(len(v)), low, high, A, lb, ub)

    def project_on(self, support: Indices, v: Floats) -> Floats:
        """The nearest allowed values on this support, or NaNs if none are found."""
        if not self.has_rows:
            return v.clip(*self.ranges(support, v)) if self.bounded else v
        z, _, ended = self.nearest(support, v)
        return z if ended == FOUND else filled(len(v), np.nan)

    def excludes(self, support: Indices, x: Floats) -> bool:
        """Whether it is proved that no values within the `ranges` of x meet the rows."""
        return self.has_rows and self.nearest(support, x)[2] == EMPTY

    def multipliers(self, support: Indices, x: Floats, g: Floats, h: Floats) -> Floats:
        """The rows' λ at x, from the gradient and the Hessian's diagonal; see `multipliers_at`."""
        if not self.has_rows:
            return _NO_SIDES
        limits = *self.ranges(support, x), *self._rows_on(support)
        return multipliers_at(x.copy(), g.copy(), h.copy(), *limits)[0]

    def lagrangian_gradient(self, g: Floats, multipliers: Floats) -> Floats:
        """g + Aᵀλ, over all coordinates."""
        return g + np.einsum("i,ij->j", multipliers, self.rows.A) if self.has_rows else g

    def reduced_gradient(self, support: Indices, x: Floats, g: Floats, h: Floats) -> Floats:
        """The same at the multipliers of x. Only x is on the support; g and h are whole."""
        if not self.has_rows:
            return g
        return self.lagrangian_gradient(g, self.multipliers(support, x, g[support], h[support]))

    def gaps(self, support: Indices, x: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
        """Ax less the side on which each multiplier presses, and the sizes of each row's terms."""
        A, lb, ub = self._rows_on(support)
        value = A @ x
        sides = np.where(multipliers > 0, ub, np.where(multipliers < 0, lb, value))
        return value - sides, np.abs(A) @ np.abs(x)

    def unheld(self, g: Floats, x: Floats) -> Floats:
        """g, over all coordinates, with zeros where it only pushes x against a bound."""
        low, high = self.ranges(np.arange(self.dim), x)
        return np.where(np.where(g > 0, x > low, x < high), g, 0.0)

    def ray_near(self, support: Indices, direction: Floats) -> Floats:
        """The nearest direction in which allowed values can go on for ever. It may be zero."""
        A, *sides = self._rows_on(support)
        limits = self.low[support], self.high[support], *sides
        low, high, lb, ub = (np.where(np.isfinite(each), 0.0, each) for each in limits)
        if not self.has_rows:
            return direction.clip(low, high)
        ray, _, ended = project(direction.copy(), np.ones(len(support)), low, high, A, lb, ub)
        return ray if ended == FOUND else np.zeros(len(support))

    def violation(self, x: Floats, support: Indices) -> str | None:
        """None for allowed values, or else words that can follow "an x with"."""
        if self.bounded and (outside := (x < self.low) | (x > self.high)).any():
            j = outside.argmax()
            return f"x[{j}] = {x[j]}, outside its bounds [{self.low[j]}, {self.high[j]}]"
        if self.has_rows:
            A, lb, ub = self._rows_on(support)
            value, slack = A @ x[support], ROW_SLACK * (np.abs(A) @ np.abs(x[support]))
            if ((value < lb - slack) | (value > ub + slack)).any():
                return f"the sum {value[0]}, but total is {self.total}"
        return None

    def new_region(self, capacity: int) -> Region:
        """For a working set with this many slots, which `describe` then fills in."""
        A, lb, ub = self.rows
        ranges = filled(capacity, -np.inf), filled(capacity, np.inf)
        routines = (locate(project), locate(multipliers_at)) if self.has_rows else (0, 0)
        return Region(*ranges, np.zeros((len(A), capacity)), lb, ub, *routines)

    def describe(self, region: Region, slots: Indices, columns: Indices) -> None:
        """Tell compiled code about the coordinates that these slots now hold."""
        if self.bounded:
            region.low[slots], region.high[slots] = self.low[columns], self.high[columns]
            region.A[:, slots] = self.rows.A[:, columns]
