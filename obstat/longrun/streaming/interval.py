"""The overlapping-batch interval of a stream's means."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.functionals.base import Windows
from obstat.inference import persistence, proportions
from obstat.inference.adjusted_pivot import AdjustedPivot, shorter_beta
from obstat.inference.persistence import PersistenceAndSkewness
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.proportions import ProportionInterval
from obstat.inference.spec import IntervalSpec
from obstat.laws.distributions import OBT
from obstat.laws.geometry import FLAT, Geometry
from obstat.laws.pivots import LimitPivot
from obstat.longrun.variance.analysis import check_draws
from obstat.longrun.variance.chains import Chains, block_means
from obstat.longrun.variance.estimators import VarianceEstimator
from obstat.native import Floats
from obstat.report.result import Result

DEFAULT_BETA = 0.25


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
        notes, total, count = Notes(), chains.total, int(chains.draws.count)
        check_draws(chains, names, notes)
        if method == "auto":
            width = math.ceil(total / persistence.BLOCKS)
            means = [block_means(y, width, 0) for y in chains.parts[0]]
            blocks = persistence.scaled(np.array(means))[0] * chains.varying[:, None]
            shape = PersistenceAndSkewness.of(blocks)
            if options.probability("beta", beta) == DEFAULT_BETA:
                beta = shorter_beta(count, 1, shape.cautious.min()) or beta
        size = int(options.probability("beta", beta) * total * (1 + 1e-15))
        if not 1 <= size < total:
            raise ObstatError(
                f"`beta`={beta:g} makes a batch of {size} of the {total:,} sums that "
                "the stream holds; pass a share nearer 0.25"
            )
        with np.errstate(all="ignore"):
            matrix = VarianceEstimator("obm")(chains, size) * np.outer(
                chains.varying, chains.varying
            )
            spread = Spread.of(chains.draws.centre, matrix / total, chains.unit)
        starts = range(total - size + 1)
        distribution = OBT(Geometry.of_rows("OB-I", total, size, starts, FLAT))
        plain = LimitPivot(distribution, 0)
        confidence = PivotInterval(spread, plain)
        if method == "auto":
            pivot = AdjustedPivot.of(plain, total, Windows(starts, size), blocks, shape)
            tail, trials = min(question.tail(None), 0.25), _trials(chains)
            notes.add(pivot.explained(shape, names, size / total, tail))
            rows = width * chains.rows_per_block
            found = persistence.troubles(blocks, rows, shape.pieces, len(names))
            persistence.review(
                names, np.where(chains.varying, found, "").tolist(), notes
            )
            proportions.review_events(names, spread.centre, trials, notes)
            confidence = ProportionInterval.of(PivotInterval(spread, pivot), trials)
            if trials.all():
                question = question.fitted(names, spread.centre, (0, 1), notes)
        notes.issue()
        return cls(
            nobs=count,
            method=method,
            notes=tuple(notes.lines),
            beta=size / total,
            batch_size=round(size * chains.rows_per_block),
            n_batches=len(starts),
            _names=names,
            _spread=spread,
            _confidence=confidence,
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


def _trials(chains: Chains) -> Floats:
    """Return the number of draws for each column of 0 and 1, and 0 for any other.

    Of whole numbers, only those two have squares that add up to their own sum.
    """
    count, share = chains.draws.count, chains.draws.centre
    with np.errstate(all="ignore"):
        events = share * count
        is_whole = np.abs(events - np.rint(events)) <= 1e-12 * count
        squares = np.isclose(chains.draws.norm**2, events * (1 - share), 1e-9, 0)
    return count * (is_whole & squares & ((share != 0) | ~chains.varying))
