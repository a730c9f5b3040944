"""Short texts that stand for a constraint or a solver, and are the same in every process.

A solver may keep a log or a count, which must not make it another solver. So its arguments count,
unless it appends to them. Any other variable or attribute counts only if the solver never assigns
it, and it is not a container that may change, such as a list.
"""

import dataclasses
import dis
import hashlib
import inspect
import numbers
from collections.abc import Mapping
from contextlib import suppress
from enum import Enum
from functools import partial
from itertools import pairwise
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from ..solvers._base import is_built_in, is_solver, name_of

_NUMBERS = (numbers.Real, np.bool_)
_SHOWN_BY_STR = (complex, str, bytes, slice, Enum, PurePath, np.dtype, type(None))
_FUNCTIONS = (FunctionType, MethodType, partial)
# Of a float's 53. A start or a constraint that was computed differs in the rest between machines.
_BITS = 32


def digest(thing: Any) -> str:
    return hashlib.sha256(repr(_plain(thing, ())).encode()).hexdigest()[:16]


def parts_of(solver: Any) -> dict[str, Any]:
    """A solver's code and its options, by their names."""
    if is_built_in(solver) and dataclasses.is_dataclass(solver):
        chosen = {
            field.name: value
            for field in dataclasses.fields(solver)
            if digest(value := getattr(solver, field.name)) != digest(field.default)
        }
        return {"<name>": name_of(solver)} | chosen
    if isinstance(solver, FunctionType):
        return _of_function(solver)
    if isinstance(solver, MethodType):
        return _of_method(solver)
    if isinstance(solver, partial):
        parts, given = parts_of(solver.func), {"args": solver.args} | solver.keywords
        with suppress(TypeError, ValueError):  # it has no signature
            bound = inspect.signature(solver.func).bind_partial(*solver.args, **solver.keywords)
            given = bound.arguments
        return parts | _options(_steps(parts.get("<code>")), given, vars(solver))
    for name in "iterate", "__wrapped__", "__call__":  # a cache or a compiler wraps a function
        if isinstance(run := getattr(solver, name, None), _FUNCTIONS):
            return parts_of(run)
    return {"<name>": name_of(solver)}


def _of_function(function: FunctionType) -> dict[str, Any]:
    code = function.__code__
    positional = reversed(code.co_varnames[: code.co_argcount])
    defaults = dict(zip(positional, reversed(function.__defaults__ or ()), strict=False))
    variables = dict(vars(function))
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # the variable has no value yet
            variables[name] = cell.cell_contents
    defaults |= function.__kwdefaults__ or {}
    return {"<code>": code} | _options(_steps(code), defaults, variables)


def _of_method(method: MethodType) -> dict[str, Any]:
    """With the attributes of its object, and the other methods that it calls."""
    owner, parts = method.__self__, parts_of(method.__func__)
    public = (name for name in getattr(owner, "__dict__", ()) if not name.startswith("_"))
    attributes = _attributes(owner, "honours", "default_max_iter", *public)
    steps = _steps(parts.get("<code>"))
    for step in steps:  # which grows by those of each method that is met
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval not in attributes:
            attributes |= _attributes(owner, step.argval)
            if isinstance(helper := attributes.get(step.argval), MethodType):
                attributes[step.argval] = helper.__func__
                steps += _steps(getattr(helper, "__code__", None))
    return parts | _options(steps, _arguments_of(owner), attributes)


def _options(
    steps: list[dis.Instruction], arguments: Mapping[str, Any], others: Mapping[str, Any]
) -> dict[str, Any]:
    assigned = {step.argval for step in steps if step.opname in ("STORE_DEREF", "STORE_ATTR")}
    logs = [step.argval for step, after in pairwise(steps) if after.argval == "append"]
    options = {name: v for name, v in others.items() if name not in assigned and _is_fixed(v)}
    return options | {name: value for name, value in arguments.items() if name not in logs}


def _steps(code: CodeType | None) -> list[dis.Instruction]:
    """The instructions of a function, and of those that it defines."""
    steps = []
    for step in dis.get_instructions(code) if code else ():
        steps += _steps(step.argval) if isinstance(step.argval, CodeType) else [step]
    return steps


def _arguments_of(thing: Any) -> dict[str, Any]:
    """The attributes that are named after a parameter of its constructor."""
    with suppress(TypeError, ValueError):  # it has no signature
        names = inspect.signature(type(thing)).parameters
        return _attributes(thing, *names, *(f"_{name}" for name in names))
    return {}


def _attributes(thing: Any, *names: str) -> dict[str, Any]:
    """Those that it has. A property is not run."""
    stored = (name for name in names if not isinstance(getattr(type(thing), name, 0), property))
    return {name: getattr(thing, name) for name in stored if hasattr(thing, name)}


def _is_fixed(value: Any) -> bool:
    if isinstance(value, tuple | frozenset):
        return all(map(_is_fixed, value))
    kinds = (*_NUMBERS, *_SHOWN_BY_STR, *_FUNCTIONS, range, type, np.ndarray)
    return isinstance(value, kinds) or is_solver(value)


def _plain(thing: Any, callers: tuple[Any, ...]) -> Any:
    """In lists and texts, so that 1 is 1.0, and a list of numbers is an array.

    `callers` are the functions whose variables led here, and to which they may lead back.
    """
    inner = partial(_plain, callers=callers)
    if isinstance(thing, _SHOWN_BY_STR):
        return str(thing)
    if isinstance(thing, type):
        return thing.__name__
    if isinstance(thing, CodeType):
        return inner([thing.co_code, thing.co_names, thing.co_consts])
    if isinstance(thing, _FUNCTIONS) or is_solver(thing):
        run = getattr(thing, "iterate", thing)
        return "itself" if run in callers else _plain(parts_of(thing), (*callers, run))
    if isinstance(thing, Mapping | set | frozenset):
        return sorted(map(inner, thing.items() if isinstance(thing, Mapping) else thing), key=repr)
    if issparse(thing):
        matrix = csr_array(thing).sorted_indices()
        return inner([matrix.shape, matrix.indptr, matrix.indices, matrix.data])
    is_array = hasattr(thing, "__array__") and not hasattr(thing, "__dask_graph__")
    if is_array or isinstance(thing, (*_NUMBERS, list, tuple, range)):
        with suppress(Exception):  # it is ragged, or on another device
            if (array := np.asarray(thing)).dtype.kind in "biuf":
                return list(array.shape), _hash_of_numbers(array)
            if is_array:
                return inner(array.tolist())
        return [*map(inner, thing)] if isinstance(thing, list | tuple) else str(thing)
    sides = _attributes(thing, "A", "lb", "ub")
    options = {name: value for name, value in _arguments_of(thing).items() if _is_fixed(value)}
    return type(thing).__name__, inner(sides or options)


def _hash_of_numbers(array: np.ndarray) -> str:
    if array.dtype.kind == "f":
        fractions, exponents = np.frexp(array.astype(float))
        with np.errstate(over="ignore"):
            array = np.ldexp(np.round(fractions * 2.0**_BITS), exponents - _BITS)
    return hashlib.sha256(np.asarray(array + 0.0, "<f8").tobytes()).hexdigest()  # −0 + 0 is 0
