"""What the user is told about compiling. It goes to standard error, and never fails."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import perf_counter

import numba

_SECONDS_BETWEEN_REPORTS = 2.0


class _State:
    warned = announced = False
    reports = 0
    seconds = started = 0.0  # the time spent on earlier programs, and the start of this one


@contextmanager
def compiling(folder: Path | None) -> Iterator[None]:
    """Say, once, why there is a wait, and count the time towards the reports of progress."""
    if not _State.announced:
        _State.announced = True
        later = f"later runs load it from {folder}" if folder else "set NUMBA_CACHE_DIR to keep it"
        _say(f"compiling code for this machine, once; {later}")
    if outermost := not _State.started:
        _State.started = perf_counter()
    try:
        yield
    finally:
        if outermost:
            _State.seconds, _State.started = _State.seconds + perf_counter() - _State.started, 0.0


def report_progress(function: str) -> None:
    """Print a line, if it is time for one."""
    seconds = _State.seconds + perf_counter() - _State.started
    if _State.started and seconds >= (_State.reports + 1) * _SECONDS_BETWEEN_REPORTS:
        _State.reports = int(seconds / _SECONDS_BETWEEN_REPORTS)
        _say(f"  {seconds:3.0f} s, now at {function.strip('_')}")


def warn_of_numba(error: Exception) -> None:
    """Say, once, that this version of Numba lacks something that the cache uses."""
    if not _State.warned:
        _State.warned = True
        message = (
            f"sparsecon cannot use its cache with Numba {numba.__version__} ({error!r}), so each "
            "process starts slowly. A later sparsecon or an earlier Numba will help."
        )
        with suppress(Warning):  # a filter that makes errors of warnings must not end the fit
            warnings.warn(message, RuntimeWarning, stacklevel=2)


def _say(text: str) -> None:
    with suppress(AttributeError, OSError, ValueError):  # it may be None, broken or closed
        sys.stderr.write(f"sparsecon: {text}\n")
        sys.stderr.flush()
