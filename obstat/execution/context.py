"""What a caller has configured, carried to the threads and processes that work for it.

That is joblib's and scikit-learn's configuration, threadpoolctl's limits, NumPy's
handling of floating-point errors, warnings, cancellation, and formulas' variables.
"""

import contextlib
import contextvars
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from obstat.execution import joblib_internals, warning_capture
from obstat.execution.cancellation import Cancellation
from obstat.execution.variables import with_variables
from obstat.execution.warning_capture import Caught

T = TypeVar("T")

#: The ``n_jobs`` of the call in progress.
N_JOBS = contextvars.ContextVar[int | None]("n_jobs", default=None)


class WorkerContext:
    """The current thread's configuration.

    Workers that ``share`` the work start no threads of their own. A single one stands
    in for the caller, and may.
    """

    def __init__(
        self,
        cancellation: Cancellation,
        share: bool,
        variables: Mapping[str, Any] | None = None,
    ) -> None:
        self._caller = os.getpid(), threading.get_ident()
        self._local: tuple[contextvars.Context, Cancellation, Any, Any] | None = (
            contextvars.copy_context(),
            cancellation,
            None if share else joblib_internals.configuration(),
            _thread_pools(),
        )
        self._variables = variables or {}
        self._n_jobs = 1 if share else N_JOBS.get()
        self._sklearn = _sklearn_changes()
        self._limits = _thread_limits()
        self._float_errors: Any = np.geterr()
        self._filters = warning_capture.portable_filters()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_local": None}

    def run(self, call: Callable[[], T]) -> tuple[T, list[Caught]]:
        """Make the call as the caller would; return another process's warnings too."""
        call = functools.partial(with_variables, self._variables, call)
        if self._local is None:
            with (
                self._applied(_thread_pools() if self._limits else []),
                warning_capture.filtered(self._filters) as caught,
            ):
                return call(), caught
        if self._caller == (os.getpid(), threading.get_ident()):
            return call(), []
        context, cancellation, settings, pools = self._local

        def configured() -> T:
            with self._applied(pools), joblib_internals.configured(settings):
                return cancellation.run(call)

        return context.copy().run(configured), []

    @contextlib.contextmanager
    def _applied(self, pools: list[Any]) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            stack.callback(N_JOBS.reset, N_JOBS.set(self._n_jobs))
            stack.enter_context(np.errstate(**self._float_errors))
            if self._sklearn:
                import sklearn

                stack.enter_context(sklearn.config_context(**self._sklearn))
            for pool in pools:
                usual = pool.num_threads
                if usual > self._limits.get(pool.prefix, usual):
                    stack.callback(pool.set_num_threads, usual)
                    pool.set_num_threads(self._limits[pool.prefix])
            yield


def _sklearn_changes() -> dict[str, Any]:
    """Return the settings that were changed; with none, workers need not import it."""
    get_config = getattr(sys.modules.get("sklearn"), "get_config", None)
    if get_config is None:
        return {}
    usual = _on_a_new_thread(get_config)
    return {name: value for name, value in get_config().items() if value != usual[name]}


@functools.cache
def _on_a_new_thread(call: Callable[[], T]) -> T:
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(call).result()


def _thread_limits() -> dict[str, int]:
    """Return the limit of each BLAS or OpenMP library that has been held back.

    Others are left out, since a worker on another machine may have more cores.
    """
    limits: dict[str, int] = {}
    for pool in _thread_pools():
        limits[pool.prefix] = max(pool.num_threads, limits.get(pool.prefix, 1))
    return {name: n for name, n in limits.items() if n < (os.cpu_count() or 1)}


def _thread_pools() -> list[Any]:
    # Looking for them takes milliseconds, and only an import loads another.
    return _loaded_thread_pools(len(sys.modules))


@functools.lru_cache(maxsize=1)
def _loaded_thread_pools(modules: int) -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return [p for p in ThreadpoolController().lib_controllers if p.num_threads]
