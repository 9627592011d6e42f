"""The plots of a discontinuity and of its checks."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from obstat.discontinuity.preparation import Curve, DiscontinuityFit
from obstat.discontinuity.reading import cells
from obstat.discontinuity.reading.arrays import DiscontinuityData
from obstat.discontinuity.segmented import SegmentedFitted
from obstat.native import Floats
from obstat.report import numbers, plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from obstat.discontinuity.checks.refits import Refit

_MOST_VALUES = 250
_BINS = 50
_MAIN = plots.SERIES[2]
_UNITS = {
    "placebo": "{} at a false cutoff",
    "bandwidth": "{}, with another window or smooth",
    "donut": "{}, with a wider donut",
    "balance": "jump in a covariate, in standard deviations",
    "density": "relative jump in the density",
}


def plot_fit(
    fitted: DiscontinuityFit, title: str, alpha: float, ax: "Axes | None"
) -> "Axes":
    """Draw binned raw rates, the adjusted trends with their bands, and the donut."""
    fuzzy = not fitted.study.direction
    ax, *more = plots.panels(ax, 1 + fuzzy, 4.4)
    for panel in more:
        _plot_first_stage(fitted, panel)
    study = fitted.study
    donut = fitted.settings.donut
    places = fitted.study.axis.places
    x, rates, left_out = binned(study, donut)
    label = study.y_name
    per = 1.0
    if study.exposure is not None:
        per = 10.0 ** min(max(-math.floor(math.log10(np.abs(rates).mean())), 0), 12)
        label += f" per {per:,.0f} {study.exposure_name}"
    ax.plot(
        places(x[~left_out]),
        per * rates[~left_out],
        "o",
        ms=3.5,
        color="#707070",
        label="raw, binned",
    )
    ax.plot(
        places(x[left_out]),
        per * rates[left_out],
        "o",
        ms=3.5,
        color="#707070",
        mfc="none",
    )
    with np.errstate(over="ignore"):  # the band of a rate with no events is endless
        curves = fitted.curves(alpha)
    trend = "GAM's trend" if fitted.honest else "adjusted trend"
    for side, curve in enumerate(curves):
        at = places(curve.x)
        hidden = "_" if side else ""
        carried = np.abs(curve.x) < donut
        for style, part in (("-", ~carried), (":", carried | np.roll(carried, 1))):
            name = ("_" if style == ":" else hidden) + trend
            ax.plot(
                at[part],
                per * curve.middle[part],
                style,
                color=plots.ESTIMATE,
                label=name,
            )
        band = f"{hidden}{numbers.percent(alpha)} band"
        ax.fill_between(
            at,
            per * curve.low,
            per * curve.high,
            color=plots.ESTIMATE,
            alpha=0.2,
            lw=0,
            label=band,
        )
    for side, line in enumerate(_honest_lines(fitted) if fitted.honest else ()):
        ax.plot(
            places(line.x),
            per * line.middle,
            color=_MAIN,
            lw=2,
            label="_" * side + "local lines",
        )
    if isinstance(fitted, SegmentedFitted):
        other = fitted.counterfactual(alpha)
        ax.plot(
            places(other.x),
            per * other.middle,
            "--",
            color=plots.DETAIL,
            label="counterfactual",
        )
    low, middle, high = places(np.array([-donut, 0, donut]))
    if donut:
        ax.axvspan(low, high, color=plots.DETAIL, alpha=0.12, lw=0, label="donut")
    ax.axvline(middle, color=plots.DETAIL, lw=0.8)
    ax.set_xlabel(plots.plain(study.axis.label, 70))
    ax.set_ylabel(plots.plain(label))
    return plots.head([ax], title, 1)


def _honest_lines(fitted: DiscontinuityFit) -> list[Curve]:
    """Return the two lines on the outcome's scale, at the level of the raw rates."""
    assert fitted.honest is not None
    family = fitted.settings.family
    curves = fitted.honest.curves
    if family == "gaussian":
        return curves
    mean = fitted.inverse_link
    study = fitted.study.take(~fitted.study.in_donut(fitted.settings.donut))
    near = (study.x >= curves[0].x[-1]) & (study.x <= curves[1].x[-1])
    x = study.x[near]
    size = np.ones(len(study)) if study.exposure is None else study.exposure
    size = cells.times(size, study.counts)[near]
    events = cells.times(study.y, study.counts)[near].sum()
    linear = np.where(
        study.above[near],
        *(np.interp(np.abs(x), np.abs(c.x), c.middle) for c in curves[::-1]),
    )
    shift = 0.0
    for _ in range(20):
        shift += math.log(max(events, 0.5) / np.sum(size * mean(linear + shift)))
    return [replace(c, middle=mean(c.middle + shift)) for c in curves]


