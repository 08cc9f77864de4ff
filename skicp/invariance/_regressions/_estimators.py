"""The GCM test's two regressions with scikit-learn estimators."""

from functools import partial
from typing import Any

import numpy as np

from ..._data import Column, Design, SmoothColumn
from ..._set_models._base import Subset
from ..._set_models._folds import DEFAULT_N_FOLDS, make_folds
from ..._set_models._foreign import (
    class_probabilities,
    is_bagged_forest,
    may_need_positive_targets,
    takes_several_targets,
    weights_for,
)
from ..._set_models._held_out import Predictor, predict_rows
from ..._set_models._study import Study
from ..._utils._numerics import weighted_gram, whitener
from ..._utils._typing import Array, Floats, Ints
from ._base import Regressions

# A fit that leaves less than this share of a target's variance in sample may have memorised it.
_SUSPICIOUS_SHARE = 0.01
# It has, if it leaves this many times more on held-out rows.
_MEMORISED_RATIO = 10


class EstimatorRegressions(Regressions):
    """Fits scikit-learn estimators to the standardised design, for each environment column."""

    def __init__(self, regressor: Any, classifier: Any, study: Study, description: str) -> None:
        self.regressor, self.classifier, self.description = regressor, classifier, description
        self.design, self.folds = study.design, study.folds
        self.make_spare_folds = partial(
            make_folds, DEFAULT_N_FOLDS, study.sample, study.environment, len(study.design.weights)
        )
        self.keeps_units = may_need_positive_targets(regressor)
        self.holds_rows_out = is_bagged_forest(regressor) or is_bagged_forest(classifier)
        self.can_smooth = regressor is not None
        estimator = classifier if regressor is None else regressor
        self.weights = weights_for(estimator, study.sample, "env_regressor")
        self.columns = [c for c in study.environment.columns if np.any(c.values != c.values[0])]
        self.targets = [self._targets(column) for column in self.columns]
        stacked, share = np.vstack(self.targets), study.design.weights / study.design.weights.sum()
        self.whiten = whitener(weighted_gram(stacked - (stacked @ share)[:, None], share))

    def environment(self, subset: Subset) -> tuple[Floats, float]:
        pairs = zip(self.columns, self.targets, strict=True)
        parts = [self._environment_column(column, targets, subset) for column, targets in pairs]
        return self.whiten @ np.vstack(parts), 0.0

    def _environment_column(self, column: Column, targets: Floats, subset: Subset) -> Floats:
        if column.levels is not None and self.classifier is not None and len(subset.columns):
            predict = partial(_probabilities, len(column.levels), len(targets))
            return self._unexplained(self.classifier, column.values, targets, predict, subset)
        is_number = column.levels is None and not isinstance(column, SmoothColumn)
        if is_number and self.keeps_units and column.floats().min() >= 0:
            scale = Design.of([column], self.design.weights).scale
            return self._regress(column.floats()[None], subset) / scale
        return self._regress(targets, subset)

    def residuals(self, values: Floats, subset: Subset) -> tuple[Floats, float]:
        return np.where(np.isnan(values), np.nan, self._regress(np.nan_to_num(values), subset)), 0.0

    def _targets(self, column: Column) -> Floats:
        """Every level's indicator, so that no level is special; of two levels, one says it all."""
        if isinstance(column, SmoothColumn):  # not negative, which some regressors refuse
            splines = column.splines(self.design.weights)
            return splines - splines.min()
        if column.levels is None:
            return Design.of([column], self.design.weights).matrix
        levels = np.arange(len(column.levels))
        return (column.values == (levels if len(levels) > 2 else levels[1:])[:, None]).astype(float)

    def _regress(self, targets: Floats, subset: Subset) -> Floats:
        """What the regressor leaves of the targets."""
        if not len(subset.columns):
            return targets - np.average(targets, axis=1, weights=self.weights, keepdims=True)
        if len(targets) > 1 and takes_several_targets(self.regressor):
            return self._unexplained(self.regressor, targets.T, targets, _means, subset)
        return np.vstack(
            [self._unexplained(self.regressor, y, y[None], _means, subset) for y in targets]
        )

    def _unexplained(
        self, estimator: Any, y: Array, targets: Floats, predict: Predictor, subset: Subset
    ) -> Floats:
        """The targets minus the predictions of a fit to y, cross-fitted if that memorises them."""
        X = self.design.matrix[subset.columns].T
        # Not the response model's seed: forests with equal bootstrap samples would err together.
        predictions = partial(
            predict_rows, estimator, X, y, self.weights, predict, seed=subset.seed ^ 1
        )
        left = targets - predictions(self.folds).T
        is_in_sample = self.folds is None and not is_bagged_forest(estimator)
        if not is_in_sample or np.mean(left**2) >= _SUSPICIOUS_SHARE * targets.var(axis=1).mean():
            return left
        held_out = targets - predictions(self.make_spare_folds(seed=subset.root_seed)).T
        return held_out if np.mean(held_out**2) > _MEMORISED_RATIO * np.mean(left**2) else left


def _means(fitted: Any, X: Floats, rows: Ints) -> Floats:
    return fitted.predict(X).reshape(len(X), -1)


def _probabilities(n_levels: int, n_last: int, fitted: Any, X: Floats, rows: Ints) -> Floats:
    return class_probabilities(fitted, X, np.arange(n_levels))[:, -n_last:]
