"""The bases of the baseline transformation h."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from scipy.optimize import elementwise
from scipy.special import comb

from .._utils._numerics import WeightedSample
from .._utils._typing import Floats


class Basis(ABC):
    """Non-decreasing functions a_1, ..., a_k of the response.

    The model is h(y) = c + θ_1 a_1(y) + ... + θ_k a_k(y) with every θ_j ≥ 0, so h is
    non-decreasing too. Subclass it, and pass an instance as ``basis``; the model fits a copy.
    With ``log_response=True`` the basis sees log y.
    """

    def fit(self, y: Floats, weights: Floats) -> Self:
        """Adapt the basis to the observed values, for example by placing knots, and return it."""
        return self

    @abstractmethod
    def evaluate(self, y: Floats) -> Floats:
        """Return a_j(y), of shape (n_values, k)."""

    @abstractmethod
    def derivative(self, y: Floats) -> Floats:
        """Return the derivatives of a_j at y, of shape (n_values, k)."""

    def _invert(self, values: Floats, theta: Floats, around: tuple[float, float]) -> Floats:
        """The y at which θ'a(y) takes each value, infinite if it never does."""
        low, width = around[0], around[1] - around[0]

        def excess(unit: Floats, target: Floats) -> Floats:
            return (self.evaluate(low + width * unit.ravel()) @ theta).reshape(unit.shape) - target

        bracket = elementwise.bracket_root(
            excess, np.zeros_like(values), args=(values,), maxiter=200
        )
        root = elementwise.find_root(
            excess, bracket.bracket, args=(values,), tolerances={"xatol": 1e-15}
        )
        beyond = np.where(excess(np.zeros_like(values), values) < 0, np.inf, -np.inf)
        return np.where(bracket.success, low + width * root.x, beyond)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class LinearBasis(Basis):
    """a(y) = y, standardised."""

    def fit(self, y: Floats, weights: Floats) -> Self:
        self.center = np.average(y, weights=weights)
        self.scale = np.sqrt(np.average((y - self.center) ** 2, weights=weights)) or 1.0
        return self

    def evaluate(self, y: Floats) -> Floats:
        return ((y - self.center) / self.scale)[:, None]

    def derivative(self, y: Floats) -> Floats:
        return np.full((len(y), 1), 1 / self.scale)

    def _invert(self, values: Floats, theta: Floats, around: tuple[float, float]) -> Floats:
        return self.center + self.scale * values / theta[0]


class BernsteinBasis(Basis):
    """Bernstein polynomials on an interval, continued along their tangents outside it.

    Column j is the sum of the polynomials j, ..., order. Its coefficient is therefore the step
    from the usual coefficient j - 1 to j, and monotonicity is a bound on each.
    """

    def __init__(self, order: int, support: tuple[float, float] | None) -> None:
        self.order = order
        self.support = support

    def fit(self, y: Floats, weights: Floats) -> Self:
        if self.support is None:
            sample = WeightedSample(y, weights)
            low, high = sample.quantile((0.1, 0.9))
            if len(sample.distinct[(low <= sample.distinct) & (sample.distinct <= high)]) < 3:
                # Most rows are tied, as with counts that are mostly zero.
                low, high = np.quantile(sample.distinct, (0.1, 0.9))
            self.support = (low, high) if low < high else (low - 1, high + 1)
        return self

    def evaluate(self, y: Floats) -> Floats:
        unit, inside = self._rescale(y)
        columns = _polynomials(inside, self.order)[1:]
        for j in range(self.order - 2, -1, -1):
            columns[j] += columns[j + 1]
        columns[0] += self.order * np.minimum(unit, 0)
        columns[-1] += self.order * np.maximum(unit - 1, 0)
        return columns.T

    def derivative(self, y: Floats) -> Floats:
        assert self.support is not None
        slope = self.order / (self.support[1] - self.support[0])
        return slope * _polynomials(self._rescale(y)[1], self.order - 1).T

    def _rescale(self, y: Floats) -> tuple[Floats, Floats]:
        assert self.support is not None
        unit = (y - self.support[0]) / (self.support[1] - self.support[0])
        return unit, np.clip(unit, 0, 1)

    def _invert(self, values: Floats, theta: Floats, around: tuple[float, float]) -> Floats:
        assert self.support is not None
        return super()._invert(values, theta, self.support)


class StepBasis(Basis):
    """One step at each of the ranks 1, ..., n_steps: a free value of h for each class."""

    def __init__(self, n_steps: int) -> None:
        self.n_steps = n_steps

    def evaluate(self, y: Floats) -> Floats:
        return (y >= np.arange(1, self.n_steps + 1)[:, None]).astype(float).T

    def derivative(self, y: Floats) -> Floats:
        return np.zeros((len(y), self.n_steps))


def _polynomials(unit: Floats, order: int) -> Floats:
    """The Bernstein polynomials of this order, of shape (order + 1, n_values)."""
    result = np.ones((order + 1, len(unit)))
    for j in range(1, order + 1):
        result[j] = result[j - 1] * unit
    rest, power = 1 - unit, np.ones_like(unit)
    for j in range(order - 1, -1, -1):
        power *= rest
        result[j] *= comb(order, j, exact=True) * power
    return result
