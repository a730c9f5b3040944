"""The three vector loops in which nearly all the time goes, written out for LLVM.

LLVM's own vectoriser unrolls deeply and leaves a scalar remainder, which is slow to compile and
slow on the short vectors of a small problem. Here the remainder is one masked step.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from .memory import DATA, SHAPE, WORD

# The processor that Numba compiles for, which a portable cache makes another than this one.
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
_LANES = 8 if "+avx512f" in _FEATURES else 4
_INT, _DOUBLE = ir.IntType(32), ir.DoubleType()
_VECTOR = ir.VectorType(_DOUBLE, _LANES)
_FUSED = ("contract",)


@intrinsic
def dots(typing_context: Any, left: Any, right: Any) -> Any:
    """The product of each vector in one tuple with each in another, over the first's length."""
    kind = types.UniTuple(types.float64, len(left) * len(right))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def body(load: Any, store: Any) -> list[Any]:
            loaded = [load(k) for k in range(len(left) + len(right))]
            return [(a, b) for a in loaded[: len(left)] for b in loaded[len(left) :]]

        arrays = [item for group in arguments for item in cgutils.unpack_tuple(builder, group)]
        sums = _loop(context, builder, [*left, *right], arrays, len(kind), body)
        return context.make_tuple(builder, kind, sums)

    return kind(left, right), generate


@intrinsic
def accumulate(typing_context: Any, target: Any, factors: Any, sources: Any) -> Any:
    """Add to `target` each vector of a tuple times its factor, over the target's length.

    It may be a tuple of targets, whose factors then follow each other. They share the loads.
    """
    several = isinstance(target, types.BaseTuple)
    targets = list(target) if several else [target]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        spread = [_broadcast(builder, f) for f in cgutils.unpack_tuple(builder, arguments[1])]

        def body(load: Any, store: Any) -> list[Any]:
            vectors, remaining = [load(len(targets) + k) for k in range(len(sources))], iter(spread)
            for t in range(len(targets)):
                total = load(t)
                for vector in vectors:
                    product = builder.fmul(next(remaining), vector, flags=_FUSED)
                    total = builder.fadd(total, product, flags=_FUSED)
                store(t, total)
            return []

        arrays = cgutils.unpack_tuple(builder, arguments[0]) if several else [arguments[0]]
        arrays += cgutils.unpack_tuple(builder, arguments[2])
        _loop(context, builder, [*targets, *sources], arrays, 0, body)
        return context.get_dummy_value()

    numbers = types.UniTuple(types.float64, len(targets) * len(sources))
    return types.void(target, numbers, sources), generate


@intrinsic
def moments(typing_context: Any, first: Any, second: Any, columns: Any, shifts: Any) -> Any:
    """Σ first·a, Σ second·a and Σ second·a², for each a = column − shift of two tuples in turn."""
    kind = types.UniTuple(types.float64, 3 * len(columns))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        origins = [_broadcast(builder, s) for s in cgutils.unpack_tuple(builder, arguments[3])]

        def body(load: Any, store: Any) -> list[Any]:
            slopes, weights = load(0), load(1)
            products: list[Any] = []
            for k, origin in enumerate(origins, 2):
                a = builder.fsub(load(k), origin)
                products += (slopes, a), (weights, a), (builder.fmul(weights, a), a)
            return products

        arrays = [*arguments[:2], *cgutils.unpack_tuple(builder, arguments[2])]
        sums = _loop(context, builder, [first, second, *columns], arrays, len(kind), body)
        return context.make_tuple(builder, kind, sums)

    return kind(first, second, columns, shifts), generate


def _loop(
    context: Any, builder: Any, kinds: list[Any], arrays: Any, count: int, body: Callable[..., Any]
) -> list[Any]:
    """Run `body(load, store)` along contiguous vectors, and sum the products that it returns."""
    assert all(kind.ndim == 1 and kind.is_contig for kind in kinds)
    starts = [builder.extract_value(array, DATA) for array in arrays]
    length = builder.extract_value(arrays[0], [SHAPE, 0])
    sums = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in range(count)]

    def step(start: Any, mask: Any) -> None:
        def place(k: int) -> Any:
            vector = ir.VectorType(context.get_value_type(kinds[k].dtype), _LANES)
            return builder.bitcast(builder.gep(starts[k], [start]), vector.as_pointer()), vector

        def load(k: int) -> Any:
            pointer, vector = place(k)
            operands = [pointer, _INT(1), mask, vector(None)]
            loaded = _masked(builder, "load", vector, vector, operands)
            return loaded if vector == _VECTOR else builder.fpext(loaded, _VECTOR)

        def store(k: int, value: Any) -> None:
            _masked(builder, "store", _VECTOR, ir.VoidType(), [value, place(k)[0], _INT(1), mask])

        for total, (a, b) in zip(sums, body(load, store), strict=True):
            product = builder.fmul(a, b, flags=_FUSED)
            builder.store(builder.fadd(builder.load(total), product, flags=_FUSED), total)

    whole = builder.and_(length, WORD(-_LANES))
    with cgutils.for_range_slice(builder, WORD(0), whole, WORD(_LANES)) as (start, _):
        step(start, ir.VectorType(ir.IntType(1), _LANES)([1] * _LANES))
    with builder.if_then(builder.icmp_signed("<", whole, length)):
        lanes = ir.VectorType(WORD, _LANES)(list(range(_LANES)))
        left = _broadcast(builder, builder.sub(length, whole))
        step(whole, builder.icmp_signed("<", lanes, left))
    return _totals(builder, [builder.load(total) for total in sums])


def _totals(builder: Any, vectors: list[Any]) -> list[Any]:
    """The sum of each vector. Folding them in pairs takes a third of the steps of one by one."""
    count, width = len(vectors), 1
    evens = ir.VectorType(_INT, _LANES)(list(range(0, 2 * _LANES, 2)))
    odds = ir.VectorType(_INT, _LANES)(list(range(1, 2 * _LANES, 2)))
    while width < _LANES:
        pairs = zip(vectors[::2], [*vectors[1::2], _VECTOR(None)], strict=False)
        vectors = [
            builder.fadd(builder.shuffle_vector(a, b, evens), builder.shuffle_vector(a, b, odds))
            for a, b in pairs
        ]
        width *= 2
    return [builder.extract_element(vectors[k // _LANES], _INT(k % _LANES)) for k in range(count)]


def _masked(builder: Any, verb: str, vector: Any, returns: Any, arguments: list[Any]) -> Any:
    name = f"llvm.masked.{verb}.v{_LANES}{vector.element.intrinsic_name}.p0"
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _broadcast(builder: Any, number: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(number.type, _LANES)(None), number, _INT(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT, _LANES)(None))
