"""The plots of a bootstrap and of a distribution function."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from obstat.native import Floats
from obstat.report import numbers, plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BINS = 60


def plot_replicates(
    tidy: pd.DataFrame, replicates: Floats, title: str, alpha: float, ax: "Axes | None"
) -> "Axes":
    """Draw a histogram for each row of ``tidy``, and return the first panel."""
    axes = plots.panels(ax, min(len(tidy), plots.MOST_PANELS))
    for panel, row, values in zip(axes, tidy.itertuples(), replicates, strict=False):
        distinct, counts = np.unique(values, return_counts=True)
        if len(distinct) <= _MOST_BINS:
            # Bins would hide that a median, say, takes few values.
            panel.vlines(distinct, 0, counts, plots.DATA, lw=3, label="replicates")
        else:
            bins = min(_MOST_BINS, int(len(values) ** 0.5))
            panel.hist(values, bins, color=plots.DATA, label="replicates")
        plots.draw_interval(panel, row, alpha, "x")
        panel.set_ylim(bottom=0)
        panel.set_xlabel(plots.plain(row.term, 70))
        panel.set_ylabel("resamples")
    return plots.head(axes, title, len(tidy))


def plot_distribution(
    tidy: pd.DataFrame,
    points: Floats,
    responses: tuple[str, ...],
    title: str,
    alpha: float,
    ax: "Axes | None",
) -> "Axes":
    """Draw a panel for each response; ``tidy`` has a row for each of its points."""
    axes = plots.panels(ax, min(len(responses), plots.MOST_PANELS))
    order = np.argsort(points)
    table = tidy[["estimate", "conf_low", "conf_high"]].to_numpy()
    parts = table.reshape(len(responses), len(points), 3)[:, order]
    label = f"pointwise {numbers.percent(alpha)} intervals"
    for panel, name, part in zip(axes, responses, parts, strict=False):
        at = points[order]
        estimate, low, high = part.T
        panel.plot(at, estimate, ".:", color=plots.ESTIMATE, lw=1, label="estimate")
        panel.vlines(at, low, high, plots.DETAIL, lw=1.5, label=label)
        panel.plot([*at, *at], [*low, *high], "_", color=plots.DETAIL)
        panel.set_ylim(-0.03, 1.03)
        panel.set_xlabel(plots.plain(name, 70))
        panel.set_ylabel("share at or below")
    return plots.head(axes, title, len(responses))
