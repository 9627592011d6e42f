"""Refits that probe a design: placebos, sensitivity, balance and density."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from obstat.discontinuity import methods
from obstat.discontinuity.checks import density, local_density
from obstat.discontinuity.local.fit import LocalFitted, fit_local
from obstat.discontinuity.preparation import DiscontinuityFit
from obstat.discontinuity.reading import cells
from obstat.discontinuity.reading.arrays import DiscontinuityData, IndexedMatrix
from obstat.discontinuity.reading.running import RunningAxis
from obstat.discontinuity.settings import MAX_K, DiscontinuitySettings
from obstat.errors import Notes, ObstatError
from obstat.inference.bounded_bias import BiasedPivot
from obstat.inference.pivot_interval import PivotInterval
from obstat.laws.student import StudentPivot
from obstat.native import Floats

# With millions of people, jumps under these shares are significant but harmless.
LEAST_IMBALANCE = 0.1
LEAST_DENSITY_JUMP = 0.05
# In a narrower window, the density's jump would rest on a few heaps of values.
_LEAST_BINS = 10
# Rounded values are better tested by a histogram whose bins follow the rounding.
_MOSTLY_DISTINCT = 0.8
_PLAIN = DiscontinuitySettings("local", "gaussian")


@dataclass(frozen=True)
class Refit:
    """One refit; ``matters`` says whether it is large enough to be flagged."""

    estimate: float
    conf_low: float
    conf_high: float
    p_value: float
    matters: bool = True

    @classmethod
    def of(
        cls,
        fitted: DiscontinuityFit,
        alpha: float,
        unit: float = 1.0,
        least: float = 0.0,
    ) -> "Refit":
        """Take the effect of a fit, in some unit."""
        j = fitted.place
        confidence = fitted.refined
        low, high = (float(limit[j]) / unit for limit in confidence.limits(alpha / 2))
        estimate = float(fitted.spread.centre[j]) / unit
        p_value = 2 * min(float(tail[j]) for tail in confidence.tails(0.0))
        return cls(estimate, low, high, min(p_value, 1), abs(estimate) >= least)


@dataclass(frozen=True)
class Check:
    """A named refit, not yet run. A sensitivity probe ``matters`` if it disagrees."""

    check: str
    case: str
    run: Callable[[], Refit]


def two_sided(fitted: DiscontinuityFit) -> DiscontinuityFit:
    """Return the fit with intervals that have two limits, as the checks' do."""
    confidence = fitted.confidence
    if isinstance(confidence.pivot, BiasedPivot):
        confidence = replace(confidence, pivot=replace(confidence.pivot, sides=2))
    return replace(
        fitted, settings=replace(fitted.settings, sides=2), confidence=confidence
    )


def probes(fitted: DiscontinuityFit, alpha: float) -> list[Check]:
    """List the refits of one fit."""
    study = fitted.study
    fitted = two_sided(fitted)
    used = study.take(~study.in_donut(fitted.settings.donut))
    return [
        *_placebos(fitted, used, alpha),
        *(
            Check(
                check, case, functools.partial(_compared, fitted, rows, settings, alpha)
            )
            for check, case, rows, settings in (
                *_widths(fitted),
                *_donuts(fitted, used),
            )
        ),
        *(
            Check("balance", name, functools.partial(_balance, used, j, alpha))
            for j, name in enumerate(used.covariate_names)
        ),
        Check(
            "density",
            study.exposure_name or "rows",
            functools.partial(_density, study, alpha),
        ),
    ]


def _placebos(
    fitted: DiscontinuityFit, used: DiscontinuityData, alpha: float
) -> Iterator[Check]:
    """Put false cutoffs on each side, and use its rows alone."""
    # A false cutoff has few clusters beside it, for which plain errors are too small.
    settings = replace(fitted.settings, donut=0.0, jackknife=True)

    def run(side: DiscontinuityData, at: float) -> Refit:
        return Refit.of(
            methods.fit(side.sharp(side.x - at, side.x >= at), settings, Notes()), alpha
        )

    for side in (used.take(~used.above), used.take(used.above)):
        for at in np.unique(
            np.quantile(np.unique(side.x), [1 / 3, 2 / 3], method="higher")
        ):
            yield Check(
                "placebo",
                f"cutoff {_shown(used.axis, at)}",
                functools.partial(run, side, at),
            )


def _shown(axis: RunningAxis, offset: float) -> str:
    if axis.is_number:
        return f"{axis.cutoff + offset:.6g}"
    return f"{offset:+.6g} {axis.unit}"


Variant = tuple[str, str, DiscontinuityData, DiscontinuitySettings]


