"""A loss of the whole predictor at one x, over all its columns."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._data.matrix import CHUNK
from ..._jit.memory import Packed, aligned_zeros
from ..._util.arrays import Floats, Indices, Matrix
from ..._util.cached import cached_property
from .._linear.model import LinearModel
from .._linear.model_point import ModelPoint, dense
from .slots import Slots, write_diagonal, write_hessian
from .terms import Terms


class JointPoint(ModelPoint):
    """`full_diagonal` treats the entries of η as unrelated, and so may be too large.

    That makes it as cheap as a gradient, and good enough to rank by. `diagonal` is exact.
    """

    def __init__(
        self, model: LinearModel, terms: Terms, x: Floats, linear: Floats | None = None
    ) -> None:
        self.x, self._model, self._terms = x, model, terms
        n, support = model.matrix.shape[0], x.nonzero()[0]
        values = x[support]
        self._record = terms.new_record(model)
        self._intercept = np.zeros(model.outputs)
        self._first = (first := aligned_zeros(model.outputs, n))[:, :n]
        with np.errstate(all="ignore"):
            eta = self._predictor(support, values) if linear is None else self._padded(linear)
            eta += model.offset
        ridge = model.penalty(support, values)
        packed = Packed(self._record)
        value = terms.routines.evaluate(packed.address, eta, first, self._intercept, 1e-12) + ridge
        self.value = value if value < math.inf else math.inf

    def _padded(self, rows: Any) -> Matrix:
        eta = aligned_zeros(self._model.outputs, len(self._model.weight))
        eta[:, : self._model.matrix.shape[0]] = rows
        return eta

    def _predictor(self, coordinates: Indices, values: Floats) -> Matrix:
        n = self._model.matrix.shape[0]
        eta = aligned_zeros(self._model.outputs, n)
        features, outputs = np.divmod(coordinates, len(eta))
        for k in range(len(eta) if len(coordinates) else 0):
            own = outputs == k
            eta[k, :n] = self._times(features[own], values[own])
        return eta

    @cached_property
    def intercept(self) -> Any:
        model = self._model
        found: Floats = self._intercept
        if model.fit_intercept:
            support = self.x.nonzero()[0]
            features, outputs = np.divmod(support, model.outputs)
            shifts = model.matrix.shift[features] * self.x[support]
            found = found - np.bincount(outputs, shifts, model.outputs)
            found = self._terms.reported(self._record, found)
        return found if self._terms.has_outputs else float(found[0])

    @property
    def _second(self) -> Floats:  # type: ignore[override]
        """Made when needed, since it is as large as η."""
        with np.errstate(all="ignore"):
            return self._terms.second(self._record, self._first)

    @cached_property
    def _sums(self) -> tuple[Floats, float]:
        totals = self._second.sum(axis=1)
        absorbs = (totals > 1e-300) & (self._model.fit_intercept or self._model.shift_free)
        return absorbs / np.maximum(totals, 1e-300), float(np.abs(self._first).sum())

    def _totals(self) -> tuple[Floats, float]:
        return self._sums

    def _in_strips(self, leading: Indices, others: Indices) -> Iterator[tuple[int, slice, Indices]]:
        """A `SlotMap` that holds `leading` first, and then one strip of `others` after another.

        With it come the strip and its slots.
        """
        model, first, n = self._model, len(leading), self._model.matrix.shape[0]
        # A strip's columns, and its part of the Hessian, should both be small.
        height = max(2 * (first + 1) * model.outputs, 0 if model.matrix.is_sparse else n)
        width = min(len(others), max(first, model.outputs * max(1, CHUNK // height)))
        slots = Slots(model, self._terms, self._record, first + width)
        for start in range(0, len(others), width):
            strip = slice(start, start + width)
            held = np.concatenate([leading, others[strip]])
            slots.load(held, None if first else np.arange(len(held)))
            yield slots.address, strip, np.arange(first, len(held))
            self.check_time()

    def _block(self, rows: Indices, cols: Indices) -> Matrix:
        block = np.empty((len(rows), len(cols)))
        for slot_map, strip, slots in self._in_strips(rows, cols):
            part = block if len(slots) == len(cols) else np.empty((len(rows), len(slots)))
            for panel in self._panels(len(rows), len(slots)):
                write_hessian(slot_map, 0, np.arange(len(rows))[panel], slots, part[panel])
            block[:, strip] = part
        return block

    def diagonal(self, indices: Indices) -> Floats:
        diagonal = np.empty(len(indices))
        for slot_map, strip, slots in self._in_strips(indices[:0], indices) if len(indices) else ():
            write_diagonal(slot_map, 0, slots, diagonal[strip])
        return diagonal

    def hessian_rows(self, rows: Indices) -> Matrix:
        matrix = self._model.matrix
        if self._model.outputs == 1 or matrix.remote or matrix.is_operator or not len(rows):
            return super().hessian_rows(rows)
        self.count("hessian")  # the outputs of one feature share most of the work in a block
        return self._block(rows, np.arange(len(self.x)))

    def _unridged_product(self, indices: Indices, vector: Floats) -> Floats:
        change, packed = self._predictor(indices, vector), Packed(self._record)
        self._terms.routines.product(packed.address, change)
        return self._model.matrix.left_product(change[:, : self._model.matrix.shape[0]]).ravel("F")

    def _unridged_rows(self, rows: Indices) -> Matrix:
        (n, p), outputs = self._model.matrix.shape, self._model.outputs
        block, packed = np.empty((len(rows), p, outputs)), Packed(self._record)
        features, places = np.unique(rows // outputs, return_inverse=True)
        columns = dense(self._take(features))
        height = max(1, 8 * CHUNK // (outputs * max(n, p)))  # rows for each pass
        for top in range(0, len(rows), height):
            part = range(top, min(top + height, len(rows)))
            changes = aligned_zeros(len(part) * outputs, n)
            for i, change in zip(part, np.split(changes, len(part)), strict=True):
                change[rows[i] % outputs, :n] = columns[places[i]]
                self._terms.routines.product(packed.address, change)
            moved = changes.any(axis=1)  # outputs that do not interact cost nothing
            products = np.zeros((len(changes), p))
            products[moved] = self._model.matrix.left_product(changes[moved, :n])
            block[top : part.stop] = products.reshape(-1, outputs, p).transpose(0, 2, 1)
        return block.reshape(len(rows), p * outputs)

    def curvature(self, indices: Indices, direction: Floats) -> float:
        self.count("hessian")
        change, packed = self._predictor(indices, direction), Packed(self._record)
        self._terms.routines.product(packed.address, product := change.copy())
        along = max(float(np.einsum("ki,ki", change, product)), 0.0)
        return along + 2 * self._model.penalty(indices, direction)
