"""Calls of foreign C code that is not thread-safe and cannot be interrupted."""

import concurrent.futures
import functools
import multiprocessing
import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from obstat.execution import joblib_internals, warning_capture
from obstat.execution.cancellation import cancelled_on_exit
from obstat.execution.context import WorkerContext

T = TypeVar("T")

_IDLE_SECONDS = 20


class _State:
    """One call at a time runs in this process, and one in the other."""

    def __init__(self) -> None:
        self.here = threading.Lock()
        self.there = threading.Lock()
        self.executor: Any = None


_state = _State()
if hasattr(os, "register_at_fork"):
    # The thread that held a lock is not in the child, which would wait for ever.
    os.register_at_fork(after_in_child=lambda: vars(_state).update(vars(_State())))


def run_isolated(call: Callable[[], T], long: bool) -> T:
    """Make the call alone; a ``long`` one in a process that Ctrl-C can end.

    A worker process needs no other, since its parent ends it.
    """
    if long and multiprocessing.parent_process() is None:
        try:
            with _state.there:
                return _in_process(call)
        except (OSError, NotImplementedError, concurrent.futures.BrokenExecutor):
            pass  # no process can be started here
    with _state.here:
        return call()


def _in_process(call: Callable[[], T]) -> T:
    executor = _state.executor or joblib_internals.killable_executor(_IDLE_SECONDS)
    _state.executor = None
    try:
        with cancelled_on_exit() as cancellation:
            context = WorkerContext(cancellation, share=True)
            future = executor.submit(functools.partial(context.run, call))
            # Short waits, since an interruption arrives only between them.
            while not concurrent.futures.wait([future], timeout=0.1).done:
                pass
            result, caught = future.result()
    except BaseException:
        executor.shutdown(kill_workers=True)
        raise
    _state.executor = executor
    warning_capture.repeat(caught, {})
    return result
