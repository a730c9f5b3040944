"""Proximal Newton steps by coordinate descent, for the elastic net."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._core.problem import Problem
from ..._kernels.coordinate_descent import sweep
from ..._kernels.ranking import largest
from ..._util.arrays import Floats, scatter
from .base import Elastic
from .newton import proximal_newton
from .penalties import Penalty, Smooth, Steps

_NEWCOMERS = 32  # the active set may grow by this many in a step, or double if that is more
_FORCING = 1e-3  # a model is solved until a sweep moves this share of what the first one did
_MAX_SWEEPS = 10_000


@dataclass(frozen=True, kw_only=True)
class GLMNET(Elastic):
    """Minimise f(x) + λ‖x‖₁ + (extra_l2/2)‖x‖² as the glmnet of Friedman, Hastie and Tibshirani.

    An iteration minimises the penalised quadratic model of f by cyclic coordinate descent on an
    active set, and halves the step until the objective falls. This follows ``glmnet.fit`` and
    ``wls`` in the authors' R package; we did not have the article (J. Stat. Softw. 33, 2010). It
    departs in these ways:

    - The sweeps update the model's gradient from a block of the Hessian, since a general loss has
      no residuals. Columns are not standardised.
    - The active set is the support and the coordinates that most breach the first-order
      conditions. It is renewed after each Newton step, not within it, and there is no strong rule.
    - The sweeps end on a relative threshold, the halving on Armijo's condition, and the run on the
      first-order conditions.

    Parameters
    ----------
    extra_l2
        A ridge on top of the loss's own. It spares `keep`, and the refit leaves it out. The
        package's λ and α are λ + extra_l2, and the share of λ in that.
    refit, inner_iter, inner_tol
        Whether `minimize` refits the support, and its limits for the run at each λ.
    """

    inner_iter: int = 100

    def _steps(self, problem: Problem, r: Penalty, x: Floats) -> Steps:
        f = self._smooth(problem)
        return proximal_newton(f, r, x, partial(_coordinate_descent, problem, f, r))


def _coordinate_descent(problem: Problem, f: Smooth, r: Penalty, x: Floats, g: Floats) -> Floats:
    support, outside = problem.support(x), np.abs(g)
    outside[support] = 0.0
    active = np.union1d(support, largest(outside, max(len(support), _NEWCOMERS), r.weight))
    penalised = np.where(np.isin(active, problem.keep), 0.0, 1.0)
    H = problem.hessian(x, active, active)
    H[np.diag_indices(len(H))] += f.ridge * penalised
    values, slopes, weights, first = x[active], g[active], r.weight * penalised, 0.0
    for _ in range(_MAX_SWEEPS):
        problem.check_time()
        moved = sweep(H, weights, values, slopes)
        first = first or moved
        if not moved > _FORCING * first:
            break
    return scatter(active, values, problem.dim)
