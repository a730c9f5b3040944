"""Portfolios of a few assets, with a total, caps, least holdings and further limits."""

import numpy as np
from scipy.optimize import LinearConstraint

from .. import losses
from .._comparing.instance import Instance
from .._core.feasible import SupportConstraint
from .._util.arrays import Floats, Matrix
from ._generators import Seed
from ._regressions import with_data

_SECTORS = 5


def _market(rng: np.random.Generator, p: int) -> tuple[Matrix, Floats]:
    """3p periods of centred returns, from five factors and noise; and means that reward risk."""
    loadings = np.column_stack([rng.uniform(0.5, 1.5, p), 0.4 * rng.standard_normal((p, 4))])
    history = rng.standard_normal((3 * p, 5)) @ loadings.T
    history += rng.uniform(1, 2, p) * rng.standard_normal((3 * p, p))
    return history - history.mean(axis=0), loadings[:, 0] + 0.5 * rng.standard_normal(p)


def frontier(rng: np.random.Generator, p: int) -> Instance:
    """The least variance for a target return."""
    history, means = _market(rng, p)
    target = LinearConstraint(means, lb=np.quantile(means, 0.6))
    options = {"bounds": (0, 1), "total": 1, "min_abs": 0.01, "constraints": target}
    return Instance(losses.Quadratic(np.cov(history.T), np.zeros(p)), (5, 10), None, options)


def _least_holdings(rng: np.random.Generator, p: int) -> Instance:
    """Nearly uncorrelated assets, each out or within its own range, after Frangioni and Gentile.

    Only the least holdings limit their number.
    """
    Q = np.triu(rng.uniform(1, 10, (p, p)), 1)
    Q += Q.T + np.diag(rng.uniform(4 * p, 1000 * p, p))
    options = {
        "constraints": LinearConstraint(rng.uniform(0.002, 0.01, p), lb=0.007),
        "bounds": (0, rng.uniform(0.375, 0.425, p)),
        "min_abs": rng.uniform(0.075, 0.125, p),
        "total": 1,
    }
    return Instance(losses.Quadratic(Q, np.zeros(p)), p, None, options)


def _tracking(rng: np.random.Generator, p: int) -> Instance:
    """Follow an index, with about a fifth of the money and at most three stocks in each sector."""
    history, _ = _market(rng, p)
    index = history @ rng.dirichlet(np.full(p, 2.0))
    sectors = 1.0 * (np.arange(p) % _SECTORS == np.arange(_SECTORS)[:, None])
    limits = [LinearConstraint(sectors, 0.17, 0.23), SupportConstraint(sectors, ub=3)]
    options = {"bounds": (0, 0.15), "total": 1, "min_abs": 0.03, "constraints": limits}
    loss = with_data(losses.LeastSquares(history, index, l2=0.0), history, index)
    return Instance(loss, 12, None, options)


def portfolios(seed: Seed) -> dict[str, Instance]:
    rng = np.random.default_rng(seed)
    return {
        "frontier, 100 assets": frontier(rng, 100),
        "least holdings, 200 assets": _least_holdings(rng, 200),
        "tracking with sectors, 30 stocks": _tracking(rng, 30),
        "tracking with sectors, 80 stocks": _tracking(rng, 80),
    }
