"""The feasible set: its two parts, and the few questions that need both."""

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arrays import Floats, Indices, scatter
from ..._util.names import bounds_by_position, by_position, groups_by_position, kept_by_position
from ..._util.validation import as_real, as_vector, naming_columns
from ..constraints import require_same_order
from ..evaluator import Evaluator
from ..point import Point
from .first_point import is_empty, is_far, rounded, searched
from .given import as_constraints
from .nearest import nearest_support
from .rule import SupportRule
from .values import Values

#: The kinds of constraint under which sorting finds the nearest feasible point.
SIMPLE_KINDS = ("groups", "bounds", "total")
KINDS = (*SIMPLE_KINDS, "uneven total", "LinearConstraint", "SupportConstraint", "min_abs")

_SECONDS = 30.0  # to look for a first feasible point, unless the caller has a limit
_SECONDS_TO_BLAME = 1.0  # for each constraint, to show that the others conflict without it


class FeasibleSet:
    """The x whose support the `rule` allows, and whose `values` are allowed on it.

    Attributes
    ----------
    kinds
        Those of `KINDS` that a solver must honour. A total is uneven with groups, or with bounds
        that differ.
    is_simple
        Whether all are `SIMPLE_KINDS`. Then any s units are a feasible support, and `project` is
        exact and cheap.
    constraints
        The user's, each a `Given`.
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
        constraints: Any = (),
        min_abs: Any = None,
        outputs: int = 1,
        names: Any = None,
    ) -> None:
        self.dim, self.outputs = dim, outputs
        self.rule = SupportRule(dim, s, keep, groups, outputs)
        labels = self.rule.labels
        self.constraints = as_constraints(constraints, names if labels is None else np.sort(labels))
        self._limits = {"bounds": bounds, "total": total, "min_abs": min_abs}
        self._build()
        self._require_reachable()

    def _build(self) -> None:
        linear = [each for each in self.constraints if not each.on_support]
        self.values = values = Values(self.rule, **self._limits, constraints=linear)
        self.kinds = ("groups",) * self.rule.grouped + values.kinds
        self.rule.A = None
        if values.min_abs is not None or self.rule.most < self.rule.units:
            self.rule.most = min(values.most_members(), self.rule.units)
            self.rule = self.rule.resized(self.rule.asked)
        if rules := [each for each in self.constraints if each.on_support]:
            least = np.zeros(self.rule.units) if values.min_abs is None else values.min_abs
            self.rule.add_rules(rules, fillers=least == 0)
            self.kinds += ("SupportConstraint",)
        self.is_simple = set(self.kinds) <= set(SIMPLE_KINDS)
        self._origin: Floats | None = None
        self._known: Floats | None = None  # some feasible point

    def _without(self, *names: str) -> "FeasibleSet":
        """Without these arguments or constraints, or without "s"."""
        other = copy.copy(self)
        other.rule = self.rule.resized(self.rule.units if "s" in names else self.rule.asked)
        other.constraints = tuple(each for each in self.constraints if each.name not in names)
        other._limits = {k: None if k in names else v for k, v in self._limits.items()}
        other._build()
        return other

    def relaxed(self) -> "FeasibleSet":
        """Without `min_abs` and rules: any s units are allowed, with a convex set of values."""
        rules = (each.name for each in self.constraints if each.on_support)
        return self._without("min_abs", *rules).resized(self.rule.s)

    @property
    def has_choice(self) -> bool:
        """Whether there is more to do than one fit on the largest support."""
        rule = self.rule
        if self.values.min_abs is not None:  # even a kept coordinate has a side to choose
            return rule.s > 0
        return rule.to_choose > 0 and (rule.s < rule.units or rule.A is not None)

    def _require_reachable(self) -> None:
        s, values = self.rule.s, self.values
        if self.is_simple and values.has_rows and values.excludes(np.arange(s), np.zeros(s)):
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
        other.rule, other._origin = self.rule.resized(s), None
        other._known = self._known if s >= self.rule.asked else None
        other._require_reachable()
        return other

    def project(self, x: Floats, seconds: float = math.inf) -> Floats:
        """A nearest feasible point. Where x is not finite, the answer may not be either.

        If the set is not simple, it is x itself or some feasible point near it. Raises ValueError
        if there is none, or if none is found in about so many seconds.
        """
        if self.kinds and not np.isfinite(x).all():
            return np.full(self.dim, np.nan)
        if self.is_simple:
            support = nearest_support(self.rule, self.values, x)
            return scatter(support, self.values.project_on(support, x[support]), self.dim)
        if is_far(self.values, x):
            self.origin(seconds)
        seconds = max(seconds, 1.0) if seconds < math.inf else _SECONDS
        with np.errstate(all="ignore"):
            support = self.rule.support(x, seconds / 4 if x.any() else 0.0)
            found = rounded(self.rule, self.values, x) if self.violation(x, support) else x
            if found is None and (self._known is None or x.any()):
                found = searched(self.rule, self.values, x, seconds)
        self._known = self._known if found is None else found.copy()
        if self._known is None:
            raise ValueError(self._why_none(min(seconds, _SECONDS) / 3))
        return self._known.copy()

    def origin(self, seconds: float = math.inf) -> Floats:
        """What `project` makes of 0."""
        if self.is_simple and not self.values.bounded:
            return np.zeros(self.dim)
        if self._origin is None:
            self._origin = self.project(np.zeros(self.dim), seconds)
        return self._origin.copy()

    def on_short_columns(self, zero: Point | None) -> Floats:
        """The `origin`, with its sum moved to the coordinates in which f bends least at `zero`."""
        x = self.origin()
        if zero is None:
            return x
        h = zero.full_diagonal + 1e-300
        return self.project(x.sum() * (h.min() / h) / (h.min() / h).sum())

    def _why_none(self, seconds: float) -> str:
        """Name a few constraints that conflict, by leaving out each one that is not needed."""
        s = self.rule.asked
        if not is_empty(self.rule, self.values, seconds):
            return (
                f"No feasible point was found for s = {s} within the limits, though one may exist. "
                "Pass one as x0, allow more time, or give every coordinate finite bounds."
            )
        given = [name for name, limit in self._limits.items() if limit is not None]
        needless: list[str] = []
        for name in (names := [*(each.name for each in self.constraints), *given[::-1], "s"]):
            rest = self._without(*needless, name)
            needless += [name] * is_empty(rest.rule, rest.values, _SECONDS_TO_BLAME)
        blamed = [f"s = {s}" if name == "s" else name for name in names if name not in needless]
        listed = " and ".join(filter(None, [", ".join(blamed[:-1]), blamed[-1]]))
        kept = ", given keep" * bool(len(self.rule.keep))
        verb = "cannot hold" if len(blamed) == 1 else "cannot hold together"
        always = " for any s" * ("s" in needless)
        return f"The problem is infeasible{always}: {listed} {verb}{kept}."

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
    min_abs: Any = None,
    **rows: Any,
) -> FeasibleSet:
    """The set for the x of this evaluator's loss. The `rows` are `total` and `constraints`."""
    names = getattr(evaluator.loss, "feature_names", None)
    require_same_order(names, groups=groups, bounds=bounds, min_abs=min_abs)
    dim, outputs = evaluator.dim, evaluator.capabilities.outputs
    features, keep = dim // outputs, kept_by_position(keep, names)
    by_feature = {
        "groups": groups_by_position(groups, names, features, "groups"),
        "bounds": bounds_by_position(bounds, names, features),
        "min_abs": by_position(min_abs, names, features, "min_abs", 0.0),
    }
    with naming_columns(names, *by_feature):
        return FeasibleSet(dim, s, keep, **by_feature, **rows, outputs=outputs, names=names)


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
    if not feasible.is_simple:
        raise ValueError(
            "total needs the same bounds on every coordinate and cannot be combined with groups "
            "here, as sorting would not find the nearest vector. minimize takes both."
        )
    return feasible.project(vector)
