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
from sparsecon.datasets import Instance, collection

GAP = 1e-6


def diabetes(rule):
    """With all products of two columns."""
    X, y = load_diabetes(return_X_y=True)
    expanded = PolynomialFeatures(include_bias=False).fit(X)
    powers = expanded.powers_[is_new := expanded.powers_[:, 1] < 2]
    X, y, p = scale(expanded.transform(X)[:, is_new]), scale(y), len(powers)
    if rule == "hierarchy":
        terms, factors = np.nonzero(powers[10:])
        limit = SupportConstraint(np.eye(p)[terms + 10] - np.eye(p)[factors], ub=0)
    else:
        limit = SupportConstraint(np.random.default_rng(0).integers(1, 10, (1, p)), ub=20)
    return Instance(sparsecon.losses.LeastSquares(X, y, l2=0.01), 10, None, {"constraints": limit})


def problems():
    real = {f"diabetes, with a {rule}": diabetes(rule) for rule in ("hierarchy", "budget")}
    budget = {"a budget alone, 80 features": collection("constrained")["budget"]}
    return collection("portfolios") | real | budget


def by_scip(loss, s, options, size, seconds):
    """The objective, the bound and the time, for a quadratic loss."""
    p, factor = loss.dim, 100 / size
    zero, every = np.zeros(p), np.arange(p)
    Q, c, constant = loss.hessian(zero, every, every), loss.gradient(zero), loss.value(zero)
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
    for limit in np.atleast_1d(options["constraints"]):
        levels = csr_array(limit.A).toarray() @ (x if isinstance(limit, LinearConstraint) else z)
        for level, lb, ub in zip(*np.broadcast_arrays(levels, limit.lb, limit.ub), strict=True):
            model.addCons((max(lb, -1e20) <= level) <= min(ub, 1e20))
    model.setObjective(pyscipopt.quicksum(squares) / 2 + factor * (c @ x + constant))
    model.optimize()
    return model.getPrimalbound() / factor, model.getDualbound() / factor, model.getSolvingTime()


def by_exact(loss, s, options, seconds):
    """The objective, the bound and the time."""
    start = time.process_time()

    def is_late(state):
        return time.process_time() - start > seconds

    with threadpool_limits(1):
        result = sparsecon.minimize(loss, s, solver="exact", callback=is_late, **options)
    return result.fun, result.lower_bound, time.process_time() - start


def outcome(fun, bound, seconds):
    gap = 1 - max(bound, 0) / fun
    return f"{seconds:.2f} s" if gap <= 2 * GAP else f"gap {gap:.1%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=8, help="for each solver and problem")
    seconds, rows = parser.parse_args().seconds, []
    for name, instance in problems().items():
        problem = instance.loss, max(instance.sizes), instance.options
        by_exact(*problem, 0.5)  # compiles
        ours = by_exact(*problem, seconds)
        theirs = by_scip(*problem, ours[0], seconds)
        ratio = f"{theirs[0] / ours[0]:.4f}" if theirs[0] < 1e9 * ours[0] else "none"
        rows.append([name, problem[1], outcome(*ours), outcome(*theirs), ratio])
    show(["problem", "s", "`exact`", "SCIP", "SCIP's objective, ours = 1"], rows)


if __name__ == "__main__":
    main()
