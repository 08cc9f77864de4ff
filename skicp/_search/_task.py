"""The work on a batch of sets. A task travels to the workers, and is never changed."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._data import Candidates, EnvironmentLeak
from .._typing import Floats, Ints, Mask
from ..exceptions import UntestableSetError
from ..invariance._base import DETERMINES_ENVIRONMENT, SetTest, Study
from ..models._subsets import Estimates, NativeModel, Subset
from ._sets import SetFamily


@dataclass(frozen=True)
class Hull:
    """For each design column, the smallest interval that holds those of some sets."""

    lower: Floats
    upper: Floats

    def __or__(self, other: "Hull") -> "Hull":
        return Hull(np.minimum(self.lower, other.lower), np.maximum(self.upper, other.upper))


class Task:
    def __init__(
        self,
        study: Study,
        test: SetTest,
        candidates: Candidates,
        family: SetFamily,
        leak: EnvironmentLeak,
        seed: int,
    ) -> None:
        self.test, self.model, self.leak = test, study.model, leak
        self.candidates, self.family, self.seed = candidates, family, seed
        self.owners, self.n = study.design.owners, float(study.sample.weights.sum())
        self.is_self_contained = test.is_self_contained and isinstance(self.model, NativeModel)

    def pvalues(self, sets: Ints) -> tuple[Floats, dict[int, str]]:
        """The p-values, and for each NaN among them the reason."""
        features = self.candidates.expand(self.family.members(sets))
        at_once = self.test.pvalue_many(features[:, self.owners])
        if at_once is not None and not self.leak.is_possible and len(self.owners) + 1 < self.n:
            return at_once, {}

        pvalues, reasons = np.full(len(sets), np.nan), {}
        for position, subset in enumerate(self._subsets(features)):
            try:
                self._check_testable(subset)
                pvalues[position] = (
                    _checked(self.test.pvalue(subset)) if at_once is None else at_once[position]
                )
            except UntestableSetError as error:
                reasons[int(sets[position])] = str(error)
        return pvalues, reasons

    def refit(self, sets: Ints, quantile: float) -> tuple[Floats, Hull]:
        """Each set's BIC or held-out loss, and the hull of their Wald intervals."""
        features = self.candidates.expand(self.family.members(sets))
        estimates = self.model.estimate_many(features[:, self.owners]) or self._estimates(features)
        margins = quantile * estimates.errors
        lower, upper = estimates.coefficients - margins, estimates.coefficients + margins
        losses = np.where(np.isnan(estimates.loss), np.inf, estimates.loss)
        return losses, Hull(lower.min(axis=0), upper.max(axis=0))

    def _estimates(self, features: Mask) -> Estimates:
        estimates = Estimates.unknown(features[:, self.owners])
        for position, subset in enumerate(self._subsets(features)):
            with contextlib.suppress(UntestableSetError):
                self._check_width(subset)
                loss, coefficients, errors = self.model.estimate(subset)
                estimates.loss[position] = loss
                estimates.coefficients[position, subset.columns] = coefficients
                estimates.errors[position, subset.columns] = np.where(
                    np.isnan(errors), np.inf, errors
                )
        return estimates

    def _subsets(self, features: Mask) -> Iterator[Subset]:
        for mask in features:
            yield Subset(np.flatnonzero(mask), np.flatnonzero(mask[self.owners]), self.seed)

    def _check_width(self, subset: Subset) -> None:
        if len(subset.columns) + 1 >= self.n:
            raise UntestableSetError(
                "with its intercept, the set has no fewer columns than there are rows "
                f"({self.n:g}; with sample_weight, the sum of the weights)"
            )

    def _check_testable(self, subset: Subset) -> None:
        self._check_width(subset)
        if self.leak.affects(subset.features, subset.columns):
            raise UntestableSetError(DETERMINES_ENVIRONMENT)


def _checked(pvalue: float) -> float:
    if np.isnan(pvalue):
        raise UntestableSetError("the test returned NaN")
    if not 0 <= pvalue <= 1:
        raise ValueError(f"The test returned {pvalue!r}, but a p-value lies between 0 and 1.")
    return pvalue
