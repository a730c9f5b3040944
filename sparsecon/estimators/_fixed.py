"""Fitting at a given size."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._run.minimize import minimize
from .._util.validation import as_count, as_number, require_flag
from ._advice import warn_of_default_ridge, warn_of_responses
from ._base import LinearEstimator
from ._kinds.numbers import ManyNumbers
from ._separate import fit_separately


@dataclass(eq=False, repr=False)
class FixedSize(LinearEstimator):
    n_nonzero_coefs: int = 10

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        strata: ArrayLike | None = None,
        entry: ArrayLike | None = None,
    ) -> Self:
        """Choose the features and fit their coefficients.

        A weight of 2 counts as two copies of a row. `offset` is added to each row's linear
        predictor; for counts it is the log of the exposure. A Dask array stays on its cluster.
        `strata` and `entry` are only for survival times, and are as for `sparsecon.losses.Cox`.
        """
        s = as_count(self.n_nonzero_coefs, "n_nonzero_coefs")
        is_shared = getattr(self, "shared_support", True)  # a parameter only of least squares
        require_flag(is_shared, "shared_support")
        task = self._task(X, y, sample_weight, offset, gather=False, strata=strata, entry=entry)
        task = task.standardized() if self._standardizes() else task
        if self.l2 is None:  # where a minimiser may not exist, the ridge of scikit-learn's C = 1
            l2 = float(1 / task.data.weights.sum()) if task.kind.family.needs_ridge else 0.0
        elif np.iterable(self.l2) and not isinstance(self.l2, str):
            raise TypeError("l2 must be a real number; for one by column, pass penalty_factor.")
        else:
            l2 = as_number(self.l2, "l2")
        loss = task.loss(l2)
        if self.l2 is None:
            warn_of_default_ridge(task, loss, l2, is_one_over_n=True)
        names = "solver", "tol", "max_iter", "time_limit", "random_state"
        options = {name: getattr(self, name) for name in names}
        if not is_shared and isinstance(task.kind, ManyNumbers):
            self.__dict__.update(fit_separately(task, l2, s, options), _fitted_with_offset=False)
            return self
        if s < task.units.units:
            warn_of_responses(task)
        result = minimize(loss, s, **options, **task.constraints)
        self._adopt(task, loss, l2, result)
        return self
