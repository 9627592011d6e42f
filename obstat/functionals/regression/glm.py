"""Generalised linear models: what the mean becomes with ``family``."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from obstat.errors import ObstatError
from obstat.frames import outcomes
from obstat.frames.counts import COUNTS
from obstat.frames.sample import Needs, Sample
from obstat.functionals.base import Estimate, Estimator, Separated
from obstat.functionals.reductions.models import ModelReduction
from obstat.functionals.regression.basis import Basis
from obstat.functionals.regression.families import Family, NegativeBinomial, family_of
from obstat.functionals.regression.linearisation import Linearisation, design_of
from obstat.native import FittedModel, Floats

_LABELS = {
    "poisson": "Poisson regression",
    "quasipoisson": "quasi-Poisson regression",
    "negbin": "negative binomial regression",
    "binomial": "logistic regression",
    "quasibinomial": "quasi-binomial regression",
}
_KERNELS = {
    "negbin": "negative_binomial",
    **dict.fromkeys(outcomes.BINOMIAL, "binomial"),
}
_MOST_STEPS = 60
_MOST_HALVINGS = 30
_TOLERANCE = 1e-9
# Past this multiple of the mean, a negative binomial's shape makes it a Poisson.
_LOG_THETA = (-12.0, 14.0)


@dataclass(frozen=True, eq=False)
class GeneralisedLinear(Estimator):
    """The coefficients of a log or logit link, by maximum likelihood.

    With ``failures``, the second response counts those, as R's ``cbind()`` has it. If
    ``penalised``, the rows hold Firth's pseudo-events, and "observed" the real ones.
    """

    family: str
    exposure: Any = None
    weights: Any = None
    failures: bool = False
    penalised: bool = False
    iterative = True
    takes_regressors = True
    _regresses = True

    @property
    def label(self) -> str:
        """The statistic in words."""
        return _LABELS[self.family]

    @property
    def needs(self) -> Needs:
        """The exposure, the weights and any offset."""
        given = {"exposure": self.exposure, "weights": self.weights}
        return Needs({n: v for n, v in given.items() if v is not None}, offset="keep")

    def prepare(self, sample: Sample) -> tuple[Estimator, Sample]:
        """Check the outcome, and fold any offset into the exposure."""
        extras = dict(sample.extras)
        binomial = self.family in outcomes.BINOMIAL
        if binomial and "offset" in extras:
            raise ObstatError(outcomes.NO_OFFSET)
        if binomial and self.failures and len(sample.y) == 2 and self.exposure is None:
            outcomes.check(
                pd.Series(sample.y[1], sample.rows, name=sample.y_names[1]),
                None,
                "",
                "poisson" if self.family == "binomial" else "quasipoisson",
            )
            extras["exposure"] = sample.y[0] + sample.y[1]
            sample = sample.with_responses(sample.y[:1], sample.y_names[:1])
        self._require_one_response(sample)
        name = self.exposure if isinstance(self.exposure, str) else "exposure"
        for option, shown in (("exposure", name), ("weights", "weights")):
            if option in extras:
                outcomes.refuse_negative(
                    pd.Series(extras[option], sample.rows, name=shown)
                )
        y = pd.Series(sample.y[0], sample.rows, name=sample.y_names[0])
        outcomes.check(y, extras.get("exposure"), name, self.family)
        size = extras.pop("exposure", np.ones(len(y))) * np.exp(extras.pop("offset", 0))
        if not np.isfinite(size).all():
            raise ObstatError(
                "the offset overflows a float; it is the log of the exposure, as in "
                "offset(log(n))"
            )
        return self, replace(sample, extras={**extras, "exposure": size})

    def shortest(self, sample: Sample) -> int:
        """Return the fewest rows that give a meaningful estimate."""
        return 10 * max(1, len(sample.x_names))

    def estimate(self, sample: Sample, start: Estimate | None = None) -> Estimate:
        """Return the coefficients; the state is the negative binomial's shape."""
        x, names = design_of(sample)
        family = self._family(sample)
        most = family.size.sum() if self.family in outcomes.BINOMIAL else math.inf
        if not 0 < family.y.sum() < most:
            raise Separated(
                f"`{sample.y_names[0]}` has {'only' if family.y.any() else 'no'} events"
            )
        used = family.size > 0
        if not used.all():
            x = x[used]
            family = replace(family, y=family.y[used], size=family.size[used])
        basis = Basis(x, names)
        c = basis.design.T @ (
            np.full(len(x), family.start()) if start is None else x @ start.value
        )
        c = _maximised(family, basis, c, names)
        theta = None
        for _ in range(_MOST_STEPS if isinstance(family, NegativeBinomial) else 0):
            before = theta
            theta = _shape(family, basis.design @ c)
            family = NegativeBinomial(family.y, family.size, theta)
            c = _maximised(family, basis, c, names)
            if before and abs(math.log(theta / before)) < 1e-6:
                break
        return Estimate(
            names,
            basis.bread @ c,
            state=theta,
            resolution=basis.resolution([np.array([1e3])]),
        )

    def linearised(self, sample: Sample, whole: Estimate) -> list[Linearisation]:
        """Return the first-order form, from Pearson's residuals."""
        family, linear = self.fitted_family(sample, whole)
        return [
            Linearisation.of(
                sample, family.derivatives(linear)[0], family.information(linear)
            )
        ]

    def fitted_family(self, sample: Sample, whole: Estimate) -> tuple[Family, Floats]:
        """Return the likelihood that was maximised, and its linear predictor there."""
        return self._family(sample, whole.state), design_of(sample)[0] @ whole.value

    def observed_family(self, sample: Sample, whole: Estimate) -> Family:
        """Return the likelihood of the rows, without any pseudo-events."""
        if self.penalised:
            extras = {**sample.extras, "exposure": sample.extras["observed exposure"]}
            sample = replace(sample, y=(extras["observed"],), extras=extras)
        return self._family(sample, whole.state)

    def finite(self, sample: Sample) -> tuple[Estimator, Sample]:
        """Add half its leverage to each row's events, as in Firth (1993)."""
        x, names = design_of(sample)
        design = Basis(x, names).design
        y = sample.y[0]
        size = sample.extras["exposure"]
        weights = sample.extras.get("weights", np.ones(len(y)))
        # Weights have no scale, unless they count rows.
        rows = sample.extras.get(COUNTS, np.ones(len(y)))
        weights = weights * (weights.sum() / (np.square(weights) / rows).sum())
        kind = "binomial" if self.family in outcomes.BINOMIAL else "poisson"
        fitted = replace(self, family=kind)
        information = size * weights
        whole = None
        for _ in range(_MOST_STEPS):
            basis = Basis(design * np.sqrt(information)[:, None], names).design
            added = np.square(basis).sum(axis=1) / np.maximum(weights, 1e-300)
            extras = {
                **sample.extras,
                "exposure": size + added * (kind == "binomial"),
                "observed": y.copy(),
                "observed exposure": size,
            }
            more = replace(sample, y=(y + added / 2,), y_sums=None, extras=extras)
            before = whole
            whole = fitted.estimate(more, whole)
            linear = x @ whole.value
            information = family_of(kind, y, size * weights).information(linear)
            if before and np.abs(linear - x @ before.value).max() < 1e-7:
                break
        return replace(self, penalised=True), more

    def inverse_link(self) -> Callable[[Floats], Floats]:
        """Return the function from the linear predictor to a rate or a probability."""
        return special.expit if self.family in outcomes.BINOMIAL else np.exp

    def _reduction_at(self, sample: Sample, whole: Estimate) -> ModelReduction:
        kind = _KERNELS.get(self.family, "poisson")
        return reduction_of(
            kind, self._family(sample, whole.state), sample, whole.value
        )

    def _family(self, sample: Sample, shape: float | None = None) -> Family:
        weights = sample.extras.get("weights", 1.0)
        y = sample.y[0] * weights
        size = sample.extras["exposure"] * weights
        return (
            NegativeBinomial(y, size, shape)
            if shape
            else family_of(self.family, y, size)
        )


