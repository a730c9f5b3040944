"""Derivatives from JAX. Each function has one shape of argument, and so compiles once."""

import gc
import weakref
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any

import numpy as np

from .._util.arrays import Floats
from .._util.clock import off_the_clock
from .._util.extras import require
from ._hessian_columns import HessianColumns

_BATCH = 16  # columns of the Hessian at a time
_STALE = (
    "JAX holds a 32-bit copy of an array that fun uses, and would compute with that. It comes from "
    "an earlier trace that is still alive, such as a result of jax.vjp or jax.make_jaxpr. Delete "
    "that, give fun a copy of the array, or start with jax.config.update('jax_enable_x64', True)."
)


class Traced:
    """A function of a vector, in float64 whatever JAX's global setting."""

    def __init__(self, fun: Callable[[Any], Any], dim: int) -> None:
        with off_the_clock():
            self._jax = require("jax", "jax", "from_function, unless you pass gradient=,")
            with self._float64():
                traced = self._in_float64(fun, dim)
                self._program = traced.jaxpr
                # The arrays that `fun` closes over become arguments, as constants are slow to
                # compile. They are copied, or the user's later traces would get our 64-bit ones.
                self._data = self._jax.device_put(
                    [np.array(c) if isinstance(c, np.ndarray) else c for c in traced.consts]
                )
                if hasattr(self._program, "with_consts"):  # newer programs hold their data too
                    self._program = self._program.with_consts(self._data)
        self._compiled: dict[str, Any] = {}

    def value(self, x: Floats) -> Floats:
        return self._run(self._value, x)

    def gradient(self, x: Floats) -> Floats:
        return self._run(self._gradient, x)

    def columns(self, x: Floats, indices: list[int]) -> Iterator[Floats]:
        width = min(_BATCH, len(x))
        for start in range(0, len(indices), width):
            batch = indices[start : start + width]
            yield from self._run(self._columns, x, np.resize(batch, width))[: len(batch)]

    def _value(self, data: list[Any], x: Any) -> Any:
        return self._jax.core.eval_jaxpr(self._program, data, x)[0]

    def _gradient(self, data: list[Any], x: Any) -> Any:
        return self._jax.grad(self._value, argnums=1)(data, x)

    def _columns(self, data: list[Any], x: Any, indices: Any) -> Any:
        def product(direction: Any) -> Any:
            return self._jax.jvp(lambda z: self._gradient(data, z), (x,), (direction,))[1]

        return self._jax.vmap(product)(self._jax.nn.one_hot(indices, len(x), dtype=x.dtype))

    def _run(self, function: Callable[..., Any], *arguments: Any) -> np.ndarray:
        with self._float64():
            if function.__name__ not in self._compiled:
                with off_the_clock():
                    lowered = self._jax.jit(function).lower(self._data, *arguments)
                    self._compiled[function.__name__] = lowered.compile()
            return np.array(self._compiled[function.__name__](self._data, *arguments))

    def _float64(self) -> Any:
        """A context that holds for this thread alone."""
        if hasattr(self._jax, "enable_x64"):
            return self._jax.enable_x64(True)
        return import_module("jax.experimental").enable_x64(True)  # where older versions have it

    def _in_float64(self, fun: Callable[[Any], Any], dim: int) -> Any:
        """A trace of `fun` with its data as they are.

        While an earlier 32-bit trace holds a rounded copy of an array, JAX gives that copy to every
        new trace. Clearing its caches frees the copy, unless the user's own objects hold it.
        """
        for _ in range(2):
            try:
                traced = self._trace(fun, dim)
                if not (copies := _rounded_copies(traced)):
                    return traced
                # A float32 scalar looks the same, but is converted anew for each trace.
                if not copies.keys() & _rounded_copies(self._trace(fun, dim)).keys():
                    return traced
            except TypeError as error:
                if "same dtypes" not in str(error):  # as between a 32-bit index and a 64-bit one
                    raise
                clash = error.with_traceback(None)
            else:
                clash = None
            traced = copies = None
            self._jax.clear_caches()
            gc.collect()
        if clash is not None:
            raise TypeError(f"{clash} If fun itself mixes no types: {_STALE}")
        raise ValueError(_STALE)

    def _trace(self, fun: Callable[[Any], Any], dim: int) -> Any:
        jax = self._jax
        while hasattr(fun, "lower") and hasattr(fun, "__wrapped__"):  # jit would hide the data
            fun = fun.__wrapped__
        try:
            # A new function, since JAX would recall an old trace of `fun`, with its old data.
            traced = jax.make_jaxpr(lambda x: fun(x))(np.zeros(dim))
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise TypeError(
                f"JAX cannot trace fun ({type(error).__name__}). Write it with jax.numpy, and "
                "with jnp.where in place of an `if` on x; or pass gradient=."
            ) from error
        returned = [(answer.shape, answer.dtype.name) for answer in traced.out_avals]
        if returned != [((), "float64")]:
            found = " and ".join(f"{dtype} of shape {shape}" for shape, dtype in returned)
            raise ValueError(f"fun must return a single float64, but returns {found or None}.")
        return traced


def _rounded_copies(program: Any) -> dict[int, Any]:
    """The float32 arrays in a trace that JAX made itself, by their ids.

    JAX wraps each NumPy array in a subclass, and finds that again through a weak reference to the
    array. So a wrapped array to which there is none is not the user's.
    """
    return {
        id(array): array
        for array in _constants(program)
        if isinstance(array, np.ndarray)
        and type(array) is not np.ndarray
        and array.dtype in (np.float32, np.complex64)
        and not weakref.getweakrefcount(array.base)
    }


def _constants(program: Any) -> Iterator[Any]:
    """Of a jaxpr, and of those inside it: jitted functions, loops and branches."""
    yield from getattr(program, "consts", ())
    for equation in getattr(getattr(program, "jaxpr", program), "eqns", ()):
        yield from (operand.val for operand in equation.invars if hasattr(operand, "val"))
        for parameter in equation.params.values():
            for part in parameter if isinstance(parameter, tuple | list) else [parameter]:
                yield from _constants(part)


class TracedColumns(HessianColumns):
    def __init__(self, traced: Traced, x: Floats) -> None:
        super().__init__(x)
        self._traced = traced

    def compute(self, indices: list[int]) -> Iterator[Floats]:
        return self._traced.columns(self.x, indices)
