"""Statistics of two series, written ``a + b ~ 1`` or ``a ~ b``."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.docstrings import with_shared_docs
from obstat.frames.arguments.options import listing
from obstat.frames.counts import COUNTS
from obstat.frames.data import columns
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Estimator, Undefined
from obstat.functionals.reductions.wins import MannWhitneyReduction
from obstat.functionals.statistics.smooth import LEAST_SHARE, Smooth, StandardisedSeries
from obstat.native import Floats

_MOST_CORRELATED = 50
# A ratio is far from normal if its base is under so many standard errors (Hayya,
# Armstrong and Gressis 1975).
_LEAST_ERRORS = 1 / 0.39


def as_responses(sample: Sample, label: str, most: int = 2) -> Sample:
    """Return the sample with its regressors, less the intercept, as more responses."""
    y = list(sample.y)
    names = list(sample.y_names)
    if sample.x is not None:
        for name, column in zip(sample.x_names, sample.x.T, strict=True):
            if name != "Intercept":
                y.append(column)
                names.append(name)
    if not 2 <= len(y) <= most:
        count = "two" if most == 2 else f"2 to {most}"
        raise ObstatError(
            f"the {label} takes {count} series, not {listing(names)}; write the "
            "formula as 'a + b ~ 1'"
        )
    return replace(sample.with_responses(y, names), x=None, x_names=())


def review_base(
    subject: str, could_be_zero: bool, is_negative: bool, notes: Notes
) -> None:
    """Warn of a relative figure whose base, ``subject``, makes it misleading."""
    if could_be_zero:
        notes.warn(
            f"The base, {subject}, cannot be told from 0, so a figure relative to it "
            "could have any size or sign. Report the difference instead."
        )
    elif is_negative:
        notes.warn(
            f"The base, {subject}, is negative, so a rise shows as a fall in a figure "
            "relative to it. Report the difference instead."
        )


def _lone_factor(sample: Sample) -> pd.Categorical | None:
    """Return the factor, if the right of the formula is one factor and nothing else."""
    if len(sample.factors) != 1 or sample.x is None:
        return None
    ((name, factor),) = sample.factors.items()
    factor = columns.used_levels(factor)
    if not all(
        x == "Intercept" or (x.startswith(name) and "]:" not in x)
        for x in sample.x_names
    ):
        return None
    if len(factor.categories) > _MOST_CORRELATED:
        raise ObstatError(
            f"`{name}` has {len(factor.categories):,} levels, and a ratio of groups "
            f"takes at most {_MOST_CORRELATED}; pool its levels"
        )
    return factor


@with_shared_docs
@dataclass(frozen=True)
class Ratio(Smooth):
    """The mean of the first series over the mean of the second.

    With a factor, as in ``spend ~ arm``, it is the mean at each other level over the
    mean at the first.

    See Also
    --------
    Mean : Each mean on its own.

    Notes
    -----
    It is not the mean of the rows' ratios, which is ``I(a / b) ~ 1``. The second mean
    must be several standard errors from zero.

    References
    ----------
    .. [1] %(Asmussen2007)s

    Examples
    --------
    >>> import obstat
    >>> data = {"cost": range(100, 200), "jobs": [2, 4] * 50}
    >>> fit = obstat.ci("cost + jobs ~ 1", data, statistic="ratio", method="OB-I")
    >>> fit.params.round(2).to_dict()
    {'cost / jobs': 49.83}
    """

    label = "ratio of means"
    separable = False

    def prepare(self, sample: Sample) -> tuple[Estimator, Sample]:
        """Find the two series, or the series and its groups."""
        factor = _lone_factor(sample)
        if factor is None:
            return self, as_responses(sample, self.label)
        self._require_one_response(sample)
        (y,) = sample.y
        (name,) = sample.y_names
        levels = factor.categories.tolist()
        inside = [(factor.codes == code) * 1.0 for code in range(len(levels))]
        series = [column for share in inside for column in (y * share, share)]
        names = [f"{part}[{level}]" for level in levels for part in (name, "rows")]
        return GroupRatio(), replace(
            sample.with_responses(series, names), x=None, x_names=()
        )

    def _review_input(self, sample: Sample, notes: Notes) -> None:
        self._review_base(sample, notes)
        if sample.x is None or sample.factors or sample.x.shape[1] > 2:
            return
        name = sample.x_names[-1]
        values = np.unique(sample.x[:, -1])
        if len(values) == 2:
            notes.warn(
                f"The ratio divides by the mean of `{name}`, which has only two "
                f"values. For the ratio of those two groups' means, write C({name}). "
                f"If the division is meant, write '{sample.y_names[0]} + {name} ~ 1'."
            )

    def _review_base(self, sample: Sample, notes: Notes) -> None:
        rows = sample.extras.get(COUNTS, np.broadcast_to(1.0, len(sample)))
        if (factor := _lone_factor(sample)) is not None:
            name = f"{sample.y_names[0]}[{factor.categories[0]}]"
            base = sample.y[0][factor.codes == 0]
            rows = rows[factor.codes == 0]
        else:
            pair = as_responses(sample, self.label)
            name = pair.y_names[1]
            base = pair.y[1]
        if base.min() < 0:
            base = base / np.abs(base).max()
            mean = np.average(base, weights=rows)
            variance = np.average(np.square(base - mean), weights=rows) / rows.sum()
            could_be_zero = mean**2 < _LEAST_ERRORS**2 * variance
            review_base(f"the mean of `{name}`", could_be_zero, mean < 0, notes)

    def _names(self, sample: Sample) -> tuple[str, ...]:
        return (" / ".join(sample.y_names),)

    def _values(self, series: list[StandardisedSeries]) -> list[Floats]:
        top, bottom = (one.centre + one.scale * one.mean(one.z) for one in series)
        scale = series[1].scale
        if len(bottom) > 1:
            size = max(scale, np.abs(bottom).max())
            bottom[np.abs(bottom) <= LEAST_SHARE * size] = np.nan
        elif abs(bottom[0]) <= 1e-14 * scale:
            raise Undefined(f"the mean of `{series[1].name}` is zero")
        return [top / bottom]


@dataclass(frozen=True)
class GroupRatio(Smooth):
    """Each group's mean over the first group's.

    The series are, for each group in turn, the response within it and its indicator.
    """

    label = "ratio of the groups' means"
    separable = False

    def _names(self, sample: Sample) -> tuple[str, ...]:
        first, *others = sample.y_names[::2]
        return tuple(f"{name} / {first}" for name in others)

    def _values(self, series: list[StandardisedSeries]) -> list[Floats]:
        each = [one.centre + one.scale * one.mean(one.z) for one in series]
        # The share of a group that is absent, like a mean of zero, is only rounding.
        for one, means in zip(
            [series[0], *series[1::2]], [each[0], *each[1::2]], strict=True
        ):
            if len(means) > 1:
                means[np.abs(means) <= LEAST_SHARE * one.scale] = np.nan
            elif abs(means[0]) <= 1e-12 * one.scale:
                raise Undefined(f"`{one.name}` adds up to zero")
        first, *others = (s / n for s, n in zip(each[::2], each[1::2], strict=True))
        return [mean / first for mean in others]


@with_shared_docs
@dataclass(frozen=True)
class Correlation(Smooth):
    """Pearson's correlation of each pair of series.

    See Also
    --------
    Autocorrelation : The correlation of a series with its past.

    Notes
    -----
    Two series that both trend or wander can be strongly correlated with no link between
    them. Take ``diff()`` of each first.

    References
    ----------
    .. [1] %(Vaart1998)s

    Examples
    --------
    >>> import obstat
    >>> from statsmodels.datasets import macrodata
    >>> data = macrodata.load_pandas().data
    >>> obstat.ci("infl + tbilrate ~ 1", data, statistic="correlation").params.round(2)
    corr(infl, tbilrate)    0.62
    dtype: float64
    """

    label = "correlation"
    bounds = (-1.0, 1.0)
    separable = False

    def prepare(self, sample: Sample) -> tuple[Estimator, Sample]:
        """Find the series."""
        return self, as_responses(sample, self.label, _MOST_CORRELATED)

    def _review_input(self, sample: Sample, notes: Notes) -> None:
        for name, factor in sample.factors.items():
            if (count := len(columns.used_levels(factor).categories)) > 2:
                notes.warn(
                    f"`{name}` is a factor with {count} levels, so the correlations "
                    "are with its dummies, over all rows. For an ordered scale, "
                    "convert it to numbers; for a correlation within each level, fit "
                    "its rows alone."
                )

    def _names(self, sample: Sample) -> tuple[str, ...]:
        pairs = itertools.combinations(sample.y_names, 2)
        return tuple(f"corr({a}, {b})" for a, b in pairs)

    def _values(self, series: list[StandardisedSeries]) -> list[Floats]:
        each = [(one, *one.mean_and_variance()) for one in series]
        return [
            np.clip(
                (a.mean(a.z * b.z) - a_mean * b_mean) / np.sqrt(a_var * b_var), -1, 1
            )
            for (a, a_mean, a_var), (b, b_mean, b_var) in itertools.combinations(
                each, 2
            )
        ]


@dataclass(frozen=True)
class MannWhitney(Estimator):
    """The probability that one series' value exceeds another's; ties count half.

    Write ``a + b ~ 1`` for two series, or ``y ~ group`` for the rows of a second
    level against those of the first. No difference is 0.5, which `t_test` can test.

    See Also
    --------
    scipy.stats.mannwhitneyu : The test for independent rows.

    Notes
    -----
    It is the statistic U over the number of pairs, which is also the area under the ROC
    curve.

    References
    ----------
    .. [1] Mann, H. B. and Whitney, D. R. (1947). On a test of whether one of two random
       variables is stochastically larger than the other. The Annals of Mathematical
       Statistics 18.

    Examples
    --------
    >>> import obstat
    >>> from statsmodels.datasets import macrodata
    >>> data = macrodata.load_pandas().data
    >>> obstat.ci("tbilrate + infl ~ 1", data, statistic="mann_whitney").params.round(2)
    P(tbilrate > infl)    0.66
    dtype: float64
    """

    label = "Mann-Whitney probability"
    bounds = (0.0, 1.0)

    def prepare(self, sample: Sample) -> tuple[Estimator, Sample]:
        """Find the two series, or the series and its groups."""
        pair = as_responses(sample, self.label)
        if sample.x is None:
            return self, pair
        if not np.isin(pair.y[1], (0, 1)).all():
            raise ObstatError(
                f"`{pair.y_names[1]}` must have two levels, or be 0 and 1, to split "
                "the rows into groups; for two series write 'a + b ~ 1'"
            )
        return self, replace(sample, x=pair.y[1][:, None], x_names=pair.y_names[1:])

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Return the share of pairs in which the first value is the larger."""
        if sample.x is None:
            first, second = sample.y
            name = "P({} > {})".format(*sample.y_names)
        else:
            chosen = sample.x[:, 0] == 1
            name = sample.x_names[0]
            first = sample.y[0][chosen]
            second = sample.y[0][~chosen]
            if not (first.size and second.size):
                raise Undefined(f"one of the two groups of `{name}` does not occur")
        first = np.sort(first)
        second = np.sort(second)
        wins = sum(second.searchsorted(first, side).sum() for side in ("left", "right"))
        return Estimate((name,), np.array([wins / (2 * first.size * second.size)]))

    def reduction(self, sample: Sample) -> MannWhitneyReduction:
        """Return the form in which C computes it on resamples."""
        rows = np.arange(len(sample))
        if sample.x is not None:
            return MannWhitneyReduction(
                sample.y[0], sample.x[:, 0].astype(np.int64), rows
            )
        side = np.repeat([1, 0], len(sample))
        return MannWhitneyReduction(np.concatenate(sample.y), side, np.tile(rows, 2))
