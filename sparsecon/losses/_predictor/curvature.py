"""The Hessian in η at one point, from a few products with it."""

import math

import numpy as np

from ..._core.status import Halt, Status
from ..._util.arrays import Floats, Matrix
from ..._util.cached import cached_property
from .._linear.samples import REFLECTED
from .function import Function

_ESTIMATES = 4  # products for `diagonal`; a sum over the samples then averages their errors out


class Hessian:
    """Products with the Hessian at η, where the gradient is g: the function's own, or differences.

    Attributes
    ----------
    probed
        The product with the v that is given, whose entries are at most 1. It sets the step.
    noise
        The most that rounding adds to Σ|Hv|, for a v with entries up to 1.
    """

    def __init__(self, function: Function, eta: Matrix, g: Matrix, v: Matrix) -> None:
        self._function, self._eta, self._g, self.noise = function, eta, g, 0.0
        size = float(abs(eta).sum()) / eta.size
        self._step = self._step_for(function.reach, size)
        self.probed = self.times(v, 1.0)
        if function.has_products:
            return
        pull, bend = float(abs(g).sum()), float(abs(self.probed).sum())
        # Near a close fit, f may bend over a far shorter length than it does at η = 0.
        step = self._step_for(pull / bend + 1e-4 * size, size) if bend > 0 else 0.0
        if 0 < step < self._step / 30:
            self._step = step
            self.probed = self.times(v, 1.0)
        # A gradient that has all but vanished may still have the rounding of its first size.
        rounding = function.eps * (pull + bend * size + min(function.first_pull, 1e6 * pull))
        self.noise = 4 * rounding / self._step

    def _step_for(self, length: float, size: float) -> float:
        """It balances the change of the curvature over that length against the rounding of η."""
        return 8 * math.sqrt(self._function.eps * length * (length + size))

    def times(self, v: Matrix, largest: float | None = None) -> Matrix:
        """`largest` is the size of v's largest entry, if that is known."""
        function = self._function
        if function.has_products:
            return function.product(self._eta, v)
        scale = self._step / (largest or float(abs(v).max()) or 1.0)
        change = function.gradient(self._eta + scale * v) - self._g
        if not math.isfinite(change.sum()):  # the domain ends ahead
            change = self._g - function.gradient(self._eta - scale * v)
        return change / scale


class Curvature:
    """What solvers need of the Hessian at η.

    If no sample's derivatives depend on another's η, it has one small block for each sample, and a
    product for each output gives them all. One more product tests that, unless `trust` is given.

    Attributes
    ----------
    times
        Multiplies by the Hessian.
    sums
        For each output, the Hessian times a vector that is 1 on that output.
    by_sample
        The samples are separate, and ``sums[:, :, i]`` is the block of sample i.
    root
        R, with RᵀR the inverse of the Hessian in the intercepts, as far as that has one.
    is_convex
        No negative curvature has shown beyond rounding.
    """

    def __init__(
        self, function: Function, eta: Matrix, g: Matrix, *, reflect: bool, trust: bool = False
    ) -> None:
        """If `reflect`, each sample's block is made semidefinite."""
        first, *others = function.units
        hessian = Hessian(function, eta, g, first)
        self.times = hessian.times
        self.sums = np.array([hessian.probed, *(self.times(unit, 1.0) for unit in others)])
        scales = abs(self.sums).sum(axis=(1, 2))
        self.by_sample = trust
        if not trust:
            probed = self.times(function.probe, 1.0)
            scales += abs(probed).sum(axis=1)
        self._noise = hessian.noise + function.slack * sum(scales.tolist())
        if not math.isfinite(self._noise):
            raise Halt(Status.NOT_A_NUMBER)
        if not trust:
            misfit = probed - np.einsum("kli,ki->li", self.sums, function.probe)
            self.by_sample = float(abs(misfit).sum()) <= self._noise
        if self.by_sample:
            self.is_convex = self._settle_blocks(reflect)
            scales = abs(self.sums.diagonal()).sum(axis=0) if others else scales
        else:
            self.is_convex = self.bends_up(function.probe, probed)
        self.root = inverse_root(self.sums.sum(axis=2), scales, function.slack)

    def _settle_blocks(self, reflect: bool) -> bool:
        """Say whether the blocks are semidefinite but for rounding, and reflect them if asked."""
        if len(self.sums) == 1:
            negative = -float(np.minimum(self.sums, 0.0).sum())
            if reflect:
                self.sums = np.maximum(self.sums, -REFLECTED * self.sums)
            return negative <= self._noise
        self.sums = (self.sums + self.sums.transpose(1, 0, 2)) / 2
        blocks = self.sums.transpose(2, 0, 1)
        if not reflect:
            return -float(np.linalg.eigvalsh(blocks).clip(max=0).sum()) <= self._noise
        values, vectors = np.linalg.eigh(blocks)
        values = np.maximum(values, -REFLECTED * values)
        self.sums = np.einsum("ikm,im,ilm->kli", vectors, values, vectors)
        return True

    def bends_up(self, v: Matrix, product: Matrix) -> bool:
        """Whether vᵀHv is at least 0, but for rounding."""
        along = float(np.vdot(v, product))
        return along >= 0 or along >= -self._noise * float(np.abs(v).max()) ** 2

    @cached_property
    def diagonal(self) -> Matrix:
        """Exact for separate samples. For others it estimates the norm of each row, to rank by."""
        outputs, _, samples = self.sums.shape
        if self.by_sample:
            return self.sums[range(outputs), range(outputs)].clip(min=0)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_ESTIMATES, outputs, samples))
        return np.sqrt(sum(np.square(self.times(v)) for v in signs) / _ESTIMATES)


def inverse_root(M: Matrix, scales: Floats, share: float) -> Matrix:
    """R with RᵀR = M⁻¹, but 0 along curvatures below this share of the `scales` of M's diagonal.

    Those are the shifts that change nothing, as in a softmax or a partial likelihood.
    """
    if len(M) == 1:
        return M**-0.5 if M.item() > share * scales.item() + 1e-300 else np.zeros((1, 1))
    units = np.sqrt(np.where(scales > 1e-300, scales, 1.0))
    values, vectors = np.linalg.eigh((M + M.T) / 2 / units / units[:, None])
    return vectors.T / units / np.sqrt(np.where(values > share, values, np.inf))[:, None]
