"""Iteratively reweighted least squares with least angle regression, for the ℓ1 penalty."""

from dataclasses import dataclass

from ..._core.problem import Problem
from ..._util.arrays import Floats
from .base import Penalized
from .lars import lars
from .newton import proximal_newton
from .penalties import Penalty, Steps


@dataclass(frozen=True, kw_only=True)
class IRLSLARS(Penalized):
    """Minimise f(x) + λ‖x‖₁ as S.-I. Lee, H. Lee, P. Abbeel and A. Ng, AAAI 2006.

    An iteration solves the lasso of f's quadratic model by LARS, and backtracks towards that
    solution. We had only the article's first page, so the line search is unconfirmed. The article
    bounds ‖x‖₁; a penalty gives the same family of solutions. It holds a whole row of the Hessian
    for each coordinate that LARS meets, which is dear when both s and `dim` are large.

    Parameters
    ----------
    refit, inner_iter, inner_tol
        Whether `minimize` refits the support, and its limits for the run at each λ.
    """

    inner_iter: int = 50

    def _steps(self, problem: Problem, r: Penalty, x: Floats) -> Steps:
        f = self._smooth(problem)
        return proximal_newton(f, r, x, lambda x, g: lars(problem, x, g, r.weight))
