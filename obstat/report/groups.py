"""A result with an estimate for each group, and the comparisons between them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.keywords import explaining_keywords
from obstat.inference.groups import best
from obstat.inference.groups.relative import RelativeInterval
from obstat.inference.groups.separate import GroupedInterval, Member
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.protocols import Confidence
from obstat.inference.spec import IntervalSpec
from obstat.native import Floats
from obstat.report import numbers
from obstat.report.best import Best
from obstat.report.result import Contrast, Result
from obstat.report.wald import WaldTest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    _Base = Result
else:
    _Base = object

MAX_PARAMETERS, _MOST_SHOWN = 5_000, 60


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparable(_Base):
    """The part of a `Result` that compares groups, each with the same ``_terms``."""

    by: str
    _groups: Mapping[Any, Result]
    _terms: tuple[str, ...]

    @property
    def groups(self) -> Mapping[Any, Any]:
        """Each group's own result, by its label."""
        return MappingProxyType(self._groups)

    @property
    def effect(self) -> pd.DataFrame:
        """The rows of `tidy`, after a column ``group`` of labels."""
        tidy = self.tidy()
        labels = [label for label in self._groups for _ in self._terms]
        tidy.insert(0, "group", pd.Series(labels))
        return tidy

    def difference_test(self, term: str | None = None) -> WaldTest:
        """Test that the parameters are the same in every group.

        Parameters
        ----------
        term : str, optional
            The one parameter to compare; by default all.
        """
        picks = self._picks(term)
        return self.wald_test((picks[1:] - picks[0]).reshape(-1, len(self._names)))

    @explaining_keywords
    def differences(
        self,
        reference: Hashable | None = None,
        relative: bool = False,
        *,
        term: str | None = None,
    ) -> Contrast:
        """Estimate each other group less the reference.

        Parameters
        ----------
        reference : optional
            The label of the group to compare with; by default the first.
        relative : bool
            Divide each difference by the reference, so that 0.05 is 5% more. The limits
            are infinite if the reference could be zero.
        term : str, optional
            The one parameter to compare; by default all.

        Returns
        -------
        Contrast
            A result. For intervals that all hold at once, call
            ``conf_int(simultaneous=True)`` on it.

        References
        ----------
        .. [1] Zou, G. Y. and Donner, A. (2008). Construction of confidence limits about
           effect measures: a general approach. Statistics in Medicine 27.
        """
        picks, place = self._picks(term), self._place(reference)
        top = np.delete(picks, place, axis=0).reshape(-1, len(self._names))
        bottom = np.tile(picks[place], (len(picks) - 1, 1))
        form = "{} / {} - 1" if options.flag("relative", relative) else "{} - {}"
        heading = "Relative differences" if relative else "Differences"
        pairs = zip(top.argmax(axis=1), bottom.argmax(axis=1), strict=True)
        names = tuple(form.format(self._names[a], self._names[b]) for a, b in pairs)
        spread, confidence = (
            self._relative(top, bottom) if relative else self._combined(top - bottom)
        )
        return Contrast(
            nobs=self.nobs,
            method=self.method,
            notes=self.notes,
            constraints=tuple(f"{name} = 0" for name in names),
            _names=names,
            _spread=spread,
            _confidence=confidence,
            _spec=IntervalSpec(self.alpha, self.alternative),
            _heading=f"{heading} by {self.by}",
        )

    @explaining_keywords
    def best(
        self,
        smallest: bool = False,
        *,
        term: str | None = None,
        alpha: float | None = None,
    ) -> Best:
        """Compare each group with the best of the others.

        Parameters
        ----------
        smallest : bool
            Whether the smallest value is the best, as for a waiting time.
        term : str, optional
            The parameter to compare, if there are several.
        alpha : float, optional
            The probability that any interval misses; by default the fit's own.

        Returns
        -------
        Best
            Print it, or use ``candidates``, ``tidy()``, ``conf_int()``, ``plot()``.

        References
        ----------
        .. [1] Hsu, J. C. (1984). Constrained simultaneous confidence intervals for
           multiple comparisons with the best. The Annals of Statistics 12.
        """
        picks, alpha = self._picks(term), self._spec.level(alpha)
        if picks.shape[1] > 1:
            raise ObstatError(
                "best() compares one parameter; pass one of "
                f"{options.listing(self._terms)} as `term`"
            )
        sign = -1 if options.flag("smallest", smallest) else 1
        *limits, possible = best.against_the_best(
            best.leads(self._confidence, sign * picks[:, 0], alpha)
        )
        values = sign * picks[:, 0] @ self._spread.centre
        second, first = np.sort(values)[-2:]
        low, high = sign * np.array(limits[::sign]) + 0.0
        table = {
            "group": pd.Series(list(self._groups)),
            "estimate": sign * (values - np.where(values == first, second, first)),
            "conf_low": low,
            "conf_high": high,
            "may_be_best": possible,
        }
        warned = tuple(note for note in self.notes if note.startswith("Warning"))
        return Best(
            pd.DataFrame(table),
            term or self._terms[0],
            self.by,
            smallest,
            alpha,
            warned,
        )

    def _relative(self, top: Floats, bottom: Floats) -> tuple[Spread, Confidence]:
        centre = self._spread.centre
        if not (signs := np.sign(bottom @ centre)[:, None]).all():
            name = self._names[bottom[np.argmin(np.abs(signs))].argmax()]
            raise ObstatError(
                f"`{name}` is 0, so nothing is relative to it; pass another "
                "`reference`, or drop `relative`"
            )
        interval = RelativeInterval(
            self._confidence, centre, signs * top, signs * bottom
        )
        linear = self._combined(interval.slopes)[0]
        return Spread(interval.ratios - 1, linear.errors, linear.correlation), interval

    def _picks(self, term: str | None) -> Floats:
        """Return the rows that pick parameters, as (groups, terms, all parameters)."""
        if len(self._groups) < 2:
            raise ObstatError(
                f"only one group of `{self.by}` has an estimate, so there is nothing "
                "to compare it with"
            )
        picks = np.eye(len(self._names)).reshape(
            len(self._groups), len(self._terms), -1
        )
        return (
            picks
            if term is None
            else picks[
                :, [self._terms.index(options.choice("term", term, self._terms))]
            ]
        )

    def _place(self, reference: Hashable | None) -> int:
        labels = list(self._groups)
        if reference is None:
            return 0
        if isinstance(reference, Hashable) and reference in self._groups:
            return labels.index(reference)
        if str(reference) in (texts := [*map(str, labels)]):
            return texts.index(str(reference))
        raise options.refuse(
            "reference", f"one of the groups {options.listing(labels)}", reference
        )

    def _forest(self, term: str | None, ax: Axes | None) -> Axes:
        from obstat.report import plots

        terms = (
            self._terms
            if term is None
            else (options.choice("term", term, self._terms),)
        )
        axes = plots.panels(
            ax,
            min(len(terms), plots.MOST_PANELS),
            min(1.3 + 0.35 * len(self._groups), 40),
            [len(self._groups) + 2] * min(len(terms), plots.MOST_PANELS),
        )
        tidy = self.tidy()
        for panel, name in zip(axes, terms, strict=False):
            rows = tidy[self._terms.index(name) :: len(self._terms)]
            plots.forest(
                rows.assign(term=name, model=list(map(str, self._groups))),
                self.alpha,
                panel,
            )
            panel.set_ylabel(plots.plain(self.by))
        axes[0].set_title(plots.plain(self._title(), 70))
        return axes[0]


