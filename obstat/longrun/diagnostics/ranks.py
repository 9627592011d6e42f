"""R-hat and the bulk and tail ESS of Vehtari and others (2021), and nested R-hat."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obstat import native
from obstat.execution.cancellation import check_cancelled
from obstat.execution.threads import threaded
from obstat.longrun.variance.chains import Chain, in_groups, joined
from obstat.native import Floats, Ints

#: The published limits: on R-hat, and on each ESS, for a chain and for four or more.
MOST_R_HAT = 1.01
_ESS_A_CHAIN = 100
_ESS_IN_ALL = 400
LEAST_LENGTH = 4
# Past so many lags, or products in all, a Fourier transform is quicker than sums.
_SUMMED_LAGS = 512
_SUMMED_PRODUCTS = 1 << 30
_ENTRIES = 1 << 16


@dataclass(frozen=True, eq=False)
class RankDiagnostics:
    """Each column's values, NaN for a constant, and the least ESS to trust."""

    r_hat: Floats
    ess_bulk: Floats
    ess_tail: Floats
    least_ess: int

    @classmethod
    def of(cls, parts: Sequence[Chain]) -> "RankDiagnostics":
        """Measure chains; longer ones give as many last draws as the shortest has."""
        from scipy import special

        width = len(parts[0])
        parts = _last_draws(parts)
        length = len(parts[0][0])
        least = min(_ESS_A_CHAIN * len(parts), _ESS_IN_ALL)
        if length < LEAST_LENGTH:
            unknown = np.full(width, np.nan)
            return cls(unknown, unknown, unknown, least)
        half = length // 2
        # Each chain is split in two, and an odd one loses its middle draw.
        kept = np.tile(np.arange(length) != (half if length % 2 else -1), len(parts))
        count = 2 * half * len(parts)
        scores = special.ndtri((np.arange(2 * count - 1) / 2 + 5 / 8) / (count + 1 / 4))

        def measured(columns: slice) -> Floats:
            x = joined(parts, columns)
            series = native.rank_series(x, kept, scores).reshape(4, len(x), -1, half)
            bulk, low, high = (_mixing(series[kind]) for kind in (0, 2, 3))
            r_hat = np.fmax(bulk[:, 0], native.mixing(series[1], 0)[:, 0])
            out = np.array([r_hat, bulk[:, 1], np.minimum(low[:, 1], high[:, 1])])
            out[:, x.min(axis=1) == x.max(axis=1)] = np.nan
            return out

        step = _ENTRIES // count + 1
        groups = [slice(first, first + step) for first in range(0, width, step)]
        r_hat, bulk, tail = np.hstack(threaded(measured, groups, 32 * count * width))
        return cls(r_hat, bulk, tail, least)

    @property
    def unmixed(self) -> np.ndarray:
        """Which columns have too high an R-hat."""
        return self.r_hat > MOST_R_HAT

    @property
    def scarce(self) -> np.ndarray:
        """Which columns have too low a bulk or tail ESS."""
        return np.minimum(self.ess_bulk, self.ess_tail) < self.least_ess

    @property
    def badness(self) -> Floats:
        """How far each column is towards either limit, which lies at 1."""
        shortfall = self.least_ess / np.minimum(self.ess_bulk, self.ess_tail)
        worse = np.fmax((self.r_hat - 1) / (MOST_R_HAT - 1), shortfall)
        return np.where(np.isnan(worse), 0, worse)


def _last_draws(parts: Sequence[Chain]) -> list[Chain]:
    last = slice(-min(len(chain[0]) for chain in parts), None)
    return [
        chain[:, last]
        if isinstance(chain, np.ndarray)
        else tuple(y[last] for y in chain)
        for chain in parts
    ]


def _mixing(z: Floats) -> Floats:
    """Return R-hat and the ESS of each matrix of split chains."""
    from scipy import fft

    n = z.shape[2]
    firsts = z[:, :, :1].copy()
    out = native.mixing(z, max(min(_SUMMED_LAGS, _SUMMED_PRODUCTS // z[0].size), 1))
    for j in np.flatnonzero(np.isnan(out[:, 1])).tolist():
        check_cancelled()
        size = fft.next_fast_len(2 * n, real=True)
        power = np.square(np.abs(fft.rfft(z[j], size))).mean(axis=0)
        covariances = fft.irfft(power, size)[None, :n] / n
        # The kernel has centred the chains, and needs their levels again.
        z[j] += firsts[j] - z[j, :, :1]
        out[j, 1] = native.mixing(z[j : j + 1], n, covariances)[0, 1]
    return out


def nested_r_hat(parts: Sequence[Chain], superchains: Ints) -> Floats:
    """Return that of Margossian and others (2024); the superchains are of one size."""
    order = np.argsort(superchains, kind="stable")
    parts = _last_draws([parts[c] for c in order])
    count = int(superchains.max()) + 1
    length = len(parts[0][0])

    def measured(columns: slice) -> Floats:
        x = joined(parts, columns)
        x -= x[:, :1].copy()
        x = (x / np.abs(x).max(axis=1, keepdims=True)).reshape(
            len(x), count, -1, length
        )
        means = x.mean(axis=3)
        within = x.var(axis=3, ddof=1).mean(axis=(1, 2)) if length > 1 else 0
        between = means.var(axis=2, ddof=1).mean(axis=1) if x.shape[2] > 1 else 0
        return np.sqrt(1 + means.mean(axis=2).var(axis=1, ddof=1) / (within + between))

    with np.errstate(all="ignore"):
        return np.concatenate(in_groups(parts, measured))


def most_nested_r_hat(chains_each: int, length: int) -> float:
    """Return the limit, which allows for the variance that single draws leave."""
    return (MOST_R_HAT**2 + (1 / chains_each if length == 1 else 0)) ** 0.5
