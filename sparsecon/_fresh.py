"""Copies of a loss that share its data, and nothing that a run can leave behind."""

import io
import pickle
from contextlib import suppress
from functools import cache, lru_cache
from types import BuiltinFunctionType, CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ._arrays import read_only
from .losses._linear_model import LinearModel

#: Arrays of at least this many bytes are taken for data, and lent rather than copied.
_LARGE = 2**20
_CachedFunction = type(cache(len))


class Copier:
    """Makes deep copies of a loss, down to the variables that its functions close over.

    While `lends` is true, large arrays become read-only views. `has_lent` says whether any did.
    """

    def __init__(self, loss: Any) -> None:
        self._loss = loss
        self.lends, self.has_lent = True, False

    def copy(self) -> Any:
        # Unlike copy.deepcopy, pickle lets its caller decide about each object that it meets.
        stream = io.BytesIO()
        writer = _Writer(stream, self.lends)
        writer.dump(self._loss)
        self.has_lent = writer.has_lent
        stream.seek(0)
        return _Reader(stream, writer.shared).load()


class _Shared:
    """Becomes the object itself in the copy."""

    def __init__(self, thing: Any) -> None:
        self.thing = thing


class _Writer(pickle.Pickler):
    def __init__(self, stream: io.BytesIO, lends: bool) -> None:
        super().__init__(stream, pickle.HIGHEST_PROTOCOL)
        self.shared: list[Any] = []
        self.has_lent = False
        self._lends = lends

    def persistent_id(self, thing: Any) -> int | None:
        if isinstance(thing, _Shared):
            thing = thing.thing
        elif self._lends and _is_large(thing):
            thing, self.has_lent = read_only(thing), True
        elif not _holds_no_memo(thing):
            return None
        self.shared.append(thing)
        return len(self.shared) - 1

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, FunctionType):
            cells = thing.__closure__ or ()
            contents = {}
            for place, cell in enumerate(cells):
                with suppress(ValueError):  # the variable has no value yet
                    contents[place] = cell.cell_contents
            state = contents, thing.__defaults__, thing.__kwdefaults__, vars(thing)
            return _blank_function, (_Shared(thing),), state, None, None, _fill_function
        if isinstance(thing, _CachedFunction):
            return _cached_anew, (thing.__wrapped__, thing.cache_parameters())
        try:
            reduced = thing.__reduce_ex__(4)
        except Exception:  # a lock, a file or a connection
            reduced = "shared"
        return (_itself, (_Shared(thing),)) if isinstance(reduced, str) else reduced


class _Reader(pickle.Unpickler):
    def __init__(self, stream: io.BytesIO, shared: list[Any]) -> None:
        super().__init__(stream)
        self._shared = shared

    def persistent_load(self, place: int) -> Any:
        return self._shared[place]


def _is_large(thing: Any) -> bool:
    return isinstance(thing, np.ndarray) and thing.nbytes >= _LARGE and not thing.dtype.hasobject


def _holds_no_memo(thing: Any) -> bool:
    if isinstance(thing, type | ModuleType | BuiltinFunctionType):
        return not isinstance(getattr(thing, "__self__", None), dict | list | set)
    if isinstance(thing, LinearModel):
        return not thing.matrix.remote  # a remote matrix keeps the columns that it has fetched
    if isinstance(thing, FunctionType):
        return thing.__closure__ is None and "<locals>" not in thing.__qualname__
    # The copy of a function that Numba or JAX has compiled would have to compile again.
    library = type(thing).__module__.partition(".")[0]
    return library in ("numba", "jax", "jaxlib") or hasattr(type(thing), "__dask_graph__")


def _itself(thing: Any) -> Any:
    return thing


def _blank_function(model: Any) -> Any:
    """Filled later, since a function may close over itself or over the loss that holds it."""
    cells = tuple(CellType() for _ in model.__closure__ or ())
    return FunctionType(model.__code__, model.__globals__, model.__name__, None, cells)


def _fill_function(function: Any, state: Any) -> None:
    contents, function.__defaults__, function.__kwdefaults__, function.__dict__ = state
    for place, value in contents.items():
        function.__closure__[place].cell_contents = value


def _cached_anew(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)
