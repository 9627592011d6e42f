"""The plot of a regression in time: the data, the fit and a step's counterfactual."""

from typing import TYPE_CHECKING

import numpy as np

from obstat.batching.plot import clock_of, outline
from obstat.inference.working import dynamics
from obstat.native import Floats
from obstat.report import plots
from obstat.report.prediction import FormulaPredictor

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKERS = 300


def without_step(x: Floats) -> tuple[int, int, Floats] | None:
    """Return the first dummy that switches once, the row where, and x without it."""
    for place, column in enumerate(x.T):
        changes = np.flatnonzero(np.diff(column))
        if len(changes) == 1 and {column[0], column[-1]} == {0, 1}:
            row = int(changes[0]) + 1
            unchanged = x.copy()
            if column[0] == 0:
                # Its interactions, and later steps, are zero up to then too.
                unchanged[row:, ~x[:row].any(axis=0)] = 0
            elif (~x[row:].any(axis=0)).sum() == 1:
                unchanged[row:, place] = 1
            else:
                continue
            return place, row, unchanged
    return None


def plot_fit(
    predictor: FormulaPredictor,
    title: str,
    series: bool,
    ax: "Axes | None",
) -> "Axes":
    """Draw a panel for each response, and return the first."""
    data = predictor.sample.open()
    rows = predictor.own_rows()
    x = rows.x
    fitted = predictor.predicted(rows)
    axes = plots.panels(ax, min(len(fitted), plots.MOST_PANELS))
    clock, clock_name = clock_of(data.rows)
    if clock_name == "row" and predictor.design.clock is not None:
        clock, clock_name = clock_of(predictor.design.clock)
    step = without_step(x)
    observed = predictor.observed()
    for j, (panel, line, y) in enumerate(zip(axes, fitted, observed, strict=False)):
        if series:
            at = outline(y)
            style = ".-" if len(y) <= _MOST_MARKERS else "-"
            panel.plot(
                clock[at],
                y[at],
                style,
                color=plots.DATA,
                linewidth=0.8,
                markersize=4,
                label="data",
            )
        row = step[1] if step else len(line)
        for part, label in ((slice(0, row), "fitted"), (slice(row, None), None)):
            if len(line[part]):
                at = outline(line[part]) + part.start
                panel.plot(
                    clock[at],
                    line[at],
                    "-" if len(at) > 1 else "o",
                    color=plots.ESTIMATE,
                    label=label,
                )
        if step:
            own = predictor.coefficients[j]
            effect = (x - step[2]) @ own
            if lags := dynamics.own_lags(x, data.y[j % len(data.y)]):
                effect = dynamics.propagated(effect, lags, own)
            other = rows.size * predictor.mean(predictor.linear(rows)[j] - effect)
            at = outline(other[row:]) + row
            label = plots.plain(
                "without " + predictor.x_names[step[0]].removesuffix("[T.True]")
            )
            panel.plot(clock[at], other[at], "--", color=plots.DETAIL, label=label)
            panel.axvline(clock[row], color=plots.DATA, linewidth=0.8, linestyle=":")
        panel.set_ylabel(plots.plain(predictor.names[j], 28))
    axes[-1].set_xlabel(plots.plain(clock_name))
    return plots.head(axes, title, len(fitted))
