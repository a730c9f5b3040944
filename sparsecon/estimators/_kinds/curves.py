"""Survival curves in a form that scikit-survival's scorers can use."""

from typing import Any

import numpy as np

from ..._util.arrays import Floats, Matrix
from ..._util.times import ROUNDING


def steps_before(times: Any, event_times: Floats) -> Any:
    """For each time, how many of the ascending `event_times` it has reached."""
    return np.searchsorted(event_times * (1 - ROUNDING), times, side="right")


class Curves(np.ndarray):
    """An array with a curve in each row. A row can also be called, for its values at any times.

    Arithmetic on it gives a plain array, and so does a pickle.
    """

    _times: Floats | None = None  # at which the curves step down: one for each column

    @classmethod
    def of(cls, values: Matrix, times: Floats) -> "Curves":
        curves = values.view(cls)
        curves._times = times
        return curves

    def __getitem__(self, index: Any) -> Any:
        part = np.asarray(self)[index]
        if self._times is not None and self.ndim == 2 and isinstance(index, int | np.integer):
            return Curves.of(part, self._times)
        return part

    def __call__(self, times: Any) -> Floats:
        if self._times is None or self.ndim != 1:
            raise TypeError("Only a row of the survival curves can be called, as in curves[0](t).")
        return np.append(1.0, self)[steps_before(times, self._times)]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return repr(np.asarray(self))
