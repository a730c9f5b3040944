"""A result as text."""

import math
from itertools import zip_longest
from typing import Any, TypedDict

import numpy as np

from .._util.arrays import Floats, Indices
from .._util.table import first_of
from .evaluator import Evaluator
from .feasible import FeasibleSet
from .point import Point
from .status import AT_ZERO, SINGLE_MESSAGES, Status

_LEVELS = {
    "none": "nothing proved",
    "stationary": "stationary (a better support may exist)",
    "swap": "no better single swap",
    "global": "proved globally optimal",
}
_MARKS = "* at a bound", "+ at min_abs"
_WIDE = 0.01  # a gap, as a share of the height of f above its floor
_NARROW = 1e-6  # a smaller one is a proof's tolerance or rounding, and its digits say nothing
_LISTED = 20
_LISTED_OUTPUTS = 6
# Without strong convexity, a proof may have to fit every support. This many would take hours.
_TOO_MANY_SUPPORTS = 1e9
_LISTED_ROWS = 8  # of each constraint
_AT_SIDE = 1e-8  # of a row, as a share of the sizes of its terms


class Notes(TypedDict, total=False):
    """What the text needs beyond a result's fields. A pickle may lack any of them."""

    floor: float
    kept: Indices  # features
    effects: dict[int, float]  # by feature of the support, if they are too many to list
    classes: list[str]
    has_ridge: bool  # the loss takes `l2`
    is_provable: bool  # as far as is known, `exact` can close the gap
    binding: list[str]  # if there are constraints, a line for each row that is at a side
    at_min_abs: Indices  # coordinates


