"""Spread independent tasks with joblib, and report progress."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, TypeVar

from joblib import cpu_count, effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

Result = TypeVar("Result")

#: Called with the name of a stage, the number of its steps done, and their total.
Progress = Callable[[str, int, int], None]

_ATTEMPTS = 4
_WORTH_A_THREAD = 1.5e5  # nanoseconds


def silent(stage: str, done: int, total: int) -> None:
    """Report nothing."""


@dataclass(frozen=True)
class Workers:
    """Who does the work, and who hears of it."""

    n_jobs: int | None = 1
    progress: Progress = silent

    def map(
        self, stage: str, function: Callable[..., Result], shared: Any, tasks: Sequence[Any]
    ) -> list[Result]:
        """Return ``function(shared, task)`` for each task, in order.

        The kernels release the GIL, so threads are preferred. A Dask cluster receives
        `shared` once, and again only if the worker that held it is lost.
        """
        results: list[Result] = []
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                for result in self._run(function, _Shared(shared), tasks[len(results) :]):
                    results.append(result)
                    self.progress(stage, len(results), len(tasks))
                break
            except CancelledError:
                if attempt == _ATTEMPTS:
                    raise
        return results

    @cached_property
    def n_threads(self) -> int:
        """The number of threads among which `share` divides its work."""
        return 1 if self.n_jobs == 1 else max(min(effective_n_jobs(self.n_jobs), cpu_count()), 1)

    def share(
        self, function: Callable[[slice], Result], n_items: int, nanoseconds: float
    ) -> list[Result]:
        """Return ``function(items)`` for slices that cover the items, each of which takes so long.

        This is for the many short steps of one fit, which joblib would take longer to hand out
        than to do. The result must not depend on where the slices are cut.
        """
        n_parts = max(min(self.n_threads, n_items, int(n_items * nanoseconds / _WORTH_A_THREAD)), 1)
        if n_parts == 1:
            return [function(slice(0, n_items))]
        first, *others = (
            slice(n_items * i // n_parts, n_items * (i + 1) // n_parts) for i in range(n_parts)
        )
        futures = [_threads(os.getpid()).submit(function, items) for items in others]
        return [function(first), *(future.result() for future in futures)]

    def _run(
        self, function: Callable[..., Result], shared: _Shared, tasks: Sequence[Any]
    ) -> Iterator[Result]:
        if len(tasks) == 1 or self.n_jobs == 1 or effective_n_jobs(self.n_jobs) == 1:
            return (function(shared.content, task) for task in tasks)
        try:
            parallel = Parallel(self.n_jobs, prefer="threads", return_as="generator", batch_size=1)
        except ValueError:  # a backend, such as "multiprocessing", that returns only lists
            parallel = Parallel(self.n_jobs, prefer="threads", batch_size=1)
        return parallel(delayed(_call)(function, shared, task) for task in tasks)


class _Shared:
    """Tells its true size, which makes joblib's Dask backend scatter it once."""

    def __init__(self, content: Any) -> None:
        self.content = content

    @cached_property
    def _size(self) -> int:
        buffers: list[pickle.PickleBuffer] = []
        header = pickle.dumps(self.content, protocol=5, buffer_callback=buffers.append)
        return len(header) + sum(buffer.raw().nbytes for buffer in buffers)

    def __sizeof__(self) -> int:
        return self._size


def _call(function: Callable[..., Result], shared: _Shared, task: Any) -> Result:
    return function(shared.content, task)


@cache
def _threads(process: int) -> ThreadPoolExecutor:
    """Return this process's threads. A forked process inherits none that run."""
    return ThreadPoolExecutor(cpu_count(), thread_name_prefix="sktcherry")