def reduction_of(
    kind: str,
    family: Family,
    sample: Sample,
    coefficients: Floats,
    offset: Floats | float = 0.0,
) -> ModelReduction:
    """Return the form in which C refits the model that has these coefficients."""
    x, names = design_of(sample)
    linear = x @ coefficients + offset
    plain = Basis(x, names)
    scores, slopes, _ = family.derivatives(linear)
    # Orthonormal under the information, so that a refit's equations are well scaled.
    values, vectors = np.linalg.eigh((plain.design.T * slopes) @ plain.design)
    whitening = vectors / np.sqrt(np.maximum(values, 1e-12 * values[-1]))
    design = whitening.T @ plain.design.T
    shape = getattr(family, "theta", 1.0)
    model = FittedModel(kind, family.y, design, family.size, linear, shape=shape)
    return ModelReduction(
        model, coefficients, plain.bread @ whitening, lambda: (design, scores, slopes)
    )


def _maximised(
    family: Family, basis: Basis, c: Floats, names: tuple[str, ...]
) -> Floats:
    """Take Newton's steps, halving any that lowers the likelihood."""
    design = basis.design
    linear = design @ c
    step = np.zeros(len(c))
    deviance = family.deviance(linear)
    for _ in range(_MOST_STEPS):
        scores, information, _ = family.derivatives(linear)
        cross = (design.T * information) @ design
        if not np.isfinite(cross).all() or np.linalg.cond(cross) > 1e13:
            break
        step = np.linalg.solve(cross, design.T @ scores).astype(np.float64)
        move = design @ step
        if np.abs(move).max() < _TOLERANCE:
            return c + step
        for _ in range(_MOST_HALVINGS):
            trial = family.deviance(linear + move)
            # A short step is safe, and gains less than the deviance's rounding.
            if trial <= deviance or np.abs(move).max() < 1e-3:
                break
            step = step / 2
            move = move / 2
        c = c + step
        linear = linear + move
        deviance = trial
    drift = np.abs(basis.bread @ step) / np.hypot.reduce(basis.bread, axis=1)
    raise Separated(
        f"`{names[int(np.argmax(drift))]}` runs off to infinity, as when the rows that "
        "it marks have no events, or only events"
    )


def _shape(family: Family, linear: Floats) -> float:
    """Return the negative binomial's most likely shape, given the means."""
    from scipy import optimize

    def deviance(log_theta: float) -> float:
        return NegativeBinomial(family.y, family.size, math.exp(log_theta)).deviance(
            linear
        )

    limits = np.add(_LOG_THETA, math.log(family.y.mean()))
    found = optimize.minimize_scalar(deviance, bounds=limits, options={"xatol": 1e-8})
    return math.exp(found.x)
