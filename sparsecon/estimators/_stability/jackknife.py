"""Tests and standard errors that trust only that different groups of rows are independent."""

import math

import numpy as np
from scipy.special import stdtr

from ..._util.arrays import Floats, Indices, Matrix
from .refit import Refit, determined, determined_contrasts, whitened

# The most blocks of groups. Each costs a pass over the chosen columns, and with so many a t
# quantile at 0.1% is within 6% of the normal one.
_BLOCKS = 50
# A standard error below this share of the largest coefficient is the rounding of an exact fit.
_EXACT_FIT = 1e-8


class Jackknife:
    """Leaves out one block of groups at a time, and takes a Newton step on the other rows.

    For least squares that is the cluster jackknife, or with single rows HC3, times (G − 1)/G. It
    asks a loss only for its gradient and Hessian, and so serves those that are no sum over rows.
    """

    def __init__(self, fit: Refit, groups: Indices) -> None:
        block_of, weights = groups % _BLOCKS, fit.data.weights
        self._fit, blocks = fit, np.unique(block_of)
        if len(blocks) < 2:
            raise ValueError("A half has only one group of rows.")
        steps, undetermined, self._influences = [], [fit.undetermined], []
        for block in blocks:
            is_out = block_of == block
            loss = fit.loss_on(fit.data.rows(np.flatnonzero(~is_out)))
            if loss.dim != fit.loss.dim:
                raise ValueError("A half has a class in only one group of rows.")
            hessian = loss.hessian(fit.x, fit.free, fit.free)
            root, flat = whitened(fit.root, hessian)
            steps.append(root @ (root.T @ loss.gradient(fit.x)[fit.free]))
            undetermined.append(flat)
            # The block's part of the Hessian, times its weight, predicts its part of the variance.
            others = weights[~is_out].sum() / weights.sum() * (fit.root.T @ hessian @ fit.root)
            weight = np.average(weights[is_out], weights=weights[is_out])
            self._influences.append(weight * (np.eye(len(others)) - others))
        self._steps = np.array(steps) * math.sqrt(1 - 1 / len(blocks))
        self._undetermined = np.hstack(undetermined)

    def errors(self) -> tuple[Floats, Floats]:
        """For each free coordinate, the standard error or ∞, and the degrees of freedom of that."""
        errors, dof = self._errors_of(np.eye(len(self._fit.free)))
        errors[~determined(self._undetermined)] = math.inf
        return errors, dof

    def pvalue(self, is_tested: np.ndarray, places: Indices) -> float:
        """For several coordinates, Bonferroni's over uncorrelated combinations of them.

        A joint test would need far more blocks than coordinates.
        """
        contrasts = determined_contrasts(self._undetermined, places)
        contrasts = np.linalg.svd(contrasts @ self._fit.root, False)[0].T @ contrasts
        errors, dof = self._errors_of(contrasts)
        if not np.isfinite(errors).any():
            return math.nan
        least = stdtr(dof, -np.abs(contrasts @ self._fit.coef) / errors).min()
        return min(2 * len(contrasts) * float(least), 1.0)

    def _errors_of(self, contrasts: Matrix) -> tuple[Floats, Floats]:
        """The degrees of freedom count the blocks that bear on each contrast, as Satterthwaite's.

        A rare category, or a few heavy rows, would otherwise get a small error by chance.
        """
        fit = self._fit
        whitened_rows = contrasts @ fit.root
        parts = ((whitened_rows @ np.array(self._influences)) * whitened_rows).sum(axis=2).clip(0)
        with np.errstate(invalid="ignore"):
            dof = np.round(parts.sum(axis=0) ** 2 / (parts**2).sum(axis=0)) - 1
        errors = np.linalg.norm(self._steps @ contrasts.T, axis=0)
        errors = np.maximum(errors, _EXACT_FIT * np.abs(fit.coef).max())
        is_known = (dof >= 1) & (errors > 0)
        return np.where(is_known, errors, math.inf), np.where(is_known, dof, 1.0)
