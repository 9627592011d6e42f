"""What both methods do first: drop the donut, check each side, standardise."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from obstat import native
from obstat.discontinuity import few_events
from obstat.discontinuity.reading import cells
from obstat.discontinuity.reading.arrays import SIDES, DiscontinuityData, IndexedMatrix
from obstat.discontinuity.settings import DiscontinuitySettings
from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.outcomes import BINOMIAL
from obstat.functionals.regression.basis import independent
from obstat.inference.bounded_bias import BiasedRatio
from obstat.inference.events import Events
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.native import Floats, Ints

MAX_COVARIATES = 2_000
FEW_CLUSTERS = 20
AS_DATES = (
    "If those values are times, pass them as dates or periods, and the default allows "
    "for that."
)
_IF_MEANS = (
    " `counts` says that a cell's rows are identical. If the outcome is their mean, "
    "pass their number as `weights` instead."
)
_CARRIED = (
    " The trends are carried across it, so a bend within it would pass for part of the "
    "jump."
)


@dataclass(frozen=True, eq=False)
class Curve:
    """A fitted trend on one side, on the outcome's scale, with a pointwise band."""

    x: Floats
    middle: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class HonestEffect:
    """The honest estimate in the outcome's units, and what it was made with.

    ``curves`` are its two lines, on the link's scale at the covariates' ``centres``.
    In a fuzzy design, ``stages`` has the estimate, the error and the ratio of the two
    jumps behind it.
    """

    estimate: float
    error: float
    ratio: BiasedRatio
    curvature: float
    h: tuple[float, float]
    rows: tuple[int, int]
    in_time: bool
    is_correlated: bool
    covariates: dict[str, float]
    centres: Floats
    curves: list[Curve]
    stages: dict[str, tuple[float, float, BiasedRatio]]
    events: Events | None


@dataclass(frozen=True, eq=False, kw_only=True)
class DiscontinuityFit(ABC):
    """One method's fit to one study; the effect is the parameter at ``place``.

    If there is an ``honest`` effect, it takes that place, and ``own`` has the method's
    estimate, error and ratio, unless it has none of that effect. If the effect rests on
    ``events``, they are not yet allowed for in ``confidence``.
    """

    study: DiscontinuityData
    settings: DiscontinuitySettings
    rows: int
    names: tuple[str, ...]
    place: int
    spread: Spread
    confidence: PivotInterval
    df: float = math.inf
    honest: HonestEffect | None = None
    own: tuple[float, float, BiasedRatio] | None = None
    events: Events | None = None

    @functools.cached_property
    def refined(self) -> PivotInterval:
        """The confidence that is reported, which allows for few events."""
        return few_events.refined(self.confidence, {self.place: self.events})

    @property
    def ratio(self) -> BiasedRatio:
        """The distribution of the effect's t ratio."""
        return self.honest.ratio if self.honest else BiasedRatio(0, self.df)

    @property
    def effect(self) -> tuple[float, float, BiasedRatio]:
        """The estimate, the error and the ratio behind the effect's interval."""
        spread = self.confidence.spread
        return spread.centre[self.place], spread.errors[self.place], self.ratio

    @property
    def cov_type(self) -> str:
        """A short name for how the effect's interval was made."""
        if self.honest:
            return "honest"
        if self.study.clusters is not None:
            return "CR1"
        return "robust" if self.settings.method == "local" else "bayesian"

    @property
    def window(self) -> tuple[float, float]:
        """How far the fit reaches below the cutoff, and above."""
        return math.inf, math.inf

    @property
    def inverse_link(self) -> Callable[[Floats], Floats]:
        """The function from the linear predictor to a mean, a rate or a probability."""
        from scipy import special

        links = {"gaussian": np.positive, **dict.fromkeys(BINOMIAL, special.expit)}
        return links.get(self.settings.family, np.exp)

    @property
    @abstractmethod
    def coefficients(self) -> Floats:
        """Those of the whole regression, trend included."""

    @abstractmethod
    def design(self, x: Floats, above: np.ndarray, covariates: Floats) -> Floats:
        """Return the columns that `coefficients` multiply, from all the covariates."""

    def coefficient_confidence(self) -> PivotInterval | None:
        """Return that of the `coefficients`, if they have any."""
        return None

    @abstractmethod
    def curves(self, alpha: float) -> list[Curve]:
        """Return the trend below the cutoff and above it."""

    @abstractmethod
    def details(self) -> dict[str, Any]:
        """Return what `glance` shows."""


def by_side(columns: Floats, above: np.ndarray) -> Floats:
    """Return the columns for the rows below the cutoff, and then for those above."""
    return np.hstack([columns * ~above[:, None], columns * above[:, None]])


def outside_donut(
    study: DiscontinuityData, settings: DiscontinuitySettings, least: int, notes: Notes
) -> DiscontinuityData:
    """Return the rows to fit, which need ``least`` running values on each side."""
    inside = study.in_donut(settings.donut)
    axis = study.axis
    used = study.take(~inside)
    if settings.donut:
        notes.add(
            f"The donut leaves out {options.plural(study.count(inside), 'row')} within "
            f"{settings.donut:g} of the cutoff.{'' if settings.honest else _CARRIED}"
        )
    for name, side in zip(SIDES, (~used.above, used.above), strict=True):
        found = _count_distinct(used.x, side, least)
        if found < least:
            remedy = (
                "narrow the `donut`" if inside.any() else "check `running` and `cutoff`"
            )
            raise ObstatError(
                f"`{axis.name}` has {options.plural(found, 'distinct value')} {name} "
                f"the cutoff {axis.shown}, and this fit needs {least}; {remedy}, or "
                "add data"
            )
    rates = (
        used.y
        if used.exposure is None or settings.method == "gam"
        else used.y / used.exposure
    )
    varies = (
        settings.method == "gam"
        and used.exposure is not None
        and np.ptp(used.exposure)
        and used.y[0]
    )
    if not (np.ptp(rates) or varies):
        raise ObstatError(
            f"`{study.y_name}` is constant: it is {rates[0]:g} in all {used.nobs:,} "
            "rows used, so it has no jump to estimate; check the outcome"
        )
    return used


