"""Collections of regressions with a planted answer."""

from typing import Any

import numpy as np

from .. import losses
from .._comparing.instance import Instance
from ._generators import (
    Seed,
    make_compressed_sensing,
    make_least_squares,
    make_logistic,
    make_poisson,
)

_L2 = 1e-3
_CLASSES = 5


def with_data(loss: Any, X: Any, y: Any) -> Any:
    loss.X, loss.y = X, y
    return loss


def regression(
    family: str, n: int, p: int, s: int, rho: float, sizes: tuple[int, ...], seed: Seed
) -> Instance:
    """Standardised columns, since most published methods depend on their units."""
    rng = np.random.default_rng(seed)
    make: Any = {"logistic": make_logistic, "poisson": make_poisson}.get(family, make_least_squares)
    X, y, coef = make(n, p, s, rho=rho, random_state=rng)
    spreads = X.std(axis=0)
    X, coef = (X - X.mean(axis=0)) / spreads, coef * spreads
    if family == "cox":
        coef /= 3
        death, lost = rng.exponential(np.exp(-X @ coef)), rng.exponential(3, n)
        y = np.column_stack([np.minimum(death, lost), death < lost])
        return Instance(with_data(losses.Cox(X, y[:, 0], y[:, 1], l2=_L2), X, y), sizes, coef)
    if family == "multinomial":
        coef = (coef != 0)[:, None] * rng.standard_normal((p, _CLASSES))
        coef -= coef.mean(axis=1, keepdims=True)  # as a fit with a ridge has it
        y = (X @ coef + rng.gumbel(size=(n, _CLASSES))).argmax(axis=1)
    loss = _FAMILIES[family](X, y, l2=_L2, fit_intercept=True)
    return Instance(with_data(loss, X, y), sizes, coef.ravel())


# Not from the registry, where a user's own loss may have taken a name.
_FAMILIES: dict[str, Any] = {
    "least-squares": losses.LeastSquares,
    "logistic": losses.Logistic,
    "poisson": losses.Poisson,
    "multinomial": losses.Multinomial,
}
_PLAIN = ("least-squares", "logistic", "poisson")


def gaussian_sensing(n: int, p: int, s: int, noise: float, seed: Seed) -> Instance:
    X, y, coef = make_compressed_sensing(n, p, s, noise=noise, random_state=seed)
    return Instance(with_data(losses.LeastSquares(X, y, l2=0.0), X, y), s, coef)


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


def large(seed: Seed) -> dict[str, Instance]:
    problems = {
        family: regression(family, n, 5000, 20, 0.8, (5, 10, 20), seed)
        for family, n in zip(_PLAIN, (500, 1000, 1000), strict=True)
    }
    for family in ("multinomial", "cox"):
        problems[family] = regression(family, 400, 2000, 20, 0.8, (4, 12, 20), seed)
    return problems
