"""Minimise a smooth loss over vectors with at most s non-zeros."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from . import losses, solvers
from ._comparing.compare import compare
from ._comparing.comparison import Comparison
from ._comparing.row import ComparisonRow
from ._core.feasible import SupportConstraint, hard_threshold
from ._core.problem import restricted_fit
from ._core.protocol import Capabilities, Loss
from ._core.result import History, IterationState, Result
from ._core.stationarity import StationarityReport, check_stationarity
from ._core.status import ConvergenceWarning, Status
from ._encoding.encode import encode
from ._paths.path import Path, path
from ._pickles import pickle_as_members as _pickle_as_members
from ._run.best_supports import BestSupports, best_supports
from ._run.minimize import minimize
from .losses._checking.check import check_loss
from .losses._registry import register_loss
from .solvers._base import register_solver

__version__ = "0.3.0"

__all__ = [
    "BestSupports",
    "Capabilities",
    "Comparison",
    "ComparisonRow",
    "ConvergenceWarning",
    "History",
    "IterationState",
    "Loss",
    "Path",
    "Result",
    "StationarityReport",
    "Status",
    "SupportConstraint",
    "best_supports",
    "check_loss",
    "check_stationarity",
    "compare",
    "encode",
    "hard_threshold",
    "losses",
    "minimize",
    "path",
    "register_loss",
    "register_solver",
    "restricted_fit",
    "solvers",
]

for _public in (__name__, losses.__name__, solvers.__name__):
    _pickle_as_members(_public)

# These import extras, or slow parts of SciPy, so they wait until they are wanted.
_ON_DEMAND = ("datasets", "estimators", "metrics", "plots")


def __getattr__(name: str) -> _ModuleType:
    if name in _ON_DEMAND:
        return _import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
