"""A sparse signal from the squares of its measurements: phase retrieval.

    python examples/phase_retrieval.py [--output phase_retrieval.png]

A detector records intensities, (Ax)², and so loses the sign of each measurement. There are fewer
measurements than unknowns. The loss is a function of Ax that is not convex, so the answer is a
local minimum, and the start matters. The usual one is a spectral estimate.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import sparsecon

MEASUREMENTS, LENGTH, SPIKES, NOISE = 400, 1000, 10, 0.5


def simulate(rng):
    A, truth = rng.standard_normal((MEASUREMENTS, LENGTH)), np.zeros(LENGTH)
    heights = rng.choice([-1, 1], SPIKES) * rng.uniform(0.4, 1.6, SPIKES)
    truth[rng.choice(LENGTH, SPIKES, replace=False)] = heights
    return A, truth, (A @ truth) ** 2 + rng.normal(0, NOISE, MEASUREMENTS)


def spectral_start(A, intensities):
    """Rows with a high intensity lean towards the signal. Take the direction in which they do."""
    likely, start = np.argsort(-(intensities @ A**2))[:SPIKES], np.zeros(LENGTH)
    direction = np.linalg.eigh((A[:, likely].T * intensities) @ A[:, likely])[1][:, -1]
    start[likely] = np.sqrt(intensities.mean()) * direction
    return start


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", default="phase_retrieval.png")
    options = parser.parse_args(arguments)

    A, truth, intensities = simulate(np.random.default_rng(0))
    loss = sparsecon.losses.from_predictor(
        lambda eta: np.mean((eta**2 - intensities) ** 2) / 4,
        A,
        gradient=lambda eta: (eta**2 - intensities) * eta / MEASUREMENTS,
        convex=False,
    )
    start = spectral_start(A, intensities)
    result = sparsecon.minimize(loss, SPIKES, x0=start)
    print(result)

    figure, panels = plt.subplots(
        1, 2, figsize=(11, 4), sharex=True, sharey=True, layout="constrained"
    )
    errors = {}
    for panel, name, x in zip(panels, ["the start", "sparsecon"], [start, result.x], strict=True):
        x = x if x @ truth > 0 else -x  # no intensity can tell x from −x
        errors[name] = np.linalg.norm(x - truth) / np.linalg.norm(truth)
        spikes = np.flatnonzero(truth)
        panel.axhline(0, color="0.8", linewidth=1)
        panel.scatter(spikes, truth[spikes], s=120, facecolors="none", edgecolors="k", label="true")
        panel.vlines(np.flatnonzero(x), 0, x[x != 0])
        panel.scatter(np.flatnonzero(x), x[x != 0], s=25, label="estimated")
        panel.set(title=f"{name}: an error of {errors[name]:.1%}", xlabel="position")
    panels[0].set(ylabel="signal")
    panels[1].legend(fontsize="small")
    figure.savefig(options.output, dpi=100)
    return errors


if __name__ == "__main__":
    main()
