"""How a run can end."""

from enum import StrEnum

from .._kernels import oracle


class Status(StrEnum):
    """Why a run ended. Each member equals its string, such as ``"max-iter"``.

    Only the first two are successes. The others, but for `CALLBACK`, come with one
    `ConvergenceWarning`, and x is then the best feasible point that was visited.

    Attributes
    ----------
    CONVERGED
        The solver finished, and the checker passes x.
    BUDGET_SPENT
        A search with no end of its own, such as ``multistart``, reached its limit.
    MAX_ITER, TIME_LIMIT, CALLBACK
        The run was stopped.
    NOT_STATIONARY
        The solver finished, but the checker does not pass x.
    NOT_PROVED
        ``exact`` or ``full-cw`` could not fit every support that its proof needs: the loss is
        infinite at 0, or columns are collinear almost to rounding.
    NO_MINIMIZER
        The loss keeps falling as x grows.
    NOT_CONVEX, NOT_A_NUMBER
        The loss showed negative curvature, or NaN.
    """

    CONVERGED = "converged"
    BUDGET_SPENT = "budget-spent"
    MAX_ITER = "max-iter"
    TIME_LIMIT = "time-limit"
    CALLBACK = "callback"
    NOT_STATIONARY = "not-stationary"
    NOT_PROVED = "not-proved"
    NO_MINIMIZER = "no-minimizer"
    NOT_CONVEX = "not-convex"
    NOT_A_NUMBER = "not-a-number"


#: For each cause that a compiled loss can give for failing.
STATUS_OF = {oracle.NOT_A_NUMBER: Status.NOT_A_NUMBER, oracle.NOT_CONVEX: Status.NOT_CONVEX}

#: A loss that gets below this has no bottom, and a few more steps would overflow.
BOTTOMLESS = -1e200

#: After these, a point means nothing.
BROKEN = (Status.NOT_CONVEX, Status.NOT_A_NUMBER, Status.NO_MINIMIZER)

MESSAGES = {
    Status.CONVERGED: "The solver converged.",
    Status.BUDGET_SPENT: "The search spent its budget; x is the best point that it found.",
    Status.MAX_ITER: "The iteration limit was reached before convergence. Raise max_iter.",
    Status.TIME_LIMIT: "The time limit was reached before convergence. Raise time_limit.",
    Status.CALLBACK: "The callback stopped the run.",
    Status.NOT_STATIONARY: (
        "The solver ended at a point that is not stationary within tol. Try another solver or a "
        "larger tol, and test a loss of your own with sparsecon.check_loss."
    ),
    Status.NOT_PROVED: (
        "The search ended without its proof, because some supports could not be fitted. That is "
        "so if the loss is infinite at 0, or if columns are collinear almost to rounding. x is "
        "the best point found."
    ),
    Status.NO_MINIMIZER: (
        "No minimiser exists: the loss keeps falling as x grows, as it does when the classes are "
        "separable. Add a ridge: l2 > 0 in a linear model, and otherwise a multiple of x @ x. If "
        "a loss of your own goes on beyond its domain, as log|det| does, return inf there."
    ),
    Status.NOT_CONVEX: (
        "The loss is not convex: its Hessian has negative curvature at a point that the solver "
        "visited, so nothing is certified. If that is meant, declare it with convex=False, and a "
        "stationary point is sought. If not, test the loss with sparsecon.check_loss."
    ),
    Status.NOT_A_NUMBER: (
        "The loss returned NaN, or a derivative that is not finite, so nothing is certified. Its "
        "value must be inf outside its domain. If it has no slope at 0, as a norm or a root has "
        "none, pass another x0; for JAX and PyTorch, write x @ x in place of norm(x)**2. Test it "
        "with sparsecon.check_loss."
    ),
}

#: For a success that ends at 0, if the loss is not convex.
AT_ZERO = (
    "The solver found no way down from x = 0, which is stationary. The loss is not convex, so "
    "that may be a maximum or a saddle. Try another x0."
)

#: For a loss that computes in float32, in place of the above.
SINGLE_MESSAGES = {
    Status.CONVERGED: (
        "The solver converged to the accuracy of the loss, which computes in float32 (single "
        "precision): x is stationary within a tol of at least 1e-3. Use float64 for more digits."
    ),
    Status.NOT_PROVED: (
        "The search ended, but the loss computes in float32 (single precision), which is too "
        "coarse for a proof. x is the best point found. Use float64."
    ),
    Status.NOT_STATIONARY: (
        "The solver ended at a point that is not stationary, even to the accuracy of the loss, "
        "which computes in float32 (single precision). Use float64."
    ),
}


class ConvergenceWarning(UserWarning):
    """A run ended with ``success=False``."""


class InfeasibleIterate(ValueError):
    """A solver yielded an infeasible point."""


class Halt(ValueError):
    """Ends a run from any depth. The driver turns it into a status."""

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status

    def __str__(self) -> str:
        return MESSAGES[self.status]
