"""What a run returns, and what a callback sees."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, overload

import numpy as np

from .._util.arrays import Floats, Indices, read_only
from .feasible import FeasibleSet
from .printing import Notes, describe
from .stationarity import StationarityReport
from .status import Status

Optimality = Literal["none", "stationary", "swap", "global"]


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
        The sorted indices of the non-zeros, of `keep`, and of zeros that a `SupportConstraint`
        needs. With many outputs they are features: the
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
    multipliers
        An array λ for each ``LinearConstraint``, in order; the total has none. The Lagrangian has
        the gradient ∇f + Aᵀλ, so λ ≥ 0 at an upper side, and λ ≤ 0 at a lower one.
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
    multipliers: tuple[Floats, ...] = ()
    _notes: Notes | None = None

    def __repr__(self) -> str:
        return describe(self, self._notes or Notes())


class Results(Sequence[Result]):
    """What a path and a list of the best supports have in common."""

    _results: tuple[Result, ...]

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Result, ...]: ...
    def __getitem__(self, index: int | slice) -> Result | tuple[Result, ...]:
        return self._results[index]

    @property
    def fun(self) -> Floats:
        return np.array([result.fun for result in self])

    def _supports(self) -> dict[str, list[tuple[Any, ...]]]:
        """The columns of a frame that say what each result has chosen."""
        columns = {"features": [*map(features_of, self)]}
        return columns if self[0].groups is None else columns | {"groups": [*map(choices_of, self)]}


def features_of(result: Result) -> tuple[Any, ...]:
    """The support, by name if the features have names."""
    names = result.feature_names
    return tuple(names[j] if names else j for j in result.support.tolist())


def choices_of(result: Result) -> tuple[Any, ...]:
    """What s counts: the labels of the chosen groups, or else the features."""
    return features_of(result) if result.groups is None else tuple(result.groups.tolist())


def support_fields(feasible: FeasibleSet, x: Floats) -> dict[str, Any]:
    """The fields of a `Result` that say where x is not zero, in the user's terms."""
    rule, values, chosen, outputs = feasible.rule, feasible.values, x != 0, feasible.outputs
    chosen[rule.keep] = True
    if rule.A is not None:
        chosen[rule.support(x)[len(rule.non_zeros(x)) :]] = True
    support = chosen.nonzero()[0]  # under bounds, a chosen group can have members at zero
    features = support if outputs == 1 else np.unique(support // outputs)
    fields: dict[str, Any] = {"support": features, "outputs": outputs}
    if rule.labels is not None:
        labels = rule.labels[rule.unit_of[features * outputs]]
        fields.update(groups=np.unique(labels), support_groups=labels)
    if values.bounded:
        fields["at_bound"] = support[((x == values.low) | (x == values.high))[support]]
    return fields
