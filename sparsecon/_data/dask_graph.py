"""One round trip to Dask's scheduler: a task for each block that is needed, and sums of those."""

import logging
import time
import uuid
from collections.abc import Callable, Iterable
from functools import partial, reduce
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._util.extras import require
from .dask_blocks import BadBlock, run

_base = require("dask.base", "dask", "A Dask array as X")
_graphs = require("dask.highlevelgraph", "dask", "A Dask array as X")
_log = logging.getLogger("sparsecon.dask")

_FAN_IN = 8

Key = tuple[str, int]


def spans(sizes: tuple[int, ...]) -> dict[int, slice]:
    """Where each chunk of one axis lies, by its number. Empty chunks are left out."""
    edges = pairwise(accumulate(map(int, sizes), initial=0))
    return {k: slice(start, stop) for k, (start, stop) in enumerate(edges) if stop > start}


class RoundTrip:
    """A graph in the making.

    A task carries its own pieces of the vectors and depends on its block alone. Dask then fuses
    it with the reading of that block, which is never stored or sent anywhere. And since nothing
    is scattered, the scheduler can repeat whatever a lost worker held.
    """

    def __init__(self, array: Any, purpose: str) -> None:
        self._array, self._purpose = array, purpose
        self._rows, self._cols = map(spans, array.chunks)
        self._token = uuid.uuid4().hex
        self._tasks: dict[Key, tuple] = {}
        self._blocks = 0

    def on_block(self, i: int, j: int, work: Callable[..., Any], *arguments: Any) -> Key:
        """Add the task ``work(block, *arguments)``."""
        self._blocks += 1
        task = partial(run, work, self._rows[i], self._cols[j], arguments)
        return self._add(self._purpose, task, (self._array.name, i, j))

    def sums(self, lists: Iterable[list[Key]]) -> np.ndarray:
        """Compute the sum of each list of tasks, and put the sums side by side.

        The workers add them up by a fixed tree, so rounding does not depend on who is first.
        """
        keys = []
        for terms in lists:
            while len(terms) > 1:
                groups = [terms[k : k + _FAN_IN] for k in range(0, len(terms), _FAN_IN)]
                terms = [self._add("total", _total, *group) for group in groups]
            keys += terms
        return np.hstack(self.compute(keys))

    def compute(self, keys: list[Key]) -> list[Any]:
        """On whichever scheduler ``X.compute()`` would use."""
        started = time.perf_counter()
        graph = _graphs.HighLevelGraph.from_collections(self._token, self._tasks, [self._array])
        try:
            outcomes = _base.compute_as_if_collection(type(self._array), graph, keys)
        except BadBlock as error:
            raise ValueError(*error.args) from None
        except MemoryError:
            raise
        except Exception as error:
            raise OSError(
                f"Dask could not read or compute a block of X. {type(error).__name__}: {error}"
            ) from error
        blocks, seconds = len(self._rows) * len(self._cols), time.perf_counter() - started
        _log.debug("%s: %d of %d blocks in %.2f s", self._purpose, self._blocks, blocks, seconds)
        return list(outcomes)

    def _add(self, name: str, *task: Any) -> Key:
        key = f"{name}-{self._token}", len(self._tasks)
        self._tasks[key] = task
        return key


def _total(*terms: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return reduce(np.add, terms)
