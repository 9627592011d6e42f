"""Intervals from deleting clusters of one dimension, or of two that cross."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from obstat.inference.jackknife.deviations import JackknifeDeviations
from obstat.inference.persistence import PersistenceAndSkewness
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.protocols import Limits, NullDistribution
from obstat.laws.jackknife import JackknifePivot
from obstat.laws.joint import Hotelling, LargestRatio
from obstat.native import Floats
from obstat.thresholds import DF_FOR_SKEWNESS


@dataclass(frozen=True, eq=False)
class Measure:
    """In one dimension: (units, combinations) ``deviations``, and their shape.

    ``corrected_skew`` is the part of the ``skew`` that moves a limit. The deviations
    include the factor ``widening``, for dependence between the units. ``lost`` is the
    share of the variance that lies with units that cannot be deleted.
    """

    deviations: Floats
    df: Floats
    lost: Floats
    skew: Floats
    corrected_skew: Floats
    widening: Floats


@dataclass(frozen=True, eq=False)
class ClusterDimension:
    """The deviations of each run of the parameters, under one clustering.

    ``blocks`` is the influence of shorter stretches in order, as (blocks, parameters).
    The units are consecutive batches of so many ``series``, or else independent.
    """

    runs: Sequence[JackknifeDeviations]
    blocks: Floats | None = None
    series: int = 0
    skewed: bool = True

    @functools.cached_property
    def _edges(self) -> np.ndarray:
        return np.cumsum([0, *(run.values.shape[1] for run in self.runs)])

    @property
    def count(self) -> int:
        """The number of units."""
        return self.runs[0].count

    def measured(self, weights: Floats) -> Measure:
        """Measure each row of ``weights @ parameters``."""
        deviations = np.zeros((len(self.runs[0].values), len(weights)))
        lost, regressed = np.zeros((2, len(weights)))
        df = np.full(len(weights), max(self.count - 1.0, 1))
        touched = np.logical_or.reduceat(weights != 0, self._edges[:-1], axis=1)
        for j in np.flatnonzero(touched.any(axis=0)).tolist():
            rows = np.flatnonzero(touched[:, j])
            run = self.runs[j]
            own, own_df, own_lost = run.measured(
                weights[rows, self._edges[j] : self._edges[j + 1]]
            )
            deviations[:, rows] += own
            del own
            df[rows] = np.minimum(df[rows], own_df)
            lost[rows] = np.maximum(lost[rows], own_lost)
            regressed[rows] += run.bread is not None
        unit = _in_units(deviations)
        counts = self.runs[0].counts
        of_one = unit if counts is None else unit / np.sqrt(counts)[:, None]
        skew = (
            np.einsum("ij,ij,ij->j", unit, unit, of_one)
            / np.maximum(np.square(unit).sum(axis=0), 1) ** 1.5
        )
        widening = np.ones(len(weights))
        if self.blocks is not None:
            blocks = _in_units(self.blocks @ weights.T).T
            shape = PersistenceAndSkewness.of(
                blocks - blocks.mean(axis=1, keepdims=True)
            )
            is_larger = np.abs(shape.cautious_skew) > np.abs(skew)
            skew = np.where(is_larger | (self.series > 0), shape.cautious_skew, skew)
            if self.series:
                widening = batch_widening(shape.cautious, self.count, self.series)
        # With few degrees of freedom, a coefficient's measured skew is all noise.
        used = self.skewed * np.where(regressed, DF_FOR_SKEWNESS.weight(df), 1)
        deviations *= widening
        return Measure(deviations, df, lost, skew, skew * used, widening)


def _in_units(columns: Floats) -> Floats:
    return columns / np.maximum(np.abs(columns).max(axis=0), 1e-300)


def batch_widening(pieces: Floats, batches: int, series: int) -> Floats:
    """Return how far batches understate an error, if the memory is an AR(1)'s.

    All the series together are ``pieces`` autocorrelation times long.
    """

    def share(parts: int) -> Floats:
        """Return the variance of one part's sum, over its long-run value."""
        length = 2 * np.clip(pieces, series, 1e12) / parts
        return 1 + np.expm1(-length) / length

    return np.sqrt(
        (batches - 1) * share(series) / (batches * share(batches) - share(series))
    )


