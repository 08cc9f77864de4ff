"""The search through the sets (Algorithm 1 of the paper)."""

from functools import partial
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
# Losses this close, relatively, are of sets that differ only by aliased columns.
_EQUAL_LOSS = 1e-10


class Search:
    """Tests a task's sets, and refits those that the conclusions need."""

    conclusions: Conclusions

    def __init__(
        self,
        task: Task,
        journal: Journal,
        alpha: float,
        unclaimable: Mask,
        has_hidden_twins: bool,
        n_jobs: int | None,
        verbose: Any,
    ) -> None:
        self.task, self.alpha, self.unclaimable = task, alpha, unclaimable
        self._has_hidden_twins = has_hidden_twins
        self._journal, self._workers, self._verbose = journal, Workers(task, n_jobs), verbose
        self._table = SetTable(task.candidates.labels, task.family)
        self._known = SetTable(task.candidates.labels, task.family)  # also what pruning forgets
        # Over the sets refitted so far; the others have the loss NaN.
        self._losses = np.full(len(task.family), np.nan)
        self._hull = Hull(np.full(len(task.owners), np.inf), np.full(len(task.owners), -np.inf))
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
                test = partial(self._test, bar=bar)
                prune(table, test, self.alpha, self.unclaimable, ahead, bar.update)
                bar.update(bar.total - bar.n)
            else:
                self._test(untested, bar)
        if np.isnan(table.pvalues).all():
            raise UntestableSetError(f"No set could be tested. For the first, {table.reasons[0]}.")
        self.conclusions = Conclusions(table, self.alpha, self.unclaimable, self._has_hidden_twins)

    def select(self, rule: str) -> Mask:
        """The candidates that the rule keeps."""
        if rule == "minimal":
            return self.conclusions.minimal_union()
        if rule == "predictive":
            return self._best_of(self.conclusions.claimable(self.conclusions.accepted))
        return self.conclusions.intersection

    def best_nonempty(self) -> Mask:
        """The non-empty accepted set that predicts best, or else the least rejected one."""
        if not self._table.tested.all():
            self.run(pruned=False)
        sets = self.conclusions.claimable(np.arange(1, len(self._table.family)))
        pvalues = np.nan_to_num(self._table.pvalues[sets], nan=-1.0)
        if len(sets) and pvalues.max() <= self.alpha:
            return self._members(int(sets[pvalues.argmax()]))
        return self._best_of(sets[pvalues > self.alpha])

    def intervals(self) -> Floats:
        """The hull of the Wald intervals over the open sets, for each design column."""
        table, task, sets = self._table, self.task, self.conclusions.open
        if not (task.model.has_standard_errors and len(self.conclusions.accepted)):
            return np.full((len(task.owners), 2), np.nan)
        # Nothing is known of the columns of a skipped set, and the others have the coefficient 0.
        hull = self._hull
        for _, members in table.family.in_chunks(sets[~table.tested[sets]]):
            is_unknown = task.candidates.expand(np.logical_or.reduce(members))[task.owners]
            bound = np.where(is_unknown, np.inf, 0.0)
            hull |= Hull(-bound, bound)
        if not np.all(hull.upper - hull.lower == np.inf):  # else no fit could widen it
            self._refit(sets[table.tested[sets]])
            hull |= self._hull
        intervals = np.column_stack([hull.lower, hull.upper]) + 0.0  # no negative zeros
        # The effect may be a twin's, even if no set holds both.
        twins = np.isin(task.candidates.owners[task.owners], np.flatnonzero(self.unclaimable))
        intervals[twins] = -np.inf, np.inf
        return intervals

    def close(self) -> None:
        """Take the data back from the workers."""
        self._workers.close()

    def _best_of(self, sets: Ints) -> Mask:
        """The first, and so the smallest, set with the least loss; the empty set if none."""
        if len(sets) < 2:
            return self._members(int(sets[0]) if len(sets) else 0)
        self._refit(sets)
        losses = self._losses[sets]
        is_best = np.isclose(losses, losses.min(), rtol=_EQUAL_LOSS, atol=0)
        return self._members(int(sets[is_best.argmax()]))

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

    def _refit(self, sets: Ints) -> None:
        """Add open sets to the losses and the hull."""
        sets = sets[np.isnan(self._losses[sets])]
        work = partial(Task.refit, quantile=-special.ndtri(self.alpha / 2))
        with progress_bar(self._verbose and "auto", len(sets), "Refitting accepted sets") as bar:
            for done, (losses, hull), notices in self._workers.run(work, sets):
                self._losses[done] = losses
                self._hull |= hull
                repeat_warnings(notices)
                bar.update(len(done))
