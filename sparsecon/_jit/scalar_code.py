"""Copies, jitted or not, of a user's plain scalar functions. The originals stay as they are."""

import dis
import math
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.dispatcher import Dispatcher
from numba.core.typing import fold_arguments
from numba.extending import intrinsic, overload
from numba.np.ufunc.dufunc import DUFunc

from . import elementary
from .decorators import checked_scalar, scalar
from .fingerprint import (
    closure_values,
    is_library,
    is_namespace,
    members,
    referenced_attributes,
    referenced_globals,
)


@scalar
def _expit(x: float) -> float:
    small = elementary.exp(-abs(x))
    return (1.0 if x > 0 else small) / (1 + small)


@scalar
def _clip(x: float, low: float, high: float) -> float:
    return low if x < low else high if x > high else x


@scalar
def _where(condition: bool, yes: float, no: float) -> float:
    return yes if condition else no


def _float(x: Any) -> float:
    return float(x)


@overload(_float, prefer_literal=True)
def _compiled_float(x: Any) -> Any:
    def convert(x: Any) -> float:
        return float(x)

    def from_boolean(x: Any) -> float:  # which Numba's own float refuses
        return 1.0 if x else 0.0

    return from_boolean if isinstance(x, types.Boolean) else convert


_REPLACEMENTS = [
    # The C library's functions take one number at a time, which would halve the speed of a fit.
    *((getattr(m, f), getattr(elementary, f)) for m in (math, np) for f in ("exp", "log", "log1p")),
    # Numba has these only for arrays.
    (np.clip, _clip),
    (np.where, _where),
]


class RaisesError(Exception):
    """Compiled families are called through an address, where an exception would be lost."""


def plain(function: Any) -> Any:
    """The source of a function that the user has jitted, whose code may hold outdated globals."""
    jitted = isinstance(function, Dispatcher | DUFunc)
    return function.__wrapped__ if jitted else function


def _without_source(code: CodeType) -> CodeType:
    """Numba would parse the file, which may have been edited since, or not be Python at all."""
    constants = (_without_source(c) if isinstance(c, CodeType) else c for c in code.co_consts)
    return code.replace(co_filename="<family>", co_consts=tuple(constants))


class Copier:
    """Copies a function with the functions that it calls and the arrays that it reads, as they are.

    Code from the cache is linked by name, so each copy has `key`, a fingerprint, in its name.
    """

    def __init__(self, key: str, *, jitted: bool) -> None:
        self._key, self._jitted = key, jitted
        self._copies: dict[Any, Any] = {}

    def copy(self, function: FunctionType) -> Any:
        if function not in self._copies:
            code = _without_source(function.__code__)
            if any(op.opname == "RAISE_VARARGS" for op in dis.get_instructions(code)):
                raise RaisesError(function.__name__)
            namespace = {"__name__": __name__, "float": _float}
            cells = tuple(CellType() for _ in code.co_freevars)
            copy = FunctionType(code, namespace, None, _frozen(function.__defaults__), cells)
            copy.__kwdefaults__ = function.__kwdefaults__
            copy.__qualname__ = f"{copy.__name__}_{self._key}_{len(self._copies)}"
            self._copies[function] = checked_scalar(copy) if self._jitted else copy
            attributes = referenced_attributes(function)
            for name, value in referenced_globals(function).items():
                namespace[name] = self._copy_of(value, attributes)
            for cell, value in zip(cells, closure_values(function), strict=True):
                cell.cell_contents = self._copy_of(value, attributes)
        return self._copies[function]

    def _copy_of(self, value: Any, attributes: tuple[str, ...]) -> Any:
        value = plain(value)
        if is_namespace(value):
            return self._stand_in(value, attributes)
        if isinstance(value, FunctionType) and not is_library(value):
            return self.copy(value)
        return _frozen(_replacement(value) if self._jitted else value)

    def _stand_in(self, namespace: Any, attributes: tuple[str, ...]) -> ModuleType:
        """A module with copies of those members of a module or class that the code may read."""
        if (namespace, attributes) not in self._copies:
            module = ModuleType(f"{namespace.__name__}_{self._key}_{len(self._copies)}")
            self._copies[namespace, attributes] = module
            for name, member in members(namespace, attributes).items():
                setattr(module, name, self._copy_of(member, attributes))
        return self._copies[namespace, attributes]


def _replacement(value: Any) -> Any:
    if isinstance(value, np.ufunc) and value.__name__ == "expit":  # SciPy's, unknown to Numba
        return _expit
    return next((ours for theirs, ours in _REPLACEMENTS if value is theirs), value)


def _frozen(value: Any) -> Any:
    """Numba copies a small contiguous array into the code, but reads others where they lie."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_frozen, value))
    if type(value) is np.ndarray or isinstance(value, np.memmap | np.float32):
        # Beside a Python float, NumPy would go on in single precision and Numba in double.
        copy = np.array(value, np.float64 if value.dtype == np.float32 else None, order="C")
        return copy if isinstance(value, np.ndarray) else copy[()]
    return value


def _is_real(kind: Any) -> bool:
    return isinstance(kind, types.Float | types.Integer | types.Boolean)


@intrinsic
def evaluate(typing_context: Any, function: Any, arguments: Any) -> Any:
    """`function(*arguments)` as a float, or NaN if it raises, as on reading past a table's end.

    Does not compile if the function may return None, as when a branch lacks its return.
    """
    inner = function.get_call_type(typing_context, tuple(arguments), {})
    if not _is_real(inner.return_type):
        return None
    compiled = function.dispatcher.callee.overloads[inner.args]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = fold_arguments(
            inner.pysig,
            cgutils.unpack_tuple(builder, values[1]),
            {},
            lambda _, __, value: value,
            lambda place, _, value: context.get_constant_generic(builder, inner.args[place], value),
            lambda place, _, rest: context.make_tuple(builder, inner.args[place], rest),
        )
        context.add_linking_libs([compiled.library])
        status, answer = context.call_internal_no_propagate(builder, compiled.fndesc, inner, given)
        answer = context.cast(builder, answer, inner.return_type, types.float64)
        return builder.select(status.is_error, answer.type(math.nan), answer)

    return types.float64(function, arguments), generate


def why_not(function: Any, count: int) -> str | None:
    """What keeps a jitted function of this many floats from giving a real number, if anything."""
    signature = (types.float64,) * count
    try:
        function.compile(signature)
    except Exception as error:
        lines = [line.strip() for line in str(error).splitlines()]
        told = [line for line in lines if line and "Failed in nopython mode" not in line]
        return (told[0][:200] if told else type(error).__name__).rstrip(".:") + "."
    returned = function.overloads[signature].signature.return_type
    return None if _is_real(returned) else f"it returns {returned}, not a real number."
