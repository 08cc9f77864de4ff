"""Finished p-values on disk, so that no set is tested twice."""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import sys
import warnings
from collections.abc import Iterator
from itertools import count
from typing import Any

import joblib
from sklearn.utils.validation import check_memory

from .._version import __version__


def _entry(key: str, number: int, content: Any) -> Any:
    """Cached by `key` and `number` alone, so a call stores `content` or returns what was stored."""
    return content


class Journal:
    """The numbered batches of one search. They hold sets, p-values and messages, and no rows."""

    def __init__(self, memory: Any, ingredients: Any) -> None:
        memory = check_memory(os.fspath(memory) if isinstance(memory, os.PathLike) else memory)
        self._entry = None
        if getattr(memory, "location", None) is not None:
            self._entry = memory.cache(_entry, ignore=["content"], verbose=0, mmap_mode=None)
            self._key = joblib.hash((__version__, _fingerprint(ingredients)))
        self._length = 0

    def read(self) -> Iterator[Any]:
        """The batches that are whole. A damaged one is passed over, so its sets are tested again."""
        if self._entry is None:
            return
        for self._length in count():
            with _quietly():
                if not self._entry.check_call_in_cache(self._key, self._length, None):
                    return
                stored = self._entry(self._key, self._length, None)
            if isinstance(stored, tuple) and len(stored) == 2 and stored[0] == _digest(stored[1]):
                yield pickle.loads(stored[1])

    def append(self, batch: Any) -> None:
        if self._entry is not None:
            content = pickle.dumps(batch)
            self._entry.call(self._key, self._length, (_digest(content), content))
            self._length += 1


def _digest(content: Any) -> str | None:
    return hashlib.sha256(content).hexdigest() if isinstance(content, bytes) else None


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """joblib reports a damaged file with a traceback, though nothing is lost."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _fingerprint(value: Any) -> Any:
    """`value` in a form whose hash also changes with the user's code, which pickle only names."""
    if isinstance(value, list | tuple):
        return [_fingerprint(item) for item in value]
    if isinstance(value, dict):
        return sorted((repr(name), _fingerprint(item)) for name, item in value.items())
    if isinstance(value, functools.partial):
        return _fingerprint((value.func, value.args, value.keywords))
    if inspect.isfunction(value):
        return _source(value), joblib.hash(joblib.wrap_non_picklable_objects(value))
    if hasattr(value, "get_params") and not isinstance(value, type):
        return _class_fingerprint(type(value)), _fingerprint(value.get_params(deep=False))
    if hasattr(value, "__dict__") and not isinstance(value, type) and not callable(value):
        return _class_fingerprint(type(value)), _fingerprint(vars(value))
    return (
        joblib.hash(joblib.wrap_non_picklable_objects(value, keep_wrapper=False))
        if callable(value)
        else value
    )


def _class_fingerprint(cls: type) -> list[Any]:
    """For a library's class its version, and for any other its source."""
    parts: list[Any] = []
    for base in cls.__mro__:
        package = base.__module__.partition(".")[0]
        version = getattr(sys.modules.get(package), "__version__", None)
        if package not in sys.stdlib_module_names or package == "__main__":
            methods = [] if version else [f for f in vars(base).values() if inspect.isfunction(f)]
            parts.append(
                (base.__module__, base.__qualname__, version, [_source(f) for f in methods])
            )
    return parts


def _source(function: Any) -> Any:
    def content(code: Any) -> Any:
        constants = [content(c) if inspect.iscode(c) else repr(c) for c in code.co_consts]
        return code.co_code, code.co_names, constants

    return content(function.__code__), repr(function.__defaults__)
