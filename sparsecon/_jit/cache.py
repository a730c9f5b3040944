"""The disk cache of compiled code. Whatever goes wrong with it costs time, and nothing else.

Numba's own cache misses edits to a callee in another file, needs a source file (the REPL has
none), fails where no folder is writable, and can cross two signatures when processes race to
update its index. Here each compiled function is one file, named by a digest of all that went
into it and renamed into place, so there is nothing to invalidate and nothing to lock.
"""

import hashlib
import os
import pickle
import re
import sys
import tempfile
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding

from . import notices
from .fingerprint import fingerprint
from .settings import all_that_shapes_code

_FORMAT = 4  # goes up with every change to the way of compiling
_SEAL_BYTES = hashlib.sha256().digest_size


def file_name(function: Any, signature: tuple[Any, ...]) -> str | None:
    """For a jitted function. None if this Numba does not say what machine it compiles for."""
    try:
        setting = _FORMAT, sys.version, all_that_shapes_code(), function.__module__
    except Exception as error:
        notices.warn_of_numba(error)
        return None
    stem = re.sub(r"\W", "", function.__name__, flags=re.ASCII)
    return f"{stem}-{fingerprint(function, str(signature), setting)}.nbc"


def load(name: str, context: Any) -> Any:
    """Numba's record of compiled code, or None."""
    if (content := read(name)) is None:
        return None
    try:
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        symbols, parts = pickle.loads(content)
        rtsys.initialize(context)
        # To refresh imports all that Numba can compile, which takes longer than a small fit.
        if not all(map(binding.address_of_symbol, symbols)):
            context.refresh()
        return CompileResult._rebuild(context, *parts)
    except Exception as error:
        notices.warn_of_numba(error)
        return None


def save(name: str, compiled: Any) -> None:
    try:
        from numba.core import serialize

        if compiled.library.has_dynamic_globals:
            return
        module = compiled.library._final_module
        needed = [v.name for v in (*module.functions, *module.global_variables) if v.is_declaration]
        symbols = [symbol for symbol in needed if not symbol.startswith("llvm.")]
        content = serialize.dumps((symbols, compiled._reduce()))
    except Exception as error:
        notices.warn_of_numba(error)
    else:
        _write(name, content)


def read(name: str) -> bytes | None:
    """The first copy that is whole. Damaged machine code would crash the process."""
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if stored[:_SEAL_BYTES] == _seal(name, content := stored[_SEAL_BYTES:]):
                return content
    return None


def _write(name: str, content: bytes) -> None:
    if (folder := cache_folder()) is None:
        return
    draft = folder / f"{name}.{os.urandom(6).hex()}"
    try:
        # Others may read it, as far as the umask allows: an image is often built by root.
        with open(draft, "xb", opener=partial(os.open, mode=0o644)) as file:
            file.write(_seal(name, content) + content)
        draft.replace(folder / name)
    except OSError:  # a full disk costs the next process time, not this one its answer
        with suppress(OSError):
            draft.unlink()


def _seal(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def cache_folder() -> Path | None:
    """Where new files go: the first folder that can be written to."""
    return next(filter(_is_writable, _folders()), None)


@cache
def _folders() -> list[Path]:
    """Numba's folder, the user's cache and a private temporary, up to the first writable one."""
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    folders = []
    for parent in (numba.config.CACHE_DIR, os.path.expanduser(home)):
        if parent and not parent.startswith("~"):
            with suppress(OSError):  # a relative path, in a working folder that is gone
                folders.append(Path(parent, "sparsecon").absolute())
                if _is_writable(folders[-1]):
                    return folders
    with suppress(OSError, AttributeError):
        folder = Path(tempfile.gettempdir(), f"sparsecon-{os.getuid()}")
        # The files are executed, so a folder that another user could have filled is no use.
        if _is_writable(folder, 0o700):
            status = folder.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o022:
                folders.append(folder)
    return folders


def _is_writable(folder: Path, mode: int = 0o755) -> bool:
    """Make the folder and try a file in it, since `os.access` agrees to any folder on Windows."""
    with suppress(OSError):
        folder.mkdir(mode, parents=True, exist_ok=True)
        (probe := folder / f"probe.{os.urandom(6).hex()}").touch(exist_ok=False)
        probe.unlink()
        return True
    return False
