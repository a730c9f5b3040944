"""Generalised linear losses: everything but the per-sample mathematics."""

import math
import numbers
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..._data import inputs
from ..._util.arrays import Floats
from ..._util.cached import cached_property
from .family import compile_family, is_loaded, loop_address, parameters_of, require_fidelity
from .large import new_oracle
from .loss import LinearLoss
from .loss import model_of as model_of
from .oracle import LinearOracle
from .point import LinearPoint


def zero(y: Floats) -> float:
    """The `least_term` of a family whose term can come as near to 0 as one likes."""
    return 0.0


class GLM(LinearLoss):
    """The weighted mean of a convex term in η = Xx + b + offset, plus (l2/2)‖x‖².

    A subclass is a family. It defines ``term(eta, y)``, ``derivative(eta, y)`` and
    ``second_derivative(eta, y)`` as plain functions of scalars, without ``self``. Any further
    arguments of `term` are the family's parameters, and become keywords of the constructor. They
    are real numbers, with their defaults on `term`, and changing their values compiles nothing.

    It may also declare three functions of arrays, which are not compiled: ``mean(eta)`` for an
    estimator's predictions, ``least_term(y)``, the least value of `term`, for held-out deviances
    and as a floor under lower bounds, and ``log_likelihood(self, eta, y, weight)`` for a path's
    information criteria. A subclass that overrides `term` has a floor only if it declares
    `least_term` again. `least_term` may take the family's parameters after y.

    Four class attributes tell solvers more: `quadratic`, if the term is quadratic in η; `convex`,
    false if it is not convex in η, in which case only stationarity is claimed;
    `max_curvature`, a bound on the second derivative, which gives the loss its `smoothness`; and
    `needs_ridge`, false if a minimiser always exists. With `binary` true, y holds two labels of any
    kind, and reaches the term coded 0/1. ``validate(self, y)`` may raise ValueError for a bad y or
    bad ``self.parameters``.

    Parameters
    ----------
    X
        Samples by features: array-like, a SciPy sparse matrix, a data frame, a Dask array, or a
        real linear operator with `matvec` and `rmatvec`. A contiguous float array is not copied,
        so do not change it while the loss is in use.
    y
        One response for each sample.
    l2
        The ridge: a number, or one for each feature, which makes the penalty Σ l2ⱼxⱼ²/2 and
        spares a feature that has 0. By default 1e-5/n, with n the sum of the weights, unless the
        family has `needs_ridge` false; then 0.
    fit_intercept
        Minimise over an unpenalised b, which is neither part of x nor counted in s.
    sample_weight, offset
        One weight that is not negative, and one fixed addition to η, for each sample.

    Attributes
    ----------
    classes
        For a binary family, the negative and the positive label.
    n_samples, total_weight
        The number of rows of X, and the sum of their weights.

    Notes
    -----
    The first loss of a family compiles its three functions with Numba, and keeps the code on disk,
    even from a notebook. They may use arithmetic, ``if``, loops, `abs`, `min` and `max`; the scalar
    functions of `math` and NumPy, and ``scipy.special.expit``; your own functions, lambdas and
    closures, and another family's, as ``Logistic.term(eta, y)``; and global numbers, tuples and
    arrays. They may not use the rest of SciPy, arithmetic on arrays, ``raise``, ``assert``, or
    global lists and dictionaries. One that cannot be compiled is named in a TypeError. The family
    is also refused if the compiled functions disagree with the Python ones on your y, as with a
    negative power of an integer. Add ``@staticmethod`` if your type checker asks for it.

    Compiling freezes the global values. After a change to the functions or to anything that they
    use, the next loss gets new code, and existing ones keep the old. A loss pickles wherever its
    class can be imported. Another process has only the new code, so it refuses a pickled loss if
    the change shows at x = 0.

    Examples
    --------
    >>> import math
    >>> class Gamma(GLM):
    ...     def term(eta, y):
    ...         return y * math.exp(-eta) + eta
    ...     def derivative(eta, y):
    ...         return 1 - y * math.exp(-eta)
    ...     def second_derivative(eta, y):
    ...         return y * math.exp(-eta)
    >>> Gamma([[1.0], [2.0]], [1.0, 3.0]).value([0.0])
    2.0
    """

    _is_separable = True
    #: y holds two labels of any kind, and reaches the term coded 0/1 in their sorted order.
    binary: ClassVar[bool] = False

    _origin: LinearPoint

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        *,
        l2: ArrayLike | None = None,
        fit_intercept: bool = False,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        **parameters: float,
    ) -> None:
        self._parameters = self._checked_parameters(parameters)
        table, weights = self._read_rows(X, sample_weight, y=y, offset=offset)
        counted = weights > 0
        if self.binary:
            responses, self.classes = inputs.as_labels(y, counted)
        else:
            responses = inputs.as_column(y, "y", self.n_samples)
        self._assemble(
            X,
            table,
            weights,
            responses,
            l2=l2,
            fit_intercept=fit_intercept,
            offset=offset,
            parameters=tuple(self._parameters.values()),
        )
        self.validate(responses[counted])
        self._code = compile_family(type(self), len(self._parameters))
        require_fidelity(type(self), self._code, responses[counted], self._model.parameters)
        self._visit_origin()
        if math.isfinite(self._origin.value):
            self._model.centre = self._origin.mean + self._origin.intercept
        if not self._is_built_in and self._origin.has_no_best_intercept:
            raise ValueError(
                f"{type(self).__name__} keeps falling as the intercept grows, so there is no best "
                "one. Check y and the sign of the term, or pass fit_intercept=False."
            )

    def _checked_parameters(self, given: dict[str, float]) -> dict[str, float]:
        known = parameters_of(type(self))
        for name, value in (known | given).items():
            if name not in known:
                raise TypeError(
                    f"{type(self).__name__} has no argument {name!r}. "
                    f"Its family's parameters are: {', '.join(known) or 'none'}."
                )
            if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
                raise ValueError(f"{name} must be given as a finite real number, not {value!r}.")
        return {name: float(value) for name, value in (known | given).items()}

    def validate(self, y: Floats) -> None:
        """Raise ValueError if y, `parameters` or `fit_intercept` do not suit the family.

        It is given the responses that have a positive weight. By default it accepts all.
        """

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self._parameters)

    def least_terms(self, y: Floats) -> Any:
        """The family's `least_term` of each y, or 0 without one, for the package's own use."""
        least = getattr(type(self), "least_term", None)
        if least is None:
            return 0.0
        code = getattr(least, "__code__", None)
        names = code.co_varnames[1 : code.co_argcount] if code else ()
        wanted = {name: self._parameters[name] for name in names if name in self._parameters}
        return least(y, **wanted)

    @staticmethod
    def loop_of(loss: "GLM") -> int:
        """The address of the family's compiled loop over samples, for the package's own use."""
        return loss._terms

    def _point(self, x: Floats) -> LinearPoint:
        return LinearPoint(self._model, self._terms, x)

    def _oracle(self, capacity: int, products: bool) -> LinearOracle:
        return new_oracle(self._model, self._terms, capacity, products)

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | self._parameters

    @cached_property
    def _floor(self) -> float:
        """The mean of `least_term`, if that was declared for this `term`, less its rounding."""
        for declared in map(vars, type(self).__mro__):
            if "term" in declared or "least_term" in declared:
                break
        if declared.get("least_term") is None:
            return -math.inf
        if getattr(type(self), "least_term", None) is zero:
            return 0.0
        counted = self._model.weight > 0
        with np.errstate(all="ignore"):
            least = self.least_terms(self._model.y[counted])
            floor = float((self._model.weight[counted] * (least - 1e-14 * abs(least))).sum())
        return floor if floor < math.inf else -math.inf

    @cached_property
    def _terms(self) -> int:
        """The family as it was when the loss was made, whatever has been edited since."""
        if is_loaded(self._code):
            return loop_address(self._code)
        code = compile_family(type(self), len(self._parameters))
        terms = loop_address(code)
        if code == self._code:
            return terms
        # The keys may differ for a harmless reason, such as another version of Python.
        if not LinearPoint(self._model, terms, np.zeros(self.dim)).agrees_with(self._origin):
            raise ValueError(
                f"The family {type(self).__name__} is not the same here as where this loss was "
                "pickled. Construct the loss again."
            )
        return terms

    def __getstate__(self) -> dict[str, Any]:
        # The address of compiled code means nothing in another process.
        return {name: value for name, value in vars(self).items() if name != "_terms"}


loop_of = GLM.loop_of
