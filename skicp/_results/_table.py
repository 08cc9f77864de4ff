"""The outcome of each set's test."""

import sys
from collections.abc import ItemsView, Iterator, Mapping, ValuesView
from itertools import compress, islice
from typing import Any

import numpy as np

from .._utils._pickling import Stored
from .._utils._typing import Array, Floats, Ints, Label
from ._sets import SetFamily

Key = tuple[Label, ...]


class SetTable(Stored):
    """What a search has found so far. A failed set is tested, with the p-value NaN and a reason."""

    def __init__(self, labels: tuple[Label, ...], family: SetFamily, outcomes: Array) -> None:
        self.labels, self.family = labels, family
        self.outcomes = outcomes  # valid where `tested`
        self.pvalues = np.full(len(family), np.nan)
        self.tested = np.zeros(len(family), dtype=bool)
        self.reasons: dict[int, str] = {}

    def record(self, sets: Ints, pvalues: Floats, reasons: Mapping[int, str]) -> None:
        self.pvalues[sets], self.tested[sets] = pvalues, True
        self.reasons.update((number, sys.intern(reason)) for number, reason in reasons.items())

    def forget(self, sets: Ints) -> None:
        self.pvalues[sets], self.tested[sets] = np.nan, False
        for number in sets.tolist():
            self.reasons.pop(number, None)

    def failures(self) -> dict[Key, str]:
        failed = np.array(sorted(self.reasons), dtype=np.intp)
        return {
            key: self.reasons[number]
            for key, number in zip(self.keys(failed), failed.tolist(), strict=True)
        }

    def keys(self, sets: Ints) -> Iterator[Key]:
        for _, members in self.family.in_chunks(sets):
            yield from (tuple(compress(self.labels, row)) for row in members.tolist())


class SetPValues(Mapping[Key, float]):
    """A read-only mapping from sets to p-values, backed by arrays.

    A failed set has the p-value NaN. A set that a pruned search skipped is no key.
    """

    def __init__(self, table: SetTable) -> None:
        self._table = table

    def __getitem__(self, key: Any) -> float:
        if isinstance(key, tuple) and len(set(key)) == len(key) <= self._table.family.max_size:
            positions = sorted(
                self._table.labels.index(label) for label in key if label in self._table.labels
            )
            if len(positions) == len(key):
                number = self._table.family.numbers(np.array([positions], dtype=np.intp))[0]
                if self._table.tested[number]:
                    return float(self._table.pvalues[number])
        raise KeyError(key)

    def __iter__(self) -> Iterator[Key]:
        return self._table.keys(np.flatnonzero(self._table.tested))

    def __len__(self) -> int:
        return int(np.count_nonzero(self._table.tested))

    def items(self) -> ItemsView[Key, float]:
        return _Items(self)

    def values(self) -> ValuesView[float]:
        return _Values(self)

    def __repr__(self) -> str:
        shown = [f"{key!r}: {pvalue:.4g}" for key, pvalue in islice(self.items(), 16)]
        more = [f"... {len(self) - len(shown):,} more"] if len(self) > len(shown) else []
        return "{" + ", ".join(shown + more) + "}"


# The inherited views would look up every key.
class _Values(ValuesView[float]):
    _mapping: SetPValues

    def __iter__(self) -> Iterator[float]:
        return iter(self._mapping._table.pvalues[self._mapping._table.tested].tolist())


class _Items(ItemsView[Key, float]):
    _mapping: SetPValues

    def __iter__(self) -> Iterator[tuple[Key, float]]:
        return zip(self._mapping, self._mapping.values(), strict=True)
