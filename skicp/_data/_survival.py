"""Tell the event from the time, and explain the forms of y that come close to them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._utils._warnings import warn
from ..exceptions import DataWarning
from ._cells._text import require_numbers
from ._columns import Column, name_columns

_NO_EVENT = re.compile(
    r"censored|cnsr|alive|survived|survivor|living|lostto|ltfu"
    r"|(event|disease|relapse|recurrence|progression)free|^no(event|death|relapse|recurrence)"
)
# Some well-known tables use these names for the event, and others for its opposite.
_EITHER = re.compile(r"cens(?!us)")
_NEGATED = re.compile(r"(un|not|non)(cens|alive|surviv)")

_LATE_ENTRY = (
    "skicp.censored_response(lower=stop, upper=np.where(status == 1, stop, np.inf), entry=start)"
)
_EVENT_AND_TIME = "pd.DataFrame({'event': event, 'time': time})"


def refuse_tuple_of_columns(y: Any) -> None:
    if not isinstance(y, tuple | list) or len(y) not in (2, 3):
        return
    if all(np.ndim(part) == 1 and len(part) > len(y) for part in y):
        call = _EVENT_AND_TIME if len(y) == 2 else _LATE_ENTRY
        raise ValueError(f"y is a {type(y).__name__} of {len(y)} columns. Pass y={call}.")


def too_many_columns(columns: Sequence[Column]) -> ValueError:
    return ValueError(
        f"y has {len(columns)} columns: {name_columns(c.label for c in columns)}. Pass one column; "
        f"or for survival times y={_EVENT_AND_TIME}; or for start, stop and status "
        f"y={_LATE_ENTRY}."
    )


def split_event_and_time(first: Column, second: Column) -> tuple[Column, Column]:
    pair = (first, second)
    events = [c for c in pair if c.original_dtype.kind == "b"] or [
        c for c in pair if np.isin(require_numbers(c, "y"), (0, 1)).all()
    ]
    if len(events) == 2:
        raise ValueError(
            f"Both {first.label!r} and {second.label!r} of y could be the event indicator. Say "
            "which: make the event boolean and the time numeric."
        )
    if not events:
        raise _no_event_indicator(min(pair, key=lambda column: len(column.distinct())))
    return pair if events[0] is first else (second, first)


def _no_event_indicator(likely: Column) -> ValueError:
    codes = np.sort(likely.distinct())
    if 2 < len(codes) <= 6 and np.isin(codes, range(7)).all():
        advice = (
            "If these are competing events, analyse one cause at a time: pass status == 1 as the "
            "event, then status == 2, and so on. Rows with another cause stay in, as censored at "
            "their time. The result is about the cause-specific hazard, not about the share of "
            "rows that ever have that event."
        )
    else:
        advice = (
            "Code an event as True or 1 and a censored row as False or 0; for R's 1/2 coding, "
            "pass status == 2."
        )
    return ValueError(
        f"y has no event indicator: {likely.label!r} holds {name_columns(codes, 6)}. {advice}"
    )


def warn_of_censoring_flag(event: Column, *, is_conventional: bool) -> None:
    """`is_conventional`: y has scikit-survival's form, whose first field is always the event."""
    name = re.sub(r"[\W_]", "", str(event.label).casefold())
    is_suspect = _NO_EVENT.search(name) or (_EITHER.search(name) and not is_conventional)
    if is_suspect and not _NEGATED.search(name):
        warn(
            f"Column {event.label!r} of y is read as the event, with True or 1 for an event, but "
            "its name suggests the opposite. If 1 means censored, pass "
            f"pd.DataFrame({{'event': y[{event.label!r}] == 0, 'time': time}}). If 1 means an "
            "event, rename the column 'event'.",
            DataWarning,
        )
