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
from obstat.frames.formula.labels import as_factor
from obstat.frames.formula.parsing import ABSORBED
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional
from obstat.functionals.regression.basis import independent
from obstat.functionals.statistics.mean import Mean
from obstat.functionals.statistics.weighted import Weighted
from obstat.native import Floats, Ints
from obstat.thresholds import MOST_DUMMIES, MOST_DUMMY_ENTRIES

# Those of the conjugate gradients.
_TOLERANCE = 1e-12
_MOST_STEPS = 100_000
# A column with under this share of its squares left lies in the fixed effects.
_LEAST_LEFT = 1e-14


def factors_of(sample: Sample) -> dict[str, Ints]:
    """Return each fixed effect's codes, which leave no number out."""
    return {
        name.removeprefix(ABSORBED): pd.factorize(labels.codes)[0]
        for name, labels in sample.groups.items()
        if name.startswith(ABSORBED)
    }


def _is_least_squares(functional: Functional) -> bool:
    plain = functional.statistic if isinstance(functional, Weighted) else functional
    return isinstance(plain, Mean)


def nested_as_absorbed(functional: Functional, sample: Sample) -> Sample:
    """Turn each factor whose levels lie within the clusters into a fixed effect.

    No resample has all its levels, and clusters cannot give its coefficients an error.
    """
    if sample.x is None or not _is_least_squares(functional):
        return sample
    clusters = sample.groups["cluster"].codes
    nested = {
        name: factor
        for name, factor in sample.factors.items()
        if not crossing([pd.factorize(factor.codes)[0]], clusters)
    }
    dummies = tuple(f"{name}[" for name in nested)
    kept = [
        j
        for j, name in enumerate(sample.x_names)
        if not name.startswith(dummies) or "]:" in name
    ]
    names = tuple(sample.x_names[j] for j in kept)
    if names in (sample.x_names, ("Intercept",), ()):
        return sample
    effects = {ABSORBED + name: factor for name, factor in nested.items()}
    return replace(
        sample,
        x=sample.x[:, kept],
        x_names=names,
        x_terms=tuple(sample.x_terms[j] for j in kept),
        groups={**sample.groups, **effects},
    )


def absorbed(functional: Functional, sample: Sample, notes: Notes) -> Sample:
    """Return the sample with its fixed effects, if it has any, taken out."""
    if not (factors := factors_of(sample)):
        return sample
    if not _is_least_squares(functional):
        raise ObstatError(
            "only least squares can absorb fixed effects, and not the "
            f"{functional._label_on(sample)}; add them as terms, as in "
            f"{as_factor(next(iter(factors)))}"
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
        across = crossed(largest, len(totals))
        among = functools.reduce(operator.add, (crossed(c, edges[-1]) for c in others))
        back = across.T.tocsr()
        scale = sparse.diags_array(1 / among.diagonal())
        system = LinearOperator(
            among.shape, lambda v: among @ v - back @ (across @ v / totals), dtype=float
        )
    for column in columns:
        check_cancelled()
        size = float(np.linalg.norm(column * weights))
        column[:] = within(column)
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


def are_few(factors: Sequence[Ints]) -> bool:
    """Tell whether dummies for these factors would cost little."""
    levels = sum(int(codes.max()) for codes in factors)
    entries = levels * len(factors[0]) if factors else 0
    return levels <= MOST_DUMMIES and entries <= MOST_DUMMY_ENTRIES


def _dummies(factors: Sequence[Ints]) -> Floats:
    """Return a row for each level but the first of each factor."""
    each = [np.arange(1, codes.max() + 1)[:, None] == codes for codes in factors]
    return np.vstack(each, dtype=np.float64)


def with_dummies(sample: Sample, names: Sequence[str]) -> Sample | None:
    """Return the regressors ``names``, then the columns that C() gives the effects.

    Return None if those would be many.
    """
    factors = [
        _in_order(labels)
        for name, labels in sample.groups.items()
        if name.startswith(ABSORBED)
    ]
    if not are_few(factors):
        return None
    assert sample.x is not None
    effects = np.vstack([np.ones(len(sample)), _dummies(factors)])
    weights = sample.extras.get("weights", 1.0)
    effects = effects[independent((effects * (weights > 0)) @ effects.T, 0)]
    own = sample.x[:, [sample.x_names.index(name) for name in names]]
    return replace(
        sample,
        x=np.column_stack([own, effects.T]),
        x_names=(*names, *(f"fixed effect {j + 1}" for j in range(len(effects)))),
        x_terms=(),
        groups={},
    )


def _in_order(labels: pd.Categorical) -> Ints:
    """Number the levels that occur in sorted order, as C() does."""
    ranks = pd.factorize(labels.categories, sort=True)[0]
    return pd.factorize(ranks.take(labels.codes), sort=True)[0]


def basis_within(
    factors: Sequence[Ints], nested: Sequence[Ints], weights: Floats | None
) -> Floats:
    """Return an orthonormal basis for what ``factors`` add to the ``nested`` ones.

    It is (dimensions, rows), and has the roots of any ``weights`` in it.
    """
    columns = _dummies(factors)
    if nested:
        demean(columns, nested, weights)
    else:
        columns = np.vstack([np.ones(columns.shape[1]), columns])
    if weights is not None:
        columns *= np.sqrt(weights)
    values, vectors = np.linalg.eigh(columns @ columns.T)
    kept = values > 1e-10 * values[-1]
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T @ columns)


