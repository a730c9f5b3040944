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


TABLES = {
    "logistic": ["arcene", "colon", "duke", "gravier", "leukemia", "madelon", "pcmac"],
    "least-squares": ["diabetes", "hitters", "nci60"],
    "poisson": ["bikeshare"],
    "multinomial": ["digits", "lymphoma", "sorlie"],
    "cox": ["dataovarian1", "nki70", "nsbcd"],
}


class Case(NamedTuple):
    name: str
    family: str
    X: Any
    y: np.ndarray  # for Cox's loss, its columns are the time and the event
    s: int
    groups: np.ndarray | None = None
    bounds: tuple[float, float] | None = None

    def loss(self):
        if self.family == "cox":
            return losses.Cox(self.X, *self.y.T, l2=L2, ties="breslow")  # as abess has it
        if self.family == "ordinal":
            return losses.Ordinal(self.X, self.y, l2=L2)
        return losses.get(self.family)(self.X, self.y, l2=L2, fit_intercept=True)

    def perfect(self) -> float:
        """The loss of a perfect fit, from which objectives are measured."""
        if self.family != "poisson":
            return 0.0
        return float(np.mean(self.y - self.y * np.log(self.y.clip(1))))


def read(folder: Path | None, names: list[str]) -> Iterator[tuple[str, Any, np.ndarray]]:
    """Those of these .npz files that are in the folder."""
    for name in names if folder else ():
        if (path := folder / f"{name}.npz").exists():
            with np.load(path) as file:
                yield name, _scaled(file["X"].astype(float)), file["y"].astype(float)


def _tables(folder: Path | None, family: str) -> Iterator[Case]:
    """One planted problem, and then the real ones. None has its s yet."""
    planted = datasets.collection("large")[family].loss
    tables = (f"planted {family}", planted.X, planted.y), *read(folder, TABLES[family])
    for name, table, y in tables:
        yield Case(name, family, table, (y == y.max()) * 1.0 if family == "logistic" else y, 0)


def cases(folder: Path | None) -> Iterator[Case]:
    for family in ("logistic", "least-squares", "poisson"):
        for table in _tables(folder, family):
            yield from (table._replace(s=s) for s in (5, 10, 20) if s < table.X.shape[1])


def structured_cases(folder: Path | None) -> Iterator[tuple[str, Case]]:
    """Each with its kind. A group is four neighbouring columns."""
    for family in ("logistic", "least-squares"):
        for table in _tables(folder, family):
            if (p := table.X.shape[1]) >= 100 and not sp.issparse(table.X):
                for s in (3, 8):
                    yield "groups", table._replace(s=s, groups=np.arange(p) // 4)
                    yield "non-negative", table._replace(s=s, bounds=(0.0, np.inf))
    for kind, family in ("many classes", "multinomial"), ("Cox", "cox"):
        for table in _tables(folder, family):
            yield from ((kind, table._replace(s=s)) for s in (4, 12))
    for table in _tables(folder, "least-squares"):
        quartile = table.y.argsort(kind="stable").argsort() * 4 // len(table.y)
        for s in (s for s in (4, 12) if s < table.X.shape[1]):
            yield "ordered classes", table._replace(family="ordinal", y=quartile, s=s)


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
        "multinomial": (abess.MultinomialRegression, len(case.y)),
        "ordinal": (abess.OrdinalRegression, len(case.y)),
        "cox": (abess.CoxPHSurvivalAnalysis, len(case.y)),
    }[case.family]
    fitted = model(support_size=[case.s], alpha=[samples * L2 / 2], thread=2, group=case.groups)
    box = {} if case.bounds is None else {"beta_low": case.bounds[0]}
    coef = fitted.fit(case.X.tocoo() if sp.issparse(case.X) else case.X, case.y, **box).coef_
    return np.flatnonzero(coef.reshape(case.X.shape[1], -1).any(axis=1))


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
