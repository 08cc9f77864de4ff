"""What follows from the p-values of the sets.

A set is *accepted* if its p-value exceeds alpha, and *open* if it is not rejected: accepted, failed
or skipped. Any open set may be the set of parents, but only an accepted one is evidence.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._utils._typing import Floats, Ints, Mask
from ._table import SetTable


@dataclass(frozen=True)
class Conclusions:
    """`unclaimable` marks candidates that are constant, or that a twin could replace in any set.

    With `has_hidden_twins`, some of those twins were screened out, so no set shows the doubt.
    """

    table: SetTable
    alpha: float
    unclaimable: Mask
    has_hidden_twins: bool = False

    @property
    def accepted(self) -> Ints:
        return np.flatnonzero(self.table.pvalues > self.alpha)

    @property
    def open(self) -> Ints:
        return np.flatnonzero(~(self.table.pvalues <= self.alpha))

    @cached_property
    def feature_pvalues(self) -> Floats:
        """For each candidate, the largest p-value of a tested set without it; NaN counts as 1."""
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
        """The union of the sets accepted at alpha / n_sets that have no open proper subset."""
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
        sets = (tuple(sorted(found)) for found in hitting if not self._lacks_twin(list(found)))
        return sorted(sets, key=lambda found: (len(found), found))

    def true_discoveries(self, among: Mask) -> int:
        """The least overlap of these candidates with an open set."""
        if not len(self.accepted):
            return 0
        if self._lacks_twin(among):
            among = among & ~self.unclaimable
        chunks = self.table.family.in_chunks(self.open)
        return min(int((members & among).sum(axis=1).min()) for _, members in chunks)

    def claimable(self, sets: Ints) -> Ints:
        """Those of `sets` that hold no constant or twin."""
        if not (self.unclaimable.any() and len(sets)):
            return sets
        chunks = self.table.family.in_chunks(sets)
        return np.concatenate(
            [part[~rows[:, self.unclaimable].any(axis=1)] for part, rows in chunks]
        )

    def _lacks_twin(self, candidates: Mask | list[int]) -> bool:
        """Whether a twin outside these candidates could be the cause, unseen by the p-values."""
        count = int(self.unclaimable[candidates].sum())
        return count == 1 or (count > 1 and self.has_hidden_twins)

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
