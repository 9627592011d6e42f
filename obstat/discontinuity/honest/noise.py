"""The variance of a weighted sum of the rows: independent, clustered or in time."""

from dataclasses import dataclass

import numpy as np

from obstat import native
from obstat.discontinuity.honest.adjustment import Adjustment
from obstat.discontinuity.local.windows import NEIGHBOURS
from obstat.inference.working.equation import Equation
from obstat.native import Floats, Ints

# A donut is a stretch of missing values, of which this many are enough to part its
# ends.
_LONGEST_HOLE = 24
# A covariate bears on the series if this share of it differs between running values.
_BETWEEN, _MOST_COVARIATES = 0.3, 100
# A pattern counts if it makes this share of the variance, and chance seldom would.
_PERIODS, _SEASONAL, _BEYOND_CHANCE = (4, 5, 7, 12, 24, 52), 0.25, 1e-5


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
        cls, fit: Adjustment, residuals: Floats, is_counted: bool
    ) -> "SerialNoise | None":
        """Fit the models, if there is noise; counts have a known least variance."""
        means, count = fit.means(residuals), len(fit.x)
        rest = fit.precision @ np.square(residuals - means.take(fit.place))
        left = len(residuals) - count - (fit.rank - fit.design.split)
        within = float(rest / left) if left > 0 else 0.0
        # What all the rows of a day share does not shrink with their number.
        own = max(within, float(is_counted)) / fit.totals
        shared = max(float(np.mean(means**2) - own.mean()), 0)
        spreads = np.sqrt(own + shared if own.any() else 1 / fit.totals)
        below = int(np.sum(~fit.above))
        hole = round((fit.x[below] - fit.x[below - 1]) / np.median(np.diff(fit.x))) - 1
        hole = min(max(hole, 0), _LONGEST_HOLE)
        places = np.arange(count) + hole * fit.above

        columns = np.vstack([fit.design.left.table.T, _covariate_means(fit)]) / spreads
        design = np.zeros((len(columns) + hole, count + hole))
        design[: len(columns), places] = columns / np.linalg.norm(
            columns, axis=1, keepdims=True
        )
        design[len(columns) :, below : below + hole] = np.eye(hole)
        _, values, z = np.linalg.svd(design, full_matrices=False)
        z, series = z[values > 1e-8], np.zeros(count + hole)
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
        from scipy import special

        residuals, tails = self.equation.residuals[self.places], {}
        for period in _PERIODS:
            if (left := len(residuals) - period) >= 2 * period:
                phase = self.places % period
                sums, counts = np.bincount(phase, residuals), np.bincount(phase)
                share = sums @ (sums / np.maximum(counts, 1)) / (residuals @ residuals)
                if share > _SEASONAL:
                    tails[period] = special.betainc(
                        left / 2, (period - 1) / 2, max(1 - share, 0)
                    )
        best = min(tails, key=tails.__getitem__, default=None)
        return best if best and tails[best] < _BEYOND_CHANCE else None


def _covariate_means(fit: Adjustment) -> Floats:
    table, index, out = fit.design.right.table, fit.design.right.index, []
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
    order, out = np.argsort(fit.place, kind="stable"), np.zeros(len(adjusted))
    # Rows outside the window count only through the covariates' coefficients.
    for part in (True, inside) if fit.design.width > fit.design.split else (inside,):
        for side in (~fit.above & part, fit.above & part):
            rows = order[side[fit.place[order]]]
            out[rows] = native.neighbour_residuals(
                fit.x[fit.place[rows]], adjusted[rows], NEIGHBOURS
            )
    # The covariates were fitted to these very rows.
    return np.square(out) * len(out) / max(len(out) - fit.rank + fit.design.split, 1)


def cluster_correlation(residuals: Floats, clusters: Ints) -> float:
    """Estimate the correlation of two rows of one cluster, from scaled residuals."""
    sizes, squares = np.bincount(clusters), float(residuals @ residuals)
    pairs = float(sizes @ (sizes - 1.0))
    products = np.square(np.bincount(clusters, residuals)).sum() - squares
    return float(np.clip(products * len(clusters) / (pairs * squares or np.inf), 0, 1))


def clustered(
    weights: Floats, residuals: Floats, leverage: Floats, clusters: Ints
) -> tuple[float, float]:
    """Return a weighted sum's variance, adjusted for leverage, and its degrees."""
    kept = np.sqrt(np.maximum(1 - np.bincount(clusters, leverage), 0.1))
    shares = np.bincount(clusters, weights**2)
    df = max(shares.sum() ** 2 / np.square(shares).sum() - 1, 1)
    return float(
        np.square(np.bincount(clusters, weights * residuals) / kept).sum()
    ), float(df)
