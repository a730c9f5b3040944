"""Least squares with several responses, as a function of η."""

from typing import NamedTuple

import numpy as np

from ..._data.gram import gram
from ..._jit.decorators import entry
from ..._jit.memory import aligned_zeros, unpack
from ..._kernels.linalg import dot, fill
from ..._util.arrays import Floats, Indices, Matrix
from .._linear.model import LinearModel
from .terms import Routines, Terms


class _Record(NamedTuple):
    responses: Matrix
    weight: Floats
    centring: float  # 1 with an intercept, or else 0


@entry
def _evaluate(
    record: int, eta: Matrix, first: Matrix, intercept: Floats, precision: float
) -> float:
    responses, weight, centring = unpack(record, _Record)
    value = 0.0
    for k in range(len(eta)):
        residual, predicted, y = first[k], eta[k], responses[k]
        for i in range(len(weight)):
            residual[i] = predicted[i] - y[i] if weight[i] > 0 else 0.0
        intercept[k] = 0.0
        for _ in range(2 if centring else 0):  # again, for the rounding of a large mean
            mean = dot(weight, residual)
            intercept[k] -= mean
            for i in range(len(weight)):
                residual[i] -= mean
        for i in range(len(weight)):
            slope = weight[i] * residual[i]
            value += slope * residual[i] / 2
            residual[i] = slope
    return value


@entry
def _product(record: int, change: Matrix) -> float:
    _, weight, centring = unpack(record, _Record)
    for k in range(len(change)):
        mean = centring * dot(weight, change[k])
        for i in range(len(weight)):
            change[k, i] = weight[i] * (change[k, i] - mean)
    return 0.0


@entry
def _blocks(
    record: int,
    oracle: int,
    columns: int,
    left: Indices,
    right: Indices,
    scratch: Floats,
    out: Matrix,
) -> float:
    """Every response has the same Gram matrix, and none affects another."""
    responses, weight, centring = unpack(record, _Record)
    outputs, shared = len(responses), np.empty((len(left), len(right)))
    gram(oracle, columns, left, right, weight, centring, shared)
    for a in range(len(left)):
        for k in range(outputs):
            row = out[a * outputs + k]
            fill(row, 0.0)
            for b in range(len(right)):
                row[b * outputs + k] = shared[a, b]
    return 0.0


class Squares(Terms):
    routines = Routines(_evaluate, _product, _blocks)
    takes_grams = True

    def __init__(self, responses: Matrix) -> None:
        """`responses` has a row for each sample."""
        self._responses = aligned_zeros(*responses.T.shape)
        self._responses[:, : len(responses)] = responses.T

    def new_record(self, model: LinearModel) -> _Record:
        return _Record(self._responses, model.weight, float(model.fit_intercept))

    def scratch_size(self, model: LinearModel) -> int:
        return 1

    def second(self, record: _Record, first: Floats) -> Floats:
        return np.tile(record.weight[: first.shape[1]], (len(first), 1))
