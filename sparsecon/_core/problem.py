"""What a solver is handed: the loss, the constraint, and the steps that methods share."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.noise import shares
from .._util.arrays import Floats, Indices, Matrix, read_only
from .._util.names import kept_by_position
from .._util.validation import as_indices, as_number, as_point
from .boundary import projected_gradient
from .claims.recession import falls_without_end, recedes
from .claims.swaps import best_swap
from .evaluator import Evaluator
from .feasible import FeasibleSet, feasible_for
from .protocol import Loss
from .stationarity import DEFAULT_TOL, StationarityReport
from .status import MESSAGES, Status
from .workspace import Workspace


class Problem:
    """One run's view of ``minimize(loss, s)``. `minimize` builds it and hands it to the solver.

    Evaluate the loss through it: answers are checked and counted, work at the same x is shared,
    and the time limit takes effect even inside an iteration.

    Attributes
    ----------
    dim, s, keep, tol
        The length of x, the size allowed (at most `dim`), the indices that every support must
        have, and the checker's threshold. With groups, s counts them, and `keep` has whole ones.
    total
        What x must sum to, or None.
    strong_convexity
        The loss's modulus, or 0.0 if it declares none.
    """

    def __init__(
        self, evaluator: Evaluator, constraint: FeasibleSet, tol: float, random_state: Any = 0
    ) -> None:
        self.dim, self.s, self.keep = constraint.dim, constraint.rule.s, constraint.rule.keep
        self.tol, self.strong_convexity = tol, evaluator.modulus
        self.total = constraint.values.total
        self._evaluator, self._feasible = evaluator, constraint
        self.__sparsecon__ = Workspace(evaluator, constraint, tol, random_state)

    @property
    def rng(self) -> np.random.Generator:
        """The run's random numbers, from its `random_state`."""
        return self.__sparsecon__.rng

    @property
    def groups(self) -> Indices:
        """For each coordinate, the number of what s counts: its group, its feature, or itself."""
        return read_only(self._feasible.rule.unit_of)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and the highest value of each coordinate, infinite where it has no bound."""
        return read_only(self._feasible.values.low), read_only(self._feasible.values.high)

    @property
    def smoothness(self) -> float | None:
        """The loss's Lipschitz constant of the gradient, or None."""
        constant = getattr(self._evaluator.loss, "smoothness", None)
        return None if constant is None else as_number(constant, "loss.smoothness")

    def value(self, x: Floats) -> float:
        """f(x), or ``inf`` outside the domain and where x is not finite."""
        return self._evaluator.at(x).value if np.isfinite(self._sized(x)).all() else math.inf

    def gradient(self, x: Floats) -> Floats:
        return self._evaluator.at(self._sized(x)).gradient.copy()

    def projected_gradient(self, x: Floats) -> Floats:
        """The gradient at a feasible x, less the total's multiplier, and 0 where a bound holds x.

        Its largest entries are the steepest ways down. Without bounds or a total it is `gradient`.
        """
        if not self._feasible.values.bounded:
            return self.gradient(x)
        return projected_gradient(self._evaluator.at(self._sized(x)), self._feasible)

    def hessian(self, x: Floats, rows: ArrayLike, cols: ArrayLike) -> Matrix:
        point = self._evaluator.at(self._sized(x))
        rows, cols = as_indices(rows, "rows", self.dim), as_indices(cols, "cols", self.dim)
        whole = 0 < 4 * len(rows) < len(cols) and np.array_equal(cols, np.arange(self.dim))
        return point.hessian_rows(rows) if whole else point.hessian(rows, cols)

    def hessian_noise(self, indices: ArrayLike) -> Floats:
        """For each of these, the share of its curvature that may be only the rounding of its data.

        It is 0 unless the data came in a short type, such as float32. A Newton step should not
        follow a direction whose curvature is no more than that, and `fit` does not.
        """
        indices = as_indices(indices, "indices", self.dim)
        noise_of = getattr(self._evaluator.capabilities, "noise", None)
        return np.zeros(len(indices)) if noise_of is None else shares(noise_of(indices))

    def curvature(self, x: Floats, direction: Floats) -> float:
        """dᵀHd at x, without forming a block of the Hessian where the loss allows."""
        moving = np.flatnonzero(direction := self._sized(direction))
        return self._evaluator.at(self._sized(x)).curvature(moving, direction[moving].astype(float))

    def support(self, x: Floats) -> Indices:
        """`keep`, followed by the other non-zeros of x, each with the rest of its group."""
        return self._feasible.rule.support(self._sized(x))

    def best_support(self, scores: Floats) -> Indices:
        """`keep`, followed by the other indices of largest score, s in all.

        With groups, the scores are summed over each, and the answer is s groups' coordinates.
        Under a `SupportConstraint` it is the best that is allowed, and may be smaller.
        """
        return self._feasible.rule.best_allowed(as_point(scores, "scores", self.dim))

    def project(self, x: Floats) -> Floats:
        """The nearest feasible point. Without bounds or a total, that is hard thresholding.

        Under `constraints`, `min_abs` or an uneven total it is only near, and takes milliseconds.
        """
        return self._feasible.project(self._sized(x))

    def fit(self, support: ArrayLike, x0: Floats | None = None) -> Floats:
        """The best x on this support, of any size, by Newton's method from x0 (by default 0).

        It obeys the constraints on values, under `min_abs` on the sides of 0 that x0 is on.
        If no point of the domain is found on the support, or it
        is too small to reach the total, `value` is ``inf`` at the answer.
        """
        indices = np.unique(as_indices(support, "support", self.dim))
        start = np.zeros(self.dim) if x0 is None else as_point(x0, "x0", self.dim)
        x = self.__sparsecon__.dense(fitted := self.__sparsecon__.fit(indices, start[indices]))
        is_lost = fitted.fun == math.inf and self._feasible.values.violation(x, indices)
        return np.full(self.dim, math.nan) if is_lost else x

    def best_swap(self, x: Floats) -> Floats | None:
        """The best point after exchanging one member of the support and refitting.

        It is None if no exchange lowers f, and a run that ends at this x then has the optimality
        "swap". If some exchange could be neither fitted nor ruled out, the run ends "not-proved".
        """
        return best_swap(self.__sparsecon__, as_point(x, "x", self.dim))

    def is_stationary(self, x: Floats) -> bool:
        """Whether the checker would pass x."""
        return self.stationarity(x).stationary

    def stationarity(self, x: Floats) -> StationarityReport:
        """The checker's whole report on x."""
        return self.__sparsecon__.judge(self._sized(x))

    def check_time(self) -> None:
        """End the run if its time is up. Every evaluation does so; call it in other long loops."""
        self._evaluator.check_time()

    def _sized(self, x: Floats) -> Floats:
        """Compiled code checks no bounds."""
        is_clean = isinstance(x, np.ndarray) and x.shape == (self.dim,)
        return x if is_clean else as_point(x, "x", self.dim)


