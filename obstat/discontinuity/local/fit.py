"""The local fit of a study: its bandwidths, its units and its warnings."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from obstat.discontinuity import clustering, few_events, preparation
from obstat.discontinuity.local import bandwidths, bias_correction, deletion
from obstat.discontinuity.local.bias_correction import Jump, LocalFit, Pair, Sides
from obstat.discontinuity.local.windows import Side, TooFew
from obstat.discontinuity.preparation import Covariates, Curve, DiscontinuityFit
from obstat.discontinuity.reading.arrays import SIDES, DiscontinuityData
from obstat.discontinuity.settings import DiscontinuitySettings
from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.functionals.numerics.sorting import sorted_with_order
from obstat.functionals.reductions.base import binary_unit
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.laws.student import StudentPivot
from obstat.native import Floats
from obstat.thresholds import LEAST_DF_FOR_CR1

_FEW_ROWS = 20
_FEW_VALUES = 5
# The jackknife's regression has this many terms a side beyond the polynomial's degree.
_SPARE_CLUSTERS = 3
# The rule of thumb for a first stage's F statistic (Staiger and Stock 1997).
_WEAK = 10
# Past this, the variance that fitting the covariates adds costs about 2.5% of coverage.
_MOST_INFLATION = 1.2


class CrowdedWindow(Exception):
    """The window cannot carry the covariates, and the default has another way."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalFitted(DiscontinuityFit):
    """``fit`` is in units of ``x_unit`` along x, and of ``unit`` from ``origin``."""

    fit: LocalFit
    jumps: dict[str, Jump]
    covariates: dict[str, float]
    centres: Floats
    h: Pair
    b: Pair
    x_unit: float
    origin: float
    unit: float

    @property
    def cov_type(self) -> str:
        """A short name for how the effect's interval was made."""
        return "cluster" if self.fit.jackknife_weight >= 0.5 else super().cov_type

    def details(self) -> dict[str, Any]:
        """Return what `glance` shows."""
        return self.settings.window_details(self.h, self.b, self.fit.rows)

    @property
    def window(self) -> Pair:
        """How far the fit reaches below the cutoff, and above."""
        return self.h

    @property
    def coefficients(self) -> Floats:
        """Each side's polynomial, and then the covariates' coefficients."""
        each = self.unit * np.array([beta for beta, _ in self.fit.polynomials])
        each[:, 0] += self.origin
        return np.append(each, list(self.covariates.values()))

    def design(self, x: Floats, above: np.ndarray, covariates: Floats) -> Floats:
        """Return the columns that `coefficients` multiply."""
        powers = np.vander(x / self.x_unit, self.settings.shape.order + 1, True)
        own = self.study.among(covariates, self.covariates) - self.centres
        return np.hstack([preparation.by_side(powers, above), own])

    def coefficient_confidence(self) -> PivotInterval:
        """Return the conventional one, which takes the covariates' slopes as known."""
        from scipy import linalg

        known = np.zeros((len(self.covariates),) * 2)
        covariance = linalg.block_diag(*(v for _, v in self.fit.polynomials), known)
        units = np.full(len(covariance), self.unit)
        spread = Spread.of(self.coefficients, covariance, units)
        return PivotInterval(spread, StudentPivot(self.df))

    def curves(self, alpha: float) -> list[Curve]:
        """Return each side's polynomial, at the covariates' means."""
        point = StudentPivot().points(alpha / 2)[1]
        curves = []
        for sign, h, (beta, covariance) in zip(
            (-1, 1), self.h, self.fit.polynomials, strict=True
        ):
            grid = sign * np.linspace(0, min(h, (sign * self.study.x).max()), 60)
            powers = np.vander(grid / self.x_unit, len(beta), increasing=True)
            half = point * np.sqrt((powers @ covariance * powers).sum(axis=1).clip(0))
            lines = (powers @ beta + move for move in (0, -half, half))
            curves.append(
                Curve(grid, *(self.origin + self.unit * line for line in lines))
            )
        return curves


