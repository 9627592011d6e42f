"""Independent tasks on threads or under joblib, and the progress bar."""

import contextlib
import itertools
import os
import pickle
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from obstat.errors import ObstatError

QUIET_SECONDS = 2.0

T = TypeVar("T")


class Work:
    """How one call runs: on how many workers, and whether it shows progress."""

    def __init__(self, n_jobs: int | None = None, progress: bool | str = False) -> None:
        self.n_jobs, self.progress = n_jobs, progress
        self._bar: Any = None
        self._settings: dict[str, Any] | None = None
        self._done, self._due = 0, 0.0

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
            yield from map(kernel, tasks)
            return
        from concurrent.futures import ThreadPoolExecutor

        # Leaving early, as on Ctrl-C, cancels the tasks that have not begun.
        with ThreadPoolExecutor(workers) as pool:
            yield from pool.map(kernel, tasks)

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
            for result in run(delayed(function)(task) for task in pending):
                stopped = stopped or stop(result)
                yield result
        except pickle.PicklingError as error:
            raise ObstatError(
                f"with `n_jobs`={self.n_jobs} the work must be sent to other "
                "processes, but it cannot be pickled; pass n_jobs=1"
            ) from error
