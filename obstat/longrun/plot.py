"""The plots of running means, traces, ranks, a confidence ellipse and the checks."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from obstat.longrun.variance.chains import Chains, block_means
from obstat.native import Floats
from obstat.report import numbers, plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from obstat.longrun.diagnostics.checks import ColumnChecks

_POINTS = 500
_MOST_CHAINS = 20
_MOST_LAGS = 200
_TRACE_POINTS = 2_000
_BINS = 20


def plot_running(
    tidy: pd.DataFrame,
    places: list[int],
    chains: Chains,
    title: str,
    alpha: float,
    ax: "Axes | None",
) -> "Axes":
    """Draw each chain's running mean, with the estimate and its interval."""
    axes = plots.panels(ax, min(len(places), plots.MOST_PANELS))
    for panel, j, row in zip(
        axes, places, tidy.iloc[places].itertuples(), strict=False
    ):
        for count, chain in enumerate(chains.parts[:_MOST_CHAINS]):
            size = len(chain[j]) // _POINTS + 1
            means = block_means(chain[j], size, chains.centre[j])
            steps = np.arange(1, len(means) + 1)
            # The first few would dwarf the rest.
            shown = slice(len(steps) // 25, None)
            running = row.estimate + np.cumsum(means) / steps
            label = (
                ("_" if count else "")
                + "running mean"
                + (" of each chain" if len(chains.parts) > 1 else "")
            )
            panel.plot(
                (steps * size * chains.rows_per_block)[shown],
                running[shown],
                color=plots.DETAIL,
                lw=1,
                label=label,
            )
        plots.draw_interval(panel, row, alpha, "y")
        panel.set_ylabel(plots.plain(row.term, 28))
    axes[-1].set_xlabel("draws")
    return plots.head(axes, title, len(places))


def plot_trace(
    draws: dict[str, list[Floats]], parameters: int, ax: "Axes | None"
) -> "Axes":
    """Draw some chains of each parameter: those that stray furthest."""
    axes = plots.panels(ax, len(draws))
    for panel, (name, chains) in zip(axes, draws.items(), strict=True):
        for colour, c in zip(plots.SERIES, _furthest(_ranks(chains)), strict=False):
            y = chains[c]
            step = len(chains[c]) // _TRACE_POINTS + 1
            # The extremes of each stretch, since thinning would hide a spike.
            starts = np.arange(0, len(y), step)
            ends = np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts)
            line = (starts, y) if step == 1 else (starts.repeat(2), np.ravel(ends, "F"))
            label = f"chain {c}" if len(chains) <= len(plots.SERIES) else "_"
            panel.plot(*line, color=colour, lw=0.6, alpha=0.7, label=label)
        panel.set_ylabel(plots.plain(name, 28))
    axes[-1].set_xlabel("draw")
    return _head(axes, "Traces", len(chains), parameters)


def plot_rank(
    draws: dict[str, list[Floats]], parameters: int, ax: "Axes | None"
) -> "Axes":
    """Draw a histogram of the ranks in each of those chains, or halves of one chain."""
    axes = plots.panels(ax, len(draws))
    for panel, (name, chains) in zip(axes, draws.items(), strict=True):
        noun = "chain" if len(chains) > 1 else "half"
        ranks = _ranks(chains if len(chains) > 1 else np.array_split(chains[0], 2))
        shown = _furthest(ranks)
        shares = [
            np.histogram(ranks[c], _BINS, (0, 1))[0] / len(ranks[c]) for c in shown
        ]
        unit = 1.1 * np.max(shares)
        edges = np.linspace(0, 100, _BINS + 1)
        for level, (share, colour) in enumerate(
            zip(shares, plots.SERIES, strict=False)
        ):
            panel.stairs(
                level + share / unit, edges, baseline=level, fill=True, color=colour
            )
            label = "_" if level else "expected if the chains have mixed"
            panel.axhline(
                level + 1 / _BINS / unit, color="black", ls=":", lw=1, label=label
            )
        panel.set_yticks(np.arange(len(shown)) + 0.4, [f"{noun} {c}" for c in shown])
        panel.set(ylabel=plots.plain(name, 28), xlim=(0, 100))
    axes[-1].set_xlabel("percentile among the draws of all chains")
    return _head(axes, "Ranks", len(chains), parameters)


