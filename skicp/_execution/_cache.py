"""Finished batches on disk, so that none is computed twice."""

import copy
import hashlib
import json
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np
import scipy
import sklearn
from sklearn.utils.validation import check_memory

from .._utils._typing import Array, Ints
from .._utils._warnings import Notice, located
from .._version import __version__
from ..exceptions import SkicpWarning
from ._fingerprint import fingerprint

# Some numbers; a record for each, and a message for some; and the warnings.
Batch = tuple[Ints, tuple[Array, dict[int, str]], list[Notice]]


class ResultCache:
    """The finished batches of one search. They hold numbers and messages, and no rows.

    Each is a JSON file named by its checksum. So damage shows, searches that run at once cannot
    overwrite each other, and reading a shared folder runs no code.
    """

    def __init__(self, memory: Any, ingredients: Any) -> None:
        self._folder: Path | None = None
        if (root := _root(memory)) is None:
            return
        versions = __version__, np.__version__, scipy.__version__, sklearn.__version__
        try:
            self._key = fingerprint((versions, ingredients))
        except Exception as error:  # the user's objects may refuse pickling in any way
            self._give_up(f"the estimator, test or env_regressor cannot be hashed ({error})")
        else:
            # Laid out like joblib's own entries, so that Memory.clear and reduce_size see it.
            self._folder = root / "skicp" / self._key

    def section(self, name: str) -> Self:
        """The cache of another kind of work on the same ingredients."""
        section = copy.copy(self)
        if self._folder is not None:
            section._key = fingerprint((self._key, name))
            section._folder = self._folder.with_name(section._key)
        return section

    def read(self, dtype: np.dtype[Any], of_numbers: type = np.intp) -> Iterator[Batch]:
        """The batches that are whole. The sets of a damaged one are simply tested again."""
        if self._folder is None:
            return
        for path in sorted(self._folder.glob("*.json")):
            try:
                content = path.read_bytes()
            except OSError:
                continue
            if path.name == self._name(content):
                sets, fields, reasons, notices = json.loads(content)
                records = np.empty(len(sets), dtype)
                for name, values in fields.items():
                    records[name] = values
                yield (
                    np.array(sets, dtype=of_numbers),
                    (records, dict(reasons)),
                    [_notice_from_json(notice) for notice in notices],
                )

    def append(self, batch: Batch) -> None:
        if self._folder is None:
            return
        sets, (records, reasons), notices = batch
        fields = {name: records[name].tolist() for name in records.dtype.names or ()}
        messages = [_notice_to_json(notice) for notice in notices]
        content = json.dumps([sets.tolist(), fields, [*reasons.items()], messages])
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            (self._folder / self._name(content.encode())).write_bytes(content.encode())
        except OSError as error:  # a full disk must not cost the search
            self._give_up(f"it cannot be written ({error})")

    def _name(self, content: bytes) -> str:
        return f"{hashlib.sha256(self._key.encode() + content).hexdigest()[:32]}.json"

    def _give_up(self, reason: str) -> None:
        self._folder = None
        message = f"The search goes on without memory, because {reason}."
        warnings.warn(message, SkicpWarning, stacklevel=2)


def _root(memory: Any) -> Path | None:
    if memory is None:
        return None
    memory = check_memory(os.fspath(memory) if isinstance(memory, os.PathLike) else memory)
    if getattr(memory, "backend", None) != "local":
        raise ValueError(
            f"memory must be a folder, or a joblib.Memory with backend='local', not {memory!r}."
        )
    return None if memory.location is None else Path(memory.store_backend.location)


def _notice_to_json(notice: Notice) -> Any:
    category, message = notice
    names = [_full_name(base) for base in category.__mro__]
    return names, message, getattr(message, "origin", None)


def _notice_from_json(stored: Any) -> Notice:
    """A category that this process has not defined gives way to its nearest base class."""
    names, message, origin = stored
    known = {_full_name(category): category for category in _with_subclasses(Warning)}
    return next(known[name] for name in names if name in known), located(message, origin)


def _full_name(category: type) -> str:
    return f"{category.__module__}.{category.__qualname__}"


def _with_subclasses(category: type[Warning]) -> Iterator[type[Warning]]:
    yield category
    for subclass in category.__subclasses__():
        yield from _with_subclasses(subclass)
