"""What is to be fitted, apart from the size and the ridge."""

import bisect
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.evaluator import Evaluator
from .._core.feasible import feasible_for
from .._core.feasible.rule import SupportRule
from .._core.result import Result
from .._util.arrays import Floats, Indices, Matrix
from .._util.validation import naming_columns
from ..losses._linear.loss import LinearLoss, model_of
from ._columns import divided, standard_deviations
from ._constraints import Constraints
from ._data import Data
from ._kinds.base import Kind


@dataclass(frozen=True, eq=False)
class Task:
    """Solvers see each column divided by its `scale`, and an x that is larger by as much.

    Columns are never centred. That changes only the intercept, and would fill a sparse X. Under
    constraints that cannot be rescaled they stay as they are, and their `variance` multiplies the
    ridge instead, which is the same problem.
    """

    kind: Kind
    data: Data
    given: Constraints  # in the user's units
    fit_intercept: bool
    names: tuple[str, ...] | None
    penalty_factor: Floats | None = None
    scale: Floats | None = None
    variance: Floats | None = None

    @property
    def units(self) -> SupportRule:
        """For counting the features or groups that are kept, and that there are."""
        return self.given.by_feature(self.data.X.shape[1])

    def rows(self, rows: Indices) -> "Task":
        return replace(self, data=self.data.rows(rows))

    def standardized(self) -> "Task":
        with naming_columns(self.names, "X"):
            scale = standard_deviations(self.data.X, self.data.weights)
        if not self.given.are_rescalable:
            return replace(self, variance=scale**2)
        scaled = replace(self, scale=scale)
        return replace(scaled, data=scaled.in_own_units(self.data))

    @property
    def is_standardized(self) -> bool:
        return self.scale is not None or self.variance is not None

    def in_own_units(self, data: Data) -> Data:
        return data if self.scale is None else data._replace(X=divided(data.X, self.scale))

    @property
    def constraints(self) -> dict[str, Any]:
        """The keywords for `minimize`."""
        keywords = self.given._asdict()
        if self.scale is not None and self.given.bounds is not None:
            keywords["bounds"] = tuple(side * self.scale for side in self.given.bounds)
        return {name: value for name, value in keywords.items() if value is not None}

    def smallest_size(self) -> int:
        """The least s from 1 on that allows a feasible point."""
        units = self.units
        low, high = max(1, len(units.kept_units)), units.units
        if self.given.are_rescalable:
            return low
        feasible = feasible_for(Evaluator(self.loss(0.0)), high, **self.constraints)
        feasible.origin()  # says what conflicts, if no size will do

        def is_feasible(s: int) -> bool:
            try:
                feasible.resized(s).origin()
            except ValueError:
                return False
            return True

        while low < high and not is_feasible(top := min(2 * low, high)):
            low = top + 1
        return low + bisect.bisect_left(range(low, min(2 * low, high)), True, key=is_feasible)

    def ridge(self, l2: float) -> Any:
        """The `l2` of the loss, for the estimator's."""
        factors = [each for each in (self.penalty_factor, self.variance) if each is not None]
        return math.prod(factors, start=l2) if l2 else l2

    def loss(self, l2: float) -> LinearLoss:
        with naming_columns(self.names, "X"):
            loss = self.kind.loss(self.data, self.ridge(l2), self.fit_intercept)
        model_of(loss).matrix.rounding = self.data.rounding
        loss.feature_names = self.names
        return loss

    def in_users_units(self, x: Floats) -> Floats:
        """A new array, in which an entry that was on a bound is exactly on the user's."""
        if self.scale is None:
            return x.copy()
        entries, scale = x.reshape(len(self.scale), -1), self.scale[:, None]
        unscaled = entries / scale
        if self.given.bounds is not None:
            low, high = (side[:, None] for side in self.given.bounds)
            is_on = [entries <= low * scale, entries >= high * scale]
            unscaled = np.select(is_on, [low, high], unscaled)
        return unscaled.ravel()

    def coef(self, x: Floats) -> Matrix:
        """In the user's units, with a row for each output."""
        return np.ascontiguousarray(self.in_users_units(x).reshape(self.data.X.shape[1], -1).T)

    def reported(self, result: Result) -> Result:
        return result if self.scale is None else replace(result, x=self.in_users_units(result.x))

    def attributes(self, loss: LinearLoss, l2: float, x: Floats, intercept: Any) -> dict[str, Any]:
        """All that a fitted estimator needs to predict and to select."""
        return self.kind.attributes(loss, x, self.coef(x), intercept) | {
            "l2_": l2,
            "standardize_": self.is_standardized,
        }


def curvatures(loss: LinearLoss) -> Floats:
    """The second derivative along each feature in the model without any, less the ridge."""
    point = Evaluator(loss).at(np.zeros(loss.dim))
    if not np.isfinite(point.value):
        return np.zeros(loss.dim // loss.outputs)
    return point.full_diagonal.reshape(-1, loss.outputs).mean(axis=1) - loss.l2


def typical_curvature(task: Task, loss: LinearLoss) -> float:
    """The median of the positive `curvatures`, in the units of the ridge; or 1 if there is none."""
    curvature = curvatures(loss) / (1.0 if task.variance is None else task.variance)
    return float(np.median(curvature[curvature > 0])) if (curvature > 0).any() else 1.0
