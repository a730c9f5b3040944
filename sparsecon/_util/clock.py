"""A clock that stands still while this thread compiles."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter, process_time, thread_time


class _Pauses(threading.local):
    seconds = processor = 0.0


_pauses = _Pauses()
_processor_pauses = [0.0]  # of all threads together


def now() -> float:
    return perf_counter() - _pauses.seconds


def processor_now() -> float:
    """The processor time of the process; or, off the main thread, of this thread alone.

    Other threads are then likely to be busy with other work.
    """
    if threading.current_thread() is threading.main_thread():
        return process_time() - _processor_pauses[0]
    return thread_time() - _pauses.processor


def to_shared_clock(moment: float) -> float:
    """A moment of this thread's clock, in a form for `to_own_clock` on any thread."""
    return moment + _pauses.seconds


def to_own_clock(moment: float) -> float:
    return moment - _pauses.seconds


@contextmanager
def off_the_clock() -> Iterator[None]:
    before, busy = now(), thread_time() - _pauses.processor
    try:
        yield
    finally:
        _pauses.seconds = perf_counter() - before
        paused = thread_time() - busy
        _processor_pauses[0] += paused - _pauses.processor
        _pauses.processor = paused
