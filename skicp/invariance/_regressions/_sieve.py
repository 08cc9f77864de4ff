"""The GCM test's two regressions with the sieve, sharing all that the sets have in common."""

from dataclasses import dataclass

import numpy as np

from ..._set_models._base import SetModel, Subset
from ..._set_models._held_out import average_by_row
from ..._set_models._study import Study
from ..._sieve._cells import without_cell_means
from ..._sieve._regressor import SieveRegressor
from ..._sieve._sieve import MAX_PRODUCT_FEATURES, Sieve, Targets, whiten_targets
from ..._utils._lazy import Lazy
from ..._utils._typing import Floats, Ints
from ._base import Regressions, ScoreResiduals, check_something_is_left

# What two shrunken fits leave of a shared signal adds up to a bias. Nearly unpenalised, the
# smoothed residuals are orthogonal to their terms, whatever the environment's fit left there. That
# holds only in sample: across folds, the penalty that predicts best is the better one.
RESIDUAL_PENALTY = 1e-3
_MAX_REFINED_PAIRS = 3


@dataclass(frozen=True)
class _Regressand:
    """Values to regress, with their products with the shared sieves if all sets have them."""

    values: Floats
    shared: Lazy[list[Targets]] | None = None


class SieveRegressions(Regressions):
    """One sieve for each fold, or a single one. With too many features, each set builds its own."""

    description = "the sieve"
    is_self_contained = is_projection = True

    def __init__(self, regressor: SieveRegressor, study: Study) -> None:
        regressor._check_parameters()
        self.regressor, self.design, self.folds = regressor, study.design, study.folds
        features = np.arange(len(study.sample.columns))
        is_shared = len(features) <= MAX_PRODUCT_FEATURES
        self.shared = Lazy(self._sieves, features, study.n_sets) if is_shared else None
        self.env = self._for_all_sets(study.environment.basis, features)
        # The linear terms are unpenalised, so y can stand in for its least-squares residuals.
        y = study.model.linear_response
        self.y = None if y is None else self._for_all_sets(y[None], features)

    def environment(self, subset: Subset) -> tuple[Floats, float]:
        return self._unexplained(self.env, subset, self.regressor.penalty, refined_pairs=0)

    def residuals(self, values: Floats, subset: Subset) -> tuple[Floats, float]:
        missing = np.isnan(values[0])
        known = np.nan_to_num(values) if missing.any() else values
        if len(values) == 1:  # the usual case needs no more than a scale
            unwhiten = np.array([[np.abs(known).max() or 1.0]])
            white = known / unwhiten
        else:
            white, unwhiten, _ = whiten_targets(known, self.design.weights)
        unexplained, degrees = self._smooth(_Regressand(white), subset)
        unexplained = unwhiten * unexplained if len(values) == 1 else unwhiten @ unexplained
        unexplained[:, missing] = np.nan
        return unexplained, degrees

    def smoothed_residuals(self, model: SetModel, subset: Subset) -> ScoreResiduals:
        if self.y is None:
            return super().smoothed_residuals(model, subset)
        smoothed, degrees = self._smooth(self.y, subset)
        check_something_is_left(smoothed, 1.0)
        return ScoreResiduals(self.y.values, smoothed, None, degrees)

    def _smooth(self, regressand: _Regressand, subset: Subset) -> tuple[Floats, float]:
        """Regress residuals, or `y` in their place."""
        penalty = self.regressor.penalty if self.folds else RESIDUAL_PENALTY
        return self._unexplained(regressand, subset, penalty, _MAX_REFINED_PAIRS)

    def _unexplained(
        self, regressand: _Regressand, subset: Subset, penalty: float | None, refined_pairs: int
    ) -> tuple[Floats, float]:
        values = regressand.values
        if not len(subset.columns):  # a pruned search often ends here, and needs no sieve
            weights = self.design.weights
            return values - (values @ weights / weights.sum())[:, None], 1.0
        features: Ints
        if self.shared is None:
            sieves, features = self._sieves(subset.features, 1), np.arange(len(subset.features))
        else:
            sieves, features = self.shared.get(), subset.features
        targets = (
            regressand.shared.get() if regressand.shared else _targets(sieves, values, features)
        )
        fits = [
            sieve.with_triples(sieve.fit(own, features, penalty), values, features)
            for sieve, own in zip(sieves, targets, strict=True)
        ]

        if self.folds is not None:
            held_out = (
                (test, unexplained[:, test].T)
                for (_, unexplained), (_, test) in zip(fits, self.folds, strict=True)
            )
            return average_by_row(held_out, values.shape[1]).T, 0.0
        ((fit, unexplained),) = fits
        for pair in fit.strong_pairs[:refined_pairs]:
            own = subset.features[np.searchsorted(features, pair)]
            unexplained = without_cell_means(unexplained, self.design, *own)
        return unexplained, fit.degrees_of_freedom

    def _for_all_sets(self, values: Floats, features: Ints) -> _Regressand:
        if (shared := self.shared) is None:
            return _Regressand(values)
        return _Regressand(values, Lazy(lambda: _targets(shared.get(), values, features)))

    def _sieves(self, features: Ints, n_fits: int) -> list[Sieve]:
        design = self.design
        columns = np.isin(design.feature_of, features)
        matrix = design.matrix if columns.all() else design.matrix[columns]
        feature_of = np.searchsorted(features, design.feature_of[columns])
        weights = [design.weights]
        if self.folds is not None:
            n_rows = len(design.weights)
            weights = [
                design.weights * np.bincount(train, minlength=n_rows) for train, _ in self.folds
            ]
        return [
            self.regressor._sieve(matrix, feature_of, len(features), w, n_fits) for w in weights
        ]


def _targets(sieves: list[Sieve], values: Floats, features: Ints) -> list[Targets]:
    return [sieve.targets(values, features) for sieve in sieves]
