"""A season that a regression's response shares with a regressor, and that biases it.

No standard error can allow for that, since the season is the same in every sample.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from obstat import thresholds
from obstat.errors import Notes
from obstat.frames.arguments.options import listing
from obstat.frames.data import spacing
from obstat.functionals.fit import Fit
from obstat.functionals.regression.linearisation import Linearisation
from obstat.inference.seasons import Seasons, waves
from obstat.inference.working import review
from obstat.inference.working.covariances import Covariances
from obstat.native import Floats, Ints

# A season shows well within so many rows, and more are not read.
_MOST_ROWS = 1 << 14
_HARMONICS = 2
_MOST_HARMONICS = 12
_MONTHS_AND_QUARTERS = (12, 4)
_LEAST_ROWS_FOR_TREND = 16
# A shorter period is named if it has this share of the best one's log p-value.
_NEARLY_AS_PLAIN = 0.6
# Terms hold a column, but for leap days and rounding, if they explain this share.
_WHOLLY = 0.99
# A yearly cycle can be told from a trend in a year and a half.
_LEAST_YEARS = 1.5
# The calendar's own factor for a period, by the days in a step.
_CALENDAR = {(7, 1): "dayofweek", (5, 1): "dayofweek", (24, 0): "hour"}
_CALENDAR |= {(12, days): "month" for days in range(28, 32)}
_CALENDAR |= {(4, days): "quarter" for days in range(89, 93)}


@dataclass(frozen=True, eq=False)
class _Season:
    """A period, an orthonormal basis for its patterns, and its test's p-value."""

    period: float
    basis: Floats
    p_value: float


def review_seasons(
    fit: Fit, forms: Sequence[Linearisation], errors: Floats, notes: Notes
) -> None:
    """Warn of the coefficients that a season's terms would move, and name those."""
    rows = fit.data.rows[:_MOST_ROWS]
    places = _places(rows)
    each = zip(forms, review.runs_of(fit.names, forms), strict=True)
    for (form, names), own in zip(each, errors.reshape(len(forms), -1), strict=True):
        unit = float(np.abs(form.residuals[: len(rows)]).max())
        if len(places) != len(form.residuals[: len(rows)]) or not (unit and own.all()):
            continue
        omitted = _Omitted(
            form.design[:, : len(rows)],
            form.residuals[: len(rows)] / unit,
            places,
            form.bread / own[:, None] * unit,
            len(form.residuals),
        )
        found = []
        for season in omitted.seasons():
            marks = omitted.are_moved(season.basis) & ~review.is_intercept(names)
            for j in np.flatnonzero(marks).tolist():
                marks[j] = omitted.shares(j, season.period) and not _is_wave(
                    fit, j, places, season.period
                )
            if marks.any():
                found.append((season.p_value, season.period, np.array(names)[marks]))
        if found:
            # A pattern also repeats at each multiple of its period.
            bound = min(one[0] for one in found) ** _NEARLY_AS_PLAIN
            plain = (one[1:] for one in found if one[0] <= bound)
            period, moved = min(plain, key=lambda one: one[0])
            notes.warn(
                f"The residuals repeat every {period:g} rows, and so does what sets "
                f"{listing(moved.tolist())}. The estimate takes up that season, so its "
                f"interval may miss often. Add {_term(period, rows)}."
            )
        elif review.has_warned_of_a_trend(notes):
            continue
        elif (marks := omitted.trend() & ~review.is_intercept(names)).any():
            notes.warn(
                "The response has a trend, and so does what sets "
                f"{listing(np.array(names)[marks].tolist())}. The estimate takes up "
                "that trend, so its interval may miss often. Add poly(t, 2) to the "
                "formula, where t numbers the rows, or take differences."
            )


