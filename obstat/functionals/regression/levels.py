"""A regression on some of the rows, which may lack levels of its factors."""

from dataclasses import replace

import numpy as np

from obstat.frames.sample import Sample
from obstat.functionals.regression.basis import independent


def with_own_levels(sample: Sample) -> tuple[Sample, frozenset[str]]:
    """Drop the columns that absent levels leave redundant.

    Also return the columns that are not estimable as the whole formula defines them.
    Without the reference level those include the intercept and the factor's dummies.
    """
    factors = sample.factors.values()
    if sample.x is None or all(len(f.unique()) == len(f.categories) for f in factors):
        return sample, frozenset()
    x = sample.x
    if sample.x_names[0] == "Intercept":
        # Measured from one row, a column far from zero keeps its digits.
        x = np.column_stack([x[:, 0], x[:, 1:] - x[0, 1:]])
    units = np.abs(x).max(axis=0)
    units[units == 0] = 1
    x = x / units
    # Within a term the first level goes, and so becomes the reference, as in a refit.
    order = np.lexsort((-np.arange(x.shape[1]), np.array(sample.x_terms)))
    kept = np.sort(order[independent(x[:, order].T @ x[:, order], 0)])
    dropped = np.setdiff1d(np.arange(x.shape[1]), kept)
    if not len(dropped) or not len(kept):
        return sample, frozenset()
    sizes = np.maximum(np.abs(sample.x).max(axis=0), 1e-300)
    scaled = sample.x / sizes
    aliases = np.linalg.lstsq(scaled[:, kept], scaled[:, dropped])[0]
    changed = kept[np.abs(aliases).max(axis=1) > 1e-7]
    aliases *= sizes[dropped] / sizes[kept, None]
    own = replace(
        sample,
        x=np.ascontiguousarray(sample.x[:, kept]),
        x_names=tuple(sample.x_names[j] for j in kept),
        x_terms=tuple(sample.x_terms[j] for j in kept),
        factors={n: f.remove_unused_categories() for n, f in sample.factors.items()},
        design=sample.design and replace(sample.design, aliased=(kept, aliases)),
    )
    return own, frozenset(sample.x_names[j] for j in (*changed, *dropped))
