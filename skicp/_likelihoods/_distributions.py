"""The error distributions F of transformation models."""

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from .._utils._typing import Floats

# A function of z with its first and second derivative.
Terms: TypeAlias = tuple[Floats, Floats, Floats]

_NARROW = 1e-5


class Distribution(ABC):
    """A distribution on the real line with a log-concave density.

    Subclass it, and pass an instance as ``distribution``. Each method maps an array of finite
    values to an array of the same shape. Logarithms keep the far tails accurate.
    """

    @abstractmethod
    def logpdf(self, z: Floats) -> Floats:
        """Return log f(z)."""

    @abstractmethod
    def dlogpdf(self, z: Floats) -> Floats:
        """Return the first derivative of log f(z)."""

    @abstractmethod
    def d2logpdf(self, z: Floats) -> Floats:
        """Return the second derivative of log f(z)."""

    @abstractmethod
    def logcdf(self, z: Floats) -> Floats:
        """Return log F(z)."""

    @abstractmethod
    def logsf(self, z: Floats) -> Floats:
        """Return log(1 - F(z))."""

    @abstractmethod
    def ppf(self, p: Floats) -> Floats:
        """Return the z with F(z) = p."""

    def _density_terms(self, z: Floats) -> Terms:
        return self.logpdf(z), self.dlogpdf(z), self.d2logpdf(z)

    def _cdf_terms(self, z: Floats) -> Terms:
        value = self.logcdf(z)
        slope = np.exp(self.logpdf(z) - value)
        return value, slope, slope * (self.dlogpdf(z) - slope)

    def _survival_terms(self, z: Floats) -> Terms:
        value = self.logsf(z)
        slope = -np.exp(self.logpdf(z) - value)
        return value, slope, slope * (self.dlogpdf(z) - slope)

    def _interval_terms(self, z: Floats, s: Floats) -> tuple[Terms, Terms]:
        """log(F(z + s) - F(z)) with its derivatives in z and zz; then those in s, ss and zs."""
        upper = z + s
        value = self._log_mass(z, upper)
        at_upper, at_lower = np.exp(self.logpdf(upper) - value), np.exp(self.logpdf(z) - value)
        bend = at_upper * self.dlogpdf(upper)
        dz = at_upper - at_lower
        dzz = bend - at_lower * self.dlogpdf(z) - dz * dz
        ds, dss, dzs = at_upper, bend - at_upper * at_upper, bend - at_upper * dz

        if s.min() < _NARROW:  # the differences cancel, but the midpoint rule is exact to s²
            narrow = np.flatnonzero(s < _NARROW)
            width = s[narrow]
            density, dz[narrow], dzz[narrow] = self._density_terms(z[narrow] + width / 2)
            value[narrow] = density + np.log(width)
            ds[narrow] = 1 / width + dz[narrow] / 2
            dss[narrow], dzs[narrow] = dzz[narrow] / 4 - 1 / width**2, dzz[narrow] / 2
        return (value, dz, dzz), (ds, dss, dzs)

    def _log_mass(self, lower: Floats, upper: Floats) -> Floats:
        """log(F(upper) - F(lower)), taken in the tail where it does not cancel."""
        near, far = np.empty_like(lower), np.empty_like(lower)
        is_high = lower + upper > 0
        high, low = np.flatnonzero(is_high), np.flatnonzero(~is_high)
        near[high], far[high] = self.logsf(lower[high]), self.logsf(upper[high])
        near[low], far[low] = self.logcdf(upper[low]), self.logcdf(lower[low])
        return near + np.log(-np.expm1(far - near))

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class Normal(Distribution):
    """The standard normal distribution."""

    def logpdf(self, z: Floats) -> Floats:
        return -0.5 * (z * z + np.log(2 * np.pi))

    def dlogpdf(self, z: Floats) -> Floats:
        return -z

    def d2logpdf(self, z: Floats) -> Floats:
        return np.full_like(z, -1.0)

    def logcdf(self, z: Floats) -> Floats:
        return special.log_ndtr(z)

    def logsf(self, z: Floats) -> Floats:
        return special.log_ndtr(-z)

    def ppf(self, p: Floats) -> Floats:
        return special.ndtri(p)


