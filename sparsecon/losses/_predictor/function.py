"""The user's function of η, with its answers checked. η has a row for each output here."""

import math
from typing import Any

import numpy as np

from ..._core.point import is_single
from ..._core.status import BOTTOMLESS, Halt, Status
from ..._util.arrays import Matrix
from ..._util.validation import as_real
from .._autodiff.derivatives import derivatives_of

_LADDER = 4.0 ** np.arange(1, 31)
# A gradient is refused if it is off by this factor. Finer errors are left to `check_loss`.
_GROSS = 1.5


class Function:
    """`given` has the function, its gradient, its products and the library for `autodiff`.

    Attributes
    ----------
    eps
        The relative rounding of the gradient, by its type at η = 0.
    reach
        A change in η that changes the gradient by about its own size. It gives η its units.
    is_affine
        So the gradient was, along one line and far beyond the reach, as a quadratic's is.
    first_pull
        Σ|gradient| at η = 0.
    """

    def __init__(self, given: tuple, samples: int, outputs: int) -> None:
        self._given, self.shape = given, (outputs, samples)
        self._their_shape = (samples,) if outputs == 1 else (samples, outputs)
        self._prepare()
        self.eps, self.reach, self.first_pull = float(np.finfo(float).eps), 1.0, 0.0
        self.is_affine = False
        #: A fixed direction with no pattern. It is positive, for a domain that begins at η = 0.
        self.probe = np.random.default_rng(0).uniform(0.25, 1.0, self.shape)
        #: For each output, the direction that is 1 on it.
        self.units = [np.broadcast_to(unit[:, None], self.shape) for unit in np.eye(outputs)]
        with np.errstate(all="ignore"):
            self._measure(np.zeros(self.shape))

    def _prepare(self) -> None:
        fun, gradient, product, autodiff = self._given
        self._derivatives = derivatives_of(
            fun, self._their_shape, gradient, product, autodiff, "product"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_derivatives"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._prepare()

    @property
    def is_single(self) -> bool:
        return self.eps > 1e-10

    @property
    def slack(self) -> float:
        """The share of a curvature that may be the error of a difference."""
        return 10 * self.eps ** (1 / 3)

    def _measure(self, origin: Matrix) -> None:
        if math.isnan(value := self._value(origin)):
            raise ValueError(
                "fun is NaN at eta = 0. Look for NaN in its data. Outside its domain, return inf."
            )
        if value == math.inf:
            return
        answer = self._derivatives.gradient(self._theirs(origin))
        if not np.isfinite(g := self._ours(answer, "gradient")).all():
            raise ValueError("The gradient of fun is not finite at eta = 0, although fun is.")
        if is_single(answer) or is_single(self._derivatives.value(self._theirs(origin))):
            self.eps = float(np.finfo(np.float32).eps)
        self.first_pull = float(np.abs(g).sum())

        def change(length: float) -> Matrix:
            is_inside = math.isfinite(self._value(moved := length * self.probe))
            return self.gradient(moved) - g if is_inside else np.full(self.shape, math.nan)

        def is_far(length: float) -> bool:
            return not np.abs(change(length)).sum() < self.first_pull / 2

        first = is_far(1.0)
        lengths = 1 / _LADDER if first else _LADDER
        self.reach = float(next((each for each in lengths if is_far(each) != first), 1.0))
        if self._given[1] is not None:
            self._require_its_gradient(value, g)
        near = change(self.reach)
        self.is_affine = all(
            np.abs(change(times * self.reach) / times - near).sum()
            < 1e3 * self.eps * np.abs(near).sum()
            for times in (-1.0, 100.0, -100.0)
        )

    def _require_its_gradient(self, value: float, g: Matrix) -> None:
        """A lost factor, such as the 1/n of a mean, would in silence change the ridge's weight."""
        ratios = []
        for length in self.reach * np.array([1e-2, -1e-2, 1e-4, -1e-4]):
            step = length * np.sign(g)
            promised, found = float(np.vdot(g, step)), self._value(step) - value
            if not (math.isfinite(found) and abs(promised) > 100 * self.eps * abs(value)):
                return
            ratios.append(found / promised)
        # Beside a kink or a sharp bend the ratios differ, and show nothing.
        ratio, spread = float(np.mean(ratios)), float(np.ptp(ratios))
        if spread < 0.1 * abs(ratio) and not 1 / _GROSS < ratio < _GROSS:
            raise ValueError(
                f"gradient is not that of fun: at eta = 0, fun changes {ratio:.3g} times as fast "
                "as gradient says. Look for a lost sign or factor, such as the 1/n of a mean."
            )

    def evaluate(self, eta: Matrix) -> tuple[float, Matrix]:
        """The value and the gradient, which is 0 outside the domain."""
        value = self._value(eta)
        if not value > BOTTOMLESS:
            raise Halt(Status.NOT_A_NUMBER if math.isnan(value) else Status.NO_MINIMIZER)
        return value, self.gradient(eta) if value < math.inf else np.zeros(self.shape)

    def _value(self, eta: Matrix) -> float:
        answer = self._derivatives.value(self._theirs(eta))
        if not isinstance(answer, float):
            answer = as_real(answer, "The answer of fun")
            if answer.shape:
                raise ValueError(
                    f"fun returned shape {answer.shape}; it must return a single number, such as "
                    "the mean over the samples."
                )
        return float(answer)

    def gradient(self, eta: Matrix) -> Matrix:
        return self._ours(self._derivatives.gradient(self._theirs(eta)), "gradient")

    @property
    def has_products(self) -> bool:
        return self._derivatives.product is not None

    def product(self, eta: Matrix, v: Matrix) -> Matrix:
        assert self._derivatives.product is not None
        answer = self._derivatives.product(self._theirs(eta), self._theirs(v))
        return self._ours(answer, "hessian_product")

    def _theirs(self, rows: Matrix) -> np.ndarray:
        return rows[0].copy() if len(rows) == 1 else rows.T.copy()

    def _ours(self, answer: Any, name: str) -> Matrix:
        if type(answer) is not np.ndarray or answer.dtype != np.float64:
            answer = as_real(answer, f"The answer of {name}").astype(np.float64)
        if answer.shape != self._their_shape:
            raise ValueError(
                f"{name} returned shape {answer.shape}; it must return the shape of eta, "
                f"{self._their_shape}, as its derivatives are in eta and not in x."
            )
        return answer[None].copy() if answer.ndim == 1 else answer.T.copy()
