"""The best few supports, and not only the best."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.problem import Problem, problem_of, workspace_of
from .._core.protocol import Loss
from .._core.result import Result, Results, choices_of
from .._core.stationarity import DEFAULT_TOL
from .._core.status import BROKEN, MESSAGES, SINGLE_MESSAGES, ConvergenceWarning, Status
from .._core.working_set import Candidate
from .._core.workspace import Workspace
from .._kernels.newton import to_beat
from .._util.arrays import Floats
from .._util.clock import now
from .._util.extras import require
from .._util.table import first_of, format_table
from .._util.validation import as_count, as_seconds
from ..solvers._base import Solver, require_convex, require_honoured, resolve
from ..solvers.auto import Auto
from ..solvers.exact import Exact
from .driver import Run
from .minimize import new_workspace, solve

_LIMITS = (Status.MAX_ITER, Status.TIME_LIMIT)
_NAMES_PRINTED = 12
_IMPROVABLE = (
    "x is the best point on an allowed support, but it leaves a place unused, and another feature "
    "in that place would lower the loss."
)


def best_supports(
    loss: Loss,
    s: int,
    count: int = 10,
    *,
    solver: str | Solver | Callable[..., Any] = "auto",
    x0: ArrayLike | None = None,
    keep: ArrayLike = (),
    groups: ArrayLike | None = None,
    bounds: Any = None,
    total: float | None = None,
    constraints: Any = (),
    min_abs: ArrayLike | None = None,
    tol: float = DEFAULT_TOL,
    max_iter: int | None = None,
    time_limit: float | None = None,
    progress: bool = False,
    random_state: int | np.random.Generator | None = 0,
) -> "BestSupports":
    """The best `count` supports of at most s, each with its fit.

    A support is left out if a feasible superset is at least as good, so as a rule all have s
    members. Supports with the same x count once. Where bounds hold a member at zero, its result
    shows fewer than s, and is not stationary if another feature could usefully take that place.
    The list is shorter than `count` if there are no more.

    Parameters
    ----------
    loss, s, x0, keep, groups, bounds, total, constraints, min_abs, tol, progress, random_state
        As for `minimize`.
    count
        How many supports to list.
    solver
        With "exact", the list is proved. Any other solver gives the answer of `minimize`, from
        which a search by swaps and restarts finds the rest, and perhaps a better one.
    max_iter, time_limit
        The most iterations for the solver, and as many for the list; and seconds for both.

    Returns
    -------
    BestSupports
        A sequence of results with rising `fun`. If a limit ends the work, it has the best so far,
        and there is one `ConvergenceWarning`.

    Examples
    --------
    >>> from sparsecon.losses import LeastSquares
    >>> best = best_supports(LeastSquares(np.eye(3), [3.0, 1.0, 2.0]), 2, solver="exact")
    >>> [result.support.tolist() for result in best], best.proved
    ([[0, 2], [0, 1], [1, 2]], True)
    """
    started, count, seconds = now(), as_count(count, "count", minimum=1), as_seconds(time_limit)
    limits = {"bounds": bounds, "total": total, "constraints": constraints, "min_abs": min_abs}
    workspace = new_workspace(loss, s, keep, tol, random_state, groups=groups, **limits)
    name, method = resolve(solver)
    require_honoured(name, method, workspace.feasible)
    if isinstance(method, Exact):
        require_convex(name, problem_of(workspace))
    lister = _Lister(count, method if isinstance(method, Exact) else None)
    if time_limit is not None and getattr(method, "spends_budget", False):
        time_limit = seconds / 2  # it would leave no time for the list
    first = solve(workspace, Auto() if lister.exact else solver, x0, max_iter, time_limit)
    results, status = [replace(first, solver=name)], first.status
    if status not in BROKEN and status not in _LIMITS:
        left = max(seconds - (now() - started), 0.0)
        last = Run(workspace, name, lister, max_iter, left, None, progress).from_start(first.x)
        status = last.status
        if status == Status.NOT_STATIONARY or (status in _LIMITS and lister.is_complete):
            status = Status.CONVERGED  # of the list; each result has a status of its own
        results = [last] if status in BROKEN else lister.results(workspace, name, first) or results
    is_coarse = workspace.evaluator.single and lister.exact is not None
    if is_coarse and status == Status.CONVERGED:
        status = Status.NOT_PROVED
    if status != Status.CONVERGED:
        message = (MESSAGES | SINGLE_MESSAGES if is_coarse else MESSAGES)[status]
        if lister.exact and results[0].success and results[0].optimality != "global":
            results[0] = replace(results[0], success=False, status=status, message=message)
        warnings.warn(f"best_supports: {message}", ConvergenceWarning, stacklevel=2)
    bound, n_proved = (-math.inf, 0) if status in BROKEN or is_coarse else lister.what_is_proved()
    return BestSupports(tuple(results), status, n_proved, bound, now() - started)


@dataclass
class _Lister:
    """A solver for the driver, which then sees to limits, progress and faults of the loss."""

    count: int
    exact: Exact | None
    listed: Any = None

    def iterate(self, problem: Problem, x: Floats) -> Iterator[Candidate]:
        from ..solvers._proof.best_list import BestList  # `import sparsecon` needs no trees
        from ..solvers._proof.neighbours import search_neighbours

        workspace = workspace_of(problem)
        start, gap = workspace.fit_from(x), (self.exact or Exact()).gap
        self.listed = listed = BestList(workspace, start, gap, self.count)
        listed.offer(start)
        # A proof finds all entries by itself, and needs the search only for a first cutoff.
        for _ in search_neighbours(listed, 0 if self.exact else self.count, not self.exact):
            yield listed.best
        for _ in listed.prove() if self.exact else ():
            workspace.evidence.lower_bound = min(listed.lower_bound, listed.entries[0].cutoff)
            yield listed.best

    @property
    def is_complete(self) -> bool:
        return self.listed is not None and self.listed.lower_bound >= self.listed.cutoff

    def what_is_proved(self) -> tuple[float, int]:
        """A bound on the supports that are not listed, and how many entries lie below it."""
        if self.listed is None:
            return -math.inf, 0
        bound = self.listed.lower_bound
        return bound, sum(entry.cutoff <= bound for entry in self.listed.entries)

    def results(self, workspace: Workspace, name: str, first: Result) -> list[Result]:
        points = [entry.point for entry in self.listed.entries] if self.listed else []
        if points and not points[0].fun < to_beat(first.fun):
            # A refit might be higher by rounding, so the solver's own point stands for the nearest.
            distances = [np.abs(workspace.dense(point) - first.x).max() for point in points]
            support = workspace.feasible.rule.support(first.x)
            place = int(np.argmin(distances))
            del points[place if to_beat(points[place].fun) <= first.fun else 0]
            points.insert(0, Candidate(support, first.x[support], first.fun))
        results = []
        for point in points:
            # Rounding may put any of those that tie with the first in its place.
            if self.what_is_proved()[1] and to_beat(point.fun) <= points[0].fun:
                workspace.evidence.optimum = workspace.dense(point)
            results.append(_judged(workspace, name, point))
        return sorted(results, key=lambda result: result.fun)


@dataclass
class _Given:
    """A solver that has only to hand over its point."""

    point: Candidate

    def iterate(self, problem: Problem, x: Floats) -> Iterator[Candidate]:
        yield self.point


def _judged(workspace: Workspace, name: str, point: Candidate) -> Result:
    run = Run(workspace, name, _Given(point), None, math.inf, None, False)
    result = run.from_start(workspace.dense(point))
    is_fitted = result.stationarity.residual <= workspace.tol
    if result.status == Status.NOT_STATIONARY and is_fitted:
        return replace(result, message=_IMPROVABLE)
    return result


@dataclass(frozen=True, eq=False, repr=False)
class BestSupports(Results):
    """What `best_supports` returns: a sequence of results, with rising `fun`.

    Attributes
    ----------
    fun
        An array with the objective of each result.
    proved, n_proved
        Whether no support is missing from the list, and how many of its first places are certain.
        Only ``solver="exact"`` proves any, and a tie within its gap may go either way.
    lower_bound
        No support that is missing has a lower loss.
    shared
        The features, or with `groups` the labels, that are in every support.
    status, time
        How the work on the list ended, and the seconds for all of it.
    """

    _results: tuple[Result, ...]
    status: Status
    n_proved: int
    lower_bound: float
    time: float

    @property
    def proved(self) -> bool:
        return self.status == Status.CONVERGED and self.n_proved == len(self)

    @property
    def shared(self) -> tuple[Any, ...]:
        first, *others = map(choices_of, self)
        common = set(first).intersection(*others)
        return tuple(name for name in first if name in common)

    def to_frame(self) -> Any:
        """A pandas frame with a row for each support.

        It has the objective, its excess over the best, whether the place is proved, the features
        (and groups), and which of them stand in for which of the best support's.
        """
        pandas = require("pandas", "pandas", "BestSupports.to_frame")
        added, dropped = zip(*self._changes(), strict=True)
        proved = np.arange(len(self)) < self.n_proved
        columns = {"fun": self.fun, "excess": self.fun - self.fun[0], "proved": proved}
        changes = {"with": added, "in_place_of": dropped}
        return pandas.DataFrame({**columns, **self._supports(), **changes})

    def _changes(self) -> Iterator[tuple[tuple[Any, ...], tuple[Any, ...]]]:
        """What each support has that the best lacks, and the other way round."""
        best = choices_of(self[0])
        for own in map(choices_of, self):
            added, dropped = set(own) - set(best), set(best) - set(own)
            yield tuple(filter(added.__contains__, own)), tuple(filter(dropped.__contains__, best))

    def __repr__(self) -> str:
        verdict = "proved" if self.proved else "found by a search, so some may be missing"
        if self.lower_bound > -math.inf and not self.proved:
            bound = self.lower_bound
            verdict = f"{self.n_proved} proved; none that is missing is below {bound:.6g}"
        rows = [
            [place + 1, result.fun, *(first_of(names, _NAMES_PRINTED) for names in changes)]
            for place, (result, changes) in enumerate(zip(self, self._changes(), strict=True))
        ]
        shared = self.shared
        others = [name for name in choices_of(self[0]) if name not in shared]
        lines = [
            f"{len(self)} best support{'s' * (len(self) != 1)} for s = {self[0].s}: {verdict}",
            *([f"status: {self.status}"] if self.status != Status.CONVERGED else []),
            f"in all of them: {first_of(shared, _NAMES_PRINTED) or 'none'}",
            f"also in the best: {first_of(others, _NAMES_PRINTED) or 'none'}",
            format_table(["", "objective", "with", "in place of"], rows),
        ]
        return "\n".join(lines)
