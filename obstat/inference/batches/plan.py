"""From the batch options to the rows of each batch."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.counting import count_within
from obstat.frames.arguments.options import plural
from obstat.functionals.base import Windows
from obstat.native import Starts
from obstat.thresholds import DEFAULT_BETA

# Without a sliding kernel each batch is a refit. At beta 0.25, more than this would
# lower the critical value by under 0.1%; an empirical distribution needs more for its
# tails.
REFITS = 101
SUBSAMPLING_REFITS = 1001


@dataclass(frozen=True)
class BatchPlan:
    """The batch options, checked. Of each conflicting pair at most one is set.

    ``is_free`` says that the user gave none of them. Where the series is means of
    blocks, ``behind`` counts the rows that they stand for.
    """

    beta: float | None = DEFAULT_BETA
    size: int | None = None
    offset: int | None = None
    count: int | None = None
    refits: int = REFITS
    is_free: bool = True
    behind: int | None = None

    @classmethod
    def checked(
        cls, beta: Any, batch_size: Any, offset: Any, batches: Any, subsampling: bool
    ) -> "BatchPlan":
        """Check the options that do not depend on the data."""
        _refuse_both("the size of a batch", beta=beta, batch_size=batch_size)
        _refuse_both("the spacing of the batches", offset=offset, batches=batches)
        is_free = all(given is None for given in (beta, batch_size, offset, batches))
        if batch_size is None:
            default = 0.0 if subsampling else DEFAULT_BETA
            beta = default if beta is None else options.batch_share(beta)
        else:
            remedy = "for a share of the rows pass `beta`"
            batch_size = options.whole("batch_size", batch_size, 1, remedy)
        if offset is not None:
            offset = options.whole("offset", offset, 1)
        if batches is not None:
            remedy = "offset=1 gives as many as the rows allow"
            batches = options.whole("batches", batches, 2, remedy)
        return cls(
            beta,
            batch_size,
            offset,
            batches,
            SUBSAMPLING_REFITS if subsampling else REFITS,
            is_free,
        )

    @property
    def is_small(self) -> bool:
        """Whether the small-batch rule applies."""
        return self.beta == 0

    @property
    def is_spaced(self) -> bool:
        """Whether the user chose where the batches start."""
        return bool(self.offset or self.count)

    def per_series(self, rows: int) -> int | None:
        """Return how many batches of the size that was asked for tile the rows."""
        if self.is_free:
            return None
        count = 1 / self.beta if self.beta else rows / (self.size or math.sqrt(rows))
        return max(round(count), 2)

    def windows(self, rows: int, slides: bool) -> Windows:
        """Return the batches of a series."""
        if self.behind is not None and self.behind > rows:
            return self._of_blocks(rows, self.behind / rows)
        size = self._size(rows)
        room = rows - size
        if self.count is not None:
            if self.count > room + 1:
                raise ObstatError(
                    f"`batches`={self.count:,} is more than the {room + 1:,} batches "
                    f"of {size:,} rows that {rows:,} rows hold; ask for fewer"
                )
            return Windows(spread_evenly(self.count, room), size)
        if self.offset is None and not slides:
            # Short batches need more refits, to overlap by half.
            count = min(max(self.refits, 2 * rows // size), room + 1)
            return Windows(spread_evenly(count, room), size)
        offset = self.offset or 1
        if offset > room:
            raise ObstatError(
                f"`offset`={offset:,} leaves one batch of {size:,} in {rows:,} rows, "
                f"and two are needed; pass an offset of at most {room:,}"
            )
        return Windows(range(0, room + 1, offset), size)

    def _of_blocks(self, blocks: int, rows_per_block: float) -> Windows:
        """Round the batches of the rows to whole blocks."""
        assert self.behind is not None
        asked = replace(self, count=None, behind=None).windows(self.behind, True)
        size = min(max(round(asked.size / rows_per_block), 1), blocks - 1)
        room = blocks - size
        if self.count is not None:
            return Windows(spread_evenly(min(self.count, room + 1), room), size)
        offset = min(max(round((self.offset or 1) / rows_per_block), 1), room)
        return Windows(range(0, room + 1, offset), size)

    def _size(self, rows: int) -> int:
        if self.beta is None:
            assert self.size is not None
            if self.size >= rows:
                raise ObstatError(
                    f"`batch_size`={self.size:,} leaves no second batch in "
                    f"{plural(rows, 'row')}; pass a smaller one, or more rows"
                )
            return self.size
        size = math.isqrt(rows) if self.is_small else count_within(self.beta, rows)
        if size < 2:
            needed = 4 if self.is_small else math.ceil(min(2 / self.beta, 1e18))
            raise ObstatError(
                f"too few rows: with `beta`={self.beta:g}, {plural(rows, 'row')} would "
                f"give batches of under 2 rows; that beta needs at least {needed:,} "
                "rows" + (", so raise it" if rows >= 8 else "")
            )
        return size


def _refuse_both(what: str, **given: Any) -> None:
    if all(value is not None for value in given.values()):
        pair = " and ".join(f"`{k}`={options.show(v)}" for k, v in given.items())
        raise ObstatError(f"{pair} both set {what}; pass only one")


def spread_evenly(count: int, last: int) -> Starts:
    """Return ``count`` evenly spaced numbers from 0 to ``last``, rounded."""
    if last % (count - 1) == 0:
        return range(0, last + 1, last // (count - 1))
    return np.round(np.linspace(0, last, count)).astype(np.int64)
