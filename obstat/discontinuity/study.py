"""The clean arrays of a discontinuity design."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obstat.frames.running import Axis
from obstat.native import Floats, Ints

SIDES = ("below", "above")
_BY_ROW = (
    "y",
    "x",
    "above",
    "treatment",
    "covariates",
    "exposure",
    "weights",
    "clusters",
)


@dataclass(frozen=True, eq=False)
class Study:
    """Rows with ``x`` measured from the cutoff, those in the donut included.

    ``direction`` is 1 if the rows above the cutoff are the treated ones, -1 if those
    below are, and 0 in a fuzzy design.
    """

    y: Floats
    x: Floats
    above: np.ndarray
    treatment: Floats
    covariates: Floats
    exposure: Floats | None
    weights: Floats | None
    clusters: Ints | None
    direction: int
    axis: Axis
    y_name: str
    treatment_name: str
    covariate_names: tuple[str, ...] = ()
    exposure_name: str = ""

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: np.ndarray) -> "Study":
        """Return the rows that a mask picks."""
        if rows.all():
            return self
        arrays = {name: getattr(self, name) for name in _BY_ROW}
        taken: dict[str, Any] = {n: a[rows] for n, a in arrays.items() if a is not None}
        return replace(self, **taken)

    def in_donut(self, donut: float) -> np.ndarray:
        """Tell which rows lie within ``donut`` of the cutoff; none do if it is 0."""
        return in_donut(self.x, donut)

    def sharp(self, x: Floats, above: np.ndarray) -> "Study":
        """Return the same outcome in a sharp design about another cutoff."""
        return replace(
            self, x=x, above=above, treatment=above.astype(np.float64), direction=1
        )

    def of(self, y: Floats, name: str) -> "Study":
        """Return the plain jump, above less below, in another variable."""
        bare = replace(
            self,
            y=y,
            y_name=name,
            covariates=self.covariates[:, :0],
            covariate_names=(),
        )
        return bare.sharp(self.x, self.above)


def in_donut(x: Floats, donut: float) -> np.ndarray:
    """Tell which offsets lie within ``donut``, forgiving the rounding of 0.8 - 0.5."""
    return (np.abs(x) <= donut * (1 + 1e-9)) & (donut > 0)