class Logistic(Distribution):
    """F(z) = 1 / (1 + exp(-z)): effects are log odds ratios.

    Written with NumPy's vectorised exp, which is several times faster than SciPy's expit.
    """

    def logpdf(self, z: Floats) -> Floats:
        size = np.abs(z)
        return -size - 2 * np.log1p(np.exp(-size))

    def dlogpdf(self, z: Floats) -> Floats:
        return np.tanh(-0.5 * z)

    def d2logpdf(self, z: Floats) -> Floats:
        odds = np.exp(-np.abs(z))
        return -2 * odds / (1 + odds) ** 2

    def logcdf(self, z: Floats) -> Floats:
        return np.minimum(z, 0) - np.log1p(np.exp(-np.abs(z)))

    def logsf(self, z: Floats) -> Floats:
        return self.logcdf(-z)

    def ppf(self, p: Floats) -> Floats:
        return special.logit(p)

    def _cdf_terms(self, z: Floats) -> Terms:
        value = self.logcdf(z)
        survival = np.exp(value - z)
        return value, survival, -survival * np.exp(value)

    def _survival_terms(self, z: Floats) -> Terms:
        return _mirrored(self._cdf_terms(-z))

    def _density_terms(self, z: Floats) -> Terms:
        value = self.logpdf(z)
        return value, self.dlogpdf(z), -2 * np.exp(value)

    def _interval_terms(self, z: Floats, s: Floats) -> tuple[Terms, Terms]:
        """F(z + s) - F(z) is the product F(z + s) (1 - F(z)) (1 - exp(-s)), so nothing cancels."""
        upper, lower, gap = self._cdf_terms(z + s), self._survival_terms(z), -np.expm1(-s)
        slope = 1 / gap - 1
        in_z = upper[0] + lower[0] + np.log(gap), upper[1] + lower[1], upper[2] + lower[2]
        return in_z, (upper[1] + slope, upper[2] - slope / gap, upper[2])


class MinExtreme(Distribution):
    """F(z) = 1 - exp(-exp(z)): effects are log hazard ratios."""

    def logpdf(self, z: Floats) -> Floats:
        return z - _exp(z)

    def dlogpdf(self, z: Floats) -> Floats:
        return 1 - _exp(z)

    def d2logpdf(self, z: Floats) -> Floats:
        return -_exp(z)

    def logcdf(self, z: Floats) -> Floats:
        # Below -40 the result equals z to the last digit, and exp(z) would underflow in the end.
        clipped = np.maximum(z, -40.0)
        return np.log(-np.expm1(-_exp(clipped))) + np.minimum(z + 40.0, 0.0)

    def logsf(self, z: Floats) -> Floats:
        return -_exp(z)

    def ppf(self, p: Floats) -> Floats:
        return np.log(-np.log1p(-p))

    def _survival_terms(self, z: Floats) -> Terms:
        value = -_exp(z)
        return value, value, value


class MaxExtreme(Distribution):
    """F(z) = exp(-exp(-z)), the mirror image of the minimum extreme value distribution."""

    _mirror = MinExtreme()

    def logpdf(self, z: Floats) -> Floats:
        return self._mirror.logpdf(-z)

    def dlogpdf(self, z: Floats) -> Floats:
        return -self._mirror.dlogpdf(-z)

    def d2logpdf(self, z: Floats) -> Floats:
        return self._mirror.d2logpdf(-z)

    def logcdf(self, z: Floats) -> Floats:
        return self._mirror.logsf(-z)

    def logsf(self, z: Floats) -> Floats:
        return self._mirror.logcdf(-z)

    def ppf(self, p: Floats) -> Floats:
        return -np.log(-np.log(p))

    def _cdf_terms(self, z: Floats) -> Terms:
        return _mirrored(self._mirror._survival_terms(-z))


def _exp(z: Floats) -> Floats:
    """exp, capped where its square would overflow, so that 0 * exp(z) stays 0."""
    return np.exp(np.minimum(z, 300.0))


def _mirrored(terms: Terms) -> Terms:
    return terms[0], -terms[1], terms[2]


_BY_NAME: dict[str, type[Distribution]] = {
    "normal": Normal,
    "logistic": Logistic,
    "min_extreme": MinExtreme,
    "max_extreme": MaxExtreme,
}


def resolve_distribution(distribution: Any) -> Distribution:
    if isinstance(distribution, Distribution):
        return distribution
    if isinstance(distribution, str) and distribution in _BY_NAME:
        return _BY_NAME[distribution]()
    raise ValueError(
        f"distribution must be one of {list(_BY_NAME)} or an instance of "
        f"skicp.models.Distribution, not {distribution!r}."
    )
