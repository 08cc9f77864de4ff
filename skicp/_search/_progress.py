"""The progress bar."""

import sys
from typing import Any

from tqdm import tqdm

_DELAY_SECONDS = 2.0


def progress_bar(verbose: Any, total: int, description: str) -> Any:
    """With "auto", only where a person is watching, and only once the work proves slow."""
    is_auto = verbose == "auto"
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total,
        desc=description,
        unit="set",
        disable=not (is_watched if is_auto else verbose),
        delay=_DELAY_SECONDS if is_auto else 0,
        leave=not is_auto,
    )
