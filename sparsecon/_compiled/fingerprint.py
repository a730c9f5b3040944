"""A digest of a function and of everything that Numba would compile into it."""

import dis
import hashlib
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def fingerprint(*objects: Any) -> str:
    """Changes whenever the code, a callee in any file, or a constant that they read does."""
    return hashlib.sha256(repr(list(_describe(objects, set()))).encode()).hexdigest()[:32]


def referenced_globals(function: FunctionType) -> dict[str, Any]:
    names = _read(function.__code__)[1]
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def referenced_attributes(function: FunctionType) -> tuple[str, ...]:
    return _read(function.__code__)[2]


def closure_values(function: FunctionType) -> list[Any]:
    return [cell.cell_contents for cell in function.__closure__ or ()]


def is_library(thing: Any) -> bool:
    """Numba implements these itself, so its own version stands for their code."""
    module = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__ or ""
    return module.partition(".")[0] in {"math", "cmath", "numpy", "scipy", "numba", "llvmlite"}


def _describe(thing: Any, seen: set[int], attributes: tuple[str, ...] = ()) -> Iterator[Any]:
    if isinstance(thing, ModuleType):
        yield thing.__name__
        if not is_library(thing) and (key := hash((id(thing), attributes))) not in seen:
            seen.add(key)
            yield from _describe(tuple(vars(thing).get(a) for a in attributes), seen, attributes)
    elif isinstance(thing, FunctionType):
        yield thing.__qualname__
        if not is_library(thing) and id(thing) not in seen:
            seen.add(id(thing))
            yield _read(thing.__code__)[0]
            used = (*referenced_globals(thing).values(), *closure_values(thing), thing.__defaults__)
            yield from _describe(used, seen, referenced_attributes(thing))
    elif isinstance(thing, tuple | list):
        yield type(thing).__name__, len(thing), getattr(thing, "_fields", None)
        for item in thing:
            yield from _describe(item, seen, attributes)
    elif isinstance(thing, dict):
        yield from _describe(tuple(thing.items()), seen, attributes)
    elif isinstance(thing, np.ndarray):
        yield thing.dtype.str, thing.shape, thing.tobytes()
    elif isinstance(thing, type):
        yield thing.__qualname__, getattr(thing, "__annotations__", None)
        yield getattr(thing, "__members__", None)
    elif hasattr(thing, "__wrapped__"):  # a jitted function or an intrinsic
        yield from _describe((thing.__wrapped__, getattr(thing, "targetoptions", None)), seen)
    elif isinstance(thing, set | frozenset):
        yield sorted(map(repr, thing))
    else:
        yield repr(thing)


@lru_cache(maxsize=1024)
def _read(code: CodeType) -> tuple[str, tuple[str, ...], tuple[str, ...]]:
    """A digest of the instructions, the global names that they load, and all their names."""
    loaded = [op.argval for op in dis.get_instructions(code) if op.opname == "LOAD_GLOBAL"]
    names = list(code.co_names)
    parts: list[Any] = [code.co_code, code.co_names, code.co_argcount]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            digest, inner_loaded, inner_names = _read(constant)
            parts.append(digest)
            loaded += inner_loaded
            names += inner_names
        else:
            parts += _describe(constant, set())
    digest = hashlib.sha256(repr(parts).encode()).hexdigest()
    return digest, tuple(dict.fromkeys(loaded)), tuple(dict.fromkeys(names))
