"""The problems and the rival libraries of speed.py."""

import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecon import datasets, losses

L2 = 1e-3


class Case(NamedTuple):
    name: str
    family: str
    X: Any
    y: np.ndarray
    s: int

    def loss(self):
        return losses.get(self.family)(self.X, self.y, l2=L2, fit_intercept=True)

    def perfect(self) -> float:
        """The loss of a perfect fit, from which objectives are measured."""
        if self.family != "poisson":
            return 0.0
        return float(np.mean(self.y - self.y * np.log(self.y.clip(1))))


def cases(folder: Path | None) -> Iterator[Case]:
    """Planted problems, and every .npz file with X and y in the folder."""
    tables = [
        ("planted logistic", "logistic", *datasets.make_logistic(1000, 5000, 20, rho=0.8)[:2]),
        (
            "planted linear",
            "least-squares",
            *datasets.make_least_squares(500, 5000, 20, rho=0.8)[:2],
        ),
        ("planted Poisson", "poisson", *datasets.make_poisson(1000, 5000, 20, rho=0.8)[:2]),
    ]
    for path in sorted(folder.glob("*.npz")) if folder else ():
        with np.load(path) as file:
            X, y = file["X"].astype(float), file["y"].astype(float)
        family = _family_of(y)
        tables.append((path.stem, family, X, (y == y.max()) * 1.0 if family == "logistic" else y))
    for name, family, X, y in tables:
        scaled = _scaled(X)
        yield from (Case(name, family, scaled, y, s) for s in (5, 10, 20) if s < scaled.shape[1])


def _family_of(y: np.ndarray) -> str:
    if len(np.unique(y)) == 2:
        return "logistic"
    return "poisson" if np.all(y == y.clip(0).round()) and y.min() <= 1 else "least-squares"


def _scaled(X: np.ndarray) -> Any:
    """Standardised; or, if nearly all zeros, sparse and within [-1, 1]."""
    X = X[:, np.ptp(X, axis=0) > 0]
    if np.mean(X != 0) < 0.05:
        return sp.csc_matrix(X / np.abs(X).max(axis=0))
    return (X - X.mean(axis=0)) / X.std(axis=0)


def abess_support(case: Case) -> np.ndarray:
    import abess

    # Its ridge is alpha·‖x‖², beside a sum of losses. For least squares alpha = n·L2 would match
    # our coefficients, but it finds far better supports with this smaller one.
    model, samples = {
        "logistic": (abess.LogisticRegression, len(case.y)),
        "least-squares": (abess.LinearRegression, 1),
        "poisson": (abess.PoissonRegression, len(case.y)),
    }[case.family]
    fitted = model(support_size=[case.s], alpha=[samples * L2 / 2], thread=2)
    return np.flatnonzero(
        fitted.fit(case.X.tocoo() if sp.issparse(case.X) else case.X, case.y).coef_
    )


def l0learn_support(case: Case) -> np.ndarray | None:
    """With swaps. Its path can skip a size, and then its largest allowed support stands in."""
    import fastsparsegams

    if case.family == "poisson":
        return None
    loss, y = (
        ("Logistic", 2 * case.y - 1) if case.family == "logistic" else ("SquaredError", case.y)
    )
    warnings.filterwarnings("ignore", "num_gamma set to 1")  # one ridge is what we want
    ridge = {"penalty": "L0L2", "num_gamma": 1, "gamma_min": L2 / 2, "gamma_max": L2 / 2}
    fit = fastsparsegams.fit(
        case.X, y, loss, algorithm="CDPSI", max_support_size=case.s + 1, **ridge
    )
    chosen = fit.coeffs[0].toarray().T != 0
    allowed = chosen[chosen.sum(axis=1) <= case.s][::-1]
    return np.flatnonzero(allowed[allowed.sum(axis=1).argmax()])


def skscope_support(case: Case) -> np.ndarray:
    """Its time includes JAX's compilation, which it repeats on every call."""
    import jax
    import jax.numpy as jnp
    from skscope import ScopeSolver

    jax.config.update("jax_enable_x64", True)
    term = {
        "logistic": lambda eta, y: jax.nn.softplus(eta) - y * eta,
        "least-squares": lambda eta, y: (eta - y) ** 2 / 2,
        "poisson": lambda eta, y: jnp.exp(eta) - y * eta,
    }[case.family]

    def objective(b_and_x, data):
        b, x = b_and_x[0], b_and_x[1:]
        return term(data[0] @ x + b, data[1]).mean() + L2 / 2 * x @ x

    X = jnp.asarray(case.X.toarray() if sp.issparse(case.X) else case.X)
    solver = ScopeSolver(X.shape[1] + 1, case.s + 1, preselect=[0])
    return np.flatnonzero(solver.solve(objective, (X, jnp.asarray(case.y)), jit=True)[1:])


def installed_peers() -> dict[str, Callable[[Case], np.ndarray | None]]:
    if not find_spec("abess"):
        raise SystemExit("Times are given as ratios to abess. Run: pip install abess")
    optional = [
        ("L0Learn", "fastsparsegams", l0learn_support),
        ("skscope", "skscope", skscope_support),
    ]
    return {"abess": abess_support} | {
        name: run for name, module, run in optional if find_spec(module)
    }
