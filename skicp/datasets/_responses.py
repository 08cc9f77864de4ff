"""Simulated responses: Y = h^-1(Z + x'beta), so that P(Y <= y | x) = F(h(y) - x'beta).

Nothing here uses ``skicp.models``, so the simulations are an independent check of it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special
from scipy.interpolate import BPoly

Transform = Callable[[NDArray], NDArray]

_BERNSTEIN_PROBABILITIES = np.linspace(2.5e-4, 1 - 2.5e-4, 7)
_REAL_SUPPORT = (-3.0, 3.0)
_TIME_SUPPORT = (1.0, 20.0)
_COUNT_SUPPORT = (0.0, 40.0)


@dataclass(frozen=True)
class Family:
    """The error distribution F, by its quantile function, and the inverse of the baseline h."""

    error_quantile: Transform
    inverse_baseline: Transform
    kind: Literal["real", "time", "discrete"]
    support: tuple[float, float] | None = None

    def sample(self, shift: NDArray, rng: np.random.Generator) -> NDArray:
        """Draw one response for each value of x'beta."""
        return self.inverse_baseline(self.error_quantile(rng.random(len(shift))) + shift)


def survival_target(event: ArrayLike, time: ArrayLike) -> NDArray:
    """Pack right-censored times into scikit-survival's structured array."""
    target = np.empty(np.shape(time), dtype=[("event", bool), ("time", float)])
    target["event"], target["time"] = event, time
    return target


def _min_extreme_quantile(p: NDArray) -> NDArray:
    return np.log(-np.log1p(-p))


def _inverse_bernstein(error_quantile: Transform, interval: ArrayLike) -> Transform:
    """Invert the paper's Bernstein baseline on an interval, continued along its tangents."""
    ends = np.asarray(interval)
    baseline = BPoly(error_quantile(_BERNSTEIN_PROBABILITIES)[:, None], ends)
    slope = baseline.derivative()
    grid = np.linspace(ends[0], ends[1], 4097)
    heights = baseline(grid)

    def inverse(z: NDArray) -> NDArray:
        # The grid gets within 1e-7, so one Newton step reaches rounding error. Beyond the
        # interval the guess stops at its end, and the same step follows the tangent.
        guess = np.interp(z, heights, grid)
        return guess + (z - baseline(guess)) / slope(guess)

    return inverse


def _real_family(error_quantile: Transform) -> Family:
    inverse = _inverse_bernstein(error_quantile, _REAL_SUPPORT)
    return Family(error_quantile, inverse, "real", _REAL_SUPPORT)


def _cox_family() -> Family:
    log_time = _inverse_bernstein(_min_extreme_quantile, np.log(_TIME_SUPPORT))
    return Family(_min_extreme_quantile, lambda z: np.exp(log_time(z)), "time", _TIME_SUPPORT)


def _count_family() -> Family:
    log1p_count = _inverse_bernstein(special.logit, np.log1p(_COUNT_SUPPORT))

    def inverse(z: NDArray) -> NDArray:
        return np.ceil(np.expm1(log1p_count(z))).clip(min=0).astype(int)

    return Family(special.logit, inverse, "discrete", _COUNT_SUPPORT)


def _ordered_family(n_classes: int) -> Family:
    thresholds = special.logit(np.arange(1, n_classes) / n_classes)
    return Family(special.logit, thresholds.searchsorted, "discrete")


FAMILIES = {
    "normal": Family(special.ndtri, lambda z: z, "real"),
    "boxcox": _real_family(special.ndtri),
    "continuous_logistic": _real_family(special.logit),
    "cox": _cox_family(),
    "weibull": Family(_min_extreme_quantile, lambda z: np.exp((z + 22) / 8), "time"),
    "count": _count_family(),
    "ordinal": _ordered_family(6),
    "binary": _ordered_family(2),
}
