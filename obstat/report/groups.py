"""A result with an estimate for each group."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.types import NamesOrLabels
from obstat.inference.groups.separate import GroupedInterval, Member
from obstat.inference.pivot_interval import PivotInterval
from obstat.inference.spec import IntervalSpec
from obstat.native import Floats, Ints
from obstat.report import numbers
from obstat.report.comparable import Comparable, group_fields
from obstat.report.regression import RegressionMembers
from obstat.report.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SHOWN = 60


@dataclass(frozen=True, eq=False)
class GroupFit:
    """What a group gives to the table of all.

    ``places`` are those of its ``terms`` among its own parameters, unless that is all.
    """

    terms: tuple[str, ...]
    nobs: int
    method: str
    title: str
    cov_type: str
    member: Member
    family: str = "gaussian"
    places: Ints | None = None

    @classmethod
    def of(cls, result: Result, left_out: frozenset[str] = frozenset()) -> GroupFit:
        """Take it from the group's own result, less the columns ``left_out``."""
        names = result._names
        member = Member(result._spread, result._confidence, result._spec.bounds)
        places = None
        if left_out:
            columns = [
                name if name in left_out else name.rpartition(": ")[2] for name in names
            ]
            places = np.flatnonzero([name not in left_out for name in columns])
            if not len(places):
                raise ObstatError(
                    "it lacks the reference level, on which every term rests; choose "
                    "one that all groups have, as in C(f, Treatment('level'))"
                )
            member = member.combined(np.eye(len(names))[places])
            names = tuple(names[j] for j in places)
        return cls(
            names,
            result.nobs,
            result.method,
            result._title(),
            result.cov_type,
            member,
            getattr(result, "family", "gaussian"),
            places,
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupResult(Comparable, RegressionMembers, Result):
    """An estimate for each group, from `obstat.ci` or `obstat.bootstrap` with ``by``.

    Attributes
    ----------
    by : str
        What the groups are of.
    family : str
        The family of a generalised linear model, and otherwise "gaussian".

    Examples
    --------
    >>> import obstat
    >>> data = obstat.datasets.ar1(3000, rng=0).assign(g=sorted("abc" * 1000))
    >>> fit = obstat.ci("y ~ 1", data, by="g")
    >>> fit.differences().params.index.tolist()
    ['y[b] - y[a]', 'y[c] - y[a]']
    """

    family: str = "gaussian"
    _confidence: GroupedInterval
    _heading: str

    @classmethod
    def of(
        cls,
        fits: Mapping[Any, GroupFit],
        groups: Mapping[Any, Result],
        by: NamesOrLabels,
        spec: IntervalSpec,
        joint: PivotInterval | None,
        notes: Notes,
        rows: Mapping[Any, Ints] | None = None,
    ) -> GroupResult:
        """Set the groups side by side; a ``joint`` interval has what they share."""
        first = next(iter(fits.values()))
        members = [fit.member for fit in fits.values()]
        confidence = GroupedInterval(members, joint)
        if sum(len(fit.terms) for fit in fits.values()) > _MOST_SHOWN:
            notes.add(
                f"The summary shows the first {_MOST_SHOWN} rows, and tidy() has all."
            )
        low, high = confidence.bounds
        is_alike = all(fit.title == first.title for fit in fits.values())
        return cls(
            **group_fields(by, {g: fit.terms for g, fit in fits.items()}, rows or {}),
            nobs=sum(fit.nobs for fit in fits.values()),
            method=first.method,
            notes=tuple(notes.lines),
            family=first.family,
            _spread=confidence.spread,
            _confidence=confidence,
            _spec=replace(spec, bounds=(float(low.min()), float(high.max()))),
            _cov_type=", ".join(dict.fromkeys(fit.cov_type for fit in fits.values())),
            _groups=groups,
            _heading=first.title
            if is_alike
            else f"Interval: {first.title.partition(': ')[2]}",
        )

    @property
    def _bounds(self) -> tuple[Floats, Floats]:
        return self._confidence.bounds

    def plot(self, ax: Axes | None = None, *, term: str | None = None) -> Axes:
        """Draw a forest plot of the groups, with a panel for each parameter.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw one parameter. By default a new figure has the first eight.
        term : str, optional
            The one parameter to draw.
        """
        return self._forest(term, ax)

    def _title(self) -> str:
        return f"{self._heading}, by {self.by}"

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        return [("Groups", f"{len(self._groups):,}")]

    def _details(self) -> dict[str, Any]:
        return {"by": self.by, "n_groups": len(self._groups)}

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        return [
            [self._head(alpha), *numbers.table_rows(self.tidy(alpha)[:_MOST_SHOWN])]
        ]
