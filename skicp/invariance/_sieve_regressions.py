"""The GCM test's two regressions with the sieve, sharing all that the sets have in common."""

from dataclasses import dataclass

import numpy as np

from .._lazy import Lazy
from .._typing import Floats, Ints
from ..models._held_out import average_by_row
from ..models._subsets import Subset
from ._base import Study
from ._cells import without_cell_means
from ._regressions import Regressions
from ._sieve import MAX_PRODUCT_FEATURES, Sieve, Targets, whiten_targets
from ._sieve_regressor import SieveRegressor

# What two shrunken fits leave of a shared signal adds up to a bias. Nearly unpenalised, the
# smoothed residuals are orthogonal to their terms, whatever the environment's fit left there. That
# holds only in sample: across folds, the penalty that predicts best is the better one.
RESIDUAL_PENALTY = 1e-3
_MAX_REFINED_PAIRS = 3


@dataclass(frozen=True)
class _Prepared:
    """One sieve for each fold, or a single one, with the targets that do not depend on the set."""

    sieves: list[Sieve]
    fixed: dict[str, list[Targets]]


class SieveRegressions(Regressions):
    """With too many features for one shared sieve, each set builds its own."""

    description = "the sieve"

    def __init__(self, regressor: SieveRegressor, study: Study, response: Floats | None) -> None:
        regressor._check_parameters()
        self.regressor, self.design, self.folds = regressor, study.design, study.folds
        self.fixed = {"environment": study.environment.basis}
        if response is not None:
            self.fixed["response"] = response[None]
        features = np.arange(len(study.sample.columns))
        is_shared = len(features) <= MAX_PRODUCT_FEATURES
        self.shared = Lazy(self._prepare, features, study.n_sets) if is_shared else None

    def environment(self, subset: Subset) -> tuple[Floats, float]:
        return self._unexplained("environment", subset)

    def response(self, subset: Subset) -> tuple[Floats, float]:
        """The same as smoothing least-squares residuals, since linear terms are unpenalised."""
        return self._unexplained("response", subset)

    def residuals(self, values: Floats, subset: Subset) -> tuple[Floats, float]:
        missing = np.isnan(values[0])
        known = np.nan_to_num(values) if missing.any() else values
        if len(values) == 1:  # the usual case needs no more than a scale
            unwhiten = np.array([[np.abs(known).max() or 1.0]])
            white = known / unwhiten
        else:
            white, unwhiten, _ = whiten_targets(known, self.design.weights)
        unexplained, degrees = self._unexplained(white, subset)
        unexplained = unwhiten * unexplained if len(values) == 1 else unwhiten @ unexplained
        unexplained[:, missing] = np.nan
        return unexplained, degrees

    def _unexplained(self, target: str | Floats, subset: Subset) -> tuple[Floats, float]:
        values = self.fixed[target] if isinstance(target, str) else target
        if not len(subset.columns):  # a pruned search often ends here, and needs no sieve
            weights = self.design.weights
            return values - (values @ weights / weights.sum())[:, None], 1.0
        features: Ints
        if self.shared is None:
            prepared, features = self._prepare(subset.features, 1), np.arange(len(subset.features))
        else:
            prepared, features = self.shared.get(), subset.features

        is_environment = isinstance(target, str) and target == "environment"
        penalty = self.regressor.penalty if is_environment or self.folds else RESIDUAL_PENALTY
        if isinstance(target, str):
            targets = prepared.fixed[target]
        else:
            targets = [sieve.targets(values, features) for sieve in prepared.sieves]
        fits = [
            (s, s.fit(t, features, penalty)) for s, t in zip(prepared.sieves, targets, strict=True)
        ]

        if self.folds is not None:
            held_out = zip(fits, (test for _, test in self.folds), strict=True)
            parts = ((test, sieve.fitted_values(fit)[:, test].T) for (sieve, fit), test in held_out)
            return values - average_by_row(parts, values.shape[1]).T, 0.0
        sieve, fit = fits[0]
        unexplained: Floats = values - sieve.fitted_values(fit)
        for pair in [] if is_environment else fit.strong_pairs[:_MAX_REFINED_PAIRS]:
            own = subset.features[np.searchsorted(features, pair)]
            unexplained = without_cell_means(unexplained, self.design, *own)
        return unexplained, fit.degrees_of_freedom

    def _prepare(self, features: Ints, n_fits: int) -> _Prepared:
        design = self.design
        columns = np.isin(design.owners, features)
        matrix = design.matrix if columns.all() else design.matrix[columns]
        owners = np.searchsorted(features, design.owners[columns])
        weights = [design.weights]
        if self.folds is not None:
            n_rows = len(design.weights)
            weights = [
                design.weights * np.bincount(train, minlength=n_rows) for train, _ in self.folds
            ]
        sieves = [self.regressor._sieve(matrix, owners, len(features), w, n_fits) for w in weights]
        everything = np.arange(len(features))
        fixed = {
            name: [sieve.targets(values, everything) for sieve in sieves]
            for name, values in self.fixed.items()
        }
        return _Prepared(sieves, fixed)
