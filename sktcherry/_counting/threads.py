"""Share the many short steps of one fit among threads.

joblib would take longer to hand such steps out than to do them. No result may depend on the
number of threads, so sums are always added up in one fixed order.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

from joblib import cpu_count, effective_n_jobs

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_A_THREAD = 1.5e5  # nanoseconds

# A step that is itself shared, or that a joblib worker runs, sees 1.
_n_threads = ContextVar("n_threads", default=1)


@contextmanager
def using_threads(n_jobs: int | None) -> Iterator[None]:
    """Let `share` and `each` use as many threads as joblib would use workers."""
    wanted = 1 if n_jobs == 1 else effective_n_jobs(n_jobs)
    token = _n_threads.set(min(wanted, cpu_count()) if wanted > 1 else 1)
    try:
        yield
    finally:
        _n_threads.reset(token)


def share(function: Callable[[slice], Result], n_items: int, nanoseconds: float) -> list[Result]:
    """Return ``function(items)`` for slices that cover the items, each of which takes so long.

    The result must not depend on where the slices are cut.
    """
    n_parts = min(_n_threads.get(), n_items, int(n_items * nanoseconds / _WORTH_A_THREAD))
    if n_parts <= 1:
        return [function(slice(0, n_items))]
    first, *others = (
        slice(n_items * i // n_parts, n_items * (i + 1) // n_parts) for i in range(n_parts)
    )
    futures = [_submit(function, items) for items in others]
    return [copy_context().run(_alone, function, first), *(future.result() for future in futures)]


def each(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Yield ``function(item)`` in order, for items that take a millisecond or more.

    Only a few results are held at a time.
    """
    n_threads = min(_n_threads.get(), len(items))
    if n_threads <= 1:
        yield from map(function, items)
        return
    # With a thread on every core, the pool itself sets the limit and some items can wait in it.
    ahead = 2 * n_threads if n_threads == cpu_count() else n_threads
    running: deque[Future[Result]] = deque()
    for item in items:
        if len(running) == ahead:
            yield running.popleft().result()
        running.append(_submit(function, item))
    while running:
        yield running.popleft().result()


def _submit(function: Callable[[Any], Result], item: Any) -> Future[Result]:
    # The copy carries NumPy's error state along.
    return _pool(os.getpid()).submit(copy_context().run, _alone, function, item)


def _alone(function: Callable[[Any], Result], item: Any) -> Result:
    _n_threads.set(1)
    return function(item)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return this process's threads. A forked process inherits none that run."""
    return ThreadPoolExecutor(cpu_count(), thread_name_prefix="sktcherry")
