"""How long a series remembers, from autoregressions: the pilot for a batch size.

With gamma the autocovariances, batches of b values miss G / b of the long-run variance,
where G = 2 sum(k gamma_k). Means of s values have 1 / s of that variance and 1 / s^2
of that G, so a slow component that no short autoregression reaches shows in them.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from obstat.longrun.chains import Chains, block_means
from obstat.native import Floats

# Each scale is this much coarser than the last; it is fitted on about so many values.
_COARSER, _FEWEST, _MOST = 8, 100, 1 << 16
# A coarser fit must have this lag-one ratio, and so much more reach, to replace one.
_SURE, _LONGER = 4.0, 1.5


@dataclass(frozen=True)
class Memory:
    """A long-run ``variance`` in the chains' unit, and G over it, in values."""

    variance: float
    reach: float

    @classmethod
    def of(cls, chains: Chains) -> "Memory":
        """Fit the first column at each scale, and keep the longest clear memory."""
        best = None
        for scale, series in _scales(chains):
            count = sum(map(len, series))
            covariances = autocovariances(
                series, int(min(10 * math.log10(count), count / 4))
            )
            # Akaike's penalty at the first scale; Schwarz's keeps noise out of others.
            fit = _autoregression(
                covariances, count, 2 if best is None else math.log(count)
            )
            fit = cls(fit.variance * scale, fit.reach * scale)
            clear = covariances[1] > _SURE / math.sqrt(count) * covariances[0]
            if best is None or (clear and fit.reach > _LONGER * abs(best.reach)):
                best = fit
        assert best is not None
        return best

    def batch_size(self, total: int, method: str) -> float:
        """Return the size that minimises the estimator's mean squared error."""
        return float(
            ((1 if method == "bm" else 1.5) * total * self.reach**2) ** (1 / 3)
        )


def _scales(chains: Chains) -> Iterator[tuple[int, list[Floats]]]:
    """Yield standardised block means; fine scales read only the first values."""
    columns, centre, unit = (
        [c[0] for c in chains.parts],
        chains.centre[0],
        chains.unit[0],
    )
    share, scale = max(_MOST // len(columns), _FEWEST), 1
    while max(chains.lengths) > share * scale:
        yield (
            scale,
            [block_means(y[: share * scale], scale, centre) / unit for y in columns],
        )
        scale *= _COARSER
    series = [block_means(y, scale, centre) / unit for y in columns]
    while scale == 1 or sum(map(len, series)) >= _FEWEST:
        yield scale, series
        series, scale = [block_means(z, _COARSER, 0) for z in series], scale * _COARSER


def autocovariances(series: Sequence[Floats], lags: int) -> Floats:
    """Pool the products of centred series at lags 0 to ``lags``, over their values."""
    sums = np.zeros(lags + 1)
    for z in series:
        if lags < 64:
            sums[: len(z)] += [
                z[k:] @ z[: len(z) - k] for k in range(min(lags + 1, len(z)))
            ]
        elif len(z):
            size = 1 << (len(z) + lags).bit_length()
            sums += np.fft.irfft(np.abs(np.fft.rfft(z, size)) ** 2)[: lags + 1]
    return sums / sum(map(len, series))


def _autoregression(covariances: Floats, count: int, penalty: float) -> Memory:
    """Solve Yule and Walker's equations order by order, and keep the best order."""
    noise = float(covariances[0])
    if not noise > 0:
        return Memory(0.0, 0.0)
    polynomial = np.ones(1)
    best = count * math.log(noise), polynomial, noise
    for order in range(1, len(covariances)):
        partial = float(polynomial @ covariances[order:0:-1]) / noise
        if not abs(partial) < 1 - 1e-9:
            break
        polynomial = np.append(polynomial, 0)
        polynomial, noise = (
            polynomial - partial * polynomial[::-1],
            noise * (1 - partial**2),
        )
        score = count * math.log(noise) + penalty * order
        if score < best[0]:
            best = score, polynomial, noise
    _, a, noise = best
    # The sum of gamma_k z^k from k = 0 is top(z) / a(z); G is twice its slope at 1.
    order = len(a) - 1
    top = np.convolve(a, covariances[: order + 1])[:order] if order else np.zeros(0)
    slope = np.arange(order) @ top * a.sum() - top.sum() * (np.arange(order + 1) @ a)
    return Memory(noise / float(a.sum()) ** 2, 2 * float(slope) / noise)
