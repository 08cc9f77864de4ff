"""X, y and the weights, checked against each other."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from .._typing import Floats, Ints
from ._columns import Column, pandas_index, read_columns, refuse_missing
from ._response import Response, read_response
from ._text import check_factor


@dataclass(frozen=True)
class Sample:
    """The rows with a positive weight."""

    columns: list[Column]
    response: Response
    weights: Floats
    rows: Ints  # their positions in the input

    @property
    def is_weighted(self) -> bool:
        return bool(np.any(self.weights != 1))

    def with_features(self, features: Sequence[int] | Ints) -> "Sample":
        return replace(self, columns=[self.columns[j] for j in features])


def read_sample(
    columns: Sequence[Column],
    n_rows: int,
    y: Any,
    sample_weight: Any,
    categorical: Collection[int] | None = None,
) -> Sample:
    """Check the training data; `categorical` lists the factors, None going by dtype."""
    response = read_response(y)
    if not columns and not n_rows:  # some frames forget their height with their last column
        n_rows = len(response)
    check_length("y", len(response), n_rows)
    typed, weights, rows = read_features(columns, n_rows, sample_weight, categorical)
    if len(rows) < n_rows:
        response = response.take(rows)
    response.check_varies()
    return Sample(typed, response, weights, rows)


def read_features(
    columns: Sequence[Column],
    n_rows: int,
    sample_weight: Any,
    categorical: Collection[int] | None = None,
) -> tuple[list[Column], Floats, Ints]:
    """The checked columns, weights and positions of the rows with a positive weight."""
    if not n_rows:
        raise ValueError("X has 0 samples, while a minimum of 2 is required.")
    refuse_missing(columns, "X")
    weights = read_weights(sample_weight, n_rows)
    rows = np.flatnonzero(weights)
    if len(rows) < n_rows:
        columns, weights = [column.take(rows) for column in columns], weights[rows]

    typed = []
    for position, column in enumerate(columns):
        if categorical is not None and position in categorical:
            column = replace(column.as_factor(), declared=True)
        elif categorical is not None and column.is_numeric:
            column = column.as_numbers()
        elif column.is_factor:
            column = column.as_factor()
        if column.is_factor:
            check_factor(column, "X")
        typed.append(column)
    return typed, weights, rows


def read_weights(sample_weight: Any, n_rows: int) -> Floats:
    if sample_weight is None:
        return np.ones(n_rows)
    columns = read_columns(sample_weight, "sample_weight")
    if len(columns) != 1 or not columns[0].is_numeric:
        raise ValueError("sample_weight must be one column of numbers.")
    refuse_missing(columns, "sample_weight")
    weights = columns[0].floats().copy()
    check_length("sample_weight", len(weights), n_rows)
    if negative := np.count_nonzero(weights < 0):
        raise ValueError(f"sample_weight has {negative} negative values; weights are frequencies.")
    if not weights.any():
        raise ValueError("Every sample_weight is zero; at least one must be positive.")
    return weights


def check_length(argument: str, length: int, n_rows: int) -> None:
    if length != n_rows:
        raise ValueError(
            f"Inconsistent numbers of samples: X has {n_rows} rows, but {argument} has {length}. "
            f"Pass one value per row; cross-validation slices {argument} only if it is as long as X."
        )


def check_aligned(**inputs: Any) -> None:
    """Refuse pandas inputs whose indexes hold the same labels in different orders."""
    indexes = {name: pandas_index(data) for name, data in inputs.items()}
    known = [(name, index) for name, index in indexes.items() if index is not None]
    for (first, a), (second, b) in combinations(known, 2):
        if len(a) == len(b) and not a.equals(b) and a.isin(b).all() and b.isin(a).all():
            raise ValueError(
                f"The indexes of {first} and {second} hold the same labels in different orders, "
                f"and rows are matched by position. Align them: {second}.loc[{first}.index]."
            )
