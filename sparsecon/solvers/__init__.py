"""The solvers. Pass `minimize` a name, or one of these objects to set its options."""

from .._problem import Problem
from ._base import SOLVERS as _SOLVERS
from ._base import Solver, available
from .auto import Auto
from .exact import Exact
from .full_cw import FullCW
from .iht import IHT
from .multistart import Multistart
from .nht import NHT
from .nslr import NSLR
from .zero_cw import ZeroCW

_SOLVERS.add_built_in(
    {
        "auto": Auto,
        "exact": Exact,
        "full-cw": FullCW,
        "iht": IHT,
        "multistart": Multistart,
        "nht": NHT,
        "nslr": NSLR,
        "zero-cw": ZeroCW,
    }
)

__all__ = [
    "IHT",
    "NHT",
    "NSLR",
    "Auto",
    "Exact",
    "FullCW",
    "Multistart",
    "Problem",
    "Solver",
    "ZeroCW",
    "available",
]
