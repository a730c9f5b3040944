"""The intercepts that minimise a Python function of η, in few calls of it."""

import math
from typing import NamedTuple

import numpy as np

from ..._core.status import Halt, Status
from ..._jit.callbacks import Callback
from ..._util.arrays import Floats, Matrix
from .._linear.samples import CURVATURE, INTERCEPT, PULL, SIZE, SLOPE, new_samples, solve_intercept
from .curvature import Curvature, Hessian, inverse_root
from .function import Function

_MOST_STEPS = 100
_PATIENCE = 8  # Broyden's steps in a row; down an exponential tail they would take hundreds
_NO_BEST = (
    "fun never rises as the intercept grows, so there is no best one. That is so if all labels are "
    "the same or all counts are 0. Check its data, or pass fit_intercept=False."
)


class Evaluation(NamedTuple):
    """The value and the gradient in η at the best intercepts."""

    value: float
    gradient: Matrix
    #: The η, with intercepts, at which the function was last called, and its gradient there. The
    #: last short step is only inferred, so differences must start from these.
    called: tuple[Matrix, Matrix]


class Solution(NamedTuple):
    """The best intercepts b at some η, and how they respond to a change in it."""

    eta: Matrix  # without b
    b: Floats
    sums: Matrix  # as in `Curvature`, with one row for each output; an estimate will do
    inverse: Matrix  # of the Hessian in b

    @classmethod
    def unknown(cls, outputs: int, samples: int) -> "Solution":
        eta, sums = np.zeros((outputs, samples)), np.zeros((outputs, outputs * samples))
        return cls(eta, np.zeros(outputs), sums, np.zeros((outputs, outputs)))

    def predict(self, eta: Matrix) -> Floats:
        return self.b - self.inverse.dot(self.sums.dot((eta - self.eta).ravel()))

    def informed(self, curvature: Curvature) -> "Solution":
        """With the true response in place of the estimate."""
        sums, root = curvature.sums.reshape(len(self.b), -1), curvature.root
        return Solution(self.eta, self.b, sums, root.T.dot(root))


def first_solution(function: Function) -> Solution:
    """At x = 0, from which the search at any other point can start."""
    unknown = Solution.unknown(*function.shape)
    with np.errstate(all="ignore"):
        try:
            (f, _, (at, g)), found = best_intercepts(function, unknown.eta, unknown, 0.0)
        except Halt as halt:
            if halt.status == Status.NO_MINIMIZER:
                raise ValueError(_NO_BEST) from None
            raise
        if f == math.inf:
            return unknown
        curvature = Curvature(function, at, g, reflect=False)
        if at.any() and not curvature.root.any() and function.evaluate(1e3 * at)[0] <= f:
            raise ValueError(_NO_BEST)
    return found.informed(curvature)


def best_intercepts(
    function: Function, eta: Matrix, start: Solution, precision: float
) -> tuple[Evaluation, Solution]:
    """Minimise over the intercepts, until their slope is `precision` times Σ|gradient|.

    Broyden's steps need no second derivatives, and from a near `start` one or two suffice. Where
    one fails, a search along Newton's direction takes over.
    """
    precision = max(precision, 1e-10, 100 * function.eps)
    b, sums, inverse = start.predict(eta), start.sums, start.inverse
    f, g = function.evaluate(eta + b[:, None])
    slope, is_last, error = g.sum(axis=1), False, 1.0  # `error` is that of `sums`, as a share
    for count in range(1, _MOST_STEPS):
        step = -inverse.dot(slope)
        if f < math.inf:
            steepness, pull, length = _norm(slope), float(abs(g).sum()), _norm(step)
            if not pull < math.inf:
                raise Halt(Status.NOT_A_NUMBER)
            if is_last or steepness * math.sqrt(error) <= precision * pull:
                if length <= 1e-2 * function.reach:  # so short a step is taken on Taylor's word
                    balanced = g + step.dot(sums).reshape(g.shape)
                    found = Evaluation(f + slope.dot(step) / 2, balanced, (eta + b[:, None], g))
                    return found, Solution(eta, b + step, sums, inverse)
                break
            if 0 < length <= 16 * function.reach and count % _PATIENCE:
                f_next, g_next = function.evaluate(eta + (b + step)[:, None])
                slope_next = g_next.sum(axis=1)
                left = _norm(slope_next) / steepness
                if f_next < f or (left < 0.5 and f_next <= f + precision * abs(f)):
                    surprise = (g_next - g).ravel() - step.dot(sums)
                    sums = sums + (step / length / length)[:, None] * surprise
                    inverse, error = _inverse(sums, function), min(max(left, 1e-3), 1.0)
                    b, f, g, slope = b + step, f_next, g_next, slope_next
                    continue
        before, b = f, b + _search(function, eta + b[:, None], f, g, precision)
        f, g = function.evaluate(at := eta + b[:, None])
        if f == math.inf:
            break
        _, _, sums, inverse = start.informed(Curvature(function, at, g, reflect=False))
        slope, is_last, error = g.sum(axis=1), len(b) == 1 or not f < before, 1.0
    return Evaluation(f, g, (eta + b[:, None], g)), Solution(eta, b, sums, inverse)


def _norm(vector: Floats) -> float:
    """For a few entries, this is several times faster than NumPy's."""
    return math.hypot(*vector.tolist())


def _inverse(sums: Matrix, function: Function) -> Matrix:
    if len(sums) == 1:
        return np.array([[1 / total if (total := sums.sum()) > 1e-300 else 0.0]])
    M = sums.reshape(len(sums), len(sums), -1).sum(axis=2)
    root = inverse_root(M, abs(M.diagonal()), function.slack)
    return root.T @ root


def _search(function: Function, eta: Matrix, f: float, g: Matrix, precision: float) -> Floats:
    """The best change of the intercepts along one line, by the families' safeguarded search."""
    direction = np.ones(len(eta))
    if len(eta) > 1 and f < math.inf:
        curvature, slope = Curvature(function, eta, g, reflect=True), g.sum(axis=1)
        step = curvature.root.T @ (curvature.root @ slope)
        # Where f is straight, Newton's step leaves the slope as it is, and only that can lead.
        left = slope - curvature.sums.sum(axis=2) @ step
        direction = step if abs(left).sum() < abs(slope).sum() / 2 else left
        direction = direction / (abs(direction).max() or 1.0)
    move = direction[:, None].repeat(eta.shape[1], axis=1)
    packed = new_samples(eta.ravel(), eta.ravel(), np.empty(0))
    samples, errors = packed.record, list[BaseException]()
    samples.eta[:], sums = eta.ravel(), samples.sums

    def along() -> float:
        if errors:
            return math.nan
        value, g = function.evaluate(at := eta + sums[INTERCEPT] * move)
        sums[SLOPE] = sums[CURVATURE] = math.nan
        if value < math.inf:
            samples.second[:] = (move * Hessian(function, at, g, move).probed).ravel()
            sums[SLOPE], sums[CURVATURE] = np.vdot(move, g), samples.second.sum()
            sums[PULL], sums[SIZE] = abs(g).sum(), abs(at).mean()
        return value

    callback = Callback(along, errors.append)
    solve_intercept(packed.address, callback.address, True, precision)
    if errors:
        raise errors.pop()
    return sums[INTERCEPT] * direction
