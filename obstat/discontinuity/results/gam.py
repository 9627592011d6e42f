"""The result of one GAM."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from obstat.discontinuity.results.base import Discontinuity
from obstat.frames.outcomes import QUASI

if TYPE_CHECKING:
    from obstat.discontinuity.gam.fit import GamFitted


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GamResult(Discontinuity):
    """A `Discontinuity` from method="gam"; the covariates have parameters too.

    Where ``interval`` is "honest", the treatment's parameter is the honest effect.
    """

    @property
    def _gam(self) -> "GamFitted":
        return cast("GamFitted", self._fit)

    @property
    def edf(self) -> pd.Series:
        """The effective degrees of freedom of each smooth, and the model's total."""
        return pd.Series(
            {**self._gam.smooth_edf, "total": float(self._gam.fit.edf.sum())}
        )

    @property
    def dispersion(self) -> float:
        """The rows' variance over the family's; for a Gaussian, the variance."""
        return self._gam.dispersion

    @property
    def theta(self) -> float | None:
        """The negative binomial's shape: the variance is ``mean + mean**2 / theta``."""
        return self._gam.fit.theta

    def estimates(self, alpha: float | None = None) -> pd.DataFrame:
        """Return tidy rows of the effect: "honest" if it was fitted, and "gam".

        A fuzzy design has the "first stage" and the "reduced form" in place of "gam".

        Parameters
        ----------
        alpha : float, optional
            One less the confidence level; by default the fit's own.
        """
        fit = self._fit
        own = fit.own if fit.honest else fit.effect
        rows = self._honest_rows() | ({"gam": own} if own else {})
        return self._as_result(rows | (fit.honest.stages if fit.honest else {})).tidy(
            alpha
        )

    def _own_facts(self) -> list[tuple[str, str]]:
        details = self._gam.details()
        verdict = ""
        if self.family not in ("gaussian", *QUASI):
            verdict = " (too high)" if self._gam.overdispersed else " (not too high)"
        return [
            ("Family", self.family),
            ("Smooth", f"{details['smooth']}, k = {details['k']}"),
            *((f"EDF, {name}", f"{edf:.2f}") for name, edf in self.edf.items()),
            ("Dispersion", f"{self.dispersion:.3g}{verdict}"),
            *([] if self.theta is None else [("Theta", f"{self.theta:.4g}")]),
        ]

    def _details(self) -> dict[str, Any]:
        return super()._details() | self._gam.details()
