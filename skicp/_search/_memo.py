"""Numbered pieces of work, each done once: here, on a worker, or by an earlier search."""

import sys
from typing import Any

import numpy as np

from .._execution._cache import Batch, ResultCache
from .._execution._workers import Work, Workers
from .._utils._typing import Array, Ints
from .._utils._warnings import repeat_warnings


class Memo:
    """`work` returns a record for each number of a batch, and messages by position in the batch."""

    def __init__(self, work: Work, empty: Array, workers: Workers, cache: ResultCache) -> None:
        self._work, self._workers, self._cache = work, workers, cache
        self.records, self._is_known = empty, np.zeros(len(empty), dtype=bool)
        self.messages: dict[int, str] = {}
        for batch in cache.read(empty.dtype):
            self._add(batch)

    def compute(self, numbers: Ints, bar: Any) -> None:
        unknown = numbers[~self._is_known[numbers]]
        bar.update(len(numbers) - len(unknown))
        for batch in self._workers.run(self._work, unknown):
            self._cache.append(batch)
            self._add(batch)
            bar.update(len(batch[0]))

    def _add(self, batch: Batch) -> None:
        numbers, (records, messages), notices = batch
        self.records[numbers], self._is_known[numbers] = records, True
        self.messages.update((int(numbers[k]), sys.intern(text)) for k, text in messages.items())
        repeat_warnings(notices)
