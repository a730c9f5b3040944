"""Copies, processes, threads and caches."""

import copy
import multiprocessing
import os
import pickle
import subprocess
import sys
import textwrap
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from problems import data, make_loss
from threadpoolctl import threadpool_limits

import sparsecon
from sparsecon import losses, minimize, solvers
from sparsecon._util.threads import thread_limit

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX processes")


def start_python(code, folder, **environment):
    variables = os.environ | {"PYTHONPATH": str(Path(sparsecon.__file__).parent.parent)}
    variables = {name: value for name, value in (variables | environment).items() if value}
    command = [sys.executable, "-B", "-c", textwrap.dedent(code)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, cwd=folder, env=variables, text=True, **pipes)


def outcome(process):
    printed, complaints = process.communicate(timeout=300)
    assert process.returncode == 0, complaints
    return printed.strip(), complaints


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda v: pickle.loads(pickle.dumps(v))])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_losses_solvers_and_results_can_be_copied(duplicate, storage):
    X, y = data("huber")
    loss, solver = (
        losses.Huber(storage(X), y, delta=0.5, fit_intercept=True),
        solvers.Auto(restarts=2),
    )
    result = minimize(loss, 3, solver=solver)
    assert_array_equal(minimize(duplicate(loss), 3, solver=duplicate(solver)).x, result.x)
    assert str(duplicate(result)) == str(result)
    assert not duplicate(result).x.flags.writeable


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", ["fork", "spawn"] if os.name == "posix" else ["spawn"])
def test_workers_after_a_fit_in_the_parent(method):
    loss = make_loss("logistic", 400, 8000)  # large enough for the parent to have used threads
    expected = minimize(loss, 3)
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        assert_array_equal(pool.submit(minimize, loss, 3).result(timeout=200).x, expected.x)


def test_threads_may_share_a_loss():
    loss, sizes = make_loss("poisson", 200, 900), list(range(1, 13))
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda s: minimize(loss, s).x, sizes))
    assert_array_equal(together, [minimize(loss, s).x for s in sizes])


def test_thread_limits_are_respected(monkeypatch):
    with threadpool_limits(1):
        assert thread_limit() == 1
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(threading.Thread, "start", lambda self: pytest.fail("started a thread"))
    minimize(make_loss("logistic", 400, 8000), 2, solver="multistart", max_iter=2)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "p"), [(1000, 5000), (25_000, 200)])
@pytest.mark.parametrize("order", "CF")
def test_x_is_not_copied(n, p, order):
    X, y = data("logistic", n, p)
    X = np.array(X, order=order)
    minimize(losses.Logistic(np.array(X[:50], order=order), y[:50]), 5)  # the compiler allocates
    tracemalloc.start()
    minimize(losses.Logistic(X, y, l2=0.01, fit_intercept=True), 5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2


@pytest.mark.slow
def test_a_default_fit_loads_no_extra_and_no_proof(tmp_path):
    code = """
        import sys, sparsecon
        sparsecon.minimize(sparsecon.losses.LeastSquares([[1.0, 0], [0, 1]], [3.0, 1]), 1)
        print(*sys.modules)
    """
    loaded = set(outcome(start_python(code, tmp_path))[0].split())
    extras = {"sklearn", "pandas", "matplotlib", "jax", "torch", "dask"}
    assert loaded & {*extras, "sparsecon", "sparsecon.solvers._proof"} == {"sparsecon"}


THRESHOLD = "import sparsecon; print(sparsecon.hard_threshold([1.0, 3.0, 2.0], 1))"


@pytest.mark.slow
def test_four_processes_start_together_on_an_empty_cache(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    together = [outcome(p) for p in [start_python(THRESHOLD, tmp_path, **cache) for _ in range(4)]]
    assert {printed for printed, _ in together} == {"[0. 3. 0.]"}
    assert max(complaints.count("compiling") for _, complaints in together) == 1
    assert outcome(start_python(THRESHOLD, tmp_path, **cache)) == ("[0. 3. 0.]", "")


@pytest.mark.slow
def test_an_edit_to_a_callee_in_another_file_is_never_missed(tmp_path):
    header = "from sparsecon._jit.decorators import entry, kernel\n"
    (tmp_path / "caller.py").write_text(
        f"{header}from callee import inner\n@entry\ndef outer(x):\n    return inner(x)\n"
    )
    for step in (1, 2):
        (tmp_path / "callee.py").write_text(
            f"{header}@kernel\ndef inner(x):\n    return x + {step}\n"
        )
        code = "import caller; print(caller.outer(0))"
        assert outcome(start_python(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)))[0] == str(step)


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("temporary_is_private", [True, False])
def test_no_writable_home(tmp_path, temporary_is_private):
    (tmp_path / "file").touch()  # not even root can make a folder inside a file
    fallback = tmp_path / f"sparsecon-{os.getuid()}"
    if not temporary_is_private:
        fallback.mkdir()
        fallback.chmod(0o777)
    places = {"HOME": str(tmp_path / "file"), "TMPDIR": str(tmp_path)}
    unset = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME"])
    assert outcome(start_python(THRESHOLD, tmp_path, **places, **unset))[0] == "[0. 3. 0.]"
    assert any(fallback.iterdir()) == temporary_is_private
