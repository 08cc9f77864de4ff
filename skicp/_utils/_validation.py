"""Checks of parameters that scikit-learn has no public function for."""

import numbers
from typing import Any


def check_option(value: Any, name: str, options: tuple[Any, ...]) -> None:
    if not any(isinstance(value, type(option)) and value == option for option in options):
        raise ValueError(f"{name} must be one of {list(options)}, not {value!r}.")


def check_alpha(alpha: Any) -> None:
    if not (isinstance(alpha, numbers.Real) and 0 < float(alpha) < 1):
        raise ValueError(f"alpha must lie strictly between 0 and 1, such as 0.05, not {alpha!r}.")
