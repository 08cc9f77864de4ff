"""Which rows each set is tested on. This is what travels to the workers."""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._data import Encoding, Inputs
from .._set_models._base import Estimates
from .._set_models._study import Learners
from .._utils._lazy import Lazy
from .._utils._typing import Array, Floats, Ints, Mask
from .._utils._warnings import gather_warnings
from ..invariance._base import InvarianceTest
from ._evaluator import SetEvaluator

# An evaluator holds up to about 50 numbers for each value of its design, so this is about 400 MB.
_MAX_DESIGN_VALUES = 2**20


class Samples:
    """An evaluator for each sample of rows, made when a set first needs it.

    A fit is a set with a *way*: a position in `exemptions`, whose environments it leaves out.
    """

    def __init__(
        self,
        inputs: Inputs,
        learners: Learners,
        test: InvarianceTest,
        n_sets: int,
        exemptions: list[tuple[int, ...]],
    ) -> None:
        self.inputs, self.learners, self.test = inputs, learners, test
        self.n_sets, self.exemptions = n_sets, exemptions
        self.whole = SetEvaluator(inputs, learners, test, n_sets)
        self.feature_of = Encoding.of(inputs.sample.columns).feature_of
        self.are_several = exemptions != [()]
        self._capacity = max(_MAX_DESIGN_VALUES // max(inputs.design.matrix.size, 1), 2)
        self._made: dict[int, Lazy[SetEvaluator | str]] = {}
        self._lock = threading.Lock()

    def outcomes(self, ways: Ints, members: Mask) -> tuple[Array, dict[int, str]]:
        """The outcomes, and for the position of each failed fit the reason."""
        outcomes, reasons = self.whole.no_outcomes(len(members)), {}
        for fits, evaluator in self._by_sample(ways):
            if isinstance(evaluator, str):
                failed = dict.fromkeys(range(len(fits)), evaluator)
            else:
                outcomes[fits], failed = evaluator.outcomes(members[fits])
            reasons.update({int(fits[position]): why for position, why in failed.items()})
        return outcomes, reasons

    def estimates(self, ways: Ints, members: Mask) -> Estimates:
        """With a coefficient for each column of the whole design."""
        estimates = Estimates.unknown(self.inputs.candidates.expand(members)[:, self.feature_of])
        for fits, evaluator in self._by_sample(ways):
            if not isinstance(evaluator, str):
                found, (own, whole) = evaluator.estimates(members[fits]), self._match(evaluator)
                estimates.coefficients[fits[:, None], whole] = found.coefficients[:, own]
                estimates.errors[fits[:, None], whole] = found.errors[:, own]
        return estimates

    def losses(self, members: Mask) -> Floats:
        """The BIC or held-out loss of each set, on rows that all of them share."""
        return self.whole.estimates(members).loss

    def evaluator(self, way: int) -> SetEvaluator | str:
        """That of one way, or the reason why its rows leave nothing to test."""
        if not self.are_several:
            return self.whole
        with self._lock:
            self._made[way] = made = self._made.pop(way, None) or Lazy(self._make, way)
            if len(self._made) > self._capacity:
                del self._made[next(iter(self._made))]
        return made.get()

    def _by_sample(self, ways: Ints) -> Iterator[tuple[Ints, SetEvaluator | str]]:
        for way in np.unique(ways).tolist():
            yield np.flatnonzero(ways == way), self.evaluator(way)

    def _make(self, way: int) -> SetEvaluator | str:
        rows = np.flatnonzero(~np.isin(self.inputs.environment.groups, self.exemptions[way]))
        # The options have passed on the whole sample, so what is refused now is these rows.
        try:
            with gather_warnings():
                inputs = self.inputs.with_rows(rows)
                inputs.sample.response.check_varies()
                return SetEvaluator(inputs, self.learners, self.test, self.n_sets)
        except ValueError as error:
            return f"its rows leave too little to test ({str(error).rstrip('.')})"

    def _match(self, evaluator: SetEvaluator) -> tuple[Mask, Mask]:
        """The columns of its design and of the whole one that mean the same.

        A factor that has lost a level has none.
        """
        own = Encoding.of(evaluator.study.sample.columns).feature_of
        count = len(self.inputs.sample.columns)
        is_same = np.bincount(own, minlength=count) == np.bincount(self.feature_of, minlength=count)
        return is_same[own], is_same[self.feature_of]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_made": {}, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())
