"""The honest estimate of a study: its scale, its fuzzy ratio and its warnings."""

from dataclasses import dataclass, replace

import numpy as np

from obstat.discontinuity import few_events, preparation
from obstat.discontinuity.honest import noise
from obstat.discontinuity.honest.adjustment import Adjustment
from obstat.discontinuity.honest.jump import HonestJump, JumpProblem
from obstat.discontinuity.local.windows import TooFew
from obstat.discontinuity.preparation import Covariates, Curve, HonestEffect
from obstat.discontinuity.reading.arrays import SIDES, DiscontinuityData
from obstat.discontinuity.settings import DiscontinuitySettings
from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.options import plural
from obstat.frames.outcomes import QUASI
from obstat.functionals.numerics.sorting import factorize
from obstat.functionals.reductions.base import binary_unit
from obstat.inference.bounded_bias import BiasedRatio
from obstat.native import Floats

LEAST_VALUES = 4
# The rule of thumb for a first stage's F statistic (Staiger and Stock 1997).
_WEAK = 10


@dataclass(frozen=True, eq=False)
class WorkingResponse:
    """Each row outside the donut on the link's scale, and its information."""

    values: Floats
    information: Floats
    dispersion: float


def fit_honest(
    study: DiscontinuityData,
    settings: DiscontinuitySettings,
    working: WorkingResponse | None,
    notes: Notes,
) -> HonestEffect:
    """Estimate the effect; a family other than the Gaussian needs ``working``."""
    used = preparation.outside_donut(
        study,
        replace(settings, method="local" if working is None else "gam", honest=1.0),
        LEAST_VALUES,
        notes,
    )
    precision = (
        np.ones(len(used))
        if used.weights is None
        else used.weights / np.average(used.weights, weights=used.counts)
    )
    if working is not None:
        y = working.values
        origin = 0.0
        unit = 1.0
        precision = precision * working.information
    elif used.exposure is None:
        y, origin, unit = preparation.standardised(used.y, study.y_name, used.counts)
    else:
        y, origin, unit = preparation.standardised(
            used.y / used.exposure, study.y_name, used.counts
        )
        precision = (
            precision * used.exposure / np.average(used.exposure, weights=used.counts)
        )
    covariates = Covariates.of(used, True, notes)
    x_unit = binary_unit(used.x)
    place, x = factorize(used.x / x_unit)
    above = np.empty(len(x), bool)
    above[place] = used.above
    fit = Adjustment.of(
        x,
        place,
        above,
        np.maximum(precision, 1e-12 * precision.max()),
        covariates.values,
        used.counts,
    )
    if used.nobs < fit.rank + 2:
        raise ObstatError(
            f"{plural(used.nobs, 'row')} cannot determine {fit.rank:,} coefficients of "
            "the trend and the covariates; drop covariates, or add data"
        )
    given = [
        None if m is None else m * x_unit / u * x_unit
        for m, u in zip(settings.curvature, (unit, 1), strict=True)
    ]
    h = settings.h and (settings.h[0] / x_unit, settings.h[1] / x_unit)
    counted = (
        working is not None and used.weights is None and settings.family not in QUASI
    )

    time_weight = settings.time_weight
    if settings.holds_years and time_weight < 1:
        time_weight = max(time_weight, noise.shared_shocks(fit, fit.fit(y)[1]))

    def problem(
        values: Floats, bound: float | None, is_counted: bool = False
    ) -> JumpProblem:
        return JumpProblem.of(
            fit,
            values,
            bound,
            settings.shape.kernel,
            used.clusters,
            time_weight,
            is_counted,
        )

    try:
        outcome = problem(y, given[0], counted)
        stages = {}
        h = h or outcome.bandwidth()
        reduced = jump = outcome.solve(h)
        factor = unit * study.direction
        if not study.direction:
            treatment = problem(used.treatment, given[1])
            for final in (False, True):
                reduced = outcome.solve(h)
                first = treatment.solve(h)
                _review_first_stage(
                    first, study.treatment_name, notes if final else Notes()
                )
                ratio = reduced.estimate / first.estimate
                both = problem(
                    y - ratio * used.treatment,
                    outcome.curvature + abs(ratio) * treatment.curvature,
                )
                h = h if final or settings.h else both.bandwidth()
            jump = replace(both.solve(h), estimate=reduced.estimate)
            factor = unit / first.estimate
            stages = {
                "first stage": _row(first, 1.0),
                "reduced form": _row(reduced, unit),
            }
    except TooFew as short:
        raise ObstatError(
            f"the window {SIDES[short.sign > 0]} the cutoff has too few distinct "
            f"values of `{study.axis.name}`: {short.found}, where it needs "
            f"{short.needed}; pass a wider `bandwidth`"
        ) from None
    serial = outcome.leading
    if serial is None and settings.may_be_time:
        serial = noise.SerialNoise.of(fit, fit.models[0][1], outcome.residuals, counted)
    is_correlated = bool(serial and serial.is_correlated)
    if is_correlated and not outcome.serial and used.clusters is None:
        notes.warn(
            f"The residuals at neighbouring values of `{study.axis.name}` are "
            f"correlated, so this interval is too narrow. {preparation.AS_DATES}"
        )
    if serial:
        _review_season(serial, study.axis.name, notes)
    inside = (jump.lines.level != 0).take(place)
    sides = [inside & ~used.above, inside & used.above]
    if used.clusters is not None:
        counts = preparation.clusters_by_side(used.clusters[inside], used.above[inside])
        preparation.check_clusters(counts)
    estimate, error, ratio_of = _row(jump, factor)
    if not np.isfinite([estimate, error]).all():
        raise ObstatError(
            f"the fit of `{study.y_name}` overflows a float; rescale the data"
        )
    events = None
    if working is not None:
        kernel = reduced.lines.kernel.take(place)
        events = few_events.of_log_ratio(
            used,
            settings.family,
            _with_lines(fit, reduced, working),
            kernel if used.weights is None else kernel * used.weights,
            factor,
            working.dispersion,
        )
    elif counted_outcome := few_events.outcome_of(used):
        influence = fit.by_row(reduced.lines.jump) * factor / unit
        events = few_events.of_difference(used, counted_outcome, influence)
    if jump.error < 1e-12:
        effect = "allows only for the trend's curvature"
        preparation.review_no_noise(used, events, effect, notes)
    return HonestEffect(
        estimate,
        error,
        ratio_of,
        outcome.curvature * (unit / x_unit) / x_unit,
        (h[0] * x_unit, h[1] * x_unit),
        (used.count(sides[0]), used.count(sides[1])),
        bool(outcome.serial),
        is_correlated,
        dict(
            zip(
                covariates.names,
                (fit.slopes(y) * unit / covariates.scales).tolist(),
                strict=True,
            )
        ),
        covariates.centres,
        _curves(reduced, x_unit, origin, unit),
        stages,
        events,
    )


