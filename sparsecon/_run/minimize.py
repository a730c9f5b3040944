"""The front door."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.evaluator import Evaluator
from .._core.feasible import feasible_for
from .._core.protocol import Loss
from .._core.result import IterationState, Result
from .._core.stationarity import DEFAULT_TOL
from .._core.status import ConvergenceWarning, Status
from .._core.workspace import Workspace
from .._util.validation import as_count, as_number, as_point, as_seconds, as_seed
from ..solvers._base import Solver, require_honoured, resolve
from .driver import Run


def minimize(
    loss: Loss,
    s: int,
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
    callback: Callable[[IterationState], object] | None = None,
    progress: bool = False,
    random_state: int | np.random.Generator | None = 0,
) -> Result:
    """Minimise a loss over vectors with at most s non-zeros.

    Parameters
    ----------
    loss
        Any object with the members of `Loss`.
    s
        The most non-zeros allowed, or with `groups` the most groups. If it is ``loss.dim`` or more,
        the support is free. For a loss with many outputs, s, `keep`, `groups` and `bounds` speak
        of features.
    solver
        A name from ``sparsecon.solvers.available()``, or a solver object with its own options.
    x0
        The start, by default 0. If it is not feasible, the nearest feasible point is taken, or
        under `constraints` and `min_abs` a near one.
    keep
        Indices, or names from ``loss.feature_names``, that stay in the support even at the value
        zero. They count towards s. With `groups`, the whole group of each stays.
    groups
        A label for each coordinate, in any order. Coordinates with the same label enter and leave
        the support together, and count as one. It may also be a function from a feature's name to
        its label, or a dict by name, in which a feature that is left out stands alone.
    bounds
        ``(low, high)``, each a number, None or an array with an entry for each coordinate; or a
        ``scipy.optimize.Bounds``, a pair for each coordinate, or ``{name: (low, high)}`` with no
        bounds for the rest. A range must contain 0, unless its coordinate is kept.
    total
        What x must sum to. With ``bounds=(0, None)`` and ``total=1``, x lies on the simplex.
    constraints
        A ``scipy.optimize.LinearConstraint`` on x, a `SupportConstraint` on its support, or a list
        of those. Constraints that cannot hold together are named in a ValueError.
    min_abs
        A coordinate in the support, kept or not, is at least this large in absolute value. A
        number, an array with an entry for each coordinate, or a dict by name with 0 for the rest.
        It does not combine with groups.
    tol
        The threshold for ``stationary``; see `check_stationarity`.
    max_iter, time_limit
        The most iterations, and the most seconds without compilation. With neither, the solver's
        own limit holds.
    callback
        Called with an `IterationState` after each iteration. It stops the run by returning True
        or by raising StopIteration.
    progress
        Show a progress bar.
    random_state
        Seeds the restarts. The same call gives the same answer, unless a time limit ends it.

    Returns
    -------
    Result
        A run that ends unconverged returns its best feasible point with ``success=False``, and
        gives one `ConvergenceWarning` unless the callback stopped it.

    Examples
    --------
    >>> from sparsecon.losses import LeastSquares
    >>> minimize(LeastSquares(np.eye(3), [3.0, 1.0, 2.0]), s=2).support
    array([0, 2])
    >>> loss = LeastSquares(np.eye(3), [3.0, -4.0, 2.5])
    >>> minimize(loss, s=1, groups=["a", "b", "a"], solver="iht").groups
    array(['b'], dtype='<U1')
    """
    limits = {"bounds": bounds, "total": total, "constraints": constraints, "min_abs": min_abs}
    workspace = new_workspace(loss, s, keep, tol, random_state, groups=groups, **limits)
    result = solve(workspace, solver, x0, max_iter, time_limit, callback, progress)
    if not result.success and result.status != Status.CALLBACK:
        warnings.warn(f"{result.solver}: {result.message}", ConvergenceWarning, stacklevel=2)
    return result


def new_workspace(
    loss: Loss,
    s: int,
    keep: ArrayLike = (),
    tol: float = DEFAULT_TOL,
    random_state: Any = 0,
    **constraints: Any,
) -> Workspace:
    """The `constraints` are the other arguments of `minimize` that make the feasible set."""
    evaluator = Evaluator(loss)
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    random_state = as_seed(random_state)
    feasible = feasible_for(evaluator, s, keep, **constraints)
    return Workspace(evaluator, feasible, as_number(tol, "tol", positive=True), random_state)


def solve(
    workspace: Workspace,
    solver: Any,
    x0: ArrayLike | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[IterationState], object] | None = None,
    progress: bool = False,
) -> Result:
    """`minimize` without the warning, for callers that report on many runs at once."""
    name, method = resolve(solver)
    require_honoured(name, method, workspace.feasible)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}.")
    if max_iter is not None:
        max_iter = as_count(max_iter, "max_iter")
    seconds = as_seconds(time_limit)
    if max_iter is None and seconds == math.inf:
        max_iter = getattr(method, "default_max_iter", 10_000)
    start = None if x0 is None else as_point(x0, "x0", workspace.dim)
    if workspace.evaluator.remote and not getattr(method, "few_passes", False):
        warnings.warn(
            f"{name} may need thousands of passes over X, which is not in memory. "
            "'auto' and 'nht' need a few dozen.",
            stacklevel=3,
        )
    return Run(workspace, name, method, max_iter, seconds, callback, progress).from_start(start)
