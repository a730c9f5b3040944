"""Work on several cores. Threads live for one call, so a fork finds none to inherit."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar

import numba

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Starting a thread costs about as much as reading this many numbers from memory.
_ENTRIES_PER_THREAD = 1_500_000
#: Seconds to wait at a time. On some systems Ctrl-C cannot break an endless wait.
GLANCE = 0.1


def thread_limit() -> int:
    """The least of Numba's limit and the BLAS limits, which OMP_NUM_THREADS and joblib set."""
    limits = [numba.config.NUMBA_NUM_THREADS, *(pool.num_threads for pool in _blas_pools())]
    requested = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min([*limits, int(requested)] if requested.isdigit() else limits))


@cache
def _blas_pools() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def in_parallel(
    work: Callable[[Item], Outcome],
    items: Sequence[Item],
    cancel: Callable[[], None] = lambda: None,
) -> list[Outcome]:
    """`work` on every item, in order, with this thread taking the first.

    After an error or Ctrl-C, `cancel` must make the work on other threads end soon.
    """
    threads = min(len(items), thread_limit()) if len(items) > 1 else 1
    if threads == 1:
        return [work(item) for item in items]
    # A pool does not wait for a thread whose start was interrupted, so none may work before this.
    started: Future[None] = Future()

    def once_started(item: Item) -> Outcome:
        started.result()
        return work(item)

    with ThreadPoolExecutor(threads - 1) as pool:
        try:
            others = [pool.submit(once_started, item) for item in items[1:]]
            started.set_result(None)
            first = work(items[0])
            while wait(others, GLANCE).not_done:
                pass
            return [first, *(other.result() for other in others)]
        except BaseException:
            started.cancel()
            cancel()
            pool.shutdown(cancel_futures=True)
            raise


def in_parts(work: Callable[[int, int], None], length: int, entries: int) -> None:
    """Split `range(length)` among as many threads as a job that reads `entries` numbers repays.

    `work` gets the start and the stop of a part. Parts start at multiples of 64, so vector loops
    round the same way however many there are.
    """
    repaid = entries // _ENTRIES_PER_THREAD
    if repaid < 2 or (parts := min(thread_limit(), repaid)) == 1:
        return work(0, length)
    width = -(-length // (64 * parts)) * 64
    in_parallel(lambda start: work(start, min(start + width, length)), range(0, length, width))
