"""How far an estimate moves when each unit of its rows is deleted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from obstat.functionals.base import Undefined
from obstat.functionals.fit import Fit
from obstat.functionals.regression import fixed_effects
from obstat.functionals.regression.linearisation import Linearisation
from obstat.inference.jackknife.leverage import Leverage, runs_of
from obstat.native import Floats, Ints


@dataclass(frozen=True, eq=False)
class JackknifeDeviations:
    """The estimates less those without each unit, as (units, parameters).

    Attributes
    ----------
    bread
        Takes a regression's orthonormal coefficients to the parameters.
    is_linear
        Whether the deviations are linear in the errors. If not, their kurtosis limits
        the degrees of freedom too.
    failed
        Whether some deletion left the statistic undefined.
    strata
        Each unit's stratum, if there are any.
    counts
        The identical units that each stands for. The ``values`` then include the roots
        of these, so that their squares still add up to the variance.
    """

    values: Floats
    leverage: Leverage | None
    bread: Floats | None
    is_linear: bool
    failed: bool = False
    strata: Ints | None = None
    counts: Floats | None = None

    @property
    def count(self) -> int:
        """The number of units."""
        return len(self.values) if self.counts is None else round(self.counts.sum())

    def measured(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each combination's deviations, whose squares add up to its variance.

        Their degrees of freedom and the shares that were lost come next.
        """
        deviations = self.values @ weights.T
        count = self.count
        directions = np.ones((1, 1))
        if self.bread is not None:
            directions = weights @ self.bread
            directions /= np.abs(directions).max(axis=1, keepdims=True)
        found = [(max(1 - 1 / count, 0.5), max(count - 1.0, 1), 0.0)]
        if self.leverage:
            found = [self.leverage.moments(row) for row in directions]
        mean, df, lost = np.broadcast_to(found, (len(weights), 3)).T
        deviations = deviations / np.sqrt(mean)
        if self.strata is not None:
            deviations = self._centred(deviations, directions, self.strata)
        if self.strata is not None or not self.is_linear:
            df = np.fmin(df, self._observed_df(deviations))
        return deviations, df, np.maximum(lost, self.failed)

    def _centred(self, deviations: Floats, directions: Floats, strata: Ints) -> Floats:
        """Centre within strata, and make up for the variance that this takes."""
        sizes = np.bincount(strata, self.counts)
        roots = np.ones(1) if self.counts is None else np.sqrt(self.counts)
        sums = np.array([np.bincount(strata, own * roots) for own in deviations.T])
        means = (sums / sizes).T[strata] * roots[:, None]
        kept = (1 - 1 / sizes)[None] / (1 - 1 / self.count)
        if self.leverage:
            each = (self.leverage.kept_by_centring(row, strata) for row in directions)
            kept = np.array(list(each))
        factors = 1 / np.sqrt(np.where(kept > 1e-9, kept, np.inf))
        return (deviations - means) * factors.T[strata]

    def _observed_df(self, deviations: Floats) -> Floats:
        """Return Satterthwaite's, from the strata's variances and from the kurtosis."""
        units = np.maximum(np.abs(deviations).max(axis=0), 1e-300)
        squares = np.square(deviations / units)
        total = squares.sum(axis=0)
        df = np.full(len(total), np.inf)
        if self.strata is not None:
            parts = np.array([np.bincount(self.strata, own) for own in squares.T])
            each = np.bincount(self.strata, self.counts) - 1
            # A variance with d degrees of freedom has a square (d + 2) / d too large.
            unbiased = np.square(parts) @ (1 / (np.maximum(each, 1) + 2))
            df = np.minimum(total**2 / np.maximum(unbiased, 1e-300) - 2, each.sum())
        if not self.is_linear:
            rows = 1.0 if self.counts is None else self.counts[:, None]
            fourth = np.maximum((np.square(squares) / rows).sum(axis=0), 1e-300)
            df = np.fmin(df, 3 * total**2 / fourth - 1)
        return np.maximum(df, 1)


def linearisations_of(fit: Fit) -> list[Linearisation] | None:
    """Return the fit's first-order forms, or None if its units must be refitted."""
    try:
        return fit.linearisations
    except Undefined:  # ties hide a quantile regression's density, and refits need none
        return None


def deviations_of(fit: Fit, labels: Ints | None) -> list[JackknifeDeviations]:
    """Delete each unit in turn, or with no ``labels`` each row; one item for a run."""
    forms = linearisations_of(fit)
    if labels is None and forms and not forms[0].is_regression:
        return [_of_rows(form, fit.counts) for form in forms]
    counts = fit.counts if labels is None else None
    count = len(fit.sample) if labels is None else int(labels.max()) + 1
    labels = np.arange(count) if labels is None else labels[fit.rows]
    if forms is None:
        return [_refitted(fit, labels, count)]
    effects = _CrossingEffects.of(fit, labels)
    leverages: dict[int, Leverage | None] = {}
    out = []
    for plain in forms:
        form = effects.in_design(plain)
        if id(plain.design) not in leverages:
            leverages[id(plain.design)] = effects.leverage(form, labels, count, counts)
        leverage = leverages[id(plain.design)]
        sums = effects.score_sums(form, labels, count)
        if counts is not None:
            sums /= np.sqrt(counts)[:, None]
        values = (leverage.deviations(sums) if leverage else sums) @ form.bread.T
        bread = form.bread if form.is_regression else None
        out.append(
            JackknifeDeviations(values, leverage, bread, form.is_linear, counts=counts)
        )
    return out


