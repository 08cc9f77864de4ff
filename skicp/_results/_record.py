"""What a fitted selector remembers for its summary."""

from dataclasses import dataclass
from typing import Any

CAUSE = "direct cause"


@dataclass(frozen=True)
class FitRecord:
    """The fields with a default are missing from old pickles."""

    names: list[str]
    roles: list[str]  # for each input column: "candidate", or why it was not tested
    groups: list[str | None]  # for each input column, the candidate that it shares with others
    facts: dict[str, str]
    rule: str
    fallback: str | None
    caveats: list[str]
    exempted: tuple[Any, ...] = ()  # the levels left out for the best set
    # If it is rejected: the levels where its residuals are furthest from 0, and how far.
    departures: tuple[tuple[str, float], ...] = ()
    warnings: tuple[str, ...] = ()
    claim: str = CAUSE  # what the test can show a feature to be
    part_names: tuple[str, ...] = ()  # of its statistics, if there are several
