"""Make values equal that differ only by rounding, as exit age minus entry age does."""

import numpy as np

from .._utils._typing import Floats

_RELATIVE = 1.5e-8  # half the digits of a float
_NEAR_ZERO = 1e-12
_RELATIVE_SINGLE = 3.5e-4  # half the digits of a float32
_CLEAR_JUMP = 100
_MIN_NOISY_GAPS = 3
_MAX_NOISY_COPIES = 8  # rounding leaves a few versions of a value; more are a measurement


def merge_near_ties(values: Floats) -> Floats:
    """Replace each run of nearly equal values by its member nearest to zero.

    The result depends on neither the order of the values nor their unit. Infinite and missing
    values stay as they are.
    """
    is_finite = np.isfinite(values)
    distinct = np.unique(values[is_finite])
    if len(distinct) < 2 or np.all(distinct == np.round(distinct)):
        return values
    starts = np.append(True, np.diff(distinct) > _tolerances(distinct))
    if starts.all():
        return values

    lowest, highest = distinct[starts], distinct[np.roll(starts, -1)]
    merged = values.copy()
    run = np.searchsorted(lowest, values[is_finite], side="right") - 1
    merged[is_finite] = np.clip(0.0, lowest, highest)[run]
    return merged


def snap_to(values: Floats, distinct: Floats) -> Floats:
    """Replace each value that is nearly tied with one of the sorted `distinct` by that one."""
    nearest = np.searchsorted((distinct[1:] + distinct[:-1]) / 2, values)
    is_tied = np.isclose(values, distinct[nearest], rtol=10 * _NEAR_ZERO, atol=0)
    return np.where(is_tied, distinct[nearest], values)


def _tolerances(distinct: Floats) -> Floats:
    """For each pair of neighbours, the widest gap that is still rounding noise."""
    size = np.abs(distinct)
    low, high = np.quantile(distinct, [0.25, 0.75])
    # Each pair's own size spares the small values of a heavy tail, and the spread spares values
    # far from zero, such as seconds since 1970.
    scale = np.minimum(np.maximum(size[1:], size[:-1]), high - low)
    typical = min(float(np.median(size)), distinct[-1] - distinct[0])
    floor = max(_NEAR_ZERO * typical, _single_precision_noise(distinct, high - low))
    return np.maximum(_RELATIVE * scale, floor)


def _single_precision_noise(distinct: Floats, spread: float) -> float:
    """The widest gap that float32, as in Stata's files, has opened between ties; or 0.

    Real gaps can be as small as that, so noise must show as a group of gaps far below all others.
    """
    with np.errstate(over="ignore"):
        if np.any(distinct != distinct.astype(np.float32)):
            return 0.0
    gaps = np.sort(np.diff(distinct))
    is_jump = (gaps[1:] > _CLEAR_JUMP * gaps[:-1]) & (gaps[:-1] <= _RELATIVE_SINGLE * spread)
    n_noisy = np.flatnonzero(is_jump).max(initial=-1) + 1
    are_few = len(distinct) <= _MAX_NOISY_COPIES * (len(distinct) - n_noisy)
    return float(gaps[n_noisy - 1]) if n_noisy >= _MIN_NOISY_GAPS and are_few else 0.0
