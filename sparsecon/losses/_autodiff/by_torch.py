"""Derivatives from PyTorch."""

import math
import re
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._util.clock import off_the_clock
from ..._util.extras import require

_MIXED_TYPES = re.compile(r"float.*double|double.*float|float32.*float64|float64.*float32", re.I)


@dataclass
class _Tape:
    """The graph of one evaluation, which serves all the derivatives there."""

    at: np.ndarray
    x: Any
    f: Any
    g: Any = None  # with a graph of its own


class Taped:
    """A function of a tensor. It gets float64, unless its own tensors make it refuse that."""

    def __init__(self, fun: Callable[[Any], Any], shape: tuple[int, ...]) -> None:
        with off_the_clock():
            self._torch = require("torch", "torch", "autodiff='torch'")
        self._fun, self._dtype = fun, self._torch.float64
        self._recent = threading.local()
        self.value(np.zeros(shape))  # a function that does not suit is refused at once

    def value(self, x: np.ndarray) -> Any:
        """NaN counts as outside the domain, as it comes of a logarithm or a root there."""
        value = self._array(f := self._tape(x).f, f)[()]
        return math.inf if math.isnan(value) else value

    def gradient(self, x: np.ndarray) -> np.ndarray:
        tape = self._tape(x)
        return self._array(self._pull_back(tape.f, tape.x) if tape.g is None else tape.g, tape.f)

    def product(self, x: np.ndarray, v: np.ndarray) -> np.ndarray:
        tape = self._tape(x)
        if tape.g is None:
            tape.g = self._pull_back(tape.f, tape.x, create_graph=True)
        direction = self._torch.tensor(v, dtype=tape.g.dtype)
        return self._array(self._pull_back(tape.g, tape.x, grad_outputs=direction), tape.f)

    def _pull_back(self, output: Any, x: Any, **options: Any) -> Any:
        if not output.requires_grad:
            return self._torch.zeros_like(x)
        return self._torch.autograd.grad(
            output, x, retain_graph=True, materialize_grads=True, **options
        )[0]

    def _array(self, tensor: Any, f: Any) -> np.ndarray:
        """A copy, in float32 if that is all the accuracy that it has."""
        is_single = self._torch.float32 in (self._dtype, f.dtype)
        # The curvature of abs is a lazy tensor of zeros, which converts only by force.
        return tensor.numpy(force=True).astype(np.float32 if is_single else np.float64)

    def _tape(self, at: np.ndarray) -> _Tape:
        tape = getattr(self._recent, "tape", None)
        if tape is None or not np.array_equal(tape.at, at):
            try:
                tape = self._record(at)
            except RuntimeError as error:
                if self._dtype == self._torch.float32 or not _MIXED_TYPES.search(str(error)):
                    raise
                self._dtype = self._torch.float32
                tape = self._record(at)
            self._recent.tape = tape
        return tape

    def _record(self, at: np.ndarray) -> _Tape:
        torch = self._torch
        with torch.inference_mode(False), torch.enable_grad():
            x = torch.tensor(at, dtype=self._dtype, requires_grad=True)
            try:
                f = self._fun(x)
            except (TypeError, RuntimeError) as error:
                if not re.search(r"numpy", str(error), re.I):
                    raise
                raise TypeError(
                    f"PyTorch cannot differentiate fun: {error} Write it with torch, and make "
                    "its arrays tensors with torch.as_tensor; or pass gradient=."
                ) from error
        if isinstance(f, float) and not math.isfinite(f):
            f = torch.tensor(f, dtype=torch.float64)
        if not torch.is_tensor(f) or f.shape or f.dtype not in (torch.float64, torch.float32):
            found = f"{f.dtype} of shape {tuple(f.shape)}" if torch.is_tensor(f) else repr(type(f))
            raise ValueError(f"fun must return a single float64 tensor, but returns {found}.")
        if not f.requires_grad and f.isfinite():
            raise TypeError(
                "PyTorch cannot differentiate fun, whose answer is cut off from its argument, as "
                "by item(), detach() or torch.tensor(). Avoid those, or pass gradient=."
            )
        return _Tape(at.copy(), x, f)
