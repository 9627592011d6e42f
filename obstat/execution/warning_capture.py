"""Catching one thread's warnings; `warnings.catch_warnings` would catch everyone's."""

import contextlib
import contextvars
import functools
import os
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

_Handler: TypeAlias = Callable[[Warning, str, int], None]
#: An entry of `warnings.filters`, with its category by name so that none is imported.
_Filter: TypeAlias = tuple[str, Any, str, Any, int]

# The categories that the current block catches, and what it does with each.
_BLOCK = contextvars.ContextVar[tuple[Any, Any]]("capture", default=((), None))
_lock = threading.Lock()
# The blocks now open in all threads, and what showed warnings before the first.
_open: list[object] = []
_usual: Any = warnings.showwarning


class Caught(NamedTuple):
    """A warning from another process, as `warnings.warn_explicit` takes it."""

    message: str
    category: type[Warning]
    filename: str
    lineno: int
    module: str


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


class _ByThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, _BLOCK.get()[0])


class _Captured(Warning, metaclass=_ByThread):
    """In a filter, it stands for whatever the current thread is catching."""


_FILTER = ("always", None, _Captured, None, 0)


def _show(
    message: Any,
    category: type,
    filename: str,
    lineno: int,
    file: Any = None,
    line: Any = None,
) -> None:
    if issubclass(category, _Captured):
        _BLOCK.get()[1](message, filename, lineno)
    else:
        _usual(message, category, filename, lineno, file, line)


@contextlib.contextmanager
def _handled(category: type[Warning], handler: _Handler) -> Iterator[None]:
    global _usual
    filters: Any = warnings.filters
    with _lock:
        if warnings.showwarning is not _show:
            _usual = warnings.showwarning
            warnings.showwarning = _show
        # Another thread may be reading the list, so nothing leaves it meanwhile.
        if filters[:1] != [_FILTER]:
            filters.insert(0, _FILTER)
        # This adds nothing, but makes Python forget what it has already shown.
        warnings.simplefilter("always", _Captured, append=True)
        _open.append(handler)
    token = _BLOCK.set((category, handler))
    try:
        yield
    finally:
        _BLOCK.reset(token)
        with _lock:
            _open.pop()
            if not _open:
                filters[:] = [entry for entry in filters if entry != _FILTER]
                if warnings.showwarning is _show:
                    warnings.showwarning = _usual


@contextlib.contextmanager
def capture_warnings(category: type[Warning] = Warning) -> Iterator[list[Warning]]:
    """Collect this thread's warnings of a category, and leave all others alone."""
    caught: list[Warning] = []
    with _handled(category, lambda message, *_: caught.append(message)):
        yield caught


def portable_filters() -> list[_Filter]:
    """Return the filters in force on this thread, for `filtered` in another process."""
    capturing = _BLOCK.get()[0]
    entries: list[Any] = [("always", None, capturing, None, 0)] if capturing else []
    return [
        (action, text, category.__qualname__, module, line)
        for action, text, category, module, line in (*entries, *warnings.filters)
        if isinstance(category, type)
    ]


@contextlib.contextmanager
def filtered(filters: list[_Filter]) -> Iterator[list[Caught]]:
    """Raise the warnings that those filters make errors, and collect the others."""
    caught: list[Caught] = []

    def handle(message: Warning, filename: str, lineno: int) -> None:
        one = Caught(str(message), type(message), filename, lineno, _module(filename))
        action = next((f[0] for f in filters if _matches(f, one)), "default")
        if action == "error":
            raise message
        if action != "ignore" and one not in caught[-8:]:
            caught.append(one)

    with _handled(Warning, handle):
        yield caught


def repeat(caught: list[Caught], shown: dict[Any, Any]) -> None:
    """Issue another process's warnings here; ``shown`` keeps each to one showing."""
    for warning in caught:
        warnings.warn_explicit(*warning, registry=shown)


def _matches(entry: _Filter, warning: Caught) -> bool:
    def fits(pattern: re.Pattern[str] | str | None, text: str) -> bool:
        if isinstance(pattern, re.Pattern):
            return pattern.match(text) is not None
        return pattern in (None, text)

    _, text, category, module, line = entry
    return (
        category in (kind.__qualname__ for kind in warning.category.__mro__)
        and fits(text, warning.message)
        and fits(module, warning.module)
        and line in (0, warning.lineno)
    )


@functools.cache
def _module(filename: str) -> str:
    """Name the module of a file; code that was sent by value came from the main one."""
    files = (
        (n, vars(m)) for n, m in list(sys.modules.items()) if hasattr(m, "__dict__")
    )
    return next((n for n, m in files if m.get("__file__") == filename), "__main__")
