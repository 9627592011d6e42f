"""The estimators of a long-run covariance, for one batch size.

Each returns a matrix for the chains' values, in their units. No batch spans two
chains, and all are centred on the grand mean.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from obstat import native
from obstat.functionals.base import side_by_side
from obstat.functionals.numerics.moments import Moments
from obstat.laws.weights import Weight
from obstat.longrun.variance.chains import Chain, Chains, in_groups
from obstat.native import Floats

METHODS = ("bm", "obm", "area", "bartlett", "tukey")

#: Sums the products of two matrices' rows: of every pair, or of each with its own.
Product = Callable[[Floats, Floats], Floats]

_ENTRIES = 1 << 20
_RUN = 1 << 12


@dataclass(frozen=True)
class VarianceEstimator:
    """A method, with the weight function that "area" takes."""

    method: str
    weight: Weight | None = None

    @property
    def least_size(self) -> int:
        """The smallest batch that it can use."""
        return 2 if self.method == "area" else 1

    def batches(self, lengths: list[int], size: int) -> int:
        """Return the number of batches."""
        return sum(n // size if self.method == "bm" else n - size + 1 for n in lengths)

    def __call__(self, chains: Chains, size: int) -> Floats:
        """Return the estimate."""
        return self.each(chains, [size])[0]

    def each(self, chains: Chains, sizes: list[int]) -> list[Floats]:
        """Return the estimate at each size."""
        if isinstance(chains.parts[0], np.ndarray) or self.method in ("tukey", "area"):
            return self._of_matrices(chains, sizes, _all_pairs)
        tiled = self.method == "bm"
        by_chain = [
            _means(chain, chains.centre, sizes, tiled) for chain in chains.parts
        ]
        pooled = map(Moments.pooled, zip(*by_chain, strict=True))
        squares = [
            _products(means if tiled else means.about(0 * chains.centre), chains)
            for means in pooled
        ]
        return self._of_squares(chains, squares, sizes, _all_pairs)

    def variances(self, chains: Chains, sizes: list[int]) -> Floats:
        """Return the diagonal alone at each size, for wide draws."""
        return np.hstack(
            in_groups(
                chains.parts,
                lambda own: self._of_matrices(chains.among(own), sizes, _own_pairs),
            )
        )

    def _of_matrices(
        self, chains: Chains, sizes: list[int], product: Product
    ) -> list[Floats]:
        if self.method == "tukey":
            return [_lag_window(chains, self._window(s), product) for s in sizes]
        if self.method == "area":
            return [_areas(chains, self._filter(s), product) for s in sizes]
        squares = _squared_means(chains, sizes, self.method == "bm", product)
        return self._of_squares(chains, squares, sizes, product)

    def _of_squares(
        self, chains: Chains, squares: list[Floats], sizes: list[int], product: Product
    ) -> list[Floats]:
        """Scale the sums of squares of the batch means."""
        total = chains.total
        out = []
        for square, size in zip(squares, sizes, strict=True):
            count = self.batches(chains.lengths, size)
            if self.method == "bm":
                out.append(size / (count - 1) * square)
            elif self.method == "obm":
                out.append(size * square * total / (count * (total - size)))
            else:
                # Bartlett's window is the batches that hang over each end as well.
                hanging = _overhangs(chains, size, product)
                out.append((size * square + hanging / size) / total)
        return out

    def df(self, lengths: list[int], size: int, short: int = 0) -> float:
        """Return the degrees of freedom, under lugsail with a ``short`` size or not."""
        if self.method == "bm":
            inflation = 4 - 3 * short / size if short else 1
            return (self.batches(lengths, size) - 1) / inflation
        squares = 0.0
        # A step in a long column can ask for batches of a hundred million rows.
        step = size if self.method == "area" else _ENTRIES
        for first in range(0, size, step):
            window = self._window(size, first, first + step)
            if short:
                window *= 2
                narrow = self._window(short, first, first + step)
                window[: len(narrow)] -= narrow
            squares += 2 * float(window @ window) - (0 if first else window[0] ** 2)
        return max(1.0, (sum(lengths) - size) / squares)

    def _window(self, size: int, first: int = 0, stop: int | None = None) -> Floats:
        """Return the weight that it gives each lag below ``size``, or some of them."""
        if self.method == "area":
            power = np.abs(np.fft.rfft(self._filter(size), 2 * size)) ** 2
            return np.fft.irfft(power)[:size][first:stop]
        lags = np.arange(first, min(stop or size, size)) / size
        return (1 + np.cos(math.pi * lags)) / 2 if self.method == "tukey" else 1 - lags

    def _filter(self, size: int) -> Floats:
        """Return the weight of each row of a batch in its area."""
        assert self.weight is not None
        times = np.arange(1, size + 1) / size
        f = self.weight(times)
        return (np.cumsum(f[::-1])[::-1] - f @ times) / size**1.5


def _products(moments: Moments, chains: Chains) -> Floats:
    scale = moments.norm / chains.unit
    return np.outer(scale, scale) * moments.correlation


def _means(
    chain: Chain, centre: Floats, sizes: list[int], tiled: bool
) -> list[Moments]:
    """Summarise the means of one chain's batches of each size, less the centre."""
    length = len(chain[0])
    done = 0
    parts: list[list[Moments]] = [[] for _ in sizes]
    runs = (length - max(sizes)) // _RUN
    if len(chain) == 1 and runs and not tiled:
        spreads = native.window_mean_runs(chain[0], sizes, runs, _RUN, centre[0])
        if not np.isnan(spreads).any():
            parts = [[Moments.of_blocks(s, _RUN)] for s in spreads]
            done = runs * _RUN
    for part, size in zip(parts, sizes, strict=True):
        starts = range(done, length - size + 1, size if tiled else 1)
        pairs = zip(chain, centre, strict=True)
        part.append(
            Moments.of(
                side_by_side(native.window_means(y, starts, size, c) for y, c in pairs)
            )
        )
    return list(map(Moments.pooled, parts))


