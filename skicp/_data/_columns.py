"""One column of X, y or env, whatever table it came from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._utils._typing import Array, Floats, Ints, Label, Mask


@dataclass(frozen=True)
class Column:
    """One column: numbers, or positions in `levels` with -1 for a missing value."""

    label: Label
    values: Array
    levels: Array | None = None
    declared: bool = False  # categorical by its dtype or by an argument, not merely text
    ordered: bool = False

    @property
    def is_factor(self) -> bool:
        return self.levels is not None

    @property
    def is_numeric(self) -> bool:
        return self.original_dtype.kind in "biuf"

    @property
    def original_dtype(self) -> np.dtype[Any]:
        return (self.values if self.levels is None else self.levels).dtype

    def original(self) -> Array:
        return self.values if self.levels is None else self.levels[self.values]

    def distinct(self) -> Array:
        """The values that occur, in the order of the levels or else sorted."""
        present = np.unique(self.values)
        return present if self.levels is None else self.levels[present]

    def floats(self) -> Floats:
        return np.asarray(self.original(), dtype=float)

    def n_missing(self) -> int:
        missing = self.values < 0 if self.is_factor else np.isnan(self.values)
        return int(np.count_nonzero(missing))

    def take(self, rows: Ints | Mask) -> "Column":
        return replace(self, values=self.values[rows])

    def as_numbers(self) -> "Column":
        return Column(self.label, self.original())

    def as_factor(self) -> "Column":
        """This column as a factor of the levels that occur."""
        if self.levels is None:
            levels, codes = np.unique(self.values, return_inverse=True)
            return Column(self.label, codes, levels, declared=True)
        occurs = np.bincount(self.values, minlength=len(self.levels)) > 0
        return replace(
            self, values=(np.cumsum(occurs) - 1)[self.values], levels=self.levels[occurs]
        )


def name_columns(labels: Iterable[Any], limit: int = 8) -> str:
    """Labels for a message, quoted so that stray spaces show."""
    names = [repr(label.item() if isinstance(label, np.generic) else label) for label in labels]
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def refuse_missing(columns: Sequence[Column], argument: str, *, allow_inf: bool = False) -> None:
    """Raise an error that names each column with missing or infinite values, and counts them."""

    def counted(counts: list[int]) -> str:
        found = [(c.label, count) for c, count in zip(columns, counts, strict=True) if count]
        more = f" and {len(found) - 8} more columns" if len(found) > 8 else ""
        return ", ".join(f"{count} in column {label!r}" for label, count in found[:8]) + more

    if missing := counted([column.n_missing() for column in columns]):
        remedy = "Drop those rows or impute the values first."
        if "column 'Unnamed: " in missing:  # pandas' name for a column without a header
            remedy += " Look also for a title above the header, or separators that end each line."
        raise ValueError(
            f"{argument} has missing values (NaN, None, NA or blank): {missing}. {remedy}"
        )
    if not allow_inf and (infinite := counted([int(np.isinf(c.values).sum()) for c in columns])):
        raise ValueError(
            f"{argument} has infinite values (inf): {infinite}. Drop those rows or replace them."
        )
