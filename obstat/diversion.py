"""Catching one thread's warnings; `warnings.catch_warnings` would catch everyone's."""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from typing import Any

_lock, _local = threading.Lock(), threading.local()
# The blocks now open in all threads, and what showed warnings before the first.
_open: list[object] = []
_usual: Any = warnings.showwarning


def _wanted(category: type) -> bool:
    return issubclass(category, getattr(_local, "block", ((), None))[0])


class _ByThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _wanted(category)


class _Diverted(Warning, metaclass=_ByThread):
    """In a filter, it stands for whatever the current thread is catching."""


_FILTER = ("always", None, _Diverted, None, 0)


def _show(message: Any, category: type, *place: Any, **more: Any) -> None:
    if _wanted(category):
        _local.block[1].append(message)
    else:
        _usual(message, category, *place, **more)


@contextlib.contextmanager
def diverted(category: type[Warning] = Warning) -> Iterator[list[Warning]]:
    """Collect this thread's warnings of a category, and leave all others alone."""
    global _usual
    outer, caught = getattr(_local, "block", ((), None)), list[Warning]()
    filters: Any = warnings.filters
    with _lock:
        if warnings.showwarning is not _show:
            _usual, warnings.showwarning = warnings.showwarning, _show
        # Another thread may be reading the list, so nothing leaves it meanwhile.
        if filters[:1] != [_FILTER]:
            filters.insert(0, _FILTER)
        # This adds nothing, but makes Python forget what it has already shown.
        warnings.simplefilter("always", _Diverted, append=True)
        _open.append(caught)
    _local.block = category, caught
    try:
        yield caught
    finally:
        _local.block = outer
        with _lock:
            _open.pop()
            if not _open:
                filters[:] = [entry for entry in filters if entry != _FILTER]
                if warnings.showwarning is _show:
                    warnings.showwarning = _usual
