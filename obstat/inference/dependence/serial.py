"""One series: adjusted OB-I, or HAC errors where batches differ from the whole."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from obstat.errors import Notes
from obstat.frames.arguments.options import listing, plural
from obstat.functionals.base import Undefined
from obstat.functionals.fit import Fit
from obstat.functionals.partitioned.least_squares import PooledLeastSquares
from obstat.functionals.regression import fixed_effects
from obstat.inference.averaging import AveragedInterval
from obstat.inference.batches import adjusted, undefined
from obstat.inference.batches.plan import BatchPlan
from obstat.inference.dependence.base import Dependence, Inference
from obstat.inference.dependence.clusters import Clusters
from obstat.inference.fit_events import with_events
from obstat.inference.influential import review_dominant, with_few_rows
from obstat.inference.jackknife.deviations import linearisations_of
from obstat.inference.omitted_seasons import review_seasons
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.working import design, hac, review
from obstat.inference.working.hac import HacFit
from obstat.inference.working.interval import ConditionalInterval
from obstat.native import Floats, Ints
from obstat.thresholds import SHORTER_BATCHES

# Effects past this share of the rows shrink the residuals enough to matter.
_MANY_EFFECTS = 0.1
_ANY_DESIGN = "least squares, quantile regression or `family`, which take any design"


@dataclass(frozen=True)
class Serial(Dependence):
    """Rows in time order, whose errors are stationary.

    ``seed`` is for simulated critical values, and ``tail`` that of the interval which
    the reason describes.
    """

    plan: BatchPlan = BatchPlan()  # noqa: RUF009
    seed: int = 0
    tail: float = 0.025

    def inference(self, fit: Fit, notes: Notes) -> Inference:
        """Allow for serial dependence, and for few influential rows or events."""
        found = self._serial(fit, notes)
        serial = found.confidence
        widened = with_few_rows(serial, fit, lambda: Clusters().interval([fit]))
        reason = found.reason
        if isinstance(widened, AveragedInterval) and widened is not serial:
            weights = widened.pivot.weights
            thin = np.array(fit.names, object)[weights > 0].tolist()
            reason += (
                f" Few rows bear on {listing(thin)}, so the interval is widened toward "
                "that of deleting each row."
            )
            df = np.where(weights > 0, widened.second.df, np.inf)
            review_dominant(fit, df, None, "row", notes)
        return replace(found, confidence=with_events(widened, fit), reason=reason)

    def _serial(self, fit: Fit, notes: Notes) -> Inference:
        """Weigh the two methods, and warn of a season that the formula leaves out."""
        review_effects(fit, notes)
        full, reported = fit.with_dummies()
        found = self._weighed(full, reported, notes)
        if full.sample.x is not None and not self.plan.behind and _has_scores(full):
            forms = hac.reported_forms(full.linearisations or [], len(fit.names))
            review_seasons(fit, forms, found.confidence.spread.errors, notes)
        return found

    def _weighed(self, fit: Fit, reported: Ints | slice, notes: Notes) -> Inference:
        """Weigh HAC errors by how far the batches differ, and how short they may be."""
        one_fit = self._hac(fit, fit.family != "gaussian")
        if one_fit and one_fit.weight == 1:
            return one_fit.inference(reported, self.plan, self.seed, notes)
        said = Notes()
        try:
            batched = self._refitted(fit, reported, one_fit is None, said)
        except Undefined as problem:
            if one_fit := one_fit or self._hac(fit, True):
                return one_fit.inference(reported, self.plan, self.seed, notes)
            raise self._refusal(problem, fit) from problem.__cause__
        if one_fit is None or one_fit.weight < 0.5:
            notes.gather({"": said})
        if one_fit is None:
            return batched
        other = one_fit.inference(reported, self.plan, self.seed, notes)
        names = np.array(fit.names, object)[reported]
        return _averaged(batched, other, one_fit.weight, names)

    def _hac(self, fit: Fit, always: bool) -> HacFit | None:
        if self.plan.behind or self.plan.is_spaced:
            return None
        try:
            return HacFit.of(fit, always, self.plan.is_free)
        except Undefined as problem:
            raise problem.on_all_rows(fit.label) from None

    def _refitted(
        self, fit: Fit, reported: Ints | slice, is_alone: bool, notes: Notes
    ) -> Inference:
        """Refit the batches; if that ``is_alone``, check the residuals too."""
        found = adjusted.inference(
            fit, reported, self.plan, self.seed, self.tail, notes
        )
        if found.memory:
            self._review_design(fit, notes)
            if is_alone and fit.is_least_squares and not found.memory.is_unsettled:
                _review_residuals(fit, reported, notes)
        return found

    def _review_design(self, fit: Fit, notes: Notes) -> None:
        """Warn where a regression that could only be refitted needed HAC errors."""
        statistic = fit.statistic
        has_design = fit.sample.x is not None and statistic.takes_regressors
        # A built-in regression had its design weighed already, unless it is spaced.
        is_built_in = fit.is_regression and not statistic.calls_out
        weight = 0.0
        advice = f"Use {_ANY_DESIGN}, with no `offset` or `batches`."
        if isinstance(statistic, PooledLeastSquares):
            parts = statistic.design_parts(design.PARTS)
            weight = design.nonstationarity_of_parts(*parts)
            advice = (
                "In memory, ci() takes any design, so average the rows by day first."
            )
        elif has_design and (
            self.plan.is_spaced or not (is_built_in or _has_scores(fit))
        ):
            with contextlib.suppress(Undefined):  # a function may take any matrix
                weight = hac.nonstationarity(fit.sample)
        if weight >= 0.5:
            notes.warn(
                f"The regressors change along the series, and the {statistic.label} is "
                "refitted on batches that do not resemble the whole, so the intervals "
                f"may be several times too wide. {advice}"
            )

    def _refusal(self, problem: Undefined, fit: Fit) -> Exception:
        def attempt(plan: BatchPlan) -> object:
            slides = fit.statistic.slides(fit.sample)
            return adjusted.plain_spread(fit, plan.windows(len(fit.data), slides))

        other = remedy(fit, "no `offset` or `batches`") * (self.plan.behind is None)
        return undefined.on_a_batch(problem, fit, self.plan, attempt, other)


def _averaged(
    batched: Inference, one_fit: Inference, least: float, names: np.ndarray
) -> Inference:
    """Average refitted batches with HAC errors, which have the ``least`` weight."""
    assert isinstance(one_fit.confidence, ConditionalInterval)
    evidence = _ShorterBatches(one_fit.confidence, least)
    weights = evidence.weights()
    leading = one_fit if least >= 0.5 else batched
    reason = leading.reason
    is_short = (weights > least) & (weights >= 0.5)
    if is_short.any() and leading is batched:
        assert batched.batches is not None
        sizes = one_fit.confidence.pivot.sizes[is_short]
        reason = (
            f"The regressors and scores behind {listing(names[is_short].tolist())} "
            f"vary fast, so method='auto' chose HAC errors from batches of "
            f"{hac.rows_in(sizes)}."
        )
        if not is_short.all():
            rows = plural(batched.batches.windows.size, "row")
            others = listing(names[~is_short].tolist())
            reason += f" For {others} it chose OB-I, which refits batches of {rows}."
    if least:
        reason += (
            " The case lies between two methods, so the interval averages refitted "
            f"batches ({1 - least:.0%}) and the HAC errors of one fit ({least:.0%})."
        )
    is_hac = weights[~review.is_intercept(names.tolist())].mean() >= 0.5
    return replace(
        leading,
        confidence=AveragedInterval.of(
            batched.confidence, one_fit.confidence, evidence
        ),
        cov_type=(one_fit if is_hac else batched).cov_type,
        reason=reason,
    )


@dataclass(frozen=True, eq=False)
class _ShorterBatches:
    """The weight of HAC errors: the ``least`` for any, and more as batches shorten."""

    interval: ConditionalInterval
    least: float

    def weights(self) -> Floats:
        pivot = self.interval.pivot
        shorter = SHORTER_BATCHES.weight(pivot.sizes / pivot.fits.longest)
        return np.asarray(np.maximum(shorter, self.least))

    def combined(
        self, weights: Floats, first: PivotInterval, second: PivotInterval
    ) -> "_ShorterBatches":
        assert isinstance(second, ConditionalInterval)
        return _ShorterBatches(second, self.least)


def review_effects(fit: Fit, notes: Notes) -> None:
    """Warn of a fixed effect whose many levels may each be a series."""
    for name, codes in fixed_effects.factors_of(fit.data).items():
        is_scattered = np.count_nonzero(np.diff(codes)) > 2 * codes.max()
        if is_scattered and codes.max() > _MANY_EFFECTS * len(codes):
            notes.warn(
                f"The rows are taken as one series, in which `{name}` has "
                f"{codes.max() + 1:,} scattered levels, so the interval may be too "
                f"narrow. If each level is a series of its own, pass series={name!r}."
            )


def remedy(fit: Fit, options: str) -> str:
    """Return what to add to the error for a regression that some batch cannot fit."""
    if fit.sample.x is None:
        return ""
    if _has_scores(fit):
        return f". With {options}, ci() takes any design"
    return f". Or drop `statistic` for {_ANY_DESIGN}"


def _has_scores(fit: Fit) -> bool:
    return fit.is_regression and bool(linearisations_of(fit))


def _review_residuals(fit: Fit, reported: Ints | slice, notes: Notes) -> None:
    names = np.array(fit.names, object)[reported].tolist()
    forms = hac.reported_forms(fit.linearisations or [], len(names))
    for each in zip(
        forms, fit.sample.y_names, review.runs_of(names, forms), strict=True
    ):
        review.review_wandering(*each, notes)
