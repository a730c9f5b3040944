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


def regression(rng, n, p, s, rho=0.7):
    """Correlated columns, and a predictor of variance 1 with s of them."""
    X = datasets.make_least_squares(n, p, s, rho=rho, random_state=rng)[0]
    eta = X[:, rng.choice(p, s, replace=False)] @ (rng.choice([-1, 1], s) * rng.uniform(1, 2, s))
    return X, eta / eta.std()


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


def graph(rng, nodes, edges):
    """A symmetric matrix with so many pairs of entries ±1, and the indices above its diagonal."""
    upper, links = np.triu_indices(nodes, 1), np.zeros((nodes, nodes))
    chosen = rng.choice(len(upper[0]), edges, replace=False)
    links[upper[0][chosen], upper[1][chosen]] = rng.choice([-1, 1], edges)
    return links + links.T, upper


def ising(rng):
    links, upper = graph(rng, 25, 30)
    spins = rng.choice([-1.0, 1.0], (500, 25))
    for node in np.tile(np.arange(25), 50):  # Gibbs sampling
        spins[:, node] = 2 * (rng.random(500) < expit(spins @ links[node])) - 1

    def fun(x):  # the pseudo-likelihood
        couplings = jnp.zeros((25, 25)).at[upper].set(x)
        return jnp.mean(jax.nn.softplus(-2 * spins * (spins @ (couplings + couplings.T))))

    return Problem(fun, 300, 30)


def precision_matrix(rng):
    links, upper = graph(rng, 25, 30)
    truth = links + (0.5 - np.linalg.eigvalsh(links)[0]) * np.eye(25)
    S = np.corrcoef(rng.multivariate_normal(np.zeros(25), np.linalg.inv(truth), 300).T)

    def fun(x):  # the diagonal, and then the entries above it
        half = jnp.zeros((25, 25)).at[upper].set(x[25:])
        precision = half + half.T + jnp.diag(x[:25])
        # skscope stops at a value that is not finite, so outside the domain this one is large.
        root = jnp.linalg.cholesky(jax.lax.stop_gradient(precision))
        inside = jnp.isfinite(root).all()
        return jnp.where(inside, jnp.sum(S * precision) - jnp.linalg.slogdet(precision)[1], 1e3)

    return Problem(fun, 325, 55, x0=np.repeat([1.0, 0.0], [25, 300]), keep=tuple(range(25)))


def robust(rng):
    X, eta = regression(rng, 500, 300, 8)
    y = (3 * eta + rng.normal(0, 0.5, 500)) * rng.choice([1, -1], 500, p=[0.8, 0.2])
    return Problem(lambda x: jnp.mean(1 - jnp.exp(-((y - X @ x) ** 2) / 8)), 300, 8, convex=False)


def expectile(rng):
    X, eta = regression(rng, 300, 500, 10)
    y = 2 * eta + (1 + 0.5 * np.tanh(X[:, 0])) * rng.standard_normal(300)

    def fun(x):
        residual = y - x[0] - X @ x[1:]
        return jnp.mean(jnp.where(residual > 0, 0.9, 0.1) * residual**2)

    return Problem(fun, 501, 11, keep=(0,))


def logistic(rng):
    X, eta = regression(rng, 500, 2000, 15)
    signs = 2.0 * (rng.random(500) < expit(4 * eta)) - 1
    return Problem(lambda x: jnp.mean(jax.nn.softplus(-signs * (X @ x))) + 5e-4 * x @ x, 2000, 15)


def poisson(rng):
    X, eta = regression(rng, 500, 1000, 12)
    y = rng.poisson(np.exp(eta))
    return Problem(lambda x: jnp.mean(jnp.exp(X @ x) - y * (X @ x)), 1000, 12)


def multinomial(rng):
    X, _ = regression(rng, 400, 200, 6)
    scores = X[:, rng.choice(200, 6, replace=False)] @ rng.standard_normal((6, 4))
    classes = np.eye(4)[(scores + rng.gumbel(size=(400, 4))).argmax(axis=1)]

    def fun(x):
        return -jnp.sum(classes * jax.nn.log_softmax(X @ x.reshape(200, 4))) / 400

    return Problem(fun, 800, 6, groups=np.arange(800) // 4)


def cox(rng):
    X, eta = regression(rng, 400, 500, 10)
    death, end = rng.exponential(np.exp(-1.5 * eta)), rng.exponential(3, 400)
    order = np.argsort(-np.minimum(death, end))
    X, died = X[order], (death < end)[order]
    return Problem(lambda x: jnp.mean(died * (jnp.log(jnp.exp(X @ x).cumsum()) - X @ x)), 500, 10)


def phase_retrieval(rng):
    X, eta = regression(rng, 600, 300, 5, rho=0.0)
    y = eta**2 + rng.normal(0, 0.1, 600)
    likely, x0 = np.argsort(-(y @ X**2))[:5], np.zeros(300)
    x0[likely] = np.linalg.eigh((X[:, likely].T * y) @ X[:, likely])[1][:, -1]
    return Problem(lambda x: jnp.mean(((X @ x) ** 2 - y) ** 2), 300, 5, x0=x0, convex=False)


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
