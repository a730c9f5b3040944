"""`exact` beside SCIP, under linear constraints, least holdings and rules on the support.

    python benchmarks/beside_scip.py [--seconds 8]

It needs pyscipopt, and scikit-learn for its copy of the diabetes data. SCIP has its default
settings and one thread, so we take one too. It is given a strong model: f is scaled to about 100,
since its tolerances are absolute; the Hessian is split into a factor and a diagonal, to which it
can apply its perspective cuts; and each coefficient has a tight bound. Building that is not timed.
Times are those of the processor.
"""

import argparse
import time

import numpy as np
import pyscipopt
from scipy.optimize import LinearConstraint
from scipy.sparse import csr_array
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import PolynomialFeatures, scale
from tables import show
from threadpoolctl import threadpool_limits

import sparsecon
from sparsecon import SupportConstraint

GAP = 1e-6


def returns(p, factors, seed):
    """A covariance of a market, some sectors and noise; and mean returns that reward risk."""
    rng = np.random.default_rng(seed)
    loadings = np.c_[rng.uniform(0.5, 1.5, p), 0.4 * rng.standard_normal((p, factors))]
    history = rng.standard_normal((3 * p, factors + 1)) @ loadings.T
    history += rng.uniform(1, 2, p) * rng.standard_normal((3 * p, p))
    return np.cov(history.T), loadings[:, 0] + 0.5 * rng.standard_normal(p)


def frontier(p):
    cov, mean = returns(p, 4, seed=p)
    target = LinearConstraint(mean, lb=np.quantile(mean, 0.6))
    options = {"bounds": (0, 1), "total": 1, "min_abs": 0.01, "constraints": [target]}
    return f"frontier, {p} assets", cov, np.zeros(p), 0.0, 10, options


def thresholds(p):
    """Nearly uncorrelated assets, each out or within its own range, after Frangioni and Gentile."""
    rng = np.random.default_rng(0)
    Q = np.triu(rng.uniform(1, 10, (p, p)), 1)
    Q += Q.T + np.diag(rng.uniform(4 * p, 1000 * p, p))
    target = LinearConstraint(rng.uniform(0.002, 0.01, p), lb=0.007)
    options = {"bounds": (0, rng.uniform(0.375, 0.425, p)), "total": 1, "constraints": [target]}
    options["min_abs"] = rng.uniform(0.075, 0.125, p)
    return f"least holdings, {p} assets", Q, np.zeros(p), 0.0, p, options


def tracking(p):
    cov, index = returns(p, 4, seed=1)[0], np.random.default_rng(1).dirichlet(np.full(p, 2.0))
    sectors = 1.0 * (np.arange(p) % 5 == np.arange(5)[:, None])
    limits = [LinearConstraint(sectors, 0.17, 0.23), SupportConstraint(sectors, ub=3)]
    options = {"bounds": (0, 0.15), "total": 1, "min_abs": 0.03, "constraints": limits}
    return (
        f"tracking with sectors, {p} stocks",
        cov,
        -cov @ index,
        index @ cov @ index / 2,
        12,
        options,
    )


def regression(rule):
    X, y = load_diabetes(return_X_y=True)
    expanded = PolynomialFeatures(include_bias=False).fit(X)
    powers = expanded.powers_[is_new := expanded.powers_[:, 1] < 2]
    X, y, p = scale(expanded.transform(X)[:, is_new]), scale(y), len(powers)
    if rule == "hierarchy":
        terms, factors = np.nonzero(powers[10:])
        limit = SupportConstraint(np.eye(p)[terms + 10] - np.eye(p)[factors], ub=0)
    else:
        limit = SupportConstraint(np.random.default_rng(0).integers(1, 10, (1, p)), ub=20)
    Q = X.T @ X / len(X) + 0.01 * np.eye(p)
    return f"diabetes, with a {rule}", Q, -X.T @ y / len(X), 0.5, 10, {"constraints": [limit]}


