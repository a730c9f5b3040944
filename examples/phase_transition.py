"""How sparse must a signal be for each solver to recover it from a few measurements?

    python examples/phase_transition.py [--trials 40] [--workers 2] [--output phase_transition.png]

Each trial draws a signal with s non-zeros and n noiseless Gaussian measurements of it. The script
prints and plots the share of trials in which a solver finds the true support.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext

import matplotlib.pyplot as plt

import sparsecon
from sparsecon.datasets import Instance, make_compressed_sensing
from sparsecon.losses import LeastSquares
from sparsecon.metrics import support_recovery

N, P = 64, 256
SOLVERS = ["auto", "nht", "omp", "htp", "grasp", "iht"]


def draw(s, trial):
    X, y, coef = make_compressed_sensing(N, P, s, random_state=1000 * trial + s)
    return Instance(LeastSquares(X, y), s, coef)


def recovered(problem, x):
    return support_recovery(problem.coef, x).exact


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=40, help="signals for each s")
    parser.add_argument("--sizes", type=int, nargs="+", default=range(10, 33, 2))
    parser.add_argument("--workers", type=int, default=1, help="how many processes")
    parser.add_argument("--output", default="phase_transition.png")
    options = parser.parse_args(arguments)

    problems = {(s, k): draw(s, k) for s in options.sizes for k in range(options.trials)}
    with ProcessPoolExecutor(options.workers) if options.workers > 1 else nullcontext() as pool:
        comparison = sparsecon.compare(
            problems,
            solvers=SOLVERS,
            metrics={"recovered": recovered},
            warm_up=False,  # no time is reported
            progress=True,
            executor=pool,
        )

    finished = comparison.to_frame().query("status != 'interrupted'").fillna({"recovered": 0})
    shares = finished.pivot_table("recovered", index="s", columns="solver", sort=False)
    print(shares.round(2))

    figure, ax = plt.subplots(layout="constrained")
    shares.plot(ax=ax, style=["o-", "s--", "D-.", "^:", "v-", "P--"], fillstyle="none", grid=True)
    ax.set(ylabel="share recovered", title=f"{N} measurements of a signal of length {P}")
    figure.savefig(options.output, dpi=100)
    return shares


if __name__ == "__main__":
    main()
