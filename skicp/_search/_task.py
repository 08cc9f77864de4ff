"""The work on a batch of sets. A task travels to the workers, and is never changed."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._data import Candidates, EnvironmentLeak
from .._typing import Floats, Ints, Mask
from ..exceptions import UntestableSetError
from ..invariance._base import SetTest, Study
from ..models._subsets import Estimates, NativeModel, Subset
from ._sets import SetFamily


@dataclass(frozen=True)
class Hull:
    """Over some sets: the hull of the Wald intervals, and the set that predicts best."""

    lower: Floats
    upper: Floats
    best: tuple[float, int]  # its loss and its number

    def __or__(self, other: "Hull") -> "Hull":
        lower, upper = np.minimum(self.lower, other.lower), np.maximum(self.upper, other.upper)
        return Hull(lower, upper, min(self.best, other.best))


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
        if at_once is not None and not self.leak.is_possible:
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

    def hull(self, sets: Ints, quantile: float, failed: Ints) -> Hull:
        """Refit the model to each set; a failed one cannot be the best."""
        features = self.candidates.expand(self.family.members(sets))
        estimates = self.model.estimate_many(features[:, self.owners]) or self._estimates(features)
        margins = quantile * estimates.errors
        loss = np.where(
            np.isin(sets, failed), np.inf, np.nan_to_num(estimates.loss, nan=1e300, posinf=1e300)
        )
        # Of sets that differ only by aliased columns, and so by rounding, keep the smallest.
        mantissa, exponent = np.frexp(loss)
        loss = np.ldexp(mantissa.round(11), exponent)
        best = np.lexsort((sets, loss))[0]
        return Hull(
            (estimates.coefficients - margins).min(axis=0),
            (estimates.coefficients + margins).max(axis=0),
            (float(loss[best]), int(sets[best])),
        )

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
                f"with its intercept, the set has no fewer columns than there are rows ({self.n:g})"
            )

    def _check_testable(self, subset: Subset) -> None:
        self._check_width(subset)
        if self.leak.affects(subset.features, subset.columns):
            raise UntestableSetError(
                "the set determines the environment, so nothing is left to test"
            )


def _checked(pvalue: float) -> float:
    if np.isnan(pvalue):
        raise UntestableSetError("the test returned NaN")
    if not 0 <= pvalue <= 1:
        raise ValueError(f"The test returned {pvalue!r}, but a p-value lies between 0 and 1.")
    return pvalue