def _widths(fitted: DiscontinuityFit) -> Iterator[Variant]:
    study = fitted.study
    settings = fitted.settings
    if fitted.honest:
        for factor in (0.5, 0.75, 1.5, 2):
            h = fitted.honest.h[0] * factor, fitted.honest.h[1] * factor
            yield "bandwidth", f"times {factor:g}", study, replace(settings, h=h, b=h)
        return
    if isinstance(fitted, LocalFitted):
        for factor in (0.5, 0.75, 1.5, 2):
            h, b = (
                (pair[0] * factor, pair[1] * factor) for pair in (fitted.h, fitted.b)
            )
            yield "bandwidth", f"times {factor:g}", study, replace(settings, h=h, b=b)
        return
    for share in (0.25, 0.5):
        extent = settings.donut + share * (np.abs(study.x).max() - settings.donut)
        yield (
            "bandwidth",
            f"within {extent:.4g}",
            study.take(np.abs(study.x) <= extent),
            settings,
        )
    for k in (max(settings.k // 2, 3), min(2 * settings.k, MAX_K)):
        if k != settings.k and not settings.linear:
            yield "bandwidth", f"k = {k}", study, replace(settings, k=k)


def _donuts(fitted: DiscontinuityFit, used: DiscontinuityData) -> Iterator[Variant]:
    settings = fitted.settings
    extent = min(-used.x.min(), used.x.max())
    if fitted.honest:
        extent = min(extent, *fitted.honest.h)
    elif isinstance(fitted, LocalFitted):
        settings = replace(settings, h=fitted.h, b=fitted.b)
        extent = min(extent, *fitted.h)
    near = np.unique(np.abs(used.x))
    near = near[(near > 0) & (near <= extent)]
    # No narrower ones: a donut is there because its rows are known to mislead.
    for donut in np.unique(
        near[(np.array([0.025, 0.1, 0.2]) * len(near)).astype(int)] if len(near) else []
    ):
        yield (
            "donut",
            f"{donut:.4g}",
            fitted.study,
            replace(settings, donut=float(donut)),
        )


def _compared(
    fitted: DiscontinuityFit,
    study: DiscontinuityData,
    settings: DiscontinuitySettings,
    alpha: float,
) -> Refit:
    """Refit; it disagrees if it moves by more than the wider interval's half."""
    new = Refit.of(methods.fit(study, settings, Notes()), alpha)
    old = Refit.of(fitted, alpha)
    moved = abs(new.conf_low + new.conf_high - old.conf_low - old.conf_high)
    return replace(
        new, matters=moved > max(f.conf_high - f.conf_low for f in (new, old))
    )


def _totals(
    study: DiscontinuityData, amounts: Floats
) -> tuple[DiscontinuityData, Floats]:
    """Return a study with a row for each running value, and the sums of ``amounts``."""
    x, first, place = np.unique(study.x, return_index=True, return_inverse=True)
    sums = np.bincount(place, cells.times(amounts, study.counts))
    return _series(study, x, study.above[first]), sums.astype(np.float64)


def _series(
    study: DiscontinuityData, x: Floats, above: np.ndarray
) -> DiscontinuityData:
    none = IndexedMatrix.empty(len(x))
    return DiscontinuityData(
        x, x, above, 1.0 * above, none, None, None, None, 1, study.axis, "", ""
    )


def _balance(used: DiscontinuityData, j: int, alpha: float) -> Refit:
    """Estimate a covariate's jump, in its standard deviations."""
    column = used.covariates.table[used.covariates.index, j]
    name = used.covariate_names[j]
    column = column - column[0]
    x, first, place = np.unique(used.x, return_index=True, return_inverse=True)
    if not column.any():
        raise ObstatError("it is constant")
    is_calendar = 2 * len(x) <= used.nobs or (
        _is_regular(x) and len(np.unique(column)) == 2
    )
    if is_calendar and (column == column[first][place]).all():
        raise ObstatError(f"`{used.axis.name}` determines it")
    column = column / np.abs(column).max()
    sizes = (
        used.counts
        if used.exposure is None
        else cells.times(used.exposure, used.counts)
    )
    mean = np.average(column, weights=sizes)
    deviation = math.sqrt(np.average((column - mean) ** 2, weights=sizes))
    study = used.of(column, name)
    if used.exposure is not None:
        # A row of a table is a group of people, so compare each day's mean.
        series, people = _totals(used, used.exposure)
        study = series.of(_totals(used, used.exposure * column)[1] / people, name)
    return Refit.of(
        methods.fit(study, _PLAIN, Notes()), alpha, deviation, LEAST_IMBALANCE
    )


def _density(study: DiscontinuityData, alpha: float) -> Refit:
    """Estimate the density's jump, as a share of its mean on the two sides."""
    if study.exposure is not None:
        series, counts = _totals(study, study.exposure)
        noise = None
        least = 0.0
    else:
        rows = cells.tally(study.x, study.counts)[1]
        if not np.ptp(rows) and _is_regular(study.x):
            raise ObstatError(
                f"every value of `{study.axis.name}` has as many rows, by design"
            )
        if len(rows) > _MOSTLY_DISTINCT * study.nobs:
            return _local_density(study, alpha)
        x, counts, above = density.histogram(study.x, study.above, study.counts)
        series = _series(study, x, above)
        noise = np.sqrt(counts)
        least = _LEAST_BINS * density.bin_width(study.x, study.counts)
    series = series.of(counts, "the density")
    with np.errstate(all="ignore"):
        fitted = fit_local(series, _PLAIN, Notes(), noise)
        if fitted.h[0] < least:
            bias = least * fitted.b[0] / fitted.h[0]
            wider = replace(_PLAIN, h=(least, least), b=(bias, bias))
            fitted = fit_local(series, wider, Notes(), noise)
    level = sum(abs(curve.middle[0]) for curve in fitted.curves(alpha)) / 2
    return Refit.of(fitted, alpha, level or 1.0, LEAST_DENSITY_JUMP)


def _local_density(study: DiscontinuityData, alpha: float) -> Refit:
    spread = local_density.jump(
        study.x, study.above, study.axis.name, study.counts
    ).spread
    level = np.abs(spread.centre).mean() or 1.0
    jump = PivotInterval(spread, StudentPivot()).combined(np.array([[-1.0, 1]]) / level)
    estimate = jump.spread.centre.item()
    low, high = jump.limits(alpha / 2)
    p_value = 2 * min(tail.item() for tail in jump.tails(0.0))
    return Refit(
        estimate, low.item(), high.item(), p_value, abs(estimate) >= LEAST_DENSITY_JUMP
    )


def _is_regular(x: Floats) -> bool:
    """Tell whether values are evenly spaced, as days or months are."""
    gaps = np.diff(np.unique(x))
    return bool(np.quantile(gaps, 0.9) < 1.2 * gaps.min())
