"""Losses as a user would write them, with no base class."""

import runpy
from pathlib import Path

import numpy as np

import sparsecon

EXAMPLE = runpy.run_path(str(Path(__file__).parent.parent / "examples" / "custom_loss.py"))


def solve(loss, s, solver, **options):
    """With a short budget for the one solver that spends all it is given."""
    budget = 2 if solver == "multistart" else None
    return sparsecon.minimize(loss, s, solver=solver, max_iter=budget, **options)


def cox(p=11, seed=0, n=30):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) + rng.standard_normal((n, 1))
    time = rng.exponential(np.exp(X[:, :4] @ [1.0, -1.0, 0.5, -0.5])).round(1)  # with ties
    return EXAMPLE["Cox"](X, time, rng.random(n) < 0.8, l2=0.05)


class Barrier:
    """‖x − target‖²/2 − weight·Σ log(b − Ax). Its derivatives refuse to leave the domain."""

    def __init__(self, A, b, target, weight):
        self.A, self.b, self.target, self.weight = A, b, target, weight
        self.dim, self.refusals = len(target), 0

    def value(self, x):
        slack = self.b - self.A @ x
        if slack.min() <= 0:
            self.refusals += 1
            return np.inf
        return np.sum((x - self.target) ** 2) / 2 - self.weight * np.log(slack).sum()

    def gradient(self, x):
        return x - self.target + self.weight * self.A.T @ (1 / self.slack(x))

    def hessian(self, x, rows, cols):
        scaled = self.A / self.slack(x)[:, None]
        return np.equal.outer(rows, cols) + self.weight * scaled[:, rows].T @ scaled[:, cols]

    def slack(self, x):
        slack = self.b - self.A @ x
        assert slack.min() > 0
        return slack


def barrier(p=11, seed=0, weight=0.3):
    """The target lies far outside the domain, so full Newton steps leave it."""
    rng = np.random.default_rng(seed)
    return Barrier(rng.standard_normal((20, p)), np.ones(20), 4 * rng.standard_normal(p), weight)


def barrier_without_origin(p=6):
    """The domain is x₀ > 2000."""
    return Barrier(-np.eye(1, p), np.array([-2000.0]), np.arange(p) + 2000.0 * np.eye(p)[0], 1.0)


class Rescaled:
    """factor·f(units·x) + shift."""

    def __init__(self, loss, units, factor=1.0, shift=0.0):
        self.loss, self.units, self.factor, self.shift = loss, units, factor, shift
        self.dim = loss.dim

    def value(self, x):
        return self.factor * self.loss.value(self.units * x) + self.shift

    def gradient(self, x):
        return self.factor * self.units * self.loss.gradient(self.units * x)

    def hessian(self, x, rows, cols):
        block = self.loss.hessian(self.units * x, rows, cols)
        return self.factor * np.outer(self.units[rows], self.units[cols]) * block


class DoubleWell:
    """Σ (x² − 1)²/4 + tilt·x, which is concave near 0."""

    dim, tilt = 4, np.array([0.1, 0.2, 0.3, 0.4])

    def value(self, x):
        return np.sum((x**2 - 1) ** 2) / 4 + self.tilt @ x

    def gradient(self, x):
        return x**3 - x + self.tilt

    def hessian(self, x, rows, cols):
        return np.diag(3 * x**2 - 1)[np.ix_(rows, cols)]
