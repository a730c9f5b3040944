"""The loss as compiled solvers see it: five operations on the slots of a working set.

An oracle is the address of a table of functions. `value` moves to a point, and the other four
describe the loss at the point last moved to. What stands behind the table, compiled kernels or
a plain Python object, is no concern of the solver.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._jit.callbacks import Callback
from .._jit.decorators import entry, in_place, kernel
from .._jit.memory import call, new_words, reshaped, start_of, view_at, words_at
from .._util.arrays import Floats, Indices, Matrix

# The table's words: a `Request`, the five functions and the one that looks at the clock, how often
# each of the five was called, the cost of a column, and the work done so far.
VALUE, GRADIENT, DIAGONAL, HESSIAN, PRODUCT, LOOK_UP = range(6)
_STATE, _FAILURE, _ARGUMENTS, _FUNCTIONS, _CALLS = 0, 1, 2, 10, 16
_LENGTH_OF_COLUMN, _WORK = 22, 23
#: The most coordinates whose Newton systems are factored, where they could be solved iteratively.
MOST_FACTORED = 21
# Then the addresses of two records and of routines (see `linking`), each 0 if the run needs none.
REGION, NOISE, FIT, ITERATIVE_SOLVE, BOUNDED_STEP, CONFINE, STIFFEN = range(24, 31)
# Last, whether the loss computes in float32.
SINGLE, _LENGTH = 31, 32

# Why an operation failed.
NOT_A_NUMBER, NOT_CONVEX, RAISED = 1, 2, 3

# Compiled code calls Python, for the clock and for Ctrl-C, after this many multiplications. They
# take 2 to 50 ms, and the call a few microseconds.
_PATIENCE = 30_000_000


class Request(NamedTuple):
    """What an operation finds at the address that it is given."""

    state: int  # the address of the loss's own data
    failure: int
    rows: Indices
    cols: Indices
    vector: Floats
    out: Floats


class OracleFailed(Exception):
    """Unwinds a compiled solver. The table says why."""


class Table:
    """The Python side of an oracle. One of its columns costs about `samples` multiplications.

    Its functions may `relay` requests to the tables in `parts`.
    """

    def __init__(
        self,
        functions: Sequence[int],
        state: int = 0,
        samples: int = 0,
        parts: Sequence["Table"] = (),
    ) -> None:
        self.samples, self.parts = samples, parts
        self._words, self.address = new_words(_LENGTH)
        self._words[_STATE] = state
        self._words[_FUNCTIONS : _FUNCTIONS + LOOK_UP] = list(functions)
        self._words[_LENGTH_OF_COLUMN] = samples
        #: What a Python function behind the table raised, the last one last.
        self.errors: list[BaseException] = []
        self._callbacks: list[Callback] = []
        self._answers: dict[int, Callable[[], float | None]] = {}

    def serve(self, operation: int, answer: Callable[[], float | None]) -> None:
        """Put a Python function behind an operation."""
        self._answers[operation] = answer
        self._callbacks.append(Callback(answer, partial(_keep, self._words, self.errors)))
        self._words[_FUNCTIONS + operation] = self._callbacks[-1].address
        for part in self.parts:
            part.serve(operation, answer)

    def fail(self, error: BaseException) -> None:
        """For other Python behind the table: have the solver unwind, and then raise this."""
        _keep(self._words, self.errors, error)

    def look_up(self) -> None:
        """For the same, whose time no count of work foretells: end a run that is late."""
        self._answers[LOOK_UP]()

    def pop_error(self) -> BaseException | None:
        """The last of `errors`, or else of a part's."""
        errors = (part.pop_error() for part in self.parts)
        return self.errors.pop() if self.errors else next(filter(None, errors), None)

    @property
    def calls(self) -> list[int]:
        return self._words[_CALLS : _CALLS + LOOK_UP]

    @property
    def work(self) -> int:
        return self._words[_WORK]

    @property
    def failure(self) -> int:
        return self._words[_FAILURE]

    @failure.setter
    def failure(self, cause: int) -> None:
        self._words[_FAILURE] = cause

    def link(self, routine: int, address: int) -> None:
        self._words[routine] = address

    def arguments(self) -> list[np.ndarray]:
        """Views of the pending request's rows, cols, vector and out."""
        words = self._words[_ARGUMENTS:_FUNCTIONS]
        return [
            view_at(start, length, dtype)
            for start, length, dtype in zip(words[::2], words[1::2], "qqdd", strict=True)
        ]


