"""From a fit and checked options to a job, with what the data must decide."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.counts import is_counted
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimator
from obstat.functionals.fit import Fit
from obstat.functionals.reductions.base import Reduction
from obstat.functionals.regression.least_squares import LeastSquares
from obstat.inference.order_statistics import resample_count
from obstat.native import BLOCKS, Floats, Scheme
from obstat.resampling.job import BootstrapJob
from obstat.resampling.refits import Refitter
from obstat.resampling.schemes import dependence, relabelling, support
from obstat.resampling.schemes.asynchronous import ColumnBlocks, Unprepared
from obstat.resampling.schemes.strata import Layout
from obstat.resampling.settings import RESIDUAL_SCHEMES, BootstrapSettings

# A resample of blocks is studentized by batches of this many blocks, and no fewer.
BLOCKS_A_BATCH = 3
LEAST_BATCHES = 8
# Under this many clusters, signs alone give too few different resamples (Webb 2014).
_FEW_CLUSTERS = 12
# From this many, all the signs together give p-values in steps of under 1%.
_FEW_TO_LIST = 8


@dataclass(frozen=True, eq=False)
class Setup:
    """A job, and what was learnt in making it that running it needs too."""

    job: BootstrapJob
    reduction: Reduction | None
    block_size: float | None

    @property
    def facts(self) -> dict[str, Any]:
        """What the result reports of the scheme."""
        scheme = self.job.refitter.scheme
        facts = dict[str, Any]()
        if self.job.fixed and scheme.kind != "draws":
            facts["multipliers"] = scheme.kind
        return facts


def set_up(
    fit: Fit,
    layout: Layout,
    settings: BootstrapSettings,
    seed: tuple[int, int],
    notes: Notes,
) -> Setup:
    """Settle how a fit's rows are resampled."""
    data = fit.data
    statistic = fit.statistic
    sample = fit.sample
    whole = fit.whole
    label = statistic.label
    resample_count(settings.count, len(whole.names))
    fixed = settings.scheme in RESIDUAL_SCHEMES
    if fixed:
        _require_least_squares(statistic, sample, settings.scheme)
    scheme = Scheme(_kind(settings, layout), seed, layout.strata, layout.clusters)

    size = settings.block_size
    columns = None
    if settings.scheme == "asynchronous":
        if data.frame is not None:
            raise ObstatError(
                "scheme='asynchronous' draws other rows for each block of columns, so "
                "there is no frame to pass; drop frame=True"
            )
        columns = ColumnBlocks.of(data.take(layout.order), scheme, size, notes)
        size = columns.size
        functional, rows = fit.functional.for_resampling(data)
        if sample is not fit.unprepared:
            statistic = Unprepared(functional)
            sample = rows
    # A copy, since intervals may be computed later. Workers have no use for labels.
    sample = replace(sample, rows=pd.RangeIndex(len(sample)))
    sample = sample.resampled(np.arange(len(sample)))
    fitted = whole
    whole = whole if statistic.iterative else replace(whole, state=None)
    factors = {name: f.remove_unused_categories() for name, f in data.factors.items()}
    labels: tuple[relabelling.LabelColumn, ...] = ()
    if "cluster" in data.groups and not fixed:
        cluster = data.groups["cluster"].codes.astype(np.int64)
        statistic, sample, labels = relabelling.find(
            statistic, sample, cluster, settings.cluster_names, notes
        )
    elif "groups" in statistic.needs.labels and not scheme.is_blocks:
        notes.warn(
            f"The {label} has `groups`, but single rows are drawn, so the interval "
            "takes no account of them; pass the same column as `cluster`."
        )
    refitter = Refitter(
        statistic, sample, whole, scheme, layout.order, factors, columns, labels
    )
    has_no_units = fixed or refitter.redrawn is not None
    supports = [] if has_no_units else support.supports(fit, scheme, layout.order)
    job = BootstrapJob(
        refitter, label, settings.count, settings.max_failed, fixed, fit.work, supports
    )

    reduction = job.reduction(fitted)
    in_time = functools.partial(
        _series, job, reduction, data, fit.unprepared is not data
    )
    if settings.scheme in BLOCKS:
        series = in_time() or list(zip(data.y_names, data.y, strict=True))
        size = dependence.block_size(size, settings.scheme, series, len(data), notes)
        batches = max(LEAST_BATCHES, int(len(data) / (BLOCKS_A_BATCH * size)))
        scheme = replace(scheme, block=size, batches=min(batches, len(data)))
        job = replace(job, refitter=replace(refitter, scheme=scheme))
    elif scheme.clusters is None and not ("series" in data.groups or is_counted(data)):
        dependence.note_autocorrelation(
            in_time(), data.y, "pass scheme='stationary'", notes
        )
    return Setup(job, reduction, size)


def _kind(settings: BootstrapSettings, layout: Layout) -> str:
    if settings.scheme == "wild":
        units = int(layout.strata[-1])
        inverts = settings.interval == "restricted" or (
            settings.interval == "auto" and layout.clusters is not None
        )
        few = units < (_FEW_TO_LIST if inverts else _FEW_CLUSTERS)
        return settings.multipliers or ("webb" if few else "rademacher")
    if settings.scheme in BLOCKS:
        return settings.scheme
    return "dirichlet" if settings.scheme == "bayesian" else "draws"


def _require_least_squares(statistic: Estimator, sample: Sample, scheme: str) -> None:
    if not isinstance(statistic, LeastSquares) and statistic.averaged(sample) is None:
        raise ObstatError(
            f"scheme={scheme!r} resamples least-squares residuals, so it cannot give "
            f"the {statistic.label}; pass scheme='iid', which resamples whole rows"
        )


def _series(
    job: BootstrapJob, reduction: Reduction | None, data: Sample, holds_series: bool
) -> list[tuple[str, Floats]]:
    """Return the series whose memory matters; beside a model, its influence alone."""
    refitter = job.refitter
    names = []
    columns = []
    if reduction is not None:
        names = list(refitter.whole.names)
        columns = list(reduction.row_influence.T)
    is_mean = refitter.statistic.averaged(refitter.sample) is not None
    if not holds_series and (reduction is None or (data.x is None and not is_mean)):
        names = [*data.y_names, *names]
        columns = [*(y[refitter.order] for y in data.y), *columns]
    if len(refitter.scheme.strata) > 2 and refitter.scheme.clusters is None:
        columns = [refitter.scheme.centred(y[:, None])[:, 0] for y in columns]
    return list(zip(names, columns, strict=True))
