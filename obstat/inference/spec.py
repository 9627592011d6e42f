"""The level, side and bounds of an interval."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from obstat.errors import Notes
from obstat.frames.arguments import options


@dataclass(frozen=True)
class IntervalSpec:
    """What the user asked of the interval."""

    alpha: float = 0.05
    alternative: str = "two-sided"
    bounds: tuple[float, float] = (-math.inf, math.inf)

    @classmethod
    def checked(
        cls, alpha: Any, alternative: Any, bounds: Any = None
    ) -> "IntervalSpec":
        """Check the options."""
        return cls(
            _checked_alpha(alpha),
            options.choice("alternative", alternative, options.ALTERNATIVES),
            options.bounds(bounds),
        )

    @property
    def sides(self) -> int:
        """The number of finite limits of an interval."""
        return 2 if self.alternative == "two-sided" else 1

    def level(self, alpha: float | None) -> float:
        """Return ``alpha``, or the one asked for at first."""
        is_own = alpha is None or (isinstance(alpha, float) and alpha == self.alpha)
        return self.alpha if is_own else _checked_alpha(alpha)

    def tail(self, alpha: float | None) -> float:
        """Return the probability beyond one finite limit of the interval."""
        return self.level(alpha) / self.sides

    def fitted(
        self,
        names: Sequence[str],
        estimates: Iterable[float],
        natural: tuple[float, float],
        notes: Notes,
    ) -> "IntervalSpec":
        """Warn of estimates out of bounds; with none given, take the ``natural``."""
        low, high = self.bounds
        for name, estimate in zip(names, estimates, strict=True):
            if not low <= estimate <= high:
                notes.warn(
                    f"The estimate of `{name}`, {estimate:.6g}, lies outside `bounds` "
                    "and is reported at the nearer bound."
                )
        given = math.isfinite(low) or math.isfinite(high)
        return self if given else replace(self, bounds=natural)


def _checked_alpha(value: Any) -> float:
    alpha = options.probability("alpha", value)
    if alpha == 0.95:
        notes = Notes()
        notes.warn(
            "`alpha` is one less the confidence level, so 0.95 gives a 5% interval; "
            "for 95% pass alpha=0.05."
        )
        notes.issue()
    return alpha
