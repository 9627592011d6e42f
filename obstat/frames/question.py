"""The level, side and bounds of an interval."""

import math
from dataclasses import dataclass
from typing import Any

from obstat.frames import options


@dataclass(frozen=True)
class Question:
    """What the user asked of the interval."""

    alpha: float = 0.05
    alternative: str = "two-sided"
    bounds: tuple[float, float] = (-math.inf, math.inf)

    @classmethod
    def checked(cls, alpha: Any, alternative: Any, bounds: Any = None) -> "Question":
        """Check the options."""
        return cls(
            options.probability("alpha", alpha),
            options.choice("alternative", alternative, options.ALTERNATIVES),
            options.bounds(bounds),
        )

    @property
    def sides(self) -> int:
        """The number of finite ends of an interval."""
        return 2 if self.alternative == "two-sided" else 1

    def level(self, alpha: float | None) -> float:
        """Return ``alpha``, or the one asked for at first."""
        return self.alpha if alpha is None else options.probability("alpha", alpha)

    def tail(self, alpha: float | None) -> float:
        """Return the probability beyond one finite end of the interval."""
        return self.level(alpha) / self.sides
