"""OB-I, OB-II and OB-III, each with the distribution that goes with its fit."""

import math
from dataclasses import dataclass
from typing import Any

from obstat.batching.methods.areas import measure_areas, prefix_grid
from obstat.batching.methods.named import NamedMethod
from obstat.errors import Notes
from obstat.frames.arguments import options
from obstat.functionals.base import Windows
from obstat.functionals.fit import Fit
from obstat.inference.batches import estimators
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.spec import IntervalSpec
from obstat.laws.distributions import OBT
from obstat.laws.geometry import FLAT, Geometry, centring_factor
from obstat.laws.pivots import LimitPivot
from obstat.laws.weights import Weight


@dataclass(frozen=True)
class Overlapping(NamedMethod):
    """An overlapping-batch method; ``seed`` is for simulated critical values."""

    weight: Weight | None
    prefixes: int | None
    seed: int

    @property
    def settings(self) -> dict[str, Any]:
        """The method's own options, as the summary shows them."""
        return {} if self.weight is None else {"weight": self.weight.name}

    def passes(self, fit: Fit, windows: Windows) -> int:
        """Return about how many estimates `interval` makes for each window."""
        if self.weight is None:
            return 1
        grid = prefix_grid(fit, windows.size, self.prefixes)
        return 1 if grid is None else len(grid.lengths)

    def interval(self, fit: Fit, windows: Windows, notes: Notes) -> PivotInterval:
        """Estimate on the batches."""
        rows = len(fit.sample)
        size = windows.size
        profile = FLAT
        bias_factor = 1.0
        if self.weight is not None:
            grid = prefix_grid(fit, size, self.prefixes)
            areas, profile = measure_areas(fit, windows, self.weight, grid, notes)
            spread = estimators.ob_three(fit.whole, areas, rows)
        else:
            is_first = self.method == "OB-I"
            bias_factor = (
                1 - size / rows if is_first else centring_factor(windows.starts, size)
            )
            estimator = estimators.ob_one if is_first else estimators.ob_two
            multiplier = size / rows / (1 if self.plan.is_small else bias_factor)
            spread = estimator(fit.whole, fit.moments(windows), multiplier)
        exact = OBT(Geometry.of_rows(self.method, rows, size, windows.starts, profile))
        if not self.plan.is_small:
            return PivotInterval(spread, LimitPivot(exact, self.seed))
        normal = OBT(Geometry.even(self.method, 0.0, math.inf, profile))
        notes.add(
            "beta=0 is the small-batch rule: sqrt(n) rows, normal critical values."
        )
        if self.plan.is_spaced:
            shrink = bias_factor**0.5
            _review_small_batches(exact, normal, shrink, size, self.spec, notes)
        return PivotInterval(spread, LimitPivot(normal, self.seed))


def _review_small_batches(
    exact: OBT, normal: OBT, shrink: float, size: int, spec: IntervalSpec, notes: Notes
) -> None:
    """Warn if few or spaced batches make the small-batch rule miss far too often.

    ``shrink`` is the ratio of its standard error to the one with the bias factor.
    """
    tail = spec.tail(None)
    misses = float(exact.sf(shrink * normal.isf(tail))) * spec.alpha / tail
    if misses > 1.5 * spec.alpha:
        count = options.plural(int(exact.geometry.count), "batch")
        notes.warn(
            f"With these {count}, normal critical values cover only {1 - misses:.1%} "
            f"even on independent data. Pass batch_size={size} in place of beta=0 to "
            "get the exact distribution."
        )
