"""What a family makes of many linear predictors: likelihoods, intercepts and deviances."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._util.arrays import Floats, Matrix
from .glm import GLM, loop_of
from .loss import model_of
from .samples import INTERCEPT, new_samples, solve_intercept


def log_likelihoods(loss: Any, points: Sequence[tuple[Floats, float]]) -> Floats | None:
    """Of the loss's own data at each x and intercept, or None if it declares none."""
    declared = getattr(loss, "log_likelihood", None)
    if not isinstance(loss, GLM) or declared is None:
        return None
    model = model_of(loss)
    rows = np.flatnonzero(model.weight > 0)
    y, weight, offset = model.y[rows], model.weight[rows] * loss.total_weight, model.offset[rows]

    def predictor(x: Floats, intercept: float) -> Floats:
        support, values = np.flatnonzero(x), x[x != 0]
        shifted = model.matrix.dot(support, values)[rows] if len(support) else 0.0
        return shifted + (model.matrix.shift[support] @ values + intercept) + offset

    return np.array([declared(predictor(*point), y, weight) for point in points], dtype=float)


def best_intercepts(loss: GLM, etas: Matrix) -> Floats:
    """For each row of `etas`, a predictor of the loss's own samples that includes the offset."""
    model, n = model_of(loss), loss.n_samples
    intercepts = np.zeros(len(etas))
    samples = new_samples(model.y, model.weight, model.parameters)
    for k, eta in enumerate(etas if model.fit_intercept else ()):
        samples.record.eta[:n] = eta
        samples.record.sums[INTERCEPT] = model.centre - model.weight[:n] @ eta
        solve_intercept(samples.address, loop_of(loss), True, 1e-12)
        intercepts[k] = samples.record.sums[INTERCEPT]
    return intercepts


def mean_deviances(loss: GLM, etas: Matrix, y: Floats, weight: Floats) -> Floats:
    """For each row of `etas`, twice the weighted mean of the family's term above its least.

    The samples need not be the loss's own. A binary y is coded 0/1, and may hold one class only.
    """
    weight, terms = weight / weight.sum(), np.empty(len(etas))
    samples = new_samples(y, weight, model_of(loss).parameters)
    for k, eta in enumerate(etas):
        samples.record.eta[:] = eta
        terms[k] = solve_intercept(samples.address, loop_of(loss), False, 0.0)
    counted = weight > 0
    return 2 * (terms - np.sum(weight[counted] * loss.least_terms(y[counted])))
