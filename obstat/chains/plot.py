"""Values, transition probabilities and absorption, and the visits behind them."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from obstat.chains import naming
from obstat.chains.model.graph import Graph
from obstat.chains.reading.transitions import TransitionLog
from obstat.chains.review import RARE_VISITS
from obstat.report import numbers, plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The most states that an axis names, and whose probabilities a heat map prints.
_MOST_LABELS = 30
_MOST_WRITTEN = 10
# The most cells along a heat map, and first states in a plot of absorption.
_MOST_PIXELS = 400
_MOST_SOURCES = 20


def plot_values(
    tidy: pd.DataFrame,
    visits: pd.DataFrame,
    title: str,
    kind: str,
    alpha: float,
    ax: "Axes | None",
) -> "Axes":
    """Draw each state's V, or its Q for each action, and return that panel."""
    axes = plots.panels(ax, 2, sizes=(14, 7))
    table = (
        tidy[["estimate", "conf_low", "conf_high"]]
        .to_numpy()
        .reshape(len(visits), -1, 3)
    )
    seen = table[np.isfinite(table)]
    margin = 0.1 * np.ptp(seen)
    table = np.clip(table, seen.min() - margin, seen.max() + margin)
    size = 5 if len(visits) <= _MOST_LABELS else 2
    for j, (estimate, low, high) in enumerate(table.transpose(1, 2, 0)):
        at = _places(len(visits), j, table.shape[1])
        colour = _colour(j)
        label = plots.plain(visits.columns[j]) if kind == "Q" else None
        axes[0].vlines(at, low, high, colour if kind == "Q" else "black", lw=size / 3)
        axes[0].plot(
            at,
            estimate,
            "o",
            ms=size,
            color=colour if kind == "Q" else "black",
            label=label,
        )
    if seen.min() < 0 < seen.max():
        axes[0].axhline(0, color=plots.DATA, lw=1, zorder=0)
    axes[0].set_ylabel(f"{kind} and {numbers.percent(alpha)} interval")
    axes[0].set_title(plots.plain(title, 70))
    if kind == "Q" and len(visits.columns) <= len(plots.SERIES):
        axes[0].legend(frameon=False, fontsize="small")
    _name_states(axes[0], visits)
    for panel in axes[1:]:
        _draw_visits(panel, visits)
    return axes[0]


def plot_probabilities(
    tidy: pd.DataFrame,
    total: int,
    visits: pd.DataFrame,
    alpha: float,
    ax: "Axes | None",
) -> "Axes":
    """Draw a forest plot of some of ``total`` probabilities, and return that panel."""
    axes = plots.panels(ax, 2, sizes=(len(tidy) + 2, 8))
    plots.forest(tidy.assign(model=tidy.term if len(tidy) == 1 else ""), alpha, axes[0])
    part = f" (first {len(tidy)} of {total:,})" if len(tidy) < total else ""
    axes[0].set_title("Transition probabilities" + part)
    for panel in axes[1:]:
        _draw_visits(panel, visits)
    return axes[0]


