"""The few units on which a term rests, once fixed effects have been absorbed.

Absorbing spreads a treated state's dummy over the other states. A resample without
that state then still fits, and gives a number that means nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from obstat.functionals.fit import Fit
from obstat.functionals.regression import fixed_effects
from obstat.native import Ints, Scheme

# A resample lacks all of so many units with probability exp(-20), which is never.
_MOST_UNITS = 20
# A column whose first rows take more values than this is no dummy or dose.
_PROBED_ROWS = 1_000
_MOST_VALUES = 50
_DRAWS_AT_ONCE = 1 << 20


@dataclass(frozen=True, eq=False)
class Support:
    """The only units in which ``term`` differs from what the fixed effects give."""

    term: str
    units: Ints


def supports(fit: Fit, scheme: Scheme, order: Ints) -> list[Support]:
    """Find the terms that rest on few units; ``order`` is the scheme's of the rows."""
    raw = fit.unabsorbed
    if raw is None or raw.x is None or scheme.kind != "draws":
        return []
    units = np.empty(len(order), np.int64)
    units[order] = scheme.unit_of_rows()
    crossing = [
        codes for codes in fit.absorbed if fixed_effects.crossing([codes], units)
    ]
    found = []
    for name in fit.data.x_names if crossing else ():
        column = raw.x[:, raw.x_names.index(name)]
        if len(np.unique(column[:_PROBED_ROWS])) > _MOST_VALUES:
            continue
        for codes in crossing:
            usual = pd.Series(column).groupby(codes).median().to_numpy()
            own = np.unique(units[column != usual.take(codes)])
            if len(own) <= _MOST_UNITS:
                found.append(Support(name, own))
    return found


def lacking(each: Sequence[Support], scheme: Scheme, count: int) -> np.ndarray:
    """Tell which resamples lack all the units of each support: (supports, count)."""
    step = _DRAWS_AT_ONCE // scheme.units + 1
    out = np.zeros((len(each), count), bool)
    for first in range(0, count if each else 0, step):
        counts = scheme.all_weights(np.arange(first, min(first + step, count)))
        for row, support in zip(out, each, strict=True):
            row[first : first + step] = ~counts[:, support.units].any(axis=1)
    return out
