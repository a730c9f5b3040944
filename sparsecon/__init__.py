"""Minimise a smooth, strongly convex loss over vectors with at most s non-zeros."""

from importlib import import_module
from typing import Any

from . import losses, solvers
from ._constraint import hard_threshold
from ._minimize import minimize
from ._problem import restricted_fit
from ._protocol import Capabilities, Loss
from ._result import History, IterationState, Result
from ._stationarity import StationarityReport, check_stationarity
from ._status import ConvergenceWarning, Status
from .losses._registry import register_loss
from .solvers._base import register_solver

__version__ = "0.1.0"

__all__ = [
    "Capabilities",
    "ConvergenceWarning",
    "History",
    "IterationState",
    "Loss",
    "Result",
    "StationarityReport",
    "Status",
    "check_stationarity",
    "hard_threshold",
    "losses",
    "minimize",
    "register_loss",
    "register_solver",
    "restricted_fit",
    "solvers",
]

_LAZY = {
    "check_loss": ".losses._check",
    "compare": "._compare",
    "Comparison": "._comparison",
    "path": "._path",
    "Path": "._path",
}


def __getattr__(name: str) -> Any:
    if name in ("datasets", "estimators", "metrics", "plots"):
        return import_module(f".{name}", __name__)
    if name in _LAZY:
        return getattr(import_module(_LAZY[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
