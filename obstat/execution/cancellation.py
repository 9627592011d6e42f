"""Passing Ctrl-C on to the threads that work for a call."""

import contextlib
import contextvars
import ctypes
import threading
from collections.abc import Callable, Iterator
from typing import TypeVar

T = TypeVar("T")


class Cancellation:
    """The threads that work for one caller, and whether that caller has left."""

    def __init__(self) -> None:
        self.requested = False
        self._threads: set[int] = set()
        self._lock = threading.Lock()

    def run(self, call: Callable[[], T]) -> T:
        """Make the call on this thread, where `interrupt` can stop it."""
        thread = threading.get_ident()
        token = _ACTIVE.set((*_ACTIVE.get(), self))
        try:
            with self._lock:
                self._threads.add(thread)
            check_cancelled()
            return call()
        finally:
            with self._lock:
                self._threads.discard(thread)
            _ACTIVE.reset(token)

    def interrupt(self) -> None:
        """Raise KeyboardInterrupt in each thread, as Ctrl-C does in the main one.

        That stops loops in NumPy's, SciPy's and scikit-learn's Python code too, which
        would never call `check_cancelled`.
        """
        with self._lock:
            self.requested = True
            for thread in self._threads - {threading.get_ident()}:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(thread), ctypes.py_object(KeyboardInterrupt)
                )


_ACTIVE = contextvars.ContextVar[tuple[Cancellation, ...]]("cancellations", default=())


@contextlib.contextmanager
def cancelled_on_exit() -> Iterator[Cancellation]:
    """Cancel what still runs when the block is left; after Ctrl-C, at once."""
    cancellation = Cancellation()
    try:
        yield cancellation
    except (KeyboardInterrupt, SystemExit, GeneratorExit):
        cancellation.interrupt()
        raise
    finally:
        cancellation.requested = True


def check_cancelled() -> None:
    """End a task whose caller has left, even if an interruption was swallowed."""
    if any(cancellation.requested for cancellation in _ACTIVE.get()):
        raise KeyboardInterrupt