def knapsack(p):
    """Weakly correlated features that all help, and a budget as the only limit."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((20 * p, p))
    y, limit = scale(X @ rng.standard_normal(p)), SupportConstraint(rng.integers(1, 10, p), ub=p)
    Q = X.T @ X / len(X) + np.eye(p)
    return f"a budget alone, {p} features", Q, -X.T @ y / len(X), 0.5, p, {"constraints": [limit]}


def by_scip(Q, c, constant, s, options, size, seconds):
    """The objective, the bound and the time."""
    p, factor = len(c), 100 / size
    inverse = np.linalg.inv(Q)
    free = -inverse @ c
    reach = np.sqrt(-c @ free * inverse.diagonal())  # of all points that are as good as 0
    low, high = (np.zeros(p) + side for side in options.get("bounds", (free - reach, free + reach)))
    least = np.zeros(p) + options.get("min_abs", 0)
    model, roots = pyscipopt.Model(), np.sqrt(Q.diagonal())
    model.hideOutput()
    model.setParams({"limits/time": seconds, "limits/gap": GAP, "timing/clocktype": 1})
    x = np.array([model.addVar(lb=min(low[j], 0), ub=max(high[j], 0)) for j in range(p)])
    z = np.array([model.addVar(vtype="B") for _ in range(p)])
    diagonal = 0.999 * np.linalg.eigvalsh(Q / np.outer(roots, roots))[0] * Q.diagonal()
    L, squares = np.linalg.cholesky(factor * (Q - np.diag(diagonal))), []
    for j in range(p):
        y, own, shared = model.addVar(lb=None), model.addVar(), model.addVar()
        model.addCons(x[j] <= high[j] * z[j])
        model.addCons(x[j] >= (least[j] or low[j]) * z[j])
        model.addCons(y == L[j:, j] @ x[j:])
        model.addCons(factor * diagonal[j] * x[j] * x[j] <= own)
        model.addCons(y * y <= shared)
        squares += [own, shared]
    model.addCons(z.sum() <= s)
    if "total" in options:
        model.addCons(x.sum() == options["total"])
    for limit in options["constraints"]:
        levels = csr_array(limit.A).toarray() @ (x if isinstance(limit, LinearConstraint) else z)
        for level, lb, ub in zip(*np.broadcast_arrays(levels, limit.lb, limit.ub), strict=True):
            model.addCons((max(lb, -1e20) <= level) <= min(ub, 1e20))
    model.setObjective(pyscipopt.quicksum(squares) / 2 + factor * (c @ x + constant))
    model.optimize()
    return model.getPrimalbound() / factor, model.getDualbound() / factor, model.getSolvingTime()


def by_exact(Q, c, constant, s, options, seconds):
    """The objective, the bound and the time."""
    start = time.process_time()

    def is_late(state):
        return time.process_time() - start > seconds

    with threadpool_limits(1):
        loss = sparsecon.losses.Quadratic(Q, c)
        result = sparsecon.minimize(loss, s, solver="exact", callback=is_late, **options)
    return result.fun + constant, result.lower_bound + constant, time.process_time() - start


def outcome(fun, bound, seconds):
    gap = 1 - max(bound, 0) / fun
    return f"{seconds:.2f} s" if gap <= 2 * GAP else f"gap {gap:.1%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=8, help="for each solver and problem")
    seconds, rows = parser.parse_args().seconds, []
    problems = [frontier(100), thresholds(200), tracking(30), tracking(80)]
    problems += [regression("hierarchy"), regression("budget"), knapsack(80)]
    for name, *problem in problems:
        by_exact(*problem, 0.5)  # compiles
        ours = by_exact(*problem, seconds)
        theirs = by_scip(*problem, ours[0], seconds)
        ratio = f"{theirs[0] / ours[0]:.4f}" if theirs[0] < 1e9 * ours[0] else "none"
        rows.append([name, problem[3], outcome(*ours), outcome(*theirs), ratio])
    show(["problem", "s", "`exact`", "SCIP", "SCIP's objective, ours = 1"], rows)


if __name__ == "__main__":
    main()
