"""An estimator's arguments about its columns, in the terms of `minimize`."""

from typing import Any, NamedTuple

import numpy as np

from .._core.constraints import as_bounds, as_groups, require_same_order, require_zero_inside
from .._core.feasible.rule import SupportRule
from .._util.arrays import Floats, Indices
from .._util.names import (
    Names,
    bounds_by_position,
    by_position,
    groups_by_position,
    kept_by_position,
)
from .._util.validation import as_indices, as_vector, position, require_flag


class Constraints(NamedTuple):
    """The keywords of `minimize` with these names."""

    keep: Indices
    groups: Any
    bounds: tuple[Floats, Floats] | None
    total: Any = None
    constraints: Any = None
    min_abs: Any = None

    @property
    def are_rescalable(self) -> bool:
        """Whether all can follow the columns into other units, and stay of the same kind."""
        return self.total is None and self.constraints is None and self.min_abs is None

    def by_feature(self, features: int) -> SupportRule:
        """The set without its bounds and its limit on the size, for counting groups."""
        return SupportRule(features, features, self.keep, groups=self.groups)


def constraints_of(estimator: Any, features: int, names: Names) -> Constraints:
    """Errors speak of the estimator's arguments, and of bounds in the user's units."""
    keep = () if estimator.keep is None else kept_by_position(estimator.keep, names)
    keep = np.unique(as_indices(keep, "keep", features))
    require_same_order(names, bounds=estimator.bounds, feature_groups=estimator.feature_groups)
    groups = groups_by_position(estimator.feature_groups, names, features, "feature_groups")
    if groups is not None:
        try:
            as_groups(groups, features)
        except ValueError as error:  # to scikit-learn, `groups` are groups of rows
            raise ValueError(str(error).replace("groups", "feature_groups", 1)) from None
    require_flag(estimator.positive, "positive")
    require_same_order(names, min_abs=estimator.min_abs)
    min_abs = by_position(estimator.min_abs, names, features, "min_abs", 0.0)
    is_empty = isinstance(estimator.constraints, list | tuple) and not estimator.constraints
    others = estimator.total, None if is_empty else estimator.constraints, min_abs
    if estimator.bounds is None and not estimator.positive:
        return Constraints(keep, groups, None, *others)
    kept = Constraints(keep, groups, None).by_feature(features).keep
    bounds = (None, None) if estimator.bounds is None else estimator.bounds
    low, high = as_bounds(bounds_by_position(bounds, names, features), features, kept)
    if estimator.positive:
        if (high < 0).any():
            raise ValueError(f"positive is True, but bounds ends below 0 at index {high.argmin()}.")
        low = np.maximum(low, 0.0)
    require_zero_inside(low, high, kept)
    return Constraints(keep, groups, (low, high), *others)


def penalty_factor_of(estimator: Any, features: int, names: Names) -> Floats | None:
    if (given := estimator.penalty_factor) is None:
        return None
    require_same_order(names, penalty_factor=given)
    given = by_position(given, names, features, "penalty_factor", 1.0)
    factor = as_vector(given, "penalty_factor", features, f"X has {features} columns")
    if (negative := factor < 0).any():
        raise ValueError(f"penalty_factor has a negative value at {position(negative)}.")
    return factor
