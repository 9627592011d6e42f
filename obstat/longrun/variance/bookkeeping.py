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
    if len(names) < 2:
        return np.zeros(len(names), bool)
    marked = np.array([bool(_SAMPLER.fullmatch(name)) for name in names])
    first = chains.parts[0]
    head = (
        first[:, :_HEAD]
        if isinstance(first, np.ndarray)
        else [y[:_HEAD] for y in first]
    )
    for j in np.flatnonzero(chains.varying & (np.diff(head) >= 0).all(axis=1)):
        ties = bool(_CLOCK.fullmatch(names[j]))
        marked[j] |= all(_rises(chain[j], ties) for chain in chains.parts)
    return marked & (chains.varying & ~marked).any()


def _rises(y: Floats, ties: bool) -> bool:
    return bool((y[1:] >= y[:-1]).all() if ties else (y[1:] > y[:-1]).all())
