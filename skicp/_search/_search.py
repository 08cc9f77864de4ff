"""The search through the sets (Algorithm 1 of the paper)."""

from functools import partial, reduce
from operator import or_
from typing import Any

import numpy as np
from scipy import special

from .._typing import Floats, Ints, Mask
from ..exceptions import UntestableSetError
from ._cache import Journal
from ._conclusions import Conclusions
from ._progress import progress_bar
from ._pruning import prune
from ._table import SetTable
from ._task import Hull, Task
from ._warnings import repeat_warnings
from ._workers import Workers

_SETS_AHEAD_PER_WORKER = 16


class Search:
    """Tests a task's sets, and refits those that the conclusions need."""

    conclusions: Conclusions

    def __init__(
        self,
        task: Task,
        journal: Journal,
        alpha: float,
        unclaimable: Mask,
        n_jobs: int | None,
        verbose: Any,
    ) -> None:
        self.task, self.alpha, self.unclaimable = task, alpha, unclaimable
        self._journal, self._workers, self._verbose = journal, Workers(task, n_jobs), verbose
        self._table = SetTable(task.candidates.labels, task.family)
        self._known = SetTable(task.candidates.labels, task.family)  # also what pruning forgets
        self._hulls: dict[bool, Hull] = {}
        for sets, (pvalues, reasons), notices in journal.read():
            self._known.record(sets, pvalues, reasons)
            repeat_warnings(notices)

    def run(self, pruned: bool) -> None:
        """Test every set that is not tested yet or, if `pruned`, those that matter."""
        table, n_workers = self._table, self._workers.n_workers
        untested = np.flatnonzero(~table.tested)
        with progress_bar(self._verbose, len(untested), "Testing sets") as bar:
            if pruned:
                ahead = 1 if n_workers == 1 else _SETS_AHEAD_PER_WORKER * n_workers
                prune(
                    table,
                    partial(self._test, bar=bar),
                    self.alpha,
                    self.unclaimable,
                    ahead,
                    bar.update,
                )
                bar.update(bar.total - bar.n)
            else:
                self._test(untested, bar)
        if np.isnan(table.pvalues).all():
            raise UntestableSetError(f"No set could be tested. For the first, {table.reasons[0]}.")
        self.conclusions, self._hulls = Conclusions(table, self.alpha, self.unclaimable), {}

    def select(self, rule: str) -> Mask:
        """The candidates that the rule keeps."""
        if rule == "minimal":
            return self.conclusions.minimal_union()
        if rule == "predictive" and len(self.conclusions.accepted):
            return self._members(self._hull().best[1])
        return self.conclusions.intersection

    def best_nonempty(self) -> Mask:
        """The non-empty accepted set that predicts best, or else the least rejected one."""
        if not self._table.tested.all():
            self.run(pruned=False)
        if self.conclusions.accepted.any():  # the empty set has the number 0
            return self._members(self._hull_of(nonempty=True).best[1])
        pvalues = np.nan_to_num(self._table.pvalues, nan=-1.0)
        pvalues[0] = -2.0
        return self._members(int(pvalues.argmax()))

    def intervals(self) -> Floats:
        """The hull of the Wald intervals over the open sets, for each design column."""
        if not (self.task.model.has_standard_errors and len(self.conclusions.accepted)):
            return np.full((len(self.task.owners), 2), np.nan)
        hull = self._hull()
        return np.column_stack([hull.lower, hull.upper]) + 0.0  # no negative zeros

    def _members(self, number: int) -> Mask:
        return self.task.family.members(np.array([number]))[0]

    def _test(self, sets: Ints, bar: Any) -> None:
        known = self._known
        bar.update(int(np.count_nonzero(known.tested[sets])))
        for batch in self._workers.run(Task.pvalues, sets[~known.tested[sets]]):
            done, (pvalues, reasons), notices = batch
            self._journal.append(batch)
            known.record(done, pvalues, reasons)
            repeat_warnings(notices)
            bar.update(len(done))
        failed = sets[np.isnan(known.pvalues[sets])].tolist()
        self._table.record(
            sets, known.pvalues[sets], {number: known.reasons[number] for number in failed}
        )

    def _hull(self) -> Hull:
        return self._hull_of(nonempty=False) | self._hull_of(nonempty=True)

    def _hull_of(self, nonempty: bool) -> Hull:
        """Refit the open sets that were tested. A skipped set leaves its columns unbounded."""
        if nonempty in self._hulls:
            return self._hulls[nonempty]
        table, task, sets = self._table, self.task, self.conclusions.open
        sets = sets[(sets > 0) == nonempty]
        tested, no_set = sets[table.tested[sets]], (np.inf, len(table.family))
        hulls = [
            Hull(np.full(len(task.owners), np.inf), np.full(len(task.owners), -np.inf), no_set)
        ]

        work = partial(
            Task.hull, quantile=-special.ndtri(self.alpha / 2), failed=np.array(list(table.reasons))
        )
        with progress_bar(self._verbose and "auto", len(tested), "Refitting accepted sets") as bar:
            for done, hull, notices in self._workers.run(work, tested):
                hulls.append(hull)
                repeat_warnings(notices)
                bar.update(len(done))
        for _, members in table.family.in_chunks(sets[~table.tested[sets]]):
            bound = np.where(task.candidates.expand(members.any(axis=0))[task.owners], np.inf, 0.0)
            hulls.append(Hull(-bound, bound, no_set))
        return self._hulls.setdefault(nonempty, reduce(or_, hulls))
