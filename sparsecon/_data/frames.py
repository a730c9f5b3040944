"""Tables with named columns, from pandas, polars or Arrow. None of those is ever imported."""

import inspect
import sys
import traceback
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util.validation import as_real

# What polars and Arrow call the floats that are coarser than float64.
_COARSE = {"Float32": "f4", "Float16": "f2", "float": "f4", "halffloat": "f2"}


def is_frame(X: Any) -> bool:
    if type(X) is np.ndarray:
        return False
    return _is_pandas(X) or _is_a(X, "polars", "DataFrame", "LazyFrame") or _is_arrow(X)


def column_names(X: Any) -> tuple[str, ...] | None:
    return tuple(map(str, X.column_names if _is_arrow(X) else X.columns)) if is_frame(X) else None


def columns_of(frame: Any) -> list[Any]:
    """Each column in its own type, which one array of them all would lose."""
    if _is_pandas(frame):
        return [column for _, column in frame.items()]
    return frame.columns if _is_arrow(frame) else frame.get_columns()


def column_types(frame: Any) -> list[np.dtype]:
    """The type in which each column stores its floats. Other columns may have any other."""
    if _is_pandas(frame):
        return [getattr(t, "subtype", getattr(t, "numpy_dtype", t)) for t in frame.dtypes]
    types = frame.schema.types if _is_arrow(frame) else frame.dtypes
    return [np.dtype(_COARSE.get(str(kind), "f8")) for kind in types]


def from_frame(frame: Any) -> Any:
    """The entries as an array, or as a sparse matrix. Missing ones become NaN."""
    if _is_pandas(frame):
        return _from_pandas(frame)
    if _is_a(frame, "polars", "LazyFrame"):
        raise TypeError("X is a polars LazyFrame, which has no entries yet. Pass X.collect().")
    table, text = np.empty(frame.shape, np.result_type("f4", *column_types(frame)), order="F"), []
    columns = columns_of(frame)
    for j, (name, column) in enumerate(zip(column_names(frame) or (), columns, strict=True)):
        values = np.asarray(column)
        try:
            if values.dtype.kind == "O":  # as decimals are, and booleans with gaps
                values = np.where(np.equal(values, np.array(None)), 0, values)
            table[:, j] = as_real(values.reshape(len(table)), name)
        except ValueError:
            text.append(name)
        table[np.asarray(column.is_null(), bool), j] = np.nan
    _refuse_text(text)
    return table


def _from_pandas(frame: Any) -> Any:
    types = list(frame.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind == "f" for dtype in types):
        return frame.to_numpy()
    if any(dtype.kind == "c" for dtype in types):
        raise ValueError("X has complex values; it must be real.")
    if any(dtype.kind not in "biuf" for dtype in types):
        frame = frame.infer_objects()
        _refuse_text([name for name, dtype in frame.dtypes.items() if dtype.kind not in "biuf"])
    # A sparse matrix takes half as much again for each entry of a column that is full.
    if 3 * sum(map(_omits_zeros, types)) > len(types):
        rows, values = zip(*(_nonzeros(column.array) for _, column in frame.items()), strict=True)
        starts = np.cumsum([0, *map(len, rows)])
        data = np.concatenate(values, dtype=np.float64)
        return sp.csc_array((data, np.concatenate(rows), starts), shape=frame.shape)
    return frame.to_numpy(dtype=np.float64, na_value=np.nan)


def _omits_zeros(dtype: Any) -> bool:
    fill = getattr(dtype, "fill_value", None)
    return isinstance(fill, int | float | np.generic) and bool(fill == 0)


def _nonzeros(column: Any) -> tuple[np.ndarray, np.ndarray]:
    if _omits_zeros(column.dtype):
        return column.sp_index.to_int_index().indices, column.sp_values
    values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.flatnonzero(values), values[values != 0]


def _refuse_text(names: list[Any]) -> None:
    if names:
        raise ValueError(f"X has columns that are not numeric: {names}. Encode or drop them.")


def require_same_index(**arguments: Any) -> None:
    """Rows are matched by position, which is wrong where pandas would match them otherwise."""
    if "pandas" not in sys.modules:
        return
    indexed = [
        (name, value.index)
        for name, value in arguments.items()
        if value is not None and _is_a(value, "pandas", "DataFrame", "Series")
    ]
    if len(indexed) > 1 and indexed[0][0] == "X" and _is_made_up(indexed[0][1], indexed[1][1]):
        del indexed[0]
    for name, index in indexed[1:]:
        if len(index) == len(indexed[0][1]) and not index.equals(indexed[0][1]):
            raise ValueError(
                f"The pandas index of {name} disagrees with that of {indexed[0][0]}. Align them, "
                f"or pass {name}.to_numpy() to match rows by position."
            )


def _is_made_up(index: Any, other: Any) -> bool:
    """Whether X's index only numbers the rows, as it does after a transformer made the frame.

    If the other index has the same numbers in another order, it may as well be a y that was sorted
    without its X. Nothing in the data tells the two apart, so the X that a pipeline was given must.
    """
    if index.equals(other) or not index.equals(sys.modules["pandas"].RangeIndex(len(index))):
        return False
    if other.nlevels > 1 or not (other.is_unique and other.isin(index).all()):
        return True
    given = _input_of_pipeline()
    return given is not None and not (_is_pandas(given) and given.index.equals(index))


def _input_of_pipeline() -> Any:
    """The X of the outermost pipeline on the call stack, which tells its steps nothing of it."""
    given = None
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if frame.f_globals.get("__name__") in ("sklearn.pipeline", "imblearn.pipeline"):
            given = frame.f_locals.get("X", given)
    return given


def _is_pandas(X: Any) -> bool:
    return _is_a(X, "pandas", "DataFrame")


def _is_arrow(X: Any) -> bool:
    return _is_a(X, "pyarrow", "Table", "RecordBatch")


def _is_a(thing: Any, module: str, *names: str) -> bool:
    """isinstance, without importing a library that the user has not."""
    library = None if type(thing) is np.ndarray else sys.modules.get(module)
    return library is not None and any(isinstance(thing, getattr(library, n, ())) for n in names)
