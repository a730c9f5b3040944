"""The data of a linear loss, in the form that its point and its oracle share."""

from dataclasses import dataclass

import numpy as np

from ..._data.matrix import DesignMatrix
from ..._kernels.linalg import dot
from ..._util.arrays import Floats, Indices


@dataclass(eq=False)
class LinearModel:
    """The vectors over samples are padded with rows of weight zero. Runs only read it."""

    matrix: DesignMatrix
    y: Floats
    weight: Floats  # sums to 1
    offset: Floats
    parameters: Floats
    l2: float | Floats  # for all coordinates of x, or for each
    fit_intercept: bool
    #: The weighted mean of η at x = 0, from which every search for an intercept starts.
    centre: float = 0.0
    outputs: int = 1
    #: Adding a constant to η changes nothing, though there is no intercept.
    shift_free: bool = False
    #: A sample's negative curvature is reflected, so that solvers get a convex model of f.
    reflects: bool = False

    def ridge(self, coordinates: Indices) -> float | Floats:
        """The `l2` of these coordinates, as one number if all have the same."""
        return self.l2 if isinstance(self.l2, float) else self.l2[coordinates]

    def penalty(self, coordinates: Indices, values: Floats) -> float:
        """The ridge's part of f, where x has these values."""
        if isinstance(self.l2, float):
            return self.l2 / 2 * dot(values, values) if self.l2 else 0.0
        with np.errstate(over="ignore"):
            return dot(self.l2[coordinates] * values, values) / 2
