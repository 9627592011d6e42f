"""The caller's variables, which formulas may use, here and on workers.

A formula is text, so pickling a function does not bring along the variables that only
its formulas name.
"""

import contextlib
import contextvars
import functools
import os
import pickle
import re
import sys
import sysconfig
from collections import ChainMap, deque
from collections.abc import Callable, Iterator, Mapping
from types import CodeType, FrameType, FunctionType, MethodType, ModuleType
from typing import Any, TypeVar

from obstat.errors import ObstatError, is_intermediary
from obstat.execution import joblib_internals

T = TypeVar("T")

_INHERITED = contextvars.ContextVar[Mapping[str, Any] | None]("variables", default=None)
_INSTALLED = tuple(
    sysconfig.get_path(kind) + os.sep for kind in ("stdlib", "purelib", "platlib")
)
# The objects searched for formulas, and the values in a variable that is sent unasked.
_MOST_SEARCHED = 2_000
_MOST_SENT = 1_000_000


def caller_namespace(depth: int = 0) -> Mapping[str, Any]:
    """Return the variables of the user's nearest frame, or ``depth`` above it."""
    frame: FrameType | None = sys._getframe(1)
    inherited: Any = _INHERITED.get()
    while frame is not None and is_intermediary(frame):
        if frame.f_code is with_variables.__code__ and not depth:
            return inherited
        frame = frame.f_back
    if frame is None:  # a thread that was handed a partial
        return vars(sys.modules["__main__"])
    for level in range(depth):
        if frame.f_back is None:
            raise ObstatError(
                f"`eval_env`={depth} is above the outermost caller; pass at most "
                f"{level}, or a dict of the variables"
            )
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals, inherited or {})


def with_variables(variables: Mapping[str, Any], call: Callable[[], T]) -> T:
    """Make the call, and let formulas in it fall back on these variables."""
    token = _INHERITED.set(variables)
    try:
        return call()
    finally:
        _INHERITED.reset(token)


class FormulaVariables(Mapping[str, Any]):
    """The variables named by any formula that a function holds.

    Each is pickled on its own and opened only if it is used, since a word in a formula
    is more often a column.
    """

    def __init__(self, function: object) -> None:
        self._values: dict[str, Any] = {}
        self._pickles: dict[str, bytes] = {}
        texts = list(_texts(function))
        if any("~" in text for text, _ in texts):
            caller = caller_namespace()
            for text, own in texts:
                for word in re.findall(r"[^\W\d]\w*", text):
                    if word in own or word in caller:
                        self._values[word] = own[word] if word in own else caller[word]

    def __getstate__(self) -> dict[str, Any]:
        for name in self._values.keys() - self._pickles.keys():
            size = getattr(self._values[name], "size", 0)
            if not isinstance(size, int) or size <= _MOST_SENT:
                with contextlib.suppress(pickle.PicklingError):
                    self._pickles[name] = joblib_internals.dumps(self._values[name])
        return {"_values": {}, "_pickles": dict(self._pickles)}

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            self._values[name] = pickle.loads(self._pickles[name])
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values | self._pickles)

    def __len__(self) -> int:
        return len(self._values | self._pickles)


def _texts(root: object) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Yield the strings that an object holds, with the globals of their function."""
    pending = deque[tuple[Any, Any]]([(root, {})])
    seen = dict[int, object]()
    while pending and len(seen) < _MOST_SEARCHED:
        thing, own = pending.popleft()
        if id(thing) in seen:
            continue
        seen[id(thing)] = thing
        if isinstance(thing, str):
            yield thing, own
        else:
            own = thing.__globals__ if isinstance(thing, FunctionType) else own
            pending.extend((part, own) for part in _parts(thing, own))


def _parts(thing: Any, own: Mapping[str, Any]) -> list[Any]:
    if isinstance(thing, dict | list | tuple):
        parts = thing.values() if isinstance(thing, dict) else thing
        return list(parts) if len(parts) < _MOST_SEARCHED // 10 else []
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, MethodType):
        return [thing.__self__, thing.__func__]
    if isinstance(thing, CodeType):
        return [*thing.co_consts, *(own.get(name) for name in thing.co_names)]
    if isinstance(thing, FunctionType):
        if _is_installed(thing.__module__) or _is_ours(thing.__module__):
            return []
        parts = [thing.__code__, thing.__defaults__, thing.__kwdefaults__]
        for cell in thing.__closure__ or ():
            with contextlib.suppress(ValueError):  # it is not yet assigned
                parts.append(cell.cell_contents)
        return parts
    kind = type(thing)
    if isinstance(thing, type | ModuleType) or not hasattr(thing, "__dict__"):
        return []
    if _is_ours(kind.__module__):
        return [vars(thing)]
    return [] if _is_installed(kind.__module__) else [vars(thing), dict(vars(kind))]


def _is_ours(module: str | None) -> bool:
    return str(module).partition(".")[0] == "obstat"


def _is_installed(module: str | None) -> bool:
    file = getattr(sys.modules.get(str(module)), "__file__", None) or ""
    return module != "__main__" and file.startswith(_INSTALLED)
