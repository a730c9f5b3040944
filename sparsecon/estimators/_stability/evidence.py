"""What one half of the rows says about the features that the other half chose."""

from typing import NamedTuple

import numpy as np

from ... import losses
from ..._util.arrays import Floats, Indices
from ...losses._linear.model_point import dense
from .._columns import standard_deviations
from .._task import Task
from .classical import Classical
from .families import LIKELIHOODS
from .halves import Half
from .jackknife import Jackknife
from .refit import Refit

# A column with less than this share of its spread outside the span of others depends on them.
_DEPENDENT = 1e-6


class Evidence(NamedTuple):
    """Only what the half could test and estimate is listed."""

    units: Indices
    pvalues: Floats  # times the number of chosen units, as Bonferroni has it
    coordinates: Indices  # of x
    coef: Floats
    error: Floats
    dof: Floats


NO_EVIDENCE = Evidence(*(np.empty(0, kind) for kind in (int, float, int, float, float, float)))


class Refitter:
    """For a task whose `data` has the user's own weights, and none for classes.

    Attributes
    ----------
    unit_of
        For each feature, the number of its group, or its own.
    is_reference
        The features whose coefficient is held at 0, because the rest of their group and the
        intercept span them: the first level, where a category has a dummy for every level.
    """

    def __init__(self, task: Task, rows: Indices, has_groups: bool, outputs: int) -> None:
        self._task, self._outputs = task, outputs
        self.unit_of: Indices = task.units.unit_of
        self.is_reference = np.zeros(len(self.unit_of), bool)
        for unit in np.flatnonzero(np.bincount(self.unit_of) > 1):
            members = np.flatnonzero(self.unit_of == unit)
            columns = self._columns(members)[rows]
            self.is_reference[members] = _dependent_on_later(columns, task.fit_intercept)
        has_tests = task.kind.family in (losses.LeastSquares, *LIKELIHOODS)
        self._trusts_model = has_tests and task.data.weight is None and not has_groups

    def evidence(self, units: Indices, half: Half) -> Evidence:
        """Raises ValueError if the half cannot fit these units."""
        features = np.flatnonzero(np.isin(self.unit_of, units) & ~self.is_reference)
        if not len(features):
            return NO_EVIDENCE
        data = self._task.data._replace(X=self._columns(features)).rows(half.rows)
        scale = standard_deviations(data.X, data.weights)
        fit = Refit(self._task, data._replace(X=data.X / scale))
        if fit.loss.outputs != self._outputs:
            raise ValueError("A half lacks one of the classes.")
        tests = Classical(fit) if self._trusts_model else Jackknife(fit, half.groups)
        column, output = np.divmod(fit.free, self._outputs)
        masks = self.unit_of[features] == units[:, None]
        pvalues = np.array([tests.pvalue(mask, np.flatnonzero(mask[column])) for mask in masks])
        error, dof = tests.errors()
        is_tested, is_known = ~np.isnan(pvalues), np.isfinite(error)
        return Evidence(
            units[is_tested],
            len(units) * pvalues[is_tested],
            (features[column] * self._outputs + output)[is_known],
            (fit.coef / scale[column])[is_known],
            (error / scale[column])[is_known],
            dof[is_known],
        )

    def _columns(self, features: Indices) -> np.ndarray:
        return np.asarray(dense(self._task.data.X[:, features]), np.float64)


def _dependent_on_later(columns: np.ndarray, has_intercept: bool) -> np.ndarray:
    """For each column that varies, whether those after it and the intercept span it."""
    varies = np.flatnonzero(np.ptp(columns, axis=0))[::-1]
    centred = columns[:, varies] - has_intercept * columns[:, varies].mean(axis=0)
    beyond = np.abs(np.diag(np.linalg.qr(centred / np.linalg.norm(centred, axis=0), mode="r")))
    return np.isin(np.arange(columns.shape[1]), varies[: len(beyond)][beyond < _DEPENDENT])
