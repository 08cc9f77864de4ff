"""The non-linear part of a smooth effect."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh

from .._utils._numerics import WeightedSample, weighted_gram, whitener
from .._utils._pickling import Stored
from .._utils._typing import Floats

_MAX_KNOTS = 20
MIN_DISTINCT = 4


class SplineTerm(Stored):
    """Natural cubic splines of a standardised column, less their constant and linear parts.

    They are orthonormal on the training rows, and the roughness ∫f''² of a combination is the sum
    of `roughness` times the squared coefficients (the Demmler-Reinsch form).
    """

    def __init__(self, x: Floats, weights: Floats) -> None:
        sample = WeightedSample(x, weights)
        n_knots = int(np.clip(weights.sum() / 10, MIN_DISTINCT, _MAX_KNOTS))
        knots = np.quantile(sample.distinct, np.linspace(0, 1, min(n_knots, len(sample.distinct))))
        self._knots = knots

        share = weights / weights.sum()
        raw, line = self._raw(x), np.vstack([np.ones_like(x), x])
        self._line = (raw * share) @ line.T
        whiten = whitener(weighted_gram(raw - self._line @ line, share))
        # The second derivative is piecewise linear, so Simpson's rule integrates its square.
        ends, gaps = self._cardinal()(knots, 2).T, np.diff(knots)
        left, right = ends[:, :-1], ends[:, 1:]
        penalty = sum(weighted_gram(part, gaps / 6) for part in (left, left + right, right))
        roughness, rotation = eigh(whiten @ penalty @ whiten.T)
        self.roughness = np.maximum(roughness, 1e-12 * roughness[-1])
        self.roughness /= self.roughness[0]
        self._transform = rotation.T @ whiten

    def __call__(self, x: Floats) -> Floats:
        """The basis, of shape (n_functions, n_values)."""
        return self._transform @ (self._raw(x) - self._line @ np.vstack([np.ones_like(x), x]))

    def _raw(self, x: Floats) -> Floats:
        cardinal, inside = self._cardinal(), np.clip(x, self._knots[0], self._knots[-1])
        return cardinal(inside).T + cardinal(inside, 1).T * (x - inside)

    def _cardinal(self) -> CubicSpline:
        """Not kept, because its pickle works only with the version of SciPy that wrote it."""
        return CubicSpline(self._knots, np.eye(len(self._knots)), bc_type="natural")
