"""scikit-learn estimators with at most s non-zero coefficients, s given or cross-validated."""

from .._pickles import pickle_as_members as _pickle_as_members
from .._util.extras import require as _require

_require("sklearn", "sklearn", "sparsecon.estimators")

from ._models import (  # noqa: E402
    SparseCoxRegression,
    SparseCoxRegressionCV,
    SparseGLM,
    SparseGLMCV,
    SparseLinearRegression,
    SparseLinearRegressionCV,
    SparseLogisticRegression,
    SparseLogisticRegressionCV,
    SparseOrdinalRegression,
    SparseOrdinalRegressionCV,
    SparsePoissonRegression,
    SparsePoissonRegressionCV,
)
from ._stability.selector import StabilitySelection  # noqa: E402

__all__ = [
    "SparseCoxRegression",
    "SparseCoxRegressionCV",
    "SparseGLM",
    "SparseGLMCV",
    "SparseLinearRegression",
    "SparseLinearRegressionCV",
    "SparseLogisticRegression",
    "SparseLogisticRegressionCV",
    "SparseOrdinalRegression",
    "SparseOrdinalRegressionCV",
    "SparsePoissonRegression",
    "SparsePoissonRegressionCV",
    "StabilitySelection",
]

_pickle_as_members(__name__)
