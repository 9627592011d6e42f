"""``obstat.Stream``: error bars for draws that are never all in memory."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.keywords import explaining_keywords
from obstat.frames.arguments.types import Data, WeightFunction
from obstat.inference.spec import IntervalSpec
from obstat.longrun.fitting import fitted
from obstat.longrun.result import LongRunResult
from obstat.longrun.settings import LongRunSettings
from obstat.longrun.streaming import checkpoint
from obstat.longrun.streaming.blocks import Blocks, capacity
from obstat.longrun.streaming.chunks import check_names, read_chunk
from obstat.longrun.streaming.interval import StreamInterval
from obstat.longrun.variance.chains import Chains
from obstat.native import Floats

# Short chunks wait until there are this many values, since each costs a fixed time.
_WAITING = 1 << 14
# A waiting value is no larger than this, so that summing it later cannot overflow.
_SAFE = 1e280


@with_shared_docs
class Stream:
    """The draws of one series, taken in chunks and held in bounded memory.

    It keeps the sums of up to 65,536 blocks of consecutive draws, and doubles their
    length as needed. The results do not depend on how the draws were chunked.

    Parameters
    ----------
    names : str or sequence of str
        The columns.

    See Also
    --------
    lrvar : The same estimates, from draws held in memory.
    run_until : Fill a stream until the intervals are narrow enough.

    Notes
    -----
    Batches are made of whole blocks. Use `to_dict` and `from_dict` to store a stream,
    since a pickle opens only in the version that made it.

    References
    ----------
    .. [1] %(Meketon1984)s
    .. [2] %(Su2022)s

    Examples
    --------
    >>> import numpy as np, obstat
    >>> rng, stream = np.random.default_rng(0), obstat.Stream(["wait"])
    >>> for _ in range(100):
    ...     stream.update(rng.exponential(size=10_000))  # simulated
    >>> stream.nobs, stream.lrvar().bse.round(4).item()
    (1000000, 0.001)
    """

    def __init__(self, names: str | Sequence[str] = "y") -> None:
        self._names = check_names(names)
        # The draws are those of the parts in turn, and then those that wait.
        self._parts: tuple[Blocks, ...] = ()
        self._waiting: Floats = np.empty((len(self._names), 0))
        self._used = 0

    @property
    def names(self) -> tuple[str, ...]:
        """The columns."""
        return self._names

    @property
    def nobs(self) -> int:
        """The number of draws so far."""
        return sum(part.count for part in self._parts) + self._used

    def __repr__(self) -> str:
        draws = options.plural(self.nobs, "draw")
        return f"<obstat.Stream of {options.listing(self._names)}: {draws}>"

    def update(self, chunk: Data) -> None:
        """Add the next draws. A chunk that is refused leaves the stream as it was.

        Parameters
        ----------
        chunk : array, DataFrame, dict or number
            Rows of draws, with no missing value. A table is read by name, and may have
            other columns. With several columns, a flat array is one draw.
        """
        values = read_chunk(chunk, self._names)
        count = values.shape[1]
        room = _WAITING // len(values) + 16
        if count > room - self._used or np.abs(values).max(initial=0) > _SAFE:
            self._commit(self._with(self._all(), values))
            return
        if self._waiting.shape[1] < room:
            self._waiting = np.empty((len(values), room))
        self._waiting[:, self._used : self._used + count] = values
        self._used += count

    def extend(self, later_stream: Stream) -> None:
        """Add the draws of a stream that carries on where this one stops.

        Parameters
        ----------
        later_stream : Stream
            It has the same names, in the same order, and is not changed.
        """
        if not isinstance(later_stream, Stream) or later_stream is self:
            raise options.refuse(
                "later_stream",
                "another obstat.Stream",
                later_stream,
                "to add draws, call update()",
            )
        if later_stream.names != self.names:
            raise ObstatError(
                "the later stream has the columns "
                f"{options.listing(later_stream.names)}, not "
                f"{options.listing(self.names)}; make both with the same names"
            )
        parts = self._all()
        later = later_stream._blocks()
        if later is not None:
            with np.errstate(all="ignore"):
                self._commit(
                    (
                        *parts,
                        later.moved(self.nobs, parts[0].origin) if parts else later,
                    )
                )

    @explaining_keywords
    def lrvar(
        self,
        *,
        method: str = "obm",
        batch_size: int | str = "auto",
        lugsail: bool | None = None,
        weight: WeightFunction = "constant",
        alpha: float = 0.05,
        alternative: str = "two-sided",
    ) -> LongRunResult:
        """Return what `obstat.lrvar` would for the draws so far, with its options.

        A batch is a whole number of the stream's blocks.
        """
        notes = Notes()
        spec = IntervalSpec.checked(alpha, alternative)
        settings = LongRunSettings.checked(method, batch_size, lugsail, weight)
        fields = fitted(self._chains(), self._names, settings, spec, notes)
        notes.issue()
        return LongRunResult(**fields)

    @explaining_keywords
    def ci(
        self,
        *,
        method: str = "OB-I",
        beta: float = 0.25,
        alpha: float = 0.05,
        alternative: str = "two-sided",
    ) -> StreamInterval:
        """Return the means so far, with the intervals that `obstat.ci` would give.

        Parameters
        ----------
        method : {"OB-I", "auto"}
            "auto" allows for persistence and skew, which it measures on the blocks.
        beta : float
            The share of the draws in a batch. "auto" may take less than the default.
        alpha : float
            One less the confidence level.
        alternative : {"two-sided", "less", "greater"}
            The side of the intervals.
        """
        spec = IntervalSpec.checked(alpha, alternative)
        options.choice("method", method, ("OB-I", "auto"))
        return StreamInterval.of(self._chains(), self._names, beta, spec, method)

    def to_dict(self) -> dict[str, Any]:
        """Return a checkpoint that `json.dump` can write, and later versions read."""
        return checkpoint.write(self._names, self._blocks())

    @classmethod
    def from_dict(cls, state: dict[str, Any]) -> Stream:
        """Return the stream that `to_dict` described."""
        stream = cls(checkpoint.names_in(state))
        with np.errstate(all="ignore"):
            blocks = checkpoint.read(state, len(stream.names))
        stream._commit(() if blocks is None else (blocks,))
        return stream

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_dict, (self.to_dict(),)

    def _with(self, parts: tuple[Blocks, ...], values: Floats) -> tuple[Blocks, ...]:
        if values.shape[1] == 0:
            return parts
        origin, step = (
            (parts[0].origin, max(p.step for p in parts))
            if parts
            else (values[:, 0].copy(), 1)
        )
        with np.errstate(all="ignore"):
            return (
                *parts,
                Blocks.of(values, sum(p.count for p in parts), origin, step),
            )

    def _all(self) -> tuple[Blocks, ...]:
        return self._with(self._parts, self._waiting[:, : self._used])

    def _commit(self, parts: tuple[Blocks, ...]) -> None:
        """Make these the stream's draws, unless they overflow."""
        with np.errstate(all="ignore"):
            crowded = (
                len(parts) > 16
                or sum(len(p.starts) for p in parts[1:])
                > capacity(len(self._names)) // 2
            )
            if crowded or any(
                part.draws.norm.max() > _SAFE
                or not np.abs(part.draws.centre).max() < _SAFE
                for part in parts
            ):
                parts = (Blocks.joined(list(parts)),)
            finite = parts[-1].finite() if parts else np.ones(1, bool)
        if not finite.all():
            name = self._names[int(np.argmin(finite))]
            raise ObstatError(f"the sum of `{name}` would overflow a float; rescale it")
        self._parts = parts
        self._used = 0

    def _blocks(self) -> Blocks | None:
        parts = self._all()
        return Blocks.joined(list(parts)) if parts else None

    def _chains(self) -> Chains:
        blocks = self._blocks()
        if blocks is None:
            raise ObstatError("the stream has no draws yet; call update() first")
        return blocks.chains()
