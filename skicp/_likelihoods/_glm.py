"""The families of generalised linear models, and their likelihood."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special, stats

from .._solver._likelihood import Evaluation, Likelihood
from .._utils._numerics import weighted_gram
from .._utils._typing import Floats
from ._distributions import Terms


class Family(ABC):
    has_dispersion = False

    @abstractmethod
    def link(self, mean: float) -> float: ...

    @abstractmethod
    def mean(self, eta: Floats) -> Floats: ...

    @abstractmethod
    def half_deviance(self, y: Floats, eta: Floats) -> Terms:
        """Half the unit deviance, with its first two derivatives in eta."""

    @abstractmethod
    def law(self, mean: Floats, dispersion: float) -> Any:
        """The SciPy distribution of y."""

    def log_density(self, y: Floats, eta: Floats, dispersion: float) -> Floats:
        law = self.law(self.mean(eta), dispersion)
        return law.logpdf(y) if self.has_dispersion else law.logpmf(y)


class Gaussian(Family):
    has_dispersion = True

    def link(self, mean: float) -> float:
        return mean

    def mean(self, eta: Floats) -> Floats:
        return eta

    def half_deviance(self, y: Floats, eta: Floats) -> Terms:
        return (eta - y) ** 2 / 2, eta - y, np.ones_like(eta)

    def law(self, mean: Floats, dispersion: float) -> Any:
        return stats.norm(mean, np.sqrt(dispersion))


class LogLinkFamily(Family):
    def link(self, mean: float) -> float:
        return float(np.log(mean))

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)


class Poisson(LogLinkFamily):
    def half_deviance(self, y: Floats, eta: Floats) -> Terms:
        mean = np.exp(eta)
        return mean - y + y * (np.log(np.maximum(y, 1e-300)) - eta), mean - y, mean

    def law(self, mean: Floats, dispersion: float) -> Any:
        return stats.poisson(mean)

    def log_density(self, y: Floats, eta: Floats, dispersion: float) -> Floats:
        return y * eta - np.exp(eta) - special.gammaln(y + 1)


class Gamma(LogLinkFamily):
    has_dispersion = True

    def half_deviance(self, y: Floats, eta: Floats) -> Terms:
        ratio = y * np.exp(-eta)
        return ratio - np.log(ratio) - 1, 1 - ratio, ratio

    def law(self, mean: Floats, dispersion: float) -> Any:
        return stats.gamma(1 / dispersion, scale=mean * dispersion)


class Binomial(Family):
    def link(self, mean: float) -> float:
        return float(special.logit(mean))

    def mean(self, eta: Floats) -> Floats:
        return special.expit(eta)

    def half_deviance(self, y: Floats, eta: Floats) -> Terms:
        success, failure = special.expit(eta), special.expit(-eta)
        return -self.log_density(y, eta, 1.0), np.where(y, -failure, success), success * failure

    def law(self, mean: Floats, dispersion: float) -> Any:
        return stats.bernoulli(mean)

    def log_density(self, y: Floats, eta: Floats, dispersion: float) -> Floats:
        return special.log_expit(np.where(y, eta, -eta))


FAMILIES: dict[str, Family] = {
    "poisson": Poisson(),
    "gamma": Gamma(),
    "gaussian": Gaussian(),
    "binomial": Binomial(),
}


class GLMLikelihood(Likelihood):
    """Half the deviance, with the linear predictor origin + offset - unit * z."""

    def __init__(
        self, family: Family, y: Floats, weights: Floats, offset: Floats | None = None
    ) -> None:
        self.offset = 0.0 if offset is None else offset
        self.family, self.y, self.weights = family, y, weights
        self.n_rows, self.rows = len(y), np.arange(len(y))
        self.baseline = np.ones((1, len(y)))
        self.bounded = np.zeros(1, dtype=bool)
        mean = float(np.average(y, weights=weights))
        self.origin = family.link(mean)
        if offset is not None:
            self.origin -= float(np.average(offset, weights=weights))
        if isinstance(family, Gaussian):  # so that the tolerance does not depend on y's units
            squares = (y - self.offset - self.origin) ** 2
            self.unit = float(np.sqrt(np.average(squares, weights=weights))) or 1.0

    def start(self) -> Floats:
        return np.zeros(1)

    def evaluate(self, matrix: Floats, parameters: Floats) -> "GLMEvaluation":
        return GLMEvaluation(self, matrix, parameters)


class GLMEvaluation(Evaluation):
    def __init__(self, likelihood: GLMLikelihood, matrix: Floats, parameters: Floats) -> None:
        self.likelihood, self.matrix = likelihood, matrix
        self.eta = likelihood.origin + likelihood.offset - likelihood.unit * (parameters @ matrix)
        deviance, self.slope, self.bend = likelihood.family.half_deviance(likelihood.y, self.eta)
        self.loss = float(likelihood.weights @ deviance) / likelihood.unit**2

    def gradient(self) -> Floats:
        return -(self.matrix @ (self.likelihood.weights * self.slope)) / self.likelihood.unit

    def hessian(self) -> Floats:
        return weighted_gram(self.matrix, self.likelihood.weights * self.bend)

    def scores(self) -> Floats:
        return self.matrix * (self.slope / self.likelihood.unit)

    def information_roots(self) -> Floats:
        return (self.matrix * np.sqrt(self.bend))[..., None]

    def mean_deviance(self) -> float:
        """The dispersion inside the log-likelihood, as in R's logLik."""
        likelihood = self.likelihood
        if not likelihood.family.has_dispersion:
            return 1.0
        return max(2 * self.loss / float(likelihood.weights.sum()), 1e-20) * likelihood.unit**2

    def dispersion(self, n_parameters: int) -> float:
        """Pearson's estimate, as in R's summary.glm."""
        likelihood = self.likelihood
        if not likelihood.family.has_dispersion:
            return 1.0
        degrees = float(likelihood.weights.sum()) - n_parameters
        squares = float(likelihood.weights @ self.slope**2) / likelihood.unit**2
        return squares / degrees if degrees > 0 else np.nan

    def log_likelihood(self) -> float:
        likelihood = self.likelihood
        terms = likelihood.family.log_density(likelihood.y, self.eta, self.mean_deviance())
        return float(likelihood.weights @ terms)

    def residuals(self) -> Floats:
        return self.slope / self.mean_deviance()

    def variances(self) -> Floats:
        return self.bend / self.mean_deviance()
