"""Independent tasks on threads or under joblib, and the progress bar."""

import contextlib
import contextvars
import functools
import itertools
import os
import pickle
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from obstat.errors import ObstatError

QUIET_SECONDS = 2.0
_LONG_ROWS = 1 << 22

T = TypeVar("T")

# The `n_jobs` of the call in progress, and whether its results are still wanted.
_JOBS = contextvars.ContextVar[int | None]("n_jobs", default=None)
_WANTED = contextvars.ContextVar[Sequence[bool]]("wanted", default=(True,))


def threaded(kernel: Callable[[Any], T], tasks: Sequence[Any]) -> list[T]:
    """Do as `Work.threaded` does, on the threads that the current call may use."""
    if len(tasks) == 1:
        return [kernel(tasks[0])]
    return list(Work(_JOBS.get()).threaded(kernel, tasks))


def heed() -> None:
    """End a long task on a thread if its call was left, as on Ctrl-C."""
    if not _WANTED.get()[0]:
        raise KeyboardInterrupt


def aside(call: Callable[[], T], rows: int) -> T:
    """Run one call of NumPy's that is deaf to Ctrl-C, on a thread if it is long."""
    if rows < _LONG_ROWS:
        return call()
    (result,) = _on_threads(lambda _: call(), [None], 1)
    return result


def _on_threads(
    kernel: Callable[[Any], T], tasks: Sequence[Any], workers: int
) -> Iterator[T]:
    from concurrent.futures import ThreadPoolExecutor

    wanted, context = [True], contextvars.copy_context()
    context.run(_JOBS.set, 1)
    context.run(_WANTED.set, wanted)
    pool = ThreadPoolExecutor(workers)
    try:
        yield from pool.map(lambda task: context.copy().run(kernel, task), tasks)
    finally:
        # A task holds on to its own buffers, so it can be left to end alone.
        wanted[0] = False
        pool.shutdown(wait=False, cancel_futures=True)


class Work:
    """How one call runs: on how many workers, and whether it shows progress."""

    def __init__(self, n_jobs: int | None = None, progress: bool | str = False) -> None:
        self.n_jobs, self.progress = n_jobs, progress
        self._bar: Any = None
        self._settings: dict[str, Any] | None = None
        self._done, self._due = 0, 0.0

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        """Let ``n_jobs`` govern `threaded` while the block runs."""
        token = _JOBS.set(_JOBS.get() if self.n_jobs is None else self.n_jobs)
        try:
            yield
        finally:
            _JOBS.reset(token)

    @contextlib.contextmanager
    def counting(self, total: int, unit: str) -> Iterator[None]:
        """Show progress towards ``total`` while the block runs."""
        watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
        if self.progress is True or (self.progress and watched):
            self._settings = {"total": total, "unit": unit, "leave": False}
            self._done = 0
            self._due = time.monotonic() + QUIET_SECONDS * (self.progress is not True)
        try:
            yield
        finally:
            if self._bar is not None:
                self._bar.close()
            self._bar = self._settings = None

    def expect(self, total: int) -> None:
        """Move the goal of the progress bar."""
        if self._settings is not None:
            self._settings["total"] = total
        if self._bar is not None:
            self._bar.total = total

    def advance(self, steps: int) -> None:
        """Count steps as done."""
        self._done += steps
        if self._bar is not None:
            self._bar.update(steps)
        elif self._settings is not None and time.monotonic() >= self._due:
            from tqdm.auto import tqdm

            self._bar = tqdm(initial=self._done, **self._settings)

    def threaded(self, kernel: Callable[[Any], T], tasks: Sequence[Any]) -> Iterator[T]:
        """Yield, in order, the results of tasks that spend their time in C."""
        workers = min(self._threads(), len(tasks))
        if workers < 2:
            return map(kernel, tasks)
        return _on_threads(kernel, tasks, workers)

    def _threads(self) -> int:
        affinity = getattr(os, "sched_getaffinity", None)
        cores = len(affinity(0)) if affinity else os.cpu_count() or 1
        if self.n_jobs is not None:
            return self.n_jobs if self.n_jobs > 0 else cores + 1 + self.n_jobs
        # joblib and batch schedulers set this to share out the cores.
        share = os.environ.get("OMP_NUM_THREADS", "")
        return min(cores, int(share)) if share.isdecimal() else cores

    def map(
        self,
        function: Callable[[Any], T],
        tasks: Iterable[Any],
        stop: Callable[[T], bool] = lambda _: False,
    ) -> Iterator[T]:
        """Yield the tasks' results in order; none starts after one meets ``stop``."""
        from joblib import Parallel, delayed

        stopped = False
        pending = itertools.takewhile(lambda _: not stopped, tasks)
        try:
            run = Parallel(self.n_jobs, return_as="generator")
        except ValueError:  # the backend that the user configured returns only lists
            run = Parallel(self.n_jobs)
        try:
            # As an argument, a large task would be kept on one Dask worker, and be
            # lost with it.
            calls = (delayed(functools.partial(function, task))() for task in pending)
            for result in run(calls):
                stopped = stopped or stop(result)
                yield result
        except pickle.PicklingError as error:
            raise ObstatError(
                f"with `n_jobs`={self.n_jobs} the work must be sent to other "
                "processes, but it cannot be pickled; pass n_jobs=1"
            ) from error
