"""A new algorithm, run against the field.

    python examples/new_solver.py [--seeds 5] [--checkpoint FILE] [--output comparison.png]

It prints the table for a paper, and saves the plots.
"""

import argparse
from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np

import sparsecon
from sparsecon.datasets import collection
from sparsecon.metrics import support_recovery


@sparsecon.register_solver("random-pursuit")
@dataclass(frozen=True)
class RandomPursuit:
    """Let in a few steep coordinates, chosen with some luck; fit; drop those missed least."""

    patience: int = 10

    def iterate(self, problem, x):
        x = problem.fit(problem.best_support(np.abs(x - problem.gradient(x))), x)
        f, g, waited = problem.value(x), problem.gradient(x), 0
        yield x
        while waited < self.patience:
            luck = problem.rng.exponential(size=problem.dim)
            count = problem.rng.integers(1, problem.s + 2)
            newcomers = np.argsort(-luck * g**4)[:count]
            merged = np.union1d(problem.support(x), newcomers)
            z = problem.fit(merged, x)

            # By the quadratic model, setting z_i to zero costs z_i² / 2(H⁻¹)_ii.
            inverse = np.linalg.inv(problem.hessian(z, merged, merged))
            missed = np.zeros(problem.dim)
            missed[merged] = z[merged] ** 2 / inverse.diagonal()
            z = problem.fit(problem.best_support(missed), z)

            waited += 1
            if (f_z := problem.value(z)) < f - 1e-12 * abs(f):
                x, f, g, waited = z, f_z, problem.gradient(z), 0
            yield x


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--collection", default="selection")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--checkpoint", help="a file from which a stopped run goes on")
    parser.add_argument("--output", default="comparison.png")
    options = parser.parse_args(arguments)

    problems = {
        name: problem
        for name, problem in collection(options.collection).items()
        if name.startswith("logistic")
    }
    comparison = sparsecon.compare(
        problems,
        solvers=["random-pursuit", "auto", "nht", "nslr", "grasp", "omp"],
        seeds=options.seeds,
        metrics={"recall": lambda problem, x: support_recovery(problem.coef, x).recall},
        checkpoint=options.checkpoint,
        time_limit=1,
        progress=True,
    )
    print(comparison.summary().round(4).to_string())

    name, problem = problems.popitem()
    figure, axes = plt.subplots(2, 2, figsize=(10, 7.5), layout="constrained")
    for against, ax in zip(("time", "iterations"), axes[0], strict=True):
        comparison.plot_convergence(name, problem.sizes[-1], against=against, ax=ax)
    comparison.plot_profile("time", max_gap=0.05, ax=axes[1, 0])
    comparison.plot_profile("fun", ax=axes[1, 1])
    for ax in axes.flat:
        ax.get_legend().remove()
    figure.legend(handles=axes[1, 1].lines, loc="outside upper center", ncols=6, frameon=False)
    figure.savefig(options.output, dpi=100)
    return comparison


if __name__ == "__main__":
    main()
