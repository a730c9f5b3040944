"""Oracles for working sets so large that their operations are limited by memory traffic."""

from ..._data import compact, compact_rows
from ..._jit.decorators import address_of, operation
from ..._jit.memory import unpack
from ..._kernels.oracle import Request
from ..._util.arrays import Indices
from .model import LinearModel
from .oracle import CHOSEN, LinearOracle, State, add_ridge, centring_of, plain_product
from .samples import Samples

_LARGEST_PLAIN = 400  # slots; more also get a compact copy


def new_oracle(model: LinearModel, terms: int, capacity: int, products: bool) -> LinearOracle:
    kind = LinearOracle
    if products and capacity > _LARGEST_PLAIN:
        if not model.matrix.is_sparse:
            kind = _Dense
        elif capacity <= compact_rows.MOST_SLOTS:
            kind = _Sparse
    return kind(model, terms, capacity, products)


class _Dense(LinearOracle):
    _compact: compact.CompactStore | compact_rows.CompactRows

    def _products(self, capacity: int) -> tuple[int, int]:
        self._compact = compact.CompactStore(self._columns.record.dense)
        return address_of(_dense_product), self._compact.address

    def load(self, columns: Indices, changed: Indices) -> None:
        super().load(columns, changed)
        self._compact.load(changed)


class _Sparse(_Dense):
    def _products(self, capacity: int) -> tuple[int, int]:
        self._compact = compact_rows.CompactRows(self._columns, capacity, len(self._model.y))
        return address_of(_sparse_product), self._compact.address


@operation
def _dense_product(table: int) -> float:
    address, _, slots, _, vector, out = unpack(table, Request)
    state = unpack(address, State)
    samples = unpack(state.samples, Samples)
    if not state.counts[CHOSEN]:  # once at each point
        state.counts[CHOSEN] = compact.choose_samples(
            state.compact, slots, state.h, samples.second, samples.weight
        )
    count = state.counts[CHOSEN]
    compact.gram_product(state.compact, slots, vector, count, centring_of(address), out)
    add_ridge(out, state.ridge, slots, vector)
    return 0.0


@operation
def _sparse_product(table: int) -> float:
    address, _, slots, _, vector, out = unpack(table, Request)
    state = unpack(address, State)
    if compact_rows.is_empty(state.compact):
        return plain_product(table)
    samples = unpack(state.samples, Samples)
    if not state.counts[CHOSEN]:
        compact_rows.choose_samples(state.compact, samples.second, samples.weight, state.ridge)
        state.counts[CHOSEN] = True
    centring = centring_of(address)
    compact_rows.chosen_product(state.compact, slots, vector, samples.second, centring, out)
    add_ridge(out, state.ridge, slots, vector)
    return 0.0