def _count_distinct(x: Floats, side: np.ndarray, enough: int) -> int:
    """Count a side's values up to ``enough``, which the first rows mostly hold."""
    found = len(np.unique(x[:4096][side[:4096]]))
    return found if found >= enough else len(np.unique(x[side]))


def standardised(
    values: Floats, name: str, counts: Floats | None
) -> tuple[Floats, float, float]:
    """Return ``(values - centre) / scale``, with the two; a constant gets zeros."""
    centre, norm = native.spread(np.ascontiguousarray(values))
    if not np.isfinite([centre, norm]).all():
        raise ObstatError(f"the spread of `{name}` overflows a float; rescale it")
    scale = norm / len(values) ** 0.5 or 1.0
    scaled = (values - centre) / scale
    if counts is None:
        return scaled, centre, scale
    mean = float(np.average(scaled, weights=counts))
    deviation = cells.deviation(scaled, counts) or 1.0
    return (scaled - mean) / deviation, centre + scale * mean, scale * deviation


@dataclass(frozen=True, eq=False)
class Covariates:
    """The standardised covariates that the design leaves room for."""

    values: IndexedMatrix
    names: tuple[str, ...]
    centres: Floats
    scales: Floats

    @classmethod
    def of(cls, study: DiscontinuityData, separate: bool, notes: Notes) -> "Covariates":
        """Drop those that the treatment, a line and earlier covariates determine."""
        names = study.covariate_names
        if len(names) > MAX_COVARIATES:
            raise ObstatError(
                f"the formula makes {len(names):,} covariates and the limit is "
                f"{MAX_COVARIATES:,}; drop some, or pool factor levels"
            )
        if not names:
            return cls(study.covariates, (), np.empty(0), np.empty(0))
        counts = study.covariates.totals(study.counts)
        index = (np.cumsum(counts > 0) - 1).take(study.covariates.index)
        table = study.covariates.table[counts > 0]
        shares = counts[counts > 0] / study.nobs
        # About one of its values and in units of its range, so no digit is lost.
        origins = table[0].copy()
        table -= origins
        largest = np.maximum(table.max(axis=0), -table.min(axis=0))
        if not np.isfinite(largest).all():
            name = names[int(np.argmin(np.isfinite(largest)))]
            raise ObstatError(f"the spread of `{name}` overflows a float; rescale it")
        table /= np.where(largest == 0, 1, largest)
        means = shares @ table
        table -= means
        deviations = np.sqrt(np.einsum("i,ij,ij->j", shares, table, table))
        table /= np.where(deviations == 0, 1, deviations)

        lines = [
            study.above * 1.0,
            study.treatment,
            study.x,
            *([study.x * study.above] if separate else []),
        ]
        design = np.array(
            [standardised(line, study.axis.name, study.counts)[0] for line in lines]
        )
        totals = cells.times(design, study.counts)
        cross = (
            np.array([np.bincount(index, line) for line in totals]) @ table / study.nobs
        )
        gram = [
            [totals @ design.T / study.nobs, cross],
            [cross.T, table.T * shares @ table],
        ]
        kept = independent(np.block(gram), 0) - len(design)
        kept = kept[kept >= 0]
        dropped = [names[j] for j in np.setdiff1d(np.arange(len(names)), kept)]
        if dropped:
            notes.add(
                f"Dropped {options.listing(dropped)} as collinear with the treatment, "
                "the running variable or earlier covariates."
            )
        return cls(
            IndexedMatrix(np.ascontiguousarray(table[:, kept]), index),
            tuple(names[j] for j in kept),
            (origins + means * largest)[kept],
            (deviations * largest)[kept],
        )


def review_no_noise(
    used: DiscontinuityData, events: Events | None, effect: str, notes: Notes
) -> None:
    """Warn of an outcome with no noise, unless the limits of its events stand in."""
    if events is None or events.errors.any():
        notes.warn(
            f"The outcome has no noise near the cutoff, so the interval {effect}."
            + ("" if used.counts is None else _IF_MEANS)
        )


def check_clusters(counts: Sequence[int]) -> None:
    """Refuse one cluster on a side of the cutoff."""
    fewest, side = min(zip(counts, SIDES, strict=True))
    if fewest < 2:
        raise ObstatError(
            f"`cluster` has one value {side} the cutoff, which gives no variance; pass "
            "the column that tells independent groups apart"
        )


def clusters_by_side(clusters: Ints, above: np.ndarray) -> list[int]:
    """Count the clusters below the cutoff, and above."""
    return [len(np.unique(clusters[side])) for side in (~above, above)]


def review_clusters(counts: Sequence[int], notes: Notes) -> None:
    """Warn of few clusters on a side, for errors that take no account of leverage."""
    check_clusters(counts)
    fewest, side = min(zip(counts, SIDES, strict=True))
    if fewest < FEW_CLUSTERS:
        notes.warn(
            f"Only {fewest} clusters are used {side} the cutoff, so the interval may "
            "miss too often."
        )
