"""Coefficients that a few rows or clusters dominate, however many there are."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from obstat import thresholds
from obstat.errors import Notes
from obstat.frames.arguments.options import listing, show
from obstat.frames.data.columns import row_name
from obstat.functionals.fit import Fit
from obstat.functionals.regression.linearisation import Linearisation
from obstat.inference.averaging import AveragedInterval
from obstat.inference.jackknife.deviations import linearisations_of
from obstat.inference.pivot_interval import PivotInterval
from obstat.native import Floats

# Units are named if a coefficient has under so many degrees of freedom, which double
# its interval, and two of them hold this share of its variance.
_FEW_DF = 2.0
_DOMINANT = 0.5
# The second is left out under this share.
_MINOR = 0.1
_MOST_NAMED = 4
# With so few units, it is no news that two hold most of the variance.
_LEAST_UNITS = 6


def row_weights(forms: Sequence[Linearisation], row: Floats) -> tuple[Floats, Floats]:
    """Return each row's weight in a combination, at unit length, and its residual.

    A combination of several responses is described by the one with most terms in it.
    """
    edges = np.cumsum([len(form.bread) for form in forms])[:-1]
    form, own = max(
        zip(forms, np.split(row, edges), strict=True),
        key=lambda pair: np.count_nonzero(pair[1]),
    )
    direction = own @ form.bread
    direction /= max(np.hypot.reduce(direction), 1e-300)
    return direction @ form.design, form.residuals


def share_of_three(weights: Floats) -> float:
    """Return the share of the variance that the three heaviest rows hold."""
    squares = np.square(weights)
    return float(np.partition(squares, -min(3, len(squares)))[-3:].sum())


def with_few_rows(
    serial: PivotInterval, fit: Fit, jackknife: Callable[[], PivotInterval]
) -> PivotInterval:
    """Move toward the ``jackknife`` over rows, where few bear on a coefficient.

    Batches then cannot show that those rows are noisier than the others.
    """
    forms = linearisations_of(fit) if fit.is_regression else None
    if not forms:
        return serial
    # No row holds more of any coefficient's variance than its leverage.
    leverage = np.einsum("ij,ij->j", forms[0].design, forms[0].design).max()
    if leverage * thresholds.FEW_ROWS.start < 1:
        return serial
    rows = np.eye(len(fit.names))
    if not any(_thinness(row_weights(forms, row)[0]) for row in rows):
        return serial
    evidence = _FewRows(serial, jackknife(), forms, rows)
    if not evidence.weights().any():
        return serial
    return AveragedInterval.of(serial, evidence.jackknife, evidence)


def _thinness(weights: Floats) -> float:
    effective = 1 / max(float(np.square(weights) @ np.square(weights)), 1e-300)
    if not (few := thresholds.FEW_ROWS.weight(effective)):
        return 0.0
    return float(few * thresholds.SHARE_OF_THREE_ROWS.weight(share_of_three(weights)))


@dataclass(frozen=True, eq=False)
class _FewRows:
    """The weight of the jackknife in the combinations ``rows``, if it is the wider."""

    serial: PivotInterval
    jackknife: PivotInterval
    forms: Sequence[Linearisation]
    rows: Floats

    @functools.cached_property
    def _weights(self) -> Floats:
        own, other = (
            np.ptp(one.limits(0.025), axis=0) for one in (self.serial, self.jackknife)
        )
        out = np.zeros(len(self.rows))
        for j in np.flatnonzero((other > own) & (own > 0)):
            weights, residuals = row_weights(self.forms, self.rows[j])
            if thinness := _thinness(weights):
                ratio = (
                    other[j]
                    / own[j]
                    * min(_design_effect(weights, residuals), 1) ** 0.5
                )
                out[j] = thinness * thresholds.WIDER_JACKKNIFE.weight(ratio)
        return out

    def weights(self) -> Floats:
        return self._weights

    def combined(
        self, weights: Floats, first: PivotInterval, second: PivotInterval
    ) -> "_FewRows":
        return _FewRows(first, second, self.forms, weights @ self.rows)


def _design_effect(weights: Floats, residuals: Floats) -> float:
    """Return a weighted sum's variance over that on independent rows.

    It is under 1 where neighbours are compared, as months are, and errors persist.
    """
    n = len(weights)
    series = np.array([weights, residuals / (np.abs(residuals).max() or 1)])
    products = np.fft.irfft(np.square(np.abs(np.fft.rfft(series, 2 * n))))
    lags = max(int(thresholds.DEFAULT_BETA * n), 1)
    terms = products[:, :lags].prod(axis=0) * (1 - np.arange(lags) / lags)
    return max(float(2 * terms.sum() / max(terms[0], 1e-300) - 1), 0.0)


def review_dominant(
    fit: Fit, df: Floats, labels: pd.Categorical | None, noun: str, notes: Notes
) -> None:
    """Name the one or two units that leave a parameter next to no degrees of freedom.

    With no ``labels`` the units are rows. Student's t allows for how few they are, so
    this is no warning.
    """
    found: dict[tuple[str, ...], list[tuple[str, float]]] = {}
    for name, units, share in _dominated(fit, df, labels):
        found.setdefault(units, []).append((name, share))
    for units, pairs in list(found.items())[:_MOST_NAMED]:
        names, shares = zip(*pairs, strict=True)
        subject = " and ".join(units) if labels is None else f"the {noun} {units[0]}"
        if labels is not None and len(units) > 1:
            subject = f"the {noun.removesuffix('s')}s {' and '.join(units)}"
        notes.add(
            f"The estimate of {listing(names)} rests mostly on {subject}, with "
            f"{min(shares):.0%}{' or more' * (len(names) > 1)} of its variance. That "
            "leaves few degrees of freedom, and so a wide interval."
        )


def _dominated(
    fit: Fit, df: Floats, labels: pd.Categorical | None
) -> Iterator[tuple[str, tuple[str, ...], float]]:
    places = np.flatnonzero(df < _FEW_DF)
    forms = linearisations_of(fit) if len(places) and fit.is_regression else None
    for place in places.tolist() if forms else ():
        row = (np.arange(len(df)) == place) * 1.0
        shares = np.square(row_weights(forms or (), row)[0])
        if labels is not None:
            shares = np.bincount(labels.codes, shares)
        elif fit.counts is not None:
            shares = shares / fit.counts
        if np.count_nonzero(shares) < _LEAST_UNITS:
            continue
        top = np.argsort(-shares)[:2]
        top = top[: 1 if shares[top[1]] < _MINOR else 2]
        if (share := float(shares[top].sum())) >= _DOMINANT:
            units = (
                row_name(fit.data.rows, unit)
                if labels is None
                else show(labels.categories[unit])
                for unit in top.tolist()
            )
            yield fit.names[place], tuple(units), share
