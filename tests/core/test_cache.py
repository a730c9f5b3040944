"""The cache saves time, and cannot break a fit."""

import itertools
import os
import sys
import warnings
from pathlib import Path
from unittest import mock

import numba
import pytest
from numba.core import codegen, compiler, serialize

from sparsecon._jit import cache, notices
from sparsecon._jit.decorators import entry, kernel


def third_of_the_way(x, y):
    return x + (y - x) / 3


def run():
    """As a new process would. Says whether it had to compile."""
    function = entry(third_of_the_way)
    with mock.patch.object(notices, "compiling", wraps=notices.compiling) as compiling:
        assert function(1.0, 7.0) == pytest.approx(3.0)
    return compiling.called


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "image"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(cache, "_folders", cache._folders.__wrapped__)
    monkeypatch.setattr(numba.config, "reload_config", lambda: None)
    for name in ("warned", "announced", "reports", "seconds"):
        monkeypatch.setattr(notices._State, name, 0)
    return tmp_path / "image" / "sparsecon"


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[:-1],
        lambda content: content[:500] + bytes(500) + content[1000:],
        lambda content: content[:900] + bytes([content[900] ^ 1]) + content[901:],
    ],
)
def test_a_damaged_file_is_a_miss_and_is_mended(folder, damage):
    assert run()
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [True, False]


def test_another_function_under_the_same_name_is_a_miss(folder):
    run()
    (file,) = folder.iterdir()
    entry(lambda x, y: 0.0)(1.0, 7.0)
    (other,) = set(folder.iterdir()) - {file}
    other.replace(file)
    assert run()


def test_a_folder_in_the_place_of_a_file_leaves_no_litter(folder):
    run()
    (file,) = folder.iterdir()
    file.unlink()
    file.mkdir()
    assert run()
    assert list(folder.iterdir()) == [file]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_cache_that_another_user_filled_is_read(folder, monkeypatch, tmp_path):
    umask = os.umask(0o002)
    try:
        run()
    finally:
        os.umask(umask)
    (file,) = folder.iterdir()
    assert (folder.stat().st_mode & 0o777, file.stat().st_mode & 0o777) == (0o755, 0o644)
    touch = Path.touch

    def refusing(path, **options):  # as Windows does, while `os.access` agrees
        if path.parent == folder:
            raise PermissionError
        touch(path, **options)

    monkeypatch.setattr(Path, "touch", refusing)
    assert not run()
    entry(lambda x: x)(1.0)
    assert list(folder.iterdir()) == [file]
    assert len(list((tmp_path / "home" / "sparsecon").iterdir())) == 1


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (compiler.CompileResult, "_rebuild"),
        (compiler.CompileResult, "_reduce"),
        (serialize, "dumps"),
        (codegen.CPUCodegen, "magic_tuple"),
        (codegen.CPUCodeLibrary, "_unserialize"),
    ],
)
def test_a_name_that_numba_drops_costs_one_warning(owner, name, monkeypatch):
    if name in ("_rebuild", "_unserialize"):
        run()
    monkeypatch.delattr(owner, name)
    with pytest.warns(RuntimeWarning, match=name) as said:
        run()
        run()
    assert len(said) == 1


@pytest.mark.parametrize(
    ("name", "value"),
    [("OPT", type(numba.config.OPT)(0)), ("LOOP_VECTORIZE", 0), ("BOUNDSCHECK", 0)],
)
def test_code_that_was_compiled_under_other_settings_is_a_miss(monkeypatch, name, value):
    run()
    with monkeypatch.context() as patch:
        patch.setattr(numba.config, name, value)
        assert run()
    assert not run()


def test_a_warning_that_is_made_an_error_does_not_end_the_fit(monkeypatch):
    monkeypatch.delattr(serialize, "dumps")
    with warnings.catch_warnings(action="error"):
        assert run()


def test_progress_is_shown_while_compiling(monkeypatch, capsys):
    seconds = itertools.count(1, 3)
    monkeypatch.setattr(notices, "perf_counter", lambda: next(seconds))
    inner = kernel(lambda x: x + 1)
    entry(lambda x: inner(x))(1)
    first, *later = capsys.readouterr().err.splitlines()
    assert "compiling" in first
    assert later[0].split()[1:] == ["3", "s,", "now", "at", "<lambda>"]
    run()
    capsys.readouterr()
    assert not run()
    assert capsys.readouterr() == ("", "")


def test_a_process_without_standard_error_compiles(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stderr", None)
    assert run()
    assert capsys.readouterr().out == ""


def test_disabled_jit_works_or_is_refused_by_name(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    assert run()
    uncompiled = numba.njit(lambda x: x)  # as Numba's own helpers then are
    with pytest.raises(RuntimeError, match="Unset NUMBA_DISABLE_JIT"):
        entry(lambda x: uncompiled(x))(1.0)
