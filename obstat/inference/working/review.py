"""What the user should know before trusting a regression's intervals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from obstat.errors import Notes
from obstat.frames.arguments.options import listing
from obstat.functionals.regression.linearisation import Linearisation
from obstat.inference import persistence
from obstat.inference.working.batch_length import SLOW_COSINES
from obstat.inference.working.covariances import cosines
from obstat.inference.working.equation import Equation
from obstat.native import Floats
from obstat.thresholds import SHARE_OF_THREE_ROWS, SLOW_WEIGHTS

# A coefficient rests on too few rows if this many carry most of its variance.
_FEW_ROWS = 3
_MOST_OF_THE_VARIANCE = 0.8
# Residuals wander if slow working models are this probable. A model is slow if its
# AR(1) part has this share of the variance, and lasts this share of the series.
# The intervals allow for all but the slowest, so it takes much evidence to matter.
_PROBABLE = 0.99
_SLOW_VARIANCE_SHARE = 0.5
_SLOW_LENGTH_SHARE = 0.1


def block_means(values: Floats) -> tuple[Floats, int]:
    """Return the means of a few hundred blocks along the last axis, and their width."""
    width = math.ceil(values.shape[-1] / persistence.BLOCKS)
    whole = values[..., : values.shape[-1] // width * width]
    return whole.reshape(*values.shape[:-1], -1, width).mean(axis=-1), width


def is_intercept(names: Sequence[str]) -> np.ndarray:
    """Mark the intercept of each response, if there are slopes beside it."""
    marks = np.array([name.rpartition(": ")[2] == "Intercept" for name in names])
    return marks & ~marks.all()


def runs_of(names: Sequence[str], forms: Sequence[Linearisation]) -> list[list[str]]:
    """Share the names among the forms, which each have as many."""
    return np.array(names, object).reshape(len(forms), -1).tolist()


def at_risk(
    form: Linearisation, names: Sequence[str], are_long: np.ndarray | bool = False
) -> list[str]:
    """Name the coefficients that residuals which wander could mislead.

    Those have weights that vary slowly, or batches that ``are_long`` for their scores.
    """
    blocks, width = block_means(form.design)
    slow = cosines(blocks)[:, :SLOW_COSINES] * math.sqrt(width)
    mix = form.bread / np.abs(form.bread).max(axis=1, keepdims=True)
    shares = np.square(mix @ slow).sum(axis=1) / np.square(mix).sum(axis=1)
    marks = ((SLOW_WEIGHTS.weight(shares) >= 0.5) | are_long) & ~is_intercept(names)
    return [name for name, mark in zip(names, marks, strict=True) if mark]


def review_residuals(
    equation: Equation, response: str, names: list[str], notes: Notes
) -> None:
    """Warn if a response's residuals trend or wander, which ``names`` are open to."""
    blocks, width = block_means(equation.residuals)
    if len(blocks) < persistence.LEAST_BLOCKS:
        notes.add(f"{len(blocks)} rows are too few to show any persistence.")
        return
    if not names:
        return
    model = equation.covariances
    slow = (model.time_constants > _SLOW_LENGTH_SHARE * (len(equation.edges) - 1)) & (
        model.shares > _SLOW_VARIANCE_SHARE
    )
    if persistence.trend_tail(blocks - blocks.mean()) < persistence.FALSE_TREND:
        notes.warn(_TRENDS.format(response, _some(names)))
    elif equation.probabilities @ slow > _PROBABLE and persistence.wanders(
        blocks, width, 3
    ):
        notes.warn(_WANDERS.format(response, _some(names)))


def review_wandering(
    form: Linearisation, response: str, names: Sequence[str], notes: Notes
) -> None:
    """Do the same for a fit that has no working models."""
    scaled = form.residuals / (np.abs(form.residuals).max() or 1)
    if persistence.wanders(*block_means(scaled), 1) and (some := at_risk(form, names)):
        notes.warn(_WANDERS.format(response, _some(some)))


def has_warned_of_a_trend(notes: Notes) -> bool:
    """Tell whether residuals were already found to trend or wander."""
    ends = tuple(text.rpartition("{}")[2] for text in (_TRENDS, _WANDERS))
    return any(warning.endswith(ends) for warning in notes.warnings)


_TRENDS = (
    "The residuals of `{}` trend from the start of the series to its end, so {} may be "
    "taking up that trend, and the interval cannot be trusted. Add time to the "
    "formula, or take differences."
)
_WANDERS = (
    "The residuals of `{}` look like a random walk, or remember for too long for a "
    "series of this length. The regression may be spurious, and the interval of {} may "
    "miss often. Take differences with diff(), or get a much longer series."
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
