"""The look that all plots share, and the forest plot."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from obstat.frames.arguments import options
from obstat.report import numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
DATA = "#b0b0b0"
DETAIL = "#d55e00"
ESTIMATE = "#0072b2"
SERIES = (ESTIMATE, DETAIL, "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
MOST_PANELS = 8


def panels(
    ax: "Axes | None",
    count: int = 1,
    height: float = 3.8,
    sizes: Sequence[int] = (),
    across: int = 1,
) -> list["Axes"]:
    """Return the user's axes, or ``count`` new ones of ``sizes`` lines each."""
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError(
            "plots need matplotlib; install it with `python -m pip install matplotlib`"
        ) from None
    if ax is not None:
        if not isinstance(ax, plt.Axes):
            raise options.refuse("ax", "one matplotlib Axes or None", ax)
        return [ax]
    if count > 1:
        height = (
            min(0.6 * count + 0.2 * sum(sizes), 60)
            if sizes
            else 1 + count * (2 if across == 1 else 1.3)
        )
    _, grid = plt.subplots(
        count // across,
        across,
        figsize=(8, height),
        squeeze=False,
        layout="constrained",
        height_ratios=sizes or None,
    )
    for panel in grid.flat:
        panel.spines[["top", "right"]].set_visible(False)
    return list(grid.flat)


def plain(text: Any, width: int = 40) -> str:
    """Wrap a label, and keep matplotlib from reading it as mathematics."""
    return textwrap.fill(str(text), width).replace("$", r"\$")


def head(axes: list["Axes"], title: str, parameters: int) -> "Axes":
    """Put the title and the legend above the first panel, and return it."""
    if len(axes) < parameters:
        title += f" (first {len(axes)} of {parameters} parameters)"
    lines = -(-len(axes[0].get_legend_handles_labels()[1]) // 4)
    axes[0].set_title(plain(title, 70), pad=10 + 14 * max(lines, 1))
    legend_above(axes[0])
    return axes[0]


def legend_above(ax: "Axes") -> None:
    """Put the legend where it hides no data."""
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        borderaxespad=0,
        ncols=4,
        frameon=False,
        fontsize="small",
    )


def draw_interval(ax: "Axes", row: Any, alpha: float, axis: str) -> None:
    """Mark the estimate and the interval of a tidy row, on the "x" or the "y" axis."""
    line, span = (ax.axvline, ax.axvspan) if axis == "x" else (ax.axhline, ax.axhspan)
    line(row.estimate, color=ESTIMATE, label="estimate")
    limits = np.array([row.conf_low, row.conf_high])
    for limit in limits[np.isfinite(limits)]:
        line(limit, color=ESTIMATE, linewidth=0.6)
    view = ax.get_xlim() if axis == "x" else ax.get_ylim()
    label = f"{numbers.percent(alpha)} interval"
    span(*np.clip(limits, *view), color=ESTIMATE, alpha=0.18, linewidth=0, label=label)
    ax.set(**{f"{axis}lim": view})


def forest(tidy: pd.DataFrame, alpha: float, ax: "Axes | None") -> "Axes":
    """Draw one line for each row of a tidy table that has a ``model`` column."""
    rows = pd.concat(group for _, group in tidy.groupby("term", sort=False))
    (ax,) = panels(ax, height=min(1.3 + 0.35 * len(rows), 40))
    places = np.arange(len(rows))
    limits = rows[["conf_low", "conf_high"]].to_numpy()
    seen = np.append(limits[np.isfinite(limits)], rows.estimate)
    margin = 0.15 * np.ptp(seen) or 1.0
    shown = np.clip(limits, seen.min() - margin, seen.max() + margin)
    ax.hlines(places, shown[:, 0], shown[:, 1], color=ESTIMATE, linewidth=2)
    ax.plot(rows.estimate, places, "o", color=ESTIMATE)
    for side, arrow in enumerate("<>"):
        endless = np.isinf(limits[:, side])
        ax.plot(shown[endless, side], places[endless], arrow, color=ESTIMATE)
    if shown.min() < 0 < shown.max():
        ax.axvline(0, color=DATA, linewidth=1, zorder=0)

    one_term = rows.term.nunique() == 1
    one_model = rows.model.nunique() == 1
    labels = rows.model if one_term else rows.term
    if not (one_term or one_model):
        labels = rows.term + ": " + rows.model
    ax.set_yticks(places, [plain(label) for label in labels])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    subject = plain(rows.term.iloc[0]) + ": estimate" if one_term else "Estimate"
    ax.set_xlabel(f"{subject} and {numbers.percent(alpha)} interval")
    return ax


def ratio_ticks(ax: "Axes") -> None:
    """Put ticks at round ratios, on an x axis of their logarithms."""
    from matplotlib.ticker import MaxNLocator

    low, high = np.exp(np.clip(ax.get_xlim(), -20, 20))
    ticks = np.array(MaxNLocator(7).tick_values(low, high))
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    ax.set_xticks(np.log(ticks), [f"{tick:.4g}" for tick in ticks])
