"""The built-in losses, and the ways to make your own."""

from ._cox import Cox
from ._families import (
    Binomial,
    Gamma,
    Huber,
    LeastSquares,
    Logistic,
    NegativeBinomial,
    Poisson,
    SquaredHinge,
    Tweedie,
)
from ._function import from_function
from ._linear.glm import GLM
from ._many_outputs import Multinomial, MultiTask
from ._ordinal import Ordinal
from ._predictor.loss import from_predictor
from ._quadratic import Quadratic
from ._quantile import Quantile
from ._registry import LOSSES as _LOSSES
from ._registry import available, get
from ._sum.loss import Sum

_LOSSES.add_built_in(
    {
        "huber": Huber,
        "least-squares": LeastSquares,
        "logistic": Logistic,
        "poisson": Poisson,
        "quadratic": Quadratic,
        "squared-hinge": SquaredHinge,
    }
)
_LOSSES.add_fallbacks(
    {
        "binomial": Binomial,
        "cox": Cox,
        "gamma": Gamma,
        "multi-task": MultiTask,
        "multinomial": Multinomial,
        "negative-binomial": NegativeBinomial,
        "ordinal": Ordinal,
        "quantile": Quantile,
        "tweedie": Tweedie,
    }
)

__all__ = [
    "GLM",
    "Binomial",
    "Cox",
    "Gamma",
    "Huber",
    "LeastSquares",
    "Logistic",
    "MultiTask",
    "Multinomial",
    "NegativeBinomial",
    "Ordinal",
    "Poisson",
    "Quadratic",
    "Quantile",
    "SquaredHinge",
    "Sum",
    "Tweedie",
    "available",
    "from_function",
    "from_predictor",
    "get",
]
