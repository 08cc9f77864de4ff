"""The regressions on X^S inside the GCM test: of the environment, and of the score residuals."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.utils import get_tags

from .._data import Column, Design
from .._numerics import weighted_gram, whitener
from .._typing import Floats, Ints
from ..models._held_out import (
    average_by_row,
    class_probabilities,
    is_bagged_forest,
    predict_rows,
    require_weights,
)
from ..models._subsets import Subset
from ._base import Study
from ._sieve import MAX_PRODUCT_FEATURES, Sieve, Targets, whiten_targets
from ._sieve_regressor import SieveRegressor

_FOREST = {"n_estimators": 100, "min_samples_leaf": 5}


class Regressions(ABC):
    """Each method returns what X^S leaves unexplained, of shape (n_outputs, n_rows).

    With it come the degrees of freedom spent in sample, 0 if unknown. Rows that were never held
    out are NaN.
    """

    description: str
    holds_rows_out = False

    @abstractmethod
    def environment(self, subset: Subset) -> tuple[Floats, float]:
        """In coordinates in which the environment itself has the identity as its covariance."""

    @abstractmethod
    def residuals(self, values: Floats, subset: Subset) -> tuple[Floats, float]: ...


def prepare_regressions(study: Study) -> Regressions:
    regressor = study.env_regressor
    if regressor is None:
        regressor = "forest" if study.model.is_black_box else SieveRegressor()
    if type(regressor) is SieveRegressor:
        return SieveRegressions(regressor, study)
    if isinstance(regressor, str) and regressor == "forest":
        forests = (
            RandomForestRegressor(max_features=0.5, **_FOREST),
            RandomForestClassifier(**_FOREST),
        )
        return EstimatorRegressions(*forests, study, "a random forest")
    if isinstance(regressor, type) or not (
        hasattr(regressor, "fit") and hasattr(regressor, "predict")
    ):
        raise ValueError(
            "env_regressor must be None, 'forest', or a scikit-learn regressor or classifier, "
            f"not {regressor!r}."
        )
    if study.sample.is_weighted:
        require_weights(regressor, "env_regressor")
    if not is_classifier(regressor):
        return EstimatorRegressions(regressor, None, study, repr(regressor))
    if not (hasattr(regressor, "predict_proba") and study.environment.is_categorical):
        raise ValueError(
            f"As env_regressor, the classifier {type(regressor).__name__} needs predict_proba and "
            "a categorical environment. Use a regressor, or env_regressor='forest'."
        )
    return EstimatorRegressions(None, regressor, study, repr(regressor))


class SieveRegressions(Regressions):
    """Builds one sieve for all sets (for each fold), unless there are too many features for that."""

    description = "the sieve"

    def __init__(self, regressor: SieveRegressor, study: Study) -> None:
        self.regressor, self.design, self.folds = regressor, study.design, study.folds
        self.env = study.environment.basis
        features = np.arange(len(study.sample.columns))
        self.shared = None
        if len(features) <= MAX_PRODUCT_FEATURES:
            sieves = self._build(features, study.n_sets)
            self.shared = [(sieve, sieve.targets(self.env, features)) for sieve in sieves]

    def environment(self, subset: Subset) -> tuple[Floats, float]:
        return self._unexplained(self.env, subset, is_environment=True)

    def residuals(self, values: Floats, subset: Subset) -> tuple[Floats, float]:
        known = (
            values
            if self.folds is None and not np.isnan(values[0].sum())
            else np.nan_to_num(values)
        )
        if len(values) == 1:  # the usual case needs no more than a common scale
            scale = np.abs(known).max() or 1.0
            unexplained, degrees = self._unexplained(known / scale, subset, is_environment=False)
            return unexplained * scale + (values - known), degrees
        white, unwhiten, _ = whiten_targets(known, self.design.weights)
        unexplained, degrees = self._unexplained(white, subset, is_environment=False)
        return unwhiten @ unexplained + (values - known), degrees

    def _build(self, features: Ints, n_fits: int) -> list[Sieve]:
        design = self.design
        columns = np.isin(design.owners, features)
        matrix = design.matrix if columns.all() else design.matrix[columns]
        owners = np.searchsorted(features, design.owners[columns])
        trained = (
            [1]
            if self.folds is None
            else [np.bincount(train, minlength=len(design.weights)) for train, _ in self.folds]
        )
        return [
            self.regressor._sieve(matrix, owners, len(features), design.weights * rows, n_fits)
            for rows in trained
        ]

    def _unexplained(
        self, values: Floats, subset: Subset, is_environment: bool
    ) -> tuple[Floats, float]:
        sieves: list[tuple[Sieve, Targets | None]]
        if self.shared is None:
            features, sieves = (
                np.arange(len(subset.features)),
                [(s, None) for s in self._build(subset.features, 1)],
            )
        else:
            features, sieves = (
                subset.features,
                [(s, t if is_environment else None) for s, t in self.shared],
            )
        fits = [(s.fit(t or s.targets(values, features), features), s.basis) for s, t in sieves]
        if self.folds is None:
            fit, basis = fits[0]
            return values - fit.predict(basis), fit.degrees_of_freedom
        parts = (
            (test, fit.predict(basis[:, test]).T)
            for (fit, basis), (_, test) in zip(fits, self.folds, strict=True)
        )
        return values - average_by_row(parts, values.shape[1]).T, 0.0


class EstimatorRegressions(Regressions):
    """Clones and fits scikit-learn estimators on the standardised design, one environment column at a time."""

    def __init__(self, regressor: Any, classifier: Any, study: Study, description: str) -> None:
        self.regressor, self.classifier, self.description = regressor, classifier, description
        self.design, self.folds = study.design, study.folds
        self.holds_rows_out = is_bagged_forest(regressor) or is_bagged_forest(classifier)
        self.weights = study.design.weights if study.sample.is_weighted else None
        self.columns = [c for c in study.environment.columns if np.any(c.values != c.values[0])]
        self.targets = [self._targets(column) for column in self.columns]
        stacked, share = np.vstack(self.targets), study.design.weights / study.design.weights.sum()
        self.whiten = whitener(weighted_gram(stacked - (stacked @ share)[:, None], share))

    def environment(self, subset: Subset) -> tuple[Floats, float]:
        parts = [
            self._classify(column, targets, subset)
            if column.is_factor and self.classifier is not None and len(subset.columns)
            else self._regress(targets, subset)
            for column, targets in zip(self.columns, self.targets, strict=True)
        ]
        return self.whiten @ (np.vstack(self.targets) - np.vstack(parts)), 0.0

    def residuals(self, values: Floats, subset: Subset) -> tuple[Floats, float]:
        return values - self._regress(np.nan_to_num(values), subset), 0.0

    def _targets(self, column: Column) -> Floats:
        """Every level's indicator, so that no level is special; of two levels, one says it all."""
        if column.levels is None:
            return Design.of([column], self.design.weights).matrix
        levels = np.arange(len(column.levels))
        return (column.values == (levels if len(levels) > 2 else levels[1:])[:, None]).astype(float)

    def _classify(self, column: Column, targets: Floats, subset: Subset) -> Floats:
        classes = np.arange(column.values.max() + 1)
        predicted = self._predict(
            self.classifier,
            column.values,
            lambda fit, X, rows: class_probabilities(fit, X, classes),
            subset,
        )
        return predicted[-len(targets) :]

    def _regress(self, targets: Floats, subset: Subset) -> Floats:
        if not len(subset.columns):
            means = np.average(targets, axis=1, weights=self.weights)
            return np.broadcast_to(means[:, None], targets.shape)
        at_once = len(targets) > 1 and get_tags(self.regressor).target_tags.multi_output
        return np.vstack(
            [
                self._predict(
                    self.regressor,
                    y,
                    lambda fit, X, rows: fit.predict(X).reshape(len(X), -1),
                    subset,
                )
                for y in ([targets.T] if at_once else targets)
            ]
        )

    def _predict(self, estimator: Any, y: Any, predict: Any, subset: Subset) -> Floats:
        X = self.design.matrix[subset.columns].T
        # Not the response model's seed: forests with equal bootstrap samples would err together.
        return predict_rows(estimator, X, y, self.weights, predict, self.folds, subset.seed ^ 1).T
