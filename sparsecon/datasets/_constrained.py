"""A problem for each kind of constraint. A planted answer obeys its constraints."""

from itertools import combinations
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from .. import losses
from .._comparing.instance import Instance
from .._core.feasible import SupportConstraint
from .._util.arrays import Floats, Matrix, scatter
from ._generators import Seed, autoregressive_matrix
from ._portfolios import frontier
from ._regressions import with_data

_ROWS, _COLUMNS = 80, 120
_NOISE = 0.3  # its standard deviation, as a share of the signal's


def _least_squares(
    rng: np.random.Generator, X: Matrix, support: Any, values: Floats, sizes: Any, **options: Any
) -> Instance:
    coef = scatter(support, values, X.shape[1])
    y = X @ coef + _NOISE * np.std(X @ coef) * rng.standard_normal(len(X))
    return Instance(with_data(losses.LeastSquares(X, y, l2=1e-3), X, y), sizes, coef, options)


def _interactions(rng: np.random.Generator) -> Instance:
    """Twelve features and their products. A product may enter only with its factors."""
    main = rng.standard_normal((_ROWS, 12))
    pairs = list(combinations(range(12), 2))
    X = np.column_stack([main, *(main[:, i] * main[:, j] for i, j in pairs)])
    rule = SupportConstraint.from_hierarchy(dict(enumerate(pairs, 12)), X.shape[1])
    support = [0, 1, 2, 3, 12 + pairs.index((0, 1)), 12 + pairs.index((2, 3))]
    return _least_squares(rng, X, support, rng.standard_normal(6), (3, 6), constraints=rule)


def _budget(rng: np.random.Generator, p: int) -> Instance:
    """Weakly correlated features that all help, and a budget of costs as the only limit."""
    X = rng.standard_normal((20 * p, p))
    y = X @ rng.standard_normal(p) / np.sqrt(p)
    loss = with_data(losses.LeastSquares(X, y, l2=1.0), X, y)
    return Instance(loss, p, None, {"constraints": SupportConstraint(rng.integers(1, 10, p), ub=p)})


def constrained(seed: Seed) -> dict[str, Instance]:
    rng = np.random.default_rng(seed)
    X = autoregressive_matrix(rng, _ROWS, _COLUMNS, 0.8)
    panels, fours = np.arange(_COLUMNS) // 15, np.arange(_COLUMNS) // 4
    support = 15 * np.arange(8) + rng.integers(15, size=8)  # one from each panel
    signed, positive = rng.standard_normal(8), rng.uniform(0.5, 2, 8)
    in_groups = np.isin(fours, rng.choice(fours.max() + 1, 3, replace=False))

    def planted(values: Floats, **options: Any) -> Instance:
        return _least_squares(rng, X, support, values, (4, 8), **options)

    return {
        "non-negative": planted(positive, bounds=(0, None)),
        "simplex": planted(positive / positive.sum(), bounds=(0, None), total=1),
        "groups": _least_squares(rng, X, in_groups, rng.standard_normal(12), (2, 3), groups=fours),
        "zero sum": planted(
            signed - signed.mean(), constraints=LinearConstraint(np.ones(_COLUMNS), 0, 0)
        ),
        "least size": planted(np.sign(signed) * positive, min_abs=0.5),
        "one from a panel": planted(
            signed, constraints=SupportConstraint.from_categories(panels, ub=1)
        ),
        "hierarchy": _interactions(rng),
        "budget": _budget(rng, 80),
        "portfolio": frontier(rng, 60),
    }
