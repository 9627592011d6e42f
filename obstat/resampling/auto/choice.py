"""What interval="auto" takes from the dependence, and what resamples must add to it."""

from dataclasses import dataclass, replace

import numpy as np

from obstat import thresholds
from obstat.errors import Notes
from obstat.functionals.fit import Fit
from obstat.functionals.reductions.base import Reduction
from obstat.functionals.regression.fixed_effects import share_absorbed
from obstat.functionals.regression.linearisation import Linearisation
from obstat.functionals.statistics.pairs import Ratio
from obstat.inference.dependence.base import Dependence, Inference
from obstat.inference.dependence.clusters import Clusters
from obstat.inference.fit_events import with_events
from obstat.inference.jackknife.interval import JackknifeInterval
from obstat.inference.jackknife.units import Deletions
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.refinements import ProportionInterval
from obstat.resampling.refits import Refitter

# BCa cannot see a unit that holds even this share of a variance alone.
_MOST_LOST = 0.01
# Small samples keep their resamples with so many strata beyond the first.
_FEW_STRATA = 3


def is_sound(interval: PivotInterval) -> np.ndarray:
    """Tell for which parameters BCa can be trusted, from a one-way jackknife."""
    leading = interval.leading
    if not isinstance(leading, JackknifeInterval) or len(leading.measures) > 1:
        return np.zeros(len(interval.spread.errors), bool)
    (own,) = leading.measures
    return np.asarray(
        (own.df >= thresholds.BCA_LEAST_DF)
        & (np.abs(own.skew) < thresholds.BCA_MOST_SKEWNESS)
        & (leading.spread.errors > 0)
        & (interval.thin == 0)
        & (own.lost < _MOST_LOST)
    )


@dataclass(frozen=True, eq=False)
class Choice:
    """The interval that `obstat.ci` would give, and what the resamples add to it.

    Attributes
    ----------
    partner
        The interval whose limit is taken where it lies further out, if there is one.
    takes_bca
        Whether BCa serves the parameters for which it is sound.
    """

    inference: Inference
    partner: str | None = None
    takes_bca: bool = False

    @classmethod
    def of(
        cls,
        fit: Fit,
        dependence: Dependence,
        refitter: Refitter,
        reduction: Reduction | None,
        notes: Notes,
    ) -> "Choice":
        """Choose, where drawing the scheme's units keeps all the dependence."""
        scheme = refitter.scheme
        # A resample of a stratum of m units has (m - 1) / m of its variance.
        if len(scheme.strata) - 2 > max(
            thresholds.MOST_STRATA_TO_RESAMPLE * scheme.units, _FEW_STRATA
        ):
            return cls(dependence.inference(fit, notes))
        is_linear = fit.statistic.averaged(fit.sample) is not None
        studentizes = (
            (is_linear or fit.is_mean or isinstance(fit.statistic, Ratio))
            and reduction is not None
            and scheme.units >= thresholds.LEAST_UNITS_TO_STUDENTIZE
            and not fit.trials.all()
        )
        has_many_rows = (
            scheme.clusters is None and scheme.units > thresholds.BCA_LEAST_DF
        )
        if reduction and has_many_rows and not fit.is_regression:
            # Many rows need no more than the influence that BCa takes anyway.
            assert isinstance(dependence, Clusters)
            forms = Linearisation.of_deletions(reduction.row_influence, is_linear)
            strata = dependence.strata
            rows = Clusters(strata=None if strata is None else strata[refitter.order])
            skewed = not (studentizes or fit.trials.all())
            screen = rows.interval([replace(fit, given=forms)], skewed)
            interval = with_events(ProportionInterval.of(screen, fit.trials), fit)
            if is_sound(interval).all():
                rows.review(screen, fit, "row", notes)
                partner = _partner(fit, studentizes, interval)
                return cls(Inference(interval, rows.cov_type), partner, True)
        found = dependence.inference(fit, notes)
        if not isinstance(found.confidence.leading, JackknifeInterval):
            return cls(found)
        if studentizes and isinstance(found.confidence, JackknifeInterval):
            # The studentized limits supply the skew.
            source = found.confidence.source
            source = replace(source, first=replace(source.first, skewed=False))
            found = replace(found, confidence=source.interval())
        effects = [codes[refitter.order] for codes in fit.absorbed]
        shrunk = effects and (
            share_absorbed(effects, scheme.unit_of_rows())
            > thresholds.MOST_EFFECTS_FOR_BCA
        )
        return cls(found, _partner(fit, studentizes, found.confidence), not shrunk)

    @property
    def sound(self) -> np.ndarray:
        """Which parameters BCa would serve."""
        return is_sound(self.inference.confidence) & self.takes_bca

    @property
    def needs_resamples(self) -> bool:
        """Whether any limit comes from them."""
        return self.partner is not None or bool(self.sound.any())


def _partner(fit: Fit, studentizes: bool, interval: PivotInterval) -> str | None:
    """Return none where the analytic interval holds in small samples by itself."""
    is_of_samples = (
        "sample" in fit.sample.extras
    )  # a tuple's means, which may be skewed
    has_leverage = fit.is_regression and not Deletions.of([fit]).refits
    is_exact = interval.exact | (interval.thin == 1)
    if is_exact.all() or (has_leverage and not is_of_samples):
        return None
    return "studentized" if studentizes else "bca"
