"""How long a series remembers, from autoregressions: the pilot for a batch size.

With gamma the autocovariances, batches of b values miss G / b of the long-run variance,
where G = 2 sum(k gamma_k). Means of s values have 1 / s of that variance and 1 / s^2
of that G, so a slow component that no short autoregression reaches shows in them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from obstat import native
from obstat.longrun.variance.chains import COARSE, Chain, Chains, block_means, in_groups
from obstat.native import Floats

# Each scale is this much coarser than the last; it is fitted on about so many values.
_COARSER = 8
_FEWEST = 100
_MOST = 1 << 16
# A fine scale reads at most this many times that number of values.
_HEAD = 8
# A coarser fit must have this lag-one ratio, and so much longer a mean lag, to replace
# one.
_SURE = 4.0
_LONGER = 1.5


@dataclass(frozen=True)
class AutoregressiveFit:
    """A long-run ``variance`` in the chains' unit, and G over it, in values."""

    variance: float
    mean_lag: float

    @classmethod
    def of(cls, chains: Chains) -> "AutoregressiveFit":
        """Fit one column."""
        return cls(*_fits(chains)[0].tolist())

    def batch_size(self, total: int, method: str) -> float:
        """Return the size that minimises the estimator's mean squared error."""
        return float(
            ((1 if method == "bm" else 1.5) * total * self.mean_lag**2) ** (1 / 3)
        )


def mean_lags(chains: Chains, counted: np.ndarray) -> Floats:
    """Return the `AutoregressiveFit.mean_lag` of each column that is counted."""
    if chains.is_wide:
        groups = in_groups(chains.parts, lambda own: _fits(chains.among(own)))
        return np.concatenate(groups)[counted, 1]
    places = np.flatnonzero(counted).tolist()
    return np.array([_fits(chains.column(j))[0, 1] for j in places])


def _fits(chains: Chains) -> Floats:
    """Fit each column at each scale, and keep its longest clear memory."""
    best = None
    for scale, series in _scales(chains):
        count = sum(z.shape[1] for z in series)
        lags = int(min(10 * math.log10(count), count / 4))
        if best is None:
            # Akaike's penalty at the first scale; Schwarz's keeps noise out of others.
            best = native.autoregressions(_covariances(series, lags), count, 2) * scale
            continue
        first = _covariances(series, 1)
        clear = first[:, 1] > _SURE / math.sqrt(count) * first[:, 0]
        if clear.any():
            # Longer lags are the next scale's.
            covariances = _covariances(series, min(lags, 2 * _COARSER))
            fits = native.autoregressions(covariances, count, math.log(count)) * scale
            longer = clear & (fits[:, 1] > _LONGER * np.abs(best[:, 1]))
            best[longer] = fits[longer]
    assert best is not None
    return best


def _covariances(series: list[Floats], lags: int) -> Floats:
    products = [native.row_lag_products(z, lags + 1) for z in series]
    return np.sum(products, axis=0) / sum(z.shape[1] for z in series)


def _scales(chains: Chains) -> Iterator[tuple[int, list[Floats]]]:
    """Yield each chain's standardised block means; fine scales read only the first."""

    def means(chain: Chain, size: int, rows: int | None = None) -> Floats:
        if chains.is_wide:
            return _coarser(chains.standard_rows(chain, slice(rows)), size)
        z = block_means(chain[0][:rows], size, chains.centre[0])
        return z[None] / chains.unit[0]

    parts = chains.parts
    share = max(_MOST // len(parts), _FEWEST)
    scale = 1
    while max(chains.lengths) > share * scale:
        yield scale, [means(chain, scale, share * min(scale, _HEAD)) for chain in parts]
        scale *= _COARSER
    done = 1
    if chains.coarse and scale >= COARSE:
        parts = tuple((y,) for y in chains.coarse)
        done = COARSE
    series = [means(chain, scale // done) for chain in parts]
    while scale == 1 or sum(z.shape[1] for z in series) >= _FEWEST:
        yield scale, series
        series = [_coarser(z, _COARSER) for z in series]
        scale = scale * _COARSER


def _coarser(z: Floats, size: int) -> Floats:
    """Return the means of each row's whole blocks."""
    if size == 1:
        return z
    count = z.shape[1] // size
    return (
        np.einsum("ijk->ij", z[:, : count * size].reshape(len(z), count, size)) / size
    )
