"""From a family's three scalar Python functions to one compiled loop over the samples."""

import inspect
import math
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .._compiled import elementary
from .._compiled.fingerprint import (
    closure_values,
    fingerprint,
    is_library,
    referenced_attributes,
    referenced_globals,
)
from .._compiled.jit import address_of, operation, scalar
from .._compiled.memory import unpack
from ._samples import BEND, CURVATURE, INTERCEPT, PULL, SIZE, SLOPE, VALUE, Samples

MEMBERS = ("term", "derivative", "second_derivative")

# The C library's functions take one number at a time, which would halve the speed of a fit.
_VECTORISABLE = {
    getattr(module, name): getattr(elementary, name)
    for module in (math, np)
    for name in ("exp", "log", "log1p")
}
_compiled: dict[str, Any] = {}


def parameters_of(family: type) -> dict[str, Any]:
    """The names and defaults of the arguments that `term` takes after eta and y."""
    missing = [name for name in MEMBERS if not callable(getattr(family, name, None))]
    if missing:
        raise TypeError(f"The family {family.__name__} lacks {', '.join(missing)}.")
    term, *derivatives = functions = [inspect.unwrap(getattr(family, name)) for name in MEMBERS]
    if not all(isinstance(function, FunctionType) for function in functions):
        raise TypeError(f"{', '.join(MEMBERS)} of {family.__name__} must be Python functions.")
    names, *others = (
        f.__code__.co_varnames[: f.__code__.co_argcount] for f in (term, *derivatives)
    )
    if (
        len(names) < 2
        or names[0] == "self"
        or any(o[2:] != names[2:] or len(o) < 2 for o in others)
    ):
        raise TypeError(
            f"{', '.join(MEMBERS)} of {family.__name__} must all take (eta, y) and then the same "
            "parameters, without self."
        )
    defaults = dict(zip(names[::-1], (term.__defaults__ or ())[::-1], strict=False))
    return {name: defaults.get(name) for name in names[2:]}


def compile_family(family: type, parameter_count: int) -> int:
    """The address of the family's loop: an operation on `Samples`."""
    functions = [inspect.unwrap(getattr(family, name)) for name in MEMBERS]
    key = fingerprint(functions)
    if key not in _compiled:
        jitted = [_jit(function, key, {}) for function in functions]
        loop = _loop(jitted, parameter_count, key)
        try:
            address_of(loop)
        except Exception:
            _name_the_culprit(family, jitted, parameter_count)
            raise
        _compiled.setdefault(key, loop)
    return address_of(_compiled[key])


def _loop(jitted: list[Any], count: int, key: str) -> Any:
    term, derivative, second_derivative = jitted

    @intrinsic
    def leading(typing_context: Any, array: Any) -> Any:
        """The first `count` entries as a tuple, to be spread over a call's arguments."""
        kind = types.Tuple([types.float64] * count)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = context.make_array(array)(context, builder, arguments[0]).data
            places = (
                builder.gep(data, [context.get_constant(types.intp, i)]) for i in range(count)
            )
            return context.make_tuple(builder, kind, [builder.load(place) for place in places])

        return kind(array), generate

    def terms(address: int) -> float:
        y, weight, numbers, eta, first, second, sums = unpack(address, Samples)
        parameters, intercept = leading(numbers), sums[INTERCEPT]
        value = slope = curvature = pull = size = bend = 0.0
        for i in range(len(y)):
            at, w, response = eta[i] + intercept, weight[i], y[i]
            f = w * term(at, response, *parameters)
            g = w * derivative(at, response, *parameters)
            h = w * second_derivative(at, response, *parameters)
            # A row of weight zero changes nothing, even where its term overflows.
            f, g, h = (f if w > 0 else 0.0), (g if w > 0 else 0.0), (h if w > 0 else 0.0)
            first[i], second[i] = g, h
            value += f
            slope += g
            curvature += h
            pull += abs(g)
            size += w * abs(at)
            bend += h if h < 0 else 0.0
        sums[VALUE], sums[SLOPE], sums[CURVATURE] = value, slope, curvature
        sums[PULL], sums[SIZE], sums[BEND] = pull, size, bend
        return value

    terms.__qualname__ = f"terms_{key}"
    return operation(terms)


def _jit(function: Any, key: str, done: dict[int, Any]) -> Any:
    """A jitted copy, which calls jitted copies of the plain functions that it calls."""
    if id(function) not in done:
        names = referenced_attributes(function)
        namespace = {"__name__": __name__}
        cells = [CellType() for _ in closure_values(function)]
        copy = FunctionType(function.__code__, namespace, None, function.__defaults__, tuple(cells))
        # Code from the cache is linked by name, so different code needs different names.
        copy.__qualname__ = f"{copy.__name__}_{key}_{len(done)}"
        done[id(function)] = scalar(copy)
        for name, value in referenced_globals(function).items():
            namespace[name] = _compilable(value, names, key, done)
        for cell, value in zip(cells, closure_values(function), strict=True):
            cell.cell_contents = _compilable(value, names, key, done)
    return done[id(function)]


def _compilable(value: Any, names: tuple[str, ...], key: str, done: dict[int, Any]) -> Any:
    if isinstance(value, ModuleType):
        stand_in = ModuleType(f"{value.__name__}_{key}")
        for name in set(names) & set(vars(value)):
            member = getattr(value, name)
            is_module = isinstance(member, ModuleType)
            setattr(stand_in, name, member if is_module else _compilable(member, (), key, done))
        return stand_in
    if isinstance(value, FunctionType) and not is_library(value):
        return _jit(value, key, done)
    return next((fast for slow, fast in _VECTORISABLE.items() if value is slow), value)


def _name_the_culprit(family: type, jitted: list[Any], parameter_count: int) -> None:
    signature = (types.float64,) * (2 + parameter_count)
    for name, function in zip(MEMBERS, jitted, strict=True):
        reason = _why_not(function, signature)
        if reason:
            raise TypeError(
                f"Numba cannot compile {family.__name__}.{name}: {reason} Use only arithmetic, "
                "if, and the scalar functions of math or numpy; or write the loss as a plain "
                "object (see sparsecon.Loss)."
            ) from None


def _why_not(function: Any, signature: tuple[Any, ...]) -> str | None:
    try:
        function.compile(signature)
    except Exception as error:
        lines = [line.strip() for line in str(error).splitlines()]
        told = [line for line in lines if line and "Failed in nopython mode" not in line]
        return (told[0][:200] if told else type(error).__name__).rstrip(".:") + "."
    returned = function.overloads[signature].signature.return_type
    if isinstance(returned, types.Float | types.Integer | types.Boolean):
        return None
    return f"it returns {returned}, not a real number."
