"""Tests and standard errors that trust the model: its rows are independent and equally weighted."""

import math

import numpy as np
from scipy.special import chdtrc, fdtrc

from ..._util.arrays import Floats, Indices
from .refit import Refit, determined, determined_contrasts

# A loss below this share of that at 0 is only rounding, and so does not measure the noise.
_EXACT_FIT = 1e-14


class Classical:
    """F tests for least squares, and likelihood-ratio tests for a likelihood.

    Unlike Wald's, those still see a feature that separates the classes.
    """

    def __init__(self, fit: Refit) -> None:
        self._fit, self._rows = fit, len(fit.data.y)
        self._dof, self._dispersion = math.inf, 1.0
        if fit.loss.quadratic:
            self._dof = self._rows - fit.root.shape[1] - fit.loss.fit_intercept
            if self._dof < 1 or not fit.null_value > 0:
                raise ValueError("The chosen features leave no residuals to measure the noise by.")
            squares = 2 * self._rows * max(fit.value, _EXACT_FIT * fit.null_value)
            self._dispersion = squares / self._dof

    def errors(self) -> tuple[Floats, Floats]:
        """For each free coordinate, the standard error or ∞, and the degrees of freedom of that."""
        fit = self._fit
        errors = np.linalg.norm(fit.root, axis=1) * math.sqrt(self._dispersion / self._rows)
        errors[~determined(fit.undetermined)] = math.inf
        return errors, np.full(len(errors), self._dof)

    def pvalue(self, is_tested: np.ndarray, places: Indices) -> float:
        """For all the columns in a mask at once, which have these places among the free ones."""
        fit = self._fit
        # Leaving them out loses as many dimensions as the other columns cannot make up for.
        if not (lost := len(determined_contrasts(fit.collinear, places))):
            return math.nan
        deviance = 2 * self._rows * max(fit.value_without(is_tested) - fit.value, 0.0)
        if self._dof == math.inf:
            return float(chdtrc(lost, deviance))
        return float(fdtrc(lost, self._dof, deviance / lost / self._dispersion))
