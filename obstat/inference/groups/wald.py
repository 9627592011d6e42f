"""A joint test over independent groups, each with an uncertain variance of its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from obstat.execution.cancellation import check_cancelled
from obstat.inference.pivot_interval import Spread
from obstat.laws.empirical import EmpiricalDistribution
from obstat.native import Floats

#: Each group's ratios are taken as the Student's t that has their point at this tail.
TAIL = 0.025
_DF_GRID = np.geomspace(1e4, 2, 200)
_DRAWS = 19_999
_LEAST_DRAWS = 199
_WORK = 2e9
_ENTRIES = 1 << 21


def test(
    spread: Spread,
    half_widths: Sequence[Floats],
    weights: Floats,
    null: Floats | float,
    n_sims: int | None,
) -> tuple[float, EmpiricalDistribution]:
    """Test ``weights @ centre = null``; ``half_widths`` has each group's own."""
    from scipy import linalg, special

    points = -special.stdtrit(_DF_GRID, TAIL)
    errors = spread.errors
    halves = np.concatenate(half_widths)
    count = len(half_widths)
    owners = np.arange(count).repeat(list(map(len, half_widths)))
    # An interval may have width without an error, as that of no events has.
    errors = np.where(
        halves > points[-1] * errors,
        halves / np.where(errors > 0, points[-1], points[0]),
        errors,
    )
    df = np.interp(halves / np.where(errors > 0, errors, 1), points, _DF_GRID)
    spread = replace(spread, errors=errors)
    combined, parts = spread.combined(weights)
    statistic = combined.distance(null)

    places = np.flatnonzero(parts.any(axis=0))
    group = owners[places]
    widths = np.bincount(group, minlength=count)
    each = df[places]
    df = np.full(count, np.inf)
    np.minimum.at(df, group, each)
    df[widths == 0] = 1
    # As in Hotelling's ratio, each further parameter of a group costs a degree.
    shapes = np.maximum(df - np.clip(np.minimum(widths, len(weights)) - 1, 0, None), 1)
    values, vectors = _roots(spread.correlation[np.ix_(places, places)], group)
    loadings = parts[:, places] @ (vectors * values)
    # The statistic is also what is left after fitting the directions that are free.
    free = 2 * len(loadings) > len(places)
    basis = linalg.null_space(loadings) if free else loadings.T
    cost = len(places) * (basis.shape[1] ** 2 + 50)
    count = n_sims or int(np.clip(_WORK / cost, _LEAST_DRAWS, _DRAWS))
    rng = np.random.default_rng(0)
    draws = []
    step = _ENTRIES // max(basis.size, len(places)) + 1
    for size in np.diff([*range(0, count, step), count]):
        check_cancelled()
        noise = rng.standard_normal((size, len(places)))
        variances = (rng.chisquare(shapes, (size, len(shapes))) / df)[:, group]
        factors = 1 / variances if free else variances
        sums = (noise * factors if free else noise) @ basis
        fitted = (
            sums
            * np.linalg.solve((basis.T * factors[:, None]) @ basis, sums[..., None])[
                ..., 0
            ]
        ).sum(axis=1)
        draws.append((noise * noise * factors).sum(axis=1) - fitted if free else fitted)
    return statistic, EmpiricalDistribution(
        np.sort(np.concatenate(draws)), f"{count:,} simulations"
    )


def _roots(correlation: Floats, group: np.ndarray) -> tuple[Floats, Floats]:
    """Return the roots of each block's eigenvalues, and its eigenvectors."""
    values = np.ones(len(group))
    vectors = np.eye(len(group))
    for g in np.flatnonzero(np.bincount(group) > 1):
        block = np.ix_(*[np.flatnonzero(group == g)] * 2)
        values[group == g], vectors[block] = np.linalg.eigh(correlation[block])
    return np.sqrt(np.maximum(values, 0)), vectors
