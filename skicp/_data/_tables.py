"""Read any table into NumPy columns. The only module that knows about data frames."""

import datetime
import numbers
from collections import Counter
from dataclasses import replace
from decimal import Decimal
from itertools import combinations
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from .._utils._typing import Array, Ints, Label
from ._columns import Column, name_columns

_DATE_TYPES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def is_frame(data: Any) -> bool:
    return bool(nw.dependencies.is_into_dataframe(data))


def check_aligned(**inputs: Any) -> None:
    """Refuse pandas inputs whose indexes hold the same labels in different orders."""
    indexes = [
        (name, data.index)
        for name, data in inputs.items()
        if nw.dependencies.is_pandas_dataframe(data) or nw.dependencies.is_pandas_series(data)
    ]
    for (first, a), (second, b) in combinations(indexes, 2):
        if len(a) == len(b) and not a.equals(b) and a.isin(b).all() and b.isin(a).all():
            raise ValueError(
                f"The indexes of {first} and {second} hold the same labels in different orders, "
                f"and rows are matched by position. Align them: {second}.loc[{first}.index]."
            )


def as_table(X: Any) -> Any:
    """A frame as it is, anything else as a matrix."""
    if is_frame(X):
        return X
    X = as_array(X, "X")
    if X.ndim != 2:
        raise ValueError(
            f"X must have two dimensions, but has shape {X.shape}. Reshape your data with "
            "X.reshape(-1, 1) if it is one feature, or X.reshape(1, -1) if it is one row."
        )
    return X


def column_labels(table: Any, argument: str = "X") -> list[Label]:
    """The names of the columns if all are text, else their positions."""
    if not is_frame(table):
        return list(range(table.shape[1]))
    is_pandas = nw.dependencies.is_pandas_dataframe(table)
    names = list(table.columns if is_pandas else nw.from_native(table, eager_only=True).columns)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"{argument} has duplicate column names: {name_columns(repeated)}. Rename or drop them."
        )
    if argument == "X" and len({isinstance(name, str) for name in names}) > 1:
        raise TypeError(
            "Some column names of X are text and some are not. Make them all text: "
            "X.columns = X.columns.astype(str)."
        )
    return names if all(isinstance(name, str) for name in names) else list(range(len(names)))


def read_table(X: Any) -> tuple[list[Column], int]:
    """The columns of X, and its number of rows."""
    X = as_table(X)
    return read_columns(X, "X"), len(X)


def read_columns(data: Any, argument: str) -> list[Column]:
    """The columns of a frame, series, array or list; `argument` names it in errors."""
    if is_frame(data):
        labels = column_labels(data, argument)
        series = nw.from_native(data, eager_only=True).iter_columns()
        return [_read_series(s, label, argument) for s, label in zip(series, labels, strict=True)]
    if nw.dependencies.is_into_series(data):
        series = nw.from_native(data, series_only=True)
        return [_read_series(series, series.name or 0, argument)]
    if hasattr(data, "categories") and hasattr(data, "codes"):  # a bare pandas.Categorical
        levels = _natural_array(list(data.categories))
        return [Column(0, data.codes.astype(np.intp), levels, True, bool(data.ordered))]

    array = as_array(data, argument)
    if array.dtype.names:
        return [_read_array(array[name].ravel(), name, argument) for name in array.dtype.names]
    if array.ndim not in (1, 2):
        raise ValueError(f"{argument} must be a column or a table, but has shape {array.shape}.")
    by_column = array[None] if array.ndim == 1 else _transpose(array)
    return [_read_array(values, position, argument) for position, values in enumerate(by_column)]


def take_rows(data: Any, rows: Ints) -> Any:
    """A copy of some rows of a frame, series, array or list, of the same kind where possible."""
    if is_frame(data) or nw.dependencies.is_into_series(data):
        return nw.from_native(data, eager_only=True, allow_series=True)[rows].to_native()
    return data[rows] if hasattr(data, "categories") else as_array(data, "data")[rows]


def take_columns(table: Any, positions: Ints) -> Any:
    """Columns of a matrix or frame, as the same kind of table."""
    if not is_frame(table):
        return table[:, positions]
    wrapped = nw.from_native(table, eager_only=True)
    kept = set(positions.tolist())
    # Dropping keeps the number of rows when no column is left; selecting does not.
    taken = wrapped.drop([c for j, c in enumerate(wrapped.columns) if j not in kept])
    # Before version 2, polars forgets them either way, and a model would predict no rows.
    return taken.to_native() if len(taken) == len(wrapped) else np.empty((len(wrapped), 0))


