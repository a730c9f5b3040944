import numpy as np
import pytest
from feasible_sets import DIM, SETS
from scipy.optimize import Bounds

from sparsecon import hard_threshold
from sparsecon._kernels.projection import FOUND, project


def test_the_projection_on_rows_ends_after_an_overflow():
    v, weights = np.array([np.inf, 1e308, 1.0]), np.array([1e-308, np.inf, 1.0])
    A, far = np.array([[0.0, 0.0, 1.0], [1.0, 0.0, 0.0]]), np.full(3, np.inf)
    z, _, ended = project(v, weights, -far, far, A, -far[:2], np.zeros(2))
    assert ended != FOUND or (A @ z <= 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", SETS)
def test_the_projection_is_a_nearest_feasible_point(name):
    allowed, rng = SETS[name], np.random.default_rng(0)
    for trial in range(12):
        v = rng.normal(rng.normal(), 1, DIM) * [0.2, 1, 5][trial % 3]
        v = np.round(2 * v) / 2 if trial % 2 else v  # with ties
        z = hard_threshold(v, **allowed.arguments)
        assert allowed.allows(z)
        assert np.linalg.norm(z - v) == pytest.approx(allowed.distance(v), abs=1e-10)
        assert np.array_equal(hard_threshold(z, **allowed.arguments), z)


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("size", [1e-200, 1e17, 1e200])
def test_the_projection_of_a_far_or_a_tiny_point_is_feasible(name, size):
    allowed = SETS[name]
    z = hard_threshold(size * np.random.default_rng(1).normal(size=DIM), **allowed.arguments)
    if name.startswith("sum"):  # the entries are as large as they came
        assert abs(z.sum() - 1) <= 1e-13 * np.abs(z).sum()
    else:
        assert allowed.allows(z)


def test_the_largest_float_serves_as_no_bound():
    huge = np.finfo(float).max
    z = hard_threshold([1.0, -3.0, 2.0, 0.5], 3, bounds=(-huge, huge), total=3)
    assert z == pytest.approx(hard_threshold([1.0, -3.0, 2.0, 0.5], 3, total=3))


def test_a_total_that_is_reached_only_up_to_rounding():
    z = hard_threshold(np.arange(60.0), 49, bounds=(0, 1 / 49), total=1)
    assert np.array_equal(z, np.repeat([0, 1 / 49], [11, 49]))


@pytest.mark.parametrize(
    "bounds",
    [
        (0, None),
        [0, np.inf],
        Bounds(0, np.inf),
        Bounds(np.zeros(3)),
        ([None, 0, 0], None),
    ],
)
def test_the_forms_of_bounds(bounds):
    assert hard_threshold([1.0, -3.0, 2.0], 1, bounds=bounds).tolist() == [0, 0, 2]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"groups": [0, 1]}, "groups has length 2, but there are 3"),
        ({"groups": [[0], [1, 2]]}, "groups must list one label .* not the members"),
        ({"groups": 3}, "groups must list one label"),
        ({"groups": ["a", None, "b"]}, "groups has a missing label at index 1"),
        ({"groups": ["a", "b", np.nan]}, "groups has a missing label at index 2"),
        ({"groups": [0, np.nan, 1]}, "groups has a missing label at index 1"),
        ({"groups": [1, "1", 2]}, "groups mixes"),
        ({"groups": [0, 1, 2], "keep": [0, 1, 2]}, "keep has 3 groups, but s is 2"),
        ({"bounds": 0}, "bounds must be one pair"),
        ({"bounds": [(0, 1)] * 4}, "bounds must be one pair"),
        ({"bounds": ([0, 0], 1)}, r"bounds\[0\] has length 2"),
        ({"bounds": (0, np.nan)}, r"bounds\[1\] is nan"),
        ({"bounds": (np.inf, None)}, r"bounds\[0\] is inf"),
        ({"bounds": (0, "1")}, r"bounds\[1\] holds text"),
        ({"bounds": (0, [1, -1, 1])}, "bounds has low above high at index 1"),
        ({"bounds": ([1, 0, 1], 2), "keep": [0]}, "bounds .* at index 2. A range must contain 0"),
        ({"total": np.nan}, "total must be a finite number"),
        ({"total": "1"}, "total must be a finite number"),
        ({"total": 1, "groups": [0, 0, 1]}, "total .* cannot be combined with groups"),
        ({"total": 1, "bounds": (0, [1, 1, 2])}, "total needs the same bounds"),
        ({"total": 1, "bounds": (0, 0.4)}, "total is 1, which s = 2 .* cannot reach"),
        ({"total": -1, "bounds": (0, None)}, "total is -1, .* cannot reach"),
        ({"total": 1, "s": 0}, "total is 1, which s = 0"),
    ],
)
def test_bad_constraints_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        hard_threshold([1.0, 2.0, 3.0], **{"s": 2} | arguments)
