"""The memory and time of whole fits with many rows or many outputs.

    python benchmarks/memory.py

The problems are the collections' regressions, at sizes that are too large for a collection.
"""

import time
import tracemalloc

from tables import show

import sparsecon
from sparsecon.datasets._regressions import regression_data, regression_loss

S = 5


def fit(family, X, y):
    loss = regression_loss(family, X, y)
    return type(loss).__name__, sparsecon.minimize(loss, S)


def measure(family, n, p, outputs):
    fit(family, *regression_data(family, 300, 100, S, 0.0, 0, min(outputs, 3))[:2])  # compiles
    X, y, coef = regression_data(family, n, p, S, 0.0, 0, outputs)
    tracemalloc.start()
    start = time.process_time()
    name, result = fit(family, X, y)
    seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    planted = coef.reshape(p, -1).any(axis=1).nonzero()[0]
    assert result.success and result.support.tolist() == planted.tolist()
    sizes = [f"{size / 1e6:.0f}" for size in (X.nbytes, peak)]
    return [f"`{name}`", f"{n:,} × {p:,}", outputs, *sizes, f"{seconds:.1f}"]


if __name__ == "__main__":
    cases = [
        ("cox", 50_000, 200, 1),
        ("cox", 200_000, 200, 1),
        ("multinomial", 200_000, 200, 3),
        ("multinomial", 5000, 4000, 50),
        ("multi-task", 5000, 4000, 50),
    ]
    rows = [measure(*case) for case in cases]
    show(["loss", "X", "K", "X, MB", "peak beside X, MB", "CPU seconds"], rows)
