"""From a sample to the result of ``obstat.ci``: fit, dependence, result."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obstat.batching import group_means
from obstat.batching.methods.named import NamedMethod
from obstat.batching.result import AutoResult, BatchResult
from obstat.batching.unit_results import ClusterResult, SeriesResult
from obstat.errors import Notes
from obstat.execution.work import Work
from obstat.frames.counts import COUNTS
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional
from obstat.functionals.fit import Fit
from obstat.functionals.growth import review_growth
from obstat.functionals.informative import informative
from obstat.functionals.statistics.mean import Mean
from obstat.inference.dependence.base import Dependence, Inference
from obstat.inference.dependence.choice import dependence_of
from obstat.inference.dependence.clusters import Clusters
from obstat.inference.dependence.panel import Panel
from obstat.inference.dependence.serial import Serial
from obstat.inference.review import review_quantiles
from obstat.inference.spec import IntervalSpec
from obstat.native import Ints
from obstat.report import by_group
from obstat.report.groups import GroupFit, GroupResult
from obstat.report.prediction import FormulaPredictor

CiResult = BatchResult | SeriesResult | ClusterResult


@dataclass(frozen=True, eq=False)
class Fitter:
    """The checked options of a call; the rows are ``timed`` if it has ``time``.

    One series gets the ``named`` method or, if there is none, ``serial``. Rows that are
    ``independent`` are no series.
    """

    functional: Functional
    serial: Serial
    named: NamedMethod | None
    spec: IntervalSpec
    timed: bool
    work: Work
    independent: bool = False

    def whole(self, sample: Sample, notes: Notes) -> CiResult:
        """Make one estimate from all the rows."""
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            is_default = self.named is None
            rows = sample
            if is_default:
                is_unordered = self.independent or "cluster" in sample.groups
                rows = informative(self.functional, sample, is_unordered, notes)
            fit = Fit.of(self.functional, rows, self.work, notes, finite=is_default)
            dependence = dependence_of(
                rows, self.timed, self._ungrouped(rows), self.serial
            )
            inference = dependence.reviewed(fit, notes)
            review_quantiles(inference.confidence, fit.names, self.spec, notes)
            review_growth(fit, notes)
            return self._result(fit, sample, dependence, inference, notes)

    def by_group(self, sample: Sample, by: Any, notes: Notes) -> GroupResult:
        """Make an estimate for each group."""
        quiet = replace(self, work=Work(self.work.n_jobs))
        return by_group.of_sample(
            sample,
            by,
            self.functional,
            quiet.whole,
            self.timed,
            self.spec,
            self.work,
            notes,
            lambda rows: self._plain_means(sample, rows),
        )

    def _ungrouped(self, rows: Sample) -> Dependence:
        """Return the dependence of rows that have no series, clusters or strata."""
        if self.independent or COUNTS in rows.extras:
            return Clusters()
        return self.named or self.serial

    def _result(
        self,
        fit: Fit,
        sample: Sample,
        dependence: Dependence,
        inference: Inference,
        notes: Notes,
    ) -> CiResult:
        spread = inference.confidence.spread
        bounds = fit.statistic.bounds if self.named else fit.bounds
        spec = self.spec.fitted(fit.names, spread.centre, bounds, notes)
        fields: dict[str, Any] = {
            "nobs": sample.nobs,
            "method": "auto",
            "family": fit.each()[0].family,
            "notes": tuple(notes.lines),
            "_names": fit.names,
            "_label": fit.label,
            "_spread": spread,
            "_confidence": inference.confidence,
            "_cov_type": inference.cov_type,
            "_spec": spec,
            "_predictor": FormulaPredictor.of(fit, spread.centre, sample),
        }
        if isinstance(dependence, Clusters):
            return ClusterResult(**fields, _counts=dependence.counts)
        if "series" in fit.data.groups:
            count = (
                int(dependence.series.max()) + 1 if isinstance(dependence, Panel) else 1
            )
            periods = fit.data.rows.nunique() if self.timed else None
            return SeriesResult(**fields, n_series=count, n_periods=periods)
        assert inference.batches is not None
        is_small = self.serial.plan.is_small and inference.cov_type != "subsampling"
        fields |= {
            "beta": 0.0 if is_small else inference.batches.windows.size / len(fit.data),
            "_sample": replace(fit.data, frame=None).kept(),
            "_locates": fit.statistic.locates,
            "_batches": inference.batches,
        }
        if inference.memory:
            return AutoResult(**fields, _memory=inference.memory)
        fields["method"] = inference.cov_type
        return BatchResult(**fields)

    def _plain_means(
        self, sample: Sample, rows: Mapping[Any, Ints]
    ) -> dict[Any, GroupFit]:
        """Fit at once the groups whose one mean takes the default with no warning."""
        is_plain = (
            self.named is None
            and not self.independent
            and self.serial.plan.is_free
            and type(self.functional) is Mean
            and sample.x is None
            and len(sample.y) == len(sample.groups) == 1
            and not np.isfinite(self.spec.bounds).any()
        )
        return (
            group_means.of_plain_groups(sample, rows, self.serial.seed)
            if is_plain
            else {}
        )
