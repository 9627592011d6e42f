"""Joint tests that reject wherever Bonferroni's rule would, if clusters are few.

Few clusters give the correlations of several estimates so poorly that Wald's test can
pass a set of constraints of which one plainly fails.
"""

import math
from dataclasses import dataclass

import numpy as np

from obstat import thresholds
from obstat.inference.protocols import Confidence, NullDistribution
from obstat.laws.joint import LargestRatio
from obstat.laws.numerics import increasing_root
from obstat.native import Floats


def joint_test(
    confidence: Confidence,
    centre: Floats,
    null: Floats | float,
    n_sims: int | None,
    is_clustered: bool,
) -> tuple[float, NullDistribution]:
    """Return the statistic that tests ``null`` jointly, and its distribution."""
    statistic, distribution = confidence.wald(null, n_sims)
    if len(centre) == 1 or not 0 < statistic < math.inf:
        return statistic, distribution
    many = float(thresholds.DF_FOR_WALD.weight(np.min(confidence.df)))
    wald = None if isinstance(distribution, LargestRatio) else distribution
    if wald and (many == 1 or not is_clustered):
        return statistic, distribution
    shift = (centre - null) / math.sqrt(statistic)
    return statistic, _WithBonferroni(
        confidence, centre, shift, wald, many * bool(wald)
    )


@dataclass(frozen=True, eq=False)
class _WithBonferroni:
    """Bonferroni's rule on each constraint's own p-value, beside any ``wald`` test.

    A statistic x stands for estimates that miss the null by ``shift`` times its root.
    As the clusters become ``many``, the level passes to the Wald test.
    """

    confidence: Confidence
    centre: Floats
    shift: Floats
    wald: NullDistribution | None
    many: float

    @property
    def source(self) -> str:
        return "Wald's and Bonferroni's" if self.wald else LargestRatio.source

    def p_value(self, x: float) -> float:
        if x == math.inf:
            return 0.0
        tails = self.confidence.tails(self.centre - self.shift * math.sqrt(x))
        p_value = 2 * len(self.centre) * float(np.min(tails)) / (1 - self.many)
        if self.wald:
            spare = thresholds.LEVEL_FOR_WALD
            level = spare + (1 - spare) * self.many
            p_value = min(p_value, self.wald.p_value(x) / level)
        return min(p_value, 1.0)

    def critical_value(self, alpha: float) -> float:
        def excess(log_x: float) -> float:
            return alpha - self.p_value(math.exp(log_x))

        return math.exp(increasing_root(excess, 2.0, -30.0, 60.0))
