"""Which pipeline is taken, and that the lean one means what Numba's own does."""

import runpy

import numba
import numpy as np
import pytest
from llvmlite import binding
from numba.core import codegen, cpu
from numba.core.runtime import _nrt_python, rtsys
from numba.extending import overload
from scipy.linalg import cython_lapack

from sparsecon._jit import dispatcher, lapack, lean, settings
from sparsecon._jit.decorators import entry, kernel

pytestmark = pytest.mark.filterwarnings("ignore:.*found in sys.modules")


def anew(module):
    """Its globals, as a new process would have them."""
    return runpy.run_module(f"sparsecon._jit.{module}")


@pytest.fixture
def tested():
    if not settings.LEAN:
        pytest.skip("the lean pipeline is off")
    assert anew("settings")["LEAN"]


@pytest.mark.parametrize("version", ["0.99.0", "1.0.0", "0.680.0", "0.68.0rc1", "0.68.2.dev0"])
def test_an_untested_numba_gets_its_own_pipeline(tested, monkeypatch, version):
    monkeypatch.setattr(numba, "__version__", version)
    assert not anew("settings")["LEAN"]


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setenv("SPARSECON_LEAN_COMPILER", "0"),
        lambda patch: patch.setattr(numba.config, "DEBUGINFO_DEFAULT", 1),
        lambda patch: patch.delattr(codegen.CPUCodeLibrary, "_get_module_for_linking"),
        lambda patch: patch.delattr(cpu.CPUTargetOptions.__mro__[1], "_nrt"),
    ],
    ids=["asked for", "debugging", "a method is gone", "an option is gone"],
)
def test_other_reasons_for_numbas_own_pipeline(tested, monkeypatch, change):
    with monkeypatch.context() as patch:
        change(patch)
        assert not anew("settings")["LEAN"]


def test_numbas_own_pipeline_uses_nothing_of_the_lean_one(monkeypatch):
    for module in (settings, dispatcher):
        monkeypatch.setattr(module, "LEAN", False)
    monkeypatch.delattr(lean, "Callee")
    fresh = anew("decorators")
    double = fresh["in_place"](lambda x: 2 * x)
    assert fresh["entry"](lambda x: double(x) + 1)(2) == 5
    assert "_nrt" not in double.targetoptions


@pytest.mark.parametrize(("asked", "lanes"), [(None, 8), ("", 4), ("+avx2,-avx512f", 4)])
def test_vectors_are_as_wide_as_the_target_has_them(monkeypatch, asked, lanes):
    monkeypatch.setattr(binding, "get_host_cpu_features", lambda: binding.FeatureMap(avx512f=True))
    monkeypatch.setattr(numba.config, "ENABLE_AVX", True)
    monkeypatch.setattr(numba.config, "CPU_FEATURES", asked)
    assert anew("simd")["_LANES"] == lanes


def test_code_that_needs_more_passes_is_left_to_numba():
    def squares(count):
        def square(k):
            return k * k

        return sum([square(k) for k in range(count)])

    assert entry(squares)(4) == 14


def test_declarations_that_arrive_while_compiling_are_kept():
    def twice(x): ...

    def late(x): ...

    overload(twice)(lambda x: (lambda x: 2 * x) if isinstance(x, numba.types.Float) else None)

    @overload(late)
    def declare(x):
        overload(twice)(lambda x: (lambda x: x + x) if isinstance(x, numba.types.Integer) else None)
        lean._remembering(numba.core.registry.cpu_target.typing_context).refresh()
        return lambda x: twice(x)

    assert entry(lambda x: late(x))(3) == 6


def test_bad_code_gets_the_explanation_of_numba():
    with pytest.raises(numba.TypingError, match="No implementation of function"):
        entry(lambda x: len(x))(1.0)


def test_code_that_others_jit_may_call_a_kernel():
    half = kernel(lambda x: x / 2)
    assert numba.njit(lambda x: half(x) + np.empty(2).size)(3.0) == 3.5


def test_lapack_gets_integers_of_the_width_that_scipy_declares():
    declared = repr(cython_lapack.__pyx_capi__["dpotrf"])
    assert (4 if "(char *, int *" in declared else 8) == lapack._INTEGER_BYTES


def test_a_callee_that_is_reached_by_two_ways_is_linked():
    last = kernel(lambda x: x**2)
    middle = kernel(lambda x: last(x) + 1)
    first = kernel(lambda x: last(x) + middle(x))
    assert entry(lambda x: middle(x) + first(x))(3) == 29
    assert numba.njit(lambda x: first(x))(-3) == 19


@kernel
def either(given, fresh):
    return np.full(4, 2.0)[1:] if fresh else given[1:]


def juggled(given, count):
    kept, pair = given[:2], (given, np.ones(3))
    for k in range(count):
        made = np.full(3, float(k))
        if k == 2:
            continue
        kept = made[1:] if k % 2 else either(pair[k % 2], k > 3)
        np.full(3, -1.0)  # would take the place of an array that was freed too soon
    return kept, pair[0][1:], pair[1][1:]


def test_every_array_is_freed_once_and_no_sooner_than_it_is_dropped():
    compiled, given = entry(juggled), np.arange(4.0)
    compiled(given, 1)
    _nrt_python.memsys_enable_stats()
    try:
        before = rtsys.get_allocation_stats()
        kept = [compiled(given, count)[0] for count in range(7)]
        assert [*map(list, kept)] == [[0, 1], [1, 2, 3], *[[1, 1]] * 2, [3, 3], [2] * 3, [5, 5]]
        del kept
        made, freed = np.subtract(rtsys.get_allocation_stats(), before)[2:]
    finally:
        _nrt_python.memsys_disable_stats()
    assert made == freed > 0


def test_an_error_in_a_callee_arrives():
    @kernel
    def refuse(k):
        if k:
            raise KeyError
        return k

    with pytest.raises(KeyError):
        entry(lambda k: refuse(k) + 1)(1)


def test_a_callee_may_print(capsys):
    tell = kernel(lambda x: print("x is", x**2))
    entry(lambda x: tell(x))(1.5)
    assert capsys.readouterr().out == "x is 2.25\n"
