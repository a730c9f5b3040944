"""The forms in which bounds, groups and `keep` may come."""

import numpy as np
import pytest
from scipy.optimize import Bounds

from sparsecon._core.constraints import as_bounds

INF = np.inf


@pytest.mark.parametrize(
    ("bounds", "low", "high"),
    [
        ([(0, None), (0, None)], [0, 0], [INF, INF]),
        ([(-1, 1), (-2, 3)], [-1, -2], [1, 3]),
        (((0, 1), (0, 2)), [0, 0], [1, 2]),
        (np.array([[0, INF], [-1, 4]]), [0, -1], [INF, 4]),
        ([(0, 1)], [0], [1]),
        ([(0, 1), (None, 2), (-3, None)], [0, -INF, -3], [1, 2, INF]),
    ],
)
def test_a_pair_for_each_feature(bounds, low, high):
    assert np.array_equal(as_bounds(bounds, len(low)), [low, high])


@pytest.mark.parametrize(
    ("bounds", "low", "high"),
    [
        (([0, 0], [None, None]), [0, 0], [INF, INF]),
        (((0, 0), (None, None)), [0, 0], [INF, INF]),
        (([None, None], [0, None]), [-INF, -INF], [0, INF]),
        ([(-1, -2), (3, 4)], [-1, -2], [3, 4]),
        ([[-1, 0], [1, 2]], [-1, 0], [1, 2]),
        ([(-1, 0), (0, 1)], [-1, 0], [0, 1]),
        (Bounds([0, -INF], [0, INF]), [0, -INF], [0, INF]),
    ],
)
def test_two_sides_for_two_features_keep_their_meaning(bounds, low, high):
    assert np.array_equal(as_bounds(bounds, 2), [low, high])


@pytest.mark.parametrize(
    ("bounds", "kept"),
    [
        ([(None, None), (0, None)], []),
        ([[0, None], [0, None]], []),
        (((0, None), (0, None)), []),
        ([(0, 1), (2, 3)], [1]),
    ],
)
def test_bounds_that_make_sense_both_ways_are_refused(bounds, kept):
    with pytest.raises(ValueError, match="ambiguous"):
        as_bounds(bounds, 2, kept)
