"""Find numbers that stand for "not measured", such as -99."""

import numpy as np

from ..._utils._typing import Floats, Label, Mask
from ..._utils._warnings import warn
from ...exceptions import DataWarning

_NINES = [10**digits - last for digits in range(2, 10) for last in (1, 2, 3)]
_LARGE = np.array([*_NINES, 99.9, 99.99, 999.9, 999.99, 9999.9, 777, 888, 7777, 8888])
_CODES = np.concatenate([_LARGE, -_LARGE, [-88, -77, -9, -8, -7, -1]])
_DECIMALS = 3  # enough to know 99.9 after it was stored as float32
_MIN_ROWS = 20
_MIN_DISTINCT = 10  # fewer values may be a scale or a set of doses, on which 0 and -1 are natural


def warn_of_missing_codes(values: Floats, label: Label, argument: str) -> None:
    values = values[np.isfinite(values)]
    if len(values) < _MIN_ROWS or not (is_code := _find_codes(values)).any():
        return
    codes = ", ".join(f"{code:.10g}" for code in np.unique(values[is_code]).round(_DECIMALS))
    others = values[~is_code]
    warn(
        f"Column {label!r} of {argument} holds {codes} in {is_code.sum()} row(s), far from its "
        f"other values ({others.min():g} to {others.max():g}). It is used as a number. If it is a "
        "code for a missing value, replace it with NaN.",
        DataWarning,
    )


def _find_codes(values: Floats) -> Mask:
    high = _codes_at_the_end(values, 1, np.ones(len(values), dtype=bool))
    low = _codes_at_the_end(values, -1, ~high)
    if low.any():  # codes at one end hide how far out those at the other end are
        high = _codes_at_the_end(values, 1, ~low)
    found = low | high
    found[~found] = _far_zeros(values[~found])
    return found


def _codes_at_the_end(values: Floats, sign: int, among: Mask) -> Mask:
    """The usual codes that lie far above (`sign` 1) or below (-1) all other values."""
    codes, signed = sign * _CODES[sign * _CODES > 0], sign * values
    nothing = np.zeros(len(values), dtype=bool)
    if round(float(signed.max()), _DECIMALS) not in codes:
        return nothing
    is_code = np.isin(signed.round(_DECIMALS), codes)
    others = signed[among & ~is_code]
    if not len(others) or others.min() == others.max():
        return nothing
    found = is_code & (signed > others.max())
    if not found.any():
        return nothing

    nearest, count = signed[found].min(), found.sum()
    gap, width = nearest - others.max(), np.ptp(others)
    is_only_negative = sign < 0 and others.max() <= 0
    if nearest < 10:  # -1 to -9 also occur on ordinary scales
        is_scale = len(np.unique(others)) < _MIN_DISTINCT
        is_heap = count > 2 * np.count_nonzero(others == others.max())
        is_apart = is_only_negative and (gap > 2 * width or (is_heap and not is_scale))
    elif nearest > 10_000 and count == 1:  # a lone 99,999 may well be a price
        is_apart = is_only_negative
    else:
        is_apart = is_only_negative or gap > (width / 4 if count > 2 else width)
    return found if is_apart else nothing


def _far_zeros(values: Floats) -> Mask:
    """Zeros in a positive measurement that never comes near zero otherwise."""
    is_zero = values == 0
    if values.min() == 0 and len(distinct := np.unique(values[~is_zero])) >= _MIN_DISTINCT:
        low, high = np.quantile(values[~is_zero], [0.25, 0.75])
        step = np.median(np.diff(distinct))  # a count that is mostly 0 or 1 has no gap
        if distinct[0] > max(high - low, low / 4, 3 * step):
            return is_zero
    return np.zeros(len(values), dtype=bool)