def fit_local(
    study: DiscontinuityData,
    settings: DiscontinuitySettings,
    notes: Notes,
    noise: Floats | None = None,
) -> LocalFitted:
    """Fit the rows outside the donut; ``noise`` is each outcome's known deviation."""
    shape = settings.shape
    fuzzy = study.direction == 0
    used = preparation.outside_donut(
        study, settings, shape.order + (2 if settings.h else 4), notes
    )
    y = used.y
    weights = used.weights
    if used.exposure is not None:
        y = y / used.exposure
        weights = used.exposure * (1 if weights is None else weights)
    if used.counts is not None:
        weights = used.counts * (1 if weights is None else weights)
    y, origin, unit = preparation.standardised(y, study.y_name, used.counts)
    dose, dose_origin, dose_unit = (
        preparation.standardised(used.treatment, study.treatment_name, used.counts)
        if fuzzy
        else (y, 0, 1.0)
    )
    covariates = Covariates.of(used, True, notes)
    x_unit = binary_unit(used.x)
    if settings.interval_is_default and len(covariates.names) > used.nobs * (
        1 - 1 / _MOST_INFLATION
    ):
        raise CrowdedWindow  # even if it held every row
    values = [y, *([dose] if fuzzy else []), *covariates.values.columns()]
    origins = [origin / unit, *([dose_origin / dose_unit] if fuzzy else [])]
    origins += list(covariates.centres / covariates.scales)
    offsets = used.x / x_unit

    places = []

    def side(sign: int) -> Side:
        rows = np.flatnonzero(used.above == (sign > 0))
        order, distance = sorted_with_order(np.abs(offsets.take(rows)))
        rows = rows.take(order)
        places.append(rows)
        return Side(
            sign,
            distance,
            np.array([series.take(rows) for series in values]),
            fuzzy,
            None if weights is None else weights[rows] / weights.max(),
            None if used.clusters is None else used.clusters[rows],
            None if noise is None else noise[rows] / unit,
            np.array(origins),
            settings.jackknife,
            None if used.counts is None else used.counts[rows],
        )

    sides = side(-1), side(1)
    h, b, fit = _solve(sides, settings, x_unit, study)
    _review_covariates(fit, settings, study.treatment_name, notes)
    per = np.float64(x_unit) ** -shape.derivative
    jumps = {
        "effect": fit.jump.times(
            unit / dose_unit if fuzzy else unit * per * study.direction
        )
    }
    if fit.treatment is not None:
        _review_first_stage(fit.treatment, study.treatment_name, notes)
        jumps |= {
            "outcome": fit.outcome.times(unit * per),
            "treatment": fit.treatment.times(dose_unit * per),
        }
    events = None
    if outcome := few_events.outcome_of(used):
        influence = np.zeros(len(used))
        for rows, own in zip(places, fit.influence, strict=True):
            influence[rows[: len(own)]] = own
        if fit.treatment is None:
            influence *= per * study.direction
        else:
            influence /= fit.treatment.estimate * dose_unit
        events = few_events.of_difference(used, outcome, influence)
    if fit.outcome.robust_error < 1e-12:
        preparation.review_no_noise(used, events, "has next to zero width", notes)
    if fit.clusters:
        _review_clusters(fit, settings, study.axis.name, notes)
    _review(sides, fit, settings, h, x_unit, covariates.names, notes)
    effect = jumps["effect"]
    numbers = [effect.estimate, effect.error, effect.corrected, effect.robust_error]
    if not np.isfinite(numbers).all():
        raise ObstatError(
            f"the fit of `{study.y_name}` overflows a float; rescale the data"
        )
    plain, robust = (
        Spread(np.array([centre]), np.array([error]), np.ones((1, 1)))
        for centre, error in (
            (effect.estimate, effect.error),
            (effect.corrected, effect.robust_error),
        )
    )
    slopes = -fit.mixture[1 + fuzzy :] * unit / covariates.scales
    df = effect.robust_df
    if settings.jackknife and fit.clusters:
        df = min(df, max(min(fit.clusters) - 1, 1))
    return LocalFitted(
        study=study,
        settings=settings,
        rows=used.nobs,
        names=(study.treatment_name,),
        place=0,
        spread=plain,
        confidence=PivotInterval(robust, StudentPivot(df)),
        df=df,
        events=events,
        covariates=dict(zip(covariates.names, slopes.tolist(), strict=True)),
        centres=covariates.centres,
        fit=fit,
        jumps=jumps,
        h=h,
        b=b,
        x_unit=x_unit,
        origin=origin,
        unit=unit,
    )


def _solve(
    sides: Sides,
    settings: DiscontinuitySettings,
    x_unit: float,
    study: DiscontinuityData,
) -> tuple[Pair, Pair, LocalFit]:
    shape = settings.shape
    may_jackknife = settings.jackknife or not settings.is_named

    def at(h: Pair, b: Pair) -> tuple[Pair, Pair, LocalFit]:
        near, far = ((pair[0] / x_unit, pair[1] / x_unit) for pair in (h, b))
        return h, b, bias_correction.fit(sides, shape, near, far, may_jackknife)

    def at_chosen(widths: Floats) -> tuple[Pair, Pair, LocalFit]:
        h, b = (widths * x_unit).tolist()
        return at((h, h), (b, b))

    def chosen(weight: float) -> Floats:
        widths = np.ones(2)
        for share, select in (
            (1 - weight, bandwidths.select),
            (weight, bandwidths.select_for_jackknife),
        ):
            if share:
                widths *= np.array(select(sides, shape, settings.rule)) ** share
        return widths

    try:
        if settings.h is not None and settings.b is not None:
            return at(settings.h, settings.b)
        weight = 0.0
        if may_jackknife and sides[0].clusters is not None:
            weight = deletion.aligned_weight(sides, shape.kernel, (np.inf, np.inf))
        if weight:
            found = at_chosen(chosen(1.0))
            weight = found[2].jackknife_weight
            if weight == 1:
                return found
        return at_chosen(chosen(weight))
    except TooFew as problem:
        what = (
            f"distinct values of `{study.axis.name}`"
            if problem.what == "distinct values"
            else problem.what
        )
        raise ObstatError(
            f"a window {SIDES[problem.sign > 0]} the cutoff has too few {what}: "
            f"{problem.found}, where it needs {problem.needed}; pass a wider "
            "`bandwidth`"
            + (" and `bias_bandwidth`" if settings.b != settings.h else "")
        ) from None
    except np.linalg.LinAlgError:
        raise ObstatError(
            f"the values of `{study.axis.name}` near the cutoff are too bunched to fit "
            "a polynomial; lower `degree`, or pass a wider `bandwidth`"
        ) from None


