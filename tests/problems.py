"""Small problems, and judges of them that share no code with the package."""

import warnings
from itertools import combinations

import numpy as np
from scipy.special import expit

from sparsecon import ConvergenceWarning, losses, minimize, solvers

FAMILIES = ["logistic", "least-squares", "poisson"]
ALL_FAMILIES = [*FAMILIES, "huber", "squared-hinge"]
SOLVERS = solvers.available()


def data(family, n=60, p=12, seed=0, correlation=0.6):
    """Correlated columns, and a response that depends on up to four of them."""
    rng = np.random.default_rng(seed)
    X = np.sqrt(1 - correlation) * rng.standard_normal((n, p))
    X += np.sqrt(correlation) * rng.standard_normal((n, 1))
    eta = X[:, rng.permutation(p)[:4]] @ np.array([1.0, -1.0, 0.7, -0.5])[: min(p, 4)]
    if family in ("logistic", "squared-hinge"):
        y = (rng.random(n) < expit(eta)).astype(float)
        y[:2] = 0, 1
    elif family == "tweedie":
        y = rng.gamma(rng.poisson(np.exp(eta / 2)) + (np.arange(n) == 0))
    elif family == "ordinal":
        y = (eta + rng.logistic(size=n)).argsort().argsort() * 4 // n
    elif family == "poisson":
        y = rng.poisson(np.exp(eta / 2 + 0.5)).astype(float)
        y[0] += 1
    else:
        y = eta + rng.standard_normal(n)
    return X, y


def make_loss(family, n=60, p=12, seed=0, **options):
    options = {"l2": 0.01} | ({} if family == "ordinal" else {"fit_intercept": True}) | options
    return losses.get(family)(*data(family, n, p, seed), **options)


def quietly(loss, s, **options):
    """For runs that are allowed to end unconverged."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return minimize(loss, s, **options)


class Plain:
    """Only the four members of the protocol, borrowed from another loss."""

    def __init__(self, loss):
        self.dim, self._loss = loss.dim, loss

    def value(self, x):
        return self._loss.value(x)

    def gradient(self, x):
        return self._loss.gradient(x)

    def hessian(self, x, rows, cols):
        return self._loss.hessian(x, rows, cols)


def refit(loss, support):
    """The least value on a support, by plain damped Newton steps from 0."""
    support, x = np.array(support, dtype=int), np.zeros(loss.dim)
    f = loss.value(x)
    for _ in range(100 if len(support) else 0):
        g = np.asarray(loss.gradient(x))[support]
        step = np.linalg.lstsq(loss.hessian(x, support, support), g, rcond=None)[0]
        if g @ step <= 1e-15 * abs(f):
            break
        for t in 0.5 ** np.arange(40):
            z = x.copy()
            z[support] -= t * step
            if (f_z := loss.value(z)) < f:
                break
        else:
            break
        x, f = z, f_z
    return f


def brute_force(loss, s, keep=()):
    """The optimum over every support of size s."""
    others = [j for j in range(loss.dim) if j not in keep]
    return min(refit(loss, [*keep, *chosen]) for chosen in combinations(others, s - len(keep)))


def best_swap(loss, support, keep=()):
    """The least value after one swap, refitted."""
    members = set(support)
    swaps = [
        members - {i} | {j} for i in members - set(keep) for j in set(range(loss.dim)) - members
    ]
    return min((refit(loss, sorted(swapped)) for swapped in swaps), default=np.inf)
