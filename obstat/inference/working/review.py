"""What the user should know before trusting a regression's intervals."""

import math
from typing import Any

import numpy as np

from obstat.errors import Notes
from obstat.frames.arguments.options import listing
from obstat.functionals.regression.linearisation import Linearisation
from obstat.inference import persistence
from obstat.inference.working.equation import Equation
from obstat.native import Floats
from obstat.thresholds import SHARE_OF_THREE_ROWS

# A coefficient rests on too few rows if this many carry most of its variance.
_FEW_ROWS = 3
_MOST_OF_THE_VARIANCE = 0.8
# Residuals wander if slow working models are this probable. A model is slow if its
# AR(1) part has this share of the variance, and lasts this share of the series.
_PROBABLE = 0.4
_SLOW_VARIANCE_SHARE = 0.5
_SLOW_LENGTH_SHARE = 0.1


def block_means(values: Floats) -> tuple[Floats, int]:
    """Return the means of a few hundred blocks along the last axis, and their width."""
    width = math.ceil(values.shape[-1] / persistence.BLOCKS)
    whole = values[..., : values.shape[-1] // width * width]
    return whole.reshape(*values.shape[:-1], -1, width).mean(axis=-1), width


def review_residuals(equation: Equation, name: str, notes: Notes) -> None:
    """Warn if the residuals of a response trend or wander."""
    blocks, width = block_means(equation.residuals)
    model = equation.covariances
    if len(blocks) < persistence.LEAST_BLOCKS:
        notes.add(f"{len(blocks)} rows are too few to show any persistence.")
        return
    slow = (model.time_constants > _SLOW_LENGTH_SHARE * (len(equation.edges) - 1)) & (
        model.shares > _SLOW_VARIANCE_SHARE
    )
    if persistence.trend_tail(blocks - blocks.mean()) < persistence.FALSE_TREND:
        notes.warn(
            f"The residuals of `{name}` trend from the start of the series to its end, "
            "so a term may be taking up that trend, and the intervals cannot be "
            "trusted. Add time to the formula, or take differences."
        )
    elif equation.probabilities @ slow > _PROBABLE and persistence.wanders(
        blocks, width, 3
    ):
        notes.warn(WANDERS.format(name))


WANDERS = (
    "The residuals of `{}` look like a random walk, or remember for too long for a "
    "series of this length. The regression may be spurious, and the intervals may miss "
    "often. Take differences with diff(), or get a much longer series."
)


def review_leverage(
    fits: list[Linearisation], names: tuple[str, ...], notes: Notes
) -> None:
    """Name the coefficients that rest on one row, or on very few."""
    found: dict[str, list[str]] = {}
    places = iter(range(len(names)))
    for fit in fits:
        # Only rows of high leverage can carry much of a coefficient's variance.
        rows = np.flatnonzero(np.einsum("ij,ij->j", fit.design, fit.design) > 0.05)
        mix = fit.bread / np.abs(fit.bread).max(axis=1, keepdims=True)
        shares = np.square(mix @ fit.design[:, rows]) / np.square(mix).sum(
            axis=1, keepdims=True
        )
        for row in np.sort(shares)[:, ::-1][:, :_FEW_ROWS].cumsum(axis=1):
            place = next(places)
            count = int(np.sum(row < _MOST_OF_THE_VARIANCE)) + 1
            # Where more rows bear on it, the jackknife over rows measures their spread.
            is_unseen = len(row) and SHARE_OF_THREE_ROWS.weight(row[-1]) < 0.5
            if is_unseen and len(fit.residuals) > 4 * _FEW_ROWS:
                found.setdefault(_ONE_ROW if count == 1 else _FEW, []).append(
                    names[place]
                )
    for text, among in found.items():
        notes.warn(text.format(_some(among)))


_ONE_ROW = (
    "The estimate of {} rests on one row, which cannot show its own spread. The "
    "interval takes that row to vary as the others do, and to be normal."
)
_FEW = (
    "The estimate of {} rests on two or three rows, too few to show their own spread. "
    "The interval takes them to vary as the other rows do, and to be normal."
)


def _some(names: Any) -> str:
    return f"`{names[0]}`" if len(names) == 1 else listing(names)
