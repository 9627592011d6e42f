"""From the settings to a fit: the method's own, with or without the honest effect."""

import contextlib
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from obstat.discontinuity.local.fit import CrowdedWindow, fit_local
from obstat.discontinuity.preparation import DiscontinuityFit, HonestEffect
from obstat.discontinuity.reading.arrays import DiscontinuityData, IndexedMatrix
from obstat.discontinuity.settings import DiscontinuitySettings
from obstat.errors import Notes, ObstatError
from obstat.inference.bounded_bias import BiasedPivot, BiasedRatio
from obstat.inference.pivot_interval import PivotInterval, Spread

if TYPE_CHECKING:
    from obstat.discontinuity.gam.fit import GamFitted

_HONEST = (
    "The effect is the jump between two local lines. Its interval allows for their "
    "worst bias if the trend's second derivative is within the curvature"
)
_IN_TIME = ", and for correlation between neighbouring times."
# The GAM's other remarks are on its own effect, which the honest one replaces.
_STILL_TRUE = ("`k` was lowered", "run off to infinity", "the interval is rough")


def fit(
    study: DiscontinuityData,
    settings: DiscontinuitySettings,
    notes: Notes,
    compare: bool = False,
) -> DiscontinuityFit:
    """Fit the study; if asked, ``compare`` its own effect with the honest one."""
    # Overflow shows in the estimates, which are checked.
    with np.errstate(all="ignore"):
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
            return _with_honest(
                study, replace(settings, honest=True, crowded=True), notes
            )
        notes.gather({"": own})
        plain = not (settings.linear or settings.shape.derivative)
        if compare and plain and (settings.in_time or settings.method == "gam"):
            with contextlib.suppress(ObstatError):  # too few values for a comparison
                _compare(
                    fitted,
                    _honest(fitted, study, replace(settings, h=None), Notes()),
                    notes,
                )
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
    fitted = _own(
        study, replace(settings, honest=False, interval_is_default=False), notes
    )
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
    from obstat.discontinuity.gam.fit import fit_gam
    from obstat.discontinuity.segmented import fit_segmented

    return (fit_segmented if settings.linear else fit_gam)(study, settings, notes)


def _honest(
    pilot: DiscontinuityFit,
    study: DiscontinuityData,
    settings: DiscontinuitySettings,
    notes: Notes,
) -> HonestEffect:
    from obstat.discontinuity.honest.fit import WorkingResponse, fit_honest

    working = None
    if settings.family != "gaussian":
        gam = cast("GamFitted", pilot).fit
        information = np.maximum(gam.family.information(gam.eta), 1e-12)
        working = WorkingResponse(
            gam.eta + gam.family.derivatives(gam.eta)[0] / information, information
        )
    return fit_honest(study, settings, working, notes)


def _companion(
    study: DiscontinuityData, settings: DiscontinuitySettings, notes: Notes
) -> tuple[DiscontinuityFit, bool]:
    """Return the method's own fit, and whether its effect is worth showing."""
    if settings.method == "gam":
        rows = study if study.direction else study.sharp(study.x, study.above)
        return _own(rows, settings, notes), bool(
            study.direction
        ) and study.weights is None
    with contextlib.suppress(ObstatError, CrowdedWindow):
        if not settings.crowded:
            return _own(study, replace(settings, interval_is_default=True), notes), True
    # Its members must exist, so it makes do with all rows and no covariates.
    widest = (2 * float(np.abs(study.x).max()),) * 2
    bare = replace(
        study, covariates=IndexedMatrix.empty(len(study)), covariate_names=()
    )
    return _own(bare, replace(settings, h=widest, b=widest), notes), False


def _with_honest(
    study: DiscontinuityData, settings: DiscontinuitySettings, notes: Notes
) -> DiscontinuityFit:
    """Put the honest effect in the place of the method's own."""
    said = Notes()
    base, comparable = _companion(study, settings, said)
    honest = _honest(base, study, settings, notes)
    if settings.method == "gam":
        _pass_on(said, cast("GamFitted", base), honest, notes)
    notes.add(_HONEST + (_IN_TIME if settings.in_time else "."))
    j, shown = base.place, base.confidence.spread
    centre, errors, correlation = (
        v.copy()
        for v in (base.spread.centre, base.spread.errors, base.spread.correlation)
    )
    centre[j], errors[j] = honest.estimate, honest.error
    correlation[j] = correlation[:, j] = np.eye(len(centre))[j]
    ratios = [
        honest.ratio if i == j else BiasedRatio(0, base.df) for i in range(len(centre))
    ]
    spread = Spread(centre, errors, correlation)
    return replace(
        base,
        study=study,
        settings=settings,
        spread=spread,
        confidence=PivotInterval(spread, BiasedPivot(tuple(ratios), settings.sides)),
        honest=honest,
        own=(shown.centre[j], shown.errors[j], base.ratio) if comparable else None,
    )


def _pass_on(said: Notes, gam: "GamFitted", honest: HonestEffect, notes: Notes) -> None:
    """Repeat what the GAM said that bears on the table, and warn for its covariates."""
    for line in said.lines:
        if any(words in line for words in _STILL_TRUE):
            text = line.removeprefix("Warning: ")
            (notes.add if text == line else notes.warn)(text)
    if len(gam.names) > 2 and (honest.is_correlated or gam.overdispersed):
        notes.warn(
            "The covariates' intervals are the GAM's, which takes the rows to be "
            "independent and to vary as the family says. They do not, so those "
            "intervals may be too narrow. That of the treatment allows for this."
        )


def _compare(fitted: DiscontinuityFit, honest: HonestEffect, notes: Notes) -> None:
    """Warn where a method's own interval is in doubt."""
    remedy = "Pass interval='honest', which allows for that."
    half, estimate = (
        honest.ratio.point(0.025, 2) * honest.error,
        fitted.spread.centre[fitted.place],
    )
    if honest.is_correlated and fitted.study.clusters is None:
        notes.warn(
            f"The residuals at neighbouring values of `{fitted.study.axis.name}` are "
            f"correlated, so this interval is too narrow. {remedy}"
        )
    elif abs(estimate - honest.estimate) > half and half > 1e-9 * abs(estimate):
        notes.warn(
            f"The estimate, {estimate:.4g}, lies outside the honest 95% interval, "
            f"{honest.estimate - half:.4g} to {honest.estimate + half:.4g}, as when "
            f"the trend bends near the cutoff. {remedy}"
        )
