"""What a comparison records about one solver on one problem, at one size and seed."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np

from .._core.result import History
from .._core.working_set import Candidate
from .._util.arrays import Floats, scatter

#: The ways in which a row can lack an answer. Any other status is that of a `Result`.
ERROR, INFEASIBLE, INTERRUPTED = "error", "infeasible", "interrupted"


@dataclass(frozen=True, kw_only=True, eq=False)
class ComparisonRow:
    """One solver on one problem, at one size and seed. Of several repeats, that of median time.

    Attributes
    ----------
    problem, s, solver, seed
        The loss's key, the size asked for, the solver's label and its `random_state`.
    status, message
        The string of a `Status`, or "error", "infeasible" or "interrupted"; and that in words. For
        a plain function, "converged" and "not-stationary" are the checker's verdict on its x.
        "infeasible" is an x that breaks a constraint or is outside the domain of the loss. "error"
        says that the solver or the loss's builder raised, the solver refused a constraint, x is
        malformed, or the executor could not run the row.
    x, nnz, fun
        The answer, its number of non-zeros, and the loss there, computed on a copy of the loss
        that the solver never saw. `fun` is NaN unless x is feasible.
    gap
        (f − f*) / (f(0) − f*), where f* is the lowest `fun` in the comparison for this problem and
        size, from any solver and seed. NaN without an answer. It is the same for a shifted or
        scaled loss. Where f(0) is infinite or no more than f*, the worst answer takes its place,
        and answers within 1e-9 |f*| of the best are ties.
    time, times
        The seconds of this run, and those of every repeat.
    cpu_time
        The processor's seconds, over all threads. For a run that is not on the main thread, as
        under an executor with threads, those of its own thread only.
    metrics
        A dict with the value of each of the comparison's `metrics`.
    nit, nfev, njev, nhev
        Iterations, and the calls for the value, the gradient and the Hessian that reached the loss,
        the final check's among them. A request that was answered from memory is not one. A linear
        model also counts what compiled code asks about a few columns. A call is one whether it
        covers all coordinates or a few, so these do not compare methods of different kinds. A plain
        function has None if it makes no call, or hands a linear model to compiled code.
    optimality, lower_bound, history
        As in `Result`. The history of a plain function is its one answer.
    fun_at_zero
        The loss at x = 0, or at the feasible point nearest to it, from which the plots measure
        progress.
    traceback
        Where an error was raised, or "".
    """

    problem: Hashable
    s: int
    solver: str
    status: str
    message: str
    seed: int = 0
    fun: float = math.nan
    gap: float = math.nan
    time: float = math.nan
    cpu_time: float = math.nan
    times: tuple[float, ...] = field(default=(), repr=False)
    nnz: int | None = None
    nit: int | None = None
    nfev: int | None = None
    njev: int | None = None
    nhev: int | None = None
    optimality: str = "none"
    lower_bound: float = field(default=-math.inf, repr=False)
    history: History = field(default=History(fun=np.empty(0), time=np.empty(0)), repr=False)
    fun_at_zero: float = field(default=math.nan, repr=False)
    traceback: str = field(default="", repr=False)
    # Thousands of dense answers to a wide problem would fill the memory.
    _answer: Candidate | None = field(default=None, repr=False)
    _dim: int = field(default=0, repr=False)
    _metrics: tuple[tuple[str, float], ...] = field(default=(), repr=False)

    @property
    def metrics(self) -> dict[str, float]:
        return dict(self._metrics)

    @property
    def x(self) -> Floats | None:
        answer = self._answer
        return None if answer is None else scatter(answer.support, answer.values, self._dim)


def cell(row: ComparisonRow, column: str) -> Any:
    """A field or a metric. A row from another comparison may lack the metric."""
    return getattr(row, column) if hasattr(row, column) else row.metrics.get(column, math.nan)


def grouped(rows: Iterable[ComparisonRow], *columns: str) -> dict[Any, list[ComparisonRow]]:
    """The rows by their values in these columns, in the order in which those first appear."""
    groups: dict[Any, list[ComparisonRow]] = {}
    for row in rows:
        groups.setdefault(attrgetter(*columns)(row), []).append(row)
    return groups
