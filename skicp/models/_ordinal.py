"""Transformation models for classes."""

from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin

from .._data import Response, Sample, name_columns
from .._likelihoods._baseline import Baseline, DiscreteBaseline
from .._likelihoods._distributions import Distribution
from .._solver._likelihood import Likelihood
from .._solver._problem import Fit
from .._utils._typing import Array, Floats
from ._base import weighted_mean
from ._docstrings import documented
from ._transformation import TransformationModel


@documented
class OrdinalRegressor(ClassifierMixin, TransformationModel):
    """The cumulative link model for ordered classes; proportional odds by default.

    y holds whole numbers or an ordered categorical. A positive coefficient means a higher class.

    Parameters
    ----------
    %(distribution)s
    %(common)s

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The classes, from the lowest to the highest.
    %(attributes)s
    """

    def __init__(
        self,
        distribution: str | Distribution = "logistic",
        *,
        shift: str = "linear",
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        max_iter: int = 100,
        tol: float = 1e-7,
    ) -> None:
        self.distribution = distribution
        super().__init__(shift=shift, alpha=alpha, l1_ratio=l1_ratio, max_iter=max_iter, tol=tol)

    def _build_baseline(self, response: Response, weights: Floats) -> Baseline:
        if response.column is None:
            raise ValueError(
                f"{type(self).__name__} needs classes, but y is censored. "
                "Use CoxRegressor, SmoothCoxRegressor or WeibullRegressor."
            )
        if not response.is_whole and len(np.unique(response.lower)) > 2:
            raise ValueError(
                f"Unknown label type: y is continuous, but {type(self).__name__} needs classes. "
                "Use ContinuousLogisticRegressor or BoxCoxRegressor, or make y an ordered "
                "categorical."
            )
        return DiscreteBaseline(response)

    def _store_baseline(self, fit: Fit, likelihood: Likelihood, sample: Sample) -> None:
        super()._store_baseline(fit, likelihood, sample)
        assert isinstance(self._baseline, DiscreteBaseline)
        self.classes_ = self._baseline.classes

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
        shift = self._shift(X)[:, None]
        cuts = np.cumsum(self._baseline.theta) - shift
        with np.errstate(divide="ignore"):
            inner = self._F._log_mass(cuts[:, :-1].ravel(), cuts[:, 1:].ravel())
        inner = inner.reshape(len(cuts), cuts.shape[1] - 1)
        return np.exp(
            np.column_stack([self._F.logcdf(cuts[:, 0]), inner, self._F.logsf(cuts[:, -1])])
        )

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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = True  # the benchmark's three classes have no order
        return tags


@documented
class BinaryRegressor(OrdinalRegressor):
    """Logistic regression, or with another F probit or complementary log-log regression.

    y has any two values. A positive coefficient favours ``classes_[1]``.

    Parameters
    ----------
    %(distribution)s
    %(common)s

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The classes, from the lowest to the highest.
    %(attributes)s
    """

    def _build_baseline(self, response: Response, weights: Floats) -> Baseline:
        if response.column is not None and response.is_whole:
            classes = response.column.distinct()
            if len(classes) > 2:
                raise ValueError(
                    f"Only binary classification is supported, but y has {len(classes)} values: "
                    f"{name_columns(classes)}. Use OrdinalRegressor or CountRegressor."
                )
        return super()._build_baseline(response, weights)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = tags.classifier_tags.poor_score = False
        return tags
