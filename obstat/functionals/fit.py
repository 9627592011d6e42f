"""An estimate with all that a dependence may ask of it: scores, bread, or refits."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from obstat.errors import Notes
from obstat.execution.work import Work
from obstat.frames.counts import COUNTS
from obstat.frames.sample import Sample
from obstat.functionals import windows as sliding
from obstat.functionals.base import (
    Estimate,
    Estimator,
    Functional,
    Separated,
    Undefined,
    Windows,
)
from obstat.functionals.counted import estimate_of
from obstat.functionals.custom import Custom
from obstat.functionals.equations.scores import MEstimator
from obstat.functionals.numerics.moments import Moments
from obstat.functionals.regression import fixed_effects
from obstat.functionals.regression.least_squares import LeastSquares
from obstat.functionals.regression.linearisation import (
    Linearisation,
    is_linearisable,
)
from obstat.functionals.several import Parts
from obstat.functionals.statistics.mean import Mean
from obstat.functionals.statistics.pairs import Ratio
from obstat.functionals.statistics.quantiles import Quantile
from obstat.functionals.statistics.weighted import (
    Weighted,
    WeightedMean,
    WeightedQuantile,
    sparsities,
)
from obstat.native import Floats, Ints

_PENALISED = (
    "The likelihood has no maximum: {}. So the estimates are Firth's, which are "
    "finite, and a limit that the data cannot set is infinite."
)


@dataclass(frozen=True, eq=False)
class Fit:
    """A statistic's estimate on some rows. Everything else is computed on first use.

    Attributes
    ----------
    functional, data
        What the user asked for, and the rows as read, less any fixed effects.
    statistic, sample, whole
        The estimator that those give, the rows that it takes, and its estimate.
    unabsorbed
        The rows before their fixed effects were taken out, if they have any.
    unprepared
        The rows from which the estimator's were derived.
    rows
        The places of these rows among those that a dependence labels.
    given
        The first-order forms, if they are known already.
    """

    functional: Functional
    data: Sample
    statistic: Estimator
    sample: Sample
    whole: Estimate
    work: Work
    unabsorbed: Sample | None = None
    unprepared: Sample | None = None
    rows: Ints | slice = field(default_factory=lambda: slice(None))
    given: list[Linearisation] | None = None

    @classmethod
    def of(
        cls,
        functional: Functional,
        data: Sample,
        work: Work,
        notes: Notes,
        ordered: bool = True,
        finite: bool = False,
    ) -> "Fit":
        """Estimate on all rows; unless ``ordered``, in a form that any order suits.

        If ``finite``, a likelihood that has no maximum is penalised, and not refused.
        """
        fitted, data = _with_counts_as_weights(functional, data)
        within = fixed_effects.absorbed(fitted, data, notes)
        functional._review_input(within, notes)
        label = functional._label_on(data)
        try:
            form, rows = (fitted, within) if ordered else fitted.for_resampling(within)
            statistic, sample = form.prepare(rows)
            label = statistic.label
            try:
                whole = estimate_of(statistic, sample)
            except Separated as problem:
                # With no events at all, a rate has a limit but a slope has none.
                is_blank = sample.x is not None and not sample.y[0].any()
                if is_blank or not (finite and hasattr(statistic, "finite")):
                    raise
                statistic, sample = statistic.finite(sample)
                whole = statistic.estimate(sample)
                notes.warn(_PENALISED.format(problem.reason))
            sliding.check(whole, whole)
        except Undefined as problem:
            raise problem.on_all_rows(label) from problem.__cause__
        unabsorbed = None if within is data else data
        return cls(functional, within, statistic, sample, whole, work, unabsorbed, rows)

    @classmethod
    def of_linearisations(
        cls, values: Floats, forms: list[Linearisation], rows: Ints | None = None
    ) -> "Fit":
        """Describe estimates that a family made itself, by their first-order forms."""
        whole = Estimate(tuple(map(str, range(len(values)))), values)
        sample = Sample.of_arrays(forms[0].residuals, "residual")
        statistic = _Known(whole)
        places = slice(None) if rows is None else rows
        fit = cls(statistic, sample, statistic, sample, whole, Work(1))
        return replace(fit, rows=places, given=forms)

    # What kind of parameters these are

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the parameters."""
        return self.whole.names

    @property
    def label(self) -> str:
        """The statistic in words."""
        label = self.statistic.label
        if isinstance(self.functional, Weighted) and not label.startswith("weighted"):
            return f"weighted {label}"
        return label

    @functools.cached_property
    def parts(self) -> Sequence["Fit"]:
        """A fit for each statistic, if this is of several; otherwise none."""
        if not isinstance(self.statistic, Parts) or self.given:
            return ()
        return [
            replace(self, statistic=statistic, sample=sample, whole=whole)
            for statistic, sample, whole in self.statistic.parts(
                self.sample, self.whole
            )
        ]

    def each(self) -> Sequence["Fit"]:
        """Return the `parts`, or else this fit alone."""
        return self.parts or [self]

    @functools.cached_property
    def is_regression(self) -> bool:
        """Whether the parameters are the coefficients of a design matrix."""
        if isinstance(self.statistic, MEstimator):
            return any(form.is_regression for form in self.linearisations or ())
        return is_linearisable(self.statistic)

    @property
    def is_least_squares(self) -> bool:
        """Whether the estimates are exactly linear in the responses, given a design."""
        return isinstance(self.statistic, LeastSquares)

    @property
    def is_mean(self) -> bool:
        """Whether the parameters are the means of the responses, weighted or not."""
        return isinstance(self.statistic, Mean | WeightedMean)

    @property
    def quantile(self) -> Quantile | WeightedQuantile | None:
        """The statistic, if the parameters are quantiles of the responses."""
        statistic = self.statistic
        return statistic if isinstance(statistic, Quantile | WeightedQuantile) else None

    @property
    def family(self) -> str:
        """The family of a generalised linear model, and otherwise "gaussian"."""
        if self.statistic.calls_out or not is_linearisable(self.statistic):
            return "gaussian"
        return getattr(self.statistic, "family", "gaussian")

    @property
    def counts(self) -> Floats | None:
        """The number of rows that each stands for, if they are cells."""
        return self.data.extras.get(COUNTS)

    @functools.cached_property
    def trials(self) -> Floats:
        """The trials behind each mean of 0 and 1, and 0 for any other parameter."""
        if self.parts:
            return np.concatenate([part.trials for part in self.parts])
        data = self.data
        is_numpys = (
            isinstance(self.statistic, Custom)
            and self.statistic.function in (np.mean, np.average)
            and len(data.y) == 1
        )
        if isinstance(self.statistic, Ratio):
            # Of the rows where the second is 1, the share where the first is too.
            top, bottom = self.sample.y
            is_share = is_binary(bottom) and is_binary(top) and (top <= bottom).all()
            rows = bottom if self.counts is None else bottom * self.counts
            return np.array([is_share * rows.sum()])
        if data.x is not None or not (is_numpys or self.is_mean):
            return np.zeros(len(self.names))
        if data.binary is not None:
            return data.nobs * np.array(data.binary, np.float64)
        count: float = data.nobs
        if (weights := data.extras.get("weights")) is not None:
            # The effective sample size of Kish (1965).
            rows = np.ones(len(data)) if self.counts is None else self.counts
            count = float(1 / (rows @ np.square(weights / (rows @ weights))))
        return count * np.array([is_binary(y) for y in data.y], np.float64)

    @property
    def bounds(self) -> tuple[float, float]:
        """The values that the parameters can take."""
        return (0, 1) if self.trials.all() else self.statistic.bounds

    # Scores and bread

    @functools.cached_property
    def linearisations(self) -> list[Linearisation] | None:
        """One for each run of the parameters, or None if only refits can tell."""
        statistic = self.statistic
        if self.given:
            return self.given
        if isinstance(statistic, MEstimator):
            return statistic._linearised(self.sample, self.whole)
        if is_linearisable(statistic):
            return statistic.linearised(self.sample, self.whole)
        counts = self.counts
        of_influence = functools.partial(Linearisation.of_influence, counts=counts)
        if (series := statistic.averaged(self.sample)) is not None:
            return [of_influence(y, is_linear=True) for y in series]
        if quantile := self.quantile:
            # Bahadur (1966): the error in the share below it, over the density.
            marks = quantile.influence(self.sample, self.whole)
            slopes = sparsities(quantile, self.sample).tolist()
            return list(map(of_influence, marks, slopes))
        reduction = statistic._reduction_at(self.sample, self.whole)
        if reduction is None:
            return None
        is_linear = isinstance(statistic, Ratio) and bool(self.trials.all())
        if counts is None:
            return Linearisation.of_deletions(reduction.influence(), is_linear)
        deviations = reduction.influence_of_counts(counts)
        return Linearisation.of_deletions(deviations, is_linear, counts)

    @functools.cached_property
    def influence(self) -> Sequence[Floats] | None:
        """For each parameter, a series whose mean moves as it does, in any unit."""
        return self.statistic.influence(self.sample, self.whole)

    # Fixed effects

    @functools.cached_property
    def absorbed(self) -> list[Ints]:
        """The codes of each fixed effect that was taken out of the rows."""
        return list(fixed_effects.factors_of(self.data).values())

    def with_dummies(self) -> tuple["Fit", Ints | slice]:
        """Return the same model with dummies for its fixed effects, if those are few.

        The places of this fit's parameters among its own come second.
        """
        data = self.unabsorbed and fixed_effects.with_dummies(
            self.unabsorbed, self.data.x_names
        )
        if data is None:
            return self, slice(None)
        places = np.arange(len(data.y) * len(data.x_names)).reshape(len(data.y), -1)
        full = Fit.of(self.functional, data, self.work, Notes())
        return full, places[:, : len(self.data.x_names)].ravel()

    # Refits

    @functools.cached_property
    def batches(self) -> sliding.WindowEstimator:
        """What estimates the statistic on runs of consecutive rows."""
        return sliding.WindowEstimator(
            self.statistic, self.sample, self.whole, self.work
        )

    def deviations(self, windows: Windows) -> Floats:
        """Return each window's estimate less the whole's: (parameters, windows)."""
        return np.hstack(list(self.batches.chunks(windows)))

    def moments(self, windows: Windows) -> Moments:
        """Summarise the `deviations`, without storing them where that is possible."""
        return self.batches.moments(windows)

    def without(self, labels: Ints, units: list[int]) -> Iterator[Floats]:
        """Yield the estimate without each unit's rows; NaN where it is undefined."""
        # Workers have no use for the row labels, which can be slow to send.
        sample = replace(self.sample, rows=pd.RangeIndex(len(self.sample)))
        task = functools.partial(_without, self.statistic, sample, self.whole, labels)
        with self.work.counting(len(units), " deletions"):
            for value in self.work.map(task, units):
                yield value
                self.work.advance(1)


