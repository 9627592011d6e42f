"""Average effects within groups of rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from obstat.effects import cells, events
from obstat.effects.pseudo_outcomes import PseudoOutcomes
from obstat.effects.reading import TreatmentData
from obstat.effects.sampling import TREATED, UNTREATED, RatioOfSums
from obstat.errors import Notes, ObstatError
from obstat.execution.variables import caller_namespace
from obstat.frames.arguments import options
from obstat.frames.data import columns, foreign, grouping
from obstat.frames.data.missing import MissingRows
from obstat.frames.formula.evaluation import Scope
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.laws.student import IndependentPivots, WelchPivot
from obstat.native import Floats, Ints

MAX_GROUPS = 2_000
#: A numeric column with more values than this is cut at its quantiles.
MOST_VALUES = 10
#: A group with fewer rows in an arm has an unreliable error.
FEW = 5


def column(study: TreatmentData, by: Any, notes: Notes) -> pd.Series:
    """Return a column, a term or given values, on the rows or cells of the fit."""
    scope = Scope(study.table.noting(notes), None, caller_namespace())
    gaps = MissingRows()
    if isinstance(by, pd.Series) and by.index.equals(study.rows):
        return by.rename(str(by.name or "by"))
    if (
        np.ndim(by) == 1
        and not isinstance(by, pd.Series)
        and len(by) == len(study.places)
    ):
        return pd.Series(foreign.as_vector(by), study.rows, name="by")
    values = grouping.column("by", by, scope, gaps)
    absent = gaps.missing(len(values)) & values.notna().to_numpy()
    return (values.astype(object).mask(absent) if absent.any() else values).iloc[
        study.places
    ]


def by_value(values: pd.Series, counts: Floats, count: int | None) -> pd.Categorical:
    """Return a group for each label, or for each of ``count`` quantiles of numbers."""
    name = str(values.name)
    kind = columns.kind_of(values)
    if kind == "number":
        x = columns.as_numbers(values, name)
        columns.refuse_infinities(x, name, values.index)
        known = ~np.isnan(x)
        present = np.unique(x[known])
        if len(present) > (count or MOST_VALUES):
            shares = np.linspace(0, 1, (count or 4) + 1)[1:]
            ranks = np.ceil(counts[known].sum() * shares - 1)
            tops = np.unique(cells.order_statistics(x[known], counts[known], ranks))
            lows = present[np.append(0, present.searchsorted(tops[:-1], "right"))]
            codes = np.where(np.isnan(x), -1, tops.searchsorted(x))
            return pd.Categorical.from_codes(codes, _ranges(lows, tops))
    elif count is not None:
        raise ObstatError(
            f"`n_groups`={count} cuts numbers, and `{name}` holds none; drop it"
        )
    if values.nunique() > MAX_GROUPS:
        raise ObstatError(
            f"`{name}` has {values.nunique():,} values and the limit is {MAX_GROUPS:,} "
            "groups; pool them"
        )
    return grouping.as_groups(values, True)


def _ranges(lows: Floats, tops: Floats) -> list[str]:
    """Name each run of values, with the digits that tell them apart."""
    for digits in range(4, 18):
        ends = [
            [f"{end:.{digits}g}" for end in pair]
            for pair in zip(lows, tops, strict=True)
        ]
        if len({low for low, _ in ends}) == len(ends):
            break
    return [low if low == top else f"{low} to {top}" for low, top in ends]


def by_rank(scores: Floats, fold: Ints, count: int, seed: int) -> pd.Categorical:
    """Cut each fold at the quantiles of its own model's scores; ties fall at random."""
    order = np.lexsort((np.random.default_rng(seed).random(len(fold)), scores, fold))
    sizes = np.bincount(fold)
    ranks = np.empty(len(fold))
    ranks[order] = np.arange(len(fold)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return _ranked(((ranks + 0.5) / sizes[fold] * count).astype(int), count)


def cells_by_rank(
    scores: Floats, fold: Ints, counts: Floats, count: int, seed: int
) -> tuple[Ints, pd.Categorical, Floats]:
    """Do as `by_rank` does; return the entry, the group and the count of each piece."""
    rng = np.random.default_rng(seed)
    found = []
    for k in range(int(fold.max()) + 1):
        entries = np.flatnonzero(fold == k)
        tie = np.unique(scores[entries], return_inverse=True)[1]
        # The ranks at which each run of ties begins, and each group.
        runs = np.append(0, np.bincount(tie, counts[entries]).cumsum())
        edges = np.ceil(np.arange(count + 1) * runs[-1] / count - 0.5)
        edges[-1] = runs[-1]
        first = edges.searchsorted(runs[:-1], "right") - 1
        is_cut = runs[1:] > edges[first + 1]
        whole = ~is_cut[tie]
        found.append((entries[whole], first[tie[whole]], counts[entries[whole]]))
        for run in np.flatnonzero(is_cut):
            own = entries[tie == run]
            sizes = np.diff(edges.clip(runs[run], runs[run + 1]))
            used = np.flatnonzero(sizes)
            table = cells.partitioned(counts[own], sizes[used], rng)
            cell, part, rows = cells.pieces(table)
            found.append((own[cell], used[part], rows))
    entries, codes, rows = map(np.concatenate, zip(*found, strict=True))
    return entries, _ranked(codes, count), rows


def _ranked(codes: Ints, count: int) -> pd.Categorical:
    names = [f"{g + 1}" for g in range(count)]
    names[0] = "1 (lowest)"
    names[-1] = f"{count} (highest)"
    return pd.Categorical.from_codes(codes, names)


@dataclass(frozen=True, eq=False)
class GroupMeans:
    """The mean pseudo-outcome of each group that has both arms, and its ``sizes``."""

    sizes: pd.DataFrame
    spread: Spread
    df: Floats
    study: TreatmentData
    scores: PseudoOutcomes
    ratios: Sequence[RatioOfSums]

    @classmethod
    def of(
        cls,
        groups: pd.Categorical,
        by: str,
        scores: PseudoOutcomes,
        study: TreatmentData,
        notes: Notes,
    ) -> "GroupMeans":
        """Estimate them, and name the groups that are too small."""
        codes = groups.codes.astype(np.int64)
        side = study.side
        sampling = study.sampling
        if (codes < 0).any():
            left = options.plural(sampling.size(codes < 0), "row")
            notes.add(f"Left out {left} with no `{by}`.")
        places = pd.Series(codes).groupby(codes).indices
        least = np.zeros(len(groups.categories), np.int64)
        for g in places.keys() - {-1}:
            arms = (places[g][side[places[g]] == k] for k in (UNTREATED, TREATED))
            least[g] = min(map(sampling.count, arms))
        units = "clusters" if sampling.clusters else "rows"
        if least.max(initial=0) < 2:
            raise ObstatError(
                f"none of the {options.plural(len(least), 'group')} by `{by}` has 2 "
                f"{units} in each arm; use fewer groups"
            )
        for faulty, text in [
            (least < 2, f"Left out for having under 2 {units} in an arm"),
            (
                (least >= 2) & (least < FEW),
                f"With under {FEW} {units} in an arm, these may cover too rarely",
            ),
        ]:
            if faulty.any():
                notes.warn(
                    f"{text}: {options.listing(list(groups.categories[faulty]))}."
                )
        kept = np.flatnonzero(least >= 2)
        ratios = [scores.mean(side, places[g]) for g in kept]
        sizes = [
            (sampling.size(r.rows), sampling.size(r.rows[r.side == TREATED]))
            for r in ratios
        ]
        found = sampling.estimate(ratios)
        table = pd.DataFrame(sizes, kept, ["rows", "treated"])
        return cls(
            table, found.spread, np.full(len(kept), found.df), study, scores, ratios
        )

    def joint_df(self, most: float) -> float:
        """Return Hotelling's degrees of freedom for the test that all are equal.

        They match Welch's analysis of variance (Zhang 2012). Groups that share clusters
        have no more than the ``most`` that the whole sample has.
        """
        count = len(self.df)
        errors = self.spread.errors
        least = float(self.df.min())
        if count < 2 or not errors.all():
            return least
        weights = np.square(errors.min() / errors)
        noise = np.square(1 - weights / weights.sum()) @ (1 / self.df)
        return max(least, min(count * (count - 1) / (2 * float(noise)), most))

    def confidence(self, quantiles: int | None = None) -> PivotInterval:
        """Return their intervals and tests.

        If the groups are ``quantiles`` of cross-fitted scores, each fold's noise also
        sorts the others. That can double the variance along the scores, so it is
        counted twice.
        """
        spread = self.spread
        if quantiles is not None:
            heights = np.exp(
                -(special.ndtri(np.linspace(0, 1, quantiles + 1)) ** 2) / 2
            )
            along = -np.diff(heights)[self.sizes.index] * np.sqrt(
                quantiles / (2 * np.pi)
            )
            covariance = spread.correlation + np.outer(along, along)
            spread = Spread.of(spread.centre, covariance, spread.errors)
        pivots = IndependentPivots(tuple(map(WelchPivot, self.df.tolist())))
        plain = PivotInterval(spread, pivots)
        return events.of_ratios(plain, self.study, self.scores, self.ratios)
