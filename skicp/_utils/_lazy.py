"""Shared work that is done only if some set needs it."""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Lazy(Generic[T]):
    """A value computed once: on first use, or before pickling, so that no worker repeats it."""

    def __init__(self, function: Callable[..., T], *arguments: Any) -> None:
        self._function: Callable[..., T] | None = function
        self._arguments, self._lock = arguments, threading.Lock()

    def get(self) -> T:
        with self._lock:
            if self._function is not None:
                self._value = self._function(*self._arguments)
                self._function = None
        return self._value

    def __getstate__(self) -> tuple[T]:
        return (self.get(),)

    def __setstate__(self, state: tuple[T]) -> None:
        (self._value,), self._function, self._lock = state, None, threading.Lock()
