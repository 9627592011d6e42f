"""Independent rows or clusters, in one dimension or two, and within any strata."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.options import listing, plural, show
from obstat.frames.layout import SECOND_CLUSTER
from obstat.frames.sample import Sample
from obstat.functionals.fit import Fit
from obstat.functionals.tail_size import ENOUGH_TAIL_ROWS
from obstat.inference.common_shocks import review_common_shocks
from obstat.inference.dependence.base import Dependence, Inference
from obstat.inference.fit_events import with_events
from obstat.inference.influential import review_dominant
from obstat.inference.jackknife.interval import Jackknife, JackknifeInterval
from obstat.inference.jackknife.units import Deletions, numbered, owners
from obstat.inference.refinements import refined
from obstat.native import Floats, Ints

# Where each unit costs a refit, they are pooled into so many: enough in one dimension
# for Student's t to be within 1% of the normal, and fewer in each of two.
_MOST_REFITS = 200
_MOST_REFITS_OF_TWO = 64
# So few units give an interval only if they are normal.
_HOPELESS = 3
# A parameter rests on one unit if this share of its variance lies there.
_MOST_LOST = 0.1


@dataclass(frozen=True, eq=False)
class Clusters(Dependence):
    """Each row's cluster, a ``second`` one that crosses it, and its stratum.

    With no ``labels``, each row is a cluster.
    """

    labels: Ints | None = None
    second: Ints | None = None
    strata: Ints | None = None

    @classmethod
    def of(cls, sample: Sample) -> "Clusters":
        """Take a sample's clusters and strata, unless they leave no variance."""
        groups = sample.groups
        labels, second, strata = (
            numbered(groups[name]) if name in groups else None
            for name in ("cluster", SECOND_CLUSTER, "strata")
        )
        if second is not None and strata is not None:
            raise ObstatError("two-way clustering takes no `strata`; leave them out")
        if second is not None and not second.any():
            raise ObstatError(
                "the second column of `cluster` has one value, which gives no "
                "variance; leave it out"
            )
        if labels is not None and not labels.any():
            raise ObstatError(
                f"`cluster` has the one value {show(groups['cluster'][0])}, which "
                "gives no variance; pass the column that tells independent groups apart"
            )
        if strata is not None:
            _check_strata(sample, labels, strata)
        return cls(labels, second, strata if np.any(strata) else None)

    @property
    def cov_type(self) -> str:
        """The short name of these errors."""
        if self.second is not None:
            return "two-way cluster"
        name = "jackknife" if self.labels is None else "cluster"
        return name if self.strata is None else f"stratified {name}"

    @property
    def counts(self) -> dict[str, int]:
        """The numbers of strata and clusters, under the names that results give."""
        each = {
            "n_strata": self.strata,
            "n_clusters": self.labels,
            "n_second_clusters": self.second,
        }
        return {name: int(v.max()) + 1 for name, v in each.items() if v is not None}

    def interval(self, fits: Sequence[Fit], skewed: bool = True) -> JackknifeInterval:
        """Delete each unit from all the fits at once."""
        units = Deletions.of(fits, skewed)
        labels = self.labels
        if labels is None and units.refits:
            labels = np.arange(len(fits[0].sample))
        if labels is not None and self.second is not None:
            many, few = sorted((labels, self.second), key=lambda own: -int(own.max()))
            few = units.pooled(few, _MOST_REFITS_OF_TWO)
            first = units.dimension(units.pooled(many, _MOST_REFITS_OF_TWO))
            second = units.dimension(few)
            cells = units.cells(many, few)
            return Jackknife(units.centre, first, second, cells).interval()
        if labels is not None:
            labels = units.pooled(labels, _MOST_REFITS, self.strata)
        dimension = units.dimension(labels, strata=self.strata)
        return Jackknife(units.centre, dimension).interval()

    def inference(self, fit: Fit, notes: Notes) -> Inference:
        """Take the jackknife, adjusted for leverage, with Student's t."""
        # Clopper and Pearson's limits have a skew of their own.
        skewed = self.second is not None or not fit.trials.all()
        interval = self.interval([fit], skewed)
        noun = "row" if self.labels is None else "cluster"
        self.review(interval, fit, noun, notes)
        confidence = with_events(refined(interval, fit), fit)
        return Inference(confidence, self.cov_type, self._reason(fit), f"{noun}s")

    def review(
        self, interval: JackknifeInterval, fit: Fit, noun: str, notes: Notes
    ) -> None:
        """Warn of too few units: in all, in a stratum, or behind one parameter."""
        count = min(
            one.count for one in (interval.source.first, interval.source.second) if one
        )
        if count <= _HOPELESS and not fit.trials.all():
            notes.warn(
                f"No method can give a reliable interval from {plural(count, noun)}. "
                "This one holds only if they are about normal."
            )
        else:
            review_lost(interval.measures[0].lost, fit.names, noun, notes)
            if fit.data.binary is None:  # or the rows are sums, and have no labels
                self._review_design(interval, fit, noun, notes)
        if self.strata is not None:
            labels = self.labels
            strata = self.strata if labels is None else owners(self.strata, labels)
            counts = fit.counts if labels is None else None
            review_single_strata(np.bincount(strata, counts), notes)

    def _review_design(
        self, interval: JackknifeInterval, fit: Fit, noun: str, notes: Notes
    ) -> None:
        is_lost = interval.measures[0].lost > _MOST_LOST
        df = np.where(is_lost, np.inf, interval.df)
        groups = fit.data.groups
        for kind in ("cluster", SECOND_CLUSTER)[: len(interval.measures)]:
            if kind in groups or self.labels is None:
                review_dominant(fit, df, groups.get(kind), noun, notes)
        if self.labels is not None and self.second is None:
            review_common_shocks(fit, self.labels, interval.spread.errors, notes)

    def reviewed(self, fit: Fit, notes: Notes, explain: bool = True) -> Inference:
        """Return the `inference`; note its warnings and, to ``explain``, its reason."""
        found = super().reviewed(fit, notes, explain)
        review_thin_tail(fit, notes)
        return found

    def _reason(self, fit: Fit) -> str:
        counts = self.counts
        if self.second is not None:
            units = (
                f"each of {counts['n_clusters']:,} clusters, and each of "
                f"{counts['n_second_clusters']:,} that cross them"
            )
        elif self.labels is None:
            units = f"each of {fit.data.nobs:,} independent rows"
        else:
            units = f"each of {counts['n_clusters']:,} independent clusters"
        if self.strata is not None:
            units += f", within {counts['n_strata']:,} strata"
        return (
            f"The errors come from deleting {units}. They are adjusted for leverage, "
            "and take Student's t."
        )


