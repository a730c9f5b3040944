"""Problems whose answers have hundreds or thousands of non-zeros."""

import numpy as np
import scipy.sparse as sp

from .. import losses
from .._comparing.instance import Instance
from .._util.arrays import Floats, Indices, Matrix, scatter
from ._generators import Seed, autoregressive_matrix
from ._regressions import regression_data, regression_loss, with_data
from ._sensing import Blur, partial_cosine, through


def _in_groups(rng: np.random.Generator, X: Matrix, groups: Indices, chosen: Indices) -> Instance:
    """The effect of a chosen group is from a fifth of the noise to twice the noise."""
    effects = scatter(chosen, np.geomspace(0.2, 2, len(chosen)), groups.max() + 1)
    coef = (effects / np.sqrt(np.bincount(groups)))[groups] * rng.standard_normal(len(groups))
    y: Floats = X @ coef + rng.standard_normal(len(X))
    return Instance(regression_loss("least-squares", X, y), len(chosen), coef, {"groups": groups})


def _sparse(rng: np.random.Generator, n: int, p: int, s: int) -> Instance:
    """A thousandth of X is not zero. The planted entries are positive."""
    count = n * p // 1000
    places = rng.integers(n, size=count), rng.integers(p, size=count)
    X = sp.csc_array((rng.random(count), places), shape=(n, p))
    coef = scatter(rng.choice(p, s, replace=False), rng.uniform(0, 2, s), p)
    y = X @ coef + 0.3 * rng.standard_normal(n)
    return Instance(with_data(losses.LeastSquares(X, y, l2=1e-5), X, y), s, coef)


def large_supports(seed: Seed) -> dict[str, Instance]:
    rng = np.random.default_rng(seed)
    table, labels, coef = regression_data("multinomial", 2000, 400, 20, 0.0, rng, outputs=100)
    X, sparse = autoregressive_matrix(rng, 2000, 4000, 0.5), _sparse(rng, 30_000, 40_000, 2500)
    hundreds, mixed = np.arange(4000) // 100, np.append(np.arange(1200) // 300, np.arange(4, 2804))
    return {
        "100 classes": Instance(regression_loss("multinomial", table, labels), 20, coef),
        "groups of 100": _in_groups(rng, X, hundreds, rng.choice(40, 10, replace=False)),
        "four groups of 300 among single columns": _in_groups(
            rng, X, mixed, np.append([0, 2], 4 + rng.choice(2800, 6, replace=False))
        ),
        "sparse X": sparse,
        "sparse X, not negative": Instance(sparse.loss, 2500, sparse.coef, {"bounds": (0, None)}),
        "partial cosine": through(partial_cosine(rng, 2**16), 2000, 0.01, rng),
        "blur": through(Blur(2**15, 1.5), 600, 0.01, rng),
    }
