"""Spread the work of a fit over its workers, in two ways.

- `spread` gives a batch of tasks to joblib, whose workers may be processes or other machines.
- `each` gives steps to the standard library's threads. joblib looks for results every 10 ms, so a
  short step would be over before it was heard of.

No result may depend on the number of workers, so sums are always added up in one fixed order.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cached_property, partial
from multiprocessing.pool import ThreadPool
from threading import Lock
from typing import Any, TypeVar

from joblib import cpu_count, effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Called with the name of a stage, the number of its steps done, and their total.
Progress = Callable[[str, int, int], None]

_WORTH_JOBLIB = 5e7  # nanoseconds, a few times what joblib takes to hand results back
_WORTH_PROCESSES = 1e8  # the same, where tasks and results must be pickled
_WORTH_A_THREAD = 1.5e5  # nanoseconds, a few times what it takes to wake one
_ATTEMPTS = 4  # after lost workers; more losses are no accident


def silent(stage: str, done: int, total: int) -> None:
    """Report nothing."""


class _Pool:
    """The workers of one fit. A `joblib.Parallel` opens when a batch needs it, and stays open."""

    def __init__(self, n_jobs: int | None) -> None:
        self.cleanup = ExitStack()
        self.n_workers = 1 if n_jobs == 1 else effective_n_jobs(n_jobs)
        self.n_threads = min(self.n_workers, cpu_count()) if self.n_workers > 1 else 1
        self._open: dict[str, Parallel] = {}

    @cached_property
    def threads(self) -> ThreadPool:
        """The helpers of the fit's thread. An executor would stop when the main thread ends."""
        helpers = ThreadPool(self.n_threads - 1)
        self.cleanup.callback(helpers.join)
        return self.cleanup.enter_context(helpers)

    def _parallel(self, prefer: str) -> Parallel:
        if prefer not in self._open:
            self._open[prefer] = self.cleanup.enter_context(self._new_parallel(prefer))
        return self._open[prefer]

    def _new_parallel(self, prefer: str) -> Parallel:
        """Ask for what `parallel_config` allows, and less if it objects.

        The workers are given by number: joblib reads None as 1 where threads are preferred. It
        refuses a generator under "multiprocessing", and processes under require="sharedmem".
        """
        new = partial(Parallel, n_jobs=self.n_workers, batch_size=1)
        for options in ({"prefer": prefer}, {}):
            with suppress(ValueError):
                return new(**options, return_as="generator")
        return new()

    def run(
        self, function: Callable[[Item], Result], tasks: Sequence[Item], prefer: str
    ) -> Iterator[Result]:
        """Yield ``function(task)`` in order. Tasks that a Dask cluster loses are sent again."""
        if min(self.n_workers, len(tasks)) <= 1:
            yield from map(function, tasks)
            return
        parallel, n_done = self._parallel(prefer), 0
        for attempt in range(1, _ATTEMPTS + 1):
            sized = _Sized(function)
            try:
                for result in parallel(delayed(_call)(sized, t) for t in tasks[n_done:]):
                    n_done += 1
                    yield result
                return
            except CancelledError:
                if attempt == _ATTEMPTS:
                    raise


_ALONE = _Pool(1)  # what a task sees, so that it spreads no work of its own
_pool = ContextVar("pool", default=_ALONE)


@contextmanager
def using_workers(n_jobs: int | None) -> Iterator[None]:
    """Give all that runs inside the workers that `n_jobs` and `parallel_config` ask for."""
    pool = _Pool(n_jobs)
    token = _pool.set(pool)
    try:
        with pool.cleanup:
            yield
    finally:
        _pool.reset(token)


def spread(
    function: Callable[[Item], Result],
    tasks: Sequence[Item],
    nanoseconds: float = float("inf"),
    holds_gil: bool = False,
) -> Iterator[Result]:
    """Yield ``function(task)`` in order, by joblib unless the batch is too short for it.

    The kernels release the GIL, so threads are preferred. A function that `holds_gil` for much of
    its time prefers processes. Any function, with its data, must be one that can be pickled.
    """
    if nanoseconds >= (_WORTH_PROCESSES if holds_gil else _WORTH_JOBLIB):
        return _pool.get().run(function, tasks, "processes" if holds_gil else "threads")
    is_worth_threads = nanoseconds > 2 * _WORTH_A_THREAD and not holds_gil
    return each(function, tasks) if is_worth_threads else map(function, tasks)


def parts(n_items: int, nanoseconds: float = float("inf"), turns: int = 1) -> list[slice]:
    """Cut items into `turns` slices for each worker, or fewer if they take so little time in all.

    The work must not depend on where the slices are cut. More turns even out unequal items.
    """
    n_workers = _pool.get().n_workers
    most = min(turns * n_workers, nanoseconds / _WORTH_A_THREAD) if n_workers > 1 else 1
    n_parts = max(int(min(n_items, most)), 1)
    return [slice(n_items * i // n_parts, n_items * (i + 1) // n_parts) for i in range(n_parts)]


def collect_results(
    results: Iterable[Result], stage: str, total: int, progress: Progress
) -> list[Result]:
    """Collect results, and report each as it comes."""
    collected = []
    for result in results:
        collected.append(result)
        progress(stage, len(collected), total)
    return collected


def each(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Yield ``function(item)`` in order, from threads, for items of a millisecond or more."""
    pool = _pool.get()
    if min(pool.n_threads, len(items)) <= 1:
        yield from map(function, items)
        return
    n_held = 4 * pool.n_threads  # results at a time, which may be large
    for start in range(0, len(items), n_held):
        yield from _shared_with(pool.threads, function, items[start : start + n_held])


def _shared_with(
    helpers: ThreadPool, function: Callable[[Item], Result], items: Sequence[Item]
) -> list[Result]:
    """Work from the first item on, while the helpers work from the last."""
    # The copy carries NumPy's error state along.
    steps = [partial(copy_context().run, _alone, function, item) for item in items]
    claims = [Lock() for _ in items]  # whoever gets one runs its step

    def help_with(i: int) -> Any:
        return steps[i]() if claims[i].acquire(blocking=False) else None

    offered = {i: helpers.apply_async(help_with, [i]) for i in range(len(items) - 1, 0, -1)}
    return [
        step() if claims[i].acquire(blocking=False) else offered[i].get()
        for i, step in enumerate(steps)
    ]


def _alone(function: Callable[[Any], Result], item: Any) -> Result:
    _pool.set(_ALONE)
    return function(item)


class _Sized:
    """Tells its true size, which makes joblib's Dask backend scatter it once for all tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content

    @cached_property
    def _size(self) -> int:
        buffers: list[pickle.PickleBuffer] = []
        header = pickle.dumps(self.content, protocol=5, buffer_callback=buffers.append)
        return len(header) + sum(buffer.raw().nbytes for buffer in buffers)

    def __sizeof__(self) -> int:
        return self._size


def _call(function: _Sized, task: Any) -> Any:
    return copy_context().run(_alone, function.content, task)
