"""A column of the environment that is read as a curve: time, or anything else with an order."""

import datetime
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy.interpolate import CubicSpline

from .._utils._typing import Array, Floats, Ints, Mask
from ._columns import Column

_EPOCH = datetime.datetime(1970, 1, 1)
_DAY = datetime.timedelta(days=1)
_MAX_PIECES = 30


@dataclass(frozen=True)
class SmoothColumn(Column):
    """Its `values` are numbers: dates as days since 1970 in UTC, ordered levels as positions."""

    given: Array = field(kw_only=True)  # the user's value in each row

    @classmethod
    def of(cls, column: Column) -> Self | None:
        """None if the values have no order."""
        if column.is_temporal:
            assert column.levels is not None
            numbers = _in_days(column.levels, column)[column.values]
        elif column.ordered:
            numbers = column.values.astype(float)
        elif column.is_numeric:
            numbers = column.floats()
        else:
            return None
        return cls(column.label, numbers, ordered=column.ordered, given=column.original())

    @property
    def holds_dates(self) -> bool:
        return isinstance(self.given[0], datetime.date) or _is_period(self.given[0])

    def take(self, rows: Ints | Mask) -> Self:
        return replace(self, values=self.values[rows], given=self.given[rows])

    def name_of(self, value: float) -> str:
        """One of `values`, as the user knows it."""
        given = self.given[np.argmax(self.values == value)]
        if isinstance(given, float | np.floating):
            return f"{given:.6g}"
        if isinstance(given, datetime.datetime):
            return given.isoformat(" ", "seconds").removesuffix(" 00:00:00")
        return str(given)

    def splines(self, weights: Floats) -> Floats:
        """Natural cubic splines of the ranks, which sum to 1; shape (n_knots, n_rows).

        With ranks, each of the 1.5 ∛n pieces holds equally many rows, whatever gaps and outliers
        the values have. With fewer values than knots, the splines span the values' dummies.
        """
        codes = np.unique(self.values, return_inverse=True)[1]
        shares = np.bincount(codes, weights) / weights.sum()
        if len(shares) == 1:
            return np.ones((1, len(codes)))
        cumulative = np.cumsum(shares)
        ranks = cumulative - shares / 2
        n_pieces = int(np.clip(round(1.5 * weights.sum() ** (1 / 3)), 2, _MAX_PIECES))
        # The slack keeps a knot that falls between two values from hanging on rounding.
        inner = np.searchsorted(cumulative, np.arange(1, n_pieces) / n_pieces - 1e-10)
        knots = np.unique(ranks[[0, *inner, -1]])
        return CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(ranks).T[:, codes]


def _in_days(moments: Array, column: Column) -> Floats:
    kinds, days = zip(*map(_kind_and_days, moments), strict=True)
    if len(found := sorted(set(kinds))) > 1:
        raise TypeError(
            f"Column {column.label!r} of env mixes {' and '.join(found)}, which have no common "
            "order. Convert it to one kind, as with pandas.to_datetime(column, utc=True)."
        )
    return np.array(days, dtype=float)


def _kind_and_days(moment: Any) -> tuple[str, float]:
    if _is_period(moment):
        moment = moment.start_time
    if isinstance(moment, np.datetime64 | np.timedelta64):
        moment = moment.astype(f"{moment.dtype.kind}8[us]").item()
    if isinstance(moment, datetime.timedelta):
        return "durations", moment / _DAY
    if isinstance(moment, datetime.time):
        on_first_day = datetime.datetime.combine(_EPOCH, moment, tzinfo=None)
        return "times of day", (on_first_day - _EPOCH) / _DAY
    if not isinstance(moment, datetime.date):
        return "other values", np.nan
    if not isinstance(moment, datetime.datetime):
        moment = datetime.datetime.combine(moment, datetime.time())
    if moment.utcoffset() is None:
        return "dates without a time zone", (moment - _EPOCH) / _DAY
    return "dates with a time zone", (moment - _EPOCH.replace(tzinfo=datetime.UTC)) / _DAY


def _is_period(value: Any) -> bool:
    return type(value).__name__ == "Period"
