"""Checks of parameters that scikit-learn has no public function for."""

from typing import Any


def check_option(value: Any, name: str, options: tuple[Any, ...]) -> None:
    if not any(isinstance(value, type(option)) and value == option for option in options):
        raise ValueError(f"{name} must be one of {list(options)}, not {value!r}.")
