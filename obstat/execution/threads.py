"""Threads, for tasks that spend their time in C."""

import contextlib
import functools
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from obstat.execution.cancellation import cancelled_on_exit, check_cancelled
from obstat.execution.context import N_JOBS, WorkerContext

_MANY_ROWS = 1 << 20
_MANY_ENTRIES = 1 << 21

T = TypeVar("T")


def thread_count(n_jobs: int | None) -> int:
    """Count cores as joblib does, which heeds affinity and a container's quota."""
    if n_jobs is not None and n_jobs > 0:
        return n_jobs
    cores = _cores(int(time.monotonic()))
    if n_jobs is not None:
        return max(cores + 1 + n_jobs, 1)
    # joblib and batch schedulers set this to share out the cores.
    share = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cores, int(share)), 1) if share.isdecimal() else cores


@functools.lru_cache(maxsize=1)
def _cores(second: int) -> int:
    # joblib reads files for this, which a short call would notice.
    from joblib import cpu_count

    return int(cpu_count())


def map_threads(
    kernel: Callable[[Any], T], tasks: Sequence[Any], n_jobs: int | None
) -> Iterator[T]:
    """Yield the tasks' results in order; the calling thread takes its share."""
    workers = min(thread_count(n_jobs), len(tasks)) if len(tasks) > 1 else 1
    if workers < 2:
        return map(kernel, tasks)
    return _on_threads(kernel, tasks, workers - 1, joins=True)


def threaded(kernel: Callable[[Any], T], tasks: Sequence[Any], rows: int) -> list[T]:
    """Do as `map_threads` does for the current call, if ``rows`` are worth it."""
    return list(map_threads(kernel, tasks, 1 if rows < _MANY_ROWS else N_JOBS.get()))


def run_in_thread(call: Callable[[], T], entries: int) -> T:
    """Run a long call on another thread, so that this one hears Ctrl-C at once.

    One call of NumPy's, or of a kernel, can take seconds on that many ``entries``.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if entries < _MANY_ENTRIES or not is_main:
        return call()
    (result,) = _on_threads(lambda _: call(), [None], 1, joins=False)
    return result


def _on_threads(
    kernel: Callable[[Any], T], tasks: Sequence[Any], helpers: int, joins: bool
) -> Iterator[T]:
    """Yield results in order. If the caller ``joins`` in, tasks get no more threads.

    An executor's futures would cost a tenth of a pass over ten million rows.
    """
    pending = deque(enumerate(tasks))
    done = dict[int, tuple[Any, Any]]()
    arrivals = SimpleQueue[None]()
    failures = list[BaseException]()

    def run_next(caught: type[BaseException]) -> bool:
        try:
            place, task = pending.popleft()
        except IndexError:
            return False
        token = N_JOBS.set(1 if joins else N_JOBS.get())
        try:
            check_cancelled()
            done[place] = kernel(task), None
        except caught as error:
            done[place] = None, error
        finally:
            N_JOBS.reset(token)
        arrivals.put(None)
        return True

    def run_all() -> None:
        while run_next(BaseException):
            pass

    def helper() -> None:
        try:
            context.run(run_all)
        except BaseException as error:  # between tasks, so the caller must be told
            failures.append(error)

    with cancelled_on_exit() as cancellation:
        context = WorkerContext(cancellation, share=joins)
        try:
            for _ in range(helpers):
                threading.Thread(target=helper, name="obstat").start()
            for place in range(len(tasks)):
                while place not in done:
                    check_cancelled()
                    if failures:
                        raise failures[0]
                    if not (joins and run_next(Exception)):
                        # A signal that lands just before the wait does not end it.
                        with contextlib.suppress(Empty):
                            arrivals.get(timeout=0.1)
                result, error = done.pop(place)
                if error is not None:
                    raise error
                yield result
        finally:
            # A task holds on to its own buffers, so it can be left to end alone.
            pending.clear()
