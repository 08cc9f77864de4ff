"""Skip the sets that cannot change the intersection."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._results._table import SetTable
from .._utils._typing import Ints, Mask


def prune(
    table: SetTable,
    test: Callable[[Ints], None],
    alpha: float,
    unclaimable: Mask,
    ahead: int = 1,
    on_skip: Callable[[int], Any] = lambda count: None,
) -> None:
    """Walk through the sets in order, skipping those that contain the running intersection.

    Nothing is skipped before some set is accepted: until then, any set may be the one whose
    acceptance allows a selection at all. Up to `ahead` sets are tested at once; those that turn out
    needless are forgotten, so that the table does not depend on `ahead`.
    """
    common, has_evidence = ~unclaimable, False
    for sets, members in table.family.in_chunks(np.arange(len(table.family))):
        while len(sets):
            wave = sets[:ahead]
            test(wave)
            has_changed = False
            for number, row in zip(wave.tolist(), members, strict=False):
                if has_evidence and row[common].all():
                    table.forget(np.array([number]))
                elif not table.pvalues[number] <= alpha:
                    common, has_changed = common & row, True
                    has_evidence |= table.pvalues[number] > alpha
            sets, members = sets[len(wave) :], members[len(wave) :]
            if has_evidence and not common.any():
                return
            if has_evidence and (has_changed or (len(sets) and members[0, common].all())):
                needed = ~members[:, common].all(axis=1)
                on_skip(len(sets) - int(needed.sum()))
                sets, members = sets[needed], members[needed]
