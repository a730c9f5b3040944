"""`groups` and `bounds` as clean arrays, or an error that names the cause."""

import math
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from .._util.arrays import Floats, Indices
from .._util.validation import as_array, as_flat, as_real, is_missing, position

_COLLECTIONS = (list, tuple, range, set, np.ndarray)


def as_groups(groups: Any, features: int) -> tuple[np.ndarray, Indices]:
    """The distinct labels in order of appearance, and the place of each feature's among them."""
    if isinstance(groups, list | tuple) and groups and isinstance(groups[0], _COLLECTIONS):
        raise ValueError(
            "groups must list one label for each feature, as [0, 0, 1] does, and not the members "
            "of each group, as [[0, 1], [2]] does."
        )
    array = as_array(groups, "groups")
    if array.ndim != 1:
        raise ValueError(
            f"groups must list one label for each feature, but has shape {array.shape}."
        )
    as_flat(array, "groups", features, f"there are {features} features, and each needs a label")
    # NumPy makes text of all that it finds beside text, NaN too.
    made_text = array.dtype.kind == "U" and not isinstance(groups, np.ndarray)
    given = np.array(groups, dtype=object) if made_text else array
    missing = is_missing(given) if given.dtype.kind == "O" else given != given
    if missing.any():
        raise ValueError(f"groups has a missing label at {position(missing)}.")
    try:
        _, first, sorted_place = np.unique(given, return_index=True, return_inverse=True)
    except TypeError:
        raise ValueError(
            "groups mixes labels that cannot be sorted, as text and numbers."
        ) from None
    order = np.argsort(first)
    return array[first[order]], np.argsort(order)[sorted_place]


def as_bounds(bounds: Any, features: int, kept: Any = ()) -> tuple[Floats, Floats]:
    """The lowest and the highest value of each feature.

    The `kept` features, whose ranges need not hold 0, only help to tell pairs from sides.
    """
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # SciPy's, which keeps a number as an array
        bounds = np.squeeze(bounds.lb), np.squeeze(bounds.ub)
    elif hasattr(bounds, "columns"):  # a frame with a row for each feature
        bounds = tuple(np.asarray(bounds).T)
    entries = list(bounds) if _is_listed(bounds) else []
    are_pairs = len(entries) == features and all(_is_listed(e) and len(e) == 2 for e in entries)
    if are_pairs and (features != 2 or _means_pairs(bounds, entries, kept)):
        entries = list(zip(*entries, strict=True))
    if len(entries) != 2:
        raise ValueError(
            "bounds must be one pair (low, high), each a number, None or an array with an entry "
            f"for each feature; a pair for each of the {features} features; or a "
            "scipy.optimize.Bounds."
        )
    low, high = _as_sides(entries, features)
    if (crossed := low > high).any():
        j = crossed.argmax()
        raise ValueError(f"bounds has low above high at index {j}: {low[j]:g} > {high[j]:g}.")
    return low, high


def _is_listed(given: Any) -> bool:
    return np.iterable(given) and not isinstance(given, str | Mapping | Set)


def _means_pairs(bounds: Any, entries: list[Any], kept: Any) -> bool:
    """With two features, ``(low, high)`` and a pair for each feature have the same shape."""
    is_tuple, inner = isinstance(bounds, tuple), {type(entry) for entry in entries}
    if is_tuple and not inner <= {list, tuple}:
        return False
    as_sides = _usable_ranges(entries, kept)
    as_pairs = _usable_ranges(list(zip(*entries, strict=True)), kept)
    if as_sides is None or as_pairs is None or np.array_equal(as_sides, as_pairs):
        return as_sides is None and as_pairs is not None
    # A range of one point is seldom meant, and SciPy's pairs are usually a list of tuples.
    sides_fix, pairs_fix = (bool((low == high).any()) for low, high in (as_sides, as_pairs))
    if not is_tuple and inner == {tuple}:
        if sides_fix and not pairs_fix:
            return True
    elif not sides_fix and (pairs_fix or inner != {tuple if is_tuple else list}):
        return False
    raise ValueError(
        f"bounds is ambiguous for two features: {bounds!r} may be (low, high), or a pair for each "
        "feature. Pass scipy.optimize.Bounds(low, high)."
    )


def _usable_ranges(sides: list[Any], kept: Any) -> tuple[Floats, Floats] | None:
    try:
        low, high = _as_sides(sides, 2)
        require_zero_inside(low, high, np.asarray(kept, np.int64))
    except ValueError:
        return None
    return None if (low > high).any() else (low, high)


def _as_sides(sides: list[Any], features: int) -> tuple[Floats, Floats]:
    low = _as_side(sides[0], "bounds[0]", features, -math.inf)
    return low, _as_side(sides[1], "bounds[1]", features, math.inf)


def _as_side(side: Any, name: str, features: int, absent: float) -> Floats:
    if isinstance(side, list | tuple):
        side = [absent if limit is None else limit for limit in side]
    array = as_real(absent if side is None else side, name)
    if array.ndim:
        array = as_flat(array, name, features, f"there are {features} features")
    limits = np.full(features, array, np.float64)
    if (unusable := np.isnan(limits) | (limits == -absent)).any():
        raise ValueError(
            f"{name} is {limits[unusable][0]} at {position(unusable)}. For no bound, pass None "
            f"or {absent}."
        )
    return limits


def require_same_order(names: Any, **arguments: Any) -> None:
    """Features are matched by position, which is wrong where pandas would match them otherwise."""
    for argument, given in arguments.items():
        sides = given if isinstance(given, list | tuple) and len(given) == 2 else [given]
        for side in sides if names is not None else ():
            if np.iterable(index := getattr(side, "index", None)) and is_reordered(index, names):
                raise ValueError(
                    f"The pandas index of {argument} has the features in another order than X. "
                    "Align them, or pass .to_numpy() to match by position."
                )


def is_reordered(labels: Any, names: Any) -> bool:
    """Whether they are the same labels, of any type, in another order."""
    theirs, ours = list(map(str, labels)), list(map(str, names))
    return theirs != ours and sorted(theirs) == sorted(ours)


def require_zero_inside(low: Floats, high: Floats, kept: Indices) -> None:
    """Of every feature that is not kept, as it could not otherwise leave the support."""
    without_zero = (low > 0) | (high < 0)
    without_zero[kept] = False
    if without_zero.any():
        j = without_zero.argmax()
        raise ValueError(
            f"bounds has the range [{low[j]:g}, {high[j]:g}] at index {j}. A range must contain 0, "
            "unless its coordinate is always in the support, as with keep."
        )
