"""Spread independent tasks with joblib, and report progress."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

from joblib import effective_n_jobs
from joblib.parallel import ThreadingBackend, get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from .threads import each, has_threads

Result = TypeVar("Result")

#: Called with the name of a stage, the number of its steps done, and their total.
Progress = Callable[[str, int, int], None]

_ATTEMPTS = 4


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

    def _run(
        self, function: Callable[..., Result], shared: _Shared, tasks: Sequence[Any]
    ) -> Iterator[Result]:
        if len(tasks) == 1 or self.n_jobs == 1 or effective_n_jobs(self.n_jobs) == 1:
            return (function(shared.content, task) for task in tasks)
        if has_threads() and isinstance(get_active_backend(prefer="threads")[0], ThreadingBackend):
            return each(partial(function, shared.content), tasks)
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
