"""A Dask array as X, and comparisons, on two worker processes that these tests start and stop."""

import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from distributed import Client, LocalCluster, wait
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from problems import data
from scipy.special import expit
from stored import Stored

import sparsecon
from sparsecon.losses import Logistic


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1500, 20_000), np.float32)
    y = rng.random(1500) < expit(X[:, rng.choice(20_000, 15)] @ rng.standard_normal(15))
    stored = Stored(X, (750, 5000), tmp_path_factory.mktemp("wide"))
    yield X, y, stored
    for file in stored.folder.glob("*.npy"):
        file.unlink()


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "nht"])
def test_few_passes_and_little_memory(client, wide, solver):
    X, y, stored = wide
    expected = sparsecon.minimize(Logistic(X, y, fit_intercept=True), 15, solver=solver)
    stored.reads()
    tracemalloc.start()  # the scheduler is in this process too
    try:
        loss = Logistic(stored.array, y, fit_intercept=True)
        found = sparsecon.minimize(loss, 15, solver=solver)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found.success
    assert_allclose(found.fun, expected.fun, 1e-6)
    assert 2 <= max(stored.reads().values()) <= 40
    assert peak < X.nbytes / 2


@pytest.mark.slow
def test_persisted_sparse_blocks(client):
    X, y = data("logistic", 90, 400)
    X[np.abs(X) < 1] = 0
    table = da.from_array(X, (45, 200)).map_blocks(sp.csr_array).persist()
    found, expected = (sparsecon.minimize(Logistic(each, y), 4) for each in (table, X))
    assert_allclose(found.x, expected.x, 1e-6)


@pytest.mark.slow
def test_bad_blocks_raise_and_leave_the_cluster_usable(client, tmp_path):
    X, y = data("logistic", 90, 400)
    stored = Stored(X, (45, 200), tmp_path)
    loss, block = Logistic(stored.array, y), X[45:, 200:].copy()
    stored.file(1, 1).unlink()
    with pytest.raises(OSError, match=r"block of X. FileNotFoundError.*1-1.npy"):
        sparsecon.minimize(loss, 4)
    block[2, 3] = np.nan
    np.save(stored.file(1, 1), block)
    with pytest.raises(ValueError, match="X has NaN at row 47, column 203"):
        Logistic(stored.array, y)
    np.save(stored.file(1, 1), X[45:, 200:])
    assert_allclose(sparsecon.minimize(loss, 4).x, sparsecon.minimize(Logistic(X, y), 4).x, 1e-6)


@pytest.mark.slow
def test_a_path(client):
    X, y = data("logistic", 90, 400)
    tables = da.from_array(X, (45, 200)).persist(), X
    found, expected = (sparsecon.path(Logistic(table, y), [1, 3]) for table in tables)
    assert_allclose(found.x, expected.x, 1e-6)


@pytest.mark.slow
def test_a_comparison_gives_the_serial_rows(client, tmp_path):
    X, y = data("logistic", 90, 400)
    stored = Stored(X, (45, -1), tmp_path)
    problems = {
        "sent": Logistic(X, y),
        "built there": lambda: Logistic(*data("logistic", 90, 400, seed=1)),
        "read there": Logistic(stored.array, y),
        "persisted": Logistic(stored.array.persist(), y),
    }

    def rows(executor):
        options = {"warm_up": False, "executor": executor}
        frame = sparsecon.compare(problems, [3], ["nht", "auto"], **options).to_frame()
        return frame.drop(columns=[name for name in frame if "time" in name])

    spread = rows(client.get_executor())
    assert list(spread["status"]) == ["converged"] * 8
    assert_frame_equal(spread, rows(None), check_exact=True)


def stop_if_told(block, order):
    """The first worker to find the file takes it and dies, in the middle of its task."""
    try:
        order.unlink()
    except FileNotFoundError:
        return block
    os._exit(1)


@pytest.mark.slow
def test_the_loss_of_a_worker_changes_nothing(client, tmp_path):
    X, y = data("logistic", 90, 400)
    order = tmp_path / "stop"
    held = da.from_array(X, (30, 100)).persist()
    wait(held)
    table = held.map_blocks(stop_if_told, order, meta=X[:0, :0])
    expected = sparsecon.minimize(Logistic(table, y, fit_intercept=True), 4)
    before = set(client.run(os.getpid).values())
    loss = Logistic(table, y, fit_intercept=True)
    found = sparsecon.minimize(loss, 4, callback=lambda now: now.nit == 1 and order.touch())
    assert_array_equal(found.x, expected.x)
    assert len(before - set(client.run(os.getpid).values())) == 1


@pytest.mark.slow
def test_the_example_finds_the_causal_markers():
    script = Path(__file__).parents[2] / "examples" / "dask_cluster.py"
    output = subprocess.check_output([sys.executable, script], text=True, timeout=300)
    causal, chosen = (line.partition(":")[2] for line in output.splitlines()[-2:])
    assert chosen == causal
