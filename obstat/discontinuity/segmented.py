"""An interrupted time series: a straight line on each side, fitted to all rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from obstat.discontinuity import preparation
from obstat.discontinuity.preparation import Covariates, Curve, DiscontinuityFit
from obstat.discontinuity.reading.arrays import DiscontinuityData
from obstat.discontinuity.settings import DiscontinuitySettings
from obstat.errors import Notes, ObstatError
from obstat.frames.sample import Sample
from obstat.functionals.base import Undefined
from obstat.functionals.numerics import variance_profile
from obstat.functionals.regression.glm import GeneralisedLinear
from obstat.functionals.regression.least_squares import LeastSquares
from obstat.functionals.regression.linearisation import Linearisation
from obstat.inference.bounded_bias import BiasedRatio
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.working.equation import Equation
from obstat.inference.working.interval import (
    ConditionalInterval,
    FullFits,
    batch_covariance,
)
from obstat.laws.student import StudentPivot
from obstat.native import Floats, Ints

_LEAST_VALUES, _POINTS = 3, 40


@dataclass(frozen=True, eq=False, kw_only=True)
class SegmentedFitted(DiscontinuityFit):
    """The parameters are the level, its change, the slope, its change and covariates.

    ``typical`` is the mean of the covariates, and ``mean`` the inverse link.
    """

    typical: Floats
    mean: Callable[[Floats], Floats]

    @property
    def ratio(self) -> BiasedRatio:
        """Student's t with the effect's critical value at 95%."""
        point = float(
            np.broadcast_to(self.confidence.pivot.points(0.025)[1], len(self.names))[
                self.place
            ]
        )
        limits = np.clip(
            point,
            StudentPivot(1e6).points(0.025)[1],
            StudentPivot(0.3).points(0.025)[1],
        )
        df = optimize.brentq(
            lambda v: StudentPivot(v).points(0.025)[1] - limits, 0.3, 1e6
        )
        return BiasedRatio(0, df)

    def details(self) -> dict[str, Any]:
        """Return what `glance` shows."""
        return {"smooth": "linear"}

    def curves(self, alpha: float) -> list[Curve]:
        """Return each side's line, at the covariates' means."""
        return [
            self._curve(sign, sign == self.study.direction, alpha) for sign in (-1, 1)
        ]

    def counterfactual(self, alpha: float) -> Curve:
        """Return the untreated line, carried on over the treated side."""
        return self._curve(self.study.direction, False, alpha)

    def _curve(self, sign: int, treated: bool, alpha: float) -> Curve:
        grid = np.linspace(0, sign * (sign * self.study.x).max(), _POINTS)
        rows = _design(
            grid, np.full(_POINTS, float(treated)), np.tile(self.typical, (_POINTS, 1))
        )
        line = self.spread.combined(rows)[0]
        # One critical value for all points keeps the band smooth.
        half = self.ratio.point(alpha / 2, 2) * line.errors
        return Curve(
            grid, *(self.mean(line.centre + move) for move in (0, -half, half))
        )


def _design(x: Floats, treated: Floats, covariates: Floats) -> Floats:
    return np.column_stack([np.ones(len(x)), treated, x, treated * x, covariates])


def fit_segmented(
    study: DiscontinuityData, settings: DiscontinuitySettings, notes: Notes
) -> SegmentedFitted:
    """Fit the lines to the rows outside the donut."""
    used = preparation.outside_donut(study, settings, _LEAST_VALUES, notes)
    order, kept = (
        np.argsort(used.x, kind="stable"),
        Covariates.of(used, True, notes).names,
    )
    places = [used.covariate_names.index(name) for name in kept]
    covariates = used.covariates.table[:, places][used.covariates.index[order]]
    treatment, running = study.treatment_name, study.axis.name
    names = ("Intercept", treatment, running, f"{treatment}:{running}", *kept)
    size = np.ones(len(used)) if used.exposure is None else used.exposure[order]
    x = _design(used.x[order], used.treatment[order], covariates)
    sample = Sample(
        (used.y[order],),
        (study.y_name,),
        None,
        x,
        names,
        pd.RangeIndex(len(x)),
        {"exposure": size},
        {},
    )
    if len(x) < len(names) + 4:
        raise ObstatError(
            f"{len(x):,} rows cannot determine {len(names):,} coefficients and their "
            "errors; drop covariates, or add data"
        )
    statistic = (
        LeastSquares()
        if settings.family == "gaussian"
        else GeneralisedLinear(settings.family)
    )
    try:
        whole = statistic.estimate(sample)
    except Undefined as problem:
        raise problem.on_all_rows(statistic.label) from None
    (fit,) = statistic.linearised(sample, whole)
    if used.clusters is None:
        confidence: PivotInterval = _in_order(fit, x, whole.value)
        notes.add(
            f"The intervals allow for correlation along `{running}`, but take the "
            "trend to be straight on each side. Leave out `smooth` for one that may "
            "bend."
        )
    else:
        counts = [
            len(np.unique(used.clusters[side])) for side in (~used.above, used.above)
        ]
        preparation.review_clusters(counts, notes)
        confidence = _clustered(fit, pd.factorize(used.clusters[order])[0], whole.value)
    return SegmentedFitted(
        study=study,
        settings=settings,
        rows=len(used),
        names=names,
        place=1,
        spread=confidence.spread,
        confidence=confidence,
        typical=np.average(covariates, 0, size) if kept else np.zeros(0),
        mean=statistic.inverse_link(),
    )


def _in_order(fit: Linearisation, x: Floats, centre: Floats) -> ConditionalInterval:
    """Take the rows as a series, as `obstat.ci` does for a regression of any design."""
    unit, size = float(np.abs(fit.residuals).max()), len(x) // 4
    z, residuals = np.ascontiguousarray(fit.design), fit.residuals / (unit or 1)
    splits = variance_profile.splits_of(x, fit.information)
    equation = Equation.of(z, residuals, splits, size) if unit else None
    fits = FullFits((equation,), (0, len(z)), batch_covariance(z * residuals, size), 0)
    return ConditionalInterval.of(fits, centre, fit.bread * unit, np.zeros(len(z)))


def _clustered(fit: Linearisation, clusters: Ints, centre: Floats) -> PivotInterval:
    sums = np.array([np.bincount(clusters, row * fit.residuals) for row in fit.design])
    (k, count), n = sums.shape, len(clusters)
    parts = fit.bread @ sums * np.sqrt(count / (count - 1) * (n - 1) / (n - k))
    return PivotInterval(
        Spread.of(centre, parts @ parts.T, np.ones(k)), StudentPivot(count - 1)
    )
