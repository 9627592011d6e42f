"""HAC errors for a regression whose batches do not resemble the whole.

The batches sum the scores of the one fit to all rows, and are not refitted. That is
Newey and West's (1987) estimate, with critical values from working models.
"""

from dataclasses import dataclass, replace

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.options import listing, plural
from obstat.frames.sample import Sample
from obstat.functionals.base import Windows
from obstat.functionals.equations.scores import MEstimator
from obstat.functionals.fit import Fit
from obstat.functionals.numerics import variance_profile
from obstat.functionals.regression.basis import Basis
from obstat.functionals.regression.linearisation import Linearisation, design_of
from obstat.functionals.statistics.descriptive import Autocorrelation
from obstat.inference.batches.plan import BatchPlan
from obstat.inference.dependence.base import Batches, Inference, Memory
from obstat.inference.persistence import PersistenceAndSkewness
from obstat.inference.working import design, dynamics, review
from obstat.inference.working.equation import Equation
from obstat.inference.working.interval import (
    ConditionalInterval,
    ConditionalPivot,
    FullFits,
    batch_covariance,
)
from obstat.native import Floats, Ints
from obstat.thresholds import SHORTER_BATCHES

COV_TYPE = "HAC"
_LEAST_RESIDUAL_DF = 3


@dataclass(frozen=True, eq=False)
class HacFit:
    """A fit's first-order ``forms``, one for each run of its parameters.

    Attributes
    ----------
    x
        The regressors, whose dummies may mark rows of another variance.
    biases
        The bias of each parameter, where that is known.
    weight, reason
        The weight of HAC errors against refitted batches, and a clause that says why.
    """

    fit: Fit
    forms: list[Linearisation]
    x: Floats
    biases: Floats
    weight: float
    reason: str

    @classmethod
    def of(cls, fit: Fit, always: bool, adapt: bool) -> "HacFit | None":
        """Return it if the fit has scores, and it has any weight or ``always``.

        If batches may ``adapt`` to each coefficient, a regression always has some.
        """
        if isinstance(fit.statistic, Autocorrelation):
            return _of_autocorrelation(fit, fit.statistic, always)
        if not fit.is_regression:
            forms = isinstance(fit.statistic, MEstimator) and fit.linearisations
            if not (always and forms):
                return None
            biases = np.zeros(len(fit.names))
            return cls(fit, forms, design_of(fit.data)[0], biases, 1.0, "")
        weight = 0.0 if fit.is_least_squares else nonstationarity(fit.sample)
        adapt = adapt and fit.sample.x is not None and _may_adapt(fit)
        is_wanted = fit.is_least_squares or weight or always or adapt
        if not is_wanted or not fit.linearisations:
            return None
        forms = fit.linearisations
        x = design_of(fit.data)[0]
        if fit.is_least_squares:
            weight = design.nonstationarity(forms[0].design)
        reason = "the regressors change along the series" if weight else ""
        coefficients = fit.whole.value.reshape(len(forms), -1)
        responses = fit.data.y if fit.is_least_squares else ()
        lags = [dynamics.own_lags(x, y) for y in responses]
        for own, values in zip(lags, coefficients, strict=False):
            nearness = dynamics.nearness_to_one(values[list(own)].sum(), len(x))
            if nearness and nearness >= weight:
                weight = nearness
                reason = "the lags' coefficients add up to nearly 1"
        if not (weight or always or adapt):
            return None
        biases = np.zeros(coefficients.shape)
        for j, own in enumerate(lags):
            if own:
                biases[j] = dynamics.bias(forms[j], own, coefficients[j])
        if fit.is_least_squares:
            # Copies, so that a result does not hold on to the whole fit.
            shared = np.ascontiguousarray(forms[0].design)
            forms = [
                replace(form, design=shared, residuals=form.residuals.copy())
                for form in forms
            ]
        return cls(fit, forms, x, biases.ravel(), 1.0 if always else weight, reason)

    def inference(
        self, reported: Ints | slice, plan: BatchPlan, seed: int, notes: Notes
    ) -> Inference:
        """Return the intervals of the ``reported`` parameters, and warn."""
        fit = self.fit
        rows = len(fit.data)
        windows = plan.windows(rows, True)
        interval = self._interval(reported, windows.size, seed, plan.is_free)
        names = tuple(np.array(fit.names, object)[reported])
        forms = reported_forms(self.forms, len(names))
        if modelled := np.array(names)[interval.pivot.factors == 0].tolist():
            notes.add(
                f"Too few stretches of the series bear on {listing(modelled)} for "
                "batches to show the error. It comes from a model of the residuals "
                "instead: an autoregression under independent noise."
            )
        fit.statistic.review(fit.sample, rows, notes)
        if fit.is_regression:
            review.review_leverage(forms, names, notes)
            _review_residuals(interval.pivot, forms, names, fit.data.y_names, notes)
        shape, if_independent = _influence(forms)
        with np.errstate(all="ignore"):
            ess = rows * np.square(if_independent / interval.spread.errors)
        values = FirstOrderEstimates(windows, interval.spread.centre, forms)
        return Inference(
            interval,
            COV_TYPE,
            self._explained(interval),
            batches=Batches(windows, values, refitted=False),
            memory=Memory(shape, ess),
        )

    def _interval(
        self, reported: Ints | slice, size: int, seed: int, adapt: bool
    ) -> ConditionalInterval:
        from scipy import linalg

        k, n = self.forms[0].design.shape
        if n - k < _LEAST_RESIDUAL_DF:
            raise ObstatError(
                f"{plural(n, 'row')} leave too few residuals to measure the error of "
                f"{plural(k, 'coefficient')}; it takes {k + _LEAST_RESIDUAL_DF} rows, "
                "so drop terms or add rows"
            )
        whole = self.fit.whole
        resolution = np.broadcast_to(whole.resolution, self.biases.shape)
        equations = []
        scores = []
        breads = []
        for form, least in zip(
            self.forms, resolution.reshape(len(self.forms), -1), strict=True
        ):
            unit = float(np.abs(form.residuals).max())
            is_exact = (unit * np.hypot.reduce(form.bread, axis=1) <= least).all()
            residuals = 0 * form.residuals if is_exact else form.residuals / unit
            splits = variance_profile.splits_of(self.x, form.information)
            equations.append(
                None if is_exact else Equation.of(form.design, residuals, splits, size)
            )
            scores.append(form.design * residuals)
            breads.append(form.bread * unit)
        stacked = scores[0] if len(scores) == 1 else np.vstack(scores)
        edges = tuple(range(0, k * len(breads) + 1, k))
        covariance = batch_covariance(stacked, size)
        adapt = adapt and _may_adapt(self.fit)
        fits = FullFits(tuple(equations), edges, covariance, seed, adapt)
        directions = linalg.block_diag(*breads)[reported]
        return ConditionalInterval.of(
            fits, whole.value[reported], directions, self.biases[reported]
        )

    def _explained(self, interval: ConditionalInterval) -> str:
        why = f", since {self.reason}" if self.reason else ""
        text = (
            "method='auto' sums the influence of one fit over batches of "
            f"{rows_in(interval.pivot.sizes)}{why}. The standard errors and critical "
            "values allow for the design, and for the residuals' serial correlation"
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
        return text


@dataclass(frozen=True, eq=False)
class FirstOrderEstimates:
    """Each batch's estimate to first order: the whole's, plus its scaled influence."""

    windows: Windows
    centre: Floats
    forms: list[Linearisation]

    def estimates(self, sample: Sample) -> Floats:
        """Return the statistic on each window, as (parameters, windows)."""
        influence = np.vstack([f.bread @ f.design * f.residuals for f in self.forms])
        running = np.pad(influence.cumsum(axis=1), [(0, 0), (1, 0)])
        size = self.windows.size
        sums = running[:, size:] - running[:, :-size]
        starts = np.asarray(self.windows.starts)
        return self.centre[:, None] + sums[:, starts] * len(sample) / size


def _may_adapt(fit: Fit) -> bool:
    """Tell whether the scores give the error closely enough for short batches.

    A quantile regression's rest on a density, which refitting does without.
    """
    kinds = (part.statistic for part in fit.each())
    return fit.is_regression and not any(
        getattr(kind, "rests_on_a_density", False) for kind in kinds
    )


def reported_forms(forms: list[Linearisation], count: int) -> list[Linearisation]:
    """Cut each form to the parameters that are reported, which are its first."""
    return [replace(form, bread=form.bread[: count // len(forms)]) for form in forms]


def rows_in(sizes: Floats) -> str:
    """Say how many rows the batches of some coefficients hold."""
    low = round(sizes.min())
    high = round(sizes.max())
    return plural(high, "row") if low == high else f"{low:,} to {high:,} rows"


def nonstationarity(sample: Sample) -> float:
    """Return, from 0 to 1, how far the design of a batch differs from the whole's."""
    return design.nonstationarity(Basis(*design_of(sample)).design.T)


def _review_residuals(
    pivot: ConditionalPivot,
    forms: list[Linearisation],
    names: tuple[str, ...],
    responses: tuple[str, ...],
    notes: Notes,
) -> None:
    is_long = SHORTER_BATCHES.weight(pivot.sizes / pivot.fits.longest) < 0.5
    are_long = (is_long & pivot.fits.adapt).reshape(len(forms), -1)
    for j, own in enumerate(review.runs_of(names, forms)):
        if (equation := pivot.fits.equations[j]) and j < len(responses):
            at_risk = review.at_risk(forms[j], own, are_long[j])
            review.review_residuals(equation, responses[j], at_risk, notes)


def _influence(forms: list[Linearisation]) -> tuple[PersistenceAndSkewness, Floats]:
    """Return the shape of each influence series, and its error on independent rows."""
    blocks = []
    errors = []
    for form in forms:
        units = np.abs(form.bread).max(axis=1)
        size = np.abs(form.residuals).max() or 1
        bread = form.bread / units[:, None]
        scores = form.design * (form.residuals / size)
        blocks.append(bread @ review.block_means(scores)[0])
        variances = np.abs((bread @ (scores @ scores.T) * bread).sum(axis=1))
        errors.append(np.sqrt(variances) * units * size)
    means = np.vstack(blocks)
    centred = means - means.mean(axis=1, keepdims=True)
    return PersistenceAndSkewness.of(centred), np.concatenate(errors)


def _of_autocorrelation(
    fit: Fit, statistic: Autocorrelation, always: bool
) -> HacFit | None:
    """Take each autocorrelation as the slope on that lag, if the series persists."""
    n = len(fit.sample)
    lags = np.atleast_1d(statistic.lags).tolist()
    firsts = Autocorrelation(1).estimate(fit.sample).value.tolist()
    weight = max(dynamics.nearness_to_one(first, n) for first in firsts)
    if not weight or max(lags) > n // 2:
        return None
    forms = []
    slopes = []
    for y, first in zip(fit.sample.y, firsts, strict=True):
        y = (y - y.mean()) / np.ptp(y)
        for lag in lags:
            x = np.column_stack([np.ones(n - lag), y[:-lag]])
            basis = Basis(x, ("Intercept", "lag"))
            values, residuals = basis.fit(y[lag:])
            padded = np.pad(basis.design.T, [(0, 0), (lag, 0)])
            residuals = np.pad(residuals, (lag, 0))
            forms.append(Linearisation(padded, basis.bread[1:], residuals))
            slopes.append(values[1] - dynamics.autocorrelation_bias(first, lag, n))
    biases = fit.whole.value - slopes
    reason = "the autocorrelation at lag 1 is nearly 1"
    return HacFit(fit, forms, np.ones((n, 1)), biases, max(weight, always), reason)
