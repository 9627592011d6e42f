"""Fixed effects, taken out of a regression's columns without forming dummies."""

import functools
import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.execution.cancellation import check_cancelled
from obstat.frames import outcomes
from obstat.frames.arguments.options import listing, plural
from obstat.frames.formula.parsing import ABSORBED
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional
from obstat.functionals.regression.basis import independent
from obstat.functionals.statistics.mean import Mean
from obstat.functionals.statistics.weighted import Weighted
from obstat.native import Floats, Ints

_TOLERANCE, _MOST_STEPS = 1e-12, 100_000
# A column with under this share of its squares left lies in the fixed effects.
_LEAST_LEFT = 1e-14


def factors_of(sample: Sample) -> dict[str, Ints]:
    """Return each fixed effect's codes, which leave no number out."""
    return {
        name.removeprefix(ABSORBED): pd.factorize(labels.codes)[0]
        for name, labels in sample.groups.items()
        if name.startswith(ABSORBED)
    }


def absorbed(functional: Functional, sample: Sample, notes: Notes) -> Sample:
    """Return the sample with its fixed effects, if it has any, taken out."""
    if not (factors := factors_of(sample)):
        return sample
    plain = functional.statistic if isinstance(functional, Weighted) else functional
    if not isinstance(plain, Mean):
        raise ObstatError(
            "only least squares can absorb fixed effects, and not the "
            f"{functional.label}; add them as terms, as in C({next(iter(factors))})"
        )
    names = [name for name in sample.x_names if name != "Intercept"]
    if sample.x is None or not names:
        raise ObstatError(
            "the fixed effects leave nothing to estimate; put a regressor before the "
            "`|`, or pass `by` for the mean of each group"
        )
    weights = sample.extras.get("weights")
    if weights is not None:
        outcomes.refuse_negative(pd.Series(weights, sample.rows, name="weights"))
    columns = np.vstack([*sample.y, sample.x.T[len(sample.x_names) - len(names) :]])
    columns -= columns[:, :1].copy()
    units = np.abs(columns).max(axis=1, keepdims=True)
    columns /= np.where(units > 0, units, 1)
    before = np.einsum("ij,ij->i", columns, columns)[len(sample.y) :]
    demean(columns, list(factors.values()), weights)
    x = columns[len(sample.y) :]
    x[np.einsum("ij,ij->i", x, x) <= _LEAST_LEFT * before] = 0
    kept = independent(x @ x.T, 0).tolist()
    lost = [name for j, name in enumerate(names) if j not in kept]
    if not kept:
        raise ObstatError(
            f"the fixed effects absorb {listing(lost)}, as when a term never changes "
            "within their levels; drop that fixed effect"
        )
    levels = ", ".join(
        f"`{n}` ({plural(c.max() + 1, 'level')})" for n, c in factors.items()
    )
    notes.add(f"Absorbed the fixed effects of {levels}.")
    if lost:
        notes.add(
            f"Dropped {listing(lost)} as collinear with those, or with earlier terms."
        )
    columns *= units
    return replace(
        sample.with_responses(list(columns[: len(sample.y)]), sample.y_names),
        x=np.ascontiguousarray(x[kept].T),
        x_names=tuple(names[j] for j in kept),
        x_terms=tuple(range(len(kept))),
        factors={},
        design=None,
    )


def demean(columns: Floats, factors: Sequence[Ints], weights: Floats | None) -> None:
    """Replace each row of ``columns`` by its residuals on the factors' dummies."""
    from scipy import sparse
    from scipy.sparse.linalg import LinearOperator, cg

    weights = np.ones(columns.shape[1]) if weights is None else weights / weights.max()
    # The largest factor is taken out exactly, which leaves a small system.
    largest, *others = sorted(factors, key=lambda codes: -int(codes.max()))
    totals = np.bincount(largest, weights)
    edges = np.cumsum([0, *(int(codes.max()) + 1 for codes in others)])
    others = [codes + first for codes, first in zip(others, edges, strict=False)]

    def within(values: Floats) -> Floats:
        return values - (np.bincount(largest, weights * values) / totals).take(largest)

    def crossed(rows: Ints, count: int) -> Any:
        shape = count, edges[-1]
        return sum(
            sparse.csr_array((weights, (rows, codes)), shape) for codes in others
        )

    if others:
        across, among = (
            crossed(largest, len(totals)),
            functools.reduce(operator.add, (crossed(c, edges[-1]) for c in others)),
        )
        back, scale = across.T.tocsr(), sparse.diags_array(1 / among.diagonal())
        system = LinearOperator(
            among.shape, lambda v: among @ v - back @ (across @ v / totals), dtype=float
        )
    for column in columns:
        check_cancelled()
        size, column[:] = float(np.linalg.norm(column * weights)), within(column)
        if not others:
            continue
        sums = sum(np.bincount(codes, weights * column, edges[-1]) for codes in others)
        effects, unfinished = cg(
            system,
            sums,
            rtol=_TOLERANCE,
            atol=_TOLERANCE * size,
            M=scale,
            maxiter=_MOST_STEPS,
            callback=lambda _: check_cancelled(),
        )
        if unfinished:
            raise ObstatError(
                "the fixed effects did not converge, as when few rows link the levels "
                "of one factor to those of another; drop one of them"
            )
        column -= within(np.sum([effects.take(codes) for codes in others], axis=0))


def products_within(
    design: Floats, factors: Sequence[Ints], weights: Floats | None, kept: np.ndarray
) -> Floats:
    """Return the cross-products that ``design`` has on some rows, beyond their own effects.

    The roots of any ``weights`` are already in ``design``.
    """
    rows = np.flatnonzero(kept if weights is None else kept & (weights > 0))
    if not len(rows):
        return np.zeros((len(design), len(design)))
    own = np.ones(len(rows)) if weights is None else weights[rows]
    columns = design[:, rows] / np.sqrt(own)
    demean(columns, [pd.factorize(codes[rows])[0] for codes in factors], own)
    return (columns * own) @ columns.T


def crossing(factors: Sequence[Ints], labels: Ints) -> int:
    """Count the effects of the factors whose levels do not lie within these labels."""
    count = 0
    for codes in factors:
        own = np.empty(int(codes.max()) + 1, labels.dtype)
        own[codes] = labels
        count += 0 if np.array_equal(own.take(codes), labels) else len(own) - 1
    return count
