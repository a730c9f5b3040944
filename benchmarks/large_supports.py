"""Supports of thousands of coordinates: operators, wide units, bounds, and many rows.

    python benchmarks/large_supports.py [operators] [wide] [tall]

Times are those of the processor, on one thread, and include building the loss.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.fft import dct, idct
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.linalg import LinearOperator
from tables import show
from threadpoolctl import threadpool_limits

import sparsecon
from sparsecon import datasets
from sparsecon.losses import Cox, LeastSquares, Multinomial, from_function


def run(build, s, **options):
    start = time.process_time()
    result = sparsecon.minimize(build(), s, **options)
    return result, time.process_time() - start


def sensing(kind, p, s, noise):
    """An operator, a list that grows with each of its products, y, and the planted x."""
    rng, products = np.random.default_rng(0), []
    rows = rng.permutation(p)[: p // 4]
    blur = partial(gaussian_filter1d, sigma=1.5, mode="wrap")
    n, forward, back = p, blur, blur
    if kind == "cosines":
        n, forward = len(rows), lambda x: dct(x, norm="ortho")[rows]
        back = lambda r: idct(np.bincount(rows, r, p), norm="ortho")  # noqa: E731
    counted = [lambda v, f=f: products.append(1) or f(v) for f in (forward, back)]
    x = np.bincount(rng.choice(p, s, replace=False), rng.standard_normal(s), p)
    y = forward(x)
    y += noise * y.std() * rng.standard_normal(n)
    return LinearOperator((n, p), *counted, dtype=float), products, y, x


def as_gradient(X, y):
    def value(x):
        return np.mean((X @ x - y) ** 2) / 2

    return from_function(value, X.shape[1], gradient=lambda x: X.T @ (X @ x - y) / len(y))


def operators():
    X, _, y, _ = sensing("cosines", 2048, 150, 0.01)
    ways = [(LeastSquares, "auto"), (as_gradient, "auto"), (LeastSquares, "htp")]
    for build, solver in ways:
        run(partial(build, X, y), 150, solver=solver)  # compiles
    rows = []
    for kind, p, s, noise in ("cosines", 2**16, 2000, 0.05), ("blur", 2**15, 600, 0.02):
        X, products, y, x = sensing(kind, p, s, noise)
        planted = LeastSquares(X, y).value(x)
        for build, solver in ways:
            products.clear()
            result, seconds = run(partial(build, X, y), s, solver=solver)
            way = f"`{solver}`" + ", a gradient alone" * (build is as_gradient)
            figures = f"{result.fun / planted:.2f}", f"{len(products):,}", f"{seconds:.2f}"
            rows.append([f"{kind}, p = {p:,}, s = {s:,}", way, *figures])
    show(["X", "solver", "objective, planted x = 1", "products", "CPU seconds"], rows)


def classes(n, p, outputs, informative):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    eta = X[:, :informative] @ rng.standard_normal((informative, outputs)) / 2
    labels = (eta + rng.gumbel(size=eta.shape)).argmax(axis=1)
    return partial(Multinomial, X, labels, l2=1e-3, fit_intercept=True)


def wide_cases(scale):
    yield "100 classes", classes(2000 // scale, 400 // scale, 100, 20), 20, {}
    X, y, _ = datasets.make_least_squares(2000 // scale, 4000, 30, rho=0.5, random_state=0)
    build = partial(LeastSquares, X, y, l2=1e-3)
    yield "groups of 100", build, 10, {"groups": np.arange(4000) // 100}
    mixed = np.append(np.arange(1200) // 300, 4 + np.arange(2800))
    yield "four groups of 300 among single columns", build, 8, {"groups": mixed}
    rng = np.random.default_rng(0)
    X = sp.random_array((30_000 // scale, 40_000), density=1e-3, format="csc", random_state=rng)
    y = X @ (rng.uniform(0, 2, 40_000) * (rng.random(40_000) < 0.06))
    build = partial(LeastSquares, X, y + 0.3 * rng.standard_normal(len(y)), l2=1e-5)
    yield "sparse X", build, 2500, {}
    yield "the same, not negative", build, 2500, {"bounds": (0, None)}


def wide():
    for _, build, s, options in wide_cases(10):
        run(build, s, **options, max_iter=3)  # compiles
    rows = []
    for name, build, s, options in wide_cases(1):
        result, seconds = run(build, s, **options)
        rival, theirs = run(build, s, solver="htp", groups=options.get("groups"))
        ratios = f"{seconds / theirs:.1f}", f"{result.fun / rival.fun:.3f}"
        rows.append([name, f"{s:,}", f"{seconds:.2f}", *ratios])
    show(["problem", "s", "CPU seconds", "time, `htp` = 1", "objective, `htp` = 1"], rows)


def survival(n, p):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    days = np.ceil(365 * rng.exponential(np.exp(-X[:, :5].sum(axis=1) / 2)))
    return partial(Cox, X, days, rng.random(n) < 0.7)


def tall():
    rows = []
    for name, make in (
        ("`Cox`", survival),
        ("5 classes", partial(classes, outputs=5, informative=5)),
    ):
        run(make(100_000, 8), 2)  # compiles
        loss = make(1_000_000, 50)()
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
