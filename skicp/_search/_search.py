"""The search through the sets (Algorithm 1 of the paper)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .._execution._cache import ResultCache
from .._execution._progress import progress_bar
from .._execution._workers import Workers
from .._results._conclusions import Conclusions
from .._results._sets import SetFamily
from .._results._table import SetTable
from .._utils._typing import Array, Floats, Ints, Mask
from .._utils._warnings import repeat_warnings
from ..exceptions import UntestableSetError
from ..invariance._base import no_outcomes
from ._evaluator import SetEvaluator
from ._pruning import prune

_SETS_AHEAD_PER_WORKER = 16
# Losses this close, relatively, are of sets that differ only by aliased columns.
_EQUAL_LOSS = 1e-10


@dataclass(frozen=True)
class Hull:
    """For each design column, the smallest interval that holds those of some sets."""

    lower: Floats
    upper: Floats

    def __or__(self, other: "Hull") -> "Hull":
        return Hull(np.minimum(self.lower, other.lower), np.maximum(self.upper, other.upper))


def _outcomes(
    evaluator: SetEvaluator, sets: Ints, family: SetFamily
) -> tuple[Array, dict[int, str]]:
    outcomes, reasons = evaluator.outcomes(family.members(sets))
    return outcomes, {int(sets[position]): reason for position, reason in reasons.items()}


def _losses_and_hull(
    evaluator: SetEvaluator, sets: Ints, family: SetFamily, quantile: float
) -> tuple[Floats, Hull]:
    estimates = evaluator.estimates(family.members(sets))
    margins = quantile * estimates.errors
    lower, upper = estimates.coefficients - margins, estimates.coefficients + margins
    return estimates.loss, Hull(lower.min(axis=0), upper.max(axis=0))


class Search:
    """Tests a family of sets, and estimates those that the conclusions need."""

    conclusions: Conclusions

    def __init__(
        self,
        evaluator: SetEvaluator,
        family: SetFamily,
        cache: ResultCache,
        alpha: float,
        unclaimable: Mask,
        has_hidden_twins: bool,
        n_jobs: int | None,
        verbose: Any,
    ) -> None:
        self.evaluator, self.alpha, self.unclaimable = evaluator, alpha, unclaimable
        self._has_hidden_twins = has_hidden_twins
        self._cache, self._verbose = cache, verbose
        self._workers = Workers(evaluator, n_jobs, evaluator.is_self_contained)
        outcomes = no_outcomes(len(family), evaluator.test.n_statistics)
        self._table = SetTable(evaluator.candidates.labels, family, outcomes)
        # It also has what pruning forgets.
        self._known = SetTable(evaluator.candidates.labels, family, outcomes)
        # Over the sets refitted so far; the others have the loss NaN.
        self._losses = np.full(len(family), np.nan)
        self._hull = Hull(
            np.full(len(evaluator.feature_of), np.inf), np.full(len(evaluator.feature_of), -np.inf)
        )
        for sets, (found, reasons), notices in cache.read(outcomes.dtype):
            outcomes[sets] = found
            self._known.record(sets, found["pvalue"], reasons)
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
        table, evaluator, sets = self._table, self.evaluator, self.conclusions.open
        if not (evaluator.model.has_standard_errors and len(self.conclusions.accepted)):
            return np.full((len(evaluator.feature_of), 2), np.nan)
        # Nothing is known of the columns of a skipped set, and the others have the coefficient 0.
        hull = self._hull
        for _, members in table.family.in_chunks(sets[~table.tested[sets]]):
            is_unknown = evaluator.candidates.expand(np.logical_or.reduce(members))[
                evaluator.feature_of
            ]
            bound = np.where(is_unknown, np.inf, 0.0)
            hull |= Hull(-bound, bound)
        if not np.all(hull.upper - hull.lower == np.inf):  # else no fit could widen it
            self._estimate(sets[table.tested[sets]])
            hull |= self._hull
        intervals = np.column_stack([hull.lower, hull.upper]) + 0.0  # no negative zeros
        # The effect may be a twin's, even if no set holds both.
        twins = np.isin(
            evaluator.candidates.candidate_of[evaluator.feature_of],
            np.flatnonzero(self.unclaimable),
        )
        intervals[twins] = -np.inf, np.inf
        return intervals

    def close(self) -> None:
        """Take the data back from the workers."""
        self._workers.close()

    def _best_of(self, sets: Ints) -> Mask:
        """The first, and so the smallest, set with the least loss; the empty set if none."""
        if len(sets) < 2:
            return self._members(int(sets[0]) if len(sets) else 0)
        self._estimate(sets)
        losses = self._losses[sets]
        is_best = np.isclose(losses, losses.min(), rtol=_EQUAL_LOSS, atol=0)
        return self._members(int(sets[is_best.argmax()]))

    def _members(self, number: int) -> Mask:
        return self._table.family.members(np.array([number]))[0]

    def _test(self, sets: Ints, bar: Any) -> None:
        known = self._known
        bar.update(int(np.count_nonzero(known.tested[sets])))
        for batch in self._workers.run(
            partial(_outcomes, family=known.family), sets[~known.tested[sets]]
        ):
            done, (found, reasons), notices = batch
            self._cache.append(batch)
            known.outcomes[done] = found
            known.record(done, found["pvalue"], reasons)
            repeat_warnings(notices)
            bar.update(len(done))
        failed = sets[np.isnan(known.pvalues[sets])].tolist()
        self._table.record(
            sets, known.pvalues[sets], {number: known.reasons[number] for number in failed}
        )

    def _estimate(self, sets: Ints) -> None:
        """Add open sets to the losses and the hull."""
        sets = sets[np.isnan(self._losses[sets])]
        work = partial(
            _losses_and_hull, family=self._table.family, quantile=-special.ndtri(self.alpha / 2)
        )
        with progress_bar(self._verbose and "auto", len(sets), "Refitting accepted sets") as bar:
            for done, (losses, hull), notices in self._workers.run(work, sets):
                self._losses[done] = losses
                self._hull |= hull
                repeat_warnings(notices)
                bar.update(len(done))
