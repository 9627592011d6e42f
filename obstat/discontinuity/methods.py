"""From the settings to a fit: the method's own, or the honest effect."""

import contextlib
import functools
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from obstat.discontinuity import few_events
from obstat.discontinuity.local.fit import CrowdedWindow, LocalFitted, fit_local
from obstat.discontinuity.preparation import (
    AS_DATES,
    Curve,
    DiscontinuityFit,
    HonestEffect,
    by_side,
)
from obstat.discontinuity.reading.arrays import DiscontinuityData
from obstat.discontinuity.settings import DiscontinuitySettings
from obstat.errors import Notes, ObstatError
from obstat.inference.bounded_bias import BiasedPivot, BiasedRatio
from obstat.inference.events import EventInterval
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.native import Floats

if TYPE_CHECKING:
    from obstat.discontinuity.gam.fit import GamFitted

_HONEST = (
    "The effect is the jump between two local lines. Its interval allows for their "
    "worst bias if the trend's second derivative is within the curvature"
)
_IN_TIME = ", and for correlation between neighbouring times."
# A tail six standard errors out. The honest interval is not three times as wide.
_BEYOND_DOUBT = 1e-9

Row = tuple[float, float, BiasedRatio]


@dataclass(frozen=True, eq=False, kw_only=True)
class HonestFitted(DiscontinuityFit):
    """The honest effect of a Gaussian outcome, whose trends are its two lines."""

    honest: HonestEffect

    @functools.cached_property
    def local(self) -> LocalFitted | None:
        """The local polynomial fit to set beside it, if the window allows one."""
        settings = replace(self.settings, interval_is_default=True)
        with np.errstate(all="ignore"), contextlib.suppress(ObstatError, CrowdedWindow):
            return fit_local(self.study, settings, Notes())
        return None

    @property
    def window(self) -> tuple[float, float]:
        """How far the fit reaches below the cutoff, and above."""
        return self.honest.h

    @property
    def coefficients(self) -> Floats:
        """Each line's level and slope, and then the covariates' coefficients."""
        lines = [
            (c.middle[0], (c.middle[-1] - c.middle[0]) / c.x[-1])
            for c in self.honest.curves
        ]
        return np.append(lines, list(self.honest.covariates.values()))

    def design(self, x: Floats, above: np.ndarray, covariates: Floats) -> Floats:
        """Return the columns that `coefficients` multiply."""
        own = self.study.among(covariates, self.honest.covariates) - self.honest.centres
        return np.hstack([by_side(np.vander(x, 2, increasing=True), above), own])

    def curves(self, alpha: float) -> list[Curve]:
        """Return no trend but the honest lines, which are drawn on their own."""
        return []

    def details(self) -> dict[str, Any]:
        """Return what `glance` shows."""
        if self.local:
            return self.local.details()
        unknown = (np.nan, np.nan)
        return self.settings.window_details(self.honest.h, unknown, self.honest.rows)


def fit(
    study: DiscontinuityData,
    settings: DiscontinuitySettings,
    notes: Notes,
    compare: bool = False,
) -> DiscontinuityFit:
    """Fit the study; if asked, ``compare`` its own effect with the honest one."""
    # Overflow shows in the estimates, which are checked.
    with np.errstate(all="ignore"):
        fitted = _plain(study, settings, notes, compare)
        if fitted.events is None or settings.linear:
            return fitted
        if settings.is_named:
            few_events.review_named(
                fitted.confidence, fitted.place, fitted.events, study.y_name, notes
            )
            return replace(fitted, events=None)
        if isinstance(fitted.refined, EventInterval):
            fitted.refined.review(fitted.names, notes)
        return fitted


