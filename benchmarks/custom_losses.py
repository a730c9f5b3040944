"""What a loss of your own costs: python benchmarks/custom_losses.py [part ...] [--quick]

ways      One logistic loss, written in each of the ways in, against the built-in one.
compile   A new family's first fit in a new process, and its first fit in the next.
skscope   A dozen JAX functions under sparsecon and under skscope, with compilation.
"""

import argparse
import math
import subprocess
import sys
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from statistics import geometric_mean
from time import perf_counter

import numpy as np
from scipy.special import expit
from tables import show

import sparsecon
from sparsecon import datasets
from sparsecon.losses import GLM, Logistic, from_function, from_predictor

L2 = 1e-3
# In the part "compile", this makes the family's code new to the cache.
NOVELTY = 0.0
# The rows of the table in docs/custom-losses.md.
WAYS = {
    "built in": ("[built in](losses.md)", "nothing"),
    "a family": ("[a family](#a-family)", "one sample's term in η, and its two derivatives"),
    "a predictor and its gradient": (
        "[a predictor](#a-predictor)",
        "any function of η = Xx, and its gradient",
    ),
    "a predictor in JAX": ("a predictor in [JAX](#jax-and-pytorch)", "that function alone"),
    "a predictor in PyTorch": ("a predictor in PyTorch", "the same"),
    "an object": ("[an object](#an-object)", "any f, its gradient, and blocks of its Hessian"),
    "a function and its gradient": ("[a function](#a-function)", "any f, and its gradient"),
    "a function in JAX": ("a function in JAX", "f alone"),
    "a function in PyTorch": ("a function in PyTorch", "the same"),
}


class OwnLogistic(GLM):
    """As a textbook would put it, with none of the built-in's declarations."""

    def term(eta, y):
        return max(eta, 0.0) + math.log1p(math.exp(-abs(eta))) - y * eta + NOVELTY

    def derivative(eta, y):
        return 1 / (1 + math.exp(-eta)) - y

    def second_derivative(eta, y):
        chance = 1 / (1 + math.exp(-eta))
        return chance * (1 - chance)


class PlainLogistic:
    """The four members of the protocol, and no more."""

    def __init__(self, X, y):
        self.X, self.y, self.dim = np.asfortranarray(X), y, X.shape[1]

    def value(self, x):
        return deviance(np, self.y, self.X @ x) + L2 / 2 * x @ x

    def gradient(self, x):
        return self.X.T @ (expit(self.X @ x) - self.y) / len(self.y) + L2 * x

    def hessian(self, x, rows, cols):
        chance = expit(self.X[:, x != 0] @ x[x != 0])
        weighted = self.X[:, rows].T * (chance * (1 - chance) / len(self.y))
        return weighted @ self.X[:, cols] + L2 * (rows[:, None] == cols)


def deviance(library, y, eta):
    return (library.logaddexp(0 * y, eta) - y * eta).mean()


def ways(X, y):
    """For each way in that can run here, a function that makes the loss."""
    plain, p, fun = PlainLogistic(X, y), X.shape[1], partial(deviance, np, y)

    def slopes(eta):
        return (expit(eta) - y) / len(y)

    found = {
        "built in": partial(Logistic, X, y, l2=L2),
        "a family": partial(OwnLogistic, X, y, l2=L2),
        "a predictor and its gradient": partial(from_predictor, fun, X, gradient=slopes, l2=L2),
        "an object": partial(PlainLogistic, X, y),
        "a function and its gradient": partial(
            from_function, plain.value, p, gradient=plain.gradient
        ),
    }
    for name, autodiff, module in ("JAX", "jax", "jax.numpy"), ("PyTorch", "torch", "torch"):
        if find_spec(autodiff):
            library = import_module(module)
            data = (X, y) if autodiff == "jax" else (library.tensor(X), library.tensor(y))
            of_eta, of_x = partial(deviance, library, data[1]), partial(penalised, library, *data)
            found[f"a predictor in {name}"] = partial(
                from_predictor, of_eta, X, l2=L2, autodiff=autodiff
            )
            found[f"a function in {name}"] = partial(from_function, of_x, p, autodiff=autodiff)
    return found


def penalised(library, X, y, x):
    return deviance(library, y, X @ x) + L2 / 2 * x @ x


def logistic_problems(quick):
    """X, y and s. The columns differ a hundredfold in their units."""
    names = {"selection": ("logistic, wide", "logistic, rho 0.9"), "large": ("logistic, tall",)}
    names["prediction"] = ("logistic, high noise",)
    for seed in range(1 if quick else 2):
        for kind, chosen in ({"quick": ("logistic",)} if quick else names).items():
            for problem in map(datasets.collection(kind, random_state=seed).get, chosen):
                units = 10 ** np.random.default_rng(seed).uniform(-1, 1, problem.loss.dim)
                yield problem.loss.X * units, problem.loss.y, problem.sizes[1]


