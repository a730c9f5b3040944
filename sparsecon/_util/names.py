"""Arguments that speak of columns by name, put in terms of positions.

In each function `names` are those of the `count` columns, or None if they have none.
"""

import numbers
from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np

Names = Sequence[str] | None
_LISTED = 5
_NO_NAMES = (
    "but X has no column names. Pass a data frame, or in a pipeline call "
    'set_output(transform="pandas").'
)


def kept_by_position(keep: Any, names: Names, argument: str = "keep") -> Any:
    """`keep` may mix names and positions. An integer is a position, even beside integer labels."""
    entries = list(keep) if np.iterable(keep) and not isinstance(keep, str) else [keep]
    if not (wanted := [entry for entry in entries if isinstance(entry, str)]):
        return entries if np.iterable(keep) and not isinstance(keep, np.ndarray | tuple) else keep
    places = _places(wanted, names, 0, argument)
    return [j for entry in entries for j in (places[entry] if isinstance(entry, str) else [entry])]


def by_position(given: Any, names: Names, count: int, argument: str, default: Any) -> Any:
    """A mapping as a list with the `default` for the other columns; anything else as it is."""
    if not isinstance(given, Mapping):
        return given
    entries = [default] * count
    for key, places in _places(list(given), names, count, argument).items():
        for j in places:
            entries[j] = given[key]
    return entries


def bounds_by_position(bounds: Any, names: Names, count: int) -> Any:
    """``{name: (low, high)}`` as the two sides."""
    if not isinstance(bounds, Mapping):
        return bounds
    for name, pair in bounds.items():
        if isinstance(pair, Set) or np.array(pair, dtype=object).shape != (2,):
            raise ValueError(f"bounds[{name!r}] must be a pair (low, high), not {pair!r}.")
    lows, highs = zip(*by_position(bounds, names, count, "bounds", (None, None)), strict=True)
    low = np.array([-np.inf if limit is None else limit for limit in lows])
    return low, np.array([np.inf if limit is None else limit for limit in highs])


def groups_by_position(groups: Any, names: Names, count: int, argument: str) -> Any:
    """A label for each column, from a function of its name or from a mapping.

    A column that a mapping leaves out is a group of its own, with its name as the label.
    """
    if callable(groups):
        if names is None:
            raise ValueError(f"{argument} is a function of a column's name, {_NO_NAMES}")
        return [groups(name) for name in names]
    if not isinstance(groups, Mapping):
        return groups
    by_text = {str(name): label for name, label in groups.items()}
    if names is not None and all(name in by_text for name in names):
        return [by_text[name] for name in names]  # it may know of dummies that these rows lack
    alone = object()
    labels = by_position(groups, names, count, argument, alone)
    others = [str(j) if names is None else names[j] for j in range(count) if labels[j] is alone]
    given = list(groups.values())
    if others and not all(isinstance(label, str) and label not in others for label in given):
        raise ValueError(
            f"{argument} has no label for {_some(others)}. Give every column one, or use labels "
            "that are text and are not the names of such columns."
        )
    own = iter(others)
    return [next(own) if label is alone else label for label in labels]


def _places(keys: list[Any], names: Names, count: int, argument: str) -> dict[Any, list[int]]:
    """An integer key is a label where some column has an integer label, and else a position."""
    columns = defaultdict(list)
    for j, name in enumerate(() if names is None else names):
        columns[str(name)].append(j)
    takes_positions = not any(name.removeprefix("-").isdigit() for name in columns)
    places = {}
    for key in keys:
        if takes_positions and isinstance(key, numbers.Integral) and 0 <= int(key) < count:
            places[key] = [int(key)]
        elif names is None and isinstance(key, str):
            raise ValueError(f"{argument} has the name {str(key)!r}, {_NO_NAMES}")
        else:
            places[key] = columns[str(key)]
    if unknown := [str(key) for key in keys if not places[key]]:
        raise ValueError(f"{argument} has names that are not columns of X: {_some(unknown)}.")
    return places


def _some(names: list[str]) -> str:
    return f"{names[:_LISTED]}" + f" and {len(names) - _LISTED:,} more" * (len(names) > _LISTED)