def _plain(
    study: DiscontinuityData,
    settings: DiscontinuitySettings,
    notes: Notes,
    compare: bool,
) -> DiscontinuityFit:
    if settings.honest:
        try:
            return _with_honest(study, settings, notes)
        except ObstatError as problem:
            return _instead(problem, study, settings, notes)
    own = Notes()
    try:
        fitted = _own(study, settings, own)
    except CrowdedWindow:
        notes.add(
            "The window cannot tell so many covariates from the treatment, so the "
            "effect is the honest estimate, whose covariates are fitted to all "
            "rows."
        )
        return _with_honest(study, replace(settings, honest=1.0), notes)
    notes.gather({"": own})
    is_plain = not (settings.linear or settings.shape.derivative)
    in_doubt = settings.time_weight or settings.may_be_time
    in_doubt = in_doubt or settings.method == "gam"
    if compare and is_plain and (in_doubt or _finds_an_effect(fitted, settings)):
        with contextlib.suppress(ObstatError):  # too few values for a comparison
            _compare(fitted, settings, bool(in_doubt), notes)
    return fitted


def _instead(
    problem: ObstatError,
    study: DiscontinuityData,
    settings: DiscontinuitySettings,
    notes: Notes,
) -> DiscontinuityFit:
    """Fall back on the method's own interval, if the honest one was only a default."""
    suits = settings.method == "local" or (
        study.direction and study.weights is None and not settings.h
    )
    if not (settings.interval_is_default and suits and settings.curvature[0] is None):
        raise problem
    own = replace(settings, honest=0.0, interval_is_default=False)
    fitted = _own(study, own, notes)
    notes.warn(
        f"There is no honest interval, because {str(problem).partition(';')[0]}. This "
        "one allows neither for a bend in the trend nor for correlation, so it may "
        "miss too often."
    )
    return fitted


def _own(
    study: DiscontinuityData, settings: DiscontinuitySettings, notes: Notes
) -> DiscontinuityFit:
    if settings.method == "local":
        return fit_local(study, settings, notes)
    # They import SciPy's solvers, which are slow to load.
    from obstat.discontinuity.gam.fit import fit_gam, review_effect
    from obstat.discontinuity.segmented import fit_segmented

    if settings.linear:
        return fit_segmented(study, settings, notes)
    fitted = fit_gam(study, settings, notes)
    review_effect(fitted, notes)
    return fitted


def _honest(
    gam: "GamFitted | None",
    study: DiscontinuityData,
    settings: DiscontinuitySettings,
    notes: Notes,
) -> HonestEffect:
    """Estimate it; a family other than the Gaussian takes a GAM's working response."""
    from obstat.discontinuity.honest.fit import WorkingResponse, fit_honest

    working = None
    if gam and settings.family != "gaussian":
        family = gam.fit.family
        information = np.maximum(family.information(gam.fit.eta), 1e-12)
        scores = family.derivatives(gam.fit.eta)[0]
        working = WorkingResponse(
            gam.fit.eta + scores / information, information, gam.fit.dispersion[0]
        )
    return fit_honest(study, settings, working, notes)


def _with_honest(
    study: DiscontinuityData, settings: DiscontinuitySettings, notes: Notes
) -> DiscontinuityFit:
    if settings.method == "gam":
        fitted = _beside_a_gam(study, settings, notes)
    else:
        fitted = _alone(study, settings, notes)
    assert fitted.honest is not None
    notes.add(_HONEST + (_IN_TIME if fitted.honest.in_time else "."))
    return fitted


def _alone(
    study: DiscontinuityData, settings: DiscontinuitySettings, notes: Notes
) -> DiscontinuityFit:
    def fitted(honest: HonestEffect) -> HonestFitted:
        spread = Spread(
            np.array([honest.estimate]), np.array([honest.error]), np.eye(1)
        )
        pivot = BiasedPivot((honest.ratio,), settings.sides)
        return HonestFitted(
            study=study,
            settings=settings,
            rows=study.count(~study.in_donut(settings.donut)),
            names=(study.treatment_name,),
            place=0,
            spread=spread,
            confidence=PivotInterval(spread, pivot),
            honest=honest,
            events=honest.events,
        )

    first = fitted(_honest(None, study, settings, notes))
    if settings.honest == 1:
        return first
    own = first.local.effect if first.local else None
    return fitted(_averaged(first.honest, own, settings, notes))


