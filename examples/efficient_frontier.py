"""The least risk for each return, with at most ten of 100 assets, each held at 5 to 25%.

    python examples/efficient_frontier.py [--output efficient_frontier.png]

The market is simulated, with five sectors. No more than three assets may come from one sector. The
dashed frontier has the same caps, but any number of holdings, however small.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import LinearConstraint

import sparsecon

ASSETS, SECTORS = 100, 5
WEIGHTS = {"bounds": (0, 0.25), "total": 1}


def simulate(rng):
    """Each asset's sector, and the yearly mean and covariance of the returns, in per cent."""
    sectors, market = rng.integers(SECTORS, size=ASSETS), rng.uniform(5, 20, ASSETS)
    covariance = np.outer(market, market) + 8.0**2 * (sectors[:, None] == sectors)
    covariance += np.diag(rng.uniform(12, 30, ASSETS) ** 2)
    return sectors, 0.5 * market + rng.normal(1, 1.5, ASSETS), covariance


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--points", type=int, default=13)
    parser.add_argument("--output", default="efficient_frontier.png")
    options = parser.parse_args(arguments)

    sectors, mean, covariance = simulate(np.random.default_rng(0))
    variance = sparsecon.losses.Quadratic(2 * covariance, np.zeros(ASSETS))
    spread = sparsecon.SupportConstraint.from_categories(sectors, ub=3)
    targets, few, many = np.linspace(6, 12, options.points), [], []
    for target in targets:
        earns = LinearConstraint(mean, lb=target)
        rules = {"constraints": [earns, spread], "min_abs": 0.05}
        few.append(sparsecon.minimize(variance, 10, **WEIGHTS, **rules))
        many.append(sparsecon.minimize(variance, ASSETS, **WEIGHTS, constraints=earns))
    print(few[len(few) // 2])

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    counts = [len(result.support) for result in many]
    labels = "at most 10 assets", f"with the caps alone: {min(counts)} to {max(counts)} assets"
    for results, style, label in zip((few, many), (".-", "k--"), labels, strict=True):
        risks = [np.sqrt(result.fun) for result in results]
        left.plot(risks, [mean @ result.x for result in results], style, label=label)
    left.set(xlabel="standard deviation (% a year)", ylabel="mean return (% a year)")
    left.legend(frameon=False)
    holdings, below = 100 * np.array([result.x for result in few]), np.zeros(len(few))
    for asset in np.argsort(sectors, kind="stable"):
        if holdings[:, asset].any():
            look = {"color": f"C{sectors[asset]}", "edgecolor": "white"}
            right.bar(targets, holdings[:, asset], 0.8 * np.diff(targets)[0], below, **look)
            below = below + holdings[:, asset]
    right.set(xlabel="least return (% a year)", ylabel="weight (%)", title="Holdings, by sector")
    figure.savefig(options.output, dpi=100)
    return few, many


if __name__ == "__main__":
    main()
