"""An estimator's arguments, checked by both scikit-learn's rules and the package's own."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from sklearn.utils.validation import assert_all_finite, check_array, validate_data

from .._data import inputs
from .._util.arrays import Floats, Indices, Matrix
from .._util.validation import is_lazy


class FollowUp(NamedTuple):
    """For survival times: each row's stratum, and when it came under observation."""

    strata: np.ndarray | None = None
    entry: Floats | None = None

    def rows(self, rows: Any) -> "FollowUp":
        return FollowUp(*(None if column is None else column[rows] for column in self))


class Data(NamedTuple):
    """Rows to fit or to score. `weight` is the user's `sample_weight` times the class weights."""

    X: Any
    y: np.ndarray
    weight: Floats | None = None
    offset: Floats | None = None
    rounding: Floats | None = None  # of each column as it came, which converting X may hide
    follow_up: FollowUp = FollowUp()

    def rows(self, rows: Indices) -> "Data":
        weight, offset = (None if v is None else v[rows] for v in (self.weight, self.offset))
        return Data(
            self.X[rows], self.y[rows], weight, offset, self.rounding, self.follow_up.rows(rows)
        )

    @property
    def weights(self) -> Floats:
        """`weight`, with ones for None."""
        return np.ones(len(self.y)) if self.weight is None else self.weight

    @property
    def offsets(self) -> Floats:
        """`offset`, with zeros for None."""
        return np.zeros(len(self.y)) if self.offset is None else self.offset


def as_features(estimator: Any, X: Any, *, fitting: bool, gather: bool = False) -> Any:
    """X as an array of floats. Its width and names are recorded, or compared with the record.

    A Dask array stays where it is, unless it is to be gathered.
    """
    if (is_dask_array(X) and not gather) or inputs.is_operator(X):  # the latter is refused
        table = inputs.as_table(X)
    else:
        table = X.compute() if is_lazy(X) else X
        # scikit-learn would not name a text column, see a mask, or check sparse indices.
        if sp.issparse(table) or isinstance(table, np.ma.MaskedArray) or inputs.column_names(table):
            table = inputs.as_table(table)
        table = check_array(
            table,
            accept_sparse="csc",
            dtype=[np.float64, np.float32],
            ensure_all_finite=False,
            estimator=estimator,
            input_name="X",
        )
    validate_data(estimator, table if is_dask_array(X) else X, reset=fitting, skip_check_array=True)
    return table


def is_dask_array(X: Any) -> bool:
    return is_lazy(X) and hasattr(X, "map_blocks") and not hasattr(X, "dims")


def product(table: Any, coef: Matrix) -> Matrix:
    """table @ coef.T. Of a Dask array, only the columns that count are read and checked."""
    used = np.flatnonzero(coef.any(axis=0))
    if not is_lazy(table):
        if not np.isfinite(table.data if sp.issparse(table) else table).all():
            inputs.design_matrix(inputs.as_table(table), None, None).require_finite()
        return table[:, used] @ coef[:, used].T
    matrix = inputs.design_matrix(table, None, None)
    products = np.column_stack([matrix.dot(used, row[used]) for row in coef])
    assert_all_finite(products, input_name="X")
    return products
