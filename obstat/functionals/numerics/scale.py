"""Standard units for columns of any size."""

from dataclasses import dataclass

import numpy as np

from obstat.native import Floats

# New rows are held within this many standard deviations, so that nothing overflows.
_FURTHEST = 1e100
# A column whose range is under this share of its size varies by rounding alone.
_ROUNDING = 1e-15


@dataclass(frozen=True, eq=False)
class Scale:
    """A shift and a unit for each column, found without squaring large numbers."""

    shift: Floats
    unit: Floats
    varies: Floats

    @classmethod
    def of(cls, values: Floats) -> "Scale":
        """Return the means and standard deviations; a constant becomes 0."""
        low = values.min(axis=0)
        high = values.max(axis=0)
        middle = low / 2 + high / 2
        half = high / 2 - low / 2
        varies = half > _ROUNDING * np.abs(middle)
        half_range = np.where(varies, half, 1)
        inner = (values - middle) / half_range * varies
        spread = np.where(varies, inner.std(axis=0), 1)
        return cls(
            middle + inner.mean(axis=0) * half_range, spread * half_range, varies
        )

    def apply(self, values: Floats) -> Floats:
        """Return the values in standard units."""
        with np.errstate(over="ignore"):
            z = np.clip((values - self.shift) / self.unit, -_FURTHEST, _FURTHEST)
        return z * self.varies
