"""Which of a selector's sets are stable, and which of those predict best."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._data import Inputs
from .._results._table import Key
from .._selection._selector import TramICPSelector
from .._set_models._study import Learners
from .._utils._typing import Floats, Ints, Mask
from ._losses import deviances


@dataclass(frozen=True)
class Ranking:
    """The sets that have a p-value, from the one that predicts best to the one that does worst."""

    keys: list[Key]
    members: Mask
    pvalues: Floats
    violations: Floats
    losses: Floats
    alpha: float
    n_rows: int

    @classmethod
    def of(cls, selector: TramICPSelector, inputs: Inputs, learners: Learners) -> Self:
        keys = list(selector.set_pvalues_)
        pvalues = np.fromiter(selector.set_pvalues_.values(), float)
        violations = np.fromiter(selector.set_violations_.values(), float)
        position = {label: j for j, label in enumerate(inputs.candidates.labels)}
        members = np.zeros((len(keys), len(position)), dtype=bool)
        for mask, key in zip(members, keys, strict=True):
            mask[[position[label] for label in key]] = True

        tested, losses = np.flatnonzero(~np.isnan(pvalues)), np.full(len(keys), np.inf)
        losses[tested] = deviances(inputs, learners, members[tested], selector.n_jobs)
        order = tested[np.argsort(losses[tested], kind="stable")]
        return cls(
            [keys[number] for number in order],
            members[order],
            pvalues[order],
            violations[order],
            losses[order],
            selector.alpha,
            len(inputs.sample.rows),
        )

    @property
    def everything(self) -> Ints:
        return np.arange(len(self.keys))

    def stable(self, sets: Ints) -> Ints:
        """The accepted ones, or else those within a standard error of the least violation."""
        pvalues, violations = self.pvalues[sets], self.violations[sets]
        if pvalues.max() > self.alpha:
            return sets[pvalues > self.alpha]
        if np.isnan(violations).all():  # the test has no χ² statistic
            return sets[pvalues == pvalues.max()]
        return sets[violations <= np.nanmin(violations) + 1 / math.sqrt(self.n_rows)]

    def best(self, sets: Ints) -> Ints:
        """Those within sqrt(2 n) of the first: the standard error of a normal model's deviance."""
        return sets[self.losses[sets] <= self.losses[sets[0]] + math.sqrt(2 * self.n_rows)]

    def reserves(self, inputs: Inputs, kept: Ints) -> list[int]:
        """For each pattern of missing values that no set so far can take, the best one that can."""
        if not len(inputs.incomplete):
            return []
        is_missing = [inputs.sample.columns[j].is_missing for j in inputs.incomplete]
        needs = inputs.candidates.expand(self.members)[:, inputs.incomplete]
        chosen = kept.tolist()
        for pattern in sorted(np.unique(is_missing, axis=1).T, key=np.count_nonzero):
            can_take = ~(needs @ pattern) & np.isfinite(self.losses)
            if can_take.any() and not can_take[chosen].any():
                chosen.append(int(self.stable(np.flatnonzero(can_take))[0]))
        return chosen[len(kept) :]