@dataclass(frozen=True, eq=False)
class Jackknife:
    """The estimates at ``centre``, and their deviations in one dimension or two.

    With two, what the ``first`` has beyond the ``cells`` that both share is added to
    the ``second`` (Cameron, Gelbach and Miller 2011). The first is also a lower bound.
    """

    centre: Floats
    first: ClusterDimension
    second: ClusterDimension | None = None
    cells: Floats | None = None

    def interval(self, weights: Floats | None = None) -> "JackknifeInterval":
        """Return the confidence for ``weights @ parameters``, or for each parameter."""
        weights = np.eye(len(self.centre)) if weights is None else weights
        each = [
            dimension.measured(weights)
            for dimension in (self.first, self.second)
            if dimension
        ]
        unit = np.max([np.abs(one.deviations).max(axis=0) for one in each], axis=0)
        # Less than this is what rounding leaves where deviations cancel.
        unit[unit <= 1e-13 * np.abs(weights) @ self._sizes] = np.inf
        deviations = [one.deviations / unit for one in each]
        variances = np.square(deviations[0]).sum(axis=0)[None]
        floor = np.zeros(len(weights))
        if self.cells is not None:
            shared = np.square(self.cells @ weights.T / unit).sum(axis=0)
            floor = variances[0]
            own = np.maximum(variances[0] - shared, 0)
            # The first holds the dependence that cells have within its own units,
            # so only what the second has beyond the cells is widened.
            wide = np.maximum(np.square(deviations[1]).sum(axis=0), 1e-300)
            gain = np.square(each[1].widening)
            spare = (gain - 1) * np.minimum(shared, wide / gain)
            deviations[1] = deviations[1] * np.sqrt(1 - spare / wide)
            variances = np.array([own, np.square(deviations[1]).sum(axis=0)])
            # The first makes up the variance to its own, if the sum falls short.
            whole = np.maximum(own, floor - variances[1])
            deviations[0] = deviations[0] * np.sqrt(
                whole / np.maximum(np.square(deviations[0]).sum(axis=0), 1e-300)
            )
        stacked = np.vstack(deviations) if len(deviations) > 1 else deviations[0]
        spread = Spread.of(
            weights @ self.centre, stacked.T @ stacked, np.nan_to_num(unit, posinf=0)
        )
        total = np.maximum(np.square(stacked).sum(axis=0), 1e-300)
        df, skews = (
            np.array([getattr(one, n) for one in each])
            for n in ("df", "corrected_skew")
        )
        pivot = JackknifePivot(variances / total, df, skews, floor / total)
        return JackknifeInterval(spread, pivot, self, weights, each)

    @functools.cached_property
    def _sizes(self) -> Floats:
        return np.concatenate(
            [np.abs(run.values).max(axis=0) for run in self.first.runs]
        )


@dataclass(frozen=True, eq=False)
class JackknifeInterval(PivotInterval):
    """Confidence for ``weights @`` a jackknife's parameters."""

    pivot: JackknifePivot
    source: Jackknife
    weights: Floats
    measures: Sequence[Measure]

    remeasures = True

    @functools.cached_property
    def if_normal(self) -> "JackknifeInterval":
        """The same with no allowance for skew or kurtosis."""

        def normal(dimension: ClusterDimension) -> ClusterDimension:
            runs = [replace(run, is_linear=True) for run in dimension.runs]
            return replace(dimension, runs=runs, skewed=False)

        source = self.source
        second = source.second and normal(source.second)
        return replace(source, first=normal(source.first), second=second).interval(
            self.weights
        )

    def joint_limits(self, alpha: float, sides: int) -> Limits:
        """Return `limits` that hold for all parameters at once."""
        return self.limits(alpha / sides / len(self.weights))

    def combined(self, weights: Floats) -> "JackknifeInterval":
        """Return the confidence for ``weights @ parameters``."""
        return self.source.interval(weights @ self.weights)

    def wald(
        self, null: Floats | float, n_sims: int | None
    ) -> tuple[float, NullDistribution]:
        """Return the statistic that tests ``null`` jointly, and its distribution."""
        count = len(self.weights)
        df = float(self.pivot.df.min())
        if 2 * count <= df + 1 or count == 1:
            return self.spread.distance(null), Hotelling(count, df)
        # So few units cannot give the correlations of so many constraints.
        return self.spread.largest(null), LargestRatio(count, df)
