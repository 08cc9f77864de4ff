"""The multinomial logit likelihood, in coordinates that treat all classes alike.

The linear predictors of the K classes are -C z, where z has K - 1 entries and the columns of C are
orthonormal and sum to zero. Reordering the classes only rotates z, so it changes no quadratic
penalty and no test.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

from .._solver._likelihood import Evaluation, Likelihood
from .._utils._numerics import weighted_gram
from .._utils._typing import Floats, Ints


def log_softmax(eta: Floats) -> Floats:
    """Log probabilities from linear predictors of shape (n_classes, n_rows)."""
    eta = eta - eta.max(axis=0)
    return eta - np.log(np.exp(eta).sum(axis=0))


class MultinomialLikelihood(Likelihood):
    def __init__(self, classes: Ints, weights: Floats) -> None:
        self.classes, self.weights = classes, weights
        self.n_rows, self.rows = len(classes), np.arange(len(classes))
        self.n_outputs = int(classes.max())
        self.contrasts = linalg.helmert(self.n_outputs + 1).T
        self.baseline = np.ones((self.n_outputs, self.n_rows))
        self.bounded = np.zeros(self.n_outputs, dtype=bool)

    @property
    def reported(self) -> Floats:
        """The log odds of each class against the first."""
        return self.contrasts[1:] - self.contrasts[0]

    def start(self) -> Floats:
        return -np.log(np.bincount(self.classes, self.weights)) @ self.contrasts

    def evaluate(self, matrix: Floats, parameters: Floats) -> "MultinomialEvaluation":
        return MultinomialEvaluation(self, matrix, parameters)


class MultinomialEvaluation(Evaluation):
    def __init__(
        self, likelihood: MultinomialLikelihood, matrix: Floats, parameters: Floats
    ) -> None:
        self.likelihood, self.matrix = likelihood, matrix
        self.columns = matrix[:: likelihood.n_outputs]
        log_probabilities = log_softmax(-likelihood.contrasts @ self._z(parameters))
        self.probabilities = np.exp(log_probabilities)
        self.mean = likelihood.contrasts.T @ self.probabilities
        own = log_probabilities[likelihood.classes, likelihood.rows]
        self.loss = -float(likelihood.weights @ own)

    def _z(self, parameters: Floats) -> Floats:
        return parameters.reshape(len(self.columns), -1).T @ self.columns

    def gradient(self) -> Floats:
        return -(self.columns @ (self.likelihood.weights * self.residuals()).T).ravel()

    def hessian(self) -> Floats:
        count, hessian = self.likelihood.n_outputs, np.empty((len(self.matrix), len(self.matrix)))
        for j, k in combinations_with_replacement(range(count), 2):
            bend = (self._deviations(j) * self._deviations(k) * self.probabilities).sum(axis=0)
            block = weighted_gram(self.columns, self.likelihood.weights * bend)
            hessian[j::count, k::count] = hessian[k::count, j::count] = block
        return hessian

    def _deviations(self, output: int) -> Floats:
        """Minus the residual that each class (first axis) would give in each row."""
        return self.likelihood.contrasts[:, output, None] - self.mean[output]

    def residuals(self) -> Floats:
        # The other classes' sum keeps its digits where the own probability rounds to 1.
        own, excess = (self.likelihood.classes, self.likelihood.rows), self.probabilities.copy()
        excess[own] = 0.0
        excess[own] = -excess.sum(axis=0)
        return self.likelihood.contrasts.T @ excess

    def variances(self) -> Floats:
        return self.likelihood.contrasts.T**2 @ self.probabilities - self.mean**2

    def scores(self) -> Floats:
        return (self.columns[:, None] * self.residuals()).reshape(self.matrix.shape)

    def information_roots(self) -> Floats:
        deviations = np.array([self._deviations(k) for k in range(self.likelihood.n_outputs)])
        roots = (deviations * np.sqrt(self.probabilities)).transpose(0, 2, 1)
        return (self.columns[:, None, :, None] * roots).reshape(*self.matrix.shape, -1)

    def largest_move(self, step: Floats) -> float:
        return float(np.abs(self._z(step)).max())
