"""A linear loss whose function of η is a `Terms`."""

from dataclasses import replace

from numpy.typing import ArrayLike

from ..._util.arrays import Floats
from ..._util.validation import as_point
from .._linear.loss import LinearLoss
from .oracle import JointOracle
from .point import JointPoint
from .terms import Terms


class JointLoss(LinearLoss):
    _terms: Terms

    def _point(self, x: Floats) -> JointPoint:
        return JointPoint(self._model, self._terms, x)

    def _oracle(self, capacity: int, products: bool) -> JointOracle:
        return JointOracle(self._model, self._terms, capacity, products)

    def log_likelihood_at(self, x: ArrayLike) -> float:
        """At x and its best intercept, for the package's own use."""
        return -self.total_weight * self._unridged(x)

    def _unridged(self, x: ArrayLike) -> float:
        model = replace(self._model, l2=0.0)
        return JointPoint(model, self._terms, as_point(x, "x", self.dim)).value
