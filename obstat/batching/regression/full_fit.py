"""method="auto" for a regression whose batches do not resemble the whole.

The batches sum the influence of the one fit to all rows, and are not refitted.
"""

from dataclasses import dataclass, replace

import numpy as np

from obstat.batching.regression import design, dynamics
from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.options import listing, plural
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Windows
from obstat.functionals.evaluation import Evaluation
from obstat.functionals.numerics import variance_profile
from obstat.functionals.regression.basis import Basis
from obstat.functionals.regression.least_squares import LeastSquares
from obstat.functionals.regression.linearisation import (
    Linearisable,
    Linearisation,
    design_of,
)
from obstat.functionals.statistics.descriptive import Autocorrelation
from obstat.inference.working.equation import Equation
from obstat.inference.working.interval import (
    ConditionalInterval,
    FullFits,
    batch_covariance,
)
from obstat.native import Floats

_LEAST_DEGREES = 3


@dataclass(frozen=True, eq=False)
class FullFit:
    """A statistic's first-order form: a fit for each run of its parameters.

    Attributes
    ----------
    biases
        The bias of each parameter, where that is known.
    reason
        Why batches are not refitted, as a clause; empty if they can be.
    lags
        The columns that are the one response's past, with their lags.
    """

    whole: Estimate
    fits: list[Linearisation]
    x: Floats
    biases: Floats
    reason: str
    lags: dict[int, int]

    @classmethod
    def of(cls, evaluation: Evaluation, data: Sample, always: bool) -> "FullFit | None":
        """Return the form, if it is needed or ``always``, and the statistic has one.

        ``data`` has the rows as they were read.
        """
        statistic, sample, whole = (
            evaluation.statistic,
            evaluation.sample,
            evaluation.whole,
        )
        if isinstance(statistic, Autocorrelation):
            return _of_autocorrelation(statistic, sample, whole)
        if not isinstance(statistic, Linearisable):
            return None
        x, reason = design_of(data)[0], ""
        if isinstance(statistic, LeastSquares):
            fits = statistic.linearised(sample, whole)
            stationary = design.is_stationary(fits[0].design, fits[0].bread)
        else:
            stationary = has_stationary_design(sample)
            if stationary and not always:
                return None
            found = statistic.linearised(sample, whole)
            if found is None:
                return None
            fits = found
        if not stationary:
            reason = "the regressors change along the series"
        biases, lags = np.zeros((len(fits), x.shape[1])), dict[int, int]()
        for j, values in enumerate(whole.value.reshape(len(fits), -1)):
            lags = (
                dynamics.own_lags(x, data.y[j])
                if isinstance(statistic, LeastSquares)
                else {}
            )
            if lags and dynamics.is_near_one(values[list(lags)].sum(), len(x)):
                reason = "the lags' coefficients add up to nearly 1"
            if lags and reason:
                biases[j] = dynamics.bias(fits[j], lags, values)
        if not (reason or always):
            return None
        if isinstance(statistic, LeastSquares):
            z = np.ascontiguousarray(fits[0].design)
            fits = [
                replace(fit, design=z, residuals=fit.residuals.copy()) for fit in fits
            ]
        return cls(
            whole, fits, x, biases.ravel(), reason, lags if len(fits) == 1 else {}
        )

    def interval(self, size: int, seed: int) -> ConditionalInterval:
        """Return the intervals and tests from batches of this size."""
        k, n = self.fits[0].design.shape
        if n - k < _LEAST_DEGREES:
            raise ObstatError(
                f"{plural(n, 'row')} leave too few residuals to measure the error of "
                f"{plural(k, 'coefficient')}; it takes {k + _LEAST_DEGREES} rows, so "
                "drop terms or add rows"
            )
        equations, scores, blocks = [], [], []
        resolution = np.broadcast_to(self.whole.resolution, self.biases.shape).reshape(
            len(self.fits), -1
        )
        for fit, least in zip(self.fits, resolution, strict=True):
            unit = float(np.abs(fit.residuals).max())
            exact = (unit * np.hypot.reduce(fit.bread, axis=1) <= least).all()
            residuals = 0 * fit.residuals if exact else fit.residuals / unit
            splits = variance_profile.splits_of(self.x, fit.information)
            equations.append(
                None if exact else Equation.of(fit.design, residuals, splits, size)
            )
            scores.append(fit.design * residuals)
            blocks.append(fit.bread * unit)
        covariance = batch_covariance(
            scores[0] if len(scores) == 1 else np.vstack(scores), size
        )
        edges = tuple(range(0, k * len(blocks) + 1, k))
        directions = np.zeros((len(self.biases), edges[-1]))
        for j, block in enumerate(blocks):
            directions[
                j * len(block) : (j + 1) * len(block), edges[j] : edges[j + 1]
            ] = block
        fits = FullFits(tuple(equations), edges, covariance, seed)
        return ConditionalInterval.of(fits, self.whole.value, directions, self.biases)

    def explain(self, size: int, interval: ConditionalInterval, notes: Notes) -> None:
        """Say what was chosen."""
        why = f", since {self.reason}" if self.reason else ""
        text = (
            "method='auto' sums the influence of one fit over batches of "
            f"{plural(size, 'row')}{why}. The standard errors and critical values "
            "allow for the design, and for the residuals' serial correlation"
        )
        equations = [e for e in interval.pivot.fits.equations if e]
        ratio = max(
            (1 / e.spreads.min() for e in equations if e.spreads is not None), default=0
        )
        text += f" and unequal spread (up to {ratio:,.1f} times)." if ratio else "."
        if self.biases.any():
            text += (
                " Lags of the response bias the estimates, which moves one limit out."
            )
        notes.add(text)
        pairs = zip(self.whole.names, interval.pivot.factors, strict=True)
        if modelled := [name for name, factor in pairs if not factor]:
            notes.add(
                f"Too few stretches of the series bear on {listing(modelled)} for "
                "batches to show the error. It comes from a model of the residuals "
                "instead: an autoregression under independent noise."
            )


