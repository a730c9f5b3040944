"""Which supports are allowed."""

import copy
from typing import Any

import numpy as np

from ..._kernels.ranking import largest
from ..._util.arrays import Floats, Indices, scatter
from ..._util.cached import cached_property
from ..._util.validation import as_count, as_indices
from ..constraints import as_groups
from .given import Given, stacked
from .programs import solve_program

_ROUNDING = 1e-12  # costs of 0.1 and 0.2 are within a budget of 0.3
_MOST_SECONDS = 10.0  # for one program


class SupportRule:
    """At most `s` units, among them those of `keep`, and with lb ≤ Az ≤ ub.

    A *unit* is what s counts: a group, a feature's outputs, or else a coordinate. The arguments
    speak of features, as a user does. The members speak of coordinates and of units.

    Attributes
    ----------
    s, units, to_choose
        How many units are allowed, how many there are, and how many a solver may choose.
    asked, most
        The user's s, and the most units for which the values have room. s is the smaller.
    keep, kept_units
        The sorted coordinates that are in every support, and their units.
    grouped
        False where every unit is one coordinate, numbered as itself.
    labels
        The label of each unit, or None without `groups`.
    A, lb, ub
        The rules on z, the support's indicator. A is sparse with a column for each unit, or None
        without rules. The sides allow for rounding.
    fillers
        Under rules, which units may be in a support with the value zero.
    """

    def __init__(
        self, dim: int, s: Any, keep: Any = (), groups: Any = None, outputs: int = 1
    ) -> None:
        self.dim, self.outputs, self.units = dim, outputs, dim // outputs
        self.labels: np.ndarray | None = None
        if groups is not None:
            self.labels, group_of = as_groups(groups, self.units)
            self.units, self.unit_of = len(self.labels), group_of.repeat(outputs)
        self.grouped = self.units < dim
        kept = as_indices(keep, "keep", dim // outputs)
        self.kept_units = self.units_in(kept * outputs) if len(kept) else kept
        self.keep = np.sort(self.coordinates(self.kept_units)) if self.grouped else self.kept_units
        self.A: Any = None
        self.most = self.units
        self._set_size(s)

    def add_rules(self, constraints: list[Given], fillers: np.ndarray) -> None:
        noun = "features" if self.labels is None else "groups"
        for each in constraints:
            each.require_columns(self.units, f"there are {self.units} {noun}")
        A, lb, ub, _ = stacked(constraints)
        if self.labels is not None:
            A = A[:, np.argsort(np.argsort(self.labels))]
        self.A, self.lb, self.ub = A, lb - _ROUNDING * abs(lb), ub + _ROUNDING * abs(ub)
        self.lb, self.ub = self.lb - _ROUNDING, self.ub + _ROUNDING
        self.fillers, self._by_unit = fillers, A.tocsc()
        self._names = [(each.name, row) for each in constraints for row in range(len(each.lb))]

    def _set_size(self, s: Any) -> None:
        self.asked = min(as_count(s, "s"), self.units)
        self.s = min(self.asked, max(self.most, len(self.kept_units)))
        self.to_choose = self.s - len(self.kept_units)
        self._completed: tuple[bytes, Indices | None] = b"-", None  # the last that was asked for
        if self.to_choose < 0:
            noun = "indices" if self.labels is None else "groups"
            raise ValueError(
                f"keep has {len(self.kept_units)} {noun}, but s is {self.s}; kept {noun} count "
                "towards s."
            )

    def resized(self, s: int) -> "SupportRule":
        other = copy.copy(self)
        other._set_size(s)
        return other

    @cached_property
    def unit_of(self) -> Indices:
        """The unit of each coordinate. Units are numbered in order of appearance."""
        features = np.arange(self.dim // self.outputs)
        return features if self.outputs == 1 else features.repeat(self.outputs)

    @cached_property
    def members(self) -> Indices:
        """The coordinates of unit u are ``members[starts[u] : starts[u + 1]]``, in order."""
        return np.argsort(self.unit_of, kind="stable")

    @cached_property
    def starts(self) -> Indices:
        return np.append(0, np.bincount(self.unit_of).cumsum())

    @cached_property
    def _widest(self) -> Indices:
        return np.append(0, np.sort(np.diff(self.starts))[::-1].cumsum())

    def most_coordinates(self, count: int) -> int:
        """That so many units can have."""
        count = min(count, self.units)
        return self._widest.item(count) if self.grouped else count

    def coordinates(self, units: Indices) -> Indices:
        """Those of these units, one unit after another."""
        if not self.grouped:
            return units
        stops = self.starts[units + 1]
        sizes = stops - self.starts[units]
        return self.members[(stops - sizes.cumsum()).repeat(sizes) + np.arange(sizes.sum())]

    def units_in(self, coordinates: Indices) -> Indices:
        """The sorted, distinct units to which these coordinates belong."""
        return np.unique(self.unit_of[coordinates] if self.grouped else coordinates)

    def count(self, coordinates: Indices) -> int:
        """To how many units these distinct coordinates belong."""
        return len(self.units_in(coordinates) if self.grouped else coordinates)

    def unit_sums(self, scores: Floats) -> Floats:
        """A score for each unit from one for each coordinate: the same array, unless `grouped`."""
        return np.bincount(self.unit_of, scores).astype(float) if self.grouped else scores

    def unit_norms(self, x: Floats) -> Floats:
        """The Euclidean length of x in each unit."""
        if not self.grouped:
            return np.abs(x)
        size = np.abs(x).max() or 1.0
        return size * np.sqrt(self.unit_sums((x / size) ** 2))

    def smallest_member(self, x: Floats, support: Indices) -> float:
        """The least length of x in a unit of its `support` that is not kept; inf without one."""
        chosen = support[len(self.keep) :]
        norms = self.unit_norms(x)[self.unit_of[chosen]] if self.grouped else np.abs(x[chosen])
        return norms.item(norms.argmin()) if len(norms) else np.inf

    def support(self, x: Floats, seconds: float = _MOST_SECONDS) -> Indices:
        """`non_zeros`; and then such units at zero as the rules need, if any make it allowed.

        Finding those can take a program, which gets so many seconds.
        """
        support = self.non_zeros(x)
        if self.A is None or self.allows(units := self.units_in(support)):
            return support
        key, larger = self._completed
        if key != units.tobytes():
            if (larger := self._mended(units)) is None and seconds:
                larger = self._cheapest(np.ones(self.units), units, self.fillers, seconds=seconds)
            if larger is not None or seconds:
                self._completed = units.tobytes(), larger
        if larger is None:
            return support
        return np.append(support, self.coordinates(np.setdiff1d(larger, units)))

    def remember(self, x: Floats, support: Indices) -> None:
        """Let `support` answer for x with this allowed one, which was hard to find."""
        self._completed = self.units_in(self.non_zeros(x)).tobytes(), self.units_in(support)

    def _mended(self, units: Indices) -> Indices | None:
        """With zeros added one by one, each mending the most. That mostly spares a program."""
        entries = self._by_unit.tocoo()
        lb, ub = self.lb[entries.row], self.ub[entries.row]
        while len(units) < self.s and not self.allows(units):
            before = self._activity(units)[entries.row]
            was, becomes = (
                np.maximum(lb - a, a - ub).clip(min=0) for a in (before, before + entries.data)
            )
            mended = (
                np.bincount(entries.col, (was - becomes).clip(min=0), self.units) * self.fillers
            )
            mended[units] = 0.0
            if not mended.any():
                return None
            breaks = np.bincount(entries.col, becomes > was, self.units) > 0
            clean = np.where(breaks, 0.0, mended)
            units = np.append(units, (clean if clean.any() else mended).argmax())
        return units if self.allows(units) else None

    def non_zeros(self, x: Floats) -> Indices:
        """`keep`, then the other units in which x is not zero, each whole."""
        chosen = x != 0
        if not (self.grouped or len(self.keep)):
            return chosen.nonzero()[0]
        chosen[self.keep] = False
        others = chosen.nonzero()[0]
        if self.grouped:
            others = self.coordinates(self.units_in(others))
        return np.concatenate([self.keep, others])

    def best_support(self, scores: Floats) -> Indices:
        """`keep`, then the `to_choose` other units whose coordinates have the largest total score.

        This ignores the rules, and so serves for bounds.
        """
        if len(self.keep) or scores.dtype != np.float64 or not scores.flags.carray:
            scores = np.array(scores, dtype=np.float64)
        scores = self.unit_sums(scores)
        if not len(self.keep):
            return self.coordinates(largest(scores, self.to_choose, -np.inf))
        scores[self.kept_units] = -np.inf
        return np.concatenate(
            [self.keep, self.coordinates(largest(scores, self.to_choose, -np.inf))]
        )

    def best_allowed(self, scores: Floats) -> Indices:
        """As `best_support`, but under the rules, which may allow fewer than s units."""
        if self.A is None:
            return self.best_support(scores)
        sums = self.unit_sums(scores)
        costs = -sums / (np.abs(sums).max() or 1.0) - 1e-9
        if (units := self._cheapest(costs, self.kept_units, np.ones(self.units, bool))) is None:
            raise ValueError(f"No support that the constraints allow was found for s = {self.s}.")
        return np.append(self.keep, self.coordinates(np.setdiff1d(units, self.kept_units)))

    def _activity(self, units: Indices) -> Floats:
        return self.A @ scatter(units, np.ones(len(units)), self.units)

    def _broken(self, units: Indices) -> np.ndarray:
        activity = self._activity(units)
        return (activity < self.lb) | (activity > self.ub)

    def allows(self, units: Indices) -> bool:
        """Whether these distinct units, which include the kept ones, are an allowed support."""
        return len(units) <= self.s and (self.A is None or not self._broken(units).any())

    def admit(
        self, staying: Indices, units: Indices, wanted: Indices
    ) -> tuple[int, Indices] | None:
        """One of the `wanted` units, early in their order, and an allowed support with it.

        `units` is an allowed support. Those that are not `staying` are at zero and may leave, and
        others may come at zero.
        """
        if len(staying) >= self.s or not len(wanted):
            return None
        if self.A is None:
            return wanted[0], np.append(units, wanted[0])
        columns = self._by_unit[:, wanted].tocoo()
        after = self._activity(units)[columns.row] + columns.data
        breaks = (after < self.lb[columns.row]) | (after > self.ub[columns.row])
        fitting = np.delete(wanted, columns.col[breaks])
        if len(fitting) and len(units) < self.s:
            return fitting[0], np.append(units, fitting[0])
        if len(staying) == len(units) and (len(units) + 1 == self.s or self.A.min() >= 0):
            return None  # no zero can help
        larger = self._cheapest(np.ones(self.units), staying, self.fillers, wanted)
        return None if larger is None else (wanted[np.isin(wanted, larger)][0], larger)

    def as_program(self) -> list[tuple[Any, Any, Any]]:
        """The limit on the size and the rules, as rows on z for `solve_program`."""
        rules = [] if self.A is None else [(self.A, self.lb, self.ub)]
        return [(np.ones((1, self.units)), 0, self.s), *rules]

    def _cheapest(
        self,
        costs: Floats,
        staying: Indices,
        optional: np.ndarray,
        one_of: Indices | None = None,
        seconds: float = _MOST_SECONDS,
    ) -> Indices | None:
        """The units of an allowed support that has those `staying`, or None if none is found."""
        if len(staying) > self.s:
            return None
        rows, lower = self.as_program(), scatter(staying, np.ones(len(staying)), self.units)
        if one_of is not None:
            rows.append((scatter(one_of, np.ones(len(one_of)), self.units)[None], 1, np.inf))
        ranges = lower, np.maximum(lower, optional)
        z, _ = solve_program(costs, ranges, rows, self.units, time_limit=seconds)
        return units if z is not None and self.allows(units := np.flatnonzero(z > 0.5)) else None

    def violation(self, support: Indices) -> str | None:
        """None for an allowed support, or else words that can follow "an x with"."""
        size = self.count(support)
        if size > self.asked:
            noun = "non-zero features" if self.outputs > 1 else "non-zeros"
            noun = noun if self.labels is None else "groups"
            return f"{size} {noun}{', keep included' * bool(len(self.keep))}, but s is {self.asked}"
        if self.A is not None and (broken := self._broken(self.units_in(support))).any():
            return "a support that breaks {}, in row {}".format(*self._names[broken.argmax()])
        return None
