"""What makes a fitted estimator a feature selector."""

from typing import Any

import numpy as np
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from .._core.constraints import is_reordered
from .._data import inputs
from ._data import as_features, is_dask_array


class Selector(SelectorMixin):
    """For an estimator with `support_`, and a last axis of `coef_` that goes by feature."""

    #: As text. scikit-learn records and checks them only if they came as text.
    _column_labels: tuple[str, ...] | None = None

    def transform(self, X: Any) -> Any:
        """The chosen columns of X. Of a Dask array, only those are gathered."""
        if is_dask_array(X):
            chosen = self.get_support(indices=True)
            return as_features(self, X, fitting=False)[:, chosen].compute()
        chosen = super().transform(X)
        self._require_same_order(X)
        return chosen

    def _require_same_order(self, X: Any) -> None:
        labels, fitted = inputs.column_names(X), self._column_labels
        if labels and fitted and is_reordered(labels, fitted):
            raise ValueError(
                "X has its columns in another order than in fit. Put them in that order."
            )

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return np.isin(np.arange(np.shape(self.coef_)[-1]), self.support_)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
