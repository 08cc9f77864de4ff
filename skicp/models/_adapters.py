"""Score residuals from estimators that are fitted through their public methods."""

from abc import abstractmethod
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.pipeline import Pipeline

from .._data import Response, name_columns
from .._typing import Array, Floats, Ints
from ..exceptions import UntestableSetError
from ._base import ShiftModel
from ._concordance import concordance
from ._cox import CoxRegressor
from ._held_out import (
    Folds,
    Predictor,
    class_probabilities,
    fit_clone,
    is_bagged_forest,
    predict_rows,
    seeded_clone,
)
from ._quantile_forest import QuantileForestRegressor
from ._subsets import Residuals, Subset, SubsetModel, bic, check_usable


class Adapter(SubsetModel):
    """Clones and fits the estimator for each set, on numbers and dummies in the user's units.

    `folds` is None where predictions are in sample or out of bag; `spare_folds` serve when a
    held-out loss is needed all the same.
    """

    is_black_box = True
    y: Array

    def __init__(
        self,
        estimator: Any,
        response: Response,
        matrix: Floats,
        weights: Floats | None,
        folds: Folds | None,
        spare_folds: Folds,
    ) -> None:
        self.estimator, self.response = estimator, response
        self.matrix, self.weights = matrix, weights
        self.spare_folds = folds or spare_folds
        self.folds = self.spare_folds if self.is_black_box and not self._has_bags() else folds
        self.holds_rows_out = self.is_black_box or folds is not None
        self.has_continuous_response = (
            bool(response.exact.all()) and len(np.unique(response.lower)) > 10
        )
        self.y = self._target(response)

    @abstractmethod
    def _target(self, response: Response) -> Array:
        """Check that y suits the estimator, and return it as the estimator expects it."""

    @abstractmethod
    def _predict(self, fitted: Any, X: Floats, rows: Ints) -> Floats:
        """The residuals of these rows, then one column from which the loss follows."""

    def stand_in(self) -> Any:
        """What to fit when there is no column, which most estimators refuse."""
        return self.estimator

    def _has_bags(self) -> bool:
        return is_bagged_forest(self.estimator)

    def _outputs(self, subset: Subset, folds: Folds | None, predict: Predictor) -> Floats:
        X, estimator = self.matrix[subset.columns].T, self.estimator
        if not len(subset.columns):
            # In sample, because held-out means are slightly anticorrelated with y.
            estimator, folds = self.stand_in(), None
        return predict_rows(estimator, X, self.y, self.weights, predict, folds, subset.seed)

    def residuals(self, subset: Subset) -> Residuals:
        return Residuals(self._outputs(subset, self.folds, self._predict)[:, :-1].T)

    def estimate(self, subset: Subset) -> tuple[float, Floats, Floats]:
        folds = self.folds if self.holds_rows_out else self.spare_folds
        outputs = self._outputs(subset, folds, self._predict)
        rows = np.flatnonzero(~np.isnan(outputs[:, -1]))
        weights = np.ones(len(rows)) if self.weights is None else self.weights[rows]
        width = len(subset.columns)
        return self._loss(outputs[rows], rows, weights), np.zeros(width), np.full(width, np.inf)

    def _loss(self, outputs: Floats, rows: Ints, weights: Floats) -> float:
        return float(np.average((outputs[:, -1] - self.y[rows]) ** 2, weights=weights))

    def _refuse(self, found: str, remedy: str) -> ValueError:
        return ValueError(
            f"{type(self.estimator).__name__} does not suit y, which {found}. Use {remedy}."
        )


class RegressorAdapter(Adapter):
    """The residual is the prediction minus y, and the loss its square."""

    def _target(self, response: Response) -> Array:
        if response.form != "plain":
            raise self._refuse(
                "is censored", "CoxRegressor, SmoothCoxRegressor or RandomSurvivalForest"
            )
        if response.has_labels:
            raise self._refuse("holds labels", "a classifier, BinaryRegressor or OrdinalRegressor")
        return response.lower

    def stand_in(self) -> Any:
        return DummyRegressor()

    def _predict(self, fitted: Any, X: Floats, rows: Ints) -> Floats:
        prediction = np.ravel(fitted.predict(X))
        return np.column_stack([prediction - self.y[rows], prediction])

    def residuals(self, subset: Subset) -> Residuals:
        residuals = super().residuals(subset)
        if np.nanmax(np.abs(residuals.values)) < 1e-9 * np.ptp(self.y):
            raise UntestableSetError("the features reproduce y exactly, so no residual is left")
        return residuals


