"""What an estimator asks of a kind of response."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from sklearn.utils.validation import column_or_1d

from ..._util.arrays import Floats, Indices, Matrix
from ..._util.validation import as_array, as_flat
from ...losses._linear.predictions import best_intercepts
from .._data import Data, FollowUp


class Models(NamedTuple):
    """Several sparse models of one table, without their intercepts."""

    features: Indices  # those that any of them uses
    W: np.ndarray  # by model, used feature and output
    width: int  # of the table

    def x(self, model: int) -> Floats:
        full = np.zeros((self.width, self.W.shape[2]))
        full[self.features] = self.W[model]
        return full.ravel()

    def predictors(self, data: Data) -> Matrix:
        """Where there is one output: a row for each model, with the offset."""
        return self.W[:, :, 0] @ data.X[:, self.features].T + data.offsets

    def products(self, data: Data) -> Iterator[Matrix]:
        """XW for one model at a time, since all of them together may not fit in memory."""
        columns = data.X[:, self.features]
        return (columns @ W for W in self.W)


class Kind(ABC):
    """How a response is read, fitted, predicted and scored.

    A predictor `eta` has an entry for each row of the data, or with many outputs a row.
    """

    is_classifier: ClassVar[bool] = False
    takes_offset: ClassVar[bool] = True

    def __init__(self, constructor: partial) -> None:
        self.constructor = constructor
        self.family: Any = constructor.func

    def widened(self) -> "Kind | None":
        """The kind that takes over where there are many classes or columns, if there is one."""
        return None

    def for_response(self, y: Any, weight: Floats | None) -> "Kind":
        """This kind, or the wider one if the user's y needs that."""
        return self

    def read(self, y: Any, n: int) -> np.ndarray:
        """The user's y as an array with n rows. The loss checks the entries."""
        return as_flat(column_or_1d(as_array(y, "y"), warn=True), "y", n, f"X has {n} rows")

    def loss(self, data: Data, l2: float, fit_intercept: bool) -> Any:
        offset = {"offset": data.offset} if self.takes_offset else {}
        return self.constructor(
            data.X, data.y, l2=l2, fit_intercept=fit_intercept, sample_weight=data.weight, **offset
        )

    def attributes(self, loss: Any, x: Floats, coef: Matrix, intercept: Any) -> dict[str, Any]:
        """In scikit-learn's shapes. `coef` is the loss's x in the user's units, by output."""
        return {"coef_": coef, "intercept_": np.array(intercept, ndmin=1)}

    def intercepts(self, loss: Any, models: Models, train: Data) -> np.ndarray:
        """The best for each model on `train`, which are the rows of the loss."""
        if loss.outputs == 1:
            return best_intercepts(loss, models.predictors(train))
        return np.array([loss.intercept(models.x(k)) for k in range(len(models.W))])

    @abstractmethod
    def deviances(
        self, loss: Any, models: Models, intercepts: np.ndarray, train: Data, test: Data
    ) -> Floats:
        """The mean on `test` for each model, which was fitted to `train`."""

    def predictor(self, products: Matrix, intercept: Any) -> Floats:
        """`eta`, from XW with the offset."""
        eta = products + intercept
        return eta[:, 0] if eta.shape[1] == 1 else eta

    @abstractmethod
    def predict(self, eta: Floats, classes: Any) -> np.ndarray: ...

    @abstractmethod
    def score(self, eta: Floats, classes: Any, y: Any, weight: Any, offset: Floats | None) -> float:
        """`eta` includes the `offset`."""

    def for_scorer(self, y: np.ndarray) -> np.ndarray:
        """Responses, or classes, as a user's scorer is to see them."""
        return y

    def why_unscorable(self, y: np.ndarray, classes: Any, follow_up: FollowUp) -> str | None:
        """What held-out rows lack that some scores need, in words that can follow "they have"."""
        return "a single row" if len(y) == 1 else None

    def strata(self, y: np.ndarray) -> np.ndarray:
        """What a stratified splitter is to balance."""
        return y

    def informative(self, y: np.ndarray) -> np.ndarray:
        """The rows that every fold needs some of. By default, all but those of the commonest y."""
        _, codes, counts = np.unique(self.rank(y), return_inverse=True, return_counts=True)
        return codes != counts.argmax()

    def rank(self, y: np.ndarray) -> np.ndarray:
        """For each row, its place among the distinct responses in their order."""
        return np.unique(y, return_inverse=True, axis=0 if y.ndim > 1 else None)[1].ravel()

    @abstractmethod
    def describe(self, tags: Any) -> None:
        """Fill in scikit-learn's tags."""
