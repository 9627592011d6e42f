"""Whether one column's batches are long enough, and its chains steady and alike."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from obstat.inference.autocovariance import autocovariances
from obstat.longrun.variance.analysis import Analysis
from obstat.longrun.variance.autoregression import AutoregressiveFit
from obstat.longrun.variance.chains import Chains, block_means
from obstat.longrun.variance.estimators import VarianceEstimator
from obstat.native import Floats

# Differences under these would not matter, however sure they were.
_LEAST_RATIO = 1.25
_LEAST_CORRELATION = 0.15
_LONGER = 4
_SIZES = 24
_LAGS = 20
_IACTS_A_BATCH = 2
_OVERLAPPING = VarianceEstimator("obm")


@dataclass(frozen=True)
class CheckValue:
    """One check's value, which is flagged if it passes the limit."""

    check: str
    value: float
    limit: float


@dataclass(frozen=True, eq=False)
class ColumnChecks:
    """One column's chains, with the variance and the batch size that were reported.

    Variances are over the draws' own, and sizes count the chains' values.
    """

    chains: Chains
    analysis: Analysis
    reported: float
    memory: AutoregressiveFit

    @property
    def hac(self) -> float:
        """The autoregressive estimate, which uses no batches."""
        return self.memory.variance * self.chains.rows_per_block

    def variance(self, size: int) -> float:
        """Return the estimate from overlapping batches of another size."""
        return float(_OVERLAPPING(self.chains, size)[0, 0]) * self.chains.rows_per_block

    @property
    def longest(self) -> int:
        """The longest batch that is of use."""
        return max(
            min(min(self.chains.lengths), self.chains.total // 3), self.analysis.size
        )

    def curve(self) -> tuple[Floats, Floats]:
        """Return batch sizes in draws, and the estimate at each."""
        top = min(self.longest, 10 * self.analysis.size)
        sizes = np.unique(np.rint(np.geomspace(1, top, _SIZES)).astype(int))
        return sizes * self.chains.rows_per_block, np.array(
            [self.variance(s) for s in sizes.tolist()]
        )

    def correlations(self, size: int, lags: int = _LAGS) -> tuple[Floats, int]:
        """Return the autocorrelations of means of ``size`` values, and their count."""
        chains = self.chains
        means = [
            block_means(y, size, chains.centre[0]) / chains.unit[0]
            for (y,) in chains.parts
        ]
        count = sum(map(len, means))
        covariances = autocovariances(means, max(min(lags, count // 2), 1))
        return covariances / (covariances[0] or 1), count

    def findings(self, level: float) -> list[CheckValue]:
        """Run the checks, each with a false-alarm probability of about ``level``."""
        size = self.analysis.size
        df = self.analysis.df
        chains = self.chains
        longer = min(_LONGER * size, self.longest)
        reported = max(self.reported, 1e-300)
        freedom = _OVERLAPPING.df(chains.lengths, longer)
        correlations, count = self.correlations(size, 1)
        memory = max(reported, self.hac) - 1
        return [
            CheckValue(
                "plateau",
                self.variance(longer) / reported,
                max(_LEAST_RATIO, special.chdtri(freedom, level) / freedom),
            ),
            CheckValue(
                "batch correlation",
                correlations[1],
                max(
                    _LEAST_CORRELATION, (0.5 - special.ndtri(level)) / math.sqrt(count)
                ),
            ),
            CheckValue(
                "HAC",
                self.hac / reported,
                max(_LEAST_RATIO, df / special.chdtri(df, 1 - level)),
            ),
            CheckValue(
                "IACT",
                max(memory, 0) / (size * chains.rows_per_block),
                1 / _IACTS_A_BATCH,
            ),
            *self._steadiness(level),
        ]

    def _steadiness(self, level: float) -> list[CheckValue]:
        """Test the chains' slopes and levels against the noise about their lines."""
        lengths = np.array(self.chains.lengths)
        levels = []
        slopes = []
        rests = []
        for (y,) in self.chains.parts:
            z = self.chains.standard(y, 0)
            t = np.arange(len(y)) - (len(y) - 1) / 2
            t /= np.linalg.norm(t) or 1
            levels.append(z.mean())
            slopes.append(t @ z)
            rests.append((z - levels[-1] - slopes[-1] * t,))
        rest = Chains.of(rests)
        noise = 1e-30
        freedom = math.inf
        if rest.varying[0]:
            memory = AutoregressiveFit.of(rest)
            noise = max(memory.variance * rest.unit[0] ** 2, noise)
            # An autoregression's estimate is about as steady as its best batches' is.
            size = np.clip(
                memory.batch_size(rest.total, "obm"), 1, lengths.min() / 4 + 1
            )
            freedom = max(rest.total / size / 2, 2)
        out = [
            _ratio_test(
                "drift", np.square(slopes).sum() / noise, len(lengths), freedom, level
            )
        ]
        if len(lengths) > 1:
            between = lengths @ (levels - lengths @ levels / lengths.sum()) ** 2
            out.append(
                _ratio_test("chains", between / noise, len(lengths) - 1, freedom, level)
            )
        return out


def _ratio_test(
    check: str, squares: float, count: int, freedom: float, level: float
) -> CheckValue:
    return CheckValue(
        check, squares / count, special.fdtri(count, min(freedom, 1e6), 1 - level)
    )
