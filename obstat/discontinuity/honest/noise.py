"""The variance of a weighted sum of the rows: independent, clustered or in time."""

from dataclasses import dataclass

import numpy as np

from obstat.discontinuity import clustering
from obstat.discontinuity.honest.adjustment import Adjustment
from obstat.discontinuity.honest.lines import Lines
from obstat.discontinuity.local.neighbours import neighbour_residuals
from obstat.discontinuity.reading import cells
from obstat.functionals.regression.linearisation import Linearisation
from obstat.inference.seasons import Seasons, waves
from obstat.inference.working.equation import Equation
from obstat.native import Floats, Ints
from obstat.thresholds import SHARED_SHOCKS

# A donut is a stretch of missing values, of which this many are enough to part its
# ends.
_LONGEST_HOLE = 24
# A covariate bears on the series if this share of it differs between running values.
_BETWEEN = 0.3
_MOST_COVARIATES = 100
# A year is not quite 52 weeks, so its harmonics hold not quite all of that wave.
_MOST_OF_A_WAVE = 0.9


@dataclass(frozen=True, eq=False)
class SerialNoise:
    """Working models of the residuals' means at each running value, in order.

    ``places`` are those values' in the series, and ``spreads`` their relative errors.
    ``within`` is the variance of a row of precision 1 about its value's mean.
    """

    equation: Equation
    places: Ints
    spreads: Floats
    within: float
    df: float

    @classmethod
    def of(
        cls, fit: Adjustment, trend: np.ndarray, residuals: Floats, is_counted: bool
    ) -> "SerialNoise | None":
        """Fit the models about these columns of the trend, if there is noise.

        Counts have a known least variance.
        """
        means = fit.means(residuals)
        count = len(fit.x)
        rest = fit.precision @ np.square(residuals - means.take(fit.place))
        left = fit.nobs - count - (fit.rank - fit.design.split)
        within = float(rest / left) if left > 0 else 0.0
        # What all the rows of a day share does not shrink with their number.
        own = max(within, float(is_counted)) / fit.totals
        shared = max(float(np.mean(means**2) - own.mean()), 0)
        spreads = np.sqrt(own + shared if own.any() else 1 / fit.totals)
        below = int(np.sum(~fit.above))
        hole = round((fit.x[below] - fit.x[below - 1]) / np.median(np.diff(fit.x))) - 1
        hole = min(max(hole, 0), _LONGEST_HOLE)
        places = np.arange(count) + hole * fit.above

        columns = (
            np.vstack([fit.design.left.table.T[trend], _covariate_means(fit)]) / spreads
        )
        design = np.zeros((len(columns) + hole, count + hole))
        design[: len(columns), places] = columns / np.linalg.norm(
            columns, axis=1, keepdims=True
        )
        design[len(columns) :, below : below + hole] = np.eye(hole)
        _, values, z = np.linalg.svd(design, full_matrices=False)
        z = z[values > 1e-8]
        series = np.zeros(count + hole)
        series[places] = means / spreads
        series -= z @ series @ z
        if len(series) - len(z) < 2 or np.abs(series * spreads.max()).max() < 1e-12:
            return None
        sides = np.arange(len(series))[None] >= below
        equation = Equation.of(z, series, sides, len(series) // 4)
        return cls(equation, places, spreads, within, float(len(series) - len(z)))

    def variances(self, weights: Floats) -> Floats:
        """Return that of each row of ``weights @ means``, under each model."""
        padded = np.zeros((len(weights), len(self.equation.residuals)))
        padded[:, self.places] = weights * self.spreads
        return self.equation.variances(padded)

    def of_rows(self, fit: Adjustment, weights: Floats) -> Floats:
        """Return the variance of a weighted sum of the rows, under each model."""
        sums = np.bincount(fit.place, weights).astype(np.float64)
        rest = np.square(weights - fit.by_row(sums)) @ (1 / fit.precision)
        return self.variances(sums[None])[0] + self.within * rest

    @property
    def is_correlated(self) -> bool:
        """Whether neighbours are plainly alike."""
        models = self.equation.covariances
        level = models.spectra[:, : max(models.spectra.shape[1] // 16, 1)].mean(axis=1)
        return bool(
            self.equation.probabilities @ (level > 1.5 * models.spectra.mean(axis=1))
            > 0.95
        )

    @property
    def season(self) -> int | None:
        """The period of a fixed pattern that the covariates leave, if it is plain."""
        return Seasons(self.equation.residuals[self.places], self.places).fixed()

    def has_wave(self, period: int) -> bool:
        """Tell whether the covariates hold the first harmonic of a period."""
        pair = waves(self.places, period, 1) / self.spreads
        held = np.square(self.equation.design[:, self.places] @ pair.T).sum()
        return bool(held > _MOST_OF_A_WAVE * np.square(pair).sum())


def _covariate_means(fit: Adjustment) -> Floats:
    table = fit.design.right.table
    index = fit.design.right.index
    out = []
    for column in table.T[:_MOST_COVARIATES]:
        values = column.take(index)
        means = fit.means(values)
        centre = fit.totals @ means / fit.totals.sum()
        if fit.totals @ np.square(means - centre) > _BETWEEN * (
            fit.precision @ np.square(values - centre)
        ):
            out.append(means)
    return np.reshape(out[: len(fit.x) // 2], (-1, len(fit.x)))


def neighbour_squares(fit: Adjustment, adjusted: Floats, inside: np.ndarray) -> Floats:
    """Estimate each row's variance from its nearest neighbours on its side.

    The running values ``inside`` the window take their neighbours from within it.
    """
    order = np.argsort(fit.place, kind="stable")
    out = np.zeros(len(adjusted))
    # Rows outside the window count only through the covariates' coefficients.
    for part in (True, inside) if fit.design.width > fit.design.split else (inside,):
        for side in (~fit.above & part, fit.above & part):
            rows = order[side[fit.place[order]]]
            out[rows] = neighbour_residuals(
                fit.x[fit.place[rows]],
                adjusted[rows],
                None if fit.counts is None else fit.counts[rows],
            )
    # The covariates were fitted to these very rows.
    return np.square(out) * fit.nobs / max(fit.nobs - fit.rank + fit.design.split, 1)


def cluster_correlation(
    residuals: Floats, clusters: Ints, counts: Floats | None
) -> float:
    """Estimate the correlation of two rows of one cluster, from scaled residuals.

    That of a cell is its rows' times the root of its count.
    """
    sizes = np.bincount(clusters, counts)
    squares = float(residuals @ residuals)
    pairs = float(sizes @ (sizes - 1.0))
    totals = residuals if counts is None else residuals * np.sqrt(counts)
    products = np.square(np.bincount(clusters, totals)).sum() - squares
    return float(np.clip(products * sizes.sum() / (pairs * squares or np.inf), 0, 1))


def shared_shocks(fit: Adjustment, residuals: Floats) -> float:
    """Return the weight, from the F test of lack of fit, that a value's rows covary."""
    from scipy import special

    means = fit.means(residuals)
    between_df = len(fit.x) - fit.design.split
    within_df = fit.nobs - len(fit.x) - (fit.rank - fit.design.split)
    if min(between_df, within_df) < 1:
        return 0.0
    total = float(fit.precision @ np.square(residuals))
    share = min(fit.totals @ np.square(means) / max(total, 1e-300), 1)
    p_value = special.betaincc(between_df / 2, within_df / 2, share)
    return float(SHARED_SHOCKS.weight(-special.ndtri(p_value)))


def clustered(
    fit: Adjustment, lines: Lines, residuals: Floats, clusters: Ints
) -> tuple[float, float]:
    """Return the jump's variance and degrees of freedom, from the cluster jackknife.

    The jump is a coefficient of weighted least squares within the window. Fitting any
    covariates to all rows adds a second weighted sum.
    """
    roots = np.sqrt(lines.kernel.take(fit.place) * fit.precision)
    x = fit.x.take(fit.place)
    above = fit.above.take(fit.place)
    columns = np.column_stack([np.ones(len(x)), above, x, x * above])
    design, triangle = np.linalg.qr(columns * roots[:, None])
    forms = [Linearisation(design.T, np.linalg.inv(triangle)[1:2], roots * residuals)]
    rest = fit.before_adjustment(lines.jump) - fit.by_row(lines.jump)
    if rest.any():
        influence = cells.per_row(rest * residuals, fit.counts)
        forms.append(Linearisation.of_influence(influence, fit.nobs, True, fit.counts))
    return clustering.jackknife(forms, clusters)
