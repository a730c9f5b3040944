"""A Python function of η as `Terms`: compiled routines that call back only for what they lack."""

import math
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ..._core.status import Halt, Status
from ..._data.columns import combine, correlate, spreads
from ..._data.gram import gram
from ..._jit.callbacks import Callback
from ..._jit.decorators import entry, in_place
from ..._jit.memory import aligned_zeros, call, unpack
from ..._kernels.linalg import add_multiple, dot, fill
from ..._util.arrays import Floats, Indices, Matrix
from .._joint.terms import Routines, Terms, zeros
from .._linear.model import LinearModel
from .curvature import Curvature
from .function import Function
from .intercept import Evaluation, Solution, best_intercepts

# Entries of `_Record.words`, what compiled code can request, and the forms of the Hessian in η.
_CALLBACK, _REQUEST, _FORM, _FAILED = range(4)
_EVALUATE, _BEND, _MULTIPLY = range(3)
_UNKNOWN, _BY_SAMPLE, _COUPLED = range(3)
# Entries of `_Record.numbers`. The intercepts follow.
_PRECISION, _CENTRING, _INTERCEPTS = range(3)
# The points of a fit lie close together, so after a test that the samples are separate, an oracle
# saves it so many times. A `Point`, from which every answer is judged, always makes its own.
_TRUSTED = 7
# The intercepts' precision in a search. A value is then right to about its square, and better as
# a fit's steps shrink, since each start is predicted from the last.
_ROUGH = 3e-4


class _Record(NamedTuple):
    """With K outputs, `blocks` and `absorbed` have K rows for each."""

    words: Indices
    numbers: Floats
    vector: Matrix  # the argument of a request, and then its answer
    blocks: Matrix  # of the Hessian, if it is by sample
    absorbed: Matrix  # A, where minimising the intercepts out takes AᵀA from the Hessian


@in_place
def _ask(record: int, request: int) -> float:
    words = unpack(record, _Record).words
    words[_REQUEST] = request
    return math.nan if words[_FAILED] else call(words[_CALLBACK], record)


@in_place
def _form(record: int) -> int:
    words = unpack(record, _Record).words
    if words[_FORM] == _UNKNOWN:
        _ask(record, _BEND)
    return words[_FORM]


@in_place
def _copy(source: Matrix, target: Matrix) -> None:
    for k in range(len(source)):
        for i in range(source.shape[1]):
            target[k, i] = source[k, i]


@entry
def _evaluate(
    record: int, eta: Matrix, first: Matrix, intercept: Floats, precision: float
) -> float:
    words, numbers, vector, _, _ = unpack(record, _Record)
    words[_FORM], words[_FAILED], numbers[_PRECISION] = _UNKNOWN, 0, precision
    _copy(eta, vector)
    value = _ask(record, _EVALUATE)
    _copy(vector, first)
    for k in range(len(intercept)):
        intercept[k] = numbers[_INTERCEPTS + k]
    return value


