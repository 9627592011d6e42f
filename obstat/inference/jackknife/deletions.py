"""How an estimate moves when each unit of its rows is deleted.

In a regression each move is linear in the errors. If those are independent, the sum of
the squared moves has a known mean and Satterthwaite's degrees of freedom (Bell and
McCaffrey 2002; Hansen 2025). docs/mathematics.md derives them.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obstat.execution.work import Work
from obstat.frames.sample import Sample
from obstat.functionals.base import Estimate, Estimator, Undefined
from obstat.functionals.evaluation import check
from obstat.functionals.first_order import linear_forms
from obstat.functionals.regression import fixed_effects
from obstat.functionals.regression.linearisation import Linearisable, Linearisation
from obstat.functionals.several import parts_of
from obstat.native import Floats, Ints

# A unit that holds this much of a direction's information holds all of it.
_ALL = 1 - 1e-9
# Leverages all under this change no variance by 1%; past so many entries none is used.
_NEGLIGIBLE, _MOST_ENTRIES, _FEW_UNITS = 0.005, 3e7, 2_000
_LONG_RUN, _LARGE = 300, 0.45


@dataclass(frozen=True, eq=False)
class Leverage:
    """The eigenvalues and eigenvectors of each unit's part of the information.

    They are (units, rank) and (units, rank, regressors).
    """

    values: Floats
    vectors: Floats

    @classmethod
    def of_shares(cls, shares: Floats) -> "Leverage":
        """Return that of a mean, whose units hold these shares of the rows."""
        return cls(shares[:, None], np.ones((len(shares), 1, 1)))

    @classmethod
    def of(cls, z: Floats, labels: Ints, count: int) -> "Leverage | None":
        """Return that of an orthonormal design, unless it is too small to matter."""
        if (
            1 < len(z) <= _LONG_RUN
            and count * len(z) ** 2 <= _MOST_ENTRIES
            and (runs := _runs(labels, count))
        ):
            cross = np.array([z[:, run] @ z[:, run].T for run in runs])
            small = np.trace(cross, axis1=1, axis2=2).max() < _NEGLIGIBLE
            return None if small else cls._of_products(cross)
        k, totals = len(z), np.bincount(labels, np.einsum("ij,ij->j", z, z), count)
        if k == 1:
            return cls.of_shares(totals.astype(np.float64))
        if totals.max() < _NEGLIGIBLE:
            return None
        if np.bincount(labels).max() == 1:
            vectors = np.zeros((count, 1, k))
            vectors[labels, 0] = (
                z.T / np.sqrt(np.maximum(totals[labels], 1e-300))[:, None]
            )
            return cls(totals[:, None].astype(np.float64), vectors)
        sizes = np.bincount(labels, minlength=count)
        rank = min(k, int(sizes.max()))
        if count * k * rank > _MOST_ENTRIES:
            return None
        if count > _FEW_UNITS and rank == k:
            cross = np.empty((count, k, k))
            for i, j in itertools.combinations_with_replacement(range(k), 2):
                cross[:, i, j] = cross[:, j, i] = np.bincount(
                    labels, z[i] * z[j], count
                )
        else:
            order = np.argsort(labels.astype(np.min_scalar_type(count)), kind="stable")
            if rank < k:
                rows, places = (
                    np.zeros((count, rank, k)),
                    np.arange(len(labels)) - np.repeat(sizes.cumsum() - sizes, sizes),
                )
                rows[labels[order], places] = z.T[order]
                _, roots, vectors = np.linalg.svd(rows, full_matrices=False)
                return cls(roots**2, vectors)
            parts = np.split(z.take(order, axis=1), sizes.cumsum()[:-1], axis=1)
            cross = np.array([part @ part.T for part in parts])
        return cls._of_products(cross)

    @classmethod
    def _of_products(cls, cross: Floats) -> "Leverage":
        values, vectors = np.linalg.eigh(cross)
        return cls(np.maximum(values, 0), vectors.mT)

    def beyond_effects(
        self, form: Linearisation, labels: Ints, absorbed: Sequence[Ints]
    ) -> "Leverage":
        """Give a unit all of a direction that the fixed effects absorb without it.

        Taking out year effects spreads one treated state's dummy over the others.
        """
        values = self.values.copy()
        for unit in np.flatnonzero(values.max(axis=1) > _LARGE if absorbed else []):
            left, vectors = np.linalg.eigh(
                fixed_effects.products_within(
                    form.design, absorbed, form.information, labels != unit
                )
            )
            for direction in vectors.T[left < 1 - _ALL]:
                values[unit, np.abs(self.vectors[unit] @ direction).argmax()] = 1
        return Leverage(values, self.vectors)

    @functools.cached_property
    def _gains(self) -> Floats:
        return np.where(self.values < _ALL, 1 / np.maximum(1 - self.values, 1e-300), 0)

    def moves(self, sums: Floats) -> Floats:
        """Turn each unit's sum of scores into the move of the coefficients."""
        along = (self.vectors @ sums[..., None])[..., 0] * self._gains
        return (along[:, None] @ self.vectors)[:, 0]

    def moments(self, direction: Floats) -> tuple[float, float, float]:
        """Describe the sum of a combination's squared moves, under independent errors.

        Return its mean over the variance, its degrees of freedom, and the share of the
        variance that lies with units that cannot be deleted.
        """
        along = self.vectors @ (direction / np.linalg.norm(direction))
        scaled = along * self._gains
        own = (self.values * scaled**2).sum(axis=1)
        shared = ((self.values * scaled)[:, None] @ self.vectors)[:, 0]
        lengths = np.square(shared).sum(axis=1)
        mean = float(own.sum() - lengths.sum())
        square = float(
            own @ own - 2 * own @ lengths + np.square(shared.T @ shared).sum()
        )
        lost = float(np.square(along[self.values >= _ALL]).sum())
        return (
            (mean, max(mean**2 / square, 1), lost)
            if min(mean, square) > 1e-12
            else (1.0, 1.0, 1.0)
        )


