"""Columns that record a sampler's settings or the time, and estimate nothing."""

import re

import numpy as np

from obstat.longrun.variance.chains import Chains
from obstat.native import Floats

# Stan's own columns end in two underscores. Its log density is watched as a parameter.
_SAMPLER = re.compile(r"(?!lp__$)\w+__|\.?(chain|draw|iteration)|walker")
_CLOCK = re.compile(
    r"(.*[_. ])?(t|time|timestamp|clock|step|iter|index|day|year)", re.IGNORECASE
)
_HEAD = 64


def bookkeeping(chains: Chains, names: tuple[str, ...]) -> np.ndarray:
    """Mark those columns, unless no other varies."""
    marked = np.zeros(len(names), bool)
    for j, name in enumerate(names if len(names) > 1 else ()):
        columns = [chain[j] for chain in chains.parts]
        ties = bool(_CLOCK.fullmatch(name))
        marked[j] = bool(_SAMPLER.fullmatch(name)) or (
            chains.varying[j]
            and all(_rises(y[:_HEAD], ties) and _rises(y, ties) for y in columns)
        )
    return marked & (chains.varying & ~marked).any()


def _rises(y: Floats, ties: bool) -> bool:
    return bool((y[1:] >= y[:-1]).all() if ties else (y[1:] > y[:-1]).all())