def notes_on(
    evaluator: Evaluator,
    feasible: FeasibleSet,
    point: Point,
    multipliers: Floats,
    from_origin: bool,
) -> Notes:
    """For a `point` that the checker has judged, so that the loss is asked for nothing more.

    `exact` needs a loss that is finite at the origin, as one is if the run started `from_origin`.
    """
    loss, rule, outputs = evaluator.loss, feasible.rule, feasible.outputs
    has_ridge = evaluator.compiled and hasattr(loss, "with_ridge")
    floor, convex = evaluator.capabilities.floor, evaluator.capabilities.convex
    notes = Notes(floor=floor, kept=rule.keep // outputs, has_ridge=has_ridge)
    is_small_tree = has_ridge or evaluator.modulus > 0 or _are_few(rule.units, rule.to_choose)
    notes["is_provable"] = convex and (from_origin or evaluator.compiled) and is_small_tree
    if isinstance(classes := getattr(loss, "classes", None), np.ndarray):
        notes["classes"] = list(map(str, classes))
    coordinates = rule.support(point.x)
    if feasible.constraints:
        notes["binding"] = _binding(feasible, point.x, coordinates, multipliers)
    if not feasible.is_simple:
        notes["at_min_abs"] = feasible.values.at_least_size(point.x)
    if len(coordinates) > _LISTED * outputs and point.value < math.inf:
        # Twice what f would rise by, on Newton's model, if a coefficient alone were set to 0.
        rises = (point.x[coordinates] * np.sqrt(point.rough_diagonal(coordinates))) ** 2
        features, place = np.unique(coordinates // outputs, return_inverse=True)
        effects = np.bincount(place, rises).tolist()
        notes["effects"] = dict(zip(features.tolist(), effects, strict=True))
    return notes


def _binding(feasible: FeasibleSet, x: Floats, support: Indices, multipliers: Floats) -> list[str]:
    """A row that says 0 ≤ 0 of features that are all absent is left out."""
    rule, prices, lines = feasible.rule, iter(feasible.values.by_constraint(multipliers)), []
    chosen = np.isin(np.arange(rule.units), rule.units_in(support)).astype(float)
    chosen = chosen if rule.labels is None else chosen[np.argsort(rule.labels)]
    for given in feasible.constraints:
        vector, price = (chosen, None) if given.on_support else (x, next(prices))
        level, size = given.A @ vector, abs(given.A) @ np.abs(vector)
        at_low, at_high = (np.abs(level - side) <= _AT_SIDE * size for side in (given.lb, given.ub))
        matters = size > 0 if price is None else (size > 0) | (price != 0)
        rows, name = np.flatnonzero((at_low | at_high) & matters), given.name.partition(" ")[0]
        name = name if name.endswith("]") else "the constraint"
        for i in rows[:_LISTED_ROWS]:
            side = "upper side" if not at_low[i] else "lower side" if not at_high[i] else "value"
            line = name + f", row {i}" * (len(level) > 1)
            line += f" at its {side} {given.lb[i] if at_low[i] else given.ub[i]:.6g}"
            lines.append(line if price is None else f"{line} (multiplier {price[i]:.3g})")
        if len(rows) > _LISTED_ROWS:
            lines.append(f"and {len(rows) - _LISTED_ROWS:,} more rows of {name}")
    return lines


def _are_few(units: int, chosen: int) -> bool:
    supports = math.lgamma(units + 1) - math.lgamma(chosen + 1) - math.lgamma(units - chosen + 1)
    return supports < math.log(_TOO_MANY_SUPPORTS)


def describe(result: Any, notes: Notes) -> str:
    report, floor = result.stationarity, notes.get("floor", -math.inf)
    verdict = f"for tau up to {report.tau_max:.3g}" if report.stationary else "no"
    bound = f"{result.lower_bound:.6g} (gap {gap_in_words(result.fun, result.lower_bound, floor)})"
    is_plain_success = result.success and result.message not in (AT_ZERO, *SINGLE_MESSAGES.values())
    lines = [
        f"{result.solver} chose {_choice(result)} "
        f"in {result.time:.3g} s and {result.nit} iteration{'s' * (result.nit != 1)}",
        f"  status       {result.status}" + ("" if is_plain_success else f": {result.message}"),
        f"  objective    {result.fun:.6g}",
        f"  lower bound  {bound if math.isfinite(result.lower_bound) else 'none known'}",
        *([f"  to close it  {advice}"] if (advice := _advice(result, notes)) else []),
        f"  optimality   {_LEVELS[result.optimality]}",
        f"  stationary   {verdict} (residual {report.residual:.1e})",
    ]
    if result.groups is not None and len(result.groups):
        lines.append(f"  groups       {first_of(result.groups, _LISTED)}")
    if "binding" in notes:
        first, *others = notes["binding"] or ["none of the constraints"]
        lines += [f"  binding      {first}", *(f"               {line}" for line in others)]
    return "\n".join([*lines, *_coefficients(result, notes)])


def gap_in_words(fun: float, bound: float, floor: float) -> str:
    """As a share of the height of f above its floor, or without one in the units of f.

    Neither changes when a constant is added to f.
    """
    if -math.inf < floor <= bound <= fun and floor < fun < math.inf:
        share = (fun - bound) / (fun - floor)
        return f"below {100 * _NARROW:g}%" if 0 < share < _NARROW else f"{100 * share:.3g}%"
    return f"{fun - bound:.3g}"


def _choice(result: Any) -> str:
    features = f"{len(result.support)} of {len(result.x) // result.outputs:,} features"
    if result.groups is None:
        return features
    return f"{len(result.groups)} group{'s' * (len(result.groups) != 1)} ({features})"


def _advice(result: Any, notes: Notes) -> str | None:
    """What would close a wide gap, if the run has no more pressing trouble."""
    height = result.fun - notes.get("floor", -math.inf)
    is_wide = result.fun - result.lower_bound > (_WIDE * height if height < math.inf else 0.0)
    limit = {Status.TIME_LIMIT: "time", Status.MAX_ITER: "iterations"}.get(result.status)
    if not (is_wide and notes.get("is_provable")) or result.optimality == "global":
        return None
    has_ridge = notes.get("has_ridge", False)
    if result.solver == "exact":
        return limit and f"allow more {limit}" + ", or use a stronger ridge (l2)" * has_ridge
    if not (result.success or limit):
        return None
    return 'use solver="exact"' + ", which is quick under a strong ridge (l2)" * has_ridge


def _listed(result: Any, notes: Notes) -> Indices:
    """Places in the support, by group: the kept features and those of the greatest effect."""
    W = result.x.reshape(-1, result.outputs)
    effects = np.abs(W[result.support]).max(axis=1)
    if "effects" in notes:
        effects = np.array([notes["effects"].get(j, 0.0) for j in result.support.tolist()])
    is_kept = np.isin(result.support, notes.get("kept", ()))
    kept, others = (np.flatnonzero(is_kept == flag) for flag in (True, False))
    kept = kept[np.argsort(-effects[kept], kind="stable")[:_LISTED]]
    room = max(_LISTED - len(kept), _LISTED // 2)
    places = np.union1d(kept, others[np.argsort(-effects[others], kind="stable")[:room]])
    labels = result.support_groups
    return places if labels is None else places[np.argsort(labels[places], kind="stable")]


def _coefficients(result: Any, notes: Notes) -> list[str]:
    """A row for each listed feature, and a column for each output."""
    W, places = result.x.reshape(-1, result.outputs), _listed(result, notes)
    labels, names, classes = result.support_groups, result.feature_names, notes.get("classes", [])
    marks = np.full(W.shape, "", "U2")
    for mark, marked in ((" +", notes.get("at_min_abs")), (" *", result.at_bound)):
        if marked is not None:
            marks.flat[marked] = mark
    rows = []
    for place, j in zip(places, result.support[places], strict=True):
        name = names[j] if names else f"x[{j}]" if result.outputs == 1 else f"W[{j}]"
        name = name if labels is None else f"{labels[place]}: {name}"
        rows.append([name, *_cells(W[j], marks[j])])
    if np.any(result.intercept):
        rows.append(["(intercept)", *_cells(np.ravel(result.intercept), "")])
    if not rows:
        return []
    title = "  coefficients"
    if len(classes) == result.outputs:
        rows.insert(0, ["", *_shortened([f" {label}" for label in classes])])
    elif classes and result.outputs == 1:
        title += f" towards {classes[-1]}, away from {classes[0]}"
    widths = [max(map(len, column)) for column in zip_longest(*rows, fillvalue="")]
    lines = ["    " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if hidden := len(result.support) - len(places):
        lines.append(f"    and {hidden:,} " + ("more" if "effects" in notes else "smaller ones"))
    legend = ", ".join(entry for entry in _MARKS if f" {entry[0]}" in marks[result.support[places]])
    return [title + f" ({legend})" * bool(legend), *lines]


def _cells(values: Floats, marks: Any) -> list[str]:
    marks = np.broadcast_to(marks, values.shape)
    return _shortened([f"{value: .6g}{mark}" for value, mark in zip(values, marks, strict=True)])


def _shortened(cells: list[str]) -> list[str]:
    return cells if len(cells) <= _LISTED_OUTPUTS else [*cells[: _LISTED_OUTPUTS - 1], "..."]
