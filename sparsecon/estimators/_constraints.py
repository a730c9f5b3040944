"""An estimator's `keep`, `feature_groups`, `bounds` and `positive`, in the terms of `minimize`."""

from typing import Any, NamedTuple

import numpy as np

from .._core.constraints import as_bounds, as_groups, require_same_order, require_zero_inside
from .._core.feasible.rule import SupportRule
from .._util.arrays import Floats, Indices
from .._util.validation import as_indices, require_flag


class Constraints(NamedTuple):
    """The keywords of `minimize` with these names."""

    keep: Indices
    groups: Any
    bounds: tuple[Floats, Floats] | None

    def by_feature(self, features: int) -> SupportRule:
        """The set without its bounds and its limit on the size, for counting groups."""
        return SupportRule(features, features, self.keep, groups=self.groups)


def constraints_of(estimator: Any, features: int, labels: tuple[str, ...] | None) -> Constraints:
    """Errors speak of the estimator's arguments, and of bounds in the user's units."""
    names = getattr(estimator, "feature_names_in_", None)
    keep = _kept_indices(estimator.keep, names, features)
    require_same_order(labels, bounds=estimator.bounds, feature_groups=estimator.feature_groups)
    if (groups := estimator.feature_groups) is not None:
        try:
            as_groups(groups, features)
        except ValueError as error:  # to scikit-learn, `groups` are groups of rows
            raise ValueError(str(error).replace("groups", "feature_groups", 1)) from None
    require_flag(estimator.positive, "positive")
    if estimator.bounds is None and not estimator.positive:
        return Constraints(keep, groups, None)
    kept = Constraints(keep, groups, None).by_feature(features).keep
    bounds = (None, None) if estimator.bounds is None else estimator.bounds
    low, high = as_bounds(bounds, features, kept)
    if estimator.positive:
        if (high < 0).any():
            raise ValueError(f"positive is True, but bounds ends below 0 at index {high.argmin()}.")
        low = np.maximum(low, 0.0)
    require_zero_inside(low, high, kept)
    return Constraints(keep, groups, (low, high))


def _kept_indices(keep: Any, names: np.ndarray | None, features: int) -> Indices:
    """`keep` may mix column names and positions."""
    if isinstance(keep, str) or not np.iterable(keep):
        keep = [] if keep is None else [keep]
    wanted = [entry for entry in keep if isinstance(entry, str)]
    if wanted and names is None:
        raise ValueError(
            f"keep has the name {wanted[0]!r}, but X has no column names. Pass a data frame, or "
            'in a pipeline call set_output(transform="pandas").'
        )
    positions = {} if names is None else {name: j for j, name in enumerate(names)}
    if unknown := [name for name in wanted if name not in positions]:
        raise ValueError(f"keep has names that are not columns of X: {unknown}.")
    indices = [positions[entry] if isinstance(entry, str) else entry for entry in keep]
    return np.unique(as_indices(indices, "keep", features))