@dataclass(frozen=True, eq=False)
class _Known(Estimator):
    """Stands for an estimator that has no other rows to estimate on."""

    whole: Estimate

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        return self.whole


def _with_counts_as_weights(
    functional: Functional, data: Sample
) -> tuple[Functional, Sample]:
    """Return the regression, and its rows, that weighs each cell by its count."""
    is_glm = hasattr(functional, "family")
    is_least_squares = data.x is not None and isinstance(functional, Mean | Weighted)
    if COUNTS not in data.extras or not (is_glm or is_least_squares):
        return functional, data
    weights = data.extras[COUNTS] * data.extras.get("weights", 1)
    data = replace(data, extras={**data.extras, "weights": weights})
    is_plain = isinstance(functional, Mean)
    return Weighted(Mean(), COUNTS) if is_plain else functional, data


def is_binary(y: Floats) -> bool:
    """Tell whether every value is 0 or 1."""
    return y[0] in (0, 1) and all(((v == 0) | (v == 1)).all() for v in (y[:256], y))


def _without(
    statistic: Estimator, sample: Sample, whole: Estimate, labels: Ints, unit: int
) -> Floats:
    try:
        with np.errstate(all="ignore"):
            rest = sample.resampled(np.flatnonzero(labels != unit))
            estimate = statistic.estimate(rest, whole)
        sliding.check(estimate, whole)
    except Undefined:
        return np.full(len(whole.names), np.nan)
    return estimate.value