def _review_covariates(
    fit: LocalFit, settings: DiscontinuitySettings, name: str, notes: Notes
) -> None:
    """Refuse covariates that absorb the jump, and warn of those that nearly do."""
    if fit.inflation <= _MOST_INFLATION:
        return
    if settings.interval_is_default:
        raise CrowdedWindow
    remedy = "pass interval='honest', which fits the covariates to all rows"
    if fit.inflation > 1e8:
        raise ObstatError(
            f"within the window the covariates tell the two sides apart, as months do "
            f"when the cutoff is the first of one, so they absorb the effect of "
            f"`{name}`; {remedy}, or drop them"
        )
    notes.warn(
        "The covariates are too many for the window, or nearly tell its two sides "
        f"apart. They make the variance about {fit.inflation:,.1f} times as large, "
        f"which this interval ignores; {remedy}."
    )


def _review_first_stage(jump: Jump, name: str, notes: Notes) -> None:
    if not abs(jump.estimate) > 1e-9:
        raise ObstatError(
            f"the treatment `{name}` does not change at the cutoff, so its effect is "
            "undefined; check `cutoff` and `kink`"
        )
    strength = np.divide(jump.corrected, jump.robust_error) ** 2
    if strength < _WEAK:
        notes.warn(
            f"The cutoff moves `{name}` only weakly (F = {strength:.1f}, where "
            f"{_WEAK} is wanted), so the interval may miss too often."
        )


def _review_clusters(
    fit: LocalFit, settings: DiscontinuitySettings, name: str, notes: Notes
) -> None:
    preparation.check_clusters(fit.clusters)
    weight = fit.jackknife_weight
    df = fit.jackknife_df
    if settings.is_named and df < LEAST_DF_FOR_CR1:
        remedy = "leave out `method` and `interval`, and the default allows for it"
        notes.warn(clustering.too_narrow(name, df, remedy))
    elif weight < 1 or min(fit.clusters) <= settings.shape.order + _SPARE_CLUSTERS:
        preparation.review_clusters(fit.clusters, notes)
    if weight:
        share = "" if weight == 1 else f", averaged with CR1 errors ({1 - weight:.0%})"
        notes.add(
            f"The clusters are values or stretches of `{name}`, so the few beside the "
            "cutoff carry the jump. The errors come from deleting each, with Student's "
            f"t on {df:.1f} degrees of freedom{share}."
        )


def _review(
    sides: Sides,
    fit: LocalFit,
    settings: DiscontinuitySettings,
    h: Pair,
    x_unit: float,
    covariates: tuple[str, ...],
    notes: Notes,
) -> None:
    slopes = fit.mixture[len(fit.mixture) - len(covariates) :]
    idle = [name for name, slope in zip(covariates, slopes, strict=True) if slope == 0]
    if idle:
        notes.add(f"Dropped {options.listing(idle)} as collinear within the window.")
    if bandwidths.has_mass_points(sides):
        counts = [
            np.searchsorted(s.distinct, w / x_unit)
            for s, w in zip(sides, h, strict=True)
        ]
        text = (
            f"The running variable has mass points: the window holds {counts[0]:,} "
            f"distinct values below the cutoff and {counts[1]:,} above"
        )
        if min(counts) < _FEW_VALUES:
            notes.warn(f"{text}, so the jump rests on the polynomial's shape.")
        else:
            notes.add(f"{text}.")
    fewest, side = min(zip(fit.rows, SIDES, strict=True))
    if fewest < _FEW_ROWS:
        notes.warn(
            f"The window holds only {fewest} rows {side} the cutoff, so the interval "
            "may miss too often."
        )
    if settings.donut > min(h) / 2:
        notes.warn(
            "The donut takes over half of the window, so the jump is a long "
            "extrapolation."
        )