@dataclass(frozen=True, eq=False)
class _Omitted:
    """The first of a fit's ``rows``, and their ``places`` in time.

    ``mix`` has each coefficient's weights on the design, in its standard errors.
    """

    design: Floats
    residuals: Floats
    places: Ints
    mix: Floats
    rows: int

    def seasons(self) -> Iterator[_Season]:
        """Yield the seasons that the residuals plainly have."""
        places = self.places
        seasons = Seasons(self.residuals, places)
        for period in seasons.periods():
            if (p_value := seasons.p_value(period)) < thresholds.SHARED_SEASON_P_VALUE:
                dummies = places % period == np.arange(period)[:, None]
                yield _Season(period, _orthonormal(dummies * 1.0), p_value)
        # A factor for the months or quarters shows that the rows are no days or weeks.
        if any(map(seasons.is_fitted, _MONTHS_AND_QUARTERS)):
            return
        for year in thresholds.YEARLY_PERIODS:
            if places[-1] < _LEAST_YEARS * year:
                continue
            basis = _orthonormal(waves(places, year, _HARMONICS))
            # The test is slow, and needless where no estimate would move.
            if self.are_moved(basis).any():
                p_value = _slow_p_value(basis, self.design, self.residuals)
                if p_value < thresholds.SLOW_TERMS_P_VALUE:
                    yield _Season(year, basis, p_value)

    def trend(self) -> np.ndarray:
        """Mark the coefficients that a plain trend would move, if the fit has none."""
        time = 2 * self.places / self.places[-1] - 1
        basis = _orthonormal(np.vstack([time, time**2]))
        line = _orthonormal(time[None])[0]
        held = np.square(self.design @ line).sum() * self.rows / len(line)
        marks = self.are_moved(basis) & (held < _WHOLLY)
        if not marks.any() or len(line) < _LEAST_ROWS_FOR_TREND:
            return np.zeros_like(marks)
        p_value = _slow_p_value(basis, self.design, self.residuals)
        return marks & (p_value < thresholds.SLOW_TERMS_P_VALUE)

    def are_moved(self, basis: Floats) -> np.ndarray:
        """Tell which coefficients share these terms, and would move if they were added.

        The move is that of Frisch and Waugh (1933).
        """
        from scipy import special

        share = len(self.residuals) / self.rows
        shared = self.design @ basis.T
        left = np.linalg.pinv(
            np.eye(len(basis)) - shared.T @ shared / share, 1e-6, True
        )
        moves = self.mix @ shared @ left @ (basis @ self.residuals) / share
        mix = self.mix / np.abs(self.mix).max(axis=1, keepdims=True)
        held = np.square(mix @ shared).sum(axis=1) / np.square(mix).sum(axis=1) / share
        df = len(self.residuals) - len(basis)
        chance = special.betainc(df / 2, len(basis) / 2, np.maximum(1 - held, 0))
        is_shared = chance < thresholds.SHARED_SEASON_P_VALUE
        return np.asarray(is_shared & (np.abs(moves) > thresholds.OMITTED_SEASON_BIAS))

    def shares(self, place: int, period: float) -> bool:
        """Tell whether a coefficient's weights have a season of their own.

        A step lies in few cycles and takes on the waves beside it, which is no season.
        """
        if period % 1:
            return True
        direction = self.mix[place] / np.abs(self.mix[place]).max()
        direction /= np.linalg.norm(direction)
        weights = direction @ self.design
        others = self.design - np.outer(direction, weights)
        p_value = Seasons(weights, self.places).p_value(int(period), others)
        return p_value < thresholds.SHARED_SEASON_P_VALUE


def _is_wave(fit: Fit, place: int, places: Ints, period: float) -> bool:
    """Tell whether a regressor is a harmonic, which is there to take up the season."""
    x = fit.sample.x
    if x is None or place >= x.shape[1]:
        return False
    column = x[: len(places), place] / np.abs(x[:, place]).max()
    (column,) = _orthonormal(column[None]) if np.ptp(column) else (0 * column,)
    year = min(thresholds.YEARLY_PERIODS, key=lambda year: abs(year - period))
    pairs = (
        waves(places, cycle / order, 1)
        for cycle in (period, year)
        for order in range(1, _MOST_HARMONICS + 1)
        if cycle > 2 * order
    )
    return any(np.square(_orthonormal(two) @ column).sum() > _WHOLLY for two in pairs)


def _places(rows: pd.Index) -> Ints:
    """Number the rows by their periods, so that a gap does not shift the phase."""
    places = np.arange(len(rows))
    is_clock = rows.dtype.kind in "iufM" or isinstance(rows, pd.PeriodIndex)
    if isinstance(rows, pd.RangeIndex) or not is_clock or rows.hasnans:
        return places
    absent = spacing.absent_before(rows, places == 0, False)
    return places if absent is None else places + absent.cumsum()


def _orthonormal(rows: Floats) -> Floats:
    """Return a basis for what the rows hold beside a constant."""
    rows = rows - rows.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(rows @ rows.T)
    kept = values > 1e-8 * values[-1]
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T @ rows)


def _slow_p_value(basis: Floats, design: Floats, residuals: Floats) -> float:
    """Return the F test of slow terms, averaged over the working models.

    A persistent series has such waves by chance, which a plain test would not allow.
    """
    from scipy import special

    means, width = review.block_means(np.vstack([design, basis, residuals]))
    means *= width**0.5
    spans = []
    for columns in means[: len(design)], means[:-1]:
        _, held, directions = np.linalg.svd(columns, full_matrices=False)
        spans.append(directions[held**2 > 1e-3])
    added = len(spans[1]) - len(spans[0])
    df = means.shape[1] - len(spans[1])
    if added < 1 or df < added:
        return 1.0
    grid = Covariances.of(means.shape[1])
    trace = 1e-6 * np.cos(np.arange(means.shape[1]) ** 2.0)
    (_, without), (likelihood, scales) = (
        grid.weighed(span, means[-1] + trace) for span in spans
    )
    weights = grid.prior * np.exp(likelihood - likelihood.max())
    left = np.minimum(scales * df / (without * (df + added)), 1)
    return float(weights @ special.betainc(df / 2, added / 2, left) / weights.sum())


def _term(period: float, rows: pd.Index) -> str:
    """Return the term that fits a season, from the rows' dates if they have a name."""
    is_whole = period % 1 == 0
    if (
        isinstance(rows, pd.DatetimeIndex)
        and str(rows.name).isidentifier()
        and rows.name
    ):
        days = pd.Series(rows).diff().median().days
        if is_whole and (part := _CALENDAR.get((round(period), days))):
            return f"C({rows.name}.dt.{part}) to the formula"
        if abs(period * days - 365.25) < 2:
            return f"harmonic({rows.name}, {_HARMONICS}, 365.25) to the formula"
    term = f"C(t % {period})" if is_whole else f"harmonic(t, {_HARMONICS}, {period})"
    return f"{term} to the formula, where t numbers the rows"
