"""Subsampling: the sampling distribution, from estimates on short windows."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from obstat.batching.methods.named import NamedMethod
from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.functionals.base import Undefined, Windows
from obstat.functionals.fit import Fit
from obstat.functionals.numerics.moments import Moments
from obstat.inference.batches.plan import BatchPlan, spread_evenly
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.spec import IntervalSpec
from obstat.laws.pivots import EmpiricalPivot
from obstat.native import Floats

# A window is studentized by this many batches, each a quarter of it.
INNER_BATCHES = 7
_QUARTER = 4


@dataclass(frozen=True)
class Subsampling(NamedMethod):
    """The options of ``method="subsampling"``, checked."""

    studentize: bool
    symmetric: bool
    rate: float | Callable[[int], float]

    @classmethod
    def checked(
        cls,
        plan: BatchPlan,
        studentize: Any,
        symmetric: Any,
        rate: Any,
        spec: IntervalSpec,
    ) -> "Subsampling":
        """Check the options."""
        if options.flag("symmetric", symmetric) and spec.alternative != "two-sided":
            raise ObstatError(
                f"`symmetric`=True needs a two-sided interval, not `alternative`="
                f"{spec.alternative!r}; drop one of them"
            )
        if not callable(rate) and not (options.is_number(rate) and 0 < rate <= 10):
            wanted = "a power in (0, 10], such as 0.5, or a function of the sample size"
            raise options.refuse("rate", wanted, rate)
        is_studentized = options.flag("studentize", studentize)
        return cls("subsampling", plan, spec, is_studentized, bool(symmetric), rate)

    @property
    def settings(self) -> dict[str, Any]:
        """The method's own options, as the summary shows them."""
        return {
            "studentized": self.studentize,
            "symmetric": self.symmetric,
            "rate": "custom" if callable(self.rate) else self.rate,
        }

    @property
    def needs_a_variance(self) -> bool:
        """Subsampling takes any limit distribution."""
        return False

    def passes(self, fit: Fit, windows: Windows) -> int:
        """Return about how many estimates `interval` makes for each window."""
        spacing = len(fit.sample) // len(windows.starts)
        return 1 + self.studentize * min(INNER_BATCHES, spacing)

    def interval(self, fit: Fit, windows: Windows, notes: Notes) -> PivotInterval:
        """Estimate on the windows."""
        rows = len(fit.sample)
        whole = fit.whole
        residual = np.broadcast_to(whole.residual, whole.value.shape)
        deviations = fit.deviations(windows)
        moments = Moments.of([deviations]).about(residual)
        shrink = self._shrink(windows.size, rows)
        spread = (moments.norm / math.sqrt(moments.count))[:, None]
        scales = spread
        errors = spread[:, 0] * shrink
        if self.studentize:
            everything = Windows(range(1), rows)
            scales = _scales(fit, windows, deviations)
            errors = _scales(fit, everything, residual[:, None])[:, 0]
        deviations = deviations - residual[:, None]
        # Running sums leave a trace of rounding where the parts agree exactly.
        unscaled = scales <= 1e-10 * spread
        flat = (unscaled & (np.abs(deviations) > 1e-10 * spread)).any(axis=0)
        if flat.any():
            problem = Undefined("its parts all agree, so it cannot be studentized")
            raise problem.at(int(windows.starts[int(flat.argmax())]), windows.size)
        roots = deviations / np.where(unscaled, np.inf, scales)
        self._review(windows, rows, self.spec, notes)
        pivot = EmpiricalPivot(roots, self.symmetric, not self.studentize)
        return PivotInterval(Spread(whole.value, errors, moments.correlation), pivot)

    def _shrink(self, size: int, rows: int) -> float:
        """Return the error on all rows over the error on a window."""
        if not callable(self.rate):
            return float((size / rows) ** self.rate)
        try:
            small, large = (
                options.positive("rate(n)", self.rate(n)) for n in (size, rows)
            )
        except ObstatError:
            raise
        except Exception as error:
            raise ObstatError(
                f"`rate` raised {type(error).__name__}: {error}; pass a function from "
                "a sample size to a positive number"
            ) from error
        if small >= large:
            raise ObstatError(
                f"`rate` must grow with the sample size, but it is {small:g} at "
                f"{size:,} and {large:g} at {rows:,}; pass a function such as math.sqrt"
            )
        return small / large

    def _review(
        self, windows: Windows, rows: int, spec: IntervalSpec, notes: Notes
    ) -> None:
        """Warn of windows too long, or too few, for their quantiles to serve."""
        size = windows.size
        count = len(windows.starts)
        if size > max(math.isqrt(rows), rows / 10):
            notes.warn(
                f"Subsampling needs windows far shorter than the series, and {size:,} "
                f"of {rows:,} rows will cover too little. OB-I is made for long ones."
            )
        if count * (spec.alpha if self.symmetric else spec.tail(None)) < 1:
            notes.warn(
                f"{options.plural(count, 'window')} are too few for alpha = "
                f"{spec.alpha:g}; the interval ends at the most extreme of them."
            )


def _scales(fit: Fit, windows: Windows, deviations: Floats) -> Floats:
    """Return each window's OB-I standard error, from `INNER_BATCHES` batches inside it.

    The whole series gets the same, so both ratios have one limit distribution at any
    rate.
    """
    size = windows.size // _QUARTER
    if size < 1:
        raise Undefined(f"it takes {_QUARTER} rows to studentize").at(0, windows.size)
    places = np.asarray(spread_evenly(INNER_BATCHES, windows.size - size))
    starts = np.asarray(windows.starts)
    needed = np.zeros(len(fit.sample), bool)
    for place in places:
        needed[starts + place] = True
    batches = fit.deviations(Windows(np.flatnonzero(needed), size))
    position = np.cumsum(needed) - 1
    norm = np.zeros_like(deviations)
    for place in places:
        norm = np.hypot(norm, batches[:, position[starts + place]] - deviations)
    return norm * math.sqrt(size / (INNER_BATCHES * (windows.size - size)))