def names_by_group(terms: Sequence[str], labels: Sequence[Any]) -> tuple[str, ...]:
    """Name each group's parameters, as in ``wait[A]``."""
    shown = [
        ", ".join(map(str, label)) if isinstance(label, tuple) else label
        for label in labels
    ]
    return tuple(f"{term}[{label}]" for label in shown for term in terms)


def check_size(by: str, groups: int, terms: int) -> None:
    """Refuse more parameters than their covariance matrix allows."""
    if groups * terms > MAX_PARAMETERS:
        raise ObstatError(
            f"`by`={by!r} makes {groups:,} groups and {groups * terms:,} parameters, "
            f"and the limit is {MAX_PARAMETERS:,}; band it, or fit the groups in "
            "several calls"
        )


@dataclass(frozen=True, eq=False)
class GroupFit:
    """What a group gives to the table of all."""

    terms: tuple[str, ...]
    nobs: int
    method: str
    title: str
    member: Member

    @classmethod
    def of(cls, result: Result) -> GroupFit:
        """Take it from the group's own result."""
        member = Member(result._spread, result._confidence, result._spec.bounds)
        return cls(result._names, result.nobs, result.method, result._title(), member)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupResult(Comparable, Result):
    """An estimate for each group, from `obstat.ci` or `obstat.bootstrap` with ``by``.

    Attributes
    ----------
    by : str
        What the groups are of.

    Examples
    --------
    >>> import obstat
    >>> data = obstat.datasets.ar1(3000, rng=0).assign(g=sorted("abc" * 1000))
    >>> fit = obstat.ci("y ~ 1", data, by="g")
    >>> fit.differences().params.index.tolist()
    ['y[b] - y[a]', 'y[c] - y[a]']
    """

    _heading: str

    @classmethod
    def of(
        cls,
        fits: Mapping[Any, GroupFit],
        groups: Mapping[Any, Result],
        by: str,
        spec: IntervalSpec,
        joint: PivotInterval | None,
        notes: Notes,
    ) -> GroupResult:
        """Set the groups side by side; a ``joint`` interval has what they share."""
        first, members = (
            next(iter(fits.values())),
            [fit.member for fit in fits.values()],
        )
        for label, fit in fits.items():
            if fit.terms != first.terms:
                raise ObstatError(
                    f"where `{by}` is {options.show(label)} the parameters are "
                    f"{options.listing(fit.terms)}, and elsewhere "
                    f"{options.listing(first.terms)}; give every group the same"
                )
        confidence = GroupedInterval(members, joint)
        bounds = min(m.bounds[0] for m in members), max(m.bounds[1] for m in members)
        if len(fits) * len(first.terms) > _MOST_SHOWN:
            notes.add(
                f"The summary shows the first {_MOST_SHOWN} rows, and tidy() has all."
            )
        titles = {fit.title for fit in fits.values()}
        return cls(
            nobs=sum(fit.nobs for fit in fits.values()),
            method=first.method,
            notes=tuple(notes.lines),
            by=by,
            _names=names_by_group(first.terms, list(fits)),
            _spread=confidence.spread,
            _confidence=confidence,
            _spec=IntervalSpec(spec.alpha, spec.alternative, bounds),
            _groups=groups,
            _terms=first.terms,
            _heading=first.title
            if len(titles) == 1
            else f"Interval: {first.title.partition(': ')[2]}",
        )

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