def _plot_first_stage(fitted: DiscontinuityFit, ax: "Axes") -> None:
    study = fitted.study
    weights = study.weights if study.exposure is None else study.exposure
    x, doses, _ = binned(
        replace(study, y=study.treatment, exposure=None, weights=weights), 0
    )
    ax.plot(study.axis.places(x), doses, "o", ms=3.5, color="#707070")
    ax.axvline(study.axis.places(np.zeros(1))[0], color=plots.DETAIL, lw=0.8)
    ax.set_xlabel(plots.plain(study.axis.label, 70))
    ax.set_ylabel(plots.plain(f"first stage: {study.treatment_name}", 22))


def binned(study: DiscontinuityData, donut: float) -> tuple[Floats, Floats, np.ndarray]:
    """Return each bin's mean offset and raw rate, and whether it is in the donut."""
    values, bins = np.unique(study.x, return_inverse=True)
    if len(values) > _MOST_VALUES:
        # Bins of one width; the farthest rows, which may be outliers, share the last.
        low, high = cells.quantiles(study.x, study.counts, [0.005, 0.995])
        width = (high - low or np.ptp(study.x)) / _BINS
        bins = np.floor(np.clip(study.x, low, high) / width).astype(np.int64)
    kinds, place = np.unique(
        4 * bins + 2 * study.above + study.in_donut(donut), return_inverse=True
    )
    weights = np.ones(len(study)) if study.weights is None else study.weights
    weights = cells.times(weights, study.counts)
    size = weights * (1 if study.exposure is None else study.exposure)
    totals = np.bincount(place, size)
    return (
        np.bincount(place, size * study.x) / totals,
        np.bincount(place, weights * study.y) / totals,
        kinds % 2 == 1,
    )


def plot_checks(
    table: pd.DataFrame, alpha: float, main: "Refit | None", ratio: str
) -> "Axes":
    """Draw a forest plot for each check; ``ratio`` names the effect's scale, if any."""
    parts = list(table.groupby("check", sort=False))
    axes = plots.panels(
        None, max(len(parts), 1), sizes=[len(part) + 1 for _, part in parts]
    )
    for ax, (check, part) in zip(axes, parts, strict=False):
        plots.forest(part.assign(term=check, model=part["case"]), alpha, ax)
        flags = part["flag"].to_numpy()
        ax.plot(part["estimate"][flags], np.flatnonzero(flags), "D", color=plots.DETAIL)
        if main and check in ("bandwidth", "donut"):
            ax.axvline(main.estimate, color=_MAIN, lw=1, zorder=0)
            ax.axvspan(main.conf_low, main.conf_high, color=_MAIN, alpha=0.15, lw=0)
        is_ratio = ratio and check in ("placebo", "bandwidth", "donut")
        if is_ratio:
            plots.ratio_ticks(ax)
        ax.set_xlabel(_UNITS[check].format(ratio if is_ratio else "effect"))
    first = axes[0]
    first.plot([], [], "o", color=plots.ESTIMATE, label="refit")
    first.plot([], [], "D", color=plots.DETAIL, label="flagged")
    if main:
        first.plot([], [], color=_MAIN, label="the fit's own estimate and interval")
    return plots.head(
        axes, f"Checks of the design, with {numbers.percent(alpha)} intervals", 1
    )


def plot_density(study: DiscontinuityData, ax: "Axes") -> None:
    """Draw how many rows, or how much exposure, lie in bins that spare the cutoff."""
    low, high = cells.quantiles(study.x, study.counts, [0.005, 0.995])
    values = np.unique(study.x)
    step = float(np.median(np.diff(values)))
    width = max((high - low) / _BINS, step)
    shift = 0.0
    if len(values) < study.nobs / 2 or study.exposure is not None:
        width = step * round(width / step)
        shift = step / 2
    edges = (
        np.arange(math.ceil(low / width), math.floor(high / width) + 1) * width - shift
    )
    sizes = np.ones(len(study)) if study.exposure is None else study.exposure
    totals = np.histogram(study.x, edges, weights=cells.times(sizes, study.counts))[0]
    at = study.axis.places(edges)
    ax.fill_between(
        at, np.append(totals, totals[-1]), step="post", color=plots.DATA, lw=0
    )
    ax.axvline(study.axis.places(np.zeros(1))[0], color=plots.DETAIL, lw=0.8)
    ax.set_ylabel(plots.plain(study.exposure_name or "rows", 20))
    ax.set_xlabel(plots.plain(study.axis.label, 70))