def _ranks(chains: list[Floats]) -> list[Floats]:
    """Return each draw's place among all, from 0 to 1; ties are spread evenly."""
    y = np.concatenate(chains)
    order = np.lexsort([np.random.default_rng(0).random(len(y)), y])
    shares = np.empty(len(y))
    shares[order] = (np.arange(len(y)) + 0.5) / len(y)
    return np.split(shares, np.cumsum([len(chain) for chain in chains[:-1]], dtype=int))


def _furthest(ranks: list[Floats]) -> list[int]:
    distances = [-abs(own.mean() - 0.5) for own in ranks]
    return sorted(np.argsort(distances)[: len(plots.SERIES)].tolist())


def _head(axes: list["Axes"], title: str, chains: int, parameters: int) -> "Axes":
    if chains > len(plots.SERIES):
        title += f" of the {len(plots.SERIES)} of {chains:,} chains that stray furthest"
    if len(axes) < parameters:
        title += f" (worst {len(axes)} of {parameters:,} parameters)"
    if axes[0].get_legend_handles_labels()[1]:
        return plots.head(axes, title, len(axes))
    axes[0].set_title(plots.plain(title, 70))
    return axes[0]


def plot_ellipse(
    edge: pd.DataFrame, centre: pd.Series, alpha: float, ax: "Axes | None"
) -> "Axes":
    """Draw a confidence region for two means."""
    (ax,) = plots.panels(ax, height=5)
    label = f"{numbers.percent(alpha)} region"
    ax.fill(*edge.to_numpy().T, color=plots.ESTIMATE, alpha=0.25, label=label)
    ax.plot(*centre, "o", color=plots.ESTIMATE, label="estimate")
    ax.set_xlabel(plots.plain(edge.columns[0], 70))
    ax.set_ylabel(plots.plain(edge.columns[1]))
    return plots.head([ax], "Confidence ellipse", 1)


def plot_checks(column: "ColumnChecks", name: str) -> "Axes":
    """Draw four panels. Variances are over that of the draws, and so are IACTs."""
    plateau, batches, estimates, memory = plots.panels(None, 4, across=2)
    size = column.analysis.size
    rows_per_block = column.chains.rows_per_block

    plateau.semilogx(*column.curve(), ".-", color=plots.ESTIMATE)
    plateau.plot(
        size * rows_per_block,
        column.reported,
        "D",
        color=plots.DETAIL,
        label="reported",
    )
    plateau.set(
        xlabel="batch size",
        ylabel="estimated IACT",
        title="Does the estimate level off?",
        ylim=(0, None),
    )
    plateau.legend(frameon=False, loc="lower right")

    correlations, count = column.correlations(size)
    batches.vlines(
        range(1, len(correlations)), 0, correlations[1:], plots.ESTIMATE, lw=2
    )
    batches.axhspan(-2 / count**0.5, 2 / count**0.5, color=plots.DATA, alpha=0.4, lw=0)
    batches.locator_params(axis="x", integer=True)
    batches.set(
        xlabel="lag, in batches",
        ylabel="autocorrelation",
        title="Are the batch means independent?",
    )

    labels = ["reported", "HAC", "independent"]
    values = [column.reported, column.hac, 1]
    estimates.bar(labels, values, color=[plots.DETAIL, plots.ESTIMATE, plots.DATA])
    estimates.set(ylabel="estimated IACT", title="Does another estimator agree?")

    lags = int(1.5 * max(size, column.reported / rows_per_block, 10))
    step = min(lags // _MOST_LAGS + 1, min(column.chains.lengths))
    correlations = column.correlations(step, lags // step)[0]
    memory.plot(
        np.arange(len(correlations)) * step * rows_per_block,
        correlations,
        color=plots.ESTIMATE,
    )
    memory.axhline(0, color=plots.DATA, lw=0.8)
    memory.axvline(column.reported, color="black", ls=":", label="IACT")
    memory.axvline(size * rows_per_block, color=plots.DETAIL, label="batch size")
    smoothed = (
        f" of {step * rows_per_block:,.0f}-draw means"
        if step * rows_per_block > 1
        else ""
    )
    memory.set(
        xlabel="lag, in draws",
        ylabel=plots.plain(f"autocorrelation{smoothed}", 24),
        title="Is a batch longer than the memory?",
    )
    memory.legend(frameon=False)
    plateau.figure.suptitle(plots.plain(f"Checks of the long-run variance: {name}", 70))
    return plateau
