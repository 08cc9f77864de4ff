"""Fit any scikit-learn estimator, and predict rows that it has not seen."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from sklearn import config_context
from sklearn.base import clone
from sklearn.ensemble import (
    ExtraTreesClassifier,
    ExtraTreesRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._data import Sample
from .._utils._typing import Array, Floats, Ints

Folds: TypeAlias = list[tuple[Ints, Ints]]
# From a fitted estimator, some rows of X and their positions to an array (n_rows, n_outputs).
Predictor: TypeAlias = Callable[[Any, Floats, Ints], Floats]

_FORESTS = (
    RandomForestRegressor,
    RandomForestClassifier,
    ExtraTreesRegressor,
    ExtraTreesClassifier,
)


def is_bagged_forest(estimator: Any) -> bool:
    """Whether it predicts the mean of trees that each leave some rows out; subclasses may not."""
    cls = type(estimator)
    is_forest = cls in _FORESTS or cls.__module__ == "sksurv.ensemble.forest"
    return is_forest and bool(estimator.bootstrap)


def last_step(estimator: Any) -> Any:
    return last_step(estimator.steps[-1][1]) if isinstance(estimator, Pipeline) else estimator


def weight_arguments(estimator: Any) -> list[str]:
    """The keywords under which `fit` takes weights; none if its final step takes none."""
    if isinstance(estimator, Pipeline):
        if not weight_arguments(estimator.steps[-1][1]):
            return []
        # A scaler needs them too, or a penalty after it would not act as on repeated rows.
        steps = estimator.steps
        return [f"{name}__{inner}" for name, step in steps for inner in weight_arguments(step)]
    if has_fit_parameter(estimator, "sample_weight"):
        return ["sample_weight"]
    # Searches and SelectFromModel hand their keywords on.
    hands_on = any(has_fit_parameter(estimator, name) for name in ("params", "fit_params"))
    return weight_arguments(getattr(estimator, "estimator", None)) if hands_on else []


def weights_for(estimator: Any, sample: Sample, argument: str) -> Floats | None:
    """The weights to fit with, or None if all are 1; `argument` names the estimator in errors."""
    if not sample.is_weighted:
        return None
    if not weight_arguments(estimator):
        raise ValueError(
            f"sample_weight was given, but the {argument} {type(estimator).__name__} takes no "
            "weights in fit. Use one that does, or repeat the rows."
        )
    return sample.weights


def seeded_clone(estimator: Any, seed: int) -> Any:
    """A clone in which every random_state that is not a fixed number is `seed`."""
    copy = clone(estimator, safe=False)
    parameters = copy.get_params() if hasattr(copy, "get_params") else {}
    loose = {
        name: seed
        for name, value in parameters.items()
        if name.rpartition("__")[2] == "random_state" and not isinstance(value, int | np.integer)
    }
    return copy.set_params(**loose) if loose else copy


def fit_clone(estimator: Any, X: Any, y: Any, weights: Floats | None, seed: int) -> Any:
    fitted = seeded_clone(estimator, seed)
    keywords = {} if weights is None else {k: weights.copy() for k in weight_arguments(estimator)}
    # The user's routing requests describe the outer pipeline, not this inner fit.
    with config_context(enable_metadata_routing=False):
        fitted.fit(X, y, **keywords)
    return fitted


def predict_rows(
    estimator: Any,
    X: Floats,
    y: Array,
    weights: Floats | None,
    predict: Predictor,
    folds: Folds | None,
    seed: int,
) -> Floats:
    """Predict each row: across `folds` if given, else out of bag for a forest, else in sample."""

    def predict_fold(train: Ints, test: Ints) -> tuple[Ints, Floats]:
        train_weights = None if weights is None else weights[train]
        fitted = fit_clone(estimator, X[train], y[train], train_weights, seed)
        return test, predict(fitted, X[test], test)

    if folds is not None:
        return average_by_row((predict_fold(*fold) for fold in folds), len(X))

    fitted = fit_clone(estimator, X.copy(), y.copy(), weights, seed)
    if not is_bagged_forest(estimator):
        return predict(fitted, X, np.arange(len(X)))
    X = X.astype(np.float32)
    unseen = (
        np.flatnonzero(np.bincount(bag, minlength=len(X)) == 0)
        for bag in fitted.estimators_samples_
    )
    trees = zip(fitted.estimators_, unseen, strict=True)
    return average_by_row(
        ((rows, predict(tree, X[rows], rows)) for tree, rows in trees if len(rows)), len(X)
    )


def average_by_row(parts: Iterable[tuple[Ints, Floats]], n_rows: int) -> Floats:
    """The mean of each row's predictions; NaN for a row without any."""
    total, count = np.zeros((n_rows, 1)), np.zeros((n_rows, 1))
    for rows, values in parts:
        if total.shape[1] != values.shape[1]:
            total = np.zeros((n_rows, values.shape[1]))
        total[rows] += values
        count[rows] += 1
    return total / np.where(count, count, np.nan)


def class_probabilities(fitted: Any, X: Floats, classes: Array) -> Floats:
    """`predict_proba` with a column for each of `classes`, even one that the fit did not see."""
    predicted = fitted.predict_proba(X)
    if predicted.shape[1] == len(classes):
        return predicted
    probabilities = np.zeros((len(X), len(classes)))
    probabilities[:, np.searchsorted(classes, fitted.classes_)] = predicted
    return probabilities
