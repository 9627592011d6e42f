"""Plots of effects against a covariate, of groups, and of the arms' overlap."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from obstat.effects import groups
from obstat.effects.pseudo_outcomes import PseudoOutcomes
from obstat.effects.reading import TreatmentData
from obstat.effects.sampling import UNTREATED
from obstat.errors import Notes
from obstat.frames.data import columns
from obstat.report import numbers, plots
from obstat.report.plots import DATA, DETAIL, ESTIMATE, plain
from obstat.report.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 3_000
_MOST_BINS = 12
_ROWS_PER_BIN = 30


def plot_effect(
    study: TreatmentData,
    scores: PseudoOutcomes,
    values: pd.Series,
    predicted: pd.Series,
    ate: Result,
    ax: "Axes | None",
) -> "Axes":
    """Draw each row's prediction, and the mean pseudo-outcome in bins of ``values``."""
    name = str(values.name)
    numeric = columns.kind_of(values) == "number"
    counts = study.sampling.counts_of(len(study.y))
    smaller = np.bincount(study.side, counts)[:2].min()
    count = int(np.clip(smaller // _ROWS_PER_BIN, 2, _MOST_BINS))
    bins = groups.by_value(
        values, counts, count if numeric and values.nunique() > count else None
    )
    means = groups.GroupMeans.of(bins, name, scores, study, Notes())
    (ax,) = plots.panels(ax)
    x = np.where(bins.codes < 0, np.nan, bins.codes)
    if numeric:
        x = columns.as_numbers(values, name)
    else:
        _label(ax, bins.categories)
    shown = np.arange(0, study.nobs, study.nobs // _MOST_DOTS + 1)
    dots = counts.cumsum().searchsorted(shown, "right")
    # Dots on a few values would hide behind the intervals.
    levels = np.unique(x[~np.isnan(x)])
    width = np.diff(levels).min() if 1 < len(levels) <= 30 else 0
    shifts = width * np.random.default_rng(0).uniform(-0.2, 0.2, len(dots))
    ax.plot(
        x[dots] + shifts,
        predicted.to_numpy()[dots],
        ".",
        color=DATA,
        markersize=3,
        label="predicted",
    )
    ax.axhline(ate.params.item(), color=DETAIL, linewidth=1, label="average")
    sums = pd.DataFrame({"x": counts * x, "rows": counts}).groupby(bins.codes).sum()
    centres = (sums["x"] / sums["rows"]).loc[means.sizes.index]
    limits = np.clip(means.confidence().limits(ate.alpha / 2), *ate._bounds)
    estimates = np.clip(means.spread.centre, *ate._bounds)
    _draw_means(ax, centres, estimates, limits, ate.alpha)
    ax.set(xlabel=plain(name), ylabel=plain(f"effect on {study.y_name}"))
    flat = "" if np.ptp(predicted.to_numpy()) else " (the predictions are constant)"
    return plots.head([ax], f"Effect of {study.treatment_name}, by {name}{flat}", 1)


def plot_groups(
    effect: pd.DataFrame, by: str, outcome: str, alpha: float, ax: "Axes | None"
) -> "Axes":
    """Draw each group's effect, beside its prediction if it has one."""
    (ax,) = plots.panels(ax)
    places = np.arange(len(effect))
    limits = effect[["conf_low", "conf_high"]].to_numpy().T
    # A one-sided interval runs a little past all else that is drawn.
    seen = np.append(limits[np.isfinite(limits)], effect["estimate"])
    margin = 0.15 * np.ptp(seen)
    limits = np.clip(limits, seen.min() - margin, seen.max() + margin)
    _draw_means(ax, places, effect["estimate"], limits, alpha)
    if "predicted" in effect:
        ax.plot(
            places + 0.08, effect["predicted"], "<", color=DETAIL, label="predicted"
        )
    _label(ax, effect["term"])
    ax.set(xlabel=plain(by), ylabel=plain(f"effect on {outcome}"))
    return plots.head([ax], f"Effects by {by}", 1)


def plot_flat(ate: Result, outcome: str, ax: "Axes | None") -> "Axes":
    """Draw the average alone, where constant predictions give nothing to rank by."""
    (ax,) = plots.panels(ax)
    limits = np.clip(ate._confidence.limits(ate.alpha / 2), *ate._bounds)
    _draw_means(ax, [0], ate.params, limits, ate.alpha)
    _label(ax, ["all rows"])
    ax.set(xlabel="no groups can be ranked", ylabel=plain(f"effect on {outcome}"))
    return plots.head(
        [ax], "The predicted effect is constant: the same for all rows", 1
    )


def plot_overlap(
    study: TreatmentData, scores: PseudoOutcomes, ax: "Axes | None"
) -> "Axes":
    """Draw the histogram of each arm's propensities, before clipping."""
    (ax,) = plots.panels(ax)
    for label, arm, colour in (
        ("untreated", study.side == UNTREATED, DETAIL),
        ("treated", study.treated, ESTIMATE),
    ):
        share = study.sampling.counts_of(len(arm))[arm] / study.sampling.size(arm)
        ax.hist(
            scores.raw[arm],
            50,
            range=(0, 1),
            weights=share,
            color=colour,
            alpha=0.5,
            label=label,
        )
    for limit in np.unique(scores.propensity[scores.raw != scores.propensity]):
        ax.axvline(limit, color="black", linewidth=0.8, linestyle=":")
    source = "estimated" if study.known is None else "known"
    ax.set(xlabel=f"{source} propensity", ylabel="share of the arm", xlim=(0, 1))
    return plots.head([ax], f"Overlap of the arms of {study.treatment_name}", 1)


def _draw_means(ax: "Axes", x: Any, estimates: Any, limits: Any, alpha: float) -> None:
    ax.vlines(x, limits[0], limits[1], color=ESTIMATE, zorder=3)
    label = f"group's mean and {numbers.percent(alpha)} interval"
    ax.plot(x, estimates, "o", color=ESTIMATE, markersize=5, label=label, zorder=3)
    if limits[0].min() < 0 < limits[1].max():
        ax.axhline(0, color=DATA, linewidth=0.8, zorder=0)


def _label(ax: "Axes", names: Any) -> None:
    step = len(names) // 30 + 1
    count = len(names)
    labels = [plain(name, 18) for name in names][::step]
    ax.set_xticks(range(0, count, step), labels, rotation=90 * (count > 8))
    ax.set_xlim(-0.5, count - 0.5)