def as_array(data: Any, argument: str) -> Array:
    if sparse.issparse(data):
        raise TypeError(
            f"{argument} is sparse, and sparse input is not supported. Pass {argument}.toarray(), "
            "or set sparse_output=False in the encoder that made it."
        )
    if isinstance(data, list | tuple):
        try:
            array = np.asarray(data)
        except ValueError as error:
            raise ValueError(f"The rows of {argument} differ in length.") from error
        # NumPy would turn the numbers of mixed rows, and NaN, into text.
        return np.array(data, dtype=object) if array.dtype.kind in "US" else array
    if isinstance(data, np.ma.MaskedArray) and np.ma.is_masked(data):
        return np.where(data.mask, np.array(None), data.data)
    return np.asarray(data)


def _transpose(array: Array) -> Array:
    """The transpose with contiguous rows, copied in blocks that fit the cache."""
    if array.flags.f_contiguous:
        return array.T
    result = np.empty(array.shape[::-1], dtype=array.dtype)
    for start in range(0, len(array), 1024):
        result[:, start : start + 1024] = array[start : start + 1024].T
    return result


def _read_series(series: Any, label: Label, argument: str) -> Column:
    native = series.to_native()
    if isinstance(getattr(native, "dtype", None), np.dtype) and native.dtype.kind in "biuf":
        return Column(label, native.to_numpy())
    if series.dtype.is_temporal():
        raise _date_error(label, argument)
    if nw.dependencies.is_pandas_series(native) and native.dtype == "category":
        return replace(read_columns(native.array, argument)[0], label=label)

    missing = series.is_null().to_numpy().astype(bool)
    values = series.to_numpy()
    if missing.any():
        values = values.astype(object)
        values[missing] = None
    if series.dtype == nw.Enum:
        return _factor(values.tolist(), label, list(series.dtype.categories))
    column = _read_array(values, label, argument)
    return replace(column, declared=series.dtype == nw.Categorical)


def _read_array(values: Array, label: Label, argument: str) -> Column:
    kind = values.dtype.kind
    if kind in "biuf":
        return Column(label, values)
    if kind == "c":
        raise ValueError(f"Complex data not supported: column {label!r} of {argument} is complex.")
    if kind in "mM":
        raise _date_error(label, argument)

    items = (values.astype(str) if kind == "S" else values).tolist()
    types = set(map(type, items))
    absent = {t for t in types if t.__name__ in ("NoneType", "NAType", "NaTType")}
    for found in types - absent:
        if issubclass(found, _DATE_TYPES) or found.__name__ == "Period":
            raise _date_error(label, argument)
        if not issubclass(found, str | numbers.Real | np.bool_ | Decimal):
            raise TypeError(
                f"Column {label!r} of {argument} holds a value of type {found.__name__}, but each "
                "value of this argument must be a string or a real number."
            )
    if absent:
        items = [np.nan if type(item) in absent else item for item in items]
    if not any(issubclass(found, str) for found in types):
        return Column(label, _natural_array(items))
    if types != {str}:
        items = [str(item) if item == item else "" for item in items]
    return _factor(items, label)


def _factor(items: list[Any], label: Label, order: list[str] | None = None) -> Column:
    levels = order or sorted(level for level in set(items) if level.strip())
    position = {level: code for code, level in enumerate(levels)}
    codes = np.array([position.get(item, -1) for item in items], dtype=np.intp)
    return Column(label, codes, np.array(levels, dtype=object), bool(order), bool(order))


def _natural_array(items: list[Any]) -> Array:
    """Numbers in their own dtype, anything else as objects."""
    if all(isinstance(item, numbers.Real | np.bool_ | Decimal) for item in items):
        array = np.array(items)
        return array.astype(float) if array.dtype == object else array
    return np.fromiter(items, dtype=object, count=len(items))


def _date_error(label: Label, argument: str) -> TypeError:
    return TypeError(
        f"Column {label!r} of {argument} holds dates or durations. Turn it into a number (days "
        "since a start) or a category (the year), or drop it."
    )
