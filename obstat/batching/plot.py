"""The plot of a batch interval."""

import itertools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from obstat.frames.sample import Sample
from obstat.functionals.base import Windows
from obstat.native import Floats, Ints
from obstat.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 4000
_MOST_MARKERS = 30


def plot_batches(
    tidy: pd.DataFrame,
    estimates: Floats,
    sample: Sample,
    windows: Windows,
    title: str,
    alpha: float,
    series: bool,
    ax: "Axes | None",
) -> "Axes":
    """Draw a panel for each row of ``tidy``, and return the first."""
    axes = plots.panels(ax, min(len(tidy), plots.MOST_PANELS))
    clock, clock_name = clock_of(sample.rows)
    columns = dict(zip(sample.y_names, sample.y, strict=True)) if series else {}
    middles = np.asarray(windows.starts) + windows.size // 2
    for panel, row, batches in zip(axes, tidy.itertuples(), estimates, strict=False):
        if row.term in columns:
            y = columns[row.term]
            at = outline(y)
            panel.plot(
                clock[at], y[at], color=plots.DATA, linewidth=0.8, label="series"
            )
        at = outline(batches)
        panel.plot(
            clock[middles[at]],
            batches[at],
            "o-" if len(batches) <= _MOST_MARKERS else "-",
            color=plots.DETAIL,
            markersize=4,
            label="batch estimates, at mid-batch",
        )
        plots.draw_interval(panel, row, alpha, "y")
        panel.set_xlim(clock[0], clock[-1])
        panel.set_ylabel(plots.plain(row.term, 28))
    axes[-1].set_xlabel(plots.plain(clock_name))
    return plots.head(axes, title, len(tidy))


def clock_of(rows: pd.Index) -> tuple[pd.Index, str]:
    """Return the rows' labels if they can serve as an axis, else their places."""
    if isinstance(rows, pd.PeriodIndex):
        rows = rows.to_timestamp()
    usable = isinstance(rows, pd.DatetimeIndex) or rows.dtype.kind in "iuf"
    if usable and rows.is_monotonic_increasing and rows[0] < rows[-1]:
        unnamed = "time" if isinstance(rows, pd.DatetimeIndex) else "row"
        return rows, unnamed if rows.name is None else str(rows.name)
    return pd.RangeIndex(len(rows)), "row"


def outline(y: Floats) -> Ints:
    """Return the places of enough points to draw ``y`` with all its extremes."""
    if len(y) <= _MOST_POINTS:
        return np.arange(len(y))
    cuts = np.linspace(0, len(y), _MOST_POINTS // 2 + 1).astype(np.int64)
    places = [0, len(y) - 1]
    for first, stop in itertools.pairwise(cuts):
        places += [first + y[first:stop].argmin(), first + y[first:stop].argmax()]
    return np.unique(places)
