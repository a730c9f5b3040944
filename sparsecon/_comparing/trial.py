"""One row of a comparison, from the warm-up to the verdict. This is what a worker runs."""

import math
import threading
import traceback
import uuid
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._core.protocol import CompiledCapabilities, capabilities_of, require_protocol
from .._core.result import History, Result
from .._core.status import MESSAGES, InfeasibleIterate, Status
from .._core.working_set import Candidate
from .._core.workspace import Workspace
from .._run.minimize import new_workspace, solve
from .._util.arrays import Floats
from .._util.clock import now, processor_now
from .._util.validation import as_point
from ..solvers._base import is_built_in, is_solver
from .fresh import Copier
from .instance import built, constraints_in
from .row import ERROR, INFEASIBLE, INTERRUPTED, ComparisonRow
from .watched import OutOfTime, Watch, Watched

# Our own code compiles off the clock, so its warm-up need only load modules and fill caches.
_BRIEF_WARM_UP = 0.1


@dataclass(frozen=True, kw_only=True)
class Settings:
    repeats: int
    warm_up: bool
    time_limit: float
    max_iter: int | None
    tol: float


@dataclass(frozen=True, eq=False)
class Trial:
    problem: Hashable
    loss: Any
    options: dict[str, Any]
    s: int
    label: str
    solver: Any
    seed: int
    settings: Settings
    is_alone: bool = False  # the comparison has no other trial
    interrupt: threading.Event | None = None
    # Dask would take two equal trials for one, and answer the second from its memory.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def run(self) -> ComparisonRow:
        try:
            loss = built(self.loss)
            require_protocol(loss)
            copier = Copier(loss)
            try:
                return self._repeated(copier)
            except Exception:
                if not copier.has_lent:
                    raise
            copier.lends = False  # the loss or the solver may need to write to a large array
            return self._repeated(copier)
        except KeyboardInterrupt:
            return self.interrupted()
        except (Exception, SystemExit) as error:
            return self.failed(error)

    def interrupted(self) -> ComparisonRow:
        return self.row(INTERRUPTED, "The comparison was interrupted before this run finished.")

    def failed(self, error: BaseException) -> ComparisonRow:
        if isinstance(error, InfeasibleIterate):
            return self.row(INFEASIBLE, str(error))
        row = self.row(ERROR, f"{type(error).__name__}: {error}")
        return replace(row, traceback="".join(traceback.format_exception(error)))

    def row(self, status: str, message: str, **measured: Any) -> ComparisonRow:
        where: Any = {"problem": self.problem, "s": self.s, "solver": self.label, "seed": self.seed}
        return ComparisonRow(**where, status=str(status), message=message, **measured)

    def _repeated(self, copier: Copier) -> ComparisonRow:
        settings = self.settings
        once = self._iterated if is_solver(self.solver) else self._called
        if settings.warm_up:
            loss = copier.copy()
            is_compiled = isinstance(capabilities_of(loss), CompiledCapabilities)
            brief = is_built_in(self.solver) and is_compiled
            once(loss, min(settings.time_limit, _BRIEF_WARM_UP if brief else math.inf))
        rows, untouched = [], copier.copy()
        # A single run has none to profit from, and a user may be counting its calls in a closure.
        closures = not self.is_alone or settings.warm_up or settings.repeats > 1
        for _ in range(settings.repeats):
            rows.append(self._judged(once(copier.copy(closures), settings.time_limit), untouched))
            if math.isnan(rows[-1].fun):  # one run without an answer is never outvoted
                return rows[-1]
        median = sorted(rows, key=lambda row: row.time)[(len(rows) - 1) // 2]
        return replace(median, times=tuple(row.time for row in rows))

    def _workspace(self, loss: Any) -> Workspace:
        constraints, tol = constraints_in(self.options), self.settings.tol
        workspace = new_workspace(loss, self.s, tol=tol, random_state=self.seed, **constraints)
        workspace.evaluator.interrupt = self.interrupt
        return workspace

    def _iterated(self, loss: Any, time_limit: float) -> ComparisonRow:
        workspace, x0 = self._workspace(loss), self.options.get("x0")
        busy = processor_now()
        result = solve(workspace, self.solver, x0, self.settings.max_iter, time_limit)
        return self.row(
            result.status,
            result.message,
            time=result.time,
            cpu_time=processor_now() - busy,
            nit=result.nit,
            lower_bound=result.lower_bound,
            optimality=result.optimality,
            history=result.history,
            **_counts(workspace.evaluator.counts),
            **_packed(result.x),
        )

    def _called(self, loss: Any, time_limit: float) -> ComparisonRow:
        """The row of a plain function, whose status is still open unless it was late."""
        dim = self._workspace(loss).dim
        stand_in = Watched(loss, watch := Watch(self.interrupt))
        started, busy = now(), processor_now()
        watch.deadline = started + time_limit
        try:
            x = self.solver(stand_in, self.s)
        except OutOfTime:
            x = OutOfTime
        times = {"time": now() - started, "cpu_time": processor_now() - busy}
        if x is OutOfTime:
            message = "The function was stopped at the time limit, and so gave no answer."
            return self.row(Status.TIME_LIMIT, message, **times)
        x = x.x if isinstance(x, Result) else x
        status = Status.TIME_LIMIT if times["time"] > time_limit else ""
        return self.row(
            status,
            "The function returned after the time limit." if status else "",
            **times,
            **(_counts(watch.counts) if watch.counts and not watch.bypassed else {}),
            **_packed(as_point(x, f"The x that {self.label!r} returned", dim)),
        )

    def _judged(self, row: ComparisonRow, loss: Any) -> ComparisonRow:
        """Evaluate the answer on a copy of the loss that the solver has never seen."""
        x = row.x
        if x is None:
            return row
        workspace = self._workspace(loss)
        if violation := workspace.feasible.violation(x):
            return replace(row, status=INFEASIBLE, message=f"It returned an x with {violation}.")
        with np.errstate(all="ignore"):  # 0 may be outside the domain
            fun = float(loss.value(x.copy()))
            fun_at_zero = float(loss.value(workspace.feasible.origin()))
        row = replace(row, fun=fun, fun_at_zero=fun_at_zero)
        if is_solver(self.solver):
            return row
        if fun == math.inf:
            message = "It returned an x outside the domain of the loss."
            return replace(row, status=INFEASIBLE, message=message, fun=math.nan)
        report = workspace.judge(x)
        status, message, optimality = Status.NOT_STATIONARY, _NOT_STATIONARY, "none"
        if report.stationary:
            status, message = Status.CONVERGED, MESSAGES[Status.CONVERGED]
            optimality = "global" if report.globally_optimal else "stationary"
        return replace(
            row,
            status=row.status or str(status),
            message=row.message or message,
            optimality=optimality,
            history=History(fun=np.array([fun]), time=np.array([row.time])),
        )


_NOT_STATIONARY = "The function returned a feasible x that is not stationary within tol."


def _counts(counts: Counter[str]) -> dict[str, Any]:
    return {"nfev": counts["value"], "njev": counts["gradient"], "nhev": counts["hessian"]}


def _packed(x: Floats) -> dict[str, Any]:
    support = np.flatnonzero(x)
    answer = Candidate(support, x[support], math.nan)
    return {"nnz": len(support), "_answer": answer, "_dim": len(x)}
