"""Every kind of y, as one interval per row."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from .._utils._typing import Array, Floats, Ints, Label, Mask
from ._cells._missing_codes import warn_of_missing_codes
from ._cells._tables import check_aligned, is_frame, read_columns
from ._cells._text import refuse_dates, require_numbers
from ._columns import Column, refuse_missing
from ._survival import (
    refuse_tuple_of_columns,
    split_event_and_time,
    too_many_columns,
    warn_of_censoring_flag,
)
from ._ties import merge_near_ties


@dataclass(frozen=True)
class Response:
    """Row i lies in (lower[i], upper[i]], or equals both, and was at risk after entry[i].

    A plain y keeps its `column`; where that holds labels, the bounds are their positions.
    """

    form: Literal["plain", "survival", "interval"]
    lower: Floats
    upper: Floats
    entry: Floats | None = None
    column: Column | None = None
    # What a model takes from X and treats as part of y.
    strata: Ints | None = None
    offset: Floats | None = None
    event_label: Label | None = None  # the column of a survival y that marks the events

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def exact(self) -> Mask:
        return self.lower == self.upper

    @property
    def has_labels(self) -> bool:
        return self.column is not None and self.column.is_factor

    @property
    def is_right_censored(self) -> bool:
        """Whether each row is exact or right-censored."""
        return bool(np.all(self.exact | (self.upper == np.inf)))

    @property
    def is_whole(self) -> bool:
        return self.form == "plain" and bool(np.all(self.lower == np.round(self.lower)))

    @property
    def smallest(self) -> float:
        return float(np.where(np.isfinite(self.lower), self.lower, self.upper).min())

    def take(self, rows: Ints | Mask) -> "Response":
        per_row: dict[str, Any] = {
            name: v[rows] for name, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        return replace(self, **per_row, column=self.column and self.column.take(rows))

    def to_array(self) -> Array:
        """The y that other estimators expect; ordered labels become their ranks."""
        if self.column is not None:
            return self.column.values if self.column.ordered else self.column.original()
        if self.form == "interval":
            return censored_response(self.lower, self.upper, self.entry)
        return self.to_survival()

    def to_survival(self) -> Array:
        survival = np.empty(len(self), dtype=[("event", bool), ("time", float)])
        survival["event"], survival["time"] = self.exact, self.lower
        return survival

    def check_varies(self) -> None:
        """Refuse a y from which nothing can be learnt."""
        if np.all(self.upper == np.inf):
            raise ValueError("y has no events: every row is right-censored. Check its coding.")
        if np.all(self.lower == self.lower[0]) and np.all(self.upper == self.upper[0]):
            raise ValueError(
                f"y is constant: its {len(self)} sample(s) hold one value or one class. "
                "A response needs at least two."
            )


def censored_response(lower: Any, upper: Any, entry: Any = None) -> Array:
    """Build a response of exact, left-, right- and interval-censored rows.

    Parameters
    ----------
    lower : array-like of shape (n_samples,)
        The value lies above this bound. ``-inf`` (or 0, for a model of positive times) marks a
        left-censored row.
    upper : array-like of shape (n_samples,)
        The value is at most this bound. ``inf`` marks a right-censored row, and
        ``upper == lower`` an exact one.
    entry : array-like of shape (n_samples,), default=None
        Late entry: a row is at risk for ``entry < t <= exit``.

    Returns
    -------
    ndarray of shape (n_samples,)
        A structured array with the fields ``lower``, ``upper`` and, if given, ``entry``.
        Splitters slice it like any other y.

    See Also
    --------
    skicp.models.SmoothCoxRegressor : Proportional hazards under any censoring.
    skicp.models.WeibullRegressor : A parametric model of censored times.

    Examples
    --------
    >>> from numpy import inf
    >>> from skicp import censored_response
    >>> censored_response([2, 3, -inf, 1], [2, inf, 4, 5])["upper"]
    array([ 2., inf,  4.,  5.])
    """
    given = {"lower": lower, "upper": upper} | ({} if entry is None else {"entry": entry})
    check_aligned(**given)
    fields = {}
    for name, values in given.items():
        columns = read_columns(values, name)
        if len(columns) != 1:
            raise ValueError(f"{name} must be one column, but has {len(columns)}.")
        refuse_missing(columns, name, allow_inf=True)
        fields[name] = require_numbers(columns[0], name)
    lengths = {name: len(values) for name, values in fields.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"The bounds differ in length: {lengths}.")
    _interval_response(**fields)

    result = np.empty(lengths["lower"], dtype=[(name, float) for name in fields])
    for name, values in fields.items():
        result[name] = values
    return result


def lacks_response(y: Any) -> Mask:
    """The rows without y. One missing bound may be meant as open, and so does not count."""
    columns = _read_columns(y)
    is_missing = np.array([column.is_missing for column in columns], dtype=bool)
    bounds = [str(column.label) in ("lower", "upper") for column in columns]
    if sum(bounds) == 2:
        return np.logical_and.reduce(is_missing[bounds])
    return np.logical_or.reduce(is_missing)


def _read_columns(y: Any) -> list[Column]:
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    refuse_tuple_of_columns(y)
    if not (columns := read_columns(y, "y")):
        raise too_many_columns(columns)
    return columns


def read_response(y: Any, rows: Ints | None = None) -> Response:
    columns = [column if rows is None else column.take(rows) for column in _read_columns(y)]
    by_name = {str(column.label): column for column in columns}
    is_interval = set(by_name) - {"entry"} == {"lower", "upper"}
    refuse_missing(columns, "y", allow_inf=is_interval)

    if is_interval:
        return _interval_response(**{name: require_numbers(c, "y") for name, c in by_name.items()})
    if len(columns) == 1:
        return _plain_response(columns[0])
    if len(columns) == 2 and (is_frame(y) or isinstance(columns[0].label, str)):
        event, time = split_event_and_time(*columns)
        is_boolean_first = event is columns[0] and event.original_dtype.kind == "b"
        warn_of_censoring_flag(event, is_conventional=is_boolean_first and not is_frame(y))
        return _survival_response(event, time)
    raise too_many_columns(columns)


def _plain_response(column: Column) -> Response:
    if not column.declared:
        refuse_dates(column, "y")
    values = column.values.astype(float)
    if not column.is_factor:
        warn_of_missing_codes(values, column.label, "y")
    if column.values.dtype.kind == "f":  # it may hold times, and only the model will know
        values = merge_near_ties(values)
        column = replace(column, values=values.astype(column.values.dtype))
    return Response("plain", values, values, column=column)


def _survival_response(event: Column, time_column: Column) -> Response:
    time = merge_near_ties(require_numbers(time_column, "y"))
    if negative := np.count_nonzero(time < 0):
        raise ValueError(
            f"y has {negative} negative times in {time_column.label!r}, down to {time.min():g}. "
            "Correct them; for censored values that are no times, use skicp.censored_response."
        )
    warn_of_missing_codes(time[time > 0], time_column.label, "y")
    upper = np.where(event.floats() == 1, time, np.inf)
    return Response("survival", time, upper, event_label=event.label)


def _interval_response(lower: Floats, upper: Floats, entry: Floats | None = None) -> Response:
    def refuse(rows: Mask, what: str) -> None:
        if rows.any():
            raise ValueError(
                f"y has {what} in {rows.sum()} rows, the first at position {rows.argmax()}. "
                "Correct them."
            )

    def exit_time() -> Floats:
        return np.where(upper == np.inf, lower, upper)

    if entry is None:
        lower, upper = merge_near_ties(np.stack([lower, upper]))
    else:
        was_at_risk = entry < exit_time()
        lower, upper, merged = merge_near_ties(np.stack([lower, upper, entry]))
        # Merging must not take away all of a row's time at risk.
        entry = np.where(
            was_at_risk & (merged == exit_time()), np.nextafter(merged, -np.inf), merged
        )

    refuse(lower > upper, "lower > upper")
    refuse(np.isinf(lower) & np.isinf(upper), "no finite bound")
    if entry is not None:
        refuse(entry >= exit_time(), "entry >= exit")
        lower = np.maximum(lower, entry)  # a row that entered had no event before
    return Response("interval", lower, upper, entry)
