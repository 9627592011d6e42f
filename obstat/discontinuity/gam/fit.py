"""The additive model of a study: its checks, its parameters and its warnings."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from obstat.discontinuity import clustering, few_events, preparation
from obstat.discontinuity.gam import additive_model
from obstat.discontinuity.gam.irls import NoConvergence, inverse_root
from obstat.discontinuity.gam.splines import Spline
from obstat.discontinuity.preparation import Covariates, Curve, DiscontinuityFit
from obstat.discontinuity.reading import cells
from obstat.discontinuity.reading.arrays import SIDES, DiscontinuityData, IndexedMatrix
from obstat.discontinuity.settings import DiscontinuitySettings
from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.outcomes import BINOMIAL, QUASI
from obstat.functionals.numerics.sorting import factorize
from obstat.inference.jackknife.leverage import Leverage
from obstat.inference.jackknife.units import crossed, numbered, owners
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.laws.student import StudentPivot
from obstat.native import Floats, Ints
from obstat.thresholds import LEAST_DF_FOR_CR1

_LEAST_VALUES = 3
_FEW_EVENTS = 10
# Dispersion matters past this ratio and this many standard errors.
_OVERDISPERSED = 1.2
_SURE = 2.5
# A standardised coefficient with this error has run off to infinity.
_RUNAWAY = 50
_MOST_OF_RANK = 0.85


@dataclass(frozen=True, eq=False, kw_only=True)
class GamFitted(DiscontinuityFit):
    """``origin`` and ``unit`` turn a standardised Gaussian outcome back."""

    fit: additive_model.GamFit
    covariates: Covariates
    origin: float
    unit: float

    @property
    def smooth_edf(self) -> dict[str, float]:
        """The effective degrees of freedom of each smooth."""
        smooths = self.fit.trend.owners
        sums = np.bincount(smooths, self.fit.edf[2 : 2 + len(smooths)]).tolist()
        return dict(
            zip(SIDES if self.settings.separate else ["common"], sums, strict=True)
        )

    @property
    def dispersion(self) -> float:
        """The variance of the rows over the family's; for a Gaussian, the variance."""
        return self.fit.dispersion[0] * self.unit * self.unit

    @property
    def overdispersed(self) -> bool:
        """Whether the rows plainly vary more than a family of known scale allows."""
        ratio, error = self.fit.dispersion
        known = self.settings.family not in additive_model.FREE_SCALE
        return known and ratio > max(_OVERDISPERSED, 1 + _SURE * error)

    @property
    def coefficients(self) -> Floats:
        """Those of the intercept, the treatment, the trend and the covariates."""
        values = self.unit * self.fit.beta
        values[0] += self.origin
        return values

    def design(self, x: Floats, above: np.ndarray, covariates: Floats) -> Floats:
        """Return the columns that `coefficients` multiply."""
        own = self.study.among(covariates, self.covariates.names)
        own = (own - self.covariates.centres) / self.covariates.scales
        treated = above == (self.study.direction >= 0)
        return np.hstack([self.fit.trend.beside(x, treated), own])

    def coefficient_confidence(self) -> PivotInterval:
        """Return the GAM's own."""
        units = np.full(len(self.fit.beta), self.unit)
        spread = Spread.of(self.coefficients, self.fit.covariance, units)
        return PivotInterval(spread, StudentPivot(self.df))

    def details(self) -> dict[str, Any]:
        """Return what `glance` shows."""
        theta = {} if self.fit.theta is None else {"theta": self.fit.theta}
        return {
            "smooth": "separate" if self.settings.separate else "common",
            "k": self.fit.trend.spline.width + 1,
            "edf": float(self.fit.edf.sum()),
            "dispersion": self.dispersion,
            **theta,
        }

    def curves(self, alpha: float) -> list[Curve]:
        """Return the trend at one mix of covariates, which gives the observed total."""
        fit = self.fit
        study = self.study.take(~self.study.in_donut(self.settings.donut))
        family = fit.family

        def design(x: Floats, treated: Any) -> Floats:
            return np.hstack(
                [fit.trend.beside(x, treated), np.tile(fit.typical, (len(x), 1))]
            )

        x, first, place = np.unique(study.x, return_index=True, return_inverse=True)
        eta = design(x, (study.above == (study.direction >= 0))[first]) @ fit.beta
        size = np.bincount(place, cells.times(family.size, study.counts))
        total = cells.times(family.y, study.counts).sum()
        span = 1 + np.ptp(eta) + np.ptp(fit.eta)
        shift = optimize.brentq(
            lambda s: size @ family.rate(eta + s) - total,
            -2 * span,
            2 * span,
        )
        point = StudentPivot(self.df).points(alpha / 2)[1]
        curves = []
        for sign, end in ((-1, study.x.min()), (1, study.x.max())):
            grid = np.linspace(0, end, 120)
            rows = design(grid, sign == (study.direction or 1))
            half = point * np.sqrt((rows @ fit.covariance * rows).sum(axis=1).clip(0))
            lines = (
                family.rate(rows @ fit.beta + shift + move) for move in (0, -half, half)
            )
            curves.append(
                Curve(grid, *(self.origin + self.unit * line for line in lines))
            )
        return curves


