"""Data and code passed by address.

Numba compiles a function again for every type of argument. An address has one type, so a solver
that reaches its loss through addresses is compiled once, for all losses.
"""

import ctypes
import struct
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .._util.arrays import Floats, Indices, Matrix, Offsets, Rows, Shorts, SingleFloats, Singles

WORD = ir.IntType(64)
# The places of the fields in Numba's record of an array.
_COUNT, _ITEM_SIZE, DATA, SHAPE, _STRIDES = range(2, 7)
NUMBA_TYPES = {
    bool: types.boolean,
    int: types.int64,
    float: types.float64,
    Floats: types.float64[::1],
    Matrix: types.float64[:, ::1],
    Singles: types.float32[:, ::1],
    Indices: types.int64[::1],
    Offsets: types.uint64[::1],
    Rows: types.uint32[::1],
    Shorts: types.uint16[::1],
    SingleFloats: types.float32[::1],
}
_OBJECT_HEADER = object.__basicsize__
_word_at = ctypes.c_int64.from_address


def _view(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """A C-ordered array of numbers at a pointer or an address. It has no owner."""
    record = context.get_value_type(kind)
    if data.type == WORD:
        data = builder.inttoptr(data, record.elements[DATA])
    size = WORD(kind.dtype.bitwidth // 8)
    array = builder.insert_value(builder.insert_value(record(None), size, _ITEM_SIZE), data, DATA)
    count = None
    for axis in reversed(range(len(shape))):
        stride = size if count is None else builder.mul(size, count)
        array = builder.insert_value(array, shape[axis], [SHAPE, axis])
        array = builder.insert_value(array, stride, [_STRIDES, axis])
        count = shape[axis] if count is None else builder.mul(count, shape[axis])
    return builder.insert_value(array, count, _COUNT)


@intrinsic
def unpack(typing_context: Any, address: Any, record_class: Any) -> Any:
    """The NamedTuple that a `Packed` holds at this address. Its arrays are views."""
    fields = _field_types(record_class.instance_class)
    record = types.BaseTuple.from_types(fields, record_class.instance_class)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.inttoptr(arguments[0], WORD.as_pointer())
        words = (builder.load(builder.gep(first, [WORD(i)])) for i in range(3 * len(fields)))
        values = []
        for field in fields:
            if isinstance(field, types.Array):
                start, shape = next(words), [next(words) for _ in range(field.ndim)]
                values.append(_view(context, builder, field, start, shape))
            else:
                values.append(builder.bitcast(next(words), context.get_value_type(field)))
        return context.make_tuple(builder, record, values)

    return record(types.int64, record_class), generate


def _field_types(record_class: Any) -> list[Any]:
    return [NUMBA_TYPES[annotation] for annotation in record_class.__annotations__.values()]


def address_of_data(array: np.ndarray) -> int:
    """As `array.ctypes.data`, but faster: NumPy's ABI puts it first after the object's header."""
    return _word_at(id(array) + _OBJECT_HEADER).value


def padded(length: int) -> int:
    """The length that fills whole cache lines, which leaves vector loops no remainder."""
    return -(-length // 8) * 8


def aligned_zeros(rows: int, length: int) -> np.ndarray:
    """Padded rows that each start on a cache line."""
    width = padded(length)
    memory = np.zeros(rows * width + 8)
    return np.ndarray((rows, width), np.float64, memory, -address_of_data(memory) % 64)


def new_words(count: int) -> tuple[Any, int]:
    """A list of integers, all 0, and the address at which `words_at` sees them while it lives."""
    words = _words_type(count)()
    return words, ctypes.addressof(words)


@cache  # ctypes would forget it between runs, and make it again
def _words_type(count: int) -> Any:
    return ctypes.c_int64 * count


def view_at(start: int, length: int, dtype: str) -> np.ndarray:
    """For Python: the vector of 8-byte numbers whose `start_of` compiled code has passed on."""
    return np.frombuffer(memoryview((ctypes.c_char * (8 * length)).from_address(start)), dtype)


class Packed:
    """A NamedTuple of numbers and C-ordered arrays, laid out for `unpack` and kept alive."""

    def __init__(self, record: Any) -> None:
        self._layout = _layout_of(record.__class__)
        self._words, self.address = new_words(self._layout.size // 8)
        self.store(record)

    def store(self, record: Any) -> None:
        """Put another record of the same class at the same address."""
        self.record = record
        words: list[Any] = []
        for value in record:
            if isinstance(value, np.ndarray):
                words.append(_word_at(id(value) + _OBJECT_HEADER).value)  # its `address_of_data`
                words += value.shape
            else:
                words.append(value)
        self._layout.pack_into(self._words, 0, *words)


@cache
def _layout_of(record_class: Any) -> struct.Struct:
    """A word for a number; for an array, one for its address and one for each dimension."""
    codes = (
        "d" if field == types.float64 else "q" * (1 + getattr(field, "ndim", 0))
        for field in _field_types(record_class)
    )
    return struct.Struct("".join(codes))


@intrinsic
def call(typing_context: Any, function: Any, argument: Any) -> Any:
    """Call the C function `double f(int64)` at an address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = ir.FunctionType(ir.DoubleType(), [WORD]).as_pointer()
        return builder.call(builder.inttoptr(arguments[0], pointer), [arguments[1]])

    return types.float64(types.int64, types.int64), generate


@intrinsic
def words_at(typing_context: Any, address: Any, count: Any) -> Any:
    """A view of the integers at an address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _view(context, builder, signature.return_type, arguments[0], [arguments[1]])

    return types.int64[::1](types.int64, types.int64), generate


@intrinsic
def start_of(typing_context: Any, array: Any) -> Any:
    """The address of an array's first entry. The caller keeps the array alive."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(builder.extract_value(arguments[0], DATA), WORD)

    return types.int64(array), generate


@intrinsic
def reshaped(typing_context: Any, array: Any, shape: Any) -> Any:
    """As `reshape`, which compiles slowly, but unchecked. The caller keeps the array alive."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lengths = [builder.extract_value(arguments[1], axis) for axis in range(len(shape))]
        data = builder.extract_value(arguments[0], DATA)
        return _view(context, builder, signature.return_type, data, lengths)

    lengths = types.UniTuple(types.int64, len(shape))
    return array.copy(ndim=len(shape))(array.copy(layout="C"), lengths), generate


def first_entries(count: int) -> Any:
    """For compiled code: the start of a vector as a tuple, to spread over a call's arguments."""

    @intrinsic
    def leading(typing_context: Any, array: Any) -> Any:
        kind = types.Tuple([types.float64] * count)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = builder.extract_value(arguments[0], DATA)
            places = (builder.gep(data, [WORD(i)]) for i in range(count))
            return context.make_tuple(builder, kind, [builder.load(place) for place in places])

        return kind(array), generate

    return leading
