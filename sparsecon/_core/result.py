"""What a run returns, and what a callback sees."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from .._util.arrays import Floats, Indices, read_only
from .feasible import FeasibleSet
from .stationarity import StationarityReport
from .status import BROKEN, Status

Optimality = Literal["none", "stationary", "swap", "global"]

_LEVELS = {
    "none": "nothing proved",
    "stationary": "stationary (a better support may exist)",
    "swap": "no better single swap",
    "global": "proved globally optimal",
}
_WIDE = 0.01  # a gap, as a share of |f|
_PRESSING = (*BROKEN, Status.NOT_PROVED)
_LISTED = 20
_LISTED_OUTPUTS = 6


class _ReadOnlyArrays:
    """Freezes the arrays of a frozen dataclass, in its copies too."""

    def __post_init__(self) -> None:
        fields = vars(self)
        for name, value in fields.items():
            if type(value) is np.ndarray:
                fields[name] = read_only(value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


@dataclass(frozen=True, kw_only=True, eq=False)
class History(_ReadOnlyArrays):
    """The course of a run.

    Attributes
    ----------
    fun, time
        The objective, and the seconds since the start, after each iteration.
    lower_bound
        The bound on the optimum that had been proved by then. Only `exact` raises it as it goes;
        for other solvers it is the loss's floor, or ``-inf``.
    """

    fun: Floats
    time: Floats
    lower_bound: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not len(vars(self).get("lower_bound", ())):  # an old pickle has none at all
            vars(self)["lower_bound"] = np.full(len(self.fun), -math.inf)
        super().__post_init__()


@dataclass(frozen=True, kw_only=True, eq=False)
class IterationState(_ReadOnlyArrays):
    """What a callback is given after each iteration. Later versions may add fields.

    Attributes
    ----------
    x, fun, nit, time
        The iterate, the loss there, and the iterations and seconds so far.
    lower_bound
        The bound on the optimum that has been proved so far, as in `History`.
    """

    x: Floats
    fun: float
    nit: int
    time: float
    lower_bound: float = -math.inf


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(_ReadOnlyArrays):
    """The answer of `minimize`, and how far to trust it.

    Attributes
    ----------
    x, fun
        A feasible point, and the loss there.
    support
        The sorted indices of the non-zeros and of `keep`. With many outputs they are features: the
        rows of ``x.reshape(-1, outputs)``.
    intercept
        The best intercept at x, or 0.0 where the loss has none. With many outputs it is an array.
    success, status, message
        Whether the solver finished its work at a stationary point; why it ended; that in words.
    nit, time, history
        Iterations, seconds without compilation, and both the objective and the time at each.
    stationarity
        The report of `check_stationarity` on x.
    lower_bound
        No feasible point has a lower loss. It is never below the loss's floor, and is ``-inf``
        where no bound is known.
    optimality
        The most that was proved: "none", "stationary", "swap" or "global".
    solver, s, feature_names
        The solver's name, the size allowed, and the loss's name for each feature, or None.
    groups, support_groups
        The sorted labels of the chosen groups, and the label of each member of `support`. Both are
        None without `groups`.
    at_bound
        The sorted indices of x, non-zero or kept, at which it equals one of its bounds. It is None
        where there are neither bounds nor a total.
    outputs
        How many neighbouring entries of x each feature has.
    """

    x: Floats
    fun: float
    support: Indices
    intercept: Any
    success: bool
    status: Status
    message: str
    nit: int
    time: float
    history: History
    stationarity: StationarityReport
    lower_bound: float
    optimality: Optimality
    solver: str
    s: int
    feature_names: tuple[str, ...] | None
    groups: np.ndarray | None = None
    support_groups: np.ndarray | None = None
    at_bound: Indices | None = None
    outputs: int = 1

    def __repr__(self) -> str:
        report = self.stationarity
        verdict = f"for τ up to {report.tau_max:.3g}" if report.stationary else "no"
        bound = f"{self.lower_bound:.6g} (gap {gap_in_words(self.fun, self.lower_bound)})"
        lines = [
            f"{self.solver} chose {self._choice()} "
            f"in {self.time:.3g} s and {self.nit} iteration{'s' * (self.nit != 1)}",
            f"  status       {self.status}" + ("" if self.success else f": {self.message}"),
            f"  objective    {self.fun:.6g}",
            f"  lower bound  {bound if math.isfinite(self.lower_bound) else 'none known'}",
            *self._advice(),
            f"  optimality   {_LEVELS[self.optimality]}",
            f"  stationary   {verdict} (residual {report.residual:.1e})",
        ]
        if self.groups is not None and len(self.groups):
            hidden = len(self.groups) - _LISTED
            named = ", ".join(map(str, self.groups[:_LISTED]))
            lines.append(f"  groups       {named}" + f" and {hidden:,} more" * (hidden > 0))
        return "\n".join([*lines, *self._coefficient_table()])

    def _advice(self) -> list[str]:
        """What would close a wide gap, if the run has no more pressing trouble."""
        is_wide = self.fun - self.lower_bound > _WIDE * abs(self.fun)
        if not is_wide or self.optimality == "global" or self.status in _PRESSING:
            return []
        if self.solver == "exact":
            return ["  to close it  allow more time, or use a stronger ridge (l2) or a smaller s"]
        return ['  to close it  use solver="exact", which is quick under a strong ridge (l2)']

    def _choice(self) -> str:
        features = f"{len(self.support)} of {len(self.x) // self.outputs:,} features"
        if self.groups is None:
            return features
        return f"{len(self.groups)} group{'s' * (len(self.groups) != 1)} ({features})"

    def _coefficient_table(self) -> list[str]:
        """A row for each of the largest features, by group, and a column for each output."""
        W = self.x.reshape(-1, self.outputs)
        places = np.sort(np.argsort(-np.abs(W[self.support]).max(axis=1))[:_LISTED])
        labels, names = self.support_groups, self.feature_names
        if labels is not None:
            places = places[np.argsort(labels[places], kind="stable")]
        marked = np.zeros(W.shape, bool)
        if self.at_bound is not None:
            marked.flat[self.at_bound] = True
        rows = []
        for place, j in zip(places, self.support[places], strict=True):
            name = names[j] if names else f"x[{j}]" if self.outputs == 1 else f"W[{j}]"
            name = name if labels is None else f"{labels[place]}: {name}"
            rows.append([name, *_cells(W[j], marked[j])])
        if np.any(self.intercept):
            rows.append(["(intercept)", *_cells(np.atleast_1d(self.intercept), False)])
        widths = [max(map(len, column)) for column in zip(*rows, strict=False)]
        lines = ["    " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        if len(self.support) > _LISTED:
            lines.append(f"    and {len(self.support) - _LISTED:,} smaller ones")
        legend = " (* at a bound)" * any("*" in cell for row in rows for cell in row[1:])
        return [f"  coefficients{legend}", *lines] if lines else []


def gap_in_words(fun: float, bound: float) -> str:
    """As a percentage of f where both are positive, and otherwise in the units of f."""
    return f"{100 * (1 - bound / fun):.3g}%" if 0 <= bound <= fun > 0 else f"{fun - bound:.3g}"


def _cells(values: Floats, marked: Any) -> list[str]:
    marks = np.broadcast_to(np.where(marked, " *", ""), values.shape)
    cells = [f"{value: .6g}{mark}" for value, mark in zip(values, marks, strict=True)]
    return cells if len(cells) <= _LISTED_OUTPUTS else [*cells[: _LISTED_OUTPUTS - 1], "..."]


def support_fields(feasible: FeasibleSet, x: Floats) -> dict[str, Any]:
    """The fields of a `Result` that say where x is not zero, in the user's terms."""
    chosen, outputs = x != 0, feasible.outputs
    chosen[feasible.rule.keep] = True
    support = chosen.nonzero()[0]  # under bounds, a chosen group can have members at zero
    features = support if outputs == 1 else np.unique(support // outputs)
    fields: dict[str, Any] = {"support": features, "outputs": outputs}
    if feasible.rule.labels is not None:
        labels = feasible.rule.labels[feasible.rule.unit_of[features * outputs]]
        fields.update(groups=np.unique(labels), support_groups=labels)
    if feasible.values.bounded:
        fields["at_bound"] = support[
            ((x == feasible.values.low) | (x == feasible.values.high))[support]
        ]
    return fields
