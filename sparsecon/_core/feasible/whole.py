"""The feasible set: its two parts, and the few questions that need both."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arrays import Floats, Indices, scatter
from ..._util.names import bounds_by_position, groups_by_position, kept_by_position
from ..._util.validation import as_real, as_vector, naming_columns
from ..constraints import require_same_order
from ..evaluator import Evaluator
from .nearest import nearest_support
from .rule import SupportRule
from .values import Values


class FeasibleSet:
    """The x whose support the `rule` allows, and whose `values` are allowed on it.

    `kinds` says which of "groups", "bounds" and "total" a solver must honour.
    """

    def __init__(
        self,
        dim: int,
        s: Any,
        keep: Any = (),
        *,
        groups: Any = None,
        bounds: Any = None,
        total: Any = None,
        outputs: int = 1,
    ) -> None:
        self.dim, self.outputs = dim, outputs
        self.rule = SupportRule(dim, s, keep, groups, outputs)
        self.values = Values(self.rule, bounds, total)
        self.kinds = ("groups",) * self.rule.grouped + self.values.kinds
        self._require_reachable()

    def _require_reachable(self) -> None:
        s, values = self.rule.s, self.values
        if values.has_rows and values.excludes(np.arange(s), np.zeros(s)):
            limits = f" with bounds [{values.low[0]:g}, {values.high[0]:g}]" if s else ""
            raise ValueError(
                f"total is {values.total:g}, which s = {s} coordinates{limits} cannot reach."
            )

    @property
    def is_box(self) -> bool:
        """Whether any s units will do, and each coordinate has a range of its own around 0."""
        return set(self.kinds) <= {"groups", "bounds"}

    def resized(self, s: int) -> "FeasibleSet":
        other = copy.copy(self)
        other.rule = self.rule.resized(s)
        other._require_reachable()
        return other

    def project(self, x: Floats) -> Floats:
        """A nearest feasible point. Where x is not finite, the answer may not be either."""
        if self.kinds and not np.isfinite(x).all():
            return np.full(self.dim, np.nan)
        support = nearest_support(self.rule, self.values, x)
        return scatter(support, self.values.project_on(support, x[support]), self.dim)

    def origin(self) -> Floats:
        """A feasible point nearest to 0."""
        return self.project(np.zeros(self.dim)) if self.values.bounded else np.zeros(self.dim)

    def violation(self, x: Floats, support: Indices | None = None) -> str | None:
        """None for a feasible x, or else words that can follow "an x with".

        A caller that has the `support` of x can save the search for it.
        """
        support = self.rule.support(x) if support is None else support
        return self.rule.violation(support) or self.values.violation(x, support)


def feasible_for(
    evaluator: Evaluator,
    s: Any,
    keep: Any = (),
    *,
    groups: Any = None,
    bounds: Any = None,
    total: Any = None,
) -> FeasibleSet:
    """The set for the x of this evaluator's loss."""
    names = getattr(evaluator.loss, "feature_names", None)
    require_same_order(names, groups=groups, bounds=bounds)
    dim, outputs = evaluator.dim, evaluator.capabilities.outputs
    keep, bounds = kept_by_position(keep, names), bounds_by_position(bounds, names, dim // outputs)
    groups = groups_by_position(groups, names, dim // outputs, "groups")
    with naming_columns(names, "groups", "bounds", "min_abs"):
        return FeasibleSet(dim, s, keep, groups=groups, bounds=bounds, total=total, outputs=outputs)


def hard_threshold(
    x: ArrayLike,
    s: int,
    *,
    keep: ArrayLike = (),
    groups: ArrayLike | None = None,
    bounds: Any = None,
    total: float | None = None,
) -> Floats:
    """The nearest vector to x with at most s non-zeros: the projection Π_s.

    The entries in `keep` stay, and count towards s. Of two equal entries the earlier stays. With
    `groups`, `bounds` or `total`, which are as for `minimize`, it is the nearest vector that obeys
    them too.

    >>> hard_threshold([3.0, -1.0, 2.0], 2)
    array([3., 0., 2.])
    >>> hard_threshold([3.0, -4.0, 2.5], 2, bounds=(0, None), total=1)
    array([0.75, 0.  , 0.25])
    """
    array = as_real(x, "x")
    vector = as_vector(array, "x", array.size, "it must be a vector")
    feasible = FeasibleSet(len(vector), s, keep, groups=groups, bounds=bounds, total=total)
    return feasible.project(vector)
