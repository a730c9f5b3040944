"""How well linear predictors fit a family's responses: the likelihood and the deviance."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Floats
from .._result import Result
from ._glm import GLM
from ._samples import new_samples, settle


def log_likelihoods(loss: Any, results: Sequence[Result]) -> Floats | None:
    """Of the loss's own data at each result, or None if it is not a family that declares one."""
    declared = getattr(loss, "log_likelihood", None)
    if not isinstance(loss, GLM) or declared is None:
        return None
    model = loss._model
    rows = np.flatnonzero(model.weight > 0)
    y, weight, offset = model.y[rows], model.weight[rows] * loss.total_weight, model.offset[rows]

    def predictor(result: Result) -> Floats:
        support, values = result.support, result.x[result.support]
        shifted = model.matrix.dot(support, values)[rows] if len(support) else 0.0
        return shifted + (model.matrix.shift[support] @ values + result.intercept) + offset

    return np.array([declared(predictor(result), y, weight) for result in results], dtype=float)


def mean_deviance(loss: GLM, eta: Floats, y: Floats, weight: Floats) -> float:
    """Twice the weighted mean of the family's term, above its least, on any samples.

    A binary y is coded 0/1, and may hold one class only.
    """
    weight = weight / weight.sum()
    samples = new_samples(y, weight, loss._model.parameters)
    samples.record.eta[:] = eta
    term = settle(samples.address, loss._terms, False, 0.0)
    least, counted = getattr(loss, "least_term", None), weight > 0
    return 2 * (term - (0.0 if least is None else float(weight[counted] @ least(y[counted]))))
