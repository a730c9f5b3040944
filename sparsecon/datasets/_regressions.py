"""Collections of regressions with a planted answer."""

from typing import Any

import numpy as np
from scipy.special import expit

from .. import losses
from .._comparing.instance import Instance
from .._util.arrays import Matrix
from ._generators import (
    Dataset,
    Seed,
    autoregressive_matrix,
    make_compressed_sensing,
    make_least_squares,
    make_logistic,
    make_poisson,
    sparse_vector,
)

_L2 = 1e-3
_TEST_ROWS = 2000
# Not from the registry, where a user's own loss may have taken a name.
_FAMILIES: dict[str, Any] = {
    "least-squares": losses.LeastSquares,
    "logistic": losses.Logistic,
    "poisson": losses.Poisson,
    "multinomial": losses.Multinomial,
    "multi-task": losses.MultiTask,
}
_PLAIN = ("least-squares", "logistic", "poisson")


def with_data(loss: Any, X: Any, y: Any) -> Any:
    loss.X, loss.y = X, y
    return loss


def regression_data(
    family: str, n: int, p: int, s: int, rho: float, seed: Seed, outputs: int = 5
) -> Dataset:
    """Standardised columns, since most published methods depend on their units."""
    rng = np.random.default_rng(seed)
    make: Any = {"logistic": make_logistic, "poisson": make_poisson}.get(family, make_least_squares)
    X, y, coef = make(n, p, s, rho=rho, random_state=rng)
    spreads = X.std(axis=0)
    X -= X.mean(axis=0)
    X /= spreads
    coef *= spreads
    if family == "cox":
        coef /= 3
        death, lost = rng.exponential(np.exp(-X @ coef)), rng.exponential(3, n)
        y = np.column_stack([np.minimum(death, lost), death < lost])
    elif family in ("multinomial", "multi-task"):
        coef = (coef != 0)[:, None] * rng.standard_normal((p, outputs))
        coef *= np.sqrt(s) / np.linalg.norm(coef, axis=0)  # so that no class is rare
        coef -= coef.mean(axis=1, keepdims=True)  # as a multinomial fit with a ridge has it
        y = X @ coef + rng.gumbel(size=(n, outputs))
        y = y.argmax(axis=1) if family == "multinomial" else y
    return Dataset(X, y, coef.ravel())


def regression_loss(family: str, X: Matrix, y: Any) -> Any:
    if family == "cox":
        return with_data(losses.Cox(X, y[:, 0], y[:, 1], l2=_L2), X, y)
    return with_data(_FAMILIES[family](X, y, l2=_L2, fit_intercept=True), X, y)


def regression(
    family: str, n: int, p: int, s: int, rho: float, sizes: tuple[int, ...], seed: Seed
) -> Instance:
    X, y, coef = regression_data(family, n, p, s, rho, seed)
    return Instance(regression_loss(family, X, y), sizes, coef)


def gaussian_sensing(n: int, p: int, s: int, noise: float, seed: Seed) -> Instance:
    X, y, coef = make_compressed_sensing(n, p, s, noise=noise, random_state=seed)
    return Instance(with_data(losses.LeastSquares(X, y, l2=0.0), X, y), s, coef)


def _with_test_rows(family: str, n: int, signal: float, seed: Seed) -> Instance:
    """Ten of 1,000 correlated columns. `signal` is the standard deviation of X @ coef."""
    rng = np.random.default_rng(seed)
    X, coef = autoregressive_matrix(rng, n + _TEST_ROWS, 1000, 0.8), sparse_vector(rng, 1000, 10)
    coef *= signal / np.std(X @ coef)
    eta = X @ coef
    if family == "least-squares":
        y = rng.normal(eta)
    elif family == "logistic":
        y = rng.binomial(1, expit(eta)).astype(np.float64)
    else:
        y = rng.poisson(np.exp(eta)).astype(np.float64)
    loss = regression_loss(family, X[:n], y[:n])
    loss.X_test, loss.y_test = X[n:], y[n:]
    return Instance(loss, (5, 10, 20), coef)


def quick(seed: Seed) -> dict[str, Instance]:
    problems = {family: regression(family, 80, 120, 6, 0.7, (3, 6), seed) for family in _PLAIN}
    return problems | {"sensing": gaussian_sensing(48, 128, 6, 0.0, seed)}


def selection(seed: Seed) -> dict[str, Instance]:
    problems = {
        f"{family}, rho {rho}": regression(family, 150, 500, 15, rho, (5, 10, 20), seed)
        for family in _PLAIN
        for rho in (0.3, 0.9)
    }
    for family in ("least-squares", "logistic"):
        problems[f"{family}, wide"] = regression(family, 60, 1500, 10, 0.9, (5, 10), seed)
    for family in ("multinomial", "cox"):
        problems[family] = regression(family, 150, 500, 8, 0.8, (4, 8), seed)
    return problems


def prediction(seed: Seed) -> dict[str, Instance]:
    return {
        "least-squares, low noise": _with_test_rows("least-squares", 200, 4.5, seed),
        "least-squares, high noise": _with_test_rows("least-squares", 200, 1.0, seed),
        "logistic, low noise": _with_test_rows("logistic", 400, 10.0, seed),
        "logistic, high noise": _with_test_rows("logistic", 400, 2.0, seed),
        "poisson": _with_test_rows("poisson", 400, 1.0, seed),
    }


def large(seed: Seed) -> dict[str, Instance]:
    problems = {
        family: regression(family, n, 5000, 20, 0.8, (5, 10, 20), seed)
        for family, n in zip(_PLAIN, (500, 1000, 1000), strict=True)
    }
    for family in ("multinomial", "cox"):
        problems[family] = regression(family, 400, 2000, 20, 0.8, (4, 12, 20), seed)
    problems["logistic, tall"] = regression("logistic", 5000, 200, 20, 0.8, (5, 10, 20), seed)
    return problems
