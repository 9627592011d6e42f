"""The exception and the warning of obstat, and the notes that carry warnings."""

import os
import sys
import warnings
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep
_INTERMEDIARIES = frozenset(
    [
        "concurrent",
        "dask",
        "distributed",
        "functools",
        "joblib",
        "multiprocessing",
        "narwhals",
        "pandas",
        "polars",
        "threading",
        "tqdm",
        "xarray",
    ]
)
_MOST_GATHERED = 30
_MOST_NAMED = 8


class ObstatError(ValueError):
    """Bad input. The message says what is wrong, where, and what to do.

    See Also
    --------
    ObstatWarning : A result was computed, but may mislead.

    Notes
    -----
    It is a `ValueError`. The data that was passed is never changed.

    References
    ----------
    .. [1] The Python standard library,
       https://docs.python.org/3/library/exceptions.html#ValueError

    Examples
    --------
    >>> import obstat
    >>> try:
    ...     obstat.ci([3.0, 1.0, 4.0, 1.0, 5.0, 9.0, 2.0, 6.0], method="OB-2")
    ... except obstat.ObstatError as error:
    ...     print(error)
    `method` must be one of 'auto', 'OB-I', ..., not 'OB-2'; did you mean 'OB-II'?
    """


class ObstatWarning(UserWarning):
    """A reason to distrust a result. The result's notes repeat it.

    See Also
    --------
    ObstatError : No result could be computed.

    Notes
    -----
    To make each one an error, call
    ``warnings.simplefilter("error", obstat.ObstatWarning)``.

    References
    ----------
    .. [1] The Python standard library, https://docs.python.org/3/library/warnings.html

    Examples
    --------
    >>> import warnings, obstat
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", obstat.ObstatWarning)
    ...     obstat.ci([3, 1, 4, 1, None, 5, 9, 2, 6]).nobs
    8
    """


class Notes:
    """Collects what a result's summary must say; warnings are issued at the end."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.warnings: list[str] = []
        self._issued = 0

    def add(self, text: str) -> None:
        """Record a choice that was made or a fact about the data."""
        if text not in self.lines:
            self.lines.append(text)

    def warn(self, text: str) -> None:
        """Record a reason to distrust the result."""
        self.lines.append(f"Warning: {text}")
        self.warnings.append(text)

    def gather(self, parts: "dict[str, Notes]", brief: bool = False) -> None:
        """Take in the notes of named parts, saying which have each unless all do.

        If ``brief``, a note that is no warning is kept only if all have it.
        """
        holders: dict[tuple[bool, str], list[str]] = {}
        for name, part in parts.items():
            for line in part.lines:
                text = line.removeprefix("Warning: ")
                holders.setdefault((text in part.warnings, text), []).append(name)
        kept = [
            (warns, text, names)
            for (warns, text), names in holders.items()
            if warns or not brief or len(names) == len(parts)
        ]
        for warns, text, names in kept[:_MOST_GATHERED]:
            more = f" and {len(names) - _MOST_NAMED:,} more" * (
                len(names) > _MOST_NAMED
            )
            where = f"For {', '.join(names[:_MOST_NAMED])}{more}: " * (
                len(names) < len(parts)
            )
            (self.warn if warns else self.add)(where + text)
        if rest := sum(warns for warns, _, _ in kept[_MOST_GATHERED:]):
            self.warn(f"The results in `groups` have {rest:,} more warnings.")

    def issue(self) -> None:
        """Issue the warnings not yet issued, pointing at the user's line."""
        pending = self.warnings[self._issued :]
        self._issued = len(self.warnings)
        for text in pending:
            warnings.warn(text, ObstatWarning, stacklevel=_user_level())


def is_intermediary(frame: FrameType) -> bool:
    """Tell whether a frame only passes the user's call on, as DataFrame.pipe does."""
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    return package in _INTERMEDIARIES or frame.f_code.co_filename.startswith(_PACKAGE)


def _user_level() -> int:
    """Return the stack level, from our caller, of the user's nearest frame."""
    frame = sys._getframe(1)
    level = 1
    while frame.f_back and is_intermediary(frame):
        frame = frame.f_back
        level = level + 1
    return level