def plot_matrix(log: TransitionLog, graph: Graph, ax: "Axes | None") -> "Axes":
    """Draw a heat map for each action, or one for all as the log mixed them."""
    labels = naming.state_labels(log)
    actions = list(log.actions.places)
    apart = ax is None and 1 < len(actions) <= plots.MOST_PANELS
    count = len(actions) if apart else 1
    axes = plots.panels(ax, count + count % 2 * apart, 6, across=1 + apart)
    if apart:
        axes[0].figure.set_size_inches(10, 0.4 + 2.2 * len(axes))  # type: ignore[union-attr]
    visits = (
        graph.on_edges(graph.visits) if apart else graph.visits.sum(axis=1)[graph.state]
    )
    # Past so many states, a cell shows the largest probability among several.
    step = -(-len(labels) // _MOST_PIXELS)
    side = -(-len(labels) // step)
    for j, panel in enumerate(axes[:count]):
        own = (graph.action == j) | (not apart)
        shares = pd.Series((graph.counts / visits)[own])
        shares = shares.groupby([graph.state[own], graph.target[own]]).sum()
        cells = np.full((side, side), np.nan)
        places = tuple(shares.index.get_level_values(k) // step for k in (0, 1))
        np.fmax.at(cells, places, shares.to_numpy())
        edges = (-0.5, side * step - 0.5)
        image = panel.imshow(
            cells, "viridis_r", vmin=0, vmax=1, extent=(*edges, *edges[::-1])
        )
        for (row, column), p in shares.items() if len(labels) <= _MOST_WRITTEN else ():
            text = f"{p:.2f}" if p >= 0.005 else "<.01"
            ink = "white" if p > 0.4 else "black"
            panel.text(
                column, row, text, color=ink, ha="center", va="center", size="small"
            )
        _name_axes(panel, labels, log)
        title = (
            f"{log.names[1]} = {actions[j]}" if apart else "Transition probabilities"
        )
        mixed = " under the log's own policy" * (not apart and len(actions) > 1)
        panel.set_title(plots.plain(title + mixed, 70))
    for spare in axes[count:]:
        spare.set_axis_off()
    axes[0].figure.colorbar(
        image, ax=axes, label="probability; blank if never seen", shrink=0.8
    )
    return axes[0]


def plot_absorption(
    tidy: pd.DataFrame,
    sources: pd.Index,
    targets: pd.Index,
    title: str,
    alpha: float,
    ax: "Axes | None",
) -> "Axes":
    """Draw each end's probability from each first state, above the expected steps."""
    axes = plots.panels(ax, 2, sizes=(14, 9))
    table = tidy[["estimate", "conf_low", "conf_high"]].to_numpy()
    *ends, steps = table.reshape(len(sources), -1, 3).transpose(1, 2, 0)
    size = 5 if len(sources) <= _MOST_LABELS else 2
    for j, (estimate, low, high) in enumerate(ends):
        at = _places(len(sources), j, len(ends))
        label = plots.plain(targets[j])
        axes[0].vlines(at, low, high, _colour(j), lw=size / 3)
        axes[0].plot(at, estimate, "o", ms=size, color=_colour(j), label=label)
    axes[0].set(
        ylabel=f"probability of each end, and\n{numbers.percent(alpha)} interval"
    )
    for panel in axes[1:]:
        estimate, low, high = steps
        panel.vlines(range(len(sources)), low, np.minimum(high, 9 * estimate), "black")
        panel.plot(estimate, "o", ms=size, color="black")
        panel.set_ylabel("expected steps")
    for panel in axes:
        _name_states(panel, pd.DataFrame(index=sources.rename("first state")))
    if len(ends) <= len(plots.SERIES):
        return plots.head(axes[:1], title, 1)
    axes[0].set_title(plots.plain(title, 70))
    return axes[0]


def _name_axes(ax: "Axes", labels: list[Any], log: TransitionLog) -> None:
    places = range(
        0, len(labels), 1 if len(labels) <= _MOST_SOURCES else len(labels) // 8
    )
    names = [plots.plain(labels[place], 20) for place in places]
    slanted = len(names) * max(map(len, names)) > 40
    ax.set_xticks(
        places, names, rotation=45 * slanted, ha="right" if slanted else "center"
    )
    ax.set_yticks(places, names)
    ax.set(xlabel=plots.plain(log.names[2]), ylabel=plots.plain(log.names[0]))


def _draw_visits(ax: "Axes", visits: pd.DataFrame) -> None:
    count, width = visits.shape
    for j, action in enumerate(visits.columns):
        at = _places(count, j, width)
        label = plots.plain(action)
        if count <= _MOST_LABELS:
            ax.bar(at, visits.iloc[:, j], 0.6 / width, color=_colour(j), label=label)
        else:
            ax.plot(at, visits.iloc[:, j], ".", ms=3, color=_colour(j), label=label)
    ax.axhline(
        RARE_VISITS, color="black", lw=0.8, ls=":", label=f"rare: under {RARE_VISITS}"
    )
    ax.set_yscale("symlog", linthresh=1, linscale=0.3)
    ax.set_ylim(0, 2 * max(visits.to_numpy().max(), RARE_VISITS))
    ax.set_ylabel("steps seen")
    if width <= len(plots.SERIES):
        plots.legend_above(ax)
    _name_states(ax, visits)


def _places(states: int, series: int, count: int) -> np.ndarray:
    return np.arange(states) + 0.6 * (series - (count - 1) / 2) / count


def _colour(series: int) -> str:
    return plots.SERIES[series % len(plots.SERIES)]


def _name_states(ax: "Axes", visits: pd.DataFrame) -> None:
    places = np.arange(
        0, len(visits), 1 if len(visits) <= _MOST_LABELS else len(visits) // 10
    )
    labels = [plots.plain(visits.index[place], 20) for place in places]
    slanted = len(labels) * max(map(len, labels)) > 80
    ax.set_xticks(
        places, labels, rotation=45 * slanted, ha="right" if slanted else "center"
    )
    ax.set_xlim(-0.6, len(visits) - 0.4)
    ax.set_xlabel(plots.plain(visits.index.name))
