"""A dozen problems of different kinds, each as one JAX function, for `custom_losses.py`."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit

from sparsecon import datasets


class Problem(NamedTuple):
    fun: Callable
    dim: int
    s: int
    x0: np.ndarray | None = None
    keep: tuple[int, ...] = ()
    groups: np.ndarray | None = None
    convex: bool = True
    positive: bool = False  # no entry of x may be negative


def data(kind, name, rng):
    """X and y of a problem of a collection."""
    loss = datasets.collection(kind, random_state=rng)[name].loss
    return loss.X, loss.y


def change_points(rng):
    walk = rng.standard_normal(500).cumsum()
    return Problem(lambda x: jnp.mean((walk - jnp.cumsum(x)) ** 2), 500, 10)


def trend_kinks(rng):
    y = np.interp(np.arange(300), np.linspace(0, 299, 8), rng.normal(0, 3, 8))
    y += rng.normal(0, 0.3, 300)

    def fun(x):  # the level, and then the changes of the slope
        return jnp.mean((y - x[0] - jnp.cumsum(jnp.cumsum(x[1:])) / 300) ** 2)

    return Problem(fun, 301, 8, keep=(0,))


def isotonic(rng):
    y = 2 * np.log1p(np.arange(500)) + rng.standard_normal(500)
    return Problem(lambda x: jnp.mean((y - jnp.cumsum(x)) ** 2), 500, 10, positive=True)


def ising(rng):
    upper, links = np.triu_indices(25, 1), np.zeros((25, 25))
    chosen = rng.choice(300, 30, replace=False)
    links[upper[0][chosen], upper[1][chosen]] = rng.choice([-1, 1], 30)
    links += links.T
    spins = rng.choice([-1.0, 1.0], (500, 25))
    for node in np.tile(np.arange(25), 50):  # Gibbs sampling
        spins[:, node] = 2 * (rng.random(500) < expit(spins @ links[node])) - 1

    def fun(x):  # the pseudo-likelihood
        couplings = jnp.zeros((25, 25)).at[upper].set(x)
        return jnp.mean(jax.nn.softplus(-2 * spins * (spins @ (couplings + couplings.T))))

    return Problem(fun, 300, 30)


def precision_matrix(rng):
    problem = datasets.collection("general", random_state=rng)["precision matrix"]
    loss, S, keep = problem.loss, problem.loss.S, tuple(problem.options["keep"])

    def fun(x):  # the upper triangle, less the identity
        precision = jnp.zeros_like(S).at[loss.i, loss.j].set(x).at[loss.j, loss.i].set(x)
        precision += jnp.eye(len(S))
        # skscope stops at a value that is not finite, so outside the domain this one is large.
        root = jnp.linalg.cholesky(jax.lax.stop_gradient(precision))
        inside = jnp.isfinite(root).all()
        return jnp.where(inside, jnp.sum(S * precision) - jnp.linalg.slogdet(precision)[1], 1e3)

    return Problem(fun, loss.dim, max(problem.sizes), keep=keep)


def robust(rng):
    X, y = data("prediction", "least-squares, low noise", rng)
    y = y * rng.choice([1, -1], len(y), p=[0.8, 0.2])
    return Problem(lambda x: jnp.mean(1 - jnp.exp(-((y - X @ x) ** 2) / 8)), 1000, 10, convex=False)


def expectile(rng):
    X, y = data("selection", "least-squares, rho 0.9", rng)

    def fun(x):
        residual = y - x[0] - X @ x[1:]
        return jnp.mean(jnp.where(residual > 0, 0.9, 0.1) * residual**2)

    return Problem(fun, 501, 11, keep=(0,))


def logistic(rng):
    X, y = data("large", "logistic", rng)
    signs = 2 * y - 1
    return Problem(lambda x: jnp.mean(jax.nn.softplus(-signs * (X @ x))) + 5e-4 * x @ x, 5000, 15)


def poisson(rng):
    X, y = data("prediction", "poisson", rng)
    return Problem(lambda x: jnp.mean(jnp.exp(X @ x) - y * (X @ x)), 1000, 10)


def multinomial(rng):
    X, y = data("selection", "multinomial", rng)
    classes = np.eye(5)[y]

    def fun(x):
        log_chances = jax.nn.log_softmax(X @ x.reshape(500, 5))
        return -jnp.sum(classes * log_chances) / len(y) + 5e-4 * x @ x

    return Problem(fun, 2500, 8, groups=np.arange(2500) // 5)


def cox(rng):
    X, y = data("selection", "cox", rng)
    order = np.argsort(-y[:, 0])
    X, died = X[order], y[order, 1]
    return Problem(lambda x: jnp.mean(died * (jnp.log(jnp.exp(X @ x).cumsum()) - X @ x)), 500, 8)


def phase_retrieval(rng):
    problem = datasets.collection("general", random_state=rng)["phase retrieval"]
    X, x0 = problem.loss.X, problem.options["x0"]
    y = problem.loss.y + rng.normal(0, 0.1, len(X))
    return Problem(lambda x: jnp.mean(((X @ x) ** 2 - y) ** 2), len(x0), 6, x0=x0, convex=False)


PROBLEMS = [
    change_points,
    trend_kinks,
    isotonic,
    ising,
    precision_matrix,
    robust,
    expectile,
    logistic,
    poisson,
    multinomial,
    cox,
    phase_retrieval,
]