def _beside_a_gam(
    study: DiscontinuityData, settings: DiscontinuitySettings, notes: Notes
) -> DiscontinuityFit:
    """Put the honest effect among a GAM's coefficients, in place of its own."""
    from obstat.discontinuity.gam.fit import fit_gam

    gam = fit_gam(
        study if study.direction else study.sharp(study.x, study.above), settings, notes
    )
    own = gam.effect if study.direction and study.weights is None else None
    honest = _averaged(_honest(gam, study, settings, notes), own, settings, notes)
    if len(gam.names) > 2 and (honest.is_correlated or gam.overdispersed):
        notes.warn(
            "The covariates' intervals are the GAM's, which takes the rows to be "
            "independent and to vary as the family says. They do not, so those "
            "intervals may be too narrow. That of the treatment allows for this."
        )
    is_effect = np.arange(len(gam.names)) == gam.place
    spread = Spread(
        np.where(is_effect, honest.estimate, gam.spread.centre),
        np.where(is_effect, honest.error, gam.spread.errors),
        np.where(
            is_effect | is_effect[:, None], np.diag(is_effect), gam.spread.correlation
        ),
    )
    ratios = tuple(honest.ratio if one else gam.ratio for one in is_effect)
    return replace(
        gam,
        study=study,
        spread=spread,
        confidence=PivotInterval(spread, BiasedPivot(ratios, settings.sides)),
        honest=honest,
        own=own,
        events=honest.events,
    )


def _averaged(
    honest: HonestEffect, own: Row | None, settings: DiscontinuitySettings, notes: Notes
) -> HonestEffect:
    """Average it with the method's own, as far as the running variable is no time."""
    weight = settings.honest
    if weight == 1 or own is None:
        return honest
    notes.add(
        "The rows are partly one for each of evenly spaced values, as in time, so the "
        f"effect averages the honest one ({weight:.0%}) and the {settings.method} "
        f"fit's ({1 - weight:.0%}). Pass `interval` to get either."
    )
    estimate, error, ratio = own
    mine = honest.ratio
    inverse_df = weight / mine.df + (1 - weight) / ratio.df
    return replace(
        honest,
        estimate=weight * honest.estimate + (1 - weight) * estimate,
        error=honest.error**weight * error ** (1 - weight),
        ratio=BiasedRatio(
            weight * mine.bias,
            1 / inverse_df if inverse_df else np.inf,
            mine.scales**weight,
            mine.probabilities,
        ),
    )


def _finds_an_effect(fitted: DiscontinuityFit, settings: DiscontinuitySettings) -> bool:
    """Tell whether the default 95% interval leaves out zero, and the honest may not."""
    tails = np.array(fitted.refined.tails(0.0))[:, fitted.place]
    return settings.interval_is_default and bool(_BEYOND_DOUBT < tails.min() < 0.025)


def _compare(
    fitted: DiscontinuityFit,
    settings: DiscontinuitySettings,
    in_doubt: bool,
    notes: Notes,
) -> None:
    """Warn where a method's own interval and the honest one disagree.

    If the rows are ``in_doubt``, they may also be correlated.
    """
    from obstat.discontinuity.gam.fit import GamFitted

    study = fitted.study
    gam = fitted if isinstance(fitted, GamFitted) else None
    honest = _honest(gam, study, replace(settings, h=None), Notes())
    remedy = "Pass interval='honest', which allows for that."
    half = honest.ratio.point(0.025, 2) * honest.error
    estimate = fitted.spread.centre[fitted.place]
    limits = f"{honest.estimate - half:.4g} to {honest.estimate + half:.4g}"
    if in_doubt and honest.is_correlated and study.clusters is None:
        notes.warn(
            f"The residuals at neighbouring values of `{study.axis.name}` are "
            "correlated, so this interval is too narrow. "
            + (remedy if honest.in_time else AS_DATES)
        )
    elif abs(estimate - honest.estimate) > half and half > 1e-9 * abs(estimate):
        notes.warn(
            f"The estimate, {estimate:.4g}, lies outside the honest 95% interval, "
            f"{limits}, as when the trend bends near the cutoff. {remedy}"
        )
    elif abs(honest.estimate) < half and _finds_an_effect(fitted, settings):
        notes.warn(
            f"This 95% interval leaves out zero, but the honest one, {limits}, does "
            f"not. A bend in the trend near the cutoff could pass for the effect. "
            f"{remedy}"
        )
