"""The points of losses in Python: of one with `ColumnCapabilities`, and of one with blocks."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..._util.arrays import Floats, Indices, Matrix, scatter
from ..._util.cached import cached_property
from ..point import Point, finite
from ..protocol import ColumnCapabilities
from .differences import Differences
from .sketch import Estimate, Sketch

_MOST_KEPT = 2**23  # entries of columns, which is 64 MiB
_MOST_SKETCHES = 4
# A block of so many coordinates from dense data costs about as much as a solve by differences.
LARGEST_MULTIPLIED = 1000


class BlockPoint(Point):
    """Without products of the loss's own, those on a large support come from differences."""

    def product(self, indices: Indices, vector: Floats) -> Floats:
        if len(indices) <= LARGEST_MULTIPLIED or self._capabilities.hessian_product is not None:
            return super().product(indices, vector)
        return finite(self._differences.product(indices, vector), self.x.shape, "gradient")[indices]

    @cached_property
    def _differences(self) -> Differences:
        return Differences(self, None)


@dataclass
class Memory:
    """What the points of one run share."""

    sketch: Sketch | None = None
    sketches: int = 0  # how many have been made
    columns: dict[int, Floats] = field(default_factory=dict)  # of a Hessian that never changes


class ColumnPoint(Point):
    """A column of the Hessian is computed when first needed, and kept."""

    _capabilities: ColumnCapabilities

    def __init__(
        self, loss: Any, capabilities: ColumnCapabilities, x: Floats, memory: Memory | None = None
    ) -> None:
        super().__init__(loss, capabilities, x)
        self._memory = memory or Memory()
        self._columns = self._memory.columns if capabilities.quadratic else {}

    def block(self, rows: Indices, cols: Indices) -> Matrix:
        block = self._from_columns(rows, cols, self._columns)
        if self._is_differenced and np.array_equal(rows, cols) and np.isfinite(block).all():
            return self._differences.without_noise((block + block.T) / 2, rows)
        return block

    def model_hessian(self, rows: Indices, cols: Indices) -> Matrix:
        if not np.array_equal(rows, cols):
            block = self._from_columns(rows, cols, self._known)
            return finite(block, block.shape, "hessian")
        if self.x[rows].any():
            return self.hessian(rows, cols)
        return self._estimate.block(rows)  # of a group that may never enter

    def model_rows(self, rows: Indices) -> Matrix:
        return self.model_hessian(rows, np.arange(len(self.x)))

    def product(self, indices: Indices, vector: Floats) -> Floats:
        if len(indices) and all(j in self._columns for j in map(int, indices)):
            return self._from_columns(indices, indices, self._columns) @ vector
        return self._whole_product(indices, vector)[indices]

    def curvature(self, indices: Indices, direction: Floats) -> float:
        if self._capabilities.products is None or len(indices) > self._largest_block:
            return super().curvature(indices, direction)
        # Few of these are asked for, which is not worth compiling a single product.
        (image,) = self._products([scatter(indices, direction, len(self.x))])
        return abs(float(direction @ image[indices]))

    @cached_property
    def full_diagonal(self) -> Floats:
        """An estimate, unless the loss declares its diagonal."""
        if self._capabilities.hessian_diagonal is not None:
            return super().full_diagonal
        return self._estimated_diagonal(slice(None))

    def model_diagonal(self, indices: Indices) -> Floats:
        if self._capabilities.hessian_diagonal is not None:
            return super().model_diagonal(indices)
        return self._estimated_diagonal(indices)

    def _estimated_diagonal(self, indices: Indices | slice) -> Floats:
        if self._memory.sketch is None and np.count_nonzero(self.x) > self._largest_block:
            return self._equilibrated[indices]
        estimate, exact = self._estimate.diagonal(indices), np.full(len(self.x), np.nan)
        for j, column in self._known.items():
            exact[j] = abs(column[j])
        return np.where(np.isnan(exact[indices]), estimate, exact[indices])

    @property
    def _known(self) -> dict[int, Floats]:
        """The columns for planning."""
        return self._memory.columns if self.looks_quadratic else self._columns

    @cached_property
    def _estimate(self) -> Estimate:
        memory, members = self._memory, np.flatnonzero(self.x)
        # A sketch from a point where f was linear in most directions is made again, a few times.
        is_blind = memory.sketch is None or memory.sketch.is_blind_beyond(len(members))
        if memory.sketch is None or (is_blind and memory.sketches < _MOST_SKETCHES):
            memory.sketches += 1
            memory.sketch = Sketch(self._products, self.gradient, self._capabilities.convex)
            vars(self).pop("_differences", None)  # the next ones know the units
        sketch = memory.sketch
        if 0 < len(members) <= sketch.most_members:
            rows = np.array(list(self._fetch(members.tolist(), self._known)))
            return Estimate.from_rows(sketch, members, rows, self.looks_quadratic)
        level, probe = 1.0, self.x[members] * np.random.default_rng(0).choice([-1, 1], len(members))
        if not self.looks_quadratic and (sketched := sketch.diagonal[members] @ probe**2) > 0:
            level = self.curvature(members, probe) / sketched or 1.0
        return Estimate.scaled(sketch, level)

    @property
    def _is_differenced(self) -> bool:
        return self._capabilities.hessian_product is None

    @cached_property
    def _differences(self) -> Differences:
        sketch = self._memory.sketch
        return Differences(self, None if sketch is None else sketch.diagonal)

    def _whole_product(self, indices: Indices, vector: Floats) -> Floats:
        if not self._is_differenced:
            return self._declared_product(indices, vector)
        return finite(self._differences.product(indices, vector), self.x.shape, "gradient")

    def _from_columns(self, rows: Indices, cols: Indices, kept: dict[int, Floats]) -> Matrix:
        # The side does not depend on what is kept, so neither does the rounding of the answer.
        if len(rows) > len(cols):
            return self._from_columns(cols, rows, kept).T
        parts = [column[cols] for column in self._fetch(rows.tolist(), kept)]
        return np.array(parts).reshape(len(rows), len(cols))

    def _fetch(self, indices: list[int], kept: dict[int, Floats]) -> Iterable[Floats]:
        """These columns in order, one at a time, since not all of them may fit in memory."""
        missing = [j for j in dict.fromkeys(indices) if j not in kept]
        computed, pending = iter(self._compute(missing)), set(missing)
        for j in indices:
            if j in pending:
                pending.remove(j)
                column = next(computed)
            else:
                column = kept[j] if j in kept else next(iter(self._compute([j])))
            if len(kept) * len(self.x) < _MOST_KEPT:
                kept[j] = column
            yield column

    def _compute(self, indices: list[int]) -> Iterable[Floats]:
        if self._capabilities.products is None:
            return (self._whole_product(np.array([j]), np.ones(1)) for j in indices)
        return self._products(np.eye(1, len(self.x), j)[0] for j in indices)

    def _products(self, vectors: Iterable[Floats]) -> Iterator[Floats]:
        """With whole vectors."""
        if self._capabilities.products is None:
            yield from map(partial(self._whole_product, np.arange(len(self.x))), vectors)
            return
        for image in self._capabilities.products(self.x.copy(), vectors):
            self.count("hessian")
            self.check_time()
            yield finite(image, self.x.shape, "hessian")
