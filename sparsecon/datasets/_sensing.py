"""Sparse signals to recover from measurements, some through a transform that has no matrix."""

import numpy as np
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator

from .. import losses
from .._comparing.instance import Instance
from .._util.arrays import Floats, Indices, scatter
from ._generators import Seed, sparse_vector
from ._regressions import gaussian_sensing, with_data


class PartialCosine(LinearOperator):
    """Some entries of the orthonormal cosine transform."""

    def __init__(self, length: int, seen: Indices) -> None:
        super().__init__(np.float64, (len(seen), length))
        self.seen = seen

    def _matvec(self, x: Floats) -> Floats:
        return dct(x.ravel(), norm="ortho")[self.seen]

    def _rmatvec(self, y: Floats) -> Floats:
        return idct(scatter(self.seen, y.ravel(), self.shape[1]), norm="ortho")


class Blur(LinearOperator):
    """Convolution with a Gaussian of this standard deviation. It is symmetric."""

    def __init__(self, length: int, width: float) -> None:
        super().__init__(np.float64, (length, length))
        reach = round(5 * width)
        self.kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)

    def _matvec(self, x: Floats) -> Floats:
        return np.convolve(x.ravel(), self.kernel, "same")

    _rmatvec = _matvec


def partial_cosine(rng: np.random.Generator, length: int) -> PartialCosine:
    """A random quarter of the transform."""
    return PartialCosine(length, np.sort(rng.choice(length, length // 4, replace=False)))


def through(X: LinearOperator, s: int, noise: float, rng: np.random.Generator) -> Instance:
    coef = sparse_vector(rng, X.shape[1], s)
    y = X @ coef + noise * rng.standard_normal(X.shape[0])
    return Instance(with_data(losses.LeastSquares(X, y, l2=0.0), X, y), s, coef)


def sensing(seed: Seed) -> dict[str, Instance]:
    rng = np.random.default_rng(seed)
    cosine = partial_cosine(rng, 4096)
    return {
        "gaussian": gaussian_sensing(128, 512, 20, 0.0, rng),
        "gaussian, noisy": gaussian_sensing(128, 512, 20, 0.02, rng),
        "gaussian, few measurements": gaussian_sensing(64, 256, 20, 0.0, rng),
        "partial cosine": through(cosine, 100, 0.001, rng),
        "blur": through(Blur(1024, 2), 20, 0.01, rng),
    }