def _keep(words: Any, errors: list[BaseException], error: BaseException) -> None:
    words[_FAILURE] = RAISED
    errors.append(error)


@in_place
def fail(oracle: int, cause: int) -> None:
    words_at(oracle, _LENGTH)[_FAILURE] = cause


@in_place
def linked(oracle: int, routine: int) -> int:
    return words_at(oracle, _LENGTH)[routine]


@in_place
def must_stop(oracle: int, work: int) -> bool:
    """Note some multiplications, and say whether a failure, the time limit or Ctrl-C has struck."""
    words = words_at(oracle, _LENGTH)
    before = words[_WORK]
    words[_WORK] += work
    if words[_WORK] // _PATIENCE > before // _PATIENCE and not words[_FAILURE]:
        call(words[_FUNCTIONS + LOOK_UP], oracle)
    return words[_FAILURE] != 0


@in_place
def spend(oracle: int, work: int) -> None:
    """For long loops that ask the loss nothing: unwind if the run must stop."""
    if must_stop(oracle, work):
        raise OracleFailed


@in_place
def _ask(
    oracle: int, operation: int, rows: Indices, cols: Indices, vector: Floats, out: Floats
) -> float:
    words = words_at(oracle, _LENGTH)
    words[_ARGUMENTS], words[_ARGUMENTS + 1] = start_of(rows), len(rows)
    words[_ARGUMENTS + 2], words[_ARGUMENTS + 3] = start_of(cols), len(cols)
    words[_ARGUMENTS + 4], words[_ARGUMENTS + 5] = start_of(vector), len(vector)
    words[_ARGUMENTS + 6], words[_ARGUMENTS + 7] = start_of(out), len(out)
    words[_CALLS + operation] += 1
    answer = call(words[_FUNCTIONS + operation], oracle)
    columns = len(rows) * (len(cols) if operation == HESSIAN else 4) + 32
    spend(oracle, columns * words[_LENGTH_OF_COLUMN])
    return answer


@in_place
def relay(oracle: int, part: int, operation: int, out: Floats) -> float:
    """Put the pending request to another oracle, whose failure and work count as our own."""
    words, its = words_at(oracle, _LENGTH), words_at(part, _LENGTH)
    for k in range(_ARGUMENTS, _FUNCTIONS):
        its[k] = words[k]
    its[_ARGUMENTS + 6], work = start_of(out), its[_WORK]
    answer = 0.0 if words[_FAILURE] else call(its[_FUNCTIONS + operation], part)
    words[_WORK] += its[_WORK] - work
    if its[_FAILURE]:
        words[_FAILURE], its[_FAILURE] = its[_FAILURE], 0
    return answer


@entry
def value(oracle: int, support: Indices, x: Floats) -> float:
    """Move to the point that has the values x on this support, and return f there."""
    return _ask(oracle, VALUE, support, support, x, x)


@kernel
def gradient(oracle: int, slots: Indices) -> Floats:
    out = np.empty(len(slots))
    _ask(oracle, GRADIENT, slots, slots, out, out)
    return out


@kernel
def diagonal(oracle: int, slots: Indices) -> Floats:
    out = np.empty(len(slots))
    _ask(oracle, DIAGONAL, slots, slots, out, out)
    return out


@kernel
def hessian(oracle: int, rows: Indices, cols: Indices) -> Matrix:
    out = np.empty((len(rows), len(cols)))
    flat = reshaped(out, (out.size,))
    _ask(oracle, HESSIAN, rows, cols, flat, flat)
    return out


@kernel
def product(oracle: int, slots: Indices, vector: Floats) -> Floats:
    """The Hessian's block on these slots, times a vector."""
    out = np.empty(len(slots))
    _ask(oracle, PRODUCT, slots, slots, vector, out)
    return out
