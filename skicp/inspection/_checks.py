"""What the inspection tools accept."""

from typing import Any


def check_selector(selector: Any) -> None:
    # By attribute, because the selector's module imports this package.
    if isinstance(selector, type) or not hasattr(selector, "env_features"):
        raise TypeError(
            f"Expected a TramICPSelector, not {type(selector).__name__}. Of a Pipeline, pass the "
            "step, such as pipeline['icp']; pass any data as that step sees them."
        )
