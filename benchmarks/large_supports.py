"""Supports of thousands of coordinates: operators, wide units, bounds, and many rows.

    python benchmarks/large_supports.py [operators] [wide] [tall]

The problems are the collection "large-supports", and its regressions with a million rows. Times
are those of the processor, on one thread.
"""

import copy
import sys
import time
import warnings

import numpy as np
from scipy.sparse.linalg import LinearOperator
from tables import show
from threadpoolctl import threadpool_limits

import sparsecon
from sparsecon.datasets import collection
from sparsecon.datasets._regressions import regression_data, regression_loss
from sparsecon.losses import LeastSquares, from_function

OPERATORS = "partial cosine", "blur"
SECONDS = 20


def run(loss, s, **options):
    start = time.process_time()
    result = sparsecon.minimize(loss, s, **options)
    return result, time.process_time() - start


def counting(X):
    """The same operator, and a list that grows with each of its products."""
    products = []
    counted = [lambda v, f=f: products.append(1) or f(v) for f in (X.matvec, X.rmatvec)]
    return LinearOperator(X.shape, *counted, dtype=float), products


def as_gradient(X, y):
    def value(x):
        return np.mean((X @ x - y) ** 2) / 2

    return from_function(value, X.shape[1], gradient=lambda x: X.T @ (X @ x - y) / len(y))


def operators():
    problems, small = collection("large-supports"), collection("sensing")["partial cosine"]
    ways = [(LeastSquares, "auto"), (as_gradient, "auto"), (LeastSquares, "htp")]
    for build, solver in ways:
        run(build(small.loss.X, small.loss.y), 150, solver=solver)  # compiles
    rows = []
    for kind in OPERATORS:
        loss, (s,) = problems[kind].loss, problems[kind].sizes
        planted, p = loss.value(problems[kind].coef), loss.dim
        for build, solver in ways:
            X, products = counting(loss.X)
            result, seconds = run(build(X, loss.y), s, solver=solver, time_limit=SECONDS)
            way = f"`{solver}`" + ", a gradient alone" * (build is as_gradient)
            way += ", at the time limit" * (result.status == "time-limit")
            figures = f"{result.fun / planted:.2f}", f"{len(products):,}", f"{seconds:.2f}"
            rows.append([f"{kind}, p = {p:,}, s = {s:,}", way, *figures])
    show(["X", "solver", "objective, planted x = 1", "products", "CPU seconds"], rows)


def wide():
    rows = []
    for name, problem in collection("large-supports").items():
        if name in OPERATORS:
            continue
        loss, (s,), options = problem.loss, problem.sizes, problem.options
        run(copy.deepcopy(loss), s, **options)  # compiles
        result, seconds = run(copy.deepcopy(loss), s, **options)
        rival, theirs = run(loss, s, solver="htp", groups=options.get("groups"))
        ratios = f"{seconds / theirs:.1f}", f"{result.fun / rival.fun:.3f}"
        rows.append([name, f"{s:,}", f"{seconds:.2f}", *ratios])
    show(["problem", "s", "CPU seconds", "time, `htp` = 1", "objective, `htp` = 1"], rows)


def tall():
    def make(family, n, p):
        return regression_loss(family, *regression_data(family, n, p, 5, 0.0, seed=0)[:2])

    rows = []
    for name, family in ("`Cox`", "cox"), ("5 classes", "multinomial"):
        run(make(family, 100_000, 8), 2)  # compiles
        loss = make(family, 1_000_000, 50)
        result, first = sparsecon.minimize(loss, 5), loss.value(np.zeros(loss.dim))
        share = (first - result.history.fun[0]) / (first - result.fun)
        rows.append([name, f"{result.history.time[0]:.2f}", f"{share:.0%}", f"{result.time:.1f}"])
    show(
        ["1,000,000 × 50, s = 5", "first iterate, seconds", "its share of the fall", "seconds"],
        rows,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sparsecon.ConvergenceWarning)
    with threadpool_limits(1):
        for part in sys.argv[1:] or ["operators", "wide", "tall"]:
            {"operators": operators, "wide": wide, "tall": tall}[part]()
