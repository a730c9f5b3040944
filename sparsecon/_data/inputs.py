"""The user's table and vectors, checked and put into the forms that compiled code expects."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util.arrays import Floats, Indices, Matrix, filled
from .._util.validation import (
    as_array,
    as_flat,
    as_real,
    as_vector,
    is_lazy,
    naming_columns,
    position,
    require_finite,
    require_labels,
)
from .frames import column_names as column_names
from .frames import column_types, from_frame, is_frame
from .frames import require_same_index as require_same_index
from .matrix import DenseMatrix, DesignMatrix, SparseMatrix, middle
from .operator import Operator, OperatorMatrix, as_operator
from .storage import as_csc, as_floats


def is_operator(X: Any) -> bool:
    """Whether it is what SciPy's `aslinearoperator` takes beside arrays."""
    return not (is_frame(X) or is_lazy(X)) and hasattr(X, "matvec") and hasattr(X, "shape")


def as_design(X: Any) -> Any:
    """The X of a linear loss, which may be an operator as well as a table."""
    return as_operator(X) if is_operator(X) else as_table(X)


def as_table(X: Any) -> Any:
    """X as an ndarray, a CSC array or a Dask array, with two dimensions and some entries."""
    if type(X) is np.ndarray and X.ndim == 2 and X.size and X.dtype.kind == "f":
        return X
    if is_operator(X):
        raise TypeError(
            f"X is a linear operator ({type(X).__name__}), but its entries are needed here. Only "
            "the linear models in sparsecon.losses take one, for minimize, path and compare."
        )
    if is_frame(X):
        X = from_frame(X)
    if is_lazy(X):
        from .dask import as_dask_array

        X = as_dask_array(X)
    elif not sp.issparse(X):
        X = as_real(X, "X")
    if X.ndim != 2:
        raise ValueError(
            f"X must be two-dimensional, samples by features, but has shape {X.shape}."
        )
    if 0 in X.shape:
        raise ValueError(f"X is empty: it has shape {X.shape}.")
    return as_csc(X) if sp.issparse(X) else X


def rounding_of(X: Any, table: Any) -> Floats | None:
    """`DesignMatrix.rounding` for the user's X, which `as_table` has made into `table`."""
    if is_frame(X):
        rounding = np.array([_rounding(kind) for kind in column_types(X)])
        return rounding if rounding.any() else None
    error = _rounding(X.dtype if isinstance(getattr(X, "dtype", None), np.dtype) else table.dtype)
    return np.full(table.shape[1], error) if error else None


def _rounding(dtype: Any) -> float:
    return float(np.finfo(dtype).eps) / 2 if dtype.kind == "f" and dtype.itemsize < 8 else 0.0


def design_matrix(
    table: Any, anchors: Indices | None, rounding: Floats | None, weights: Floats | None = None
) -> DesignMatrix:
    """`anchors` are the rows to shift by, or None where nothing absorbs a shift.

    Only an operator needs the rows' `weights`.
    """
    if isinstance(table, Operator):
        assert weights is not None
        return OperatorMatrix(table, weights, centred=anchors is not None)
    matrix: DesignMatrix
    if isinstance(table, np.ndarray):
        table = as_floats(table)
        shift = np.zeros(table.shape[1]) if anchors is None else middle(table[anchors])
        matrix = DenseMatrix(table, shift)
    elif sp.issparse(table):
        matrix = _sparse_matrix(table, anchors)
    else:
        from .dask import DaskMatrix

        matrix = DaskMatrix(table, anchors)
    matrix.rounding = rounding
    return matrix


def _sparse_matrix(table: sp.csc_array, anchors: Indices | None) -> SparseMatrix:
    n, p = table.shape
    # Only a column with no zeros can be shifted and stay as sparse.
    if anchors is None or not len(full := np.flatnonzero(np.diff(table.indptr) == n)):
        return SparseMatrix(table, np.broadcast_to(0.0, p))
    shift = np.zeros(p)
    shift[full] = middle(table.data[table.indptr[full] + anchors[:, None]])
    return SparseMatrix(table, shift, is_shifted=False)


def as_weights(sample_weight: Any, n: int) -> Floats:
    if sample_weight is None:
        return filled(n, 1.0)
    weights = as_column(sample_weight, "sample_weight", n)
    if weights.min() < 0:
        raise ValueError(f"sample_weight has a negative value at {position(weights < 0)}.")
    if weights.max() == 0:
        raise ValueError("sample_weight is all zero; at least one weight must be positive.")
    return weights


def as_column(values: Any, name: str, n: int) -> Floats:
    return as_vector(values, name, n, f"X has {n} rows")


def as_columns(values: Any, name: str, n: int) -> Matrix:
    """A finite float64 array with a row for each sample. A vector is one column."""
    array = as_real(values.toarray() if sp.issparse(values) else values, name)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or len(array) != n or not array.size:
        raise ValueError(
            f"{name} has shape {array.shape}, but X has {n} rows. It must have as many, and at "
            "least one column."
        )
    with naming_columns(column_names(values), name):
        require_finite(array := array.astype(np.float64, copy=False), name)
    return array


def as_categories(values: Any, name: str, counted: np.ndarray) -> tuple[Indices, np.ndarray]:
    """Each row's place among the sorted labels of the `counted` rows, and those labels.

    The other rows have the place 0.
    """
    n = len(counted)
    labels = as_flat(as_array(values, name), name, n, f"X has {n} rows")
    if labels.dtype.kind in "fc":
        require_finite(as_real(labels, name), name)
    require_labels(values, labels, name)
    codes, labels = np.zeros(n, np.int64), labels[counted]
    try:
        categories = np.unique(labels)
    except TypeError:
        raise ValueError(f"{name} mixes labels of types that cannot be sorted together.") from None
    codes[counted] = categories.searchsorted(labels)
    return codes, categories


def as_labels(y: Any, counted: np.ndarray) -> tuple[Floats, np.ndarray]:
    """y coded 0/1, and its two classes in sorted order. Only the `counted` rows define them."""
    codes, classes = as_categories(y, "y", counted)
    if len(classes) != 2:
        hint = " For more, use sparsecon.losses.Multinomial." * (len(classes) > 2)
        if hint and classes.dtype.kind == "f" and classes[0] >= 0 and classes[-1] <= 1:
            hint = " For proportions, use sparsecon.losses.Binomial."
        found = describe_classes(classes, counted)
        raise ValueError(f"y has {found}; this loss needs exactly two classes.{hint}")
    return codes.astype(np.float64), classes


def describe_classes(classes: np.ndarray, counted: np.ndarray) -> str:
    found = "one class only" if len(classes) == 1 else f"{len(classes)} classes"
    among = "" if counted.all() else " among the rows of positive weight"
    listed = ", ".join(map(repr, classes[:5].tolist())) + ", …" * (len(classes) > 5)
    return f"{found}{among} ({listed})"