def ways_table(quick):
    funs, times = {}, {}
    for X, y, s in logistic_problems(quick):
        for way, make in ways(X, y).items():
            if way not in funs:
                sparsecon.minimize(make(), s, max_iter=50)  # loads the solvers' code
            start = perf_counter()
            result = sparsecon.minimize(make(), s)
            funs.setdefault(way, []).append(result.fun)
            times.setdefault(way, []).append(perf_counter() - start)
    best, rows = np.min(list(funs.values()), axis=0), []
    for way in filter(funs.__contains__, WAYS):
        excess, seconds = geometric_mean(funs[way] / best) - 1, geometric_mean(times[way])
        rows.append([*WAYS[way], f"{excess:.1%}", f"{1e3 * seconds:,.0f} ms"])
    show(["way in", "you write", "above the best", "time"], rows)


def first_fit(kind):
    X, y, _ = datasets.make_logistic(200, 1000, 10)
    start = perf_counter()
    sparsecon.minimize(kind(X, y, l2=L2, fit_intercept=True), 10)
    return perf_counter() - start


def compile_table(quick):
    first_fit(Logistic)  # puts the solver in the cache
    command = [sys.executable, __file__, "--novelty", str(1e-30 * np.random.default_rng().random())]
    processes = "first process, which compiles", "second process, which loads"
    rows = [[process, f"{float(subprocess.check_output(command)):.2f} s"] for process in processes]
    show(["first fit of a new family", "time"], rows)


def ours(problem):
    loss = from_function(problem.fun, problem.dim, convex=problem.convex)
    bounds = (0, None) if problem.positive else None
    options = {"x0": problem.x0, "keep": problem.keep, "groups": problem.groups, "bounds": bounds}
    return sparsecon.minimize(loss, problem.s, **options).x


def theirs(problem):
    """As in skscope's gallery: without bounds, a positive x is the absolute value of its own."""
    from skscope import ScopeSolver

    signed = abs if problem.positive else lambda x: x
    solver = ScopeSolver(problem.dim, problem.s, preselect=list(problem.keep), group=problem.groups)
    x = solver.solve(lambda x: problem.fun(signed(x)), init_params=problem.x0, jit=True)
    return signed(np.asarray(x, float))


def skscope_table(quick):
    import jax
    from jax_problems import PROBLEMS

    def run(solve, problem, x64):
        jax.clear_caches()
        jax.config.update("jax_enable_x64", x64)
        start = perf_counter()
        x = solve(problem)
        seconds = perf_counter() - start
        units = np.arange(problem.dim) if problem.groups is None else problem.groups
        assert len(set(units[x != 0])) <= problem.s
        jax.clear_caches()  # which may hold the data in float32
        jax.config.update("jax_enable_x64", True)
        return float(problem.fun(x)), seconds

    rows, ratios = [], []
    for make in PROBLEMS[:1] if quick else PROBLEMS:
        problem = make(np.random.default_rng(0))
        if not rows:  # loads both libraries' code
            run(ours, problem, True), run(theirs, problem, True)
        fun, seconds = run(ours, problem, True)
        # skscope gets the better objective, and the better time, of float32 and float64.
        their_fun, their_seconds = np.min([run(theirs, problem, x64) for x64 in (False, True)], 0)
        ratios.append(their_seconds / seconds)
        figures = f"{fun:.6g}", f"{their_fun:.6g}", f"{seconds:.2f} s", f"{their_seconds:.2f} s"
        rows.append([make.__name__.replace("_", " "), problem.dim, problem.s, *figures])
    mean = f"{geometric_mean(ratios):.2f} times ours"
    header = ["problem", "dim", "s", "our objective", "skscope's", "our time", "skscope's time"]
    show(header, [*rows, ["geometric mean", *[""] * 5, mean]])


def main():
    global NOVELTY
    tables = {"ways": ways_table, "compile": compile_table, "skscope": skscope_table}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help="by default, all")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to test the script")
    parser.add_argument("--novelty", type=float, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(tables):
        parser.error(f"unknown part {min(unknown)}; choose from {', '.join(tables)}")
    if options.novelty:
        NOVELTY = options.novelty
        print(first_fit(OwnLogistic))
        return
    for part in options.parts or tables:
        tables[part](options.quick)


if __name__ == "__main__":
    main()
