"""Catch columns that reading a file has turned into something else than they seem to be."""

import re
import unicodedata
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

from ..exceptions import DataWarning
from ._columns import Column, name_columns

_NUMBER = re.compile(r"[<>$€£]?\s*[-+\u2212]?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?\s*[%€]?")
_WHOLE_NUMBER = re.compile(r"[-+]?\d+")
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?")
_MEASURE = re.compile(r"[-+]?\d[\d.,]*\s*(\D+)")
_MISSING_MARK = re.compile(
    r"nan|n[./]?a\.?|<na>|null|\?+|\.|#n/a|#name\?|#(div/0|value|ref|num|null)!", re.IGNORECASE
)
_INVISIBLE = re.compile(r"[\s\u00ad\u200b-\u200d\ufeff]")
_DASHES = {"-", "--", "\u2013", "\u2014"}
_FEW_LEVELS = 20
_MANY_LEVELS = 50


def check_factor(column: Column, argument: str) -> None:
    """Refuse identifiers, dates and numbers held as text; warn of levels that look mistyped."""
    assert column.levels is not None
    where = f"Column {column.label!r} of {argument}"
    texts = [level for level in column.levels if isinstance(level, str)]
    if texts and not column.declared:
        for separator in ";\t":
            if separator in str(column.label) and all(separator in text for text in texts):
                raise ValueError(
                    f"{where} holds several columns. Read the file with sep={separator!r}."
                )
        _check_undeclared_text([text.strip() for text in texts], where, argument)

    n_levels, n_rows = len(column.levels), len(column.values)
    if (n_levels > _FEW_LEVELS and n_levels > 0.9 * n_rows) or 10 <= n_levels == n_rows:
        raise ValueError(
            f"{where} has {n_levels} different values in {n_rows} rows, so it looks like an "
            "identifier and not like a factor. Drop it, or merge its levels."
        )
    if n_levels > _MANY_LEVELS:
        _warn(f"{where} is a factor with {n_levels} levels. If that is not meant, merge or drop.")

    if alike := alike_levels(texts):
        _warn(
            f"{where} has levels that look alike, as by case or spaces: {name_columns(alike)}. "
            "They count as different levels; if they mean the same, make them equal."
        )
    if not column.declared and (marks := _missing_marks(texts)):
        raise ValueError(
            f"{where} holds {name_columns(marks)}, which looks like a missing value. Drop those "
            "rows or impute them; if it is a real level, give the column a categorical dtype."
        )


def alike_levels(levels: Iterable[Any]) -> list[str]:
    """The levels that differ from another only in case, spaces, Unicode form or a full stop."""
    spellings = defaultdict(list)
    for text in map(str, levels):
        visible = _INVISIBLE.sub("", unicodedata.normalize("NFKC", text))
        spellings[visible.casefold().removesuffix(".")].append(text)
    return [text for group in spellings.values() if len(group) > 1 for text in group]


def check_not_saved_index(column: Column) -> None:
    if column.label == "Unnamed: 0":
        _warn(
            "Column 'Unnamed: 0' of X looks like row numbers that were saved with the table. Drop "
            "it, or read the file with index_col=0."
        )


def _missing_marks(texts: list[str]) -> list[str]:
    has_signs = any(text.strip().startswith("+") for text in texts)  # a test result of + or -
    return [
        text
        for text in texts
        if _MISSING_MARK.fullmatch(text.strip()) or (text.strip() in _DASHES and not has_signs)
    ]


def _check_undeclared_text(texts: list[str], where: str, argument: str) -> None:
    dates = [text for text in texts if _DATE.fullmatch(text)]
    if 2 * len(dates) > len(texts):
        raise ValueError(
            f"{where} holds dates as text, such as {dates[0]!r}. Turn it into a number (days since "
            "a start), give it a categorical dtype, or drop it."
        )
    units = Counter(match[1] for text in texts if (match := _MEASURE.fullmatch(text)))
    for unit, count in units.most_common(1):
        if count > max(_FEW_LEVELS, len(texts) / 2):  # a few, such as doses, are a factor
            raise ValueError(
                f"{where} holds numbers as text, with the unit {unit!r}. Remove the unit and "
                "convert it to numbers, or give it a categorical dtype if it is a factor."
            )
    numbers = [text for text in texts if _NUMBER.fullmatch(text)]
    if 2 * len(numbers) <= len(texts):
        return
    others = [text for text in texts if not _NUMBER.fullmatch(text)]
    message = (
        f"{where} holds numbers as text, such as {numbers[-1]!r}"
        + (f", beside {name_columns(others, 3)}" if others else "")
        + ". Convert it to numbers (look for decimal commas, marks for missing values and a title "
        "above the header), or give it a categorical dtype if it is a factor."
    )
    are_codes = all(_WHOLE_NUMBER.fullmatch(text) for text in numbers)
    if not are_codes or len(numbers) > _FEW_LEVELS:
        raise ValueError(message)
    # A few whole numbers are classes of y, or a categorical environment, either way.
    if argument == "X" or others:
        _warn(message)


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=2)
