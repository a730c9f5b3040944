"""A large sparse working set once more, in float32 and sample by sample; see `compact`.

Near a perfect fit most samples have next to no curvature, and in this form they can be left out.
"""

from typing import NamedTuple

import numpy as np

from .._jit.decorators import entry, in_place
from .._jit.memory import Packed, unpack
from .._kernels.linalg import fill
from .._util.arrays import Floats, Indices, Matrix, Offsets, Shorts, SingleFloats
from .columns import ColumnStore, StoredColumns
from .compact import NEGLIGIBLE

MOST_SLOTS = 2**16

# With fewer entries for each sample, no copy is made. Measured, a product takes 1.5 times as long
# in this form with 7 entries, and a third as long with 74.
_SHORTEST = 20


class _Rows(NamedTuple):
    data: SingleFloats
    slots: Shorts
    starts: Offsets
    units: Floats  # each column is divided by its unit, so that float32 has the range for it
    by_slot: Matrix  # room for three vectors
    counted: Indices  # the samples that matter at this point, ended by −1


class CompactRows:
    def __init__(self, store: ColumnStore, capacity: int, n: int) -> None:
        self._store = store
        self._empty = _Rows(
            np.empty(0, np.float32),
            np.empty(0, np.uint16),
            np.zeros(n + 2, np.uint64),
            np.ones(capacity),
            np.empty((3, capacity)),
            np.empty(n + 1, np.int64),
        )
        self._packed = Packed(self._empty)
        self.address = self._packed.address

    def load(self, changed: Indices) -> None:
        self._packed.store(self._empty)  # frees the old entries first
        entries = int((self._store.record.ends - self._store.record.starts).sum())
        if entries < _SHORTEST * len(self._empty.counted):
            return
        data, slots = np.empty(entries, np.float32), np.empty(entries, np.uint16)
        self._packed.store(self._empty._replace(data=data, slots=slots))
        _transpose(self._store.address, self.address)


@in_place
def is_empty(address: int) -> bool:
    return len(unpack(address, _Rows).data) == 0


@entry
def _transpose(columns: int, address: int) -> None:
    old, new = unpack(columns, StoredColumns), unpack(address, _Rows)
    ends = new.starts[1:]  # each row's start, which moves on to its end as the row is filled
    for i in range(len(ends)):
        ends[i] = 0
    for slot in range(len(old.starts)):
        for at in range(old.starts[slot], old.ends[slot]):
            ends[old.rows[at] + 1] += np.uint64(1)
    for i in range(1, len(ends)):
        ends[i] += ends[i - 1]
    for slot in range(len(old.starts)):
        unit = 1e-300
        for at in range(old.starts[slot], old.ends[slot]):
            unit = max(unit, abs(old.data[at]))
        new.units[slot] = unit
        for at in range(old.starts[slot], old.ends[slot]):
            to = ends[old.rows[at]]
            new.data[to], new.slots[to] = old.data[at] / unit, slot
            ends[old.rows[at]] = to + np.uint64(1)


@in_place
def choose_samples(address: int, weights: Floats, shares: Floats, ridge: Floats) -> None:
    """Find those that add more than next to nothing to some column's curvature.

    `shares` are the samples' own weights, which makes a weight count as repeated rows do.
    """
    data, slots, starts, units, by_slot, counted = unpack(address, _Rows)
    inverse, count = by_slot[0], 0
    fill(inverse, 0.0)
    for i in range(len(counted) - 1):
        for at in range(starts[i], starts[i + 1]):
            inverse[slots[at]] += weights[i] * data[at] * data[at]
    for slot in range(len(inverse)):
        inverse[slot] = 1 / (inverse[slot] + ridge[slot] / units[slot] ** 2 + 1e-300)
    for i in range(len(counted) - 1):
        leverage = 0.0
        for at in range(starts[i], starts[i + 1]):
            leverage += inverse[slots[at]] * data[at] * data[at]
        if weights[i] * leverage > NEGLIGIBLE * len(inverse) * shares[i]:
            counted[count], count = i, count + 1
    counted[count] = -1


@in_place
def chosen_product(
    address: int, wanted: Indices, vector: Floats, weights: Floats, centring: float, out: Floats
) -> None:
    """The block that `gram` would form on these slots, times a vector, from the chosen samples."""
    data, slots, starts, units, by_slot, counted = unpack(address, _Rows)
    spread, image, sums = by_slot[0], by_slot[1], by_slot[2]
    for row in (spread, image, sums):
        fill(row, 0.0)
    for k in range(len(wanted)):
        spread[wanted[k]] = vector[k] * units[wanted[k]]
    total = 0.0
    for i in counted:
        if i < 0:
            break
        change, weight = 0.0, weights[i]
        for at in range(starts[i], starts[i + 1]):
            change += data[at] * spread[slots[at]]
        change *= weight
        total += change
        for at in range(starts[i], starts[i + 1]):
            image[slots[at]] += change * data[at]
        if centring > 0:
            for at in range(starts[i], starts[i + 1]):
                sums[slots[at]] += weight * data[at]
    for k in range(len(wanted)):
        out[k] = (image[wanted[k]] - centring * total * sums[wanted[k]]) * units[wanted[k]]