def products_within(
    design: Floats, factors: Sequence[Ints], weights: Floats | None, kept: np.ndarray
) -> Floats:
    """Return the cross-products of ``design`` on some rows, net of their own effects.

    The roots of any ``weights`` are already in ``design``.
    """
    rows = np.flatnonzero(kept if weights is None else kept & (weights > 0))
    if not len(rows):
        return np.zeros((len(design), len(design)))
    own = np.ones(len(rows)) if weights is None else weights[rows]
    columns = design[:, rows] / np.sqrt(own)
    demean(columns, [pd.factorize(codes[rows])[0] for codes in factors], own)
    return (columns * own) @ columns.T


def effects_at(sums: Floats, fitted: Sequence[Ints], wanted: Sequence[Ints]) -> Floats:
    """Return the sum of the fixed effects on other rows, as (responses, rows).

    ``sums`` are those on the rows with the codes ``fitted``. A ``wanted`` code of -1,
    or levels that no chain of fitted rows links, give NaN.
    """
    from scipy import sparse
    from scipy.sparse import csgraph, linalg

    edges = np.cumsum([0, *(int(codes.max()) + 1 for codes in fitted)])
    levels = np.array(fitted) + edges[:-1, None]
    rows = np.tile(np.arange(levels.shape[1]), len(levels))
    dummies = sparse.csr_array((np.ones(levels.size), (rows, levels.ravel())))
    scales = 1 / np.sqrt(dummies.sum(axis=0))
    scaled = dummies @ sparse.diags_array(scales)
    effects = [
        own[0] / len(levels)
        + scales * linalg.lsqr(scaled, own - own[0], atol=1e-14, btol=1e-14)[0]
        for own in sums
    ]
    places = np.array(wanted) + edges[:-1, None]
    components = csgraph.connected_components(dummies.T @ dummies)[1][places]
    known = (np.array(wanted) >= 0).all(axis=0) & (components == components[0]).all(0)
    return np.where(known, np.array(effects)[:, places].sum(axis=1), np.nan)


def enclosing(factors: Sequence[Ints], labels: Ints) -> list[Ints]:
    """Return the factors whose levels each hold whole clusters, of several rows."""
    if labels.max() + 1 == len(labels):
        return []
    return [codes for codes in factors if not crossing([labels], codes)]


def share_absorbed(factors: Sequence[Ints], labels: Ints) -> float:
    """Return about the share of the variance that the effects take from these units."""
    around = enclosing(factors, labels)
    units = crossing(around, labels) / (labels.max() + 1)
    return float(max(crossing(factors, labels) / len(labels), units))


def crossing(factors: Sequence[Ints], labels: Ints) -> int:
    """Count the effects of the factors whose levels do not lie within these labels."""
    count = 0
    for codes in factors:
        own = np.empty(int(codes.max()) + 1, labels.dtype)
        own[codes] = labels
        count += 0 if np.array_equal(own.take(codes), labels) else len(own) - 1
    return count
