"""Several responses, each with features of its own."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import losses
from .._encoding.encode import encode
from .._run.minimize import minimize
from .._util.arrays import Floats, Matrix
from .._util.validation import is_lazy
from ..losses._linear.model_point import dense
from ._kinds.numbers import OneNumber
from ._task import Task

# Centring fills a sparse X. It may then have this many entries, which take 512 MB.
_LARGEST_FILLED = 2**26


def fit_separately(task: Task, l2: float, s: int, options: dict[str, Any]) -> dict[str, Any]:
    """The fitted attributes. The `options` are those of `minimize` that are no constraints."""
    X, keep = task.data.X, task.units.keep
    is_plain = set(task.constraints) <= {"keep", "bounds", "total"} and not len(keep)
    has_limits = options["max_iter"] is not None or options["time_limit"] is not None
    may_centre = not is_lazy(X) and not (sp.issparse(X) and np.prod(X.shape) > _LARGEST_FILLED)
    if options["solver"] == "auto" and is_plain and may_centre and not has_limits:
        W, intercepts = _encoded(task, l2, s)
    else:
        W, intercepts = _minimized(task, l2, s, options)
    return {
        "coef_": task.coef(W.ravel()),
        "intercept_": intercepts,
        "support_": np.union1d(np.flatnonzero(W.any(axis=1)), keep),
        "result_": None,
        "n_iter_": 1,
        "l2_": l2,
        "standardize_": task.is_standardized,
    }


def _encoded(task: Task, l2: float, s: int) -> tuple[Matrix, Floats]:
    """Weights and intercepts become a scaling of the rows and a centring of the columns."""
    X, means = _centred_and_weighted(dense(task.data.X), task)
    Y, levels = _centred_and_weighted(task.data.y, task)
    W = encode(X, Y, s, l2=task.ridge(l2), **task.constraints).toarray()
    return W, levels - means @ W


def _centred_and_weighted(columns: np.ndarray, task: Task) -> tuple[Matrix, Floats]:
    """A copy, and the means that were taken from it, which are 0 without an intercept."""
    weights, columns = task.data.weights, np.array(columns, np.float64, order="C")
    means = np.zeros(columns.shape[1])
    if task.fit_intercept:
        means += columns[weights.argmax()]  # first, so that a constant column becomes exactly 0
        columns -= means
        rest = weights @ columns / weights.sum()
        columns -= rest
        means += rest
    columns *= np.sqrt(weights / weights.mean())[:, None]
    return columns, means


def _minimized(task: Task, l2: float, s: int, options: dict[str, Any]) -> tuple[Matrix, Floats]:
    """The responses share a time limit equally."""
    responses, kind = task.data.y.T, OneNumber(partial(losses.LeastSquares))
    if options["time_limit"] is not None:
        options = options | {"time_limit": options["time_limit"] / len(responses)}
    tasks = (replace(task, kind=kind, data=task.data._replace(y=y)) for y in responses)
    results = [minimize(each.loss(l2), s, **options, **task.constraints) for each in tasks]
    intercepts = np.array([result.intercept for result in results])
    return np.column_stack([result.x for result in results]), intercepts
