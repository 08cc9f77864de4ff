"""The environment: one or more categorical or continuous columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._utils._numerics import whitener
from .._utils._typing import Array, Floats, Ints, Mask
from ._columns import Column, name_columns, refuse_missing
from ._design import Design
from ._text import check_factor

_MAX_WHOLE_LEVELS = 20


@dataclass(frozen=True)
class Environment:
    """The environment of each row, in the forms that invariance tests need."""

    columns: tuple[Column, ...]
    weights: Floats

    @property
    def is_categorical(self) -> bool:
        return all(column.is_factor for column in self.columns)

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal, centred rows that span the dummies and numbers; shape (rank, n_rows)."""
        design = Design.of(self.columns, self.weights)
        return whitener(design.gram) @ design.matrix

    @cached_property
    def groups(self) -> Ints:
        """0, 1, ... for each combination of categorical levels that occurs."""
        groups = np.zeros(len(self.weights), dtype=np.intp)
        for column in self.columns:
            if column.levels is not None:
                combined = groups * len(column.levels) + column.values
                groups = np.unique(combined, return_inverse=True)[1]
        return groups

    @property
    def values(self) -> Array:
        """The user's values: shape (n_rows,) for one column, else (n_rows, n_columns)."""
        originals = [column.original() for column in self.columns]
        return originals[0].copy() if len(originals) == 1 else np.column_stack(originals)

    def take(self, rows: Ints | Mask, weights: Floats) -> "Environment":
        taken = (column.take(rows) for column in self.columns)
        return Environment(tuple(c.as_factor() if c.is_factor else c for c in taken), weights)

    def describe(self) -> str:
        return ", ".join(
            (f"{column.label} " if isinstance(column.label, str) else "")
            + ("(continuous)" if column.levels is None else f"({len(column.levels)} levels)")
            for column in self.columns
        )


def read_environment(columns: Sequence[Column], env_type: str, weights: Floats) -> Environment:
    """Decide which columns are categorical, and check that they vary."""
    refuse_missing(columns, "env")
    typed = tuple(_typed(column, env_type) for column in columns)
    if all(np.all(column.values == column.values[0]) for column in typed):
        raise ValueError(
            "env has a single value"
            + (f", {name_columns(typed[0].original()[:1])}," if typed else "")
            + f" in its {len(weights)} sample(s), so there is nothing to compare. Pass rows from "
            "at least two environments: fit(X, y, env=site), or "
            "pipeline.fit(X, y, icp__env=site) for a Pipeline step named 'icp'."
        )
    return Environment(typed, weights)


def _typed(column: Column, env_type: str) -> Column:
    if env_type == "continuous":
        if not column.is_numeric:
            raise ValueError(
                f"env_type='continuous' needs numbers, but column {column.label!r} of env holds "
                "text. Use env_type='auto' or 'categorical'."
            )
        return column.as_numbers()
    if env_type == "auto" and not column.is_factor:
        values = column.floats()
        if np.any(values != np.round(values)) or len(np.unique(values)) > _MAX_WHOLE_LEVELS:
            return column
    factor = column.as_factor()
    check_factor(factor, "env")
    return factor