def fit_gam(
    study: DiscontinuityData, settings: DiscontinuitySettings, notes: Notes
) -> GamFitted:
    """Fit the model to the rows outside the donut; `review_effect` checks it."""
    used = preparation.outside_donut(study, settings, _LEAST_VALUES, notes)
    family = settings.family
    size = np.ones(len(used)) if used.exposure is None else used.exposure
    y = used.y
    origin = 0.0
    unit = 1.0
    if family == "gaussian":
        y, origin, unit = preparation.standardised(y, study.y_name, used.counts)
    else:
        _check_events(used, size, family, notes)
    covariates = Covariates.of(used, settings.separate, notes)
    place, distinct = factorize(used.x)
    if len(distinct) < settings.k:
        notes.add(f"`k` was lowered to {len(distinct)}, the number of running values.")
    trend = additive_model.Trend(
        Spline.of(distinct, min(settings.k, len(distinct))), settings.separate
    )
    _check_size(used, 2 + len(covariates.names) + 1 + settings.separate)
    treated = np.empty(len(distinct))
    treated[place] = used.treatment
    base = IndexedMatrix(trend.beside(distinct, treated), place)
    try:
        fit = additive_model.fit(
            family, y, size, base, covariates.values, trend, used.clusters, used.counts
        )
    except NoConvergence:
        raise ObstatError(
            f"the {family} model of `{study.y_name}` did not converge, as when the "
            "events are few or a term separates them; drop covariates, or lower `k`"
        ) from None

    # The intercept is that of covariates at 0 and of untreated rows at the cutoff.
    names = ("Intercept", study.treatment_name, *covariates.names)
    places = [0, 1, *range(base.table.shape[1], len(fit.beta))]
    back = np.eye(len(fit.beta))[places]
    back[0, places[2:]] = -covariates.centres / covariates.scales
    centre = back @ fit.beta
    centre[0] += origin / unit
    units = unit / np.append([1, 1], covariates.scales)
    spread = Spread.of(centre * units, back @ fit.covariance @ back.T, units)
    events = None
    if family != "gaussian":
        events = few_events.of_log_ratio(
            used,
            family,
            fit.eta,
            np.ones(len(used)),
            study.direction,
            fit.dispersion[0],
            settings.separate,
        )
    fitted = GamFitted(
        study=study,
        settings=settings,
        rows=used.nobs,
        names=names,
        place=1,
        spread=spread,
        confidence=PivotInterval(spread, StudentPivot(fit.df)),
        df=fit.df,
        events=events,
        fit=fit,
        covariates=replace(covariates, values=IndexedMatrix.empty(0)),
        origin=origin,
        unit=unit,
    )
    _review(fitted, used, fit.model_errors[places], notes)
    return fitted


def _check_events(
    used: DiscontinuityData, size: Floats, family: str, notes: Notes
) -> None:
    kinds = {"events": used.y} | (
        {"non-events": size - used.y} if family in BINOMIAL else {}
    )
    for name, side in zip(SIDES, (~used.above, used.above), strict=True):
        for kind, counts in kinds.items():
            total = cells.times(counts, used.counts)[side].sum()
            if total == 0:
                raise ObstatError(
                    f"`{used.y_name}` has no {kind} {name} the cutoff, so the ratio "
                    "is 0 or infinite; pass smooth='linear' for its one finite limit, "
                    "or family='gaussian' for a difference"
                )
            if total < _FEW_EVENTS and family not in QUASI:
                notes.warn(
                    f"`{used.y_name}` has only {total:g} {kind} {name} the cutoff, so "
                    "the interval is rough."
                )


