"""Columns of a design matrix that others determine, which R calls aliased."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from obstat.errors import Notes
from obstat.frames.arguments.options import listing
from obstat.frames.formula.parsing import ABSORBED
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional
from obstat.functionals.regression.basis import Basis, spanning
from obstat.native import Ints

# A column takes part in an alias if its coefficient there passes this, once scaled.
_LEAST_ALIAS = 1e-7


def without_aliased(functional: Functional, sample: Sample, notes: Notes) -> Sample:
    """Drop each column of a regression that earlier ones determine, with a note.

    Fixed effects drop their own, once they are taken out.
    """
    has_effects = any(name.startswith(ABSORBED) for name in sample.groups)
    if sample.x is None or has_effects or not functional._regresses:
        return sample
    own, changed = _with_columns(sample, spanning(sample.x))
    note_dropped(sample.x_names, own.x_names, notes, changed)
    return own


def note_dropped(
    names: Sequence[str], kept: Sequence[str], notes: Notes, changed: Sequence[str] = ()
) -> None:
    """Name the columns that were dropped, and those that take their effects."""
    if len(kept) < len(names):
        have = {*kept}
        dropped = listing([name for name in names if name not in have])
        notes.add(
            f"Dropped {dropped} as collinear with earlier terms."
            + f" Any effect of those is part of {listing(changed)}." * bool(changed)
        )


def with_own_levels(sample: Sample) -> tuple[Sample, frozenset[str]]:
    """Drop the columns that are aliased on these rows, as when levels are absent.

    Also return the columns that are not estimable as the whole formula defines them.
    Without the reference level those include the intercept and the factor's dummies.
    """
    if sample.x is None:
        return sample, frozenset()
    # Within a term the first level goes, and so becomes the reference, as in a refit.
    places = np.arange(sample.x.shape[1])
    order = np.lexsort((-places, np.array(sample.x_terms or places)))
    own, changed = _with_columns(sample, np.sort(order[spanning(sample.x[:, order])]))
    if own is sample:
        return sample, frozenset()
    factors = {n: f.remove_unused_categories() for n, f in sample.factors.items()}
    dropped = {*sample.x_names} - {*own.x_names}
    return replace(own, factors=factors), frozenset([*changed, *dropped])


def _with_columns(sample: Sample, kept: Ints) -> tuple[Sample, list[str]]:
    """Keep some columns, and name those of which the others are combinations."""
    assert sample.x is not None
    # With no rows to spare, the columns are too many rather than aliased.
    if len(kept) in (0, sample.x.shape[1], sample.nobs):
        return sample, []
    x = np.ascontiguousarray(sample.x[:, kept])
    names = tuple(sample.x_names[j] for j in kept)
    others = np.delete(sample.x, kept, axis=1)
    basis = Basis(x, names)
    aliases = np.zeros((len(kept), others.shape[1]))
    used = others.any(axis=0)
    for place in np.flatnonzero(used):
        aliases[:, place] = basis.fit(others[:, place])[0]
    shares = np.abs(aliases[:, used]) * np.abs(x).max(axis=0)[:, None]
    is_changed = (shares > _LEAST_ALIAS * np.abs(others[:, used]).max(axis=0)).any(1)
    own = replace(
        sample,
        x=x,
        x_names=names,
        x_terms=tuple(sample.x_terms[j] for j in kept) if sample.x_terms else (),
        design=sample.design and sample.design.with_columns(kept, aliases),
    )
    return own, [name for name, one in zip(names, is_changed, strict=True) if one]
