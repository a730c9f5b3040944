"""The solvers. Pass `minimize` a name, or one of these objects to set its options."""

from .._problem import Problem
from ._base import SOLVERS as _SOLVERS
from ._base import Solver, available
from ._penalized import PenalizedResult
from .apg import APG
from .auto import Auto
from .exact import Exact
from .full_cw import FullCW
from .gist import GIST
from .gpgn import GPGN
from .grasp import GraSP
from .htp import HTP
from .iht import IHT
from .irls_lars import IRLSLARS
from .multistart import Multistart
from .nht import NHT
from .nslr import NSLR
from .ntgp import NTGP
from .omp import OMP
from .slep import SLEP
from .zero_cw import ZeroCW

_SOLVERS.add_built_in(
    {
        "apg": APG,
        "auto": Auto,
        "exact": Exact,
        "full-cw": FullCW,
        "gist": GIST,
        "gpgn": GPGN,
        "grasp": GraSP,
        "htp": HTP,
        "iht": IHT,
        "irls-lars": IRLSLARS,
        "multistart": Multistart,
        "nht": NHT,
        "nslr": NSLR,
        "ntgp": NTGP,
        "omp": OMP,
        "slep": SLEP,
        "zero-cw": ZeroCW,
    }
)

__all__ = [
    "APG",
    "GIST",
    "GPGN",
    "HTP",
    "IHT",
    "IRLSLARS",
    "NHT",
    "NSLR",
    "NTGP",
    "OMP",
    "SLEP",
    "Auto",
    "Exact",
    "FullCW",
    "GraSP",
    "Multistart",
    "PenalizedResult",
    "Problem",
    "Solver",
    "ZeroCW",
    "available",
]