def _check_strata(sample: Sample, labels: Ints | None, strata: Ints) -> None:
    if labels is not None:
        strays = np.flatnonzero(owners(strata, labels).take(labels) != strata)
        if len(strays):
            raise ObstatError(
                f"`cluster` {show(sample.groups['cluster'][int(strays[0])])} lies in "
                "more than one of the `strata`; if its labels start again in each "
                "stratum, pass both columns, as in cluster='stratum:cluster'"
            )
    count = int(strata.max()) + 1
    if count == (sample.nobs if labels is None else labels.max() + 1):
        unit = "row" if labels is None else "cluster"
        raise ObstatError(
            f"each of the {count:,} `strata` holds one {unit}, which gives no "
            "variance; pool the strata, or drop them"
        )


def review_thin_tail(fit: Fit, notes: Notes) -> None:
    """Warn of a tail mean or a quantile regression with few rows in its tail."""
    for part in fit.each():
        said = Notes()
        if not part.quantile:  # whose limits hold, or are infinite
            part.statistic.review(part.sample, fit.data.nobs, said)
        if said.lines:
            notes.warn(
                f"The tail on which the {part.label} rests holds under "
                f"{ENOUGH_TAIL_ROWS} rows, so the interval may miss too often. That "
                "takes more data."
            )


def review_single_strata(sizes: Ints | Floats, notes: Notes) -> None:
    """Warn of strata that hold one unit."""
    if singles := int(np.count_nonzero(sizes == 1)):
        notes.warn(
            f"In {singles:,} of the {len(sizes):,} strata there is only one row or "
            "cluster, so their share of the variance is left out; pool them."
        )


def review_lost(shares: Floats, names: Sequence[str], noun: str, notes: Notes) -> None:
    """Warn of parameters that rest on one unit."""
    pairs = zip(names, shares, strict=True)
    if lost := [name for name, share in pairs if share > _MOST_LOST]:
        notes.warn(
            f"No method can measure the error of {listing(lost)}, which rests on one "
            f"{noun}, as when there is one treated {noun}. The interval takes it to "
            "vary as the others do, and may miss often."
        )
