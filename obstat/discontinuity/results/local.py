"""The result of one local polynomial fit."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from obstat.discontinuity.local.fit import LocalFitted
from obstat.discontinuity.methods import HonestFitted
from obstat.discontinuity.reading.arrays import SIDES
from obstat.discontinuity.results.base import Discontinuity
from obstat.inference.bounded_bias import BiasedRatio
from obstat.report.numbers import table_rows

_MOST_SHOWN = 20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LocalResult(Discontinuity):
    """A `Discontinuity` from method="local".

    ``params`` is the conventional estimate. The interval, ``tvalues`` and ``pvalues``
    are the robust bias-corrected ones. So is ``bse`` by default; if the method or the
    interval was named, it is the conventional error, as in rdrobust. Where ``interval``
    is "honest", all of these are the honest effect's instead.
    """

    @property
    def _local(self) -> LocalFitted:
        return cast(LocalFitted, self._fit)

    @property
    def _polynomials(self) -> LocalFitted | None:
        """The local fit; beside an honest effect it is made when first asked for."""
        return self._fit.local if isinstance(self._fit, HonestFitted) else self._local

    @property
    def bandwidth(self) -> pd.Series:
        """The estimate's bandwidth, "below" and "above" the cutoff."""
        return pd.Series((self._fit.honest or self._local).h, SIDES)

    @property
    def bias_bandwidth(self) -> pd.Series:
        """The bias correction's bandwidth, "below" and "above" the cutoff."""
        local = self._polynomials
        return pd.Series(local.b if local else np.nan, SIDES)

    @property
    def n_window(self) -> pd.Series:
        """The rows within the bandwidth, "below" and "above" the cutoff."""
        return pd.Series((self._fit.honest or self._local.fit).rows, SIDES)

    @property
    def covariates(self) -> pd.Series:
        """The covariates' coefficients: in the window or, if honest, in all rows."""
        return pd.Series((self._fit.honest or self._local).covariates, dtype=np.float64)

    def estimates(self, alpha: float | None = None) -> pd.DataFrame:
        """Return tidy rows "conventional" and "robust", each with its own interval.

        A fuzzy design adds the robust jumps, above less below, of the treatment ("first
        stage") and of the outcome ("reduced form"). Where the effect is the honest one,
        it comes first as "honest", and those two jumps are honest too.

        Parameters
        ----------
        alpha : float, optional
            One less the confidence level; by default the fit's own.
        """
        local = self._polynomials
        jumps = local.jumps if local else {}
        named = {
            "robust": "effect",
            "first stage": "treatment",
            "reduced form": "outcome",
        }
        honest = self._fit.honest
        rows = {}
        if effect := jumps.get("effect"):
            rows["conventional"] = (
                effect.estimate,
                effect.error,
                BiasedRatio(0, effect.df),
            )
        rows |= {
            name: (jump.corrected, jump.robust_error, BiasedRatio(0, jump.robust_df))
            for name, key in named.items()
            if (jump := jumps.get(key))
        }
        if honest:
            rows = self._honest_rows() | rows | honest.stages
        return self._as_result(rows).tidy(alpha)

    def _own_facts(self) -> list[tuple[str, str]]:
        if self._fit.honest:
            return [("Kernel", self._fit.settings.shape.kernel)]
        details = self._local.details()
        rule = {"mse": "MSE-optimal", "coverage": "coverage-optimal"}.get(
            details["rule"], "given"
        )
        return [
            ("Kernel", details["kernel"]),
            ("Degree", str(details["degree"])),
            ("Bandwidth", rule),
        ]

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        tidy = self.estimates(alpha)
        corrected = [
            "robust",
            *(() if self._fit.honest else ("first stage", "reduced form")),
        ]
        tidy["term"] += np.where(tidy["term"].isin(corrected), ", bias-corrected", "")
        both = [self._head(alpha), *table_rows(tidy)]
        slopes = [[name, f"{value:.5g}"] for name, value in self.covariates.items()]
        shown = (
            [[["covariate", "coef"], *slopes]] if 0 < len(slopes) <= _MOST_SHOWN else []
        )
        if self._fit.honest:
            return [both, *shown]
        sides = [["", *SIDES]]
        for name, pair in (
            ("bandwidth", self._local.h),
            ("bias bandwidth", self._local.b),
        ):
            sides.append([name, *(f"{width:.5g}" for width in pair)])
        fit = self._local.fit
        for name, counts in (
            ("rows in the window", fit.rows),
            ("clusters", fit.clusters),
        ):
            sides += [[name, *(f"{count:,}" for count in counts)]] if counts else []
        return [both, *shown, sides]

    def _details(self) -> dict[str, Any]:
        return super()._details() | self._fit.details()
