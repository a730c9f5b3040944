"""One problem at many sizes: sweep up, sweep down, and leave no size worse than a smaller one."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.result import Result
from .._core.status import BROKEN, Halt
from .._core.working_set import Candidate
from .._core.workspace import Workspace
from .._kernels.newton import to_beat
from .._run.minimize import new_workspace, solve
from .._util.arrays import Floats, Indices
from .._util.clock import now
from .._util.validation import as_point, as_seconds
from ..solvers._base import require_honoured, resolve
from ..solvers.auto import Auto
from .neighbours import FromAbove, climb
from .stepwise import shrunk


class Sweeps:
    """All sizes share one evaluator, one stream of random numbers and, if close, a working set.

    The arguments are those of `path`.
    """

    def __init__(
        self,
        loss: Any,
        sizes: Iterable[int],
        *,
        solver: Any,
        keep: ArrayLike,
        tol: float,
        max_iter: int | None,
        time_limit: float | None,
        random_state: Any,
        x0: ArrayLike | None = None,
        **constraints: Any,
    ) -> None:
        self._asked = list(sizes)
        first = new_workspace(loss, min(self._asked), keep, tol, random_state, **constraints)
        self._latest, self._evaluator = first, first.evaluator
        #: That of the smallest size.
        self.feasible = first.feasible
        #: Distinct, ascending and at most the number of units.
        self.sizes = sorted({min(s, self.feasible.rule.units) for s in self._asked})
        self._solver, self._max_iter = solver, max_iter
        self._name, method = resolve(solver)
        require_honoured(self._name, method, self.feasible)
        is_default = isinstance(method, Auto) and method == Auto() and max_iter is None
        self._climbs = is_default and self.feasible.is_simple
        self._start = np.zeros(first.dim) if x0 is None else as_point(x0, "x0", first.dim)
        self._deadline = now() + as_seconds(time_limit)
        self._results: dict[int, Result] = {}

    def run(self, advance: Callable[[], object] = lambda: None) -> list[Result]:
        """A result for each size asked for. `advance` is called twice for each of `sizes`."""
        climbed = self._climb(advance) if self._climbs else {}
        self._sweep_up(climbed, advance)
        self._sweep_down(climbed, advance)
        self._remove_rises()
        return [self._results[min(s, self.feasible.rule.units)] for s in self._asked]

    def _climb(self, advance: Callable[[], object]) -> dict[int, Candidate]:
        """The default solver's way up, which leaves the check of each point to the way down.

        It stops at any sign of trouble, so that a full run meets the trouble and reports it.
        """
        climbed: dict[int, Candidate] = {}
        self._evaluator.deadline = (now() + self._deadline) / 2
        try:
            for s, candidate in climb(map(self._workspace, self.sizes), self._start):
                climbed[s] = candidate
                advance()
        except Halt:
            pass
        finally:
            self._evaluator.deadline = math.inf
        return climbed

    def _sweep_up(self, climbed: dict[int, Candidate], advance: Callable[[], object]) -> None:
        x = self._latest.dense(climbed[max(climbed)]) if climbed else self._start
        for place in range(len(climbed), len(self.sizes)):
            s = self.sizes[place]
            self._results[s] = result = self._solve(s, self._solver, x, len(self.sizes) - place)
            x = x if result.status in BROKEN else result.x
            advance()

    def _sweep_down(self, climbed: dict[int, Candidate], advance: Callable[[], object]) -> None:
        larger = None
        for place, s in reversed(list(enumerate(self.sizes))):
            held = self._results.get(s)
            if held is None:
                solver = FromAbove(self._pruned(larger, s, climbed[s].support))
                result = self._solve(s, solver, self._latest.dense(climbed[s]), place + 1)
                self._results[s] = replace(result, solver=self._name)
            elif held.optimality != "global" and now() < self._deadline:
                x = self._pruned(larger, s, self._workspace(s).feasible.rule.support(held.x))
                if x is not None:
                    self._results[s] = _better(held, self._solve(s, self._solver, x, place + 1))
            larger = self._results[s]
            advance()

    def _remove_rises(self) -> None:
        """Any size may use a smaller one's point, and `nht` never does worse than its start."""
        for smaller_size, s in zip(self.sizes, self.sizes[1:], strict=False):
            smaller, held = self._results[smaller_size], self._results[s]
            if not held.fun > smaller.fun:
                continue
            if smaller.status in BROKEN:
                self._results[s] = replace(smaller, s=s)
                continue
            # Under bounds many sizes can share one point, and then differ only by rounding.
            is_tied = held.success and not smaller.fun < to_beat(held.fun)
            result = held if is_tied else self._solve(s, "nht", smaller.x, 1)
            fun = min(result.fun, smaller.fun)  # they differ that way only by rounding
            self._results[s] = replace(
                result,
                fun=fun,
                lower_bound=min(fun, max(result.lower_bound, held.lower_bound)),
                solver=self._name if self._climbs else result.solver,
            )

    def _pruned(self, larger: Result | None, s: int, held: Indices) -> Floats | None:
        """A larger result cut down to size s, if that is in the domain and is not `held`."""
        if larger is None or larger.status in BROKEN:
            return None
        workspace = self._workspace(s)
        support = workspace.feasible.resized(larger.s).rule.support(larger.x)
        self._evaluator.deadline = self._deadline
        try:
            self._evaluator.check_time()
            pruned = shrunk(workspace, Candidate(support, larger.x[support], larger.fun))
        except Halt:
            return None
        finally:
            self._evaluator.deadline = math.inf
        is_new = set(pruned.support.tolist()) != set(held.tolist())
        return self._latest.dense(pruned) if is_new and pruned.fun < math.inf else None

    def _solve(self, s: int, solver: Any, x: Floats, runs_left: int) -> Result:
        seconds = max(self._deadline - now(), 0.0) / runs_left
        return solve(self._workspace(s), solver, x, self._max_iter, seconds)

    def _workspace(self, s: int) -> Workspace:
        self._latest = self._latest.resized(s)
        return self._latest


def _better(held: Result, trial: Result) -> Result:
    """The lower; or, where they differ only by rounding, one that converged."""
    if trial.fun < to_beat(held.fun):
        return trial
    tied = not held.fun < to_beat(trial.fun)
    return trial if tied and trial.success and not held.success else held
