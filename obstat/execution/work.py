"""How one call runs: its threads or joblib workers, and its progress bar."""

import contextlib
import functools
import itertools
import pickle
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from obstat.errors import ObstatError
from obstat.execution import joblib_internals, warning_capture
from obstat.execution.cancellation import cancelled_on_exit, check_cancelled
from obstat.execution.context import N_JOBS, WorkerContext
from obstat.execution.threads import map_threads
from obstat.execution.variables import FormulaVariables

QUIET_SECONDS = 2.0

T = TypeVar("T")


class Work:
    """How one call runs: on how many workers, and whether it shows progress."""

    def __init__(self, n_jobs: int | None = None, progress: bool | str = False) -> None:
        self.n_jobs = n_jobs
        self.progress = progress
        self._bar: Any = None
        self._settings: dict[str, Any] | None = None
        self._done = 0
        self._due = 0.0

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        """Let ``n_jobs`` govern `threaded` while the block runs."""
        token = N_JOBS.set(N_JOBS.get() if self.n_jobs is None else self.n_jobs)
        try:
            yield
        finally:
            N_JOBS.reset(token)

    @contextlib.contextmanager
    def counting(self, total: int, unit: str) -> Iterator[None]:
        """Show progress towards ``total`` while the block runs."""
        watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
        if self.progress is True or (self.progress and watched):
            self._settings = {"total": total, "unit": unit, "leave": False}
            self._done = 0
            quiet = 0 if self.progress is True else QUIET_SECONDS
            self._due = time.monotonic() + quiet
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
        check_cancelled()
        self._done += steps
        if self._bar is not None:
            self._bar.update(steps)
        elif self._settings is not None and time.monotonic() >= self._due:
            from tqdm.auto import tqdm

            self._bar = tqdm(initial=self._done, **self._settings)

    def threaded(self, kernel: Callable[[Any], T], tasks: Sequence[Any]) -> Iterator[T]:
        """Yield, in order, the results of tasks that spend their time in C."""
        return map_threads(kernel, tasks, self.n_jobs)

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
        send = joblib_internals.sender()
        shown = dict[Any, Any]()
        try:
            with cancelled_on_exit() as cancellation:
                context = WorkerContext(cancellation, True, FormulaVariables(function))
                # As an argument, a large task would be kept on one Dask worker, and be
                # lost with it.
                calls = (
                    functools.partial(context.run, functools.partial(function, task))
                    for task in pending
                )
                for result, caught in run(delayed(send(call))() for call in calls):
                    warning_capture.repeat(caught, shown)
                    stopped = stopped or stop(result)
                    yield result
        except pickle.PicklingError as error:
            raise ObstatError(
                f"with `n_jobs`={self.n_jobs} the work must be sent to other "
                "processes, but it cannot be pickled; pass n_jobs=1"
            ) from error
