"""What tells one experiment from another, in plain values that are the same in every process.

Stored checkpoints are compared with this description. So it leaves out whatever has its default,
and an option that a later release adds does not make them foreign.
"""

import dataclasses
import dis
import hashlib
import math
import numbers
from collections.abc import Hashable, Mapping
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from ..solvers._base import is_built_in, name_of
from .fresh import Copier
from .instance import Instance, built
from .trial import Settings

# Another processor, or another number of threads, sums a loss in another order.
_ROUNDING = 1e-10
_SCALARS = (numbers.Number, np.bool_, str, bytes, type(None))


def describe(
    instances: dict[Hashable, Instance],
    solvers: dict[str, Any],
    seeds: list[int],
    settings: Settings,
) -> dict[str, Any]:
    problems = {
        repr(name): {"sizes": str(sorted(instance.sizes)), "loss": _readings(instance)}
        | {option: _digest(given) for option, given in instance.options.items()}
        for name, instance in instances.items()
    }
    return {
        "problems": problems,
        "solvers": {label: _digest(_method(solver)) for label, solver in solvers.items()},
        "seeds": str(sorted(seeds)),
        **{name: str(value) for name, value in vars(settings).items()},
    }


def differences(stored: Any, wanted: Any, place: str = "") -> list[str]:
    """The places where two descriptions disagree."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        return [
            found
            for key in stored | wanted
            for found in differences(stored.get(key), wanted.get(key), f"{place}/{key}")
        ]
    if isinstance(stored, list) and isinstance(wanted, list) and len(stored) == len(wanted):
        agree = not any(map(differences, stored, wanted))
    elif isinstance(stored, float) and isinstance(wanted, float):
        agree = math.isclose(stored, wanted, rel_tol=_ROUNDING)
    else:
        agree = stored == wanted
    return [] if agree else [place.lstrip("/") or "all"]


def _readings(instance: Instance) -> list[Any]:
    """A loss may be any object, so it is known by its value and gradient at a few points."""
    readings: list[Any] = []
    with suppress(Exception), np.errstate(all="ignore"):  # the rows will say what is wrong with it
        loss = Copier(built(instance.loss)).copy()
        readings.append(int(loss.dim))
        uneven = 1.5 + np.sin(np.arange(loss.dim, dtype=float) ** 2)
        points = [length * uneven / np.linalg.norm(uneven) for length in (0, 1e-3, 1)]
        if (x0 := instance.options.get("x0")) is not None:  # the others may be outside the domain
            points.append(np.array(x0, float))
        for x in points:
            with suppress(Exception):
                if math.isfinite(value := float(loss.value(x.copy()))):
                    readings.append(value)
                    if math.isfinite(slope := float(uneven @ np.abs(loss.gradient(x)))):
                        readings.append(slope)
    return readings


def _method(solver: Any) -> Any:
    """A solver's code and options. What it may change as it runs, such as a list, is left out."""
    if isinstance(solver, partial):
        return _method(solver.func), _options(dict(enumerate(solver.args)) | solver.keywords)
    if isinstance(solver, MethodType):
        return _method(solver.__func__), _options(_attributes(solver.__self__))
    if isinstance(solver, FunctionType):
        code = solver.__code__
        assigned = {op.argval for op in dis.get_instructions(code) if op.opname == "STORE_DEREF"}
        given = dict(enumerate(solver.__defaults__ or ())) | (solver.__kwdefaults__ or {})
        for name, cell in zip(code.co_freevars, solver.__closure__ or (), strict=True):
            with suppress(ValueError):  # the variable has no value yet
                if name not in assigned:
                    given[name] = cell.cell_contents
        return code, _options(given)
    if is_built_in(solver):
        defaults = {field.name: field.default for field in dataclasses.fields(solver)}
        chosen = {name: v for name, v in _attributes(solver).items() if v != defaults.get(name)}
        return name_of(solver), _options(chosen)
    run = getattr(solver, "iterate", None) or solver.__call__
    return _method(run) if isinstance(run, FunctionType | MethodType | partial) else name_of(solver)


def _attributes(thing: Any) -> dict[str, Any]:
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    names = *(field.name for field in fields), *getattr(thing, "__dict__", ())
    return {name: getattr(thing, name, None) for name in names if not name.startswith("_")}


def _options(values: Mapping[Any, Any]) -> dict[Any, Any]:
    """Of a function only the code counts here, since its variables may lead back to itself."""
    options = {name: value for name, value in values.items() if _is_fixed(value)}
    for name, value in values.items():
        if isinstance(value, FunctionType):
            options[name] = value.__code__
        elif is_built_in(value) and not isinstance(value, type):
            options[name] = _method(value)
    return options


def _is_fixed(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_fixed, value))
    return isinstance(value, _SCALARS) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _digest(thing: Any) -> str:
    return hashlib.sha256(repr(_plain(thing)).encode()).hexdigest()[:16]


def _plain(thing: Any) -> Any:
    """In lists and scalars, so that 1 is 1.0, and an array is the list of its entries."""
    if isinstance(thing, numbers.Real | np.bool_):
        return float(thing)
    if isinstance(thing, _SCALARS):
        return str(thing)
    if isinstance(thing, CodeType):
        return _plain([thing.co_code, thing.co_names, thing.co_consts])
    if isinstance(thing, FunctionType | MethodType | partial):
        return _plain(_method(thing))
    if isinstance(thing, Mapping | set | frozenset):
        return sorted(map(_plain, thing.items() if isinstance(thing, Mapping) else thing), key=repr)
    if issparse(thing):
        matrix = csr_array(thing).sorted_indices()
        return _plain([matrix.shape, matrix.indptr, matrix.indices, matrix.data])
    if isinstance(thing, list | tuple | range) or hasattr(thing, "__array__"):
        with suppress(ValueError):  # it is ragged
            if (array := np.asarray(thing)).dtype.kind in "biuf":
                return array.shape, hashlib.sha256(array.astype("<f8").tobytes()).hexdigest()
        return [_plain(item) for item in (thing.tolist() if hasattr(thing, "tolist") else thing)]
    sides = {name: getattr(thing, name) for name in ("A", "lb", "ub") if hasattr(thing, name)}
    return type(thing).__name__, _plain(sides or _attributes(thing))
