"""Run a task's batches, here or through joblib."""

import time
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

from .._typing import Ints
from ._task import Task
from ._warnings import Notice, SharedContext, gather_warnings

# Long enough to hide the cost of dispatching, short enough for the progress bar and the cache.
_BATCH_SECONDS = 0.5
_MAX_BATCH = 8192
# Less work than this is done sooner here than by processes that must first be started.
_WORTH_DISPATCHING_SECONDS = 2.0
_PROBE_SECONDS = 0.05

Work = Callable[[Task, Ints], Any]


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


# The matrices are small, and a fixed number of threads fixes the rounding too.
one_blas_thread = SharedContext(lambda: _thread_pools().limit(limits=1, user_api="blas"))


def _run(work: Work, task: Task, sets: Ints) -> tuple[Ints, Any, list[Notice]]:
    with one_blas_thread, gather_warnings() as notices:
        result = work(task, sets)
    return sets, result, list(notices)


class Workers:
    """Cuts sets into batches by their measured cost. No result depends on the cut."""

    def __init__(self, task: Task, n_jobs: int | None) -> None:
        self.task, self.n_jobs = task, n_jobs
        self.n_workers = effective_n_jobs(n_jobs)
        self.seconds_per_set: dict[Any, float] = {}
        backend = get_active_backend()[0]
        self.streams = getattr(backend, "supports_return_generator", False)
        # A hint changes the backend only if the user has not chosen one.
        is_chosen = type(get_active_backend(prefer="threads")[0]) is type(backend)
        self.may_stay_here = task.is_self_contained and not is_chosen

    def run(self, work: Work, sets: Ints) -> Iterator[tuple[Ints, Any, list[Notice]]]:
        """Yield each batch with its result and warnings, in any order."""
        if self.n_workers > 1:  # then every batch is a fair sample of small and large sets
            sets = sets[np.random.default_rng(0).permutation(len(sets))]
        kind, size, spent = getattr(work, "func", work), 1, 0.0
        while len(sets) and not self._should_dispatch(
            self.seconds_per_set.get(kind), len(sets), spent
        ):
            start = time.perf_counter()
            outcome = _run(work, self.task, sets[:size])
            seconds = time.perf_counter() - start
            self.seconds_per_set[kind], spent = seconds / len(outcome[0]), spent + seconds
            sets, size = sets[size:], min(4 * size, self._batch_size(seconds / len(outcome[0])))
            yield outcome
        if len(sets):
            yield from self._dispatch(work, sets, self.seconds_per_set.get(kind))

    def _should_dispatch(self, seconds_per_set: float | None, n_sets: int, spent: float) -> bool:
        if self.n_workers == 1:
            return False
        if not self.may_stay_here:
            return True
        is_known = seconds_per_set is not None and spent > _PROBE_SECONDS
        return is_known and seconds_per_set * n_sets > _WORTH_DISPATCHING_SECONDS  # type: ignore[operator]

    @staticmethod
    def _batch_size(seconds_per_set: float) -> int:
        return int(np.clip(_BATCH_SECONDS / seconds_per_set, 1, _MAX_BATCH))

    def _dispatch(self, work: Work, sets: Ints, seconds_per_set: float | None) -> Iterator[Any]:
        largest = (
            self._batch_size(seconds_per_set)
            if seconds_per_set
            else int(np.clip(len(sets) / 64 / self.n_workers, 1, _MAX_BATCH))
        )
        batches = []
        while len(sets):  # smaller towards the end, so that the workers finish together
            size = int(np.clip(len(sets) / (2 * self.n_workers), max(largest // 8, 1), largest))
            batches.append(sets[:size])
            sets = sets[size:]
        parallel = Parallel(
            self.n_jobs, batch_size=1, return_as="generator_unordered" if self.streams else "list"
        )
        return parallel(delayed(_run)(work, self.task, batch) for batch in batches)
