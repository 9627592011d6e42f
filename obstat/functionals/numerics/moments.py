"""The mean and spread of a stream of vectors, in constant memory at any magnitude."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from obstat import native
from obstat.native import Floats


@dataclass(frozen=True, eq=False)
class Moments:
    """Cross-products about ``centre``, as ``outer(norm, norm) * correlation``.

    Roots are kept because squares leave the range of a double first.
    """

    count: float
    centre: Floats
    norm: Floats
    correlation: Floats

    @classmethod
    def of(cls, chunks: Iterable[Floats]) -> "Moments":
        """Summarise chunks of shape (parameters, values) about their mean."""
        return cls.pooled(map(cls._of_chunk, chunks))

    @classmethod
    def _of_chunk(cls, chunk: Floats) -> "Moments":
        mean, norm = np.array([native.spread(np.ascontiguousarray(r)) for r in chunk]).T
        correlation = np.ones((1, 1))
        if len(chunk) > 1:
            unit = chunk - mean[:, None]
            unit /= np.where(norm == 0, 1, norm)[:, None]
            correlation = unit @ unit.T
        return cls(chunk.shape[1], mean, norm, correlation)

    @classmethod
    def weighted(cls, chunk: Floats, weights: Floats) -> "Moments":
        """Summarise one chunk whose values count ``weights`` times each."""
        total = float(weights.sum())
        moved = chunk - chunk[:, :1]
        shift = moved @ weights / total
        moved = (moved - shift[:, None]) * np.sqrt(weights)
        about_zero = cls._of_chunk(moved).about(np.zeros(len(chunk)))
        return cls(total, chunk[:, 0] + shift, about_zero.norm, about_zero.correlation)

    @classmethod
    def of_series(cls, count: int, mean: float, norm: float) -> "Moments":
        """Take the summary of one series."""
        return cls(count, np.array([mean]), np.array([norm]), np.ones((1, 1)))

    @classmethod
    def of_blocks(cls, spreads: Floats, size: int) -> "Moments":
        """Join the mean and norm of each block of ``size`` values of one series."""
        (mean, between), (level, scatter) = map(native.spread, spreads.T.copy())
        within = math.hypot(level * math.sqrt(len(spreads)), scatter)
        norm = math.hypot(within, between * math.sqrt(size))
        return cls.of_series(len(spreads) * size, mean, norm)

    @classmethod
    def pooled(cls, parts: Iterable["Moments"]) -> "Moments":
        """Join summaries, each taken about its own mean."""
        return functools.reduce(cls._join, parts)

    def _join(self, other: "Moments") -> "Moments":
        count = self.count + other.count
        gap = other.centre - self.centre
        between = gap * math.sqrt(self.count * other.count / count)
        mean = self.centre + gap * (other.count / count)
        return Moments(count, mean, *_add([self, other], between))

    def about(self, centre: Floats) -> "Moments":
        """Move cross-products from the mean to another centre."""
        between = (self.centre - centre) * math.sqrt(self.count)
        return Moments(self.count, centre, *_add([self], between))


def _add(parts: list[Moments], between: Floats) -> tuple[Floats, Floats]:
    """Add up the parts' cross-products and ``outer(between, between)``."""
    norm = np.abs(between)
    for part in parts:
        norm = np.hypot(norm, part.norm)
    share = _share(between, norm)
    correlation = np.outer(share, share)
    for part in parts:
        share = _share(part.norm, norm)
        correlation += np.outer(share, share) * part.correlation
    return norm, correlation


def _share(part: Floats, whole: Floats) -> Floats:
    return part / np.where(whole == 0, 1, whole)
