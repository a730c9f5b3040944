"""Bring 60 holdings back towards their targets with at most k trades.

    python examples/rebalancing.py [--output rebalancing.png]

Here x is the trades, and not the holdings. They pay for one another, sell nothing short, are each
worth at least 0.5% of the portfolio, and leave every sector within 2.5% of its target. The usual
shortcut trades the holdings that have drifted most. The market is simulated.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import LinearConstraint

import sparsecon

ASSETS, SECTORS, LEEWAY = 60, 6, 2.5


def simulate(rng):
    """Who is in each sector, the covariance of yearly returns, and the weights wanted and held."""
    members = 1.0 * (np.arange(SECTORS)[:, None] == np.arange(ASSETS) % SECTORS)
    market = rng.uniform(0.08, 0.24, ASSETS)
    covariance = np.outer(market, market) + 0.2**2 * members.T @ members
    covariance += np.diag(rng.uniform(0.08, 0.3, ASSETS) ** 2)
    target = 100 * rng.dirichlet(np.full(ASSETS, 8.0))
    held = target * np.exp(np.linalg.cholesky(2 * covariance) @ rng.standard_normal(ASSETS))
    return members, covariance, target, 100 * held / held.sum()


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes", type=int, nargs="+", default=range(6, 21, 2))
    parser.add_argument("--output", default="rebalancing.png")
    options = parser.parse_args(arguments)

    members, covariance, target, held = simulate(np.random.default_rng(0))
    drift, sizes = held - target, options.sizes
    # Half the variance of (drift + x), less a constant.
    loss = sparsecon.losses.Quadratic(covariance, covariance @ drift)
    rules = {"bounds": (-held, None), "total": 0}
    sectors = LinearConstraint(members, -LEEWAY - members @ drift, LEEWAY - members @ drift)
    plans = sparsecon.path(loss, sizes, **rules, constraints=sectors, min_abs=0.5)
    print(plan := plans[len(plans) // 3])

    farthest = np.argsort(-np.abs(drift))
    trades = {
        "sparsecon": plans.x,
        "the largest drifts, with no limit on sectors or sizes": [
            sparsecon.restricted_fit(loss, farthest[:k], **rules) for k in sizes
        ],
    }
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    errors = {}
    for name, rows in trades.items():
        errors[name] = np.sqrt([(drift + x) @ covariance @ (drift + x) for x in rows])
        left.plot(sizes, errors[name], marker=".", label=name)
    left.axhline(np.sqrt(drift @ covariance @ drift), color="k", linestyle="--", label="no trade")
    left.set(xlabel="trades", ylabel="tracking error (% a year)", xticks=sizes, ylim=(0, None))
    left.legend(frameon=False, loc="lower left")
    for shift, label, off in ((-0.2, "before", drift), (0.2, "after", drift + plan.x)):
        look = {"label": label, "color": "C0" if shift > 0 else "silver"}
        right.bar(np.arange(SECTORS) + shift, members @ off, 0.4, **look)
    for side in (-LEEWAY, LEEWAY):
        right.axhline(side, color="k", linestyle="--", linewidth=0.8)
    right.set(xlabel="sector", ylabel="above its target (%)", title=f"With {plan.s} trades")
    right.legend(frameon=False)
    figure.savefig(options.output, dpi=100)
    return plans, errors


if __name__ == "__main__":
    main()
