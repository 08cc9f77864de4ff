"""What follows from the p-values of the sets.

A set is *accepted* if its p-value exceeds alpha, and *open* if it is not rejected: accepted, failed
or skipped. Any open set may be the set of parents, but only an accepted one is evidence.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Floats, Ints, Mask
from ._table import SetTable


@dataclass(frozen=True)
class Conclusions:
    """`unclaimable` marks candidates that are constant, or that a copy could replace in any set."""

    table: SetTable
    alpha: float
    unclaimable: Mask

    @property
    def accepted(self) -> Ints:
        return np.flatnonzero(self.table.pvalues > self.alpha)

    @property
    def open(self) -> Ints:
        return np.flatnonzero(~(self.table.pvalues <= self.alpha))

    @cached_property
    def feature_pvalues(self) -> Floats:
        """For each candidate, the largest p-value of a tested set without it; failed sets count as 1."""
        table = self.table
        if not len(self.accepted):
            return np.ones(len(table.labels))
        largest = np.zeros(len(table.labels))
        for sets, members in table.family.in_chunks(np.flatnonzero(table.tested)):
            pvalues = np.nan_to_num(table.pvalues[sets], nan=1.0)[:, None]
            largest = np.maximum(largest, (pvalues * (~members | self.unclaimable)).max(axis=0))
        return largest

    @property
    def intersection(self) -> Mask:
        return self.feature_pvalues <= self.alpha

    @property
    def status(self) -> str:
        if not len(self.accepted):
            return "all_rejected"
        if self.table.pvalues[0] > self.alpha:
            return "empty_set_invariant"
        return "identified" if self.intersection.any() else "no_common_feature"

    def minimal_union(self) -> Mask:
        """The union of the sets that are accepted at alpha / n_sets and have no open proper subset."""
        level = self.alpha / len(self.table.family)
        minimal = self._minimal(~(self.table.pvalues <= level))
        union = np.zeros(len(self.table.labels), dtype=bool)
        for _, members in self.table.family.in_chunks(minimal[self.table.pvalues[minimal] > level]):
            union |= members.any(axis=0)
        return union & ~self.unclaimable

    def defining_sets(self) -> list[tuple[int, ...]]:
        """The minimal sets of candidates that meet every open set, by Berge's algorithm."""
        if not len(self.accepted):
            return []
        minimal = self.table.family.members(self._minimal(~(self.table.pvalues <= self.alpha)))
        hitting = {frozenset[int]()}
        for row in minimal:
            members = frozenset(np.flatnonzero(row).tolist())
            kept = {found for found in hitting if found & members}
            grown = {found | {member} for found in hitting - kept for member in members}
            hitting = kept | {new for new in grown if not any(old <= new for old in kept)}
        # A copy could stand in for a lone unclaimable candidate, even one that was screened out.
        sets = (
            tuple(sorted(found)) for found in hitting if self.unclaimable[list(found)].sum() != 1
        )
        return sorted(sets, key=lambda found: (len(found), found))

    def true_discoveries(self, among: Mask) -> int:
        """The least overlap of these candidates with an open set."""
        if not len(self.accepted):
            return 0
        if np.count_nonzero(among & self.unclaimable) == 1:
            among = among & ~self.unclaimable
        chunks = self.table.family.in_chunks(self.open)
        return min(int((members & among).sum(axis=1).min()) for _, members in chunks)

    def _minimal(self, marked: Mask) -> Ints:
        """The marked sets without a marked proper subset."""
        family = self.table.family
        covered = np.zeros(len(family), dtype=bool)  # has a marked proper subset
        for size in range(1, family.max_size + 1):
            reached = marked | covered
            for sets in np.array_split(family.of_size(size), len(family) // 2**17 + 1):
                positions = family.positions(sets, size)
                for slot in range(size):
                    covered[sets] |= reached[family.numbers(np.delete(positions, slot, axis=1))]
        return np.flatnonzero(marked & ~covered)
