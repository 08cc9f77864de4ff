"""Classes in two orders: as y declares them for the model, and sorted for scikit-learn."""

from abc import abstractmethod
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin

from .._utils._typing import Array, Floats, Ints
from ._base import ShiftModel, weighted_mean


def sorting(classes: Array) -> Ints:
    """The order that scikit-learn's scorers assume of `classes_` and of the probabilities."""
    try:
        return np.argsort(classes, kind="stable")
    except TypeError:  # categories of mixed types, which those scorers refuse anyway
        return np.arange(len(classes))


def store_classes(model: Any, ordered: Array) -> None:
    model.ordered_classes_, model.classes_ = ordered, ordered[sorting(ordered)]


class ShiftClassifier(ClassifierMixin, ShiftModel):
    classes_: Array
    ordered_classes_: Array

    @abstractmethod
    def _probabilities(self, shift: Floats) -> Floats:
        """One column for each of `ordered_classes_`."""

    def predict_proba(self, X: Any) -> Floats:
        """Return the probability of each class.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The features.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The probabilities, in the order of ``classes_``.
        """
        return self._probabilities(self._shift(X))[:, sorting(self.ordered_classes_)]

    def predict(self, X: Any) -> Array:
        """Return the most probable class.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The features.

        Returns
        -------
        ndarray of shape (n_samples,)
            Elements of ``classes_``.
        """
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the accuracy.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The features.
        y : array-like of shape (n_samples,)
            The true classes.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequency weights.

        Returns
        -------
        float
            The share of rows whose class is the most probable one.
        """
        column = self._shift_and_response(X, y, sample_weight)[1].column
        if column is None:
            raise ValueError(f"{type(self).__name__} scores classes, but y is censored.")
        return weighted_mean(self.predict(X) == column.original(), sample_weight)