class QuantileForestAdapter(RegressorAdapter):
    def _has_bags(self) -> bool:
        return True

    def stand_in(self) -> Any:
        return self.estimator

    def _predict(self, fitted: Any, X: Floats, rows: Ints) -> Floats:
        return fitted._residuals_and_means(X, self.y[rows])

    def _outputs(self, subset: Subset, folds: Folds | None, predict: Predictor) -> Floats:
        if folds is not None or not len(subset.columns):
            return super()._outputs(subset, folds, predict)
        weights = np.ones(len(self.y)) if self.weights is None else self.weights
        forest = seeded_clone(self.estimator, subset.seed)
        return forest._fit_out_of_bag(self.matrix[subset.columns].T, self.y, weights)

    residuals = Adapter.residuals


class ClassifierAdapter(Adapter):
    """The residuals are the probabilities minus the indicators of all classes but the first."""

    def _target(self, response: Response) -> Array:
        if response.column is None:
            raise self._refuse(
                "is censored", "CoxRegressor, SmoothCoxRegressor or RandomSurvivalForest"
            )
        if not response.is_whole:
            raise self._refuse("is continuous", "a regressor or BoxCoxRegressor")
        if not hasattr(self.estimator, "predict_proba"):
            raise TypeError(
                f"The classifier {type(self.estimator).__name__} has no predict_proba. "
                "Wrap it in CalibratedClassifierCV."
            )
        # The user's own labels, which a class_weight may name.
        labels = response.column.original()
        self.classes, self.codes = np.unique(labels, return_inverse=True)
        self.n_residuals, self.has_continuous_response = len(self.classes) - 1, False
        return labels

    def stand_in(self) -> Any:
        return DummyClassifier()

    def _predict(self, fitted: Any, X: Floats, rows: Ints) -> Floats:
        residuals = class_probabilities(fitted, X, self.classes).astype(float)
        residuals[np.arange(len(rows)), self.codes[rows]] -= 1
        return np.roll(residuals, -1, axis=1)

    def _loss(self, outputs: Floats, rows: Ints, weights: Floats) -> float:
        return float(np.average((outputs**2).sum(axis=1), weights=weights))  # Brier's score


class SurvivalAdapter(Adapter):
    """The residual is the martingale residual, and the loss one minus the concordance."""

    def _target(self, response: Response) -> Array:
        if response.form == "plain":
            raise self._refuse("has no event indicator", "a regressor, or pass event and time")
        if not response.is_right_censored or response.entry is not None:
            raise self._refuse(
                "has late entry or intervals", "SmoothCoxRegressor or WeibullRegressor"
            )
        self.middle = np.median(response.lower[response.exact])
        return response.to_survival()

    def stand_in(self) -> Any:
        return CoxRegressor(ties="breslow")

    def _predict(self, fitted: Any, X: Floats, rows: Ints) -> Floats:
        hazards = np.empty((len(rows), 2))
        for start in range(0, len(rows), 512):  # each curve has a value at every time
            chunk = slice(start, start + 512)
            times, curves = _cumulative_hazards(fitted, X[chunk])
            at = np.column_stack(np.broadcast_arrays(self.y["time"][rows[chunk]], self.middle))
            position = np.searchsorted(times, at, side="right") - 1
            hazards[chunk] = np.take_along_axis(curves, position, axis=1) * (position >= 0)
        return np.column_stack([self.y["event"][rows] - hazards[:, 0], hazards[:, 1]])

    def _loss(self, outputs: Floats, rows: Ints, weights: Floats) -> float:
        return 1 - concordance(self.y["time"][rows], self.y["event"][rows], outputs[:, -1], weights)


def _cumulative_hazards(fitted: Any, X: Floats) -> tuple[Floats, Floats]:
    if type(fitted).__module__.startswith("sksurv.tree"):  # called once a tree: skip the objects
        return fitted.unique_times_, fitted.predict_cumulative_hazard_function(X, return_array=True)
    functions = fitted.predict_cumulative_hazard_function(X)
    return functions[0].x, np.array(
        [function.a * function.y + function.b for function in functions]
    )


