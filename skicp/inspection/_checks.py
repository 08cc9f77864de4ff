"""What the inspection tools accept."""

from typing import Any

from .._selection._selector import TramICPSelector


def check_selector(selector: Any) -> None:
    if not isinstance(selector, TramICPSelector):
        raise TypeError(
            f"Expected a TramICPSelector, not {type(selector).__name__}. Of a Pipeline, pass the "
            "step, such as pipeline['icp']; pass any data as that step sees them."
        )