def influence_sums(fit: Fit, labels: Ints) -> Floats:
    """Return the sum of each unit's influence, as (units, parameters)."""
    count = int(labels.max()) + 1
    labels = labels[fit.rows]
    forms = linearisations_of(fit)
    if forms is None:
        shares = np.bincount(labels, minlength=count) / len(labels)
        return _refitted(fit, labels, count).values * (1 - shares)[:, None]
    effects = _CrossingEffects.of(fit, labels)
    return np.hstack(
        [effects.score_sums(form, labels, count) @ form.bread.T for form in forms]
    )


@dataclass(frozen=True, eq=False)
class _CrossingEffects:
    """A fit's fixed effects whose levels cross the units, and those ``nested`` in them.

    If they are few they join the design, as their dummies would. Otherwise a ``factor``
    undoes their shrinking of the residuals. An effect whose levels each hold whole
    clusters, as pairs hold schools, shrinks the clusters' means instead; of those
    effects, ``enclosing`` has the one with most levels.
    """

    crossing: Sequence[Ints]
    nested: Sequence[Ints]
    are_few: bool
    factor: float
    enclosing: Ints | None = None

    @classmethod
    def of(cls, fit: Fit, labels: Ints) -> "_CrossingEffects":
        crosses = [fixed_effects.crossing([codes], labels) for codes in fit.absorbed]
        pairs = list(zip(fit.absorbed, crosses, strict=True))
        crossing = [codes for codes, levels in pairs if levels]
        nested = [codes for codes, levels in pairs if not levels]
        if fixed_effects.are_few(crossing):
            return cls(crossing, nested, True, 1.0)
        df = fit.data.nobs - len(fit.sample.x_names)
        around = fixed_effects.enclosing(crossing, labels)
        enclosing = max(around, key=np.max, default=None)
        levels = sum(crosses) - (0 if enclosing is None else int(enclosing.max()))
        return cls(
            crossing, nested, False, (df / max(df - levels, 1)) ** 0.5, enclosing
        )

    def score_sums(self, form: Linearisation, labels: Ints, count: int) -> Floats:
        if self.enclosing is not None:
            # Bell and McCaffrey's (2002) adjustment, for this effect alone.
            weights = (
                np.ones(len(labels)) if form.information is None else form.information
            )
            sizes = np.bincount(labels, weights).take(labels)
            shares = sizes / np.bincount(self.enclosing, weights).take(self.enclosing)
            gains = np.where(shares < 1 - 1e-9, 1 - shares, 1) ** -0.5 - 1
            roots = np.sqrt(weights)
            means = np.bincount(labels, roots * form.residuals).take(labels) / sizes
            form = replace(form, residuals=form.residuals + gains * roots * means)
        return self.factor * _score_sums(form, labels, count)

    def in_design(self, form: Linearisation) -> Linearisation:
        if not (self.crossing and self.are_few):
            return form
        more = fixed_effects.basis_within(self.crossing, self.nested, form.information)
        bread = np.pad(form.bread, [(0, 0), (0, len(more))])
        return replace(form, design=np.vstack([form.design, more]), bread=bread)

    def leverage(
        self, form: Linearisation, labels: Ints, count: int, counts: Floats | None
    ) -> Leverage | None:
        if counts is not None:
            found = Leverage.of(form.design / np.sqrt(counts), labels, count)
            return found and replace(found, counts=counts)
        plain = Leverage.of(form.design, labels, count)
        if plain is None or self.are_few:
            return plain
        return plain.beyond_effects(form, labels, [*self.crossing, *self.nested])


def _of_rows(form: Linearisation, counts: Floats | None) -> JackknifeDeviations:
    """Rows of a mean have equal leverage, so that none need be kept."""
    scores = form.design[0] * form.residuals
    if counts is not None:
        scores /= np.sqrt(counts)
    values = scores[:, None] @ form.bread.T
    return JackknifeDeviations(values, None, None, form.is_linear, counts=counts)


def _score_sums(form: Linearisation, labels: Ints, count: int) -> Floats:
    if runs := runs_of(labels, count):
        return np.array([form.design[:, run] @ form.residuals[run] for run in runs])
    return np.column_stack(
        [np.bincount(labels, row * form.residuals, count) for row in form.design]
    )


def _refitted(fit: Fit, labels: Ints, count: int) -> JackknifeDeviations:
    shares = np.bincount(labels, minlength=count) / len(labels)
    values = np.zeros((count, len(fit.names)))
    units = np.flatnonzero((shares > 0) & (shares < 1)).tolist()
    for unit, value in zip(units, fit.without(labels, units), strict=True):
        values[unit] = fit.whole.value - value
    failed = np.isnan(values).any(axis=1)
    values[failed] = 0
    shares[failed] = 0
    leverage = Leverage.of_shares(shares)
    return JackknifeDeviations(values, leverage, None, False, bool(failed.any()))
