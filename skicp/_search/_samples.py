"""Which rows each set is tested on. This is what travels to the workers."""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._data import Encoding, Inputs
from .._results._sets import SetFamily
from .._set_models._base import Estimates
from .._set_models._study import Learners
from .._utils._lazy import Lazy
from .._utils._typing import Array, Floats, Ints, Mask
from .._utils._warnings import gather_warnings
from ..invariance._base import InvarianceTest
from ._evaluator import SetEstimator, SetEvaluator
from ._pooling import PooledEvaluator

# An evaluator holds up to about 50 numbers for each value of its design, so this is about 400 MB.
_MAX_DESIGN_VALUES = 2**20


class Samples:
    """An evaluator for each sample of rows, made when a set first needs it.

    A fit is a set with a *way*: a position in `exemptions`, whose environments it leaves out.
    Without `imputations`, it also leaves out the rows that lack one of the set's values. Its sample
    has the candidates that are complete in those rows, which are called *present*.
    """

    def __init__(
        self,
        inputs: Inputs,
        learners: Learners,
        test: InvarianceTest,
        n_sets: int,
        exemptions: list[tuple[int, ...]],
        imputations: list[Inputs] | None = None,
    ) -> None:
        self.inputs, self.learners, self.test = inputs, learners, test
        self.exemptions, self.imputations = exemptions, imputations
        self.feature_of = Encoding.of(inputs.sample.columns).feature_of

        # The distinct patterns of missing candidates, and that of each row.
        self._patterns = np.zeros((1, len(inputs.candidates)), dtype=bool)
        self._pattern_of: Ints = np.zeros(len(inputs.sample.rows), dtype=np.intp)
        if len(inputs.incomplete):
            lacks = np.zeros((len(inputs.sample.rows), len(inputs.candidates)), dtype=bool)
            for feature, candidate in enumerate(inputs.candidates.candidate_of):
                lacks[:, candidate] |= inputs.sample.columns[feature].is_missing
            self._patterns, self._pattern_of = _distinct_rows(lacks)
        self.has_gaps: Mask = np.logical_or.reduce(self._patterns)  # before any imputation
        self.complete: Mask = ~self.has_gaps | bool(imputations)
        self.are_several = exemptions != [()] or not self.complete.all()
        self._sets_per_sample = min(n_sets, 2 ** int(self.complete.sum()))

        size = max(len(self.feature_of), 1) * len(self._pattern_of) * len(imputations or [inputs])
        self._capacity = max(_MAX_DESIGN_VALUES // size, 2)
        self._made: dict[tuple[int, bytes, bytes], Lazy[SetEvaluator | str]] = {}
        self._lock = threading.Lock()
        self.whole = self._evaluator_on(np.arange(len(self._pattern_of)), self.complete)

    @property
    def fewest_rows(self) -> float:
        """The weight of the rows that every set can use."""
        usable = self._usable(~self.complete)[self._pattern_of]
        return float(self.inputs.sample.weights[usable].sum())

    def present(self, members: Mask) -> Mask:
        """For each set, the candidates that are complete in the rows that it can use."""
        if self.complete.all():
            return np.ones(members.shape, dtype=bool)
        distinct, position = _distinct_rows(members & ~self.complete)
        found = [~self._patterns[self._usable(row)].any(axis=0) for row in distinct]
        return np.array(found, dtype=bool).reshape(distinct.shape)[position]

    def outcomes(self, ways: Ints, members: Mask, also: Mask) -> tuple[Array, dict[int, str]]:
        """The outcomes, and for the position of each failed fit the reason.

        Only the rows in which the candidates `also` were observed are used.
        """
        outcomes, reasons = self.whole.no_outcomes(len(members)), {}
        for fits, present, evaluator in self._by_sample(ways, members, also):
            if isinstance(evaluator, str):
                failed = dict.fromkeys(range(len(fits)), evaluator)
            else:
                outcomes[fits], failed = evaluator.outcomes(members[fits][:, present])
            reasons.update({int(fits[position]): why for position, why in failed.items()})
        return outcomes, reasons

    def estimates(self, ways: Ints, members: Mask) -> Estimates:
        """With a coefficient for each column of the whole design."""
        estimates = Estimates.unknown(self.inputs.candidates.expand(members)[:, self.feature_of])
        for fits, present, evaluator in self._by_sample(ways, members):
            if not isinstance(evaluator, str):
                found = evaluator.estimates(members[fits][:, present])
                own, whole = self._match(evaluator, present)
                estimates.coefficients[fits[:, None], whole] = found.coefficients[:, own]
                estimates.errors[fits[:, None], whole] = found.errors[:, own]
        return estimates

    def losses(self, members: Mask, present: Mask) -> Floats:
        """The BIC or held-out loss of each set, on the rows in which `present` are complete."""
        if np.array_equal(present, self.complete):
            return self.whole.estimates(members[:, present]).loss
        # These rows need not leave an environment to test.
        try:
            part = self._part(self.inputs, self._rows(present, exempted=()), present)
            estimator = SetEstimator(part, self.learners, self._sets_per_sample)
        except ValueError as error:
            raise ValueError(
                "To find the set that predicts best, all are fitted to the same complete rows, and "
                f"those will not do: {error} Use missing='impute', or drop the emptiest columns."
            ) from error
        return estimator.estimates(members[:, present]).loss

    def evaluator(self, way: int, present: Mask, also: Mask | bool = False) -> SetEvaluator | str:
        """That of one sample, or the reason why its rows leave nothing to test."""
        observed = present & ~self.complete | (self.has_gaps & also)
        if not (self.exemptions[way] or observed.any()):
            return self.whole
        key = way, present.tobytes(), observed.tobytes()
        with self._lock:
            made = self._made.pop(key, None) or Lazy(self._make, way, present, observed)
            self._made[key] = made
            if len(self._made) > self._capacity:
                del self._made[next(iter(self._made))]
        return made.get()

    def _usable(self, members: Mask) -> Mask:
        """The patterns that lack none of these candidates."""
        return ~(self._patterns @ members)

    def _by_sample(
        self, ways: Ints, members: Mask, also: Mask | bool = False
    ) -> Iterator[tuple[Ints, Mask, SetEvaluator | str]]:
        if not self.are_several:
            yield np.arange(len(members)), self.complete, self.evaluator(0, self.complete, also)
            return
        distinct, position = _distinct_rows(self.present(members | also))
        for way, k in sorted(set(zip(ways.tolist(), position.tolist(), strict=True))):
            fits = np.flatnonzero((ways == way) & (position == k))
            yield fits, distinct[k], self.evaluator(way, distinct[k], also)

    def _make(self, way: int, present: Mask, observed: Mask) -> SetEvaluator | str:
        # The options have passed on the whole sample, so what is refused now is these rows.
        try:
            with gather_warnings():
                return self._evaluator_on(self._rows(observed, self.exemptions[way]), present)
        except ValueError as error:
            return f"the usable rows leave too little to test ({str(error).rstrip('.')})"

    def _rows(self, observed: Mask, exempted: tuple[int, ...]) -> Ints:
        is_exempt = np.isin(self.inputs.environment.groups, exempted)
        rows = np.flatnonzero(self._usable(observed)[self._pattern_of] & ~is_exempt)
        if len(rows) < 3:
            raise ValueError("fewer than 3 rows have all the values.")
        self.inputs.sample.response.take(rows).check_varies()
        return rows

    @staticmethod
    def _part(inputs: Inputs, rows: Ints, present: Mask) -> Inputs:
        return inputs.with_candidates(np.flatnonzero(present)).with_rows(rows)

    def _evaluator_on(self, rows: Ints, present: Mask) -> SetEvaluator:
        parts = [self._part(inputs, rows, present) for inputs in self.imputations or [self.inputs]]
        rest = self.learners, self.test, self._sets_per_sample, len(rows) < len(self._pattern_of)
        if self.imputations:
            return PooledEvaluator(parts, self.inputs.incomplete, *rest)
        return SetEvaluator(parts[0], *rest)

    def _match(self, evaluator: SetEvaluator, present: Mask) -> tuple[Mask, Mask]:
        """The columns of its design and of the whole one that mean the same.

        A factor that has lost a level has none.
        """
        features = np.flatnonzero(self.inputs.candidates.expand(present))
        own = features[Encoding.of(evaluator.study.sample.columns).feature_of]
        count = len(self.inputs.sample.columns)
        is_same = np.bincount(own, minlength=count) == np.bincount(self.feature_of, minlength=count)
        return is_same[own], is_same[self.feature_of]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_made": {}, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())


def by_sample(fits: Ints, samples: Samples, family: SetFamily, also: Mask | bool = False) -> Ints:
    """Numbered fits, in an order in which those of one sample follow each other."""
    if samples.complete.all():
        return fits
    ways, sets = np.divmod(fits, len(family))
    present = samples.present(family.members(sets) | also)
    return fits[np.lexsort((_distinct_rows(present)[1], ways))]


def _distinct_rows(masks: Mask) -> tuple[Mask, Ints]:
    """As numpy.unique with axis=0, which is several times slower."""
    packed = np.packbits(np.column_stack([masks, np.ones(len(masks), dtype=bool)]), axis=1)
    keys = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
    _, first, position = np.unique(keys, return_index=True, return_inverse=True)
    return masks[first], position