@entry
def _product(record: int, change: Matrix) -> float:
    _, _, vector, blocks, absorbed = unpack(record, _Record)
    outputs, samples = change.shape
    product = zeros(outputs, samples)
    if _form(record) == _COUPLED:
        _copy(change, vector)
        _ask(record, _MULTIPLY)
        _copy(vector, product)
    else:
        for row in range(len(blocks)):
            source, target = change[row // outputs], product[row % outputs]
            for i in range(samples):
                target[i] += blocks[row, i] * source[i]
    for top in range(0, len(absorbed), outputs):
        along = 0.0
        for k in range(outputs):
            along += dot(absorbed[top + k], change[k])
        for k in range(outputs):
            add_multiple(product[k], -along, absorbed[top + k])
    _copy(product, change)
    return 0.0


@entry
def _blocks(
    record: int,
    oracle: int,
    columns: int,
    left: Indices,
    right: Indices,
    scratch: Floats,
    out: Matrix,
) -> float:
    _, numbers, vector, blocks, _ = unpack(record, _Record)
    outputs = len(vector)
    if _form(record) == _BY_SAMPLE and outputs == 1:
        if len(left) == len(right) == 1 and left[0] == right[0]:
            spreads(columns, left, blocks[0], numbers[_CENTRING], out[0])
        else:
            gram(oracle, columns, left, right, blocks[0], numbers[_CENTRING], out)
        return 0.0
    # Each product may be a call of Python, so they are taken on the shorter side.
    flipped = len(right) < len(left)
    few, many = (right, left) if flipped else (left, right)
    change, one, sums = zeros(outputs, vector.shape[1]), np.empty(1), np.empty(len(many))
    one[0] = 1.0
    for a in range(len(few) * outputs):
        for k in range(outputs):
            fill(change[k], 0.0)
        combine(columns, few[a // outputs : a // outputs + 1], one, change[a % outputs])
        _product(record, change)
        for k in range(outputs):
            correlate(columns, many, change[k], sums)
            for j in range(len(many)):
                b = j * outputs + k
                out[b if flipped else a, a if flipped else b] = sums[j]
    return 0.0


class Called(Terms):
    """Unlike other `Terms`, it holds its own record, and so serves one point or one oracle.

    Compiled code cannot pass an exception on. It stops calling, and the exception goes to `report`.
    """

    routines = Routines(_evaluate, _product, _blocks)
    takes_grams = True
    is_rough = False  #: the values only steer a search

    def __init__(
        self, function: Function, start: Solution | None, *, convex: bool, reflect: bool
    ) -> None:
        """`start` has the intercepts at x = 0, or is None if there are none."""
        self._function, self._convex, self._reflect = function, convex, reflect
        self._start = self._solution = start
        self._trust = 0  # points to come at which the samples are taken to be separate
        outputs, samples = function.shape
        self.has_outputs = outputs > 1  # type: ignore[misc]
        self._record = _Record(
            words=np.zeros(4, np.int64),
            numbers=np.zeros(_INTERCEPTS + outputs),
            vector=aligned_zeros(outputs, samples),
            blocks=aligned_zeros(outputs**2, samples),
            absorbed=aligned_zeros(0 if start is None else outputs**2, samples),
        )
        self._connect()

    def _connect(self) -> None:
        self._curvature: Curvature | None = None
        self._errors: list[BaseException] = []
        self.report: Callable[[BaseException], None] = self._errors.append
        #: Called before each request, to end the run if its time is up.
        self.pause: Callable[[], None] = lambda: None
        this = weakref.proxy(self)  # in a cycle, the vectors would outlive their point
        self._callback = Callback(lambda: this.answer(), lambda error: this.fail(error))
        self._record.words[_CALLBACK] = self._callback.address

    def __getstate__(self) -> dict[str, Any]:
        local = "_curvature", "_errors", "report", "pause", "_callback"
        return {name: value for name, value in vars(self).items() if name not in local}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._connect()

    def new_record(self, model: LinearModel) -> _Record:
        return self._record

    def scratch_size(self, model: LinearModel) -> int:
        return 1

    def second(self, record: _Record, first: Floats) -> Floats:
        return self.curvature().diagonal if self._last.value < math.inf else np.zeros(first.shape)

    def another(self) -> "Called":
        """For a point near the last."""
        start = self._solution if self._convex else self._start
        return Called(self._function, start, convex=self._convex, reflect=self._reflect)

    def breaks_convexity(self) -> bool:
        return self._convex and not self.curvature().is_convex

    def fail(self, error: BaseException) -> None:
        self._record.words[_FAILED] = 1
        self.report(error)

    @contextmanager
    def watched(self, pause: Callable[[], None]) -> Iterator[None]:
        """Around a point's calls of compiled code: raise whatever a request has raised."""
        before, self.pause = self.pause, pause
        try:
            yield
        finally:
            self.pause = before
        if self._errors:
            self._record.words[_FAILED] = 0
            raise self._errors.pop()

    def answer(self) -> float | None:
        self.pause()
        request, vector = self._record.words[_REQUEST], self._record.vector
        vector = vector[:, : self._function.shape[1]]
        with np.errstate(all="ignore"):  # a search tries points at which the function overflows
            if request == _EVALUATE:
                self._curvature, self._last = None, self._move(vector.copy())
                vector[:] = self._last.gradient
                return self._last.value
            curvature = self.curvature()
            is_convex = curvature.is_convex
            if request == _MULTIPLY:
                product = curvature.times(vector)
                if not math.isfinite(product.sum()):
                    raise Halt(Status.NOT_A_NUMBER)
                is_convex, vector[:] = curvature.bends_up(vector, product), product
        if self._convex and not is_convex:
            raise Halt(Status.NOT_CONVEX)
        return None

    def _move(self, eta: Matrix) -> Evaluation:
        if not math.isfinite(eta.sum()):
            return Evaluation(math.inf, np.zeros(eta.shape), (eta, eta))
        if self._start is None or self._solution is None:
            value, g = self._function.evaluate(eta)
            if not math.isfinite(g.sum()):
                raise Halt(Status.NOT_A_NUMBER)
            return Evaluation(value, g, (eta, g))
        numbers = self._record.numbers
        # Without convexity the intercepts found depend on the start, which must then be fixed.
        start = self._solution if self._convex else self._start
        precision = _ROUGH if self.is_rough and self._convex else numbers.item(_PRECISION)
        found, solution = best_intercepts(self._function, eta, start, precision)
        if found.value == math.inf and start is not self._start:
            found, solution = best_intercepts(self._function, eta, self._start, 0.0)
        self._solution = solution if found.value < math.inf else self._start
        numbers[_INTERCEPTS:] = solution.b
        return found

    def curvature(self) -> Curvature:
        """At the last η. It is written to the record too."""
        if self._curvature is None:
            with np.errstate(all="ignore"):
                found = Curvature(
                    self._function, *self._last.called, reflect=self._reflect, trust=self._trust > 0
                )
            self._trust = self._trust - 1 if self._trust else _TRUSTED * found.by_sample
            words, numbers, _, blocks, absorbed = self._record
            outputs, samples = self._function.shape
            blocks[:, :samples] = found.sums.reshape(-1, samples)
            if self._solution is not None:
                self._solution = self._solution.informed(found)
                flat = found.root @ found.sums.reshape(outputs, -1)
                absorbed[:, :samples] = flat.reshape(-1, samples)
                numbers[_CENTRING] = found.root[0, 0] ** 2
            self._curvature, words[_FORM] = found, _BY_SAMPLE if found.by_sample else _COUPLED
        return self._curvature
