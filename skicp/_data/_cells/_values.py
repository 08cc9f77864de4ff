"""From the values of one column, of any type, to numbers or a factor."""

import datetime
import numbers
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from ..._utils._report import level_text
from ..._utils._typing import Array, Ints, Label
from .._columns import Column, is_date

_NUMBER_TYPES = (numbers.Real, np.bool_, Decimal)


def read_array(values: Array, label: Label, argument: str) -> Column:
    kind = values.dtype.kind
    if kind in "biuf":
        return Column(label, values)
    if kind == "c":
        raise ValueError(f"Complex data not supported: column {label!r} of {argument} is complex.")
    if kind in "mM":
        values = values.astype(f"{kind}8[us]")  # finer units would come out as integers

    items = (values.astype(str) if kind == "S" else values).tolist()
    examples = {type(item): item for item in items}
    absent = {t for t in examples if t.__name__ in ("NoneType", "NAType", "NaTType")}
    present = [item for found, item in examples.items() if found not in absent]
    for item in present:
        if not (isinstance(item, (str, *_NUMBER_TYPES)) or is_date(item)):
            raise TypeError(
                f"Column {label!r} of {argument} holds a value of type {type(item).__name__}, but "
                "each value of this argument must be a string or a real number."
            )
    if absent:
        items = [np.nan if type(item) in absent else item for item in items]
    if any(isinstance(item, str) for item in present):
        if set(examples) != {str}:
            items = [level_text(item) if item == item else None for item in items]
    elif any(map(is_date, present)):
        items = [_as_datetime(item) if item == item else None for item in items]
    else:
        return Column(label, _natural_array(items))

    levels = sorted(set(items) - {None}, key=lambda level: (type(level).__name__, level))
    position = {level: code for code, level in enumerate(levels)}
    codes = np.array([position.get(item, -1) for item in items], dtype=np.intp)
    return read_factor(codes, levels, label, declared=False)


def read_factor(
    codes: Ints, levels: Sequence[Any], label: Label, *, declared: bool, ordered: bool = False
) -> Column:
    """A factor in which blank levels are missing, and 1 and "1" are one level."""
    kept: list[Any] = []
    position: dict[str, int] = {}
    new_code = np.full(len(levels) + 1, -1, dtype=np.intp)  # the last is for the code -1
    blank = None
    for code, level in enumerate(levels):
        if level is None or level != level:
            continue
        if not (text := level_text(level)).strip():
            blank = text if np.any(codes == code) else blank
            continue
        if text not in position:
            position[text] = len(kept)
            kept.append(level)
        new_code[code] = position[text]
    return Column(label, new_code[codes], _natural_array(kept), declared, ordered, blank)


def _as_datetime(value: Any) -> Any:
    """A day as its midnight, so that it is the same level in every container."""
    if type(value) is datetime.date:
        return datetime.datetime.combine(value, datetime.time())
    return value


def _natural_array(items: list[Any]) -> Array:
    """Numbers in their own dtype, anything else as objects."""
    if all(isinstance(item, _NUMBER_TYPES) for item in items):
        array = np.array(items)
        return array.astype(float) if array.dtype == object else array
    return np.fromiter(items, dtype=object, count=len(items))
