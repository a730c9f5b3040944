"""Choose ten terms among 15 variables and their 105 products, each product only with its factors.

    python examples/interactions.py [--output interactions.png]

The data are simulated, with 80 rows. The true model has six variables and four of their products.
Without the hierarchy, one of the many products can fit the noise and displace a true term.
"""

import argparse
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sparsecon import SupportConstraint
from sparsecon.estimators import SparseLinearRegression

VARIABLES, ROWS = list("abcdefghijklmno"), 80
NEEDS = {first + second: [first, second] for first, second in combinations(VARIABLES, 2)}
TRUTH = dict(a=1.0, b=-0.8, c=0.6, d=0.5, e=-0.4, f=0.4, ab=0.9, ac=-0.7, bd=0.7, ef=0.8)


def simulate(rng, rows):
    columns = dict(zip(VARIABLES, rng.standard_normal((len(VARIABLES), rows)), strict=True))
    X = pd.DataFrame(columns | {term: columns[a] * columns[b] for term, (a, b) in NEEDS.items()})
    return X, X[list(TRUTH)] @ list(TRUTH.values()) + 1.2 * rng.standard_normal(rows)


def draw(axes, coefficients, title):
    """Variables on the diagonal, and their products below it."""
    grid = np.where(np.tri(len(VARIABLES)), 0.0, np.nan)
    for term, value in coefficients.items():
        grid[VARIABLES.index(term[-1]), VARIABLES.index(term[0])] = value
    axes.pcolormesh(grid, cmap="RdBu_r", vmin=-1.2, vmax=1.2, edgecolors="white", linewidth=0.5)
    axes.set_xticks(np.arange(len(VARIABLES)) + 0.5, VARIABLES)
    axes.set_yticks(np.arange(len(VARIABLES)) + 0.5, VARIABLES)
    axes.set(title=title, aspect="equal", frame_on=False)
    axes.invert_yaxis()


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", default="interactions.png")
    options = parser.parse_args(arguments)

    rng = np.random.default_rng(0)
    (X, y), later = simulate(rng, ROWS), simulate(rng, 5000)
    hierarchy = SupportConstraint.from_hierarchy(NEEDS, X.columns)
    models = {
        "any terms": SparseLinearRegression(10).fit(X, y),
        "under the hierarchy": SparseLinearRegression(10, constraints=hierarchy).fit(X, y),
    }

    figure, (first, *others) = plt.subplots(1, 3, figsize=(11, 4.4), layout="constrained")
    draw(first, TRUTH, "the truth")
    for axes, (name, model) in zip(others, models.items(), strict=True):
        terms, score = model.get_feature_names_out(), model.score(*later)
        print(f"{name}: {', '.join(terms)}; R² on new rows {score:.2f}")
        chosen = dict(zip(terms, model.coef_[model.support_], strict=True))
        draw(axes, chosen, f"{name}\nR² = {score:.2f} on new rows")
    figure.savefig(options.output, dpi=100)
    return models


if __name__ == "__main__":
    main()
