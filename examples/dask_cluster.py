"""Choose markers from a genotype table in a Zarr store, on two worker processes."""

import tempfile

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from scipy.special import expit

import sparsecon
from sparsecon.losses import Logistic

PEOPLE, MARKERS = 2_000, 10_000
CAUSAL = [17, 2_500, 4_242, 7_001, 9_999]


def simulate(folder):
    """Write allele counts of one byte each, and return who has the trait."""
    counts = da.random.default_rng(0).integers(0, 3, (PEOPLE, MARKERS), "i1", chunks=(-1, 2_500))
    counts.to_zarr(folder)
    risk = (counts[:, CAUSAL].compute() - 1) @ [1.0, -1.0, 0.8, -0.8, 0.6]
    return np.random.default_rng(1).random(PEOPLE) < expit(risk)


def main():
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster),  # from here on, every pass over X runs on the workers
    ):
        y = simulate(folder)
        loss = Logistic(da.from_zarr(folder), y, fit_intercept=True)
        result = sparsecon.minimize(loss, s=5)
    print(result)
    print("causal markers:", CAUSAL)
    print("chosen markers:", result.support.tolist())


# Each worker process imports this file, and must not start a cluster of its own.
if __name__ == "__main__":
    main()
