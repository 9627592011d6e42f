"""The interval for a few independent replications, at a data-dependent stop."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from obstat.errors import Notes
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.spec import IntervalSpec
from obstat.laws.student import StudentPivot
from obstat.longrun.fitting import fitted
from obstat.longrun.settings import LongRunSettings
from obstat.longrun.variance.chains import Chains
from obstat.longrun.variance.estimators import VarianceEstimator

# Skew costs Student's interval an error of order 1 / sqrt(n), and stopping when the
# spread is small adds to it. This many degrees of freedom, times sqrt(n - 1), make up
# for both in draws as skewed as an exponential.
_DEGREES = 0.75
# A one-sided test of serial correlation; it errs towards drawing more.
_DOUBTFUL = 1.0
_SETTINGS = LongRunSettings(VarianceEstimator("bm"), 1, False)


def look_independent(chains: Chains, ignored: np.ndarray) -> bool:
    """Tell whether von Neumann's ratio shows no hint of serial correlation."""
    n = chains.total
    ratios = [0.0]
    for j in np.flatnonzero(chains.varying & ~ignored).tolist():
        z = chains.standard(chains.parts[0][j], j)
        correlation = 1 - np.square(np.diff(z)).sum() / (2 * np.square(z).sum())
        ratios.append(correlation / math.sqrt((n - 2) / (n * n - 1)))
    return max(ratios) < _DOUBTFUL + math.sqrt(math.log(max(len(ratios) - 1, 1)))


def independent(
    chains: Chains, names: tuple[str, ...], spec: IntervalSpec, notes: Notes
) -> dict[str, Any]:
    """Return the fields of a result that takes the draws as independent."""
    fields = fitted(chains, names, _SETTINGS, spec, notes)
    df = _DEGREES * math.sqrt(chains.total - 1)
    notes.add(
        "The draws are taken as independent replications, since `min_draws` is under "
        "100. The t distribution has fewer degrees of freedom than usual, to allow for "
        "skew and for stopping when the spread happens to be small."
    )
    return fields | {
        "_analysis": replace(fields["_analysis"], df=df),
        "_confidence": PivotInterval(fields["_spread"], StudentPivot(df)),
    }
