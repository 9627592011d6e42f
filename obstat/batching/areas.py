"""OB-III: the weighted area under each batch's path of running estimates."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from obstat import native
from obstat.errors import ObstatError
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional, Windows, side_by_side
from obstat.laws.geometry import Profile
from obstat.laws.weights import CELLS, Weight
from obstat.native import Floats, Ints

GRID = 16
# Every prefix is used while rows times batch size stays within this.
_BUDGET = 1_000_000
# An area whose variance is this close to 1 has the limiting law, to 1e-4 in t.
_LIMIT_REACHED = 2e-4


@dataclass(frozen=True, eq=False)
class Areas:
    """A batch's area is the sum of ``shares * (T(first j rows) - T(batch))``.

    ``lengths`` holds those j, or is None where a mean uses them all.
    """

    weight: Weight
    size: int
    lengths: Ints | None
    shares: Floats | None
    profile: Profile

    @property
    def prefixes(self) -> int:
        """The number of prefixes, the whole batch included."""
        return self.size if self.lengths is None else len(self.lengths)

    def chunks(
        self, statistic: Functional, sample: Sample, windows: Windows, origin: Floats
    ) -> Iterator[Floats]:
        """Yield the batches' areas, as (parameters, batches)."""
        if self.lengths is None or self.shares is None:
            series = statistic.averaged(sample)
            assert series is not None
            slide = self._of_mean(windows)
            yield from side_by_side(map(slide, series, origin))
            return
        total = np.zeros((len(origin), len(windows.starts)))
        shares = np.append(self.shares[:-1], -self.shares[:-1].sum())
        for length, share in zip(self.lengths.tolist(), shares, strict=True):
            done = 0
            for chunk in statistic.windows(
                sample, Windows(windows.starts, length), origin
            ):
                total[:, done : done + chunk.shape[1]] += share * chunk
                done += chunk.shape[1]
        yield total

    def _of_mean(self, windows: Windows) -> Callable[[Floats, float], Iterator[Floats]]:
        """Return the function from a series and its centre to chunks of its areas."""
        starts, size = windows.starts, self.size
        if self.weight.polynomial is not None:
            ends = [_differences(self.weight, size, row) for row in (0, size)]
            return lambda y, c: native.window_polynomial(y, starts, size, c, *ends)
        from scipy.signal import oaconvolve  # slow to import, and rarely needed

        lengths, at = np.arange(1, size + 1), np.asarray(starts)
        rows = _row_weights(lengths, _shares(self.weight, lengths, 1))
        return lambda y, c: iter([oaconvolve(y - c, rows[::-1], "valid")[at]])


def plan_areas(
    statistic: Functional, sample: Sample, size: int, weight: Weight, grid: int | None
) -> Areas:
    """Choose the prefixes of a batch; ``grid`` is the number asked for, if any."""
    shortest = statistic.shortest(sample)
    if size < 2 * shortest:
        raise ObstatError(
            f"OB-III needs batches of at least {2 * shortest:,} rows for the "
            f"{statistic.label}, not {size:,}; raise `beta`, or use OB-I"
        )
    linear = grid is None and statistic.averaged(sample) is not None
    if linear and size > CELLS:
        return Areas(weight, size, None, None, weight.profile)
    if grid is None:
        grid = size if linear or size * len(sample) <= _BUDGET else GRID
    cuts = np.round(np.linspace(0, size, min(grid, size) + 1)).astype(np.int64)
    usable = cuts[1:] >= shortest
    lengths = cuts[1:][usable]
    shares = _shares(weight, lengths, np.diff(cuts)[usable])
    rows = _row_weights(lengths, shares)
    variance = float(rows @ rows)
    if variance < 1e-12:
        raise ObstatError(
            f"`weight` is 0 on every prefix that batches of {size:,} rows allow; "
            "raise `beta`, `batch_size` or `prefixes`"
        )
    if len(lengths) < size:
        # The weight's own scale makes sigma2 unbiased only when no prefix is left out.
        shares, rows = shares / math.sqrt(variance), rows / math.sqrt(variance)
        profile = _profile(rows)
    else:
        profile = (
            weight.profile if abs(variance - 1) < _LIMIT_REACHED else _profile(rows)
        )
    if linear:
        return Areas(weight, size, None, None, profile)
    return Areas(weight, size, lengths, shares, profile)


def _shares(weight: Weight, lengths: Ints, widths: Ints | int) -> Floats:
    size = int(lengths[-1])
    return weight(lengths / size) * lengths * widths / size**1.5


def _row_weights(lengths: Ints, shares: Floats) -> Floats:
    """Return the weight of each row in the area of a mean."""
    holding = np.cumsum((shares / lengths)[::-1])[::-1]
    return np.repeat(holding, np.diff(lengths, prepend=0)) - shares.sum() / lengths[-1]


def _profile(rows: Floats) -> Profile:
    size, norm = len(rows), math.sqrt(rows @ rows)
    if size > CELLS:
        rows = rows[((np.arange(CELLS) + 0.5) * size / CELLS).astype(np.int64)]
    return Profile.of(rows * (norm / math.sqrt(np.mean(rows**2))))


def _differences(weight: Weight, size: int, row: int) -> list[float]:
    """Return the backward differences, of order 0 to 3, of a mean's weight at ``row``.

    Rows count from 1. Fractions keep the digits that differencing would cancel.
    """
    assert weight.polynomial is not None
    f = [Fraction(c) / size**power for power, c in enumerate(weight.polynomial)]

    def total(last: int, extra_power: int) -> Fraction:
        """Return the sum over j = 1..last of f(j / size) j^extra_power."""
        half = Fraction(last * (last + 1), 2)
        sums = (last, half, half * (2 * last + 1) / 3, half**2)
        return sum((c * sums[p + extra_power] for p, c in enumerate(f)), Fraction(0))

    level = total(size, 0) - total(size, 1) / size
    values = [level - total(row - back - 1, 0) for back in range(4)]
    out = []
    while values:
        out.append(float(values[0]) * weight.scale / size**1.5)
        values = [a - b for a, b in itertools.pairwise(values)]
    return out
