"""Gather the warnings of a fit, from all workers, so that the caller sees each one once."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

# The category and text of a warning.
Notice = tuple[type[Warning], str]

_notices: ContextVar[dict[Notice, None] | None] = ContextVar("notices", default=None)


class SharedContext:
    """A process-wide setting, which the first thread to need it makes and the last one undoes."""

    def __init__(self, factory: Callable[[], AbstractContextManager[Any]]) -> None:
        self._factory, self._lock = factory, threading.Lock()
        self._stack, self._users = ExitStack(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._stack.enter_context(self._factory())
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._stack.close()


def _note(show: Callable[..., None], message: Any, category: type[Warning], *rest: Any) -> None:
    if (notices := _notices.get()) is None:
        show(message, category, *rest)
    else:
        notices[category, str(message)] = None


@contextmanager
def _divert() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = partial(_note, warnings.showwarning)
        yield


_diverted = SharedContext(_divert)


@contextmanager
def gather_warnings() -> Iterator[dict[Notice, None]]:
    """Collect this thread's distinct warnings. The caller's filters apply when they are repeated."""
    notices: dict[Notice, None] = {}
    token = _notices.set(notices)
    try:
        with _diverted:
            yield notices
    finally:
        _notices.reset(token)


def repeat_warnings(notices: Iterable[Notice], stacklevel: int = 2) -> None:
    if (gathered := _notices.get()) is not None:
        gathered.update(dict.fromkeys(notices))
        return
    for category, message in notices:
        # Not category(message): some warnings take other arguments.
        warning = category.__new__(category)
        warning.args = (message,)
        warnings.warn(warning, stacklevel=stacklevel + 1)
