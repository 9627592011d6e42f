"""What interval="auto" learns from the deletions, before any resample is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from obstat.errors import Notes
from obstat.functionals.base import Undefined
from obstat.functionals.first_order import linear_forms
from obstat.functionals.reductions.base import Reduction
from obstat.functionals.reductions.linear import LinearReduction
from obstat.functionals.regression.fixed_effects import crossing
from obstat.functionals.regression.linearisation import Linearisable
from obstat.functionals.several import parts_of
from obstat.functionals.statistics.pairs import Ratio
from obstat.functionals.statistics.weighted import WeightedMean
from obstat.inference.jackknife import series
from obstat.inference.jackknife.deletions import Deletable, Moves
from obstat.inference.jackknife.interval import Jackknife, JackknifeInterval, Way
from obstat.inference.jackknife.units import Units
from obstat.native import Floats, Ints
from obstat.resampling import jackknife
from obstat.resampling.job import BootstrapJob

# BCa is sound where Student's t is within about 1% of the normal, and skew moves a
# limit by under a tenth.
_SOUND_DEGREES, _SOUND_SKEW = 100, 0.15
# Resamples of fewer units are so often all but constant that studentizing runs wild.
_LEAST_TO_STUDENTIZE = 6
# Effects that cross the units and pass this share of the rows shrink the resamples.
_MANY_EFFECTS = 0.02


@dataclass(frozen=True, eq=False)
class Structure:
    """What the rows have beside the scheme's units, each in the rows' own order.

    Attributes
    ----------
    trials
        The trials behind each parameter that is a proportion, and otherwise 0.
    absorbed
        The codes of the fixed effects that were taken out.
    second
        The codes of a second kind of cluster.
    series, times
        Those of series that are too few to draw whole, or that form a panel.
    """

    trials: Floats = field(default_factory=lambda: np.zeros(1))
    absorbed: Sequence[Ints] = ()
    second: Ints | None = None
    series: Ints | None = None
    times: Ints | None = None

    @property
    def is_drawn(self) -> bool:
        """Whether drawing the scheme's units keeps all the dependence."""
        return self.second is None and self.series is None


def is_sound(interval: JackknifeInterval) -> np.ndarray:
    """Tell for which parameters BCa can be trusted."""
    (own, *others), errors = interval.measures, interval.spread.errors
    return np.asarray(
        (own.df >= _SOUND_DEGREES)
        & (np.abs(own.skew) < _SOUND_SKEW)
        & (errors > 0)
        & (own.lost < 0.01)
        & (not others)
    )


@dataclass(frozen=True, eq=False)
class Choice:
    """The jackknife's interval, and what the resamples must add to it.

    Attributes
    ----------
    partner
        The interval whose limit is taken where it lies further out, if there is one.
    takes_bca
        Whether BCa serves the parameters for which it is sound.
    influence
        The units' influence for BCa, if finding the choice gave it.
    """

    interval: JackknifeInterval
    partner: str | None
    takes_bca: bool
    influence: Floats | None = None

    @classmethod
    def of(
        cls,
        job: BootstrapJob,
        reduction: Reduction | None,
        structure: Structure,
        notes: Notes,
    ) -> "Choice":
        """Delete the units, and see what the moves allow."""
        refitter, scheme = job.refitter, job.refitter.scheme
        statistic, stratified = refitter.statistic, len(scheme.strata) > 2
        is_mean = statistic.averaged(refitter.sample) is not None
        studentizes = (
            (is_mean or isinstance(statistic, Ratio | WeightedMean))
            and reduction is not None
            and scheme.units >= _LEAST_TO_STUDENTIZE
            and not structure.trials.all()
        )
        skewed = not (studentizes or structure.trials.all())
        partner = (
            "studentized" if studentizes else None if structure.trials.all() else "bca"
        )
        quick = None
        if (
            structure.is_drawn
            and reduction is not None
            and (
                stratified
                or not (
                    scheme.clusters is not None or isinstance(statistic, Linearisable)
                )
            )
        ):
            influence = jackknife.of_rows(reduction.row_influence, scheme)
            moves = Moves.of_centred(
                influence,
                scheme.strata,
                is_mean or isinstance(statistic, Linearisable),
                1 - 1 / scheme.units,
            )
            quick = cls(
                Jackknife(refitter.whole.value, Way([moves], skewed=skewed)).interval(),
                partner,
                True,
                influence,
            )
            if stratified or is_mean or is_sound(quick.interval).all():
                return quick
        parts = _deletable(job, reduction, structure)
        if structure.is_drawn and (
            stratified or any(part.forms is None for part in parts)
        ):
            influence, strata = jackknife.by_refitting(job)
            way = Way([Moves.of_centred(influence, strata, False)])
            return cls(
                Jackknife(refitter.whole.value, way).interval(), "bca", True, influence
            )
        units, order = (
            Units(parts, notes, skewed=skewed or not structure.is_drawn),
            refitter.order,
        )
        if structure.series is not None:
            times = None if structure.times is None else structure.times[order]
            return cls(
                series.of_series(units, structure.series[order], times), None, False
            )
        labels, second = (
            scheme.unit_of_rows(),
            None if structure.second is None else structure.second[order],
        )
        interval = series.with_quantiles(
            units.of_clusters(labels, second).interval(), parts
        )
        if second is not None:
            return cls(interval, None, False)
        is_exact = all(isinstance(p.statistic, Linearisable) for p in parts) or (
            interval.quantiles and all(interval.quantiles)
        )
        shrunk = structure.absorbed and crossing(
            parts[0].absorbed, labels
        ) > _MANY_EFFECTS * len(labels)
        return cls(
            interval,
            None if is_exact else partner,
            not shrunk,
            quick.influence if quick else None,
        )

    @property
    def needs_resamples(self) -> bool:
        """Whether any limit comes from them."""
        return self.partner is not None or bool(
            self.takes_bca and is_sound(self.interval).any()
        )


def _deletable(
    job: BootstrapJob, reduction: Reduction | None, structure: Structure
) -> list[Deletable]:
    """Return the statistics on the rows in the scheme's order."""
    refitter = job.refitter
    absorbed, everything = (
        [codes[refitter.order] for codes in structure.absorbed],
        slice(None),
    )
    if isinstance(reduction, LinearReduction):
        # Only the length of the sample matters, and its order does not.
        return [
            Deletable(
                refitter.statistic,
                refitter.sample,
                refitter.whole,
                reduction.forms(),
                everything,
                absorbed,
                job.work,
            )
        ]
    out = []
    for part in parts_of(refitter.statistic, job.arranged(), refitter.whole):
        try:
            forms = linear_forms(*part)
        except Undefined:  # ties hide a quantile regression's slope, and refits do not
            forms = None
        out.append(Deletable(*part, forms, everything, absorbed, job.work))
    return out
