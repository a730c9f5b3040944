"""Arguments as clean numbers and arrays, or an error that names the argument and the cause."""

import math
import numbers
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .arrays import Floats, Indices


def as_count(number: Any, name: str, minimum: int = 0) -> int:
    if type(number) is int and number >= minimum:  # the abstract classes are slow to ask
        return number
    if isinstance(number, bool) or not isinstance(number, numbers.Real):
        raise TypeError(f"{name} must be an integer, not {number!r}.")
    if not isinstance(number, numbers.Integral):
        raise ValueError(f"{name} must be an integer, not {number!r}.")
    if int(number) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {number}.")
    return int(number)


def as_sizes(sizes: Any, name: str) -> list[int]:
    if isinstance(sizes, str) or not np.iterable(sizes):
        raise TypeError(f"{name} must list the sizes, as range(1, 21) does; it is {sizes!r}.")
    listed = [as_count(s, f"Each of {name}") for s in sizes]
    if not listed:
        raise ValueError(f"{name} is empty; it must list at least one size.")
    return listed


def as_number(number: Any, name: str, *, positive: bool = False, infinite: bool = False) -> float:
    """A real number that is not negative; if asked, not zero either, or possibly infinite."""
    if type(number) is float and (0 < number < math.inf or (number == 0 and not positive)):
        return number
    if isinstance(number, np.ndarray) and number.ndim == 0:
        number = number.item()
    if isinstance(number, bool) or not isinstance(number, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {number!r}.")
    value = float(number)
    if not (value > 0 if positive else value >= 0) or (value == math.inf and not infinite):
        kind = ("" if infinite else "finite and ") + ("positive" if positive else "at least 0")
        raise ValueError(f"{name} must be {kind}, not {value}.")
    return value


def as_seconds(time_limit: Any) -> float:
    """None is no limit."""
    return math.inf if time_limit is None else as_number(time_limit, "time_limit", infinite=True)


def as_seed(random_state: Any) -> int | np.random.Generator | None:
    if random_state is None or isinstance(random_state, np.random.Generator):
        return random_state
    return as_count(random_state, "random_state")


def is_lazy(values: Any) -> bool:
    """Whether it is a Dask collection. An xarray in memory has the method too, but no graph."""
    graph = getattr(type(values), "__dask_graph__", None)
    return graph is not None and graph(values) is not None


def require_flag(flag: object, name: str) -> None:
    if not isinstance(flag, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {flag!r}.")


def as_array(values: Any, name: str) -> np.ndarray:
    """Any array-like as an ndarray, without a copy where it is one."""
    if is_lazy(values):  # np.asarray would compute it too, but drop its mask
        values = values.compute()
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ValueError(f"{name} has a masked entry at {position(np.ma.getmaskarray(values))}.")
    try:
        return np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None


def as_real(values: Any, name: str) -> np.ndarray:
    """An array of real numbers, in whichever numeric dtype it came."""
    array = as_array(values, name)
    if array.dtype.kind == "O":
        array = _from_objects(array, name)
    if array.dtype.kind == "c":
        raise ValueError(f"{name} has complex values; it must be real.")
    if array.dtype.kind not in "biuf":
        kind = "text" if array.dtype.kind in "SUT" else f"values of type {array.dtype}"
        raise ValueError(f"{name} holds {kind}; it must be numeric.")
    return array


def _from_objects(array: np.ndarray, name: str) -> np.ndarray:
    missing = is_missing(array)
    if missing.any():
        raise ValueError(f"{name} has a missing value (NaN) at {position(missing)}.")
    numeric = np.vectorize(lambda v: isinstance(v, numbers.Number | np.bool_), otypes=[bool])(array)
    if not numeric.all():
        raise ValueError(
            f"{name} must be numeric, but holds {array[~numeric][0]!r} at {position(~numeric)}."
        )
    converted = array.astype(complex)
    return converted if converted.imag.any() else converted.real


def is_missing(objects: np.ndarray) -> np.ndarray:
    """Where an array of objects holds None, NaN or pandas' NA, which is not even unequal."""
    return np.vectorize(lambda v: v is None or str(v == v) != "True", otypes=[bool])(objects)


def require_labels(given: Any, array: np.ndarray, name: str) -> None:
    """That no label is missing. `array` is what NumPy made of the labels as they were `given`."""
    if array.dtype.kind in "SU" and isinstance(given, list | tuple):
        array = np.array(given, dtype=object)  # NumPy makes text of a NaN beside text
    missing = is_missing(array.astype(object)) if array.dtype.kind in "OT" else array != array
    if np.any(missing):
        raise ValueError(f"{name} has a missing value (NaN) at {position(np.squeeze(missing))}.")


def as_flat(array: np.ndarray, name: str, length: int, reason: str) -> np.ndarray:
    """A vector or a column of the given length, as a vector. `reason` says whence the length."""
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {array.shape}.")
    if len(array) != length:
        raise ValueError(f"{name} has length {len(array)}, but {reason}.")
    return array


def as_vector(values: Any, name: str, length: int, reason: str) -> Floats:
    """A finite float64 copy."""
    vector = np.array(as_flat(as_real(values, name), name, length, reason), dtype=np.float64)
    require_finite(vector, name)
    return vector


def as_point(x: Any, name: str, dim: int) -> Floats:
    if type(x) is np.ndarray and x.dtype == np.float64 and x.shape == (dim,):
        require_finite(x, name)
        return x.copy()
    array = as_real(x, name)
    x = array[0] if array.shape == (1, dim) else array  # as a classifier's coef_ is
    return as_vector(x, name, dim, f"loss.dim is {dim}")


def as_indices(indices: Any, name: str, dim: int) -> Indices:
    if type(indices) is tuple and not indices:
        return np.empty(0, np.int64)
    array = as_array(sorted(indices) if isinstance(indices, set | frozenset) else indices, name)
    if array.size and array.dtype.kind not in "iu":
        hint = {
            "b": " For a mask, pass np.flatnonzero(mask).",
            "U": " For a name, pass loss.feature_names.index(name).",
        }.get(array.dtype.kind, "")
        raise ValueError(f"{name} must hold integer indices, not {array.dtype} values.{hint}")
    if array.ndim > 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {array.shape}.")
    array = array.astype(np.int64).reshape(-1)
    if array.size and (outside := array[(array < 0) | (array >= dim)]).size:
        raise ValueError(f"{name} has the index {outside[0]}, out of the range 0 to {dim - 1}.")
    return array


def require_finite(array: Any, name: str, top: int = 0, left: int = 0) -> None:
    """Of an ndarray, or a CSR or CSC array. A block of a matrix begins at this row and column."""
    entries = array if isinstance(array, np.ndarray) else array.data
    finite = np.isfinite(entries)
    if finite.all():
        return
    k, where = finite.argmin(), position(~finite)
    if array.ndim == 2:
        coo = None if entries is array else array.tocoo()
        i, j = np.unravel_index(k, array.shape) if coo is None else (coo.row[k], coo.col[k])
        where = f"row {top + int(i)}, column {left + int(j)}"
    kind = "NaN" if np.isnan(entries.flat[k]) else "an infinite value"
    raise ValueError(f"{name} has {kind} at {where}; every entry must be finite.")


def position(mask: np.ndarray) -> str:
    """Where the first true entry is, in words."""
    index = np.unravel_index(np.argmax(mask), mask.shape)
    if mask.ndim == 2:
        return f"row {index[0]}, column {index[1]}"
    return f"index {', '.join(map(str, index)) or 0}"


@contextmanager
def naming_columns(names: Sequence[str] | None, *arguments: str) -> Iterator[None]:
    """Put a frame's name for a column beside its position, in errors about these arguments.

    The checks themselves see only arrays. Their messages begin with the argument.
    """
    try:
        yield
    except ValueError as error:
        if names is not None and str(error).startswith(arguments):

            def named(found: re.Match[str]) -> str:
                j = int(found[1])
                return f"{found[0]} ({str(names[j])!r})" if j < len(names) else found[0]

            error.args = (re.sub(r"(?:, column|at index) (\d+)\b(?! \()", named, str(error)),)
        raise


def require_memory(entries: int, purpose: str) -> None:
    """Refuse at once what would otherwise end in swapping, or in the process being killed."""
    needed = 8 * int(entries)
    if needed > 2**28 and hasattr(os, "sysconf"):
        installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        if needed > 0.8 * installed:
            raise MemoryError(
                f"{purpose} would need {needed / 1e9:,.1f} GB, "
                f"and this machine has {installed / 1e9:,.1f} GB."
            )
