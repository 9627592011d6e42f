"""A statistic on the windows of one sample: by its kernel, or by refitting each."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from obstat.execution.work import Work
from obstat.frames.arguments.options import listing
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Estimator, Sliding, Undefined, Windows
from obstat.functionals.numerics.moments import Moments
from obstat.functionals.reductions.base import Reduction
from obstat.functionals.reductions.joined import JoinedReduction
from obstat.functionals.reductions.models import ModelReduction
from obstat.native import Floats, Ints, Starts

# Iterative fits start from the previous window within a chain, and from the whole
# sample at its head. Chains are fixed, so that any n_jobs gives the same numbers.
CHAIN = 8
# Nanoseconds of one task of a kernel.
_TASK = 2e6


class WindowEstimator:
    """An estimator, its sample and its estimate from all rows."""

    def __init__(
        self, statistic: Estimator, sample: Sample, whole: Estimate, work: Work
    ) -> None:
        self.statistic = statistic
        self.sample = sample
        self.whole = whole
        self.work = work
        self._refits: dict[Windows, Floats] = {}

    def chunks(self, windows: Windows) -> Iterator[Floats]:
        """Yield each window's statistic less ``whole.value``: (parameters, windows)."""
        if isinstance(self.statistic, Sliding):
            for chunk in self.statistic.windows(self.sample, windows, self.whole):
                self.work.advance(chunk.shape[1])
                yield chunk
        else:
            yield self._refitted(windows)

    def moments(self, windows: Windows) -> Moments:
        """Summarise what `chunks` yields."""
        if isinstance(self.statistic, Sliding):
            fused = self.statistic.moments(self.sample, windows, self.whole)
            if fused is not None:
                return fused
        return Moments.of(self.chunks(windows))

    def recall(
        self, windows: Windows, sample: Sample | None = None
    ) -> "BatchEstimates":
        """Return what gives these windows' estimates again, with no user code in it.

        It holds ``sample``, if the rows that it will be shown are not those it takes.
        """
        whole = replace(self.whole, state=None)
        if isinstance(self.statistic, Sliding):
            return BatchEstimates(windows, whole, self.statistic, sample)
        return BatchEstimates(windows, whole, self._refitted(windows))

    def _refitted(self, windows: Windows) -> Floats:
        if windows not in self._refits:
            out = self._by_kernel(windows)
            length = CHAIN if self.statistic.iterative else 1
            # What a kernel gives up on is refitted, which also finds the reason.
            heads = np.unique(np.flatnonzero(np.isnan(out).any(axis=1)) // length)
            chains = [slice(h * length, (h + 1) * length) for h in heads.tolist()]
            self.work.advance(len(out) - sum(len(out[chain]) for chain in chains))
            if chains:
                parts = self._chains([windows.starts[c] for c in chains], windows.size)
                for chain, part in zip(chains, parts, strict=True):
                    out[chain] = part
            self._refits[windows] = out.T
        return self._refits[windows]

    @functools.cached_property
    def _models(self) -> list[ModelReduction]:
        """Those that C can refit, if they make up the statistic."""
        if not self.statistic.iterative:
            return []
        return _models_in(self.statistic._reduction_at(self.sample, self.whole))

    def _by_kernel(self, windows: Windows) -> Floats:
        starts = windows.starts
        columns = []
        for model in self._models:
            step = max(1, int(_TASK / model.cost(windows.size)))
            tasks = [starts[i : i + step] for i in range(0, len(starts), step)]
            task = functools.partial(model.windows, windows.size)
            columns.append(np.vstack(list(self.work.threaded(task, tasks))))
        if columns:
            return np.hstack(columns)
        return np.full((len(starts), len(self.whole.names)), np.nan)

    def _chains(self, chains: list[Starts], size: int) -> list[Floats]:
        # Workers have no use for the row labels, which can be slow to send.
        sample = replace(self.sample, rows=pd.RangeIndex(len(self.sample)))
        task = functools.partial(_chain, self.statistic, sample, self.whole, size)
        parts = []
        failures = []
        for part in self.work.map(task, chains, lambda r: isinstance(r, Undefined)):
            if isinstance(part, Undefined):
                failures.append(part)
            else:
                parts.append(part)
                self.work.advance(len(part))
        if failures:
            raise failures[0]
        return parts


def _models_in(reduction: Reduction | None) -> list[ModelReduction]:
    if isinstance(reduction, JoinedReduction):
        each = [_models_in(one) for one in reduction.reductions]
        return [model for own in each for model in own] if all(each) else []
    return [reduction] if isinstance(reduction, ModelReduction) else []


@dataclass(frozen=True, eq=False)
class BatchEstimates:
    """Window estimates for a result to hold: the kernel if quick, else the numbers.

    ``places`` are the parameters to give, unless that is all.
    """

    windows: Windows
    whole: Estimate
    source: Sliding | Floats
    sample: Sample | None = None
    places: Ints | None = None

    def estimates(self, sample: Sample) -> Floats:
        """Return the statistic on each window, as (parameters, windows)."""
        source = self.source
        sample = self.sample or sample
        if isinstance(source, Sliding):
            source = np.hstack(list(source.windows(sample, self.windows, self.whole)))
        estimates = source + self.whole.value[:, None]
        return estimates if self.places is None else estimates[self.places]


def _chain(
    statistic: Estimator, sample: Sample, whole: Estimate, size: int, starts: Starts
) -> Floats | Undefined:
    """Fit windows in turn. A failure is returned, so that the first one is reported."""
    previous = whole
    deviations = []
    for first in map(int, starts):
        try:
            with np.errstate(all="ignore"):
                previous = statistic.estimate(
                    sample.take(slice(first, first + size)), previous
                )
            check(previous, whole)
        except Undefined as problem:
            return problem.at(first, size)
        deviations.append((previous.value - whole.value) + previous.residual)
    return np.array(deviations)


def check(estimate: Estimate, whole: Estimate) -> None:
    """Raise `Undefined` unless the estimate is finite and has the whole's names."""
    if estimate.names != whole.names:
        raise Undefined(
            f"it has the parameters {listing(estimate.names)}, where all rows give "
            f"{listing(whole.names)}"
        )
    for name, value in zip(estimate.names, estimate.value.tolist(), strict=True):
        if not np.isfinite(value):
            raise Undefined(f"`{name}` is {value}")
