"""Which supports are allowed."""

import copy
from typing import Any

import numpy as np

from ..._kernels.ranking import largest
from ..._util.arrays import Floats, Indices
from ..._util.cached import cached_property
from ..._util.validation import as_count, as_indices
from ..constraints import as_groups


class SupportRule:
    """At most `s` units, among them those of `keep`.

    A *unit* is what s counts: a group, a feature's outputs, or else a coordinate. The arguments
    speak of features, as a user does. The members speak of coordinates and of units.

    Attributes
    ----------
    s, units, free
        How many units are allowed, how many there are, and how many a solver may choose.
    keep, kept_units
        The sorted coordinates that are in every support, and their units.
    grouped
        False where every unit is one coordinate, numbered as itself.
    labels
        The label of each unit, or None without `groups`.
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
        self._set_size(s)

    def _set_size(self, s: Any) -> None:
        self.s = min(as_count(s, "s"), self.units)
        self.free = self.s - len(self.kept_units)
        if self.free < 0:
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

    def support(self, x: Floats) -> Indices:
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
        """`keep`, then the `free` other units whose coordinates have the largest total score."""
        if len(self.keep) or scores.dtype != np.float64 or not scores.flags.carray:
            scores = np.array(scores, dtype=np.float64)
        scores = self.unit_sums(scores)
        if not len(self.keep):
            return self.coordinates(largest(scores, self.free, -np.inf))
        scores[self.kept_units] = -np.inf
        return np.concatenate([self.keep, self.coordinates(largest(scores, self.free, -np.inf))])

    def violation(self, support: Indices) -> str | None:
        """None for an allowed support, or else words that can follow "an x with"."""
        size = self.count(support)
        if size > self.s:
            noun = "non-zero features" if self.outputs > 1 else "non-zeros"
            noun = noun if self.labels is None else "groups"
            return f"{size} {noun}{', keep included' * bool(len(self.keep))}, but s is {self.s}"
        return None
