"""A generalised linear loss at one x, over all its columns."""

import math
from typing import Any

import numpy as np

from ..._data.matrix import CHUNK
from ..._kernels.linalg import dot
from ..._util.arrays import Floats, Indices, Matrix
from ..._util.cached import cached_property
from .model import LinearModel
from .model_point import ModelPoint, dense
from .samples import (
    CURVATURE,
    INTERCEPT,
    PULL,
    SLOPE,
    failure,
    new_samples,
    reflect,
    solve_intercept,
)


class LinearPoint(ModelPoint):
    def __init__(
        self, model: LinearModel, terms: int, x: Floats, linear: Floats | None = None
    ) -> None:
        self.x, self._model = x, model
        n = model.matrix.shape[0]
        self._support = (x != 0).nonzero()[0]
        values = x[self._support]
        self._linear = self._times(self._support, values) if linear is None else linear
        packed = new_samples(model.y, model.weight, model.parameters)
        _, _, _, eta, first, second, self._sums = packed.record
        np.add(self._linear, model.offset[:n], eta[:n])
        self._first, self._second = first[:n], second[:n]
        #: The weighted mean of η, without the intercept.
        self.mean = dot(model.weight, eta)
        ridge = model.penalty(self._support, values)
        self.value, self.failure = math.inf, 0
        if math.isfinite(self.mean):
            self._sums[INTERCEPT] = model.centre - self.mean if model.fit_intercept else 0.0
            self.value = solve_intercept(packed.address, terms, model.fit_intercept, 1e-12) + ridge
            if model.reflects:
                reflect(packed.address)
            self.failure = failure(packed.address, self.value)
        curvature = self._sums.item(CURVATURE)
        self._centring = 1 / curvature if model.fit_intercept and curvature > 1e-300 else 0.0

    def agrees_with(self, other: "LinearPoint") -> bool:
        """In the value and each sample's derivatives. It takes no pass over X."""
        ours, theirs = ((np.array([p.value]), p._first, p._second) for p in (self, other))
        if not math.isfinite(other.value):
            return not math.isfinite(self.value)
        return all(
            np.allclose(a, b, 0, 1e-6 * np.abs(b).max(), equal_nan=True)
            for a, b in zip(ours, theirs, strict=True)
        )

    @cached_property
    def intercept(self) -> float:
        if not self._model.fit_intercept:
            return 0.0
        shift, support = self._model.matrix.shift, self._support
        return self._sums.item(INTERCEPT) - dot(shift[support], self.x[support])

    @property
    def has_no_best_intercept(self) -> bool:
        """Whether its search has run far beyond the data, and Newton's step is still long."""
        model, sums = self._model, self._sums
        extent = 1 + np.abs(model.y).max() + np.abs(model.offset).max()
        b, slope, curvature = (abs(sums.item(each)) for each in (INTERCEPT, SLOPE, CURVATURE))
        return b > 1e20 * extent and slope > 1e-3 * curvature * b

    def diagonal(self, indices: Indices) -> Floats:
        if not self._model.matrix.is_operator:
            return self.full_diagonal[indices]
        return np.array([self.curvature(np.array([j]), np.ones(1)) for j in indices])

    def _totals(self) -> tuple[Floats, float]:
        return np.array([self._centring]), self._sums[PULL]

    def _block(self, rows: Indices, cols: Indices) -> Matrix:
        matrix, block = self._model.matrix, np.empty((len(rows), len(cols)))
        left = self._centred(rows)
        weighted = left * self._second
        weighted = weighted.tocsr() if matrix.is_sparse else weighted  # older SciPy cannot cut COO
        sums = left @ self._second if self._centring and matrix.is_sparse else None
        width = len(cols) if matrix.is_sparse else max(len(rows), CHUNK // matrix.shape[0])
        for j in range(0, len(cols), width):
            part = cols[j : j + width]
            right = left if np.array_equal(part, rows) else self._centred(part)
            means = None if sums is None else self._centring * (right @ self._second)
            for panel in self._panels(len(rows), len(part)):
                block[panel, j : j + width] = dense(weighted[panel] @ right.T)
                if sums is not None and means is not None:
                    block[panel, j : j + width] -= np.outer(sums[panel], means)
        same = np.nonzero(rows[:, None] == cols)
        block[same] += self._model.ridge(rows[same[0]])
        return block

    def _centred(self, indices: Indices) -> Any:
        """Dense columns less their means, so that no cancellation makes a block indefinite."""
        columns = self._take(indices)
        if self._centring and not self._model.matrix.is_sparse:
            columns -= (columns @ (self._centring * self._second))[:, None]
        return columns

    def _unridged_product(self, indices: Indices, vector: Floats) -> Floats:
        change = self._times(indices, vector)
        if self._centring:
            change -= self._centring * dot(self._second, change)
        change *= self._second
        return self._model.matrix.left_product(change[None])[0]

    def _unridged_rows(self, rows: Indices) -> Matrix:
        weighted = dense(self._take(rows))
        weighted -= self._centring * np.einsum("ki,i->k", weighted, self._second)[:, None]
        weighted *= self._second
        return self._model.matrix.left_product(weighted)

    def curvature(self, indices: Indices, direction: Floats) -> float:
        self.count("hessian")
        is_same = self.x[indices].tobytes() == direction.tobytes()
        is_x = is_same and len(direction.nonzero()[0]) == len(self._support)
        change = self._linear if is_x else self._times(indices, direction)
        if self._centring:
            change = change - self._centring * dot(self._second, change)
        return dot(self._second * change, change) + 2 * self._model.penalty(indices, direction)
