"""What all losses of a linear predictor share: the matrix, the weights and the ridge."""

import copy
import math
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._core.constraints import require_same_order
from ..._core.protocol import Capabilities, CompiledCapabilities, overrides
from ..._core.status import STATUS_OF, Halt, Status
from ..._data import inputs
from ..._data.matrix import anchor_rows, column_size
from ..._jit.memory import aligned_zeros
from ..._util.arrays import Floats, Matrix, read_only
from ..._util.cached import cached_property
from ..._util.validation import (
    as_indices,
    as_number,
    as_point,
    as_vector,
    naming_columns,
    position,
    require_flag,
)
from .._sum.loss import Summable
from .model import LinearModel
from .model_point import ModelPoint

_OVERFLOWED = (
    "The loss overflowed, so nothing is certified. X, y or offset has entries too large for "
    "floating point: rescale them."
)
_ONLY_ROUNDING = (
    "The solver ended at a point that is not stationary within tol. X came in a short float type, "
    "and where its columns are collinear or constant but for rounding, that rounding is not "
    "fitted. Drop such a column, or try a larger tol or another solver."
)


class LinearLoss(Summable):
    """A convex function of η = XW + b + offset, plus Σ l2ⱼxⱼ²/2, where x is ``W.ravel()``.

    A subclass reads its responses between `_read_rows` and `_assemble`, and makes the points and
    the oracle that know its function of η.
    """

    #: That function is quadratic in η.
    quadratic: ClassVar[bool] = False
    #: False if that function is not convex.
    convex: ClassVar[bool] = True
    #: A bound on a sample's curvature in η, if there is one. It gives the loss its `smoothness`.
    max_curvature: ClassVar[float | None] = None
    #: A minimiser may not exist without a ridge, so `l2` is positive by default.
    needs_ridge: ClassVar[bool] = True

    #: The columns of W, and how many of them the data can determine.
    outputs = free_outputs = 1
    classes: np.ndarray | None = None

    _floor: Any = -math.inf
    _origin: ModelPoint

    _is_separable = _is_single = _looks_quadratic = False
    _smoother: Any = None
    _is_thread_safe = True

    def _read_rows(self, X: Any, sample_weight: Any, **by_row: Any) -> tuple[Any, Floats]:
        """X as a table, and the weights. `by_row` has the other arguments that match X's rows."""
        inputs.require_same_index(X=X, **by_row, sample_weight=sample_weight)
        table = inputs.as_design(X)
        self.feature_names = inputs.column_names(X)
        self.n_samples = n = table.shape[0]
        weights = inputs.as_weights(sample_weight, n)
        self.total_weight = float(n if sample_weight is None else weights.sum())
        return table, weights

    def _assemble(
        self,
        X: Any,
        table: Any,
        weights: Floats,
        y: np.ndarray,
        *,
        l2: ArrayLike | None,
        fit_intercept: bool,
        offset: ArrayLike | None = None,
        parameters: tuple[float, ...] = (),
        shift_free: bool = False,
    ) -> None:
        """`shift_free` says that adding a constant to η changes nothing, even with no intercept."""
        require_flag(fit_intercept, "fit_intercept")
        n, self.dim = self.n_samples, table.shape[1] * self.outputs
        vectors = aligned_zeros(3, n)
        vectors[0, :n] = y
        np.divide(weights, self.total_weight, out=vectors[1, :n])
        if offset is not None:
            vectors[2, :n] = inputs.as_column(offset, "offset", n)
        default_l2 = 1e-5 / self.total_weight if self.needs_ridge else 0.0
        anchors = anchor_rows(weights) if fit_intercept or shift_free else None
        self._model = LinearModel(
            inputs.design_matrix(table, anchors, inputs.rounding_of(X, table), weights),
            y=vectors[0],
            weight=vectors[1],
            offset=vectors[2],
            parameters=np.array(parameters, dtype=np.float64),
            l2=default_l2 if l2 is None else self._as_ridge(l2),
            fit_intercept=bool(fit_intercept),
            outputs=self.outputs,
            shift_free=shift_free,
            reflects=not self.convex,
        )

    def _as_ridge(self, l2: Any) -> float | Floats:
        """One number, or one for each coordinate of x."""
        if isinstance(l2, str) or not np.iterable(l2):
            return as_number(l2, "l2")
        features = self.dim // self.outputs
        with naming_columns(self.feature_names, "l2"):
            ridge = as_vector(l2, "l2", features, f"X has {features} columns")
            if (negative := ridge < 0).any():
                raise ValueError(f"l2 has a negative value at {position(negative)}.")
        require_same_order(self.feature_names, l2=l2)
        return ridge.repeat(self.outputs)

    def _visit_origin(self) -> None:
        """One pass checks every entry of X, and gives solvers their first gradient."""
        self._origin = origin = self._point(np.zeros(self.dim))
        del origin.x
        if origin.is_finite and origin.value < math.inf and np.abs(self._model.y).max() <= 1e150:
            return
        with naming_columns(self.feature_names, "X"):
            self._model.matrix.require_finite()
        if self._is_built_in and not origin.value < math.inf and self._model.offset.any():
            raise ValueError(
                f"{type(self).__name__} overflows at x = 0, since offset or y is too large. The "
                "offset is added to eta, so under a log link it is the logarithm of the exposure."
            )
        if self.quadratic or self._is_built_in or (origin.value < math.inf and not origin.failure):
            raise ValueError("X or y has entries so large that their squares overflow.")

    @property
    def _is_built_in(self) -> bool:
        """Such a loss is convex and finite everywhere, so it can fail only by overflow."""
        return type(self).__module__.startswith("sparsecon.")

    def _messages(self) -> dict[str, str]:
        messages: dict[str, str] = {}
        if self._is_built_in:
            messages[Status.NOT_A_NUMBER] = messages[Status.NOT_CONVEX] = _OVERFLOWED
        if self._model.matrix.rounding is not None:
            messages[Status.NOT_STATIONARY] = _ONLY_ROUNDING
        return messages

    def _point(self, x: Floats) -> ModelPoint:
        raise NotImplementedError

    def _oracle(self, capacity: int, products: bool) -> Any:
        raise NotImplementedError

    def _settings(self) -> dict[str, Any]:
        return {"l2": self.l2, "fit_intercept": self.fit_intercept}

    @staticmethod
    def model_of(loss: "LinearLoss") -> LinearModel:
        """The internal face of a linear loss, for the package's own use."""
        return loss._model

    @property
    def l2(self) -> Any:
        """As it was given: a number, or an array with one for each feature."""
        l2 = self._model.l2
        return l2 if isinstance(l2, float) else read_only(l2[:: self.outputs])

    @property
    def fit_intercept(self) -> bool:
        return self._model.fit_intercept

    @property
    def n_intercepts(self) -> int:
        """How many numbers are minimised out, for the package's own use in criteria."""
        return self.fit_intercept * self.free_outputs

    @property
    def strong_convexity(self) -> float:
        l2 = self._model.l2 if self.convex else 0.0
        return l2 if isinstance(l2, float) else float(l2.min())

    @cached_property
    def smoothness(self) -> float | None:
        """A Lipschitz constant of the gradient, or None. It takes some tens of passes over X."""
        if self.max_curvature is None:
            return None
        return self.max_curvature * _largest_eigenvalue(self._model) + float(np.max(self.l2))

    def value(self, x: ArrayLike) -> float:
        """f(x), at the best intercept if there is one."""
        return self._at(as_point(x, "x", self.dim)).value

    def gradient(self, x: ArrayLike) -> Floats:
        """It is in float32 if the loss computes in that, so that a wrapper passes the fact on."""
        gradient = self._at(as_point(x, "x", self.dim)).gradient
        return gradient.astype(np.float32 if self._has_single_precision else np.float64)

    @property
    def _has_single_precision(self) -> bool:
        return self._is_single or getattr(self._model.matrix, "is_single", False)

    def hessian(self, x: ArrayLike, rows: ArrayLike, cols: ArrayLike) -> Matrix:
        x = as_point(x, "x", self.dim)
        rows, cols = as_indices(rows, "rows", self.dim), as_indices(cols, "cols", self.dim)
        if self.convex or not len(rows):
            return self._at(x).hessian(rows, cols)
        true = copy.copy(self)  # our own points have a convex model in place of the Hessian
        true._model = replace(self._model, reflects=False)
        return ModelPoint.hessian_rows(true._point(x), rows)[:, cols]

    def intercept(self, x: ArrayLike) -> Any:
        """The best intercept at x, one for each output if there are several; 0 if there is none."""
        return copy.copy(self._at(as_point(x, "x", self.dim)).intercept)

    def with_ridge(self, l2: ArrayLike) -> Self:
        """The same loss with another `l2` and the same data, for the package's own use."""
        other = copy.copy(self)
        other._model = replace(self._model, l2=self._as_ridge(l2))
        other._origin = self._origin.in_model(other._model)
        vars(other).pop("smoothness", None)
        return other

    def _at(self, x: Floats) -> ModelPoint:
        return self._point(x) if np.count_nonzero(x) else self._origin

    def _diagonal(self, x: Floats) -> Floats:
        return self._at(x).diagonal(np.arange(self.dim))

    def _product(self, x: Floats, v: Floats) -> Floats:
        """For a sum with a loss that is not compiled. A run of our own asks its points."""
        return self._at(x).whole_product(np.flatnonzero(v), v[v != 0])

    def _checked_at(self, x: Floats) -> ModelPoint:
        point = self._at(x)
        if point.failure:
            raise Halt(STATUS_OF[point.failure])
        return point.in_model(self._model) if point is self._origin else point

    @property
    def __sparsecon__(self) -> Capabilities | None:
        if overrides(self, LinearLoss, "value", "gradient", "hessian", "intercept"):
            is_plain = self.outputs == 1 and self.convex
            return None if is_plain else Capabilities(outputs=self.outputs, convex=self.convex)
        matrix = self._model.matrix
        return CompiledCapabilities(
            quadratic=self.quadratic,
            hessian_diagonal=None if matrix.is_operator else self._diagonal,
            hessian_product=self._product if self.convex else None,
            convex=bool(self.convex),
            thread_safe=self._is_thread_safe and not matrix.is_operator,
            single=self._has_single_precision,
            looks_quadratic=self._looks_quadratic,
            smoother=self._smoother,
            outputs=self.outputs,
            floor=self._floor,
            owner=self,
            point=self._checked_at,
            oracle=self._oracle,
            linear=True,
            ridge=self._model.l2 if self.convex else 0.0,
            separable=self._is_separable,
            remote=matrix.remote,
            operator=matrix.is_operator,
            column_size=column_size(matrix) / self.outputs,
            noise=None if matrix.rounding is None else self._origin.noise,
            messages=self._messages(),
        )

    def __repr__(self) -> str:
        settings = {name: repr(value) for name, value in self._settings().items()}
        if not isinstance(l2 := self._model.l2, float):
            settings["l2"] = f"<{l2.min():g} to {l2.max():g}>"
        listed = ", ".join(f"{name}={value}" for name, value in settings.items())
        return f"{type(self).__name__}(<{self.n_samples} × {self.dim // self.outputs}>, {listed})"


model_of = LinearLoss.model_of


def _largest_eigenvalue(model: LinearModel) -> float:
    """Of XᵀWX, with X centred if there is an intercept; rounded up by the error of Lanczos."""
    from scipy.sparse.linalg import LinearOperator, eigsh  # slow to import, and seldom needed

    n, p = model.matrix.shape
    weight = model.weight[:n]
    matrix, columns = model.matrix, np.arange(p)

    def product(v: Floats) -> Floats:
        eta = matrix.dot(columns, np.array(v, dtype=np.float64).ravel())
        return matrix.moments(weight * (eta - model.fit_intercept * (weight @ eta)), weight)[0]

    start = product(np.random.default_rng(0).standard_normal(p))
    if p <= 2 or not start.any():
        return float(np.linalg.norm([product(unit) for unit in np.eye(min(p, 2), p)], 2))
    operator = LinearOperator((p, p), matvec=product, dtype=np.float64)
    return float(eigsh(operator, 1, v0=start, tol=1e-8, return_eigenvectors=False)[0] * (1 + 1e-8))
