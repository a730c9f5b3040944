"""After `python -m sparsecon.warm`, a usual call finds all of its code."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import sparsecon
from sparsecon import warm

# A new process, in which only what `warm` has asked for is loaded.
CALLS = """
import runpy, sys
import numpy as np, scipy.sparse as sp
from sparsecon import losses, minimize, path
from sparsecon._jit.dispatcher import Dispatcher

runpy.run_module("sparsecon.warm", run_name="__main__")
Dispatcher._adopt = lambda self, program: sys.exit(f"{self.__name__} was not warmed.")

draw = np.random.default_rng(5)
for n, p in [(200, 12), (50, 700)]:
    X = draw.poisson(1.0, (n, p))
    y = X[:, 0] - X[:, 1] + draw.normal(size=n)
    for stored in (X, np.asfortranarray(X, "f4"), sp.csr_matrix(X)):
        loss = losses.Logistic(stored, y > 0, l2=0.01, fit_intercept=True)
        path(loss, range(6))
        minimize(loss, 4, bounds=(-1, 1), keep=[2])
        minimize(loss, 2, groups=np.arange(p) % 6 + np.arange(p) // 12 * 6)
        for solver in ("auto", "nht", "nslr", "multistart", "full-cw", "exact"):
            minimize(loss, 4, solver=solver, max_iter=8)
        minimize(losses.Poisson(stored, X[:, 0] + 1, sample_weight=X[:, 1], l2=0.1), 3)
        minimize(losses.Multinomial(stored, X[:, 0] % 3, l2=0.1), 2)
        minimize(losses.Cox(stored, X[:, 0] + 1, y > 0, l2=0.1), 3)
"""


@pytest.mark.slow
def test_usual_calls_need_no_more_code():
    environment = os.environ | {"PYTHONPATH": str(Path(sparsecon.__file__).parents[1])}
    command = [sys.executable, "-c", CALLS]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "is filled" in done.stdout


def test_it_fails_where_nothing_can_be_kept(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["warm"])
    monkeypatch.setattr(warm, "cache_folder", lambda: None)
    with pytest.raises(SystemExit, match="NUMBA_CACHE_DIR"):
        warm.main()
