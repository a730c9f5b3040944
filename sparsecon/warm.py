"""``python -m sparsecon.warm`` fills the cache of compiled code, as for a container image.

It makes a small fit of each usual kind. A family of your own is compiled at its first use.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from . import losses, solvers
from ._core.status import ConvergenceWarning
from ._encoding.encode import encode
from ._jit.cache import cache_folder
from ._paths.path import path
from ._run.minimize import minimize


def _table(n: int = 40, p: int = 30) -> tuple[np.ndarray, np.ndarray]:
    X = np.random.default_rng(0).standard_normal((n, p))
    return X, X[:, :3].sum(axis=1) + np.random.default_rng(1).standard_normal(n)


def _storages(X: np.ndarray) -> list[Any]:
    dense = [np.array(X, dtype, order=order) for dtype in ("f8", "f4") for order in ("C", "F")]
    narrow = sp.csc_array(np.where(X > 0, X, 0))
    wide = narrow.copy()
    wide.indices, wide.indptr = wide.indices.astype(np.int64), wide.indptr.astype(np.int64)
    return [*dense, narrow, wide]


def _matrices() -> None:
    """dense X in either order and precision, and sparse X"""
    for shape in ((40, 30), (200, 3000)):
        X, y = _table(*shape)
        for stored in _storages(X):
            minimize(losses.Logistic(stored, y > 0, fit_intercept=True), 5)
            path(losses.LeastSquares(stored, y), range(1, 4))
            minimize(losses.Multinomial(stored, np.digitize(y, [-1, 1]), l2=0.1), 2)


def _losses() -> None:
    """every built-in loss, and a loss written in Python"""
    X, y = _table(100, 8)
    positive, classes = np.exp(y / 2), np.digitize(y, [-1, 1])
    for stored in (X, X.astype("f4"), sp.csc_array(X)):
        for loss in (
            losses.Huber(stored, y),
            losses.Quantile(stored, y),
            losses.from_predictor(
                lambda eta: (eta - y) @ (eta - y) / 2, stored, gradient=lambda eta: eta - y
            ),
            losses.SquaredHinge(stored, y > 0),
            losses.Binomial(stored, positive / (1 + positive)),
            losses.Poisson(stored, positive),
            losses.Gamma(stored, positive),
            losses.NegativeBinomial(stored, positive),
            losses.Multinomial(stored, classes, fit_intercept=True),
            losses.MultiTask(stored, np.column_stack([y, positive]), fit_intercept=True),
            losses.Cox(stored, positive, classes > 0),
            losses.Cox(stored, positive, classes > 0, entry=positive / 2),
            losses.Ordinal(stored, classes),
            losses.Tweedie(stored, positive),
        ):
            minimize(loss, 3)
    quadratic = losses.Quadratic(X.T @ X, X.T @ y)
    minimize(quadratic, 3)
    minimize(losses.LeastSquares(X, y) + quadratic, 3)
    minimize(losses.from_function(quadratic.value, quadratic.dim, gradient=quadratic.gradient), 3)


def _constraints() -> None:
    """every kind of constraint, and many signals"""
    X, y = _table()
    encode(X, y, 3)
    constraints: list[dict[str, Any]] = [
        {"groups": np.arange(X.shape[1]) // 3},
        {"bounds": (0, None)},
        {"bounds": (0, None), "total": 1},
        {"min_abs": 0.1, "total": 1},
        {"groups": np.arange(X.shape[1]) // 3, "total": 1},
    ]
    for stored, constraint in product((X, sp.csc_array(X)), constraints):
        minimize(losses.Logistic(stored, y > 0, l2=0.1), 3, **constraint)


def _solvers() -> None:
    """every built-in solver"""
    X, y = _table()
    for kind in (getattr(solvers, name) for name in solvers.__all__ if name != "Solver"):
        if isinstance(kind, type) and issubclass(kind, solvers.Solver):
            minimize(losses.Logistic(X.astype("f4"), y > 0, l2=0.1), 3, solver=kind(), max_iter=5)
    minimize(losses.Logistic(X, y > 0, l2=0.1), 3, x0=np.eye(X.shape[1])[0])
    minimize(losses.Multinomial(X, np.digitize(y, [-1, 1]), l2=0.1), 3, solver=solvers.NHTP())
    X, y = _table(40, 100)
    for loss in (losses.Logistic(X, y > 0, l2=0.1), losses.LeastSquares(X, y)):
        minimize(loss, 4, solver="exact", max_iter=100)


def _many_features() -> None:
    """supports of hundreds of features, and an operator as X"""
    for n, s in ((300, 150), (500, 450), (3000, 850)):
        X, y = _table(n, 1000)
        for stored in (X, sp.csc_array(np.where(X > 1, X, 0))):
            minimize(losses.Logistic(stored, y > 0, l2=1e-3), s, solver="nht", max_iter=3)
    X, y = _table(200, 200)
    for loss in (
        losses.Multinomial(X, np.digitize(y, [-1, 1]), l2=0.1),
        losses.MultiTask(X, np.column_stack([y, -y])),
        losses.Cox(X, np.exp(y), y < 1, l2=0.1),
        losses.Cox(X, np.exp(y), y < 1, l2=0.1, entry=np.exp(y - 1)),
        losses.Ordinal(X, np.digitize(y, [-1, 1]), l2=0.1),
        losses.LeastSquares(X, y) + losses.Quadratic(np.eye(200), np.zeros(200)),
    ):
        minimize(loss, 130, solver="nht", max_iter=1)
    X, y = _table(300, 250)
    operator = aslinearoperator(X)
    minimize(losses.LeastSquares(operator, y), 70, bounds=(-1, 1))
    minimize(losses.Cox(operator, np.exp(y), y < 1, l2=0.1), 70)


_PARTS: list[Callable[[], None]] = [_matrices, _losses, _constraints, _solvers, _many_features]


def main() -> None:
    argparse.ArgumentParser("python -m sparsecon.warm", description=__doc__).parse_args()
    if (folder := cache_folder()) is None:
        sys.exit("There is no folder for the cache. Set NUMBA_CACHE_DIR to one that is writable.")
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for number, part in enumerate(_PARTS, 1):
            print(f"{number} of {len(_PARTS)}: {part.__doc__}", flush=True)
            part()
    print(f"The cache in {folder} is filled.")


if __name__ == "__main__":
    main()
