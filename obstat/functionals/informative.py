"""From the rows as read to those that carry the information, in the form to fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from obstat.errors import Notes
from obstat.frames import counts, outcomes
from obstat.frames.arguments.options import plural
from obstat.frames.counts import COUNTS
from obstat.frames.sample import Sample
from obstat.functionals.base import Functional
from obstat.functionals.regression import fixed_effects
from obstat.functionals.several import Several
from obstat.functionals.statistics.derived import CDF
from obstat.functionals.statistics.mean import Mean
from obstat.functionals.statistics.pairs import MannWhitney, Ratio
from obstat.functionals.statistics.quantiles import CVaR, Quantile
from obstat.functionals.statistics.ranks import AUC, Spearman
from obstat.functionals.statistics.smooth import Smooth
from obstat.functionals.statistics.trimmed import TrimmedMean
from obstat.functionals.statistics.weighted import Weighted
from obstat.native import Floats

# Up to so many rows, or so many a cell, writing them out costs no more than cells do.
_FEW_ROWS = 20_000
_FEW_A_CELL = 2
# A Poisson count is that of so many trials an event, to one part in this.
_TRIALS_AN_EVENT = 1e6
_COUNTED = (Mean, Smooth, CVaR, TrimmedMean, MannWhitney, AUC, Spearman, CDF)


def as_weighed(
    functional: Functional,
    sample: Sample,
    options: dict[str, Any],
    obstacle: tuple[str, str] | None,
    notes: Notes,
) -> Sample:
    """Apply the ``options`` weights, exposure and counts to the rows as read.

    The result has cells only where they can be fitted as they are. An ``obstacle`` is
    what else needs single rows, and what to do about it.
    """
    extras = dict(sample.extras)
    option = options["counts"]
    frequencies = extras.get("freq_weights")
    if frequencies is not None and not (frequencies % 1).any():
        extras[COUNTS] = extras.pop("freq_weights") * extras.get(COUNTS, 1)
        sample = replace(sample, extras=extras)
        option = functional.needs.numbers["freq_weights"]
    if COUNTS in extras:
        sample = counts.checked(sample, option, notes)
    elif options["weights"] is not None:
        counts.review_weights(extras["weights"], options["weights"], notes)
        notes.issue()  # since so few rows may be refused next
    if options["weights"] is not None or options["exposure"] is not None:
        sample = outcomes.without_empty_rows(sample, notes)
    if COUNTS not in extras:
        return sample
    if not _takes_cells(functional, sample):
        obstacle = (
            f"the {functional._label_on(sample)}",
            "use a built-in mean, quantile, moment or rank statistic, least squares, "
            "or a Poisson or binomial `family`, which take any counts",
        )
    total = sample.extras[COUNTS].sum()
    if obstacle or total <= max(_FEW_ROWS, _FEW_A_CELL * len(sample)):
        subject, remedy = obstacle or ("a table with so many cells", "pool its cells")
        return counts.expanded(sample, subject, remedy)
    return sample


def _takes_cells(functional: Functional, sample: Sample) -> bool:
    if isinstance(functional, Several):
        return sample.x is None and all(
            _takes_cells(one, sample) and not hasattr(one, "family")
            for one in functional.statistics
        )
    if functional.reads_order or functional.calls_out:
        return False
    if isinstance(functional, Weighted):
        return isinstance(functional.statistic, Mean)
    if isinstance(functional, Quantile):
        return sample.x is None
    is_ours = type(functional).__module__.startswith("obstat.")
    is_glm = getattr(functional, "family", "negbin") != "negbin"
    return is_ours and (is_glm or isinstance(functional, _COUNTED))


def informative(
    functional: Functional, sample: Sample, is_unordered: bool, notes: Notes
) -> Sample:
    """Return the rows on which a default interval rests; the sample, if that is all.

    If ``is_unordered``, the rows depend on each other within clusters at most.
    """
    sample = _without_singletons(sample, notes)
    if is_unordered and type(functional) is Ratio and sample.x is None:
        sample = _without_empty_ratios(sample)
    if not {"cluster", "series", "strata"} & {*sample.groups}:
        sample = _as_trials(functional, sample, notes)
    return with_two_cells(sample)


def _without_singletons(sample: Sample, notes: Notes) -> Sample:
    """Drop rows that are alone in a fixed effect, until none is (Correia 2015)."""
    factors = list(fixed_effects.factors_of(sample).values())
    if not factors:
        return sample
    rows = sample.extras.get(COUNTS)
    kept = np.ones(len(sample), bool)
    while True:
        sizes = kept if rows is None else kept * rows
        alone = [np.bincount(codes, sizes) == 1 for codes in factors]
        if not any(marks.any() for marks in alone):
            break
        for marks, codes in zip(alone, factors, strict=True):
            kept &= ~marks.take(codes)
    if kept.all() or not kept.any():
        return sample
    notes.add(
        f"The interval leaves out {plural(int(np.sum(~kept)), 'singleton row')}, which "
        "the fixed effects fit exactly."
    )
    return sample.subset(kept)


def _without_empty_ratios(sample: Sample) -> Sample:
    """Drop rows that add 0 to both sums. Within strata, their number is informative."""
    if len(sample.y) != 2 or "strata" in sample.groups:
        return sample
    kept = (sample.y[0] != 0) | (sample.y[1] != 0)
    if kept.all() or np.count_nonzero(kept) < 2:
        return sample
    clusters = sample.groups.get("cluster")
    if clusters is not None and not np.ptp(clusters.codes[kept]):
        return sample
    return sample.subset(kept)


def _as_trials(functional: Functional, sample: Sample, notes: Notes) -> Sample:
    """Where each parameter has one row of events, make cells of the single trials.

    So few rows cannot show how the events vary, so they are taken to be independent.
    """
    family = getattr(functional, "family", None)
    if len(sample) > max(len(sample.x_names), 1) or {COUNTS, "weights"} & {
        *sample.extras
    }:
        return sample
    extras: dict[str, Floats] = {}
    if family in ("binomial", "poisson"):
        prepared = functional.prepare(sample)[1]
        events = prepared.y[0]
        trials = size = prepared.extras["exposure"]
        if family == "poisson":
            trials = _TRIALS_AN_EVENT * np.ones(len(size)) * max(events.max(), 1)
        extras["exposure"] = np.tile(size / trials, 2)
    elif type(functional) is Ratio and sample.x is None and len(sample.y) == 2:
        events, trials = sample.y
    else:
        return sample
    if (events % 1).any() or (trials % 1).any() or (events < 0).any():
        return sample
    if (events > trials).any() or trials.max() <= 1:
        return sample
    notes.add(
        "With one row for each parameter, the "
        f"{'events' if family == 'poisson' else 'trials'} are taken to be independent."
    )
    cells = sample.subset(np.tile(np.arange(len(sample)), 2))
    y = [np.repeat([1.0, 0.0], len(sample)), np.ones(len(cells))][: 1 if family else 2]
    extras[COUNTS] = np.concatenate([events, trials - events])
    cells = replace(cells.with_responses(y, sample.y_names[: len(y)]), extras=extras)
    return cells.subset(extras[COUNTS] > 0)


def with_two_cells(sample: Sample) -> Sample:
    """Split a lone cell in two, since a sample needs two rows."""
    if len(sample) > 1 or sample.extras.get(COUNTS, [1])[0] < 2:
        return sample
    (total,) = sample.extras[COUNTS]
    cells = sample.subset(np.zeros(2, np.int64))
    return replace(cells, extras={**cells.extras, COUNTS: np.array([1, total - 1])})
