"""Losses that are no regression. All but the quadratic are plain objects, as a user's would be."""

import math

import numpy as np

from .. import losses
from .._comparing.instance import Instance
from .._core.protocol import Capabilities
from .._util.arrays import Floats, Indices, Matrix
from ._generators import Seed, sparse_vector


class Precision:
    """tr(SΘ) − log det Θ for a sample covariance S, where x is the upper triangle of Θ − I."""

    def __init__(self, S: Matrix) -> None:
        self.S, (self.i, self.j) = S, np.triu_indices(len(S))
        self.dim, self.copies = len(self.i), np.where(self.i == self.j, 1.0, 2.0)

    def matrix(self, x: Floats) -> Matrix:
        theta = np.empty_like(self.S)
        theta[self.i, self.j] = theta[self.j, self.i] = x
        return theta + np.eye(len(theta))

    def value(self, x: Floats) -> float:
        eigenvalues = np.linalg.eigvalsh(theta := self.matrix(x))
        if eigenvalues[0] <= 0:
            return math.inf
        return float(np.sum(self.S * theta) - np.log(eigenvalues).sum())

    def gradient(self, x: Floats) -> Floats:
        return self.copies * (self.S - np.linalg.inv(self.matrix(x)))[self.i, self.j]

    def hessian(self, x: Floats, rows: Indices, cols: Indices) -> Matrix:
        W = np.linalg.inv(self.matrix(x))
        i, j, a, b = self.i[rows, None], self.j[rows, None], self.i[cols], self.j[cols]
        copies = np.outer(self.copies[rows], self.copies[cols])
        return copies * (W[i, a] * W[j, b] + W[i, b] * W[j, a]) / 2


class Mixture:
    """The negative log-likelihood of weights, from each component's density at each point."""

    def __init__(self, densities: Matrix) -> None:
        self.densities, self.dim = densities, densities.shape[1]

    def value(self, x: Floats) -> float:
        mixed = self.densities @ x
        return float(-np.log(mixed).mean()) if mixed.min() > 0 else math.inf

    def gradient(self, x: Floats) -> Floats:
        return -self.densities.T @ (1 / (self.densities @ x)) / len(self.densities)

    def hessian(self, x: Floats, rows: Indices, cols: Indices) -> Matrix:
        mixed = (self.densities @ x)[:, None]
        return (self.densities[:, rows] / mixed).T @ (self.densities[:, cols] / mixed) / len(mixed)


class PhaseRetrieval:
    """The mean of ((Xx)² − y)² / 4."""

    __sparsecon__ = Capabilities(convex=False, floor=0.0)

    def __init__(self, X: Matrix, y: Floats) -> None:
        self.X, self.y, self.dim = X, y, X.shape[1]

    def value(self, x: Floats) -> float:
        return float(np.mean(((self.X @ x) ** 2 - self.y) ** 2) / 4)

    def gradient(self, x: Floats) -> Floats:
        eta = self.X @ x
        return self.X.T @ ((eta**2 - self.y) * eta) / len(eta)

    def hessian(self, x: Floats, rows: Indices, cols: Indices) -> Matrix:
        weights = (3 * (self.X @ x) ** 2 - self.y) / len(self.y)
        return self.X[:, rows].T * weights @ self.X[:, cols]


def _quadratic(rng: np.random.Generator) -> Instance:
    """A matrix with the condition number 1,000, and a minimiser that is nearly sparse."""
    basis = np.linalg.qr(rng.standard_normal((150, 150)))[0]
    Q, coef = basis * np.geomspace(1e-3, 1, 150) @ basis.T, sparse_vector(rng, 150, 10)
    nearly = coef + 0.05 * rng.standard_normal(150)
    return Instance(losses.Quadratic((Q + Q.T) / 2, -Q @ nearly), (5, 10), coef)


def _precision(rng: np.random.Generator) -> Instance:
    """A chain of 15 variables. The diagonal is kept, and counts towards s."""
    links = rng.choice([-1, 1], 14) * rng.uniform(0.3, 0.5, 14)
    theta = 1.2 * np.eye(15) + np.diag(links, 1) + np.diag(links, -1)
    samples = np.linalg.solve(np.linalg.cholesky(theta).T, rng.standard_normal((15, 200)))
    loss = Precision(samples @ samples.T / 200)
    coef = (theta - np.eye(15))[loss.i, loss.j]
    return Instance(loss, (22, 29), coef, {"keep": np.flatnonzero(loss.i == loss.j)})


def _mixture(rng: np.random.Generator) -> Instance:
    """Four of 100 overlapping logistic distributions."""
    centres, coef = np.linspace(-12, 12, 100), np.zeros(100)
    coef[25 * np.arange(4) + rng.integers(5, 20, 4)] = rng.dirichlet(np.full(4, 5.0))
    points = rng.choice(centres, 400, p=coef) + rng.logistic(size=400)
    loss = Mixture(0.25 / np.cosh((points[:, None] - centres) / 2) ** 2)
    return Instance(loss, (2, 4), coef, {"x0": np.eye(100)[50], "bounds": (0, None), "total": 1})


def _phase_retrieval(rng: np.random.Generator) -> Instance:
    """0 is stationary, so it starts from a spectral estimate on the columns that go most with y."""
    X, coef = rng.standard_normal((400, 200)), sparse_vector(rng, 200, 6)
    y, x0 = (X @ coef) ** 2, np.zeros(200)
    likely = np.argsort(-y @ X**2)[:6]
    x0[likely] = np.linalg.eigh(X[:, likely].T * y @ X[:, likely])[1][:, -1] * np.sqrt(y.mean())
    # The sign is lost in y, so take the one that lets an answer be compared with coef.
    return Instance(PhaseRetrieval(X, y), 6, coef, {"x0": np.copysign(1, x0 @ coef) * x0})


def general(seed: Seed) -> dict[str, Instance]:
    rng = np.random.default_rng(seed)
    return {
        "quadratic": _quadratic(rng),
        "precision matrix": _precision(rng),
        "mixture": _mixture(rng),
        "phase retrieval": _phase_retrieval(rng),
    }
