"""Average effects within groups of rows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from obstat.effects.projection import mean_and_error, welch_degrees
from obstat.effects.study import Study
from obstat.errors import Notes, ObstatError
from obstat.frames import columns, grouping, options
from obstat.frames.missing import Gaps
from obstat.frames.scope import Scope, caller_namespace
from obstat.laws.student import Independent, StudentPivot
from obstat.native import Floats, Ints
from obstat.report import numbers
from obstat.report.result import Result
from obstat.report.scaled import Scaled, Spread
from obstat.report.wald import WaldTest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_GROUPS = 2_000
#: A numeric column with more values than this is cut at its quantiles.
MOST_VALUES = 10
#: A group with fewer rows in an arm has an unreliable error.
FEW = 5


def column(study: Study, by: Any) -> pd.Series:
    """Return a column, a term or given values, on the rows of the fit."""
    scope, gaps = Scope(study.table, None, caller_namespace()), Gaps()
    if isinstance(by, pd.Series) and by.index.equals(study.rows):
        return by.rename(str(by.name or "by"))
    if np.ndim(by) == 1 and not isinstance(by, pd.Series) and len(by) == len(study.y):
        return pd.Series(by, study.rows, name="by")
    values = grouping.column("by", by, scope, gaps)
    absent = gaps.missing(len(values)) & values.notna().to_numpy()
    return (values.astype(object).mask(absent) if absent.any() else values).iloc[
        study.places
    ]


def by_value(values: pd.Series, count: int | None) -> pd.Categorical:
    """Return a group for each label, or for each of ``count`` quantiles of numbers."""
    name, kind = str(values.name), columns.kind_of(values)
    if kind == "number":
        x = columns.as_numbers(values, name)
        columns.refuse_infinities(x, name, values.index)
        present = np.unique(x[~np.isnan(x)])
        if len(present) > (count or MOST_VALUES):
            shares = np.linspace(0, 1, (count or 4) + 1)[1:]
            tops = np.unique(np.nanquantile(x, shares, method="inverted_cdf"))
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
    names = [f"{g + 1}" for g in range(count)]
    names[0], names[-1] = "1 (lowest)", f"{count} (highest)"
    return pd.Categorical.from_codes(
        ((ranks + 0.5) / sizes[fold] * count).astype(int), names
    )


def group_means(
    groups: pd.Categorical, by: str, pseudo: Floats, treated: Any, notes: Notes
) -> pd.DataFrame:
    """Return the sizes, mean, error and degrees of each group that has both arms."""
    codes, count = groups.codes.astype(np.int64), len(groups.categories)
    if (codes < 0).any():
        notes.add(
            f"Left out {options.plural(int((codes < 0).sum()), 'row')} with no `{by}`."
        )
    arms = np.bincount(2 * codes[codes >= 0] + treated[codes >= 0], minlength=2 * count)
    least = arms.reshape(count, 2).min(axis=1)
    if least.max(initial=0) < 2:
        raise ObstatError(
            f"none of the {options.plural(count, 'group')} by `{by}` has 2 rows in "
            "each arm; use fewer groups"
        )
    for faulty, text in [
        (least < 2, "Left out for having under 2 rows in an arm: {}."),
        (
            (least >= 2) & (least < FEW),
            f"With under {FEW} rows in an arm, these may cover too rarely: {{}}.",
        ),
    ]:
        if faulty.any():
            notes.warn(text.format(options.listing(list(groups.categories[faulty]))))
    places, rows = pd.Series(codes).groupby(codes).indices, {}
    for g in np.flatnonzero(least >= 2):
        y, w = pseudo[places[g]], treated[places[g]]
        rows[g] = (len(y), int(w.sum()), *mean_and_error(y), welch_degrees(y, w))
    names = ["rows", "treated", "estimate", "error", "df"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=names)


def confidence(means: pd.DataFrame, quantiles: int | None = None) -> Scaled:
    """Return the confidence of means that share no rows.

    If they are of ``quantiles`` of cross-fitted scores, each fold's noise also sorts
    the others. That can double the variance along the scores, so it is counted twice.
    """
    covariance = np.eye(len(means))
    if quantiles is not None:
        heights = np.exp(-(special.ndtri(np.linspace(0, 1, quantiles + 1)) ** 2) / 2)
        along = -np.diff(heights)[means.index] * np.sqrt(quantiles / (2 * np.pi))
        covariance += np.outer(along, along)
    spread = Spread.of(
        means["estimate"].to_numpy(), covariance, means["error"].to_numpy()
    )
    return Scaled(spread, Independent(tuple(map(StudentPivot, means["df"]))))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupEffects(Result):
    """The average effect in each group; ``groups()`` makes one.

    Attributes
    ----------
    by : str
        What the groups are of.
    """

    by: str
    _outcome: str
    _about: pd.DataFrame
    _labels: pd.Series

    @property
    def effect(self) -> pd.DataFrame:
        """The rows of `tidy`, after each ``group``, its ``rows`` and its ``treated``.

        Groups of predicted effect also have their mean ``predicted`` effect.
        """
        return pd.concat([self._about, self.tidy()], axis=1)

    @property
    def labels(self) -> pd.Series:
        """The group of each row."""
        return self._labels.copy()

    def difference_test(self) -> WaldTest:
        """Test that the effect is the same in every group."""
        count = len(self._names)
        if count < 2:
            raise ObstatError(
                f"`{self.by}` makes one group, and a difference needs two"
            )
        return self.wald_test(np.eye(count)[1:] - np.eye(count)[0])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each group's effect with its interval."""
        from obstat.effects.plot import plot_groups

        return plot_groups(self.effect, self.by, self._outcome, self.alpha, ax)

    def _title(self) -> str:
        return f"Effects on {self._outcome}, by {self.by}"

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        return [("Groups", f"{len(self._names):,}")]

    def _details(self) -> dict[str, Any]:
        return {"by": self.by, "n_groups": len(self._names)}

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        about = self._about.drop(columns="group")
        rows = [["", *about.columns]]
        error = self._spread.errors.max()
        for name, row in zip(self._names, about.itertuples(index=False), strict=True):
            more = [numbers.resolved(value, error) for value in row[2:]]
            rows.append([name, f"{row.rows:,}", f"{row.treated:,}", *more])
        return [*super()._tables(alpha), rows]
