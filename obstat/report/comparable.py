"""The comparisons between groups that any result with `by` offers."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.execution.variables import caller_namespace
from obstat.frames.arguments import options
from obstat.frames.arguments.keywords import explaining_keywords
from obstat.frames.arguments.types import Data
from obstat.frames.data import grouping
from obstat.frames.data.missing import MissingRows
from obstat.frames.data.table import as_table
from obstat.frames.formula.evaluation import Scope
from obstat.frames.layout import name_of, rows_by_group
from obstat.functionals.statistics.pairs import review_base
from obstat.inference.groups import best
from obstat.inference.groups.relative import RelativeInterval
from obstat.inference.pivot_interval import Spread
from obstat.inference.protocols import Confidence
from obstat.native import Floats, Ints
from obstat.report.best import Best
from obstat.report.result import Contrast, Result
from obstat.report.wald import WaldTest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    _Base = Result
else:
    _Base = object


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparable(_Base):
    """The part of a `Result` that compares groups.

    ``_cells`` has the group and the term of each parameter, and ``_rows`` the places of
    each group's rows. ``_by_option`` is what finds the groups in new data.
    """

    by: str
    _groups: Mapping[Any, Result]
    _cells: tuple[tuple[Any, str], ...]
    _rows: Mapping[Any, Ints]
    _by_option: Any = None

    @property
    def groups(self) -> Mapping[Any, Any]:
        """Each group's own result, by its label."""
        return MappingProxyType(self._groups)

    @property
    def effect(self) -> pd.DataFrame:
        """The rows of `tidy`, after a column ``group`` of labels."""
        tidy = self.tidy()
        tidy.insert(0, "group", pd.Series([label for label, _ in self._cells]))
        return tidy

    @property
    def resid(self) -> pd.Series | pd.DataFrame:
        """Each row's residual, from the fit to its own group."""
        return self._in_order({g: own.resid for g, own in self.groups.items()})

    @explaining_keywords
    def predict(
        self,
        new: Data | None = None,
        *,
        interval: bool = False,
        alpha: float | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict each row from the fit to its own group.

        Parameters
        ----------
        new : DataFrame or dict of columns, optional
            Rows with the regressors and the columns of ``by``; by default those that
            were fitted. A row of a group that has no estimate gets NaN.
        interval : bool
            Give ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``.
        alpha : float, optional
            One less the confidence level; by default the fit's own.
        """
        asked: dict[str, Any] = {"interval": interval, "alpha": alpha}
        if new is None:
            each = {g: own.predict(**asked) for g, own in self.groups.items()}
            return self._in_order(each)
        if self._by_option is None:
            raise ObstatError(
                "`by` was no column's name, so `new` cannot say its groups; call "
                "predict() on one of `groups`"
            )
        notes = Notes()
        table = as_table(new, notes)
        scope = Scope(table, None, caller_namespace())
        labels = grouping.labels("by", self._by_option, scope, MissingRows())
        present = np.flatnonzero(labels.codes >= 0)
        rows = {g: present[own] for g, own in rows_by_group(labels[present]).items()}
        parts = [
            self.groups[g].predict(table.take(own), **asked).set_axis(own)
            for g, own in rows.items()
            if g in self._groups
        ]
        if not parts:
            raise options.refuse(
                self.by,
                f"among the groups {options.listing(list(self._groups))}",
                [*rows],
            )
        if rest := len(table) - sum(map(len, parts)):
            notes.warn(
                f"There is no estimate for the `{self.by}` of "
                f"{options.plural(rest, 'row')}, so their predictions are NaN."
            )
        notes.issue()
        return pd.concat(parts).reindex(range(len(table))).set_axis(table.index)

    def _in_order(self, parts: Mapping[Any, Any]) -> pd.Series | pd.DataFrame:
        """Put the groups' rows back in the order of the data."""
        places = np.concatenate([self._rows[label] for label in parts])
        return pd.concat(list(parts.values())).iloc[np.argsort(places)]

    def difference_test(self, term: str | None = None) -> WaldTest:
        """Test that the parameters are the same in every group.

        Parameters
        ----------
        term : str, optional
            The one parameter to compare; by default all.
        """
        firsts: dict[str, int] = {}
        pairs = [
            (place, first)
            for (_, name), place in self._places_of(term).items()
            if (first := firsts.setdefault(name, place)) != place
        ]
        top, bottom = self._picks(pairs)
        return self.wald_test(top - bottom)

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
        places = self._places_of(term)
        base = self._label_of(reference)
        pairs = [
            (place, places[base, name])
            for (label, name), place in places.items()
            if label != base and (base, name) in places
        ]
        top, bottom = self._picks(pairs)
        form = "{} / {} - 1" if options.flag("relative", relative) else "{} - {}"
        heading = "Relative differences" if relative else "Differences"
        names = tuple(form.format(self._names[a], self._names[b]) for a, b in pairs)
        spread, confidence = (
            self._relative(top, bottom) if relative else self._combined(top - bottom)
        )
        said = Notes()
        if relative:
            self._review_base(sorted({base for _, base in pairs}), said)
        said.issue()
        return self._contrast(
            names,
            spread,
            confidence,
            notes=(*self.notes, *said.lines),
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
        places = self._places_of(term)
        alpha = self._spec.level(alpha)
        if term is None and len(self._terms) > 1:
            raise ObstatError(
                "best() compares one parameter; pass one of "
                f"{options.listing(self._terms)} as `term`"
            )
        first_place, *others = places.values()
        top, bottom = self._picks([(place, first_place) for place in others])
        picks = np.vstack([bottom[:1], top])
        sign = -1 if options.flag("smallest", smallest) else 1
        *limits, possible = best.against_the_best(
            best.leads(self._confidence, sign * picks, alpha)
        )
        values = sign * picks @ self._spread.centre
        second, first = np.sort(values)[-2:]
        low, high = sign * np.array(limits[::sign]) + 0.0
        table = {
            "group": pd.Series([label for label, _ in places]),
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

    def _review_base(self, places: list[int], notes: Notes) -> None:
        picks = np.eye(len(self._names))[places]
        low, high = self._combined(picks)[1].limits(self.alpha / 2)
        for place, could_be_zero in zip(places, (low <= 0) & (high >= 0), strict=True):
            is_negative = self._spread.centre[place] < 0
            review_base(f"`{self._names[place]}`", could_be_zero, is_negative, notes)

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

    @property
    def _terms(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(term for _, term in self._cells))

    def _places_of(self, term: str | None) -> dict[tuple[Any, str], int]:
        """Return the place of each group's parameter for one term, or for all."""
        if len(self._groups) < 2:
            raise ObstatError(
                f"only one group of `{self.by}` has an estimate, so there is nothing "
                "to compare it with"
            )
        terms = (
            self._terms if term is None else [options.choice("term", term, self._terms)]
        )
        return {cell: j for j, cell in enumerate(self._cells) if cell[1] in terms}

    def _picks(self, pairs: Sequence[tuple[int, int]]) -> tuple[Floats, Floats]:
        """Return the rows that pick each pair's first parameter, and its second."""
        if not pairs:
            raise ObstatError(
                f"no two groups of `{self.by}` estimate the same term here, so there "
                "is nothing to compare; pass another `term` or `reference`"
            )
        top, bottom = np.zeros((2, len(pairs), len(self._names)))
        for picks, places in zip((top, bottom), np.transpose(pairs), strict=True):
            picks[np.arange(len(pairs)), places] = 1
        return top, bottom

    def _label_of(self, reference: Hashable | None) -> Any:
        labels = list(self._groups)
        if reference is None:
            return labels[0]
        if isinstance(reference, Hashable) and reference in self._groups:
            return reference
        if str(reference) in (texts := [*map(str, labels)]):
            return labels[texts.index(str(reference))]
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
            rows = tidy[[own == name for _, own in self._cells]]
            labels = [str(label) for label, own in self._cells if own == name]
            plots.forest(rows.assign(term=name, model=labels), self.alpha, panel)
            panel.set_ylabel(plots.plain(self.by))
        axes[0].set_title(plots.plain(self._title(), 70))
        return axes[0]


def as_text(labels: Sequence[Any]) -> dict[Any, str]:
    """Return each label as text, quoted if 1 and "1" would otherwise be confused."""

    def written(label: Any, show: Callable[[Any], str]) -> str:
        return ", ".join(map(show, label)) if isinstance(label, tuple) else show(label)

    plain = {label: written(label, str) for label in labels}
    if len(set(plain.values())) == len(plain):
        return plain
    return {label: written(label, repr) for label in labels}


def group_fields(
    by: Any, terms: Mapping[Any, Sequence[str]], rows: Mapping[Any, Ints]
) -> dict[str, Any]:
    """Return those of a `Comparable` with these terms, named as in ``wait[A]``."""
    texts = as_text(list(terms))
    cells = tuple((label, term) for label, own in terms.items() for term in own)
    each = by if isinstance(by, list | tuple) else [by]
    is_named = len(each) <= 8 and all(isinstance(name, str) for name in each)
    return {
        "by": name_of(by),
        "_names": tuple(f"{term}[{texts[label]}]" for label, term in cells),
        "_cells": cells,
        "_rows": rows,
        "_by_option": by if is_named else None,
    }
