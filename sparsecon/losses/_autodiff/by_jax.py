"""Derivatives from JAX. Each function has one shape of argument, and so compiles once."""

import gc
import math
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from itertools import islice
from typing import Any

import numpy as np

from ..._util.arrays import Floats
from ..._util.clock import off_the_clock
from ..._util.extras import require

_BATCH = 8  # products with the Hessian at a time; many calls want only one or two
# A run calls each program some hundred times, so compiling is most of its time. These halve that,
# and leave the programs as fast.
_XLA_OPTIONS = {
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}
_STALE = (
    "JAX holds a 32-bit copy of an array that fun uses, and would compute with that. It comes from "
    "an earlier trace that is still alive, such as a result of jax.vjp or jax.make_jaxpr. Delete "
    "that, give fun a copy of the array, or start with jax.config.update('jax_enable_x64', True)."
)


class Traced:
    """A function of an array, in float64 whatever JAX's global setting.

    `wanted` is "product" or "products", if solvers will call that member, or else None.
    """

    def __init__(
        self, fun: Callable[[Any], Any], shape: tuple[int, ...], wanted: str | None
    ) -> None:
        self._wanted = wanted
        with off_the_clock():
            self._jax = require("jax", "jax", "A function without gradient=")
            with self._float64():
                traced = self._in_float64(fun, shape)
                self._program = traced.jaxpr
                # The arrays that `fun` closes over become arguments, as constants are slow to
                # compile. They are copied, or the user's later traces would get our 64-bit ones.
                self._data = self._jax.device_put(
                    [np.array(c) if isinstance(c, np.ndarray) else c for c in traced.consts]
                )
                if hasattr(self._program, "with_consts"):  # newer programs hold their data too
                    self._program = self._program.with_consts(self._data)
        self._dtype = traced.out_avals[0].dtype  # the derivatives are no more accurate than that
        self._compiled: dict[str, Any] = {}
        self._recent = threading.local()

    def value(self, x: np.ndarray) -> Any:
        """NaN counts as outside the domain, as it comes of a logarithm or a root there."""
        value = self._both(x)[-1]
        return math.inf if math.isnan(value) else value

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self._both(x)[:-1].reshape(x.shape)

    def product(self, x: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._run(self._product, x, v)

    def products(self, x: Floats, vectors: Iterable[Floats]) -> Iterator[Floats]:
        vectors, width = iter(vectors), min(_BATCH, len(x))
        while batch := list(islice(vectors, width)):
            yield from self._run(self._products, x, np.resize(batch, (width, len(x))))[: len(batch)]

    def _both(self, x: np.ndarray) -> np.ndarray:
        """The gradient and then the value. One program has both, as solvers mostly want both."""
        if getattr(self._recent, "key", None) != (key := x.tobytes()):
            self._recent.answer, self._recent.key = self._run(self._gradient_and_value, x), key
        return self._recent.answer

    def _value(self, data: list[Any], x: Any) -> Any:
        return self._jax.core.eval_jaxpr(self._program, data, x)[0]

    def _gradient_and_value(self, data: list[Any], x: Any) -> Any:
        value, gradient = self._jax.value_and_grad(self._value, argnums=1)(data, x)
        return self._jax.numpy.append(gradient, value)

    def _product(self, data: list[Any], x: Any, v: Any) -> Any:
        return self._jax.jvp(self._jax.grad(lambda z: self._value(data, z)), (x,), (v,))[1]

    def _products(self, data: list[Any], x: Any, vectors: Any) -> Any:
        return self._jax.vmap(lambda v: self._product(data, x, v))(vectors)

    def _run(self, function: Callable[..., Any], *arguments: Any) -> np.ndarray:
        with self._float64():
            if function.__name__ not in self._compiled:
                with off_the_clock():
                    self._prepare(function, *arguments)
            answer = self._compiled[function.__name__](self._data, *arguments)
            return np.asarray(answer, self._dtype)

    def _prepare(self, function: Callable[..., Any], x: np.ndarray, *others: Any) -> None:
        """Compile a program, and beside the first one that for products, on a second core."""
        programs = {function.__name__: (function, x, *others)}
        if not self._compiled and self._wanted == "product":
            programs["_product"] = self._product, x, x
        elif not self._compiled and self._wanted == "products":
            programs["_products"] = self._products, x, np.zeros((min(_BATCH, len(x)), len(x)))
        with ThreadPoolExecutor(len(programs)) as pool:
            futures = {
                name: pool.submit(_compile, self._jax.jit(program).lower(self._data, *arguments))
                for name, (program, *arguments) in programs.items()
            }
        self._compiled |= {name: future.result() for name, future in futures.items()}

    def _float64(self) -> Any:
        """A context that holds for this thread alone."""
        if hasattr(self._jax, "enable_x64"):
            return self._jax.enable_x64(True)
        return import_module("jax.experimental").enable_x64(True)  # where older versions have it

    def _in_float64(self, fun: Callable[[Any], Any], shape: tuple[int, ...]) -> Any:
        """A trace of `fun` with its data as they are.

        While an earlier 32-bit trace holds a rounded copy of an array, JAX gives that copy to every
        new trace. Clearing its caches frees the copy, unless the user's own objects hold it.
        """
        try:
            if (traced := self._unless_rounded(fun, shape)) is not None:
                return traced
        except TypeError as error:
            if "same dtypes" not in str(error):  # as between a 32-bit index and a 64-bit one
                raise
        self._jax.clear_caches()
        gc.collect()
        if (traced := self._unless_rounded(fun, shape)) is None:
            raise ValueError(_STALE)
        return traced

    def _unless_rounded(self, fun: Callable[[Any], Any], shape: tuple[int, ...]) -> Any:
        copies = _rounded_copies(traced := self._trace(fun, shape))
        # A float32 scalar looks like such a copy, but is converted anew for each trace.
        is_stale = copies and copies.keys() & _rounded_copies(self._trace(fun, shape)).keys()
        return None if is_stale else traced

    def _trace(self, fun: Callable[[Any], Any], shape: tuple[int, ...]) -> Any:
        jax = self._jax
        while hasattr(fun, "lower") and hasattr(fun, "__wrapped__"):  # jit would hide the data
            fun = fun.__wrapped__
        try:
            # A new function, since JAX would recall an old trace of `fun`, with its old data.
            traced = jax.make_jaxpr(lambda x: fun(x))(np.zeros(shape))
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise TypeError(
                f"JAX cannot trace fun ({type(error).__name__}). Write it with jax.numpy, with "
                "jnp.where in place of an `if` on its argument, and with its data in NumPy arrays, "
                "not in pandas or scipy.sparse. Or pass gradient=, or for PyTorch autodiff='torch'."
            ) from error
        except TypeError as error:
            if "Tensor" not in str(error):
                raise
            raise TypeError("JAX cannot trace fun. For PyTorch, pass autodiff='torch'.") from error
        returned = [(answer.shape, answer.dtype.name) for answer in traced.out_avals]
        if returned not in ([((), "float64")], [((), "float32")]):
            found = " and ".join(f"{dtype} of shape {shape}" for shape, dtype in returned)
            raise ValueError(f"fun must return a single float64, but returns {found or None}.")
        return traced


def _compile(lowered: Any) -> Any:
    """Options come and go with the versions of JAX, which names one that it does not know."""
    options = dict(_XLA_OPTIONS)
    while True:
        try:
            return lowered.compile(compiler_options=options or None)
        except Exception as error:
            if not options:
                raise
            known = {name: value for name, value in options.items() if name not in str(error)}
            options = known if len(known) < len(options) else {}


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
        # JAX's own 32-bit scalars go into 32-bit results.
        if any(getattr(result.aval, "dtype", None) == np.float64 for result in equation.outvars):
            yield from (operand.val for operand in equation.invars if hasattr(operand, "val"))
        for parameter in equation.params.values():
            for part in parameter if isinstance(parameter, tuple | list) else [parameter]:
                yield from _constants(part)