def workspace_of(problem: Problem) -> Workspace:
    """The internal face of a problem, for the tuned solvers."""
    return problem.__sparsecon__


def problem_of(workspace: Workspace) -> Problem:
    """The plain face of a workspace."""
    problem = Problem(workspace.evaluator, workspace.feasible, workspace.tol)
    problem.__sparsecon__ = workspace
    return problem


def restricted_fit(
    loss: Loss,
    support: ArrayLike,
    *,
    x0: ArrayLike | None = None,
    bounds: Any = None,
    total: float | None = None,
    constraints: Any = (),
) -> Floats:
    """The minimiser of the loss over vectors that are zero off `support`, by Newton's method.

    `support` is as `keep` is for `minimize`, and so are `bounds`, `total` and `constraints`. Under
    `min_abs` the signs must be searched for, which takes
    ``minimize(loss, len(support), keep=support, min_abs=...)``.

    Raises ValueError if the fit does not converge, or finds no point of the domain. For a loss that
    is not convex, the answer is only stationary, and may be `x0` itself.

    >>> from sparsecon.losses import LeastSquares
    >>> restricted_fit(LeastSquares(np.eye(3), [3.0, 1.0, 2.0]), [0, 2]).round(6)
    array([3., 0., 2.])
    """
    evaluator = Evaluator(loss)
    count = evaluator.dim // evaluator.capabilities.outputs
    support = kept_by_position(support, getattr(loss, "feature_names", None), "support")
    features = np.unique(as_indices(support, "support", count))
    limits = {"bounds": bounds, "total": total, "constraints": constraints}
    feasible = feasible_for(evaluator, len(features), features, **limits)
    feasible.origin()  # says which constraints cannot hold
    indices = feasible.rule.keep
    problem = Problem(evaluator, feasible, DEFAULT_TOL)
    x = problem.fit(indices, None if x0 is None else as_point(x0, "x0", evaluator.dim))
    if problem.value(x) == math.inf:
        raise ValueError("The loss is infinite at the start. Pass an x0 inside its domain.")
    if recedes(evaluator, x, feasible):
        raise ValueError(MESSAGES[Status.NO_MINIMIZER])
    if not problem.is_stationary(x):
        if falls_without_end(evaluator, x, feasible):
            raise ValueError(MESSAGES[Status.NO_MINIMIZER])
        raise ValueError(
            "The fit did not converge. Look for columns with huge entries or means, and test a "
            "loss of your own with sparsecon.check_loss."
        )
    return x
