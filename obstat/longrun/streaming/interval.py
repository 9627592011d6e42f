"""The overlapping-batch interval of a stream's means."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.execution.work import Work
from obstat.frames.arguments import options
from obstat.frames.sample import Sample
from obstat.functionals.base import Windows
from obstat.functionals.fit import Fit
from obstat.functionals.statistics.mean import Mean
from obstat.inference.batches.estimators import ob_one_pivot
from obstat.inference.batches.plan import BatchPlan
from obstat.inference.dependence.serial import Serial
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.refinements import review_events
from obstat.inference.spec import IntervalSpec
from obstat.longrun.variance.analysis import check_draws
from obstat.longrun.variance.chains import Chains
from obstat.longrun.variance.estimators import VarianceEstimator
from obstat.report.result import Result
from obstat.thresholds import DEFAULT_BETA


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StreamInterval(Result):
    """An overlapping-batch interval from sums of blocks; `obstat.Stream.ci` makes one.

    Attributes
    ----------
    beta : float
        The share of the draws in one batch.
    batch_size, n_batches : int
        The draws in one batch, and the number of batches: one from each block.
    """

    beta: float
    batch_size: int
    n_batches: int
    _confidence: PivotInterval

    @classmethod
    def of(
        cls,
        chains: Chains,
        names: tuple[str, ...],
        beta: float,
        question: IntervalSpec,
        method: str = "OB-I",
    ) -> "StreamInterval":
        """Estimate on batches that hold a share ``beta`` of the blocks."""
        notes = Notes()
        total = chains.total
        count = int(chains.draws.count)
        check_draws(chains, names, notes)
        size = int(options.probability("beta", beta) * total * (1 + 1e-15))
        if not 1 <= size < total:
            raise ObstatError(
                f"`beta`={beta:g} makes a batch of {size} of the {total:,} sums that "
                "the stream holds; pass a share nearer 0.25"
            )
        cov_type = method
        with np.errstate(all="ignore"):
            if method == "auto":
                fit = Fit.of(Mean(), _as_sample(chains, names), Work(1), notes)
                plan = BatchPlan(beta, is_free=beta == DEFAULT_BETA, behind=count)
                found = Serial(plan, 0, question.tail(None)).inference(fit, notes)
                assert found.batches is not None
                confidence = found.confidence
                cov_type = found.cov_type
                size = found.batches.windows.size
                notes.add(found.reason)
                review_events(names, fit.whole.value, fit.trials, notes)
                question = question.fitted(names, fit.whole.value, fit.bounds, notes)
            else:
                confidence = _plain_interval(chains, size)
        notes.issue()
        return cls(
            nobs=count,
            method=method,
            notes=tuple(notes.lines),
            beta=size / total,
            batch_size=round(size * chains.rows_per_block),
            n_batches=total - size + 1,
            _names=names,
            _spread=confidence.spread,
            _confidence=confidence,
            _cov_type=cov_type,
            _spec=question,
        )

    @property
    def sigma2(self) -> pd.Series:
        """The long-run variance of each mean: ``nobs * bse**2``."""
        with np.errstate(over="ignore", under="ignore"):
            return self._series(self.nobs * self._spread.errors**2)

    def critical_value(self, alpha: float | None = None) -> float:
        """Return the number of standard errors from the centre to a finite limit."""
        return float(np.max(self._confidence.pivot.points(self._spec.tail(alpha))[1]))

    def _title(self) -> str:
        return "Overlapping-batch interval: mean of a stream"

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        return [
            ("Critical value", f"{self.critical_value(alpha):.4f}"),
            ("Beta", f"{self.beta:.4g}"),
            ("Batch size", f"{self.batch_size:,}"),
        ]

    def _details(self) -> dict[str, Any]:
        names = ("beta", "batch_size", "n_batches")
        return {name: getattr(self, name) for name in names} | {
            "critical_value": self.critical_value()
        }


def _plain_interval(chains: Chains, size: int) -> PivotInterval:
    """Return OB-I's interval, from batches of so many blocks."""
    total = chains.total
    varying = np.outer(chains.varying, chains.varying)
    covariance = VarianceEstimator("obm")(chains, size) * varying / total
    spread = Spread.of(chains.draws.centre, covariance, chains.unit)
    windows = Windows(range(total - size + 1), size)
    return PivotInterval(spread, ob_one_pivot(total, windows, 0))


def _as_sample(chains: Chains, names: tuple[str, ...]) -> Sample:
    """Return a row for each block, whose means are those of the draws."""
    columns = zip(chains.parts[0], chains.draws.centre, chains.varying, strict=True)
    return Sample(
        tuple(centre + varies * y for y, centre, varies in columns),
        names,
        None,
        None,
        (),
        pd.RangeIndex(chains.total),
        {"behind": np.full(chains.total, chains.rows_per_block)},
        {},
        binary=tuple(_are_binary(chains).tolist()),
    )


def _are_binary(chains: Chains) -> np.ndarray:
    """Tell which columns hold only 0 and 1.

    Of whole numbers, only those two have squares that add up to their own sum.
    """
    count = chains.draws.count
    share = chains.draws.centre
    with np.errstate(all="ignore"):
        events = share * count
        is_whole = np.abs(events - np.rint(events)) <= 1e-12 * count
        squares = np.isclose(chains.draws.norm**2, events * (1 - share), 1e-9, 0)
    return np.asarray(is_whole & squares & ((share != 0) | ~chains.varying))
