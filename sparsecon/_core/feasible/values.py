"""Which values are allowed on a support."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._jit.linking import locate
from ..._kernels.projection import EMPTY, FOUND, ROW_SLACK, multipliers_at, project
from ..._kernels.region import Region
from ..._util.arrays import Floats, Indices, Matrix, filled, read_only
from ..._util.cached import cached_property
from ..._util.validation import require_memory
from ..constraints import as_bounds, require_zero_inside
from .given import Given, as_min_abs, as_total, stacked
from .rule import SupportRule

_NO_SIDES, _NONE = np.empty(0), np.empty(0, np.int64)


class Rows(NamedTuple):
    """lb ≤ Ax ≤ ub."""

    A: Matrix
    lb: Floats
    ub: Floats


class Values:
    """low ≤ x ≤ high, the linear rows, and |x| ≥ min_abs on the support.

    Where a method takes a `support`, its vectors have an entry for each member.

    Attributes
    ----------
    low, high
        The bounds. One that leaves no room for `min_abs` on its side is moved to 0.
    rows, has_rows
        All linear rows, and whether there is any. They are scaled; the total is the last.
    min_abs, barred
        An array or None; and the coordinates that it keeps out of every support.
    bounded
        Whether there is any constraint on the values. If not, no solver need ask further.
    total
        What x sums to, or None.
    kinds
        The names of the constraints, for a solver's `honours`.
    """

    def __init__(
        self,
        rule: SupportRule,
        bounds: Any = None,
        total: Any = None,
        min_abs: Any = None,
        constraints: Sequence[Given] = (),
    ) -> None:
        self.dim = rule.dim
        self.kinds: tuple[str, ...] = ()
        self.total: float | None = None
        self.min_abs: Floats | None = None
        self.barred: Indices = _NONE
        self.rows = Rows(np.empty((0, self.dim)), _NO_SIDES, _NO_SIDES)
        self._sizes = [len(each.lb) for each in constraints]
        if bounds is not None:
            self._set_bounds(rule, bounds)
        if constraints:
            self._set_rows(constraints)
        if total is not None:
            self._set_total(rule, total)
        if min_abs is not None:
            self._set_min_abs(rule, min_abs)
        self.bounded, self.has_rows = bool(self.kinds), len(self.rows.lb) > 0

    def _set_bounds(self, rule: SupportRule, bounds: Any) -> None:
        features, kept = rule.dim // rule.outputs, rule.keep // rule.outputs
        low, high = as_bounds(bounds, features, kept)
        require_zero_inside(low, high, kept)
        self.low, self.high = low.repeat(rule.outputs), high.repeat(rule.outputs)
        self.kinds += ("bounds",) * bool(np.isfinite(low).any() or np.isfinite(high).any())

    def _set_rows(self, constraints: Sequence[Given]) -> None:
        for each in constraints:
            each.require_columns(self.dim, f"x has {self.dim} coordinates")
        A, lb, ub, self._scales = stacked(list(constraints))
        require_memory(3 * len(lb) * self.dim, f"{len(lb):,} linear constraints")
        self.rows = Rows(A.toarray(), lb, ub)
        self._names = [(each.name, row) for each in constraints for row in range(len(each.lb))]
        self.kinds += ("LinearConstraint",)

    def _set_total(self, rule: SupportRule, total: Any) -> None:
        self.total, (A, lb, ub) = as_total(total, rule.outputs), self.rows
        A = np.vstack([A, np.ones(self.dim)])
        self.rows = Rows(A, np.append(lb, self.total), np.append(ub, self.total))
        is_even = (self.low == self.low[:1]).all() and (self.high == self.high[:1]).all()
        self.kinds += ("total",) if is_even and not rule.grouped else ("total", "uneven total")

    def _set_min_abs(self, rule: SupportRule, min_abs: Any) -> None:
        self.min_abs = least = as_min_abs(min_abs, rule.dim // rule.outputs)
        if least is None:
            return
        if rule.grouped:
            other = "groups" if rule.outputs == 1 else f"a loss with {rule.outputs} outputs"
            raise ValueError(
                f"min_abs cannot be combined with {other}: it could mean each coordinate that is "
                "chosen, each that is not zero, or their norm."
            )
        is_barred = np.maximum(-self.low, self.high) < least
        if len(kept := rule.keep[is_barred[rule.keep]]):
            j = kept[0]
            raise ValueError(
                f"min_abs cannot hold at index {j}, which is in keep: it is {least[j]:g}, and "
                f"bounds has [{self.low[j]:g}, {self.high[j]:g}]."
            )
        if is_barred.all():
            raise ValueError(
                "min_abs cannot hold within bounds for any coordinate, so only x = 0 is left. At "
                f"index 0 it is {least[0]:g}, and bounds has [{self.low[0]:g}, {self.high[0]:g}]."
            )
        self.low = np.where((-least < self.low) & (self.low < 0), 0.0, self.low)
        self.high = np.where((self.high > 0) & (self.high < least), 0.0, self.high)
        self.barred, self.kinds = np.flatnonzero(is_barred), (*self.kinds, "min_abs")

    def most_members(self) -> int:
        """The largest support that leaves room in each row, as in a total, for every `min_abs`."""
        most = self.dim
        if self.min_abs is not None and (self.low >= 0).all():
            for row, side in zip(self.rows.A, self.rows.ub, strict=True):
                if row.min() >= 0:
                    sums = np.sort(row * self.min_abs).cumsum()
                    most = min(most, int(sums.searchsorted(side * (1 + 2 * ROW_SLACK), "right")))
        return most

    def relaxed(self) -> "Values":
        """Without `min_abs`, which leaves a convex set."""
        other = copy.copy(self)
        other.min_abs, other.barred = None, _NONE
        other.kinds = tuple("bounds" if kind == "min_abs" else kind for kind in self.kinds)
        return other

    @cached_property
    def low(self) -> Floats:
        return filled(self.dim, -np.inf)

    @cached_property
    def high(self) -> Floats:
        return filled(self.dim, np.inf)

    def ranges(self, support: Indices, x: Floats) -> tuple[Floats, Floats]:
        """The interval within which each member can move from its value: its side of 0."""
        low, high = self.low[support], self.high[support]
        if self.min_abs is None:
            return low, high
        least, is_up = self.min_abs[support], (high > 0) & ((x >= 0) | (low >= 0))
        low = np.where((least > 0) & is_up, np.maximum(low, least), low)
        return low, np.where((least > 0) & ~is_up, np.minimum(high, -least), high)

    def has_two_sides(self, indices: Indices) -> np.ndarray:
        """Where the values that a member may take are two intervals."""
        least = 0.0 if self.min_abs is None else self.min_abs[indices]
        return (least > 0) & (self.low[indices] < 0) & (self.high[indices] > 0)

    def _rows_on(self, support: Indices) -> Rows:
        return Rows(self.rows.A.take(support, axis=1), self.rows.lb, self.rows.ub)

    def nearest(self, support: Indices, v: Floats) -> tuple[Floats, Floats, int]:
        """What `projection.project` answers."""
        (low, high), (A, lb, ub) = self.ranges(support, v), self._rows_on(support)
        if len(self.barred) and (low > high).any():
            return v, np.zeros(len(lb)), EMPTY
        return project(v.copy(), np.ones(len(v)), low, high, A, lb, ub)

    def project_on(self, support: Indices, v: Floats) -> Floats:
        """The nearest allowed values on this support, or NaNs if none are found."""
        if not (self.has_rows or len(self.barred)):
            return v.clip(*self.ranges(support, v)) if self.bounded else v
        z, _, ended = self.nearest(support, v)
        return z if ended == FOUND else filled(len(v), np.nan)

    def excludes(self, support: Indices, x: Floats) -> bool:
        """Whether it is proved that no values on this support are allowed, whatever their signs."""
        if self.min_abs is not None and self.has_two_sides(support).any():
            return self.relaxed().excludes(support, x)
        return (self.has_rows or len(self.barred) > 0) and self.nearest(support, x)[2] == EMPTY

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
        if self.min_abs is None:
            return np.where(np.where(g > 0, x > self.low, x < self.high), g, 0.0)
        low, high = self.ranges(np.arange(self.dim), x)
        can_move = np.where(g > 0, x > low, x < high) & (np.abs(x) >= self.min_abs)
        return np.where(can_move, g, 0.0)

    def first_jump(self, g: Floats, x: Floats, jumpers: Indices) -> float:
        """The least τ at which x − τg, for one of these, is nearer to the far side of `min_abs`."""
        if self.min_abs is None:
            return np.inf
        g, x, least = g[jumpers], x[jumpers], self.min_abs[jumpers]
        has_room = np.where(g > 0, self.low[jumpers] < 0, self.high[jumpers] > 0)
        can_jump = has_room & (least > 0) & (g != 0) & (g * x >= 0)
        with np.errstate(over="ignore"):
            jumps = (least + np.abs(x))[can_jump] / np.abs(2 * g[can_jump])
        return float(jumps.min(initial=np.inf))

    def at_least_size(self, x: Floats) -> Indices:
        """The non-zeros of x that are no larger than they must be."""
        least = 0.0 if self.min_abs is None else self.min_abs
        return np.flatnonzero((np.abs(x) == least) & (x != 0))

    def by_constraint(self, multipliers: Floats) -> tuple[Floats, ...]:
        """The multipliers of each `LinearConstraint`, in the user's scale."""
        if not self._sizes:
            return ()
        own = multipliers[: len(self._scales)] * self._scales
        return tuple(map(read_only, np.split(own, np.cumsum(self._sizes)[:-1])))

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
        if self.min_abs is not None and (small := np.abs(x[support]) < self.min_abs[support]).any():
            j = support[small.argmax()]
            return f"x[{j}] = {x[j]} in the support, but min_abs is {self.min_abs[j]}"
        if self.bounded and (outside := (x < self.low) | (x > self.high)).any():
            j = outside.argmax()
            return f"x[{j}] = {x[j]}, outside its bounds [{self.low[j]}, {self.high[j]}]"
        if self.has_rows:
            A, lb, ub = self._rows_on(support)
            value, slack = A @ x[support], ROW_SLACK * (np.abs(A) @ np.abs(x[support]))
            if (broken := (value < lb - slack) | (value > ub + slack)).any():
                if (i := broken.argmax()) == sum(self._sizes):
                    return f"the sum {value[i]}, but total is {self.total}"
                return "values that break {}, in row {}".format(*self._names[i])
        return None

    def new_region(self, capacity: int) -> Region:
        """For a working set with this many slots, which `describe` then fills in."""
        A, lb, ub = self.rows
        ranges = filled(capacity, -np.inf), filled(capacity, np.inf)
        routines = (locate(project), locate(multipliers_at)) if self.has_rows else (0, 0)
        least = np.zeros(0 if self.min_abs is None else capacity)
        return Region(*ranges, np.zeros((len(A), capacity)), lb, ub, *routines, least)

    def describe(self, region: Region, slots: Indices, columns: Indices) -> None:
        """Tell compiled code about the coordinates that these slots now hold."""
        if self.bounded:
            region.low[slots], region.high[slots] = self.low[columns], self.high[columns]
            region.A[:, slots] = self.rows.A[:, columns]
        if self.min_abs is not None:
            region.min_abs[slots] = self.min_abs[columns]
