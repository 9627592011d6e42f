"""P-values and degrees of freedom from limits, where no formula gives them."""

from collections.abc import Callable

import numpy as np

from obstat.errors import ObstatError
from obstat.inference.protocols import Confidence, Limits
from obstat.laws.student import matching_df
from obstat.native import Floats

# The search is over normal quantiles up to this, which is a tail of 1e-17.
_FURTHEST = 8.5
_MOST_SOLVED = 30
_GRID = 86


def df_by_width(confidence: Confidence, errors: Floats) -> Floats:
    """Return those at which Student's t makes a 95% interval of the same width."""
    try:
        low, high = confidence.limits(0.025)
    except ObstatError:  # too few resamples for that level
        return np.full(len(errors), np.inf)
    with np.errstate(all="ignore"):
        return matching_df(np.where(errors > 0, (high - low) / 2 / errors, 0))


def tails_of(
    limits: Callable[[float], Limits],
    null: Floats,
    one: Callable[[int], Callable[[float], Limits]] | None = None,
) -> tuple[Floats, Floats]:
    """Return the tails past which ``limits`` leave ``null`` below, and above.

    ``one`` gives a quicker function for one parameter. For many parameters the tails
    are interpolated.
    """
    from scipy import optimize, special

    def at(function: Callable[[float], Limits], z: float, count: int) -> Floats:
        try:
            return np.array(function(float(special.ndtr(-z))))
        except ObstatError:  # too few resamples for so small a tail
            return np.array([[-np.inf], [np.inf]]).repeat(count, 1)

    middle = at(limits, 0, len(null))
    sides = (null > middle[1]).astype(np.int64)
    found = np.zeros(len(null))
    signs = 2 * sides - 1
    grid = np.linspace(0, _FURTHEST, _GRID)
    table = (
        None
        if len(null) <= _MOST_SOLVED
        else np.array([at(limits, z, len(null)) for z in grid])
    )
    for j in np.flatnonzero((null < middle[0]) | (null > middle[1])).tolist():
        if table is not None:
            rising = np.nan_to_num(signs[j] * table[:, sides[j], j])
            found[j] = np.interp(signs[j] * null[j], rising, grid)
            continue
        own, place, count = (one(j), 0, 1) if one else (limits, j, len(null))

        def excess(
            z: float,
            j: int = j,
            own: Callable[[float], Limits] = own,
            place: int = place,
            count: int = count,
        ) -> float:
            start = middle[sides[j], j]
            limit = at(own, z, count)[sides[j], place]
            return float(
                np.log(np.clip((limit - start) / (null[j] - start), 1e-3, 1e3))
            )

        ends = next(
            ((a, b) for a, b in ((0, 3), (3, _FURTHEST)) if excess(b) > 0), None
        )
        found[j] = optimize.brentq(excess, *ends, xtol=1e-6) if ends else _FURTHEST
    near = special.ndtr(-found)
    far = special.ndtr(found)
    return np.where(sides, far, near), np.where(sides, near, far)
