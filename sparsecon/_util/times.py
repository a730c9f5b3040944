"""Survival times: durations as days, and ties that rounding has broken."""

import datetime
from typing import Any

import numpy as np

from .arrays import Floats
from .validation import as_array, is_missing, position

# Times that agree to this share are equal. It is the tolerance of R's `survival`.
_TIED = 1.5e-8
# Where all times are close together, as seconds since 1970 are, only this share is rounding.
ROUNDING = 1e-13
_DAY = np.timedelta64(1, "D")


def are_durations(values: np.ndarray) -> bool:
    if values.dtype.kind == "O":
        return any(isinstance(value, datetime.timedelta | np.timedelta64) for value in values.flat)
    return values.dtype.kind == "m"


def in_days(values: Any, name: str) -> np.ndarray:
    """Timedeltas as numbers of days. Numbers stay as they are."""
    array = as_array(values, name)
    are_objects = array.dtype.kind == "O" and array.size
    if array.dtype.kind == "M" or (are_objects and isinstance(array.flat[0], datetime.date)):
        raise ValueError(f"{name} holds dates; subtract each row's start to get a duration.")
    if not are_durations(array):
        return array
    if (missing := is_missing(array) if are_objects else np.isnat(array)).any():
        raise ValueError(f"{name} has a missing value (NaT) at {position(missing)}.")
    if are_objects:
        if not all(isinstance(v, datetime.timedelta | np.timedelta64) for v in array.flat):
            raise ValueError(f"{name} mixes timedeltas with other values.")
        array = array.astype("m8[us]")
    elif np.datetime_data(array.dtype)[0] in "YM":  # which NumPy will not divide by a day
        array = array.astype("m8[s]")
    return np.asarray(array / _DAY)


def with_ties_restored(times: Floats) -> Floats:
    """Times that differ only by rounding, as 0.3 and 0.1 + 0.2 do, all become the least of them.

    Each gap is judged against its own time, and not against the mean as in R. So the answer is the
    same in any unit, and times that span many orders of magnitude keep their order.
    """
    distinct, place = np.unique(times, return_inverse=True)
    if len(distinct) < 2:
        return times
    sizes = np.abs(distinct[1:])
    spread = distinct[-1] - distinct[0]
    tolerance = np.maximum(_TIED * np.minimum(sizes, spread), ROUNDING * sizes)
    if distinct[0] == 0:  # which has no size of its own
        tolerance = np.maximum(tolerance, sizes * (sizes < ROUNDING * np.median(sizes)))
    return merged(distinct, tolerance)[place]


def merged(ascending: Floats, tolerance: Floats | float) -> Floats:
    """Each run of values with gaps up to the tolerance takes its first."""
    begins = np.append(True, np.diff(ascending) > tolerance)
    return ascending[begins][begins.cumsum() - 1]
