"""Slots that hold coordinates of x, over a store that holds each feature's column once."""

from typing import Any, NamedTuple

import numpy as np

from ..._data.columns import ColumnStore
from ..._data.gram import gram_for
from ..._jit.decorators import entry, kernel
from ..._jit.linking import locate
from ..._jit.memory import Packed, unpack
from ..._util.arrays import Floats, Indices, Matrix
from .._linear.model import LinearModel
from .terms import Terms, blocks_at, blocks_by_products


class SlotMap(NamedTuple):
    record: int
    blocks: int
    columns: int
    outputs: int
    ridge: Floats  # by place
    place: Indices  # of each slot's feature in the store
    output: Indices  # of each slot
    marks: Indices  # for each place; −1 between requests
    scratch: Floats


class Slots:
    """Keeps the `SlotMap` at `address` true, for the function whose record is given."""

    def __init__(self, model: LinearModel, terms: Terms, record: Any, capacity: int) -> None:
        if terms.routines.blocks is blocks_by_products:  # a stored record must hold no address
            record = record._replace(product=locate(terms.routines.product))
        self._model, self._record = model, Packed(record)
        self._features = np.empty(0, np.int64)  # at each place that has been used
        self._gram = gram_for(model.matrix) if terms.takes_grams else 0
        place, output, marks = np.full((3, capacity), -1)
        scratch = np.empty(terms.scratch_size(model))
        scratch[0] = 0.0
        blocks, ridge = locate(terms.routines.blocks), np.zeros(capacity)
        arrays = ridge, place, output, marks, scratch
        self._slot_map = Packed(SlotMap(self._record.address, blocks, 0, model.outputs, *arrays))
        self.address = self._slot_map.address
        self._make_room(-(-capacity // model.outputs))

    def _make_room(self, features: int) -> None:
        self._store, self._room = ColumnStore(self._model.matrix, features, self._gram), features
        self._features = self._features[:0]
        self._slot_map.store(self._slot_map.record._replace(columns=self._store.address))

    def load(self, coordinates: Indices, changed: Indices | None = None) -> None:
        """Let the slots hold these. A feature that the store has already stays where it is.

        Where the coordinates are always distinct, naming the `changed` slots may save work.
        """
        slot_map, count = self._slot_map.record, len(coordinates)
        if slot_map.outputs == 1 and changed is not None:  # a slot is then a place
            slot_map.place[changed], slot_map.output[changed] = changed, 0
            slot_map.ridge[changed] = self._model.ridge(coordinates[changed])
            return self._store.load(coordinates, changed)
        features, slot_map.output[:count] = np.divmod(coordinates, slot_map.outputs)
        wanted = np.sort(features)
        wanted = wanted[np.append(True, wanted[1:] != wanted[:-1])]
        if len(wanted) > self._room:  # some features are held only in part
            self._make_room(min(len(slot_map.place), len(wanted) * 5 // 4))
        held = np.full(max(len(wanted), len(self._features)), -1)
        held[: len(self._features)] = self._features
        at = wanted.searchsorted(held) % len(wanted)
        stays = wanted[at] == held
        places = np.full(len(wanted), -1)
        places[at[stays]] = stays.nonzero()[0]
        is_new = places < 0
        # From the end, so that every place that has just come into use is filled.
        places[is_new] = vacated = (~stays).nonzero()[0][::-1][: np.count_nonzero(is_new)]
        held[vacated] = wanted[is_new]
        self._features = held
        self._store.load(held, vacated)
        slot_map.place[:count] = places[wanted.searchsorted(features)]
        slot_map.ridge[places] = self._model.ridge(wanted * slot_map.outputs)


@kernel
def _features(address: int, slots: Indices) -> tuple[Indices, Indices, bool]:
    """The places of the slots' features, and where each slot lies among their coordinates.

    The flag says that the slots are just those coordinates, in order.
    """
    slot_map = unpack(address, SlotMap)
    places, positions = np.empty(len(slots), np.int64), np.empty(len(slots), np.int64)
    count, in_order = 0, True
    for i in range(len(slots)):
        place = slot_map.place[slots[i]]
        if slot_map.marks[place] < 0:
            slot_map.marks[place], places[count] = count, place
            count += 1
        positions[i] = slot_map.marks[place] * slot_map.outputs + slot_map.output[slots[i]]
        in_order &= positions[i] == i
    for k in range(count):
        slot_map.marks[places[k]] = -1
    return places[:count], positions, in_order and len(slots) == count * slot_map.outputs


@entry
def write_hessian(address: int, oracle: int, rows: Indices, cols: Indices, out: Matrix) -> None:
    record, blocks, columns, outputs, ridge, _, _, _, scratch = unpack(address, SlotMap)
    left, row_positions, whole_rows = _features(address, rows)
    right, col_positions, whole_cols = _features(address, cols)
    direct = whole_rows and whole_cols
    block = out if direct else np.empty((len(left) * outputs, len(right) * outputs))
    blocks_at(blocks, record, oracle, columns, left, right, scratch, block)
    for a in range(len(left)):
        for b in range(len(right)):
            for k in range(outputs if left[a] == right[b] else 0):
                i, j = a * outputs + k, b * outputs + k
                block[i, j] = max(block[i, j], 0.0) + ridge[left[a]]
    for i in range(0 if direct else len(rows)):
        for j in range(len(cols)):
            out[i, j] = block[row_positions[i], col_positions[j]]


@entry
def write_diagonal(address: int, oracle: int, slots: Indices, out: Floats) -> None:
    record, blocks, columns, outputs, ridge, _, _, _, scratch = unpack(address, SlotMap)
    places, positions, _ = _features(address, slots)
    block, diagonal = np.empty((outputs, outputs)), np.empty(len(places) * outputs)
    for a in range(len(places)):
        feature = places[a : a + 1]
        blocks_at(blocks, record, oracle, columns, feature, feature, scratch, block)
        for k in range(outputs):
            diagonal[a * outputs + k] = max(block[k, k], 0.0) + ridge[places[a]]
    for i in range(len(slots)):
        out[i] = diagonal[positions[i]]