@dataclass(frozen=True, eq=False)
class Moves:
    """How a run of parameters moves, as (units, parameters).

    ``bread`` takes a regression's orthonormal coefficients to the parameters. Unless
    the moves are ``linear`` in the errors, their kurtosis limits the degrees too.
    """

    values: Floats
    leverage: Leverage | None
    bread: Floats | None
    linear: bool
    failed: bool = False
    strata: Ints | None = None

    @classmethod
    def of_centred(
        cls, influence: Floats, strata: Ints, linear: bool, scale: float = 1.0
    ) -> "Moves":
        """Take units' influence, centred within strata that have these edges."""
        sizes = np.diff(strata)
        # `measured` allows for one mean, and this for the others.
        factors = scale * np.sqrt(
            sizes / np.maximum(sizes - 1, 1) * (1 - 1 / len(influence))
        )
        return cls(
            influence
            * (np.repeat(factors, sizes)[:, None] if len(sizes) > 1 else factors),
            None,
            None,
            linear,
            strata=strata if len(sizes) > 1 else None,
        )

    def measured(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each combination's moves, whose squares add up to its variance.

        Their degrees of freedom and the shares that were lost come next.
        """
        moves, count = self.values @ weights.T, len(self.values)
        if self.leverage is None:
            found = np.tile(
                [max(1 - 1 / count, 0.5), max(count - 1, 1), 0], (len(weights), 1)
            )
        elif self.bread is None:
            found = np.tile(self.leverage.moments(np.ones(1)), (len(weights), 1))
        else:
            directions = weights @ self.bread
            directions /= np.abs(directions).max(axis=1, keepdims=True)
            found = np.array([self.leverage.moments(row) for row in directions])
        mean, df, lost = found.T
        moves, lost = moves / np.sqrt(mean), np.maximum(lost, self.failed)
        if self.linear and self.strata is None:
            return moves, df, lost
        squares = np.square(moves / np.maximum(np.abs(moves).max(axis=0), 1e-300))
        if self.strata is not None:
            parts = np.add.reduceat(squares, self.strata[:-1])
            spread = (1 / np.maximum(np.diff(self.strata) - 1, 1)) @ np.square(parts)
            df = np.maximum(parts.sum(axis=0) ** 2 / np.maximum(spread, 1e-300), 1)
        if not self.linear:
            df = np.fmin(
                df,
                np.maximum(
                    3
                    * squares.sum(axis=0) ** 2
                    / np.maximum(np.square(squares).sum(axis=0), 1)
                    - 1,
                    1,
                ),
            )
        return moves, df, lost


@dataclass(frozen=True, eq=False)
class Deletable:
    """One statistic on its rows, with its first-order ``forms`` if it has them.

    ``rows`` are the places of its rows among all, and ``absorbed`` the codes of fixed
    effects that were taken out of them.
    """

    statistic: Estimator
    sample: Sample
    whole: Estimate
    forms: list[Linearisation] | None
    rows: Ints | slice
    absorbed: Sequence[Ints]
    work: Work

    @classmethod
    def each(
        cls,
        statistic: Estimator,
        sample: Sample,
        whole: Estimate,
        data: Sample,
        work: Work,
        rows: Ints | slice = slice(None),
    ) -> list["Deletable"]:
        """Return one for each statistic within; ``data`` has the rows as read."""
        absorbed = list(fixed_effects.factors_of(data).values())
        return [
            cls(*part, linear_forms(*part), rows, absorbed, work)
            for part in parts_of(statistic, sample, whole)
        ]

    def sums(self, labels: Ints, count: int) -> Floats:
        """Return each unit's influence, as (units, parameters)."""
        if self.forms is None:
            return (
                self.moves(labels, count)[0].values
                * (1 - self._shares(labels[self.rows], count))[:, None]
            )
        labels = labels[self.rows]
        return self._factor(labels) * np.hstack(
            [_scores(f, labels, count) @ f.bread.T for f in self.forms]
        )

    def moves(self, labels: Ints, count: int) -> list[Moves]:
        """Delete each unit in turn."""
        labels = labels[self.rows]
        if self.forms is None:
            return [self._refitted(labels, count)]
        out, factor, known = [], self._factor(labels), dict[int, Leverage | None]()
        regresses = isinstance(self.statistic, Linearisable)
        linear = regresses or self.statistic.averaged(self.sample) is not None
        for form in self.forms:
            if id(form.design) not in known:
                known[id(form.design)] = leverage_of(form, labels, count, self.absorbed)
            leverage, sums = (
                known[id(form.design)],
                factor * _scores(form, labels, count),
            )
            moves = (leverage.moves(sums) if leverage else sums) @ form.bread.T
            out.append(
                Moves(moves, leverage, form.bread if regresses else None, linear)
            )
        return out

    def _factor(self, labels: Ints) -> float:
        """Undo the shrinking of the residuals by effects that cross the units."""
        left = len(labels) - len(self.sample.x_names)
        return (
            (left / max(left - fixed_effects.crossing(self.absorbed, labels), 1)) ** 0.5
            if self.absorbed
            else 1.0
        )

    def _shares(self, labels: Ints, count: int) -> Floats:
        return np.bincount(labels, minlength=count) / len(labels)

    def _refitted(self, labels: Ints, count: int) -> Moves:
        shares, values = (
            self._shares(labels, count),
            np.zeros((count, len(self.whole.names))),
        )
        units = np.flatnonzero((shares > 0) & (shares < 1)).tolist()
        task = functools.partial(
            _without, self.statistic, self.sample, self.whole, labels
        )
        with self.work.counting(len(units), " deletions"):
            for unit, value in zip(units, self.work.map(task, units), strict=True):
                values[unit] = self.whole.value - value
                self.work.advance(1)
        failed = np.isnan(values).any(axis=1)
        values[failed], shares[failed] = 0, 0
        return Moves(
            values, Leverage.of_shares(shares), None, False, bool(failed.any())
        )


def leverage_of(
    form: Linearisation, labels: Ints, count: int, absorbed: Sequence[Ints]
) -> Leverage | None:
    """Return the units' leverage in a regression that had these fixed effects."""
    plain = Leverage.of(form.design, labels, count)
    return plain and plain.beyond_effects(form, labels, absorbed)


def lost_shares(form: Linearisation, labels: Ints, absorbed: Sequence[Ints]) -> Floats:
    """Return the share of each coefficient's variance that lies with one unit alone."""
    leverage = leverage_of(form, labels, int(labels.max()) + 1, absorbed)
    directions = form.bread / np.abs(form.bread).max(axis=1, keepdims=True)
    return np.array([leverage.moments(row)[2] if leverage else 0 for row in directions])


def _runs(labels: Ints, count: int) -> list[slice]:
    """Return each unit's rows if they are many and in order, which is quicker."""
    if len(labels) < _LONG_RUN * count or (labels[1:] < labels[:-1]).any():
        return []
    edges = np.searchsorted(labels, np.arange(count + 1)).tolist()
    return [slice(*pair) for pair in itertools.pairwise(edges)]


def _scores(form: Linearisation, labels: Ints, count: int) -> Floats:
    if runs := _runs(labels, count):
        return np.array([form.design[:, run] @ form.residuals[run] for run in runs])
    return np.column_stack(
        [np.bincount(labels, row * form.residuals, count) for row in form.design]
    )


def _without(
    statistic: Estimator, sample: Sample, whole: Estimate, labels: Ints, unit: int
) -> Floats:
    try:
        with np.errstate(all="ignore"):
            estimate = statistic.estimate(
                sample.resampled(np.flatnonzero(labels != unit)), whole
            )
        check(estimate, whole)
    except Undefined:
        return np.full(len(whole.names), np.nan)
    return estimate.value
