"""A loss from a function of the linear predictor."""

import math
from collections.abc import Callable
from functools import wraps
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._kernels.oracle import NOT_CONVEX
from ..._util.arrays import Floats, Indices
from ..._util.validation import as_count, require_flag
from .._autodiff.derivatives import require_functions
from .._joint.oracle import JointOracle
from .._joint.point import JointPoint
from .._linear.loss import LinearLoss
from .._linear.model import LinearModel
from .function import Function
from .intercept import Solution, first_solution
from .terms import Called


def from_predictor(
    fun: Callable[[Any], Any],
    X: Any,
    *,
    gradient: Callable[[np.ndarray], ArrayLike] | None = None,
    hessian_product: Callable[[np.ndarray, np.ndarray], ArrayLike] | None = None,
    l2: ArrayLike = 0,
    fit_intercept: bool = False,
    outputs: int = 1,
    convex: bool = True,
    autodiff: Literal["jax", "torch"] = "jax",
) -> "PredictorLoss":
    """Make the loss fun(Xx + b) + (l2/2)‖x‖². It pickles if the functions do.

    All work on X is compiled, as for the built-in losses, and only `fun` is called in Python. It
    need not be a sum over the samples, but is faster if it is, which the loss finds out: with K
    outputs, K + 1 calls then give its whole Hessian. Otherwise each column of X that is tried
    costs a call. A path has no information criteria for this loss.

    Parameters
    ----------
    fun
        Maps the whole predictor η to one number, or to ``inf`` outside the domain. η has an entry
        for each row of X, or with several `outputs` a row.
    X
        Samples by features, as for `GLM`.
    gradient
        Maps η to the gradient of `fun` in η, in the shape of η. Without it, `fun` is
        differentiated as `autodiff` says. One that is off by a sign or a large factor at η = 0 is
        refused.
    hessian_product
        Maps ``(eta, v)`` to the Hessian of `fun` times v, both in the shape of η. Without it,
        products come from `autodiff`, or from differences of `gradient`.
    l2
        The ridge: a number, or one for each feature.
    fit_intercept
        Minimise over an unpenalised b for each output, which is neither part of x nor counted in s.
    outputs
        The columns of η = XW + b, where x is ``W.ravel()``. A feature is chosen for all of them or
        for none, so s counts features.
    convex, autodiff
        As for `from_function`.

    Examples
    --------
    >>> import sparsecon
    >>> X, y = np.eye(3), np.array([3.0, 1.0, 2.0])
    >>> loss = from_predictor(lambda z: np.cosh(z - y).sum(), X, gradient=lambda z: np.sinh(z - y))
    >>> sparsecon.minimize(loss, s=2).x.round(6)
    array([3., 0., 2.])
    """
    require_functions(fun, autodiff, gradient=gradient, hessian_product=hessian_product)
    require_flag(convex, "convex")
    outputs = as_count(outputs, "outputs", minimum=1)
    given = fun, gradient, hessian_product, autodiff
    return PredictorLoss(given, X, l2, fit_intercept, outputs, bool(convex))


class PredictorLoss(LinearLoss):
    needs_ridge = False
    _is_built_in = _is_thread_safe = False

    def __init__(
        self, given: tuple, X: Any, l2: Any, fit_intercept: bool, outputs: int, convex: bool
    ) -> None:
        """`given` has the function, its gradient, its products and the library for `autodiff`."""
        self.convex, self.outputs, self.free_outputs = convex, outputs, outputs  # type: ignore[misc]
        self._name = getattr(given[0], "__name__", type(given[0]).__name__)
        table, weights = self._read_rows(X, None)
        self._assemble(X, table, weights, 0 * weights, l2=l2, fit_intercept=fit_intercept)
        self._function = Function(given, self.n_samples, outputs)
        self._is_single, self._looks_quadratic = self._function.is_single, self._function.is_affine
        self._start: Solution | None = first_solution(self._function) if fit_intercept else None
        self._visit_origin()

    @property
    def hessian_source(self) -> str | None:
        """As for `from_function`."""
        return "hessian_product" if self._function.has_products else None

    def _called(self) -> Called:
        reflect = self._model.reflects
        return Called(self._function, self._start, convex=self.convex, reflect=reflect)

    def _point(self, x: Floats) -> "PredictorPoint":
        return PredictorPoint(self._model, self._called(), x)

    def _oracle(self, capacity: int, products: bool) -> "PredictorOracle":
        return PredictorOracle(self._model, self._called(), capacity, products)

    def __repr__(self) -> str:
        return super().__repr__().replace("PredictorLoss(", f"from_predictor({self._name}, ", 1)


def _calling_back(method: Callable[..., Any]) -> Callable[..., Any]:
    """For a method of the point whose compiled code may call the user's function."""

    @wraps(method)
    def guarded(point: "PredictorPoint", *arguments: Any) -> Any:
        with point.called.watched(point.check_time):
            return method(point, *arguments)

    return guarded


class PredictorPoint(JointPoint):
    def __init__(
        self, model: LinearModel, called: Called, x: Floats, linear: Floats | None = None
    ) -> None:
        self.called = called
        with called.watched(self.check_time):
            super().__init__(model, called, x, linear)
        self._is_diagonal = False
        if self.value < math.inf:
            self._is_diagonal = called.curvature().by_sample and model.outputs == 1
            self.failure = NOT_CONVEX if called.breaks_convexity() else 0

    _block = _calling_back(JointPoint._block)
    _unridged_rows = _calling_back(JointPoint._unridged_rows)
    _unridged_product = _calling_back(JointPoint._unridged_product)
    curvature = _calling_back(JointPoint.curvature)

    @_calling_back
    def diagonal(self, indices: Indices) -> Floats:
        is_exact = self._is_diagonal and not self._model.matrix.is_operator
        return self.full_diagonal[indices] if is_exact else super().diagonal(indices)


class PredictorOracle(JointOracle):
    _terms: Called

    def __init__(self, model: LinearModel, called: Called, capacity: int, products: bool) -> None:
        super().__init__(model, called, capacity, products)
        called.report, called.pause = self.table.fail, self.table.look_up

    @property
    def is_planning(self) -> bool:
        return self._terms.is_rough

    @is_planning.setter
    def is_planning(self, flag: bool) -> None:
        self._terms.is_rough = flag

    def point(self, x: Floats) -> PredictorPoint:
        linear = self._state.record.eta - self._model.offset
        linear = linear[:, : self._model.matrix.shape[0]]
        return PredictorPoint(self._model, self._terms.another(), x, linear)