@dataclass(frozen=True, eq=False)
class FirstOrderEstimates:
    """Each batch's estimate to first order: the whole's, plus its scaled influence."""

    windows: Windows
    whole: Estimate
    fits: list[Linearisation]

    def estimates(self, sample: Sample) -> Floats:
        """Return the statistic on each window, as (parameters, windows)."""
        influence = np.vstack(
            [fit.bread @ fit.design * fit.residuals for fit in self.fits]
        )
        running, size = (
            np.pad(influence.cumsum(axis=1), [(0, 0), (1, 0)]),
            self.windows.size,
        )
        sums = (running[:, size:] - running[:, :-size])[
            :, np.asarray(self.windows.starts)
        ]
        return self.whole.value[:, None] + sums * len(sample) / size


def has_stationary_design(sample: Sample) -> bool:
    """Tell whether batches of the rows resemble the whole."""
    basis = Basis(*design_of(sample))
    return design.is_stationary(basis.design.T, basis.bread)


def _of_autocorrelation(
    statistic: Autocorrelation, sample: Sample, whole: Estimate
) -> FullFit | None:
    """Take each autocorrelation as the slope on that lag, if the series persists."""
    n, lags = len(sample), np.atleast_1d(statistic.lags).tolist()
    firsts = Autocorrelation(1).estimate(sample).value.tolist()
    if (
        not any(dynamics.is_near_one(first, n) for first in firsts)
        or max(lags) > n // 2
    ):
        return None
    fits, slopes = [], []
    for y, first in zip(sample.y, firsts, strict=True):
        y = (y - y.mean()) / np.ptp(y)
        for lag in lags:
            basis = Basis(
                np.column_stack([np.ones(n - lag), y[:-lag]]), ("Intercept", "lag")
            )
            values, residuals = basis.fit(y[lag:])
            padded = (
                np.pad(basis.design.T, [(0, 0), (lag, 0)]),
                np.pad(residuals, (lag, 0)),
            )
            fits.append(Linearisation(padded[0], basis.bread[1:], padded[1]))
            slopes.append(values[1] - dynamics.autocorrelation_bias(first, lag, n))
    reason = "the autocorrelation at lag 1 is nearly 1"
    return FullFit(whole, fits, np.ones((n, 1)), whole.value - slopes, reason, {})