def _check_size(used: DiscontinuityData, unpenalised: int) -> None:
    if used.nobs <= unpenalised + 1:
        raise ObstatError(
            f"{used.nobs:,} rows cannot determine {unpenalised:,} coefficients and a "
            "trend; drop covariates, or add data"
        )
    if used.clusters is not None:
        preparation.check_clusters(
            preparation.clusters_by_side(used.clusters, used.above)
        )


def _review(
    fitted: GamFitted, used: DiscontinuityData, errors: Floats, notes: Notes
) -> None:
    if not np.isfinite([*fitted.spread.centre, *fitted.spread.errors]).all():
        raise ObstatError(
            f"the fit of `{used.y_name}` overflows a float; rescale the data"
        )
    if fitted.settings.family != "gaussian":
        runaway = [
            n for n, v in zip(fitted.names[1:], errors[1:], strict=True) if v > _RUNAWAY
        ]
        if runaway:
            notes.warn(
                f"The estimates of {options.listing(runaway)} run off to infinity, "
                "because some of their rows have no events, or only events; ignore "
                "them, or pool those levels."
            )


def _jackknife_df(fitted: GamFitted, used: DiscontinuityData, clusters: Ints) -> float:
    """Return the degrees of freedom of the jump's variance, if clusters follow x."""
    fit = fitted.fit
    information = cells.times(fit.family.information(fit.eta), used.counts)
    if not clustering.aligned_weight(used.x, used.above, clusters, information):
        return math.inf
    # The rows of one cluster at one running value have one row of the design.
    place, distinct = factorize(used.x)
    pairs = crossed(clusters, place)
    x = distinct[owners(place, pairs)]
    design = fit.trend.beside(x, owners(used.above * 1, pairs)).T
    design *= np.sqrt(np.bincount(pairs, information))
    root = inverse_root(design @ design.T + np.diag(fit.penalty[: len(design)]))
    labels = numbered(owners(clusters, pairs))
    leverage = Leverage.of(root @ design, labels, int(labels.max()) + 1)
    return leverage.moments(root[:, 1])[1] if leverage else math.inf


def review_effect(fitted: GamFitted, notes: Notes) -> None:
    """Warn where the GAM's own interval for the jump is in doubt."""
    fit = fitted.fit
    settings = fitted.settings
    used = fitted.study.take(~fitted.study.in_donut(settings.donut))
    if used.clusters is not None:
        counts = preparation.clusters_by_side(used.clusters, used.above)
        df = _jackknife_df(fitted, used, used.clusters)
        if df < LEAST_DF_FOR_CR1:
            remedy = "pass interval='honest', which allows for it"
            notes.warn(clustering.too_narrow(used.axis.name, df, remedy))
        else:
            preparation.review_clusters(counts, notes)
    if settings.family == "gaussian":
        if fit.dispersion[0] < 1e-14:
            notes.warn(
                "The model fits exactly, so its intervals have next to zero width."
            )
        notes.add(
            "A smooth over all rows can misplace the jump where the trend bends "
            "sharply near the cutoff; interval='honest' guards against that."
        )
    if fitted.overdispersed and used.clusters is None:
        remedy = {
            "poisson": "family='quasipoisson' or 'negbin'",
            "binomial": "family='quasibinomial' or `cluster`",
        }.get(settings.family, "`cluster`")
        notes.warn(
            f"The rows vary {fitted.dispersion:.2f} times as much as the "
            f"{settings.family} family allows, so the intervals may be too narrow; "
            f"add the covariates that explain it, or pass {remedy}."
        )
    width = fit.trend.spline.width
    if (
        width + 1 == settings.k > 4
        and max(fitted.smooth_edf.values()) > _MOST_OF_RANK * width
    ):
        notes.warn(
            f"The trend uses nearly all the freedom that k={settings.k} gives it, and "
            "may be too stiff; see whether a larger `k` changes the effect."
        )