def _with_lines(fit: Adjustment, jump: HonestJump, working: WorkingResponse) -> Floats:
    """Return the linear predictor of the two lines and the covariates, for each row."""
    covariates = working.values - fit.fit(working.values)[0]
    return covariates + jump.lines.fitted(jump.means).take(fit.place)


def _row(jump: HonestJump, factor: float) -> tuple[float, float, BiasedRatio]:
    return jump.estimate * factor, jump.error * abs(factor), jump.ratio


def _curves(jump: HonestJump, x_unit: float, origin: float, unit: float) -> list[Curve]:
    """Return each side's line on the link's scale, from the cutoff to its bandwidth."""
    found = jump.lines
    out = []
    for sign, side, h in zip((-1, 1), (~found.above, found.above), jump.h, strict=True):
        grid = sign * np.linspace(0, min(h, np.abs(found.x[side]).max()), 60)
        level, slope = (w[side] @ jump.means[side] for w in (found.level, found.slope))
        line = origin + unit * (level + slope * grid)
        out.append(Curve(grid * x_unit, line, line, line))
    return out


def _review_first_stage(first: HonestJump, name: str, notes: Notes) -> None:
    if not abs(first.estimate) > 1e-9 * (np.ptp(first.means) or np.inf):
        raise ObstatError(
            f"the treatment `{name}` does not change at the cutoff, so its effect is "
            "undefined; check `cutoff`"
        )
    if (strength := (first.estimate / first.error) ** 2) < _WEAK:
        notes.warn(
            f"The cutoff moves `{name}` only weakly (F = {strength:.1f}, where "
            f"{_WEAK} is wanted), so the interval may miss too often."
        )


def _review_season(serial: noise.SerialNoise, running: str, notes: Notes) -> None:
    if not (period := serial.season):
        return
    said = f"The residuals repeat every {period} values of `{running}`"
    if serial.has_wave(period):
        notes.add(
            f"{said}, beyond the harmonics in the formula. More of those, or dummies "
            "for holidays, may narrow the interval."
        )
    else:
        notes.warn(
            f"{said}. Such a pattern widens the interval and can pass for part of the "
            "jump; add it to the formula, as a factor such as C(month) or C(weekday), "
            "or with harmonic()."
        )
