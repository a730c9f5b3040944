"""Copies of a loss that share its data, and nothing that a run can leave behind."""

import io
import pickle
import threading
import warnings
from functools import cache, lru_cache
from types import BuiltinFunctionType, CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .._util.arrays import read_only
from ..losses._linear.model import LinearModel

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

    def copy(self, closures: bool = True) -> Any:
        """Without `closures`, the copy has the original's very functions."""
        # Unlike copy.deepcopy, pickle lets its caller decide about each object that it meets.
        stream = io.BytesIO()
        writer = _Writer(stream, self.lends, closures)
        writer.dump(self._loss)
        self.has_lent = writer.has_lent
        stream.seek(0)
        copy = _Reader(stream, writer.passed).load()
        if copy is self._loss:
            warnings.warn(
                f"A {type(copy).__name__} cannot be copied, so runs may profit from what earlier "
                "ones cached on it.",
                stacklevel=1,
            )
        return copy


class _Shared:
    """Becomes the object itself in the copy."""

    def __init__(self, thing: Any) -> None:
        self.thing = thing


class _Writer(pickle.Pickler):
    def __init__(self, stream: io.BytesIO, lends: bool, closures: bool) -> None:
        super().__init__(stream, pickle.HIGHEST_PROTOCOL)
        #: Objects that go round the stream, by id, each with what stands for it in the copy.
        self.passed: dict[int, tuple[Any, Any]] = {}
        self.has_lent = False
        self._lends, self._closures = lends, closures

    def persistent_id(self, thing: Any) -> int | None:
        if id(thing) not in self.passed:
            if isinstance(thing, _Shared):
                stand_in = thing.thing
            elif isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
                lent = self._lends and thing.nbytes >= _LARGE
                stand_in = read_only(thing) if lent else thing.copy(order="K")
                self.has_lent |= lent
            elif _holds_no_memo(thing) or (isinstance(thing, FunctionType) and not self._closures):
                stand_in = thing
            else:
                return None
            self.passed[id(thing)] = thing, stand_in
        return id(thing)

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, FunctionType):
            state = thing.__defaults__, thing.__kwdefaults__, vars(thing)
            return _function, (_Shared(thing), thing.__closure__), state, None, None, _fill_function
        # A cell is filled afterwards, since it may lead back to the function that has it.
        if isinstance(thing, CellType):
            return CellType, (), _contents(thing), None, None, _fill_cell
        if isinstance(thing, _CachedFunction):
            return _cached_anew, (thing.__wrapped__, thing.cache_parameters())
        if type(thing) is threading.local:
            return threading.local, (), dict(vars(thing))
        try:
            reduced = thing.__reduce_ex__(4)
        except Exception:  # a lock, a file or a connection
            reduced = "shared"
        return (_itself, (_Shared(thing),)) if isinstance(reduced, str) else reduced


class _Reader(pickle.Unpickler):
    def __init__(self, stream: io.BytesIO, passed: dict[int, tuple[Any, Any]]) -> None:
        super().__init__(stream)
        self._passed = passed

    def persistent_load(self, key: int) -> Any:
        return self._passed[key][1]


def _holds_no_memo(thing: Any) -> bool:
    if isinstance(thing, BuiltinFunctionType):
        return not isinstance(thing.__self__, dict | list | set)
    if isinstance(thing, FunctionType):
        return not (thing.__closure__ or thing.__defaults__ or thing.__kwdefaults__ or vars(thing))
    if isinstance(thing, LinearModel):
        return not thing.matrix.remote  # a remote matrix keeps the columns that it has fetched
    if isinstance(thing, type | ModuleType) or hasattr(type(thing), "__dask_graph__"):
        return True
    # The copy of a function that Numba or JAX has compiled would have to compile again.
    library = type(thing).__module__.partition(".")[0]
    return library in ("jax", "jaxlib") or (library == "numba" and callable(thing))


def _itself(thing: Any) -> Any:
    return thing


def _function(model: Any, cells: Any) -> Any:
    return FunctionType(model.__code__, model.__globals__, model.__name__, None, cells)


def _fill_function(function: Any, state: Any) -> None:
    function.__defaults__, function.__kwdefaults__, function.__dict__ = state


def _contents(cell: CellType) -> tuple[Any] | None:
    try:
        return (cell.cell_contents,)
    except ValueError:  # the variable has no value yet
        return None


def _fill_cell(cell: CellType, contents: tuple[Any]) -> None:
    (cell.cell_contents,) = contents


def _cached_anew(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)
