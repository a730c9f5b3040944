"""The loop behind every `minimize`: limits, callbacks, history, status and the final check."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._core.boundary import multipliers_at
from .._core.claims import kink
from .._core.claims.bound import above_rounding, bound_at_optimum, lower_bound
from .._core.claims.recession import falls_without_end, recedes
from .._core.printing import Notes, gap_in_words, notes_on
from .._core.problem import problem_of
from .._core.result import History, IterationState, Optimality, Result, support_fields
from .._core.stationarity import NOTHING_PROVED, StationarityReport
from .._core.status import (
    AT_ZERO,
    BOTTOMLESS,
    BROKEN,
    MESSAGES,
    SINGLE_MESSAGES,
    Halt,
    InfeasibleIterate,
    Status,
)
from .._core.working_set import Candidate
from .._core.workspace import Workspace
from .._util.arrays import Floats
from .._util.clock import now
from .._util.validation import as_point
from ..solvers._base import is_built_in

# Shares of f at the start: where it may be on its way to zero, and where no perfect fit gets,
# since the squares of rounded residuals are near 1e-32.
_VANISHING, _BELOW_ROUNDING = 1e-9, 1e-40

_HUGE = 1e50  # at such an x, the checker's own sums may overflow or vanish

_OVERTIME = 0.5  # seconds for the final check of a run whose time is up; after that it claims less


@dataclass
class Run:
    workspace: Workspace
    name: str
    solver: Any
    max_iter: int | None
    time_limit: float
    callback: Callable[[IterationState], object] | None
    progress: bool
    funs: list[float] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    bounds: list[float] = field(default_factory=list)

    def from_start(self, x0: Floats | None) -> Result:
        evaluator, feasible = self.workspace.evaluator, self.workspace.feasible
        self.started, self.from_origin = now(), x0 is None or not x0.any()
        seconds = self.time_limit
        self.best = self.last = self._sparse(
            feasible.origin(seconds) if x0 is None else feasible.project(x0, seconds)
        )
        try:
            fun = self._inside_domain(self.workspace.dense(self.best))
            self.best = self.last = Candidate(self.best.support, self.best.values, fun)
            evaluator.deadline = self.started + self.time_limit
            status = self._iterate_with_bar() if self.progress else self._iterate()
        except Halt as halt:
            status = halt.status
        finally:
            evaluator.deadline = math.inf
        is_dear = not evaluator.costs.cheap_diagonal  # the check may take a gradient a member
        if status == Status.TIME_LIMIT and is_dear and not self._spends_budget:
            evaluator.deadline = now() + _OVERTIME
        try:
            return self._result(status)
        finally:
            evaluator.deadline = math.inf

    def _inside_domain(self, x: Floats) -> float:
        evaluator, feasible = self.workspace.evaluator, self.workspace.feasible
        if evaluator.compiled and len(self.best.support):
            # A linear model may merely overflow at a far start, which then gives way to a nearer.
            for nearer in feasible.origin, lambda: feasible.on_short_columns(evaluator.origin):
                with suppress(Halt):
                    if (fun := evaluator.at(x).value) < 1e100:
                        return fun
                self.best = self.last = self._sparse(x := nearer())
        if (fun := evaluator.at(x).value) < math.inf:
            return fun
        raise ValueError(
            "The loss is infinite at the start, which is outside its domain. Pass an x0 that is "
            f"feasible for s = {self.workspace.s}, keep included, and at which the loss is finite."
        )

    def _iterate(self, advance: Callable[[], None] = lambda: None) -> Status:
        if self.max_iter == 0:
            return Status.MAX_ITER
        evaluator, evidence = self.workspace.evaluator, self.workspace.evidence
        floor = evaluator.capabilities.floor
        first, vanishing = self.best.fun, _VANISHING * self.best.fun
        problem = problem_of(self.workspace)
        for point in self.solver.iterate(problem, self.workspace.dense(self.best)):
            self._accept(point)
            self.funs.append(self.last.fun)
            self.times.append(now() - self.started)
            bound = above_rounding(evaluator, max(evidence.lower_bound, floor), self.best)
            self.bounds.append(min(bound, self.best.fun))
            advance()
            if self.callback is not None and self._callback_stops(self.callback):
                return Status.CALLBACK
            # Catch a loss on its way to zero before it underflows and looks like a perfect fit.
            if 0 < self.last.fun < vanishing:
                vanishing = 1e-3 * self.last.fun
                if self._is_on_a_tail(first):
                    return Status.NO_MINIMIZER
            if len(self.funs) == self.max_iter:
                return Status.MAX_ITER
            evaluator.check_time()
        return Status.CONVERGED

    def _is_on_a_tail(self, first: float) -> bool:
        """The test for a ray needs the Hessian, so one value of f first rules out a perfect fit."""
        evaluator, x = self.workspace.evaluator, self.workspace.dense(self.last)
        with suppress(Halt):  # 2x may be outside the domain
            if _BELOW_ROUNDING * first < self.last.fun < evaluator.new_point(2 * x).value:
                return False
        return recedes(evaluator, x, self.workspace.feasible)

    def _accept(self, point: Any) -> None:
        feasible = self.workspace.feasible
        if not isinstance(point, Candidate):
            point = self._checked(point)
        elif (feasible.values.bounded or not feasible.is_simple) and point is not self.last:
            point = self.workspace.verified(point)  # in other sets, a fit has nothing to lose
            point = point if point.fun < math.inf else self.last
        self.last = point
        if self.last.fun <= self.best.fun:
            self.best = self.last

    def _checked(self, point: Any) -> Candidate:
        x = as_point(point, f"The x that solver {self.name!r} yielded", self.workspace.dim)
        support = self.workspace.feasible.rule.support(x)
        if violation := self.workspace.feasible.violation(x, support):
            raise InfeasibleIterate(f"Solver {self.name!r} yielded an x with {violation}.")
        return Candidate(support, x[support], self.workspace.evaluator.at(x).value)

    def _sparse(self, x: Floats) -> Candidate:
        support = self.workspace.feasible.rule.support(x)
        return Candidate(support, x[support], math.nan)

    def _callback_stops(self, callback: Callable[[IterationState], object]) -> bool:
        state = IterationState(
            x=self.workspace.dense(self.last),
            fun=self.last.fun,
            nit=len(self.funs),
            time=self.times[-1],
            lower_bound=self.bounds[-1],
        )
        try:
            answer = callback(state)
        except StopIteration:
            return True
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def _iterate_with_bar(self) -> Status:
        from tqdm.auto import tqdm

        with tqdm(desc=self.name, total=self.max_iter if self._spends_budget else None) as bar:

            def advance() -> None:
                fun, is_proving = self.best.fun, self.workspace.evidence.lower_bound > -math.inf
                floor = self.workspace.evaluator.capabilities.floor
                gap = f", gap={gap_in_words(fun, self.bounds[-1], floor)}" if is_proving else ""
                bar.set_postfix_str(f"f={fun:.6g}{gap}", refresh=False)
                bar.update()

            return self._iterate(advance)

    @property
    def _spends_budget(self) -> bool:
        return getattr(self.solver, "spends_budget", False)

    def _result(self, status: Status) -> Result:
        workspace = self.workspace
        evaluator, feasible = workspace.evaluator, workspace.feasible
        x = workspace.dense(self.last if status == Status.CONVERGED else self.best)
        fun, intercept, report, bound = self.best.fun, 0.0, NOTHING_PROVED, -math.inf
        notes = Notes()
        multipliers: Floats = np.full(len(feasible.values.rows.lb), math.nan)
        try:
            was_lower = status == Status.CONVERGED and self.best is not self.last
            if was_lower and not workspace.judge(x).stationary:
                x = workspace.dense(self.best)
            point = evaluator.at(x)
            x, fun, intercept = point.x, point.value, point.intercept
            report = workspace.judge(x)
            if feasible.constraints:
                support = feasible.rule.support(x)
                multipliers = multipliers_at(point, feasible, support)
            notes = notes_on(evaluator, feasible, point, multipliers, self.from_origin)
            bound = lower_bound(evaluator, point, feasible)
            if report.globally_optimal:
                bound = bound_at_optimum(evaluator, point, feasible, bound)
            # The test can take many passes, and a late run that claims nothing needs none.
            is_late = status == Status.TIME_LIMIT and not report.stationary
            if status not in BROKEN and not is_late and recedes(evaluator, x, feasible):
                status = Status.NO_MINIMIZER
        except Halt as halt:
            status = status if status in BROKEN else halt.status
        if self._has_run_off(status, report, x, fun):
            status = Status.NO_MINIMIZER
        if status == Status.NOT_CONVEX and math.isnan(fun):  # a linear loss shows it with its value
            fun = float(evaluator.loss.value(x.copy()))
        if status in BROKEN:
            report = replace(NOTHING_PROVED, residual=report.residual)
            # Of a loss without a minimiser the floor still holds; of a faulty one, nothing.
            bound = evaluator.capabilities.floor if status == Status.NO_MINIMIZER else -math.inf
        else:
            bound = above_rounding(evaluator, max(bound, workspace.evidence.lower_bound), self.best)
        bound = min(bound, fun)
        status = self._verdict(status, report, x)
        return Result(
            x=x.copy(),
            fun=fun,
            **support_fields(feasible, x),
            intercept=intercept,
            multipliers=feasible.values.by_constraint(multipliers),
            success=status in (Status.CONVERGED, Status.BUDGET_SPENT),
            status=status,
            message=self._message(status, x),
            nit=len(self.funs),
            time=now() - self.started,
            history=History(
                fun=np.array(self.funs),
                time=np.array(self.times),
                lower_bound=np.array([min(each, bound) for each in self.bounds]),
            ),
            stationarity=report,
            lower_bound=bound,
            optimality=self._optimality(x, report),
            solver=self.name,
            s=feasible.rule.asked,
            feature_names=self._feature_names(),
            _notes=notes,
        )

    def _has_run_off(
        self, status: Status, report: StationarityReport, x: Floats, fun: float
    ) -> bool:
        """Whether a run has failed, or has ended far out, because f falls without end."""
        if status in (Status.NO_MINIMIZER, Status.NOT_CONVEX):
            return False
        if fun < BOTTOMLESS and not report.stationary:
            return True
        is_stopped = status in (Status.TIME_LIMIT, Status.CALLBACK)
        has_failed = status == Status.NOT_A_NUMBER or not (report.stationary or is_stopped)
        if has_failed or max(x.max(), -x.min()) > _HUGE:
            with suppress(Halt):
                return falls_without_end(self.workspace.evaluator, x, self.workspace.feasible)
        return False

    def _message(self, status: Status, x: Floats) -> str:
        evaluator = self.workspace.evaluator
        is_success = status in (Status.CONVERGED, Status.BUDGET_SPENT)
        if is_success and not evaluator.capabilities.convex and self.workspace.s and not x.any():
            return AT_ZERO
        if evaluator.single and status in SINGLE_MESSAGES:
            return SINGLE_MESSAGES[status]
        # Where a solver of ours has stalled, the loss is the likely cause.
        if status in (Status.NOT_STATIONARY, Status.NOT_PROVED) and is_built_in(self.solver):
            with suppress(Halt):
                if kink.has_kink(evaluator, x, self.workspace.feasible):
                    return kink.MESSAGE
        return getattr(evaluator.capabilities, "messages", {}).get(status, MESSAGES[status])

    def _verdict(self, status: Status, report: StationarityReport, x: Floats) -> Status:
        """Success always means a stationary point."""
        if status == Status.CONVERGED and not report.stationary:
            return Status.NOT_STATIONARY
        if status == Status.CONVERGED and self.workspace.evaluator.single and self._proof_of(x):
            return Status.NOT_PROVED
        is_spent = status in (Status.MAX_ITER, Status.TIME_LIMIT) and self._spends_budget
        return Status.BUDGET_SPENT if is_spent and report.stationary else status

    def _optimality(self, x: Floats, report: StationarityReport) -> Optimality:
        if not report.stationary:
            return "none"
        if self.workspace.evaluator.single:
            return "stationary"
        return "global" if report.globally_optimal else self._proof_of(x) or "stationary"

    def _proof_of(self, x: Floats) -> Optimality | None:
        """What the solver has shown, if the loss's answers are right to float64."""
        evidence = self.workspace.evidence
        if evidence.is_optimal(x):
            return "global"
        return "swap" if evidence.has_no_better_swap(x) else None

    def _feature_names(self) -> tuple[str, ...] | None:
        names = getattr(self.workspace.evaluator.loss, "feature_names", None)
        if names is None:
            return None
        dim, outputs = self.workspace.dim, self.workspace.feasible.outputs
        if len(names) * outputs != dim:
            raise ValueError(
                f"loss.feature_names has length {len(names)}, but loss.dim is {dim}"
                + (f", with {outputs} outputs for each feature." if outputs > 1 else ".")
            )
        return tuple(map(str, names))
