"""How sparse must a signal be for each solver to recover it from a few measurements?

    python examples/phase_transition.py [--trials 40] [--workers 2] [--output phase_transition.png]

Each trial draws a signal with s non-zeros and n noiseless Gaussian measurements of it. The script
prints and plots the share of trials in which a solver finds the true support.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial

import matplotlib.pyplot as plt

import sparsecon
from sparsecon.datasets import make_compressed_sensing
from sparsecon.losses import LeastSquares
from sparsecon.metrics import support_recovery

N, P = 64, 256
SOLVERS = ["auto", "nht", "omp", "htp", "grasp", "iht"]


def draw(s, trial):
    return make_compressed_sensing(N, P, s, random_state=1000 * trial + s)


def build_loss(s, trial):
    X, y, _ = draw(s, trial)
    return LeastSquares(X, y)


def recovered(row):
    return row.x is not None and support_recovery(draw(*row.problem).coef, row.x).exact


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=40, help="signals for each s")
    parser.add_argument("--sizes", type=int, nargs="+", default=range(10, 33, 2))
    parser.add_argument("--workers", type=int, default=1, help="how many processes")
    parser.add_argument("--output", default="phase_transition.png")
    options = parser.parse_args(arguments)

    # Each problem is built where it is solved, and only at its own s. No time is reported.
    cases = [(s, trial) for s in options.sizes for trial in range(options.trials)]
    losses = {case: partial(build_loss, *case) for case in cases}
    sizes = {(s, trial): s for s, trial in cases}
    with ProcessPoolExecutor(options.workers) if options.workers > 1 else nullcontext() as pool:
        comparison = sparsecon.compare(
            losses, sizes, SOLVERS, warm_up=False, progress=True, executor=pool
        )

    frame = comparison.to_frame().assign(recovered=[recovered(row) for row in comparison.rows])
    finished = frame[frame["status"] != "interrupted"]
    shares = finished.pivot_table("recovered", index="s", columns="solver", sort=False)
    print(shares.round(2))

    figure, ax = plt.subplots(layout="constrained")
    shares.plot(ax=ax, style=["o-", "s--", "D-.", "^:", "v-", "P--"], fillstyle="none", grid=True)
    ax.set(ylabel="share recovered", title=f"{N} measurements of a signal of length {P}")
    figure.savefig(options.output, dpi=100)
    return shares


if __name__ == "__main__":
    main()
