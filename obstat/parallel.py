"""Independent tasks on threads or under joblib, and the progress bar."""

import contextlib
import contextvars
import functools
import itertools
import os
import pickle
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from obstat.errors import ObstatError

QUIET_SECONDS = 2.0
_MANY_ROWS, _LONG_CELLS = 1 << 20, 1 << 21

T = TypeVar("T")

# The `n_jobs` of the call in progress, and a flag for each caller that may leave it.
_JOBS = contextvars.ContextVar[int | None]("n_jobs", default=None)
_LEFT = contextvars.ContextVar[tuple[threading.Event, ...]]("left", default=())


def threaded(kernel: Callable[[Any], T], tasks: Sequence[Any], rows: int) -> list[T]:
    """Do as `Work.threaded` does for the current call, if ``rows`` are worth it."""
    if rows < _MANY_ROWS or len(tasks) < 2:
        return list(map(kernel, tasks))
    return list(Work(_JOBS.get()).threaded(kernel, tasks))


def aside(call: Callable[[], T], cells: int) -> T:
    """Run a long call on another thread, so that this one hears Ctrl-C at once.

    One call of NumPy's, or of a kernel, can take many seconds on that many ``cells``.
    """
    if cells < _LONG_CELLS or threading.current_thread() is not threading.main_thread():
        return call()
    # joblib keeps its configuration by thread.
    joblib = sys.modules.get("joblib")
    setting = joblib.parallel.get_active_backend() if joblib else None

    def run(_: None) -> T:
        if joblib is None or setting is None:
            return call()
        with joblib.parallel_config(setting[0], n_jobs=setting[1]):
            return call()

    (result,) = _on_threads(run, [None], 1, joins=False)
    return result


def heed() -> None:
    """End a task on a thread if its caller has left, as on Ctrl-C."""
    if any(flag.is_set() for flag in _LEFT.get()):
        raise KeyboardInterrupt


def _on_threads(
    kernel: Callable[[Any], T], tasks: Sequence[Any], helpers: int, joins: bool
) -> Iterator[T]:
    """Yield results in order. If the caller ``joins`` in, tasks get no more threads.

    An executor's futures would cost a tenth of a pass over ten million rows.
    """
    left, context = threading.Event(), contextvars.copy_context()
    context.run(_JOBS.set, 1 if joins else _JOBS.get())
    context.run(_LEFT.set, (*_LEFT.get(), left))
    pending, done = deque(enumerate(tasks)), dict[int, tuple[Any, Any]]()
    arrivals = SimpleQueue[None]()

    def run_next(caught: type[BaseException]) -> bool:
        try:
            place, task = pending.popleft()
        except IndexError:
            return False
        try:
            done[place] = context.copy().run(kernel, task), None
        except caught as error:
            done[place] = None, error
        arrivals.put(None)
        return True

    def helper() -> None:
        while run_next(BaseException):
            pass

    try:
        for _ in range(helpers):
            threading.Thread(target=helper, name="obstat").start()
        for place in range(len(tasks)):
            while place not in done:
                heed()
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
        left.set()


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
        heed()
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
        return _on_threads(kernel, tasks, workers - 1, joins=True)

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