def _all_pairs(a: Floats, b: Floats) -> Floats:
    return a @ b.T


def _own_pairs(a: Floats, b: Floats) -> Floats:
    return np.einsum("ij,ij->i", a, b)


def _squared_means(
    chains: Chains, sizes: list[int], tiled: bool, product: Product
) -> list[Floats]:
    """Return the squares of the batch means of matrices; ``tiled`` ones are centred."""
    width = len(chains.centre)
    longest = max(sizes)
    squares: list[Any] = [0.0] * len(sizes)
    totals = np.zeros((len(sizes), width, 1))
    counts = np.zeros(len(sizes))
    step = max(_ENTRIES // width, 2 * longest)
    for chain, length in zip(chains.parts, chains.lengths, strict=True):
        for first in range(0, length, step):
            z = chains.standard_rows(chain, slice(first, first + step + longest - 1))
            running = np.zeros((width, z.shape[1] + 1))
            np.cumsum(z, axis=1, out=running[:, 1:])
            for i, size in enumerate(sizes):
                stride = size if tiled else 1
                own = running[:, -first % stride : step + size]
                sums = own[:, size::stride] - own[:, :-size:stride]
                squares[i] += product(sums, sums)
                if tiled:
                    totals[i, :, 0] += sums.sum(axis=1)
                    counts[i] += sums.shape[1]
    return [
        (square - product(total, total) / max(count, 1)) / size**2
        for square, total, count, size in zip(
            squares, totals, counts, sizes, strict=True
        )
    ]


def _overhangs(chains: Chains, size: int, product: Product) -> Floats:
    width = len(chains.centre)
    out: Any = 0.0
    for chain in chains.parts:
        is_matrix = isinstance(chain, np.ndarray)
        back = (
            np.asarray(chain)[:, ::-1] if is_matrix else tuple(y[::-1] for y in chain)
        )
        for end in (chain, back):
            carried = np.zeros((width, 1))
            step = _ENTRIES // width + 1
            for first in range(0, size - 1, step):
                rows = slice(first, min(first + step, size - 1))
                sums = carried + np.cumsum(chains.standard_rows(end, rows), axis=1)
                out = out + product(sums, sums)
                carried = sums[:, -1:]
    return out


def _filtered(
    chains: Chains, taps: Floats, pad: int
) -> Iterator[tuple[Floats, Floats]]:
    """Yield pieces of each chain, padded with zeros, and their convolution."""
    from scipy.signal import oaconvolve

    step = max(_ENTRIES // len(chains.centre), 2 * len(taps))
    for chain, length in zip(chains.parts, chains.lengths, strict=True):
        for first in range(-pad, length + pad - len(taps) + 1, step):
            stop = min(first + step + len(taps) - 1, length + pad)
            z = chains.standard_rows(chain, slice(max(first, 0), stop))
            z = np.pad(z, [(0, 0), (max(-first, 0), max(stop - length, 0))])
            yield z, oaconvolve(z, taps[None], "valid", axes=1)


def _lag_window(chains: Chains, window: Floats, product: Product) -> Floats:
    pad = len(window) - 1
    out: Any = sum(
        product(z[:, pad : pad + smoothed.shape[1]], smoothed)
        for z, smoothed in _filtered(chains, np.append(window[:0:-1], window), pad)
    )
    return (out + out.T) / (2 * chains.total)


def _areas(chains: Chains, weights: Floats, product: Product) -> Floats:
    size = len(weights)
    total = chains.total
    out: Any = sum(product(a, a) for _, a in _filtered(chains, weights[::-1], 0))
    out /= sum(n - size + 1 for n in chains.lengths)
    if len(chains.parts) == 1:
        return out
    # An area cannot see its chain's level, so add what that would add to batch means.
    sums = np.array(
        [
            (chain - chains.centre[:, None]).sum(axis=1)
            if isinstance(chain, np.ndarray)
            else list(map(native.centred_sum, chain, chains.centre))
            for chain in chains.parts
        ]
    )
    levels = sums / chains.unit / np.sqrt(chains.lengths)[:, None]
    return (out * total + size * product(levels.T, levels.T)) / (
        total + size * (len(sums) - 1)
    )
