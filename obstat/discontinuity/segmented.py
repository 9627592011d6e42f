"""An interrupted time series: a straight line on each side, fitted to all rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from obstat.discontinuity import preparation
from obstat.discontinuity.preparation import Covariates, Curve, DiscontinuityFit
from obstat.discontinuity.reading import cells
from obstat.discontinuity.reading.arrays import DiscontinuityData
from obstat.discontinuity.settings import DiscontinuitySettings
from obstat.errors import Notes, ObstatError
from obstat.execution.work import Work
from obstat.frames import counts
from obstat.frames.sample import Sample
from obstat.functionals.fit import Fit
from obstat.functionals.regression.glm import GeneralisedLinear
from obstat.functionals.statistics.mean import Mean
from obstat.inference.dependence.base import Dependence
from obstat.inference.dependence.clusters import Clusters
from obstat.inference.dependence.serial import Serial
from obstat.inference.events import EventInterval
from obstat.inference.jackknife.units import numbered
from obstat.inference.pivot_interval import PivotInterval
from obstat.native import Floats

_LEAST_VALUES = 3
_POINTS = 40


@dataclass(frozen=True, eq=False, kw_only=True)
class SegmentedFitted(DiscontinuityFit):
    """The parameters are the level, its change, the slope, its change and covariates.

    ``typical`` is the mean of the covariates, and ``errors`` names the dependence's.
    """

    typical: Floats
    errors: str
    whole: PivotInterval

    @property
    def refined(self) -> PivotInterval:
        """The reported confidence, in which all parameters have their events."""
        return self.whole

    @property
    def cov_type(self) -> str:
        """A short name for how the intervals were made."""
        return self.errors

    @property
    def coefficients(self) -> Floats:
        """The parameters."""
        return self.spread.centre

    def design(self, x: Floats, above: np.ndarray, covariates: Floats) -> Floats:
        """Return the columns that `coefficients` multiply."""
        treated = 1.0 * (above == (self.study.direction > 0))
        return _design(x, treated, self.study.among(covariates, self.names[4:]))

    def coefficient_confidence(self) -> PivotInterval:
        """Return that of the parameters."""
        return self.whole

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
            grid, *(self.inverse_link(line.centre + move) for move in (0, -half, half))
        )


def _design(x: Floats, treated: Floats, covariates: Floats) -> Floats:
    return np.column_stack([np.ones(len(x)), treated, x, treated * x, covariates])


def fit_segmented(
    study: DiscontinuityData, settings: DiscontinuitySettings, notes: Notes
) -> SegmentedFitted:
    """Fit the lines to the rows outside the donut."""
    used = preparation.outside_donut(study, settings, _LEAST_VALUES, notes)
    order = np.argsort(used.x, kind="stable")
    kept = Covariates.of(used, True, notes).names
    places = [used.covariate_names.index(name) for name in kept]
    frequencies = None
    if used.counts is not None and used.clusters is not None:
        frequencies = used.counts[order]
    elif used.counts is not None:
        order = order[
            counts.places_of(
                used.counts[order],
                len(kept) + 5,
                "an interrupted time series, which reads the rows in order,",
                "make one row for each running value, or pass `cluster`",
            )
        ]
    covariates = used.covariates.table[:, places][used.covariates.index[order]]
    treatment = study.treatment_name
    running = study.axis.name
    names = ("Intercept", treatment, running, f"{treatment}:{running}", *kept)
    size = np.ones(len(order)) if used.exposure is None else used.exposure[order]
    x = _design(used.x[order], used.treatment[order], covariates)
    if used.nobs < len(names) + 4:
        raise ObstatError(
            f"{used.nobs:,} rows cannot determine {len(names):,} coefficients and "
            "their errors; drop covariates, or add data"
        )
    is_gaussian = settings.family == "gaussian"
    extras = {} if is_gaussian else {"exposure": size}
    if frequencies is not None:
        extras[counts.COUNTS] = frequencies
    sample = Sample.of_arrays(used.y[order], study.y_name, x, names, **extras)
    model = Mean() if is_gaussian else GeneralisedLinear(settings.family)
    fit = Fit.of(model, sample, Work(1), notes, finite=True)
    dependence: Dependence = Serial()
    allowed = f"correlation along `{running}`"
    if used.clusters is not None:
        preparation.check_clusters(
            preparation.clusters_by_side(used.clusters, used.above)
        )
        dependence = Clusters(numbered(used.clusters[order]))
        allowed = "dependence within the clusters"
    notes.add(
        f"The intervals allow for {allowed}, but take the trend to be straight on each "
        "side. Leave out `smooth` for one that may bend."
    )
    found = dependence.reviewed(fit, notes, explain=False)
    plain = whole = found.confidence
    events = None
    if isinstance(whole, EventInterval):
        plain = whole.plain
        events = whole.blocks[0].events.combined(np.eye(len(names))[1:2])
    return SegmentedFitted(
        study=study,
        settings=settings,
        rows=used.nobs,
        names=names,
        place=1,
        spread=whole.spread,
        confidence=plain,
        df=float(np.asarray(plain.df)[1]),
        events=events,
        whole=whole,
        typical=np.average(covariates, 0, cells.times(size, frequencies))
        if kept
        else np.zeros(0),
        errors=found.cov_type,
    )
