"""A large dense working set once more, in float32 and sample by sample.

Conjugate gradients are limited by memory traffic. In this form a product with the Hessian reads
half as many bytes, and reads them once. Only the direction is rounded so: gradients, values and
all sums stay in float64. Near a perfect fit, half the samples have next to no curvature, and in
this form they can be left out.
"""

from typing import NamedTuple

import numpy as np

from .._jit.decorators import entry, in_place
from .._jit.memory import Packed, unpack
from .._jit.simd import accumulate, dots
from .._kernels.linalg import fill, four
from .._util.arrays import Floats, Indices, Matrix, Singles
from .._util.threads import in_parts

#: The samples that are left out hold at most this share of a mean column's curvature. That is
#: about what float32 leaves uncertain in a sum over some hundred entries.
NEGLIGIBLE = 1e-6
# A sample with more than this share of the mean curvature is kept without a look at its entries.
_SUSPECT = 1e-4


class _Compact(NamedTuple):
    samples: Singles
    units: Floats  # each column is divided by its unit, so that float32 has the range for it
    by_slot: Matrix  # room for three vectors
    counted: Indices  # the samples that matter at this point
    weights: Floats  # theirs, padded with zeros


class CompactStore:
    def __init__(self, dense: Matrix) -> None:
        capacity, n = dense.shape
        self._dense = dense
        record = _Compact(
            np.zeros((n, capacity), np.float32),
            np.ones(capacity),
            np.empty((3, capacity)),
            np.empty(n, np.int64),
            np.empty(n),
        )
        self._packed = Packed(record)
        self.address = self._packed.address

    def load(self, changed: Indices) -> None:
        slots, (samples, units, *_) = np.sort(changed), self._packed.record
        dense, reads = self._dense, 2 * len(slots) * len(samples)
        in_parts(lambda i, j: _transpose(dense, slots[i:j], samples, units), len(slots), reads)


@entry
def _transpose(dense: Matrix, slots: Indices, samples: Singles, units: Floats) -> None:
    for first in range(0, len(slots), 16):  # sixteen neighbours share a cache line
        group = slots[first : first + 16]
        for slot in group:
            units[slot] = np.sqrt(dots((dense[slot],), (dense[slot],))[0]) + 1e-300
        for top in range(0, len(samples), 8):
            for slot in group:
                scale = 1 / units[slot]
                for i in range(top, top + 8):
                    samples[i, slot] = dense[slot, i] * scale


@in_place
def choose_samples(address: int, slots: Indices, h: Floats, weights: Floats, shares: Floats) -> int:
    """Find those that add more than next to nothing to these slots' curvature. Says how many.

    `h` is that curvature, by slot. `shares` are the samples' own weights, which makes a weight
    count as repeated rows do.
    """
    samples, units, by_slot, counted, chosen = unpack(address, _Compact)
    inverse, mean, count = by_slot[0], 0.0, 0
    fill(inverse, 0.0)
    for slot in slots:
        inverse[slot] = 1 / (h[slot] / units[slot] / units[slot] + 1e-300)
    for weight in weights:
        mean += weight
    for i in range(len(weights)):
        is_suspect, leverage = weights[i] <= _SUSPECT * mean * shares[i], 0.0
        for j in range(len(inverse) if is_suspect else 0):
            leverage += inverse[j] * samples[i, j] * samples[i, j]
        if not (is_suspect and weights[i] * leverage <= NEGLIGIBLE * len(slots) * shares[i]):
            counted[count], chosen[count], count = i, weights[i], count + 1
    while count % 4:
        counted[count], chosen[count], count = counted[0], 0.0, count + 1
    return count


@in_place
def gram_product(
    address: int, slots: Indices, vector: Floats, count: int, centring: float, out: Floats
) -> None:
    """The block that `gram` would form on these slots, times a vector, from the chosen samples."""
    samples, units, work, counted, weights = unpack(address, _Compact)
    spread, image, sums = work[0], work[1], work[2]
    for row in (spread, image, sums):
        fill(row, 0.0)
    for k in range(len(slots)):
        spread[slots[k]] = vector[k] * units[slots[k]]
    total = 0.0
    for i in range(0, count, 4):
        rows = four(samples, counted, i, 0)
        w, t = (weights[i], weights[i + 1], weights[i + 2], weights[i + 3]), dots((spread,), rows)
        factors = w[0] * t[0], w[1] * t[1], w[2] * t[2], w[3] * t[3]
        accumulate(image, factors, rows)
        if centring > 0:
            accumulate(sums, w, rows)
            total += factors[0] + factors[1] + factors[2] + factors[3]
    for k in range(len(slots)):
        out[k] = (image[slots[k]] - centring * total * sums[slots[k]]) * units[slots[k]]
