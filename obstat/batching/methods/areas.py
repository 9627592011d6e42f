"""OB-III: the weighted area under each batch's path of running estimates."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from obstat import native
from obstat.errors import Notes, ObstatError
from obstat.frames.data.columns import span_name
from obstat.functionals.base import Undefined, Windows, side_by_side
from obstat.functionals.fit import Fit
from obstat.functionals.numerics.moments import Moments
from obstat.laws.geometry import Profile
from obstat.laws.weights import BINS, Weight
from obstat.native import Floats, Ints

GRID = 16
# Every prefix is used while rows times batch size stays within this.
_BUDGET = 1_000_000
# An area whose variance is this close to 1 has the limiting distribution, to 1e-4 in t.
_LIMIT_REACHED = 2e-4


@dataclass(frozen=True, eq=False)
class Grid:
    """The lengths of a batch's prefixes, and the rows that each stands for."""

    lengths: Ints
    widths: Ints

    def from_length(self, shortest: int) -> "Grid":
        """Leave out the shorter prefixes."""
        usable = self.lengths >= shortest
        return Grid(self.lengths[usable], self.widths[usable])


def prefix_grid(fit: Fit, size: int, count: int | None) -> Grid | None:
    """Choose ``count`` prefixes, or a default; None means all, for a mean."""
    statistic = fit.statistic
    sample = fit.sample
    shortest = statistic.shortest(sample)
    if size < 2 * shortest:
        raise ObstatError(
            f"OB-III needs batches of at least {2 * shortest:,} rows for the "
            f"{statistic.label}, not {size:,}; raise `beta`, or use OB-I"
        )
    if count is None:
        if statistic.averaged(sample) is not None:
            return None
        cheap = statistic.slides(sample) and size * len(sample) <= _BUDGET
        count = size if cheap else GRID
    cuts = np.round(np.linspace(0, size, min(count, size) + 1)).astype(np.int64)
    return Grid(cuts[1:], np.diff(cuts)).from_length(shortest)


def measure_areas(
    fit: Fit,
    windows: Windows,
    weight: Weight,
    grid: Grid | None,
    notes: Notes,
) -> tuple[Moments, Profile]:
    """Summarise the batches' areas, and return the profile of their weights."""
    size = windows.size
    if grid is None:
        profile = weight.profile
        if size <= BINS:
            profile = _scale_and_profile(weight, _every_prefix(size))[1]
        series = fit.statistic.averaged(fit.sample)
        assert series is not None
        return _of_means(series, fit.whole.value, weight, windows), profile

    _scale_and_profile(weight, grid)  # refuses a useless weight before the work
    batches = fit.deviations(windows)
    total = np.zeros_like(batches)
    shorter = zip(grid.lengths[:-1].tolist(), _shares(weight, grid), strict=False)
    for length, share in reversed(list(shorter)):
        try:
            total += share * (fit.deviations(Windows(windows.starts, length)) - batches)
        except Undefined as problem:
            # Past half a batch, too little of the path would be left to measure.
            if 2 * length >= size or length == grid.lengths[-2] or problem.rows is None:
                raise
            where = span_name(fit.sample.rows, problem.rows)
            notes.add(
                f"Prefixes of up to {length:,} rows are left out of every batch, since "
                f"the statistic is undefined on {where}: {problem.reason}."
            )
            grid = grid.from_length(length + 1)
            break
    scale, profile = _scale_and_profile(weight, grid)
    if len(grid.lengths) < size:
        notes.add(
            f"Each batch's area uses {len(grid.lengths):,} of its {size:,} prefixes; "
            "the critical value allows for that."
        )
    return Moments.of([scale * total]), profile


def _every_prefix(size: int) -> Grid:
    return Grid(np.arange(1, size + 1), np.ones(size, np.int64))


def _of_means(
    series: tuple[Floats, ...], centres: Floats, weight: Weight, windows: Windows
) -> Moments:
    """Summarise the areas of means; those of one series are never stored."""
    starts = windows.starts
    size = windows.size
    is_dense = isinstance(starts, range) and starts.step == 1
    if is_dense and len(series) == 1 and weight.polynomial is not None:
        ends = [_differences(weight, size, row) for row in (0, size)]
        y = series[0][starts[0] :]
        full, rest = divmod(len(starts), native.RUN)
        runs = native.window_polynomial_runs(y, len(starts), size, centres[0], *ends)
        parts = [Moments.of_blocks(runs[:full], native.RUN)] if full else []
        return Moments.pooled(
            parts + [Moments.of_series(rest, *r) for r in runs[full:]]
        )
    slide = _of_mean(weight, windows)
    return Moments.of(side_by_side(map(slide, series, centres)))


def _of_mean(
    weight: Weight, windows: Windows
) -> Callable[[Floats, float], Iterator[Floats]]:
    """Return the function from a series and its centre to chunks of its areas."""
    starts = windows.starts
    size = windows.size
    if weight.polynomial is not None:
        ends = [_differences(weight, size, row) for row in (0, size)]
        return lambda y, c: native.window_polynomial(y, starts, size, c, *ends)
    from scipy.signal import oaconvolve  # slow to import, and rarely needed

    rows = _row_weights(weight, _every_prefix(size))
    at = np.asarray(starts)
    return lambda y, c: iter([oaconvolve(y - c, rows[::-1], "valid")[at]])


def _shares(weight: Weight, grid: Grid) -> Floats:
    """Return the factor of each T(prefix) - T(batch) in an area."""
    size = int(grid.lengths[-1])
    return weight(grid.lengths / size) * grid.lengths * grid.widths / size**1.5


def _row_weights(weight: Weight, grid: Grid) -> Floats:
    """Return the weight of each row in the area of a mean."""
    lengths = grid.lengths
    shares = _shares(weight, grid)
    holding = np.cumsum((shares / lengths)[::-1])[::-1]
    return np.repeat(holding, np.diff(lengths, prepend=0)) - shares.sum() / lengths[-1]


def _scale_and_profile(weight: Weight, grid: Grid) -> tuple[float, Profile]:
    """Return the factor that makes sigma2 unbiased on this grid, and its profile."""
    rows = _row_weights(weight, grid)
    size = len(rows)
    norm = math.sqrt(rows @ rows)
    if norm < 1e-6:
        raise ObstatError(
            f"`weight` is 0 on every prefix that batches of {size:,} rows allow; "
            "raise `beta`, `batch_size` or `prefixes`"
        )
    # With every prefix, the weight's own scale is the method's definition.
    complete = len(grid.lengths) == size
    if complete and abs(norm**2 - 1) < _LIMIT_REACHED:
        return 1.0, weight.profile
    scale = 1.0 if complete else 1 / norm
    if size > BINS:
        rows = rows[((np.arange(BINS) + 0.5) * size / BINS).astype(np.int64)]
    return scale, Profile.of(rows * (scale * norm / math.sqrt(np.mean(rows**2))))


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
