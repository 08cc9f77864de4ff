"""The GCM test's two regressions with scikit-learn estimators."""

from functools import partial
from typing import Any

import numpy as np

from ..._data import Column, Design
from ..._set_models._base import Subset
from ..._set_models._foreign import (
    class_probabilities,
    is_bagged_forest,
    takes_several_targets,
    weights_for,
)
from ..._set_models._held_out import Predictor, predict_rows
from ..._set_models._study import Study
from ..._utils._numerics import weighted_gram, whitener
from ..._utils._typing import Array, Floats, Ints
from ._base import Regressions


class EstimatorRegressions(Regressions):
    """Fits scikit-learn estimators to the standardised design, for each environment column."""

    def __init__(self, regressor: Any, classifier: Any, study: Study, description: str) -> None:
        self.regressor, self.classifier, self.description = regressor, classifier, description
        self.design, self.folds = study.design, study.folds
        self.holds_rows_out = is_bagged_forest(regressor) or is_bagged_forest(classifier)
        self.can_smooth = regressor is not None
        estimator = classifier if regressor is None else regressor
        self.weights = weights_for(estimator, study.sample, "env_regressor")
        self.columns = [c for c in study.environment.columns if np.any(c.values != c.values[0])]
        self.targets = [self._targets(column) for column in self.columns]
        stacked, share = np.vstack(self.targets), study.design.weights / study.design.weights.sum()
        self.whiten = whitener(weighted_gram(stacked - (stacked @ share)[:, None], share))

    def environment(self, subset: Subset) -> tuple[Floats, float]:
        parts = []
        for column, targets in zip(self.columns, self.targets, strict=True):
            if column.levels is not None and self.classifier is not None and len(subset.columns):
                predict = partial(_probabilities, np.arange(len(column.levels)))
                predicted = self._predict(self.classifier, column.values, predict, subset)
                parts.append(targets - predicted[-len(targets) :])
            else:
                parts.append(targets - self._regress(targets, subset))
        return self.whiten @ np.vstack(parts), 0.0

    def residuals(self, values: Floats, subset: Subset) -> tuple[Floats, float]:
        return values - self._regress(np.nan_to_num(values), subset), 0.0

    def _targets(self, column: Column) -> Floats:
        """Every level's indicator, so that no level is special; of two levels, one says it all."""
        if column.levels is None:
            return Design.of([column], self.design.weights).matrix
        levels = np.arange(len(column.levels))
        return (column.values == (levels if len(levels) > 2 else levels[1:])[:, None]).astype(float)

    def _regress(self, targets: Floats, subset: Subset) -> Floats:
        if not len(subset.columns):
            return np.average(targets, axis=1, weights=self.weights, keepdims=True)
        if len(targets) > 1 and takes_several_targets(self.regressor):
            return self._predict(self.regressor, targets.T, _means, subset)
        return np.vstack([self._predict(self.regressor, y, _means, subset) for y in targets])

    def _predict(self, estimator: Any, y: Array, predict: Predictor, subset: Subset) -> Floats:
        X = self.design.matrix[subset.columns].T
        # Not the response model's seed: forests with equal bootstrap samples would err together.
        return predict_rows(estimator, X, y, self.weights, predict, self.folds, subset.seed ^ 1).T


def _means(fitted: Any, X: Floats, rows: Ints) -> Floats:
    return fitted.predict(X).reshape(len(X), -1)


def _probabilities(classes: Ints, fitted: Any, X: Floats, rows: Ints) -> Floats:
    return class_probabilities(fitted, X, classes)