class ScoreResidualAdapter(Adapter):
    """An estimator with `score_residuals` of its own."""

    is_black_box = False

    def _target(self, response: Response) -> Array:
        self.has_standard_errors = (
            isinstance(self.estimator, ShiftModel) and not self.estimator.alpha
        )
        if isinstance(model := last_step(self.estimator), ShiftModel):
            probe = clone(model)
            probe._build_likelihood(response, np.ones(len(response)))
            self.has_continuous_response &= probe._is_continuous
            if response.column is not None and response.column.declared and response.has_labels:
                return response.column.values  # bare labels would lose the order of the categories
        return response.to_array()

    def fit(self, X: Floats, seed: int) -> Any:
        fitted = fit_clone(self.estimator, X, self.y.copy(), self.weights, seed)
        _check_fit(last_step(fitted))
        return fitted

    def stand_in(self) -> Any:
        return last_step(self.estimator)

    def residuals(self, subset: Subset) -> Residuals:
        # Without the loss: a subclass need not have adapted log_likelihood to its own fit.
        return Residuals(self._outputs(subset, self.folds, self._score_residuals).T)

    def _score_residuals(self, fitted: Any, X: Floats, rows: Ints) -> Floats:
        fitted, X = _through_pipeline(fitted, X)
        _check_fit(fitted)
        classes = getattr(fitted, "classes_", None) if isinstance(fitted, ShiftModel) else None
        if classes is not None and len(unseen := np.setdiff1d(self.y[rows], classes)):
            raise UntestableSetError(f"a training fold lacks the class {name_columns(unseen)} of y")
        residuals = np.asarray(fitted.score_residuals(X, self.y[rows]), dtype=float)
        if residuals.ndim not in (1, 2) or len(residuals) != len(rows):
            raise ValueError(
                f"{type(fitted).__name__}.score_residuals must return one value per row, but "
                f"returned shape {residuals.shape} for {len(rows)} rows."
            )
        if not np.isfinite(residuals).all():
            raise UntestableSetError("score_residuals returned NaN or infinite values")
        return residuals.reshape(len(rows), -1)

    def _predict(self, fitted: Any, X: Floats, rows: Ints) -> Floats:
        fitted, X = _through_pipeline(fitted, X)
        residuals = self._score_residuals(fitted, X, rows)
        losses = (residuals**2).sum(axis=1)
        if callable(getattr(fitted, "log_likelihood", None)):
            log_likelihood = np.asarray(fitted.log_likelihood(X, self.y[rows]))
            if log_likelihood.shape == rows.shape:  # a user's method may return the sum
                losses = -log_likelihood
        return np.column_stack([residuals, losses])

    def _loss(self, outputs: Floats, rows: Ints, weights: Floats) -> float:
        return float(np.average(outputs[:, -1], weights=weights))

    def _outputs(self, subset: Subset, folds: Folds | None, predict: Predictor) -> Floats:
        try:
            return super()._outputs(subset, folds, predict)
        except ValueError as error:
            if len(subset.columns) or isinstance(error, UntestableSetError):
                raise
        # Estimators built on scikit-learn's checks refuse zero columns, but take a constant one.
        X = np.zeros((len(self.y), 1))
        return predict_rows(self.stand_in(), X, self.y, self.weights, predict, None, subset.seed)

    def estimate(self, subset: Subset) -> tuple[float, Floats, Floats]:
        if not isinstance(self.estimator, ShiftModel):
            return super().estimate(subset)
        fitted = self.fit(self.matrix[subset.columns].T, subset.seed)
        loss = bic(fitted.log_likelihood_, fitted._degrees_of_freedom, fitted._n_observations)
        width, errors = len(subset.columns), fitted.standard_errors_
        # A subclass may have fitted other columns, and aliased ones share their coefficients.
        if len(errors) != width or np.isnan(errors).any():
            return loss, np.zeros(width), np.full(width, np.inf)
        return loss, fitted.coef_, errors


class CrossFittedAdapter(ScoreResidualAdapter):
    """A black box with `score_residuals` of its own."""

    is_black_box = True


def last_step(estimator: Any) -> Any:
    return last_step(estimator.steps[-1][1]) if isinstance(estimator, Pipeline) else estimator


def _through_pipeline(fitted: Any, X: Any) -> tuple[Any, Any]:
    """The last step and what it is given, since a Pipeline hands on only the methods it knows."""
    while isinstance(fitted, Pipeline):
        fitted, X = fitted[-1], fitted[:-1].transform(X) if len(fitted) > 1 else X
    return fitted, X


def _check_fit(fitted: Any) -> None:
    if isinstance(fitted, ShiftModel):
        check_usable(fitted._status, fitted._is_perfect)


def adapter_for(estimator: Any) -> type[Adapter]:
    if isinstance(estimator, type) or not hasattr(estimator, "fit"):
        raise TypeError(f"estimator must be an instance with a fit method, not {estimator!r}.")
    if type(estimator) is QuantileForestRegressor:
        return QuantileForestAdapter
    if isinstance(last_step(estimator), QuantileForestRegressor):
        return CrossFittedAdapter
    if hasattr(last_step(estimator), "score_residuals"):
        return ScoreResidualAdapter
    if hasattr(estimator, "predict_cumulative_hazard_function"):
        return SurvivalAdapter
    if type(last_step(estimator)).__module__.startswith("sksurv"):
        raise TypeError(
            f"{type(last_step(estimator)).__name__} predicts no cumulative hazard, so it has no "
            "martingale residuals. Use CoxRegressor or RandomSurvivalForest."
        )
    if hasattr(estimator, "predict_proba") or (
        hasattr(estimator, "__sklearn_tags__") and is_classifier(estimator)
    ):
        return ClassifierAdapter
    if hasattr(estimator, "predict"):
        return RegressorAdapter
    raise TypeError(
        f"The estimator {type(estimator).__name__} has neither score_residuals nor predict."
    )
