"""Means and weighted means of partitioned rows, as means of their blocks."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.frames.sample import Sample
from obstat.functionals.base import Functional
from obstat.functionals.numerics.moments import Moments
from obstat.functionals.partitioned.block_sums import BlockSums, Summing, centred_sums
from obstat.functionals.statistics.mean import Mean
from obstat.native import Floats, Ints


@dataclass(frozen=True)
class BlockMeans(Mean):
    """The means of blocks that move, to first order, as another statistic does."""

    title: str = "mean"

    @property
    def label(self) -> str:
        """The statistic in words."""
        return self.title


@dataclass(frozen=True, eq=False)
class Blocked:
    """A statistic of blocks, and the variance of a row's influence over a block's."""

    functional: Functional
    sample: Sample
    ratio: Floats


class Blockwise(ABC):
    """A statistic of one group of chains, given what the first pass found in them."""

    @abstractmethod
    def summing(self, chains: Sequence[Any]) -> Summing:
        """Say what the second pass must add up."""

    @abstractmethod
    def blocked(self, blocks: BlockSums) -> Blocked:
        """Return the statistic on a row for each block."""

    def corrected(self, blocks: BlockSums) -> bool:
        """Learn from the second pass, and tell whether it must be made again."""
        return False

    def as_rows(self, blocks: BlockSums) -> tuple[Functional, Sample]:
        """Return an ordinary statistic on as many rows for each block as it takes."""
        found = self.blocked(blocks)
        return found.functional, found.sample


def block_sample(
    names: Sequence[str], blocks: BlockSums, values: Floats, binary: Sequence[bool] = ()
) -> Sample:
    """Return the sample that has these (responses, blocks) values."""
    return Sample(
        tuple(values),
        tuple(names),
        None,
        None,
        (),
        pd.Index(blocks.edges[:-1]),
        {"behind": np.diff(blocks.edges).astype(np.float64)},
        {},
        binary=tuple(binary) or (False,) * len(names),
    )


def about(
    title: str,
    names: Sequence[str],
    blocks: BlockSums,
    centre: Floats,
    moves: Floats,
    norm: Floats,
    binary: Sequence[bool] = (),
) -> Blocked:
    """Take each block's mean influence, and the ``norm`` of the rows' own."""
    own = np.hypot.reduce(moves, axis=1)
    count = moves.shape[1]
    ratio = np.square(norm / np.where(own > 0, own, np.nan)) * count / blocks.edges[-1]
    sample = block_sample(names, blocks, moves + centre[:, None], binary)
    return Blocked(BlockMeans(title), sample, ratio)


@dataclass(frozen=True, eq=False)
class PlainMeans(Blockwise):
    """The means of the responses."""

    names: Sequence[str]
    moments: Moments

    def summing(self, chains: Sequence[Any]) -> Summing:
        """Add up each response about its mean."""
        return Summing(
            chains,
            functools.partial(centred_sums, self.moments.centre),
            len(self.names),
        )

    def blocked(self, blocks: BlockSums) -> Blocked:
        """Return the blocks' means."""
        centre = self.moments.centre
        norm = self.moments.norm
        n = self.moments.count
        rest = blocks.sums.sum(axis=1) / n
        moves = blocks.deviations(rest, n / blocks.sums.shape[1])
        # Other values have just the variance of 0 and 1 only by design.
        share = centre.clip(0, 1)
        binary = (share == centre) & np.isclose(
            norm, np.sqrt(n * share * (1 - share)), 1e-9, 0
        )
        return about(
            "mean", self.names, blocks, centre + rest, moves, norm, binary.tolist()
        )


@dataclass(frozen=True, eq=False)
class WeightedMeans(Blockwise):
    """The weighted means of the responses; the last column is the weight."""

    names: Sequence[str]
    moments: Moments

    def summing(self, chains: Sequence[Any]) -> Summing:
        """Add up the weighted responses, and what gives the variance of a row."""
        unit = self.moments.norm / self.moments.count**0.5
        add = functools.partial(
            _weighted_sums, self.moments.centre, np.where(unit > 0, unit, 1)
        )
        return Summing(chains, add, 3 * len(self.names) + 2)

    def blocked(self, blocks: BlockSums) -> Blocked:
        """Return each block's part in the ratio of the sums."""
        r = len(self.names)
        n = self.moments.count
        sums = blocks.sums[2 : 2 + r]
        weights = blocks.sums[0]
        total, squared, *others = blocks.sums.sum(axis=1)
        plain, squares, crossed = np.reshape(others, (3, r))
        rest = plain / total
        unit = self.moments.norm[:r] / n**0.5
        moves = (sums - np.outer(rest, weights)) / weights.mean() * unit[:, None]
        norm = np.sqrt(np.maximum(squares - 2 * rest * crossed + rest**2 * squared, 0))
        centre = self.moments.centre[:r] + rest * unit
        return about(
            "weighted mean", self.names, blocks, centre, moves, norm * unit * n / total
        )


def _weighted_sums(
    centre: Floats, unit: Floats, columns: list[Floats], cuts: Ints
) -> Floats:
    w = columns[-1] / centre[-1]
    each = [
        w * ((y - c) / u) for y, c, u in zip(columns[:-1], centre, unit, strict=False)
    ]
    series = [w, w * w, *each, *(u * u for u in each), *(u * w for u in each)]
    return np.array([np.add.reduceat(values, cuts) for values in series])
