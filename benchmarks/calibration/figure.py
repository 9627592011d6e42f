"""The README's figure, from the tables of the calibration page."""

import matplotlib.pyplot as plt
import numpy as np

from benchmarks import pages
from obstat.report import plots

KINDS = {
    "series": "one series\n(ArviZ, arch, statsmodels)",
    "designs": "steps, trends and seasons\n(Newey-West)",
    "cutoffs": "jumps at a cutoff\n(as in mgcv and rdrobust)",
    "panels": "groups and panels\n(statsmodels, ArviZ)",
    "clusters": "clusters and small samples\n(statsmodels, SciPy)",
}


def figure() -> None:
    plt.rcParams |= {"svg.fonttype": "none", "svg.hashsalt": "obstat"}
    (ax,) = plots.panels(None, height=4.2)
    ax.axvline(0.95, color="black", linewidth=0.8, label="the 95% that is claimed")
    for level, kind in enumerate(KINDS):
        rows = pages.read("calibration.md", kind)
        ours, theirs = (
            np.array([float(row[j].split()[0]) for row in rows]) for j in (1, 4)
        )
        heights = level + np.linspace(-0.3, 0.3, len(rows))
        ax.hlines(heights, theirs, ours, color="#e4e4e4", linewidth=0.8, zorder=1)
        for rates, label, marker, colour in [
            (ours, "obstat's default", "o", plots.ESTIMATE),
            (theirs, "the usual tool", "s", plots.DETAIL),
        ]:
            name = "_" * level + label
            ax.plot(
                rates,
                heights,
                marker,
                color=colour,
                ms=3.5,
                label=name,
                zorder=3 + (marker == "o"),
            )
    ax.set_yticks(range(len(KINDS)), list(KINDS.values()))
    ax.set(xlabel="share of intervals that hold the truth, in each simulated study")
    ax.invert_yaxis()
    plots.legend_above(ax)
    ax.figure.savefig(
        pages.DOCS / "coverage.svg", metadata={"Date": None, "Creator": None}
    )
