"""What ``obstat.cate`` returns."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from obstat.effects import events, review
from obstat.effects import groups as grouped
from obstat.effects.learners.cross_fitting import FittedLearner
from obstat.effects.learners.effect_model import EffectModel
from obstat.effects.learners.stack import EffectStack
from obstat.effects.projection import Projection
from obstat.effects.pseudo_outcomes import PseudoOutcomes
from obstat.effects.reading import TreatmentData
from obstat.effects.results.average import KINDS, AverageEffect, average_fields
from obstat.effects.results.calibration import Calibration, gains
from obstat.effects.results.groups import GroupEffects
from obstat.errors import Notes, ObstatError
from obstat.execution.work import Work
from obstat.frames.arguments import options
from obstat.frames.arguments.types import Data, NamesOrLabels
from obstat.frames.data import misread
from obstat.frames.data.missing import MissingRows
from obstat.frames.data.table import as_table
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.spec import IntervalSpec
from obstat.laws.student import StudentPivot
from obstat.native import Floats, Ints
from obstat.report import numbers
from obstat.report.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLOTS = ("effect", "groups", "overlap")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CateResult(Result):
    """Heterogeneous effects; the parameters are their best linear projection.

    Attributes
    ----------
    seed : int or None
        The ``rng`` that repeats this result, if it was a whole number.
    """

    seed: int | None
    _confidence: PivotInterval
    _study: TreatmentData
    _scores: PseudoOutcomes
    _modelling: EffectModel
    _model: FittedLearner
    _learners: tuple[str, str]
    _tie_seed: int
    _work: tuple[int | None, bool | str]
    _floors: Floats
    _on_design: tuple[str, ...]
    _inherited: tuple[str, ...]

    @functools.cached_property
    def ate(self) -> AverageEffect:
        """The average effect, as a result of its own."""
        return self._average("ate")

    @functools.cached_property
    def att(self) -> AverageEffect:
        """The average effect on the treated, which needs controls like each of them."""
        return self._warned("att")

    @functools.cached_property
    def atc(self) -> AverageEffect:
        """The average effect on the controls, which needs treated rows like them."""
        return self._warned("atc")

    @functools.cached_property
    def ato(self) -> AverageEffect:
        """The average effect with the overlap weights, p (1 - p)."""
        return self._warned("ato")

    @property
    def pseudo_outcomes(self) -> pd.Series:
        """Each row's unbiased, very noisy estimate of its own effect."""
        return self._study.by_row(self._scores.pseudo, "pseudo_outcome")

    @property
    def propensities(self) -> pd.Series:
        """Each row's probability of treatment, as used: out of fold and clipped."""
        return self._study.by_row(self._scores.propensity, "propensity")

    @property
    def folds(self) -> pd.Series | pd.DataFrame:
        """Each row's fold; or if the folds cut cells, each one's rows in each fold."""
        study = self._study
        if study.cell is None:
            return pd.Series(study.fold, study.rows, name="fold", copy=True)
        return study.tallied(study.fold, pd.RangeIndex(study.n_folds, name="fold"))

    @property
    def out_of_fold(self) -> pd.Series:
        """Each row's effect, as predicted by a model of the other folds."""
        return self._study.by_row(self._bounded(self._held_out[:, 0]), "effect")

    @property
    def overlap(self) -> pd.DataFrame:
        """Each arm's rows, their worth after weighting, and propensities unclipped."""
        return review.overlap(self._study, self._scores)

    @property
    def n_clipped(self) -> int:
        """The number of estimated propensities that were clipped."""
        return self._study.sampling.size(self._scores.clipped)

    @property
    def exog_names(self) -> list[str]:
        """The columns that the propensity and outcome models were given, in order."""
        return list(self._study.x_names)

    def predict(
        self,
        new: Data | None = None,
        *,
        interval: bool = False,
        alpha: float | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict the effect on each row.

        Parameters
        ----------
        new : DataFrame or dict of columns, optional
            Rows with the modifiers; by default those that were fitted. A row with a
            missing value gets NaN, with a warning.
        interval : bool
            Give ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``. It needs
            ``effect_model="linear"``; each interval is for the projection at that row.
        alpha : float, optional
            One less the confidence level; by default the fit's own.

        Returns
        -------
        Series or DataFrame
            With the index of ``new``.
        """
        tail = self._spec.tail(alpha)
        model = self._model
        if options.flag("interval", interval) and not isinstance(model, Projection):
            raise ObstatError(
                f"`interval` needs a linear effect model, not {self._modelling.name}; "
                "fit with effect_model='linear', or use groups()"
            )
        v, complete, index = self._modifiers_of(new)
        values = np.full((len(index), 4), np.nan)
        if len(v):
            values[complete, 0] = self._bounded(model.predict(v)[:, 0])
        if not (interval and isinstance(model, Projection)):
            return pd.Series(values[:, 0], index, name="effect")
        pivot = StudentPivot(float(np.min(events.unrefined(self._confidence).df)))
        estimate, error, low, high = values.T
        if len(v) and self._confidence.thin.any():
            values[complete, 1:] = events.predicted(
                v, self._study, self._scores, model, pivot, tail
            )
        else:
            error[complete] = model.errors(v)
            low[:], high[:] = (estimate + point * error for point in pivot.points(tail))
        if self.alternative == "less":
            low[complete] = -np.inf
        if self.alternative == "greater":
            high[complete] = np.inf
        table = {"estimate": estimate, "std_error": error}
        return pd.DataFrame(table | {"conf_low": low, "conf_high": high}, index)

    def groups(
        self, by: NamesOrLabels | None = None, *, n_groups: int | None = None
    ) -> GroupEffects:
        """Estimate the average effect within groups.

        Parameters
        ----------
        by : str or array, optional
            A column, a term such as ``"age > 40"``, or one value a row. It must not
            depend on the treatment or the outcome, and should be a covariate unless
            the treatment was randomised. By default the out-of-fold predicted effect.
        n_groups : int, optional
            The number of quantiles at which to cut. By default 4, and a column with at
            most 10 values is not cut.

        Returns
        -------
        GroupEffects
            A result with a parameter for each group, and ``difference_test()``.
        """
        study = self._study
        notes = Notes()
        if n_groups is not None:
            n_groups = options.whole("n_groups", n_groups, 2)
            most = min(grouped.MAX_GROUPS, self.nobs)
            if n_groups > most:
                raise options.refuse("n_groups", f"at most {most:,}", n_groups)
        scores = self._scores
        if by is None:
            name = "predicted effect"
            study, entries, labels = self._ranked(n_groups or 4)
            scores = scores.take(entries)
        else:
            values = study.by_piece(grouped.column(study, by, notes))
            name = str(values.name)
            counts = study.sampling.counts_of(len(values))
            labels = grouped.by_value(values, counts, n_groups)
            misread.review_labels(name, labels.categories, notes)
            if name in (study.y_name, study.arms.name):
                raise ObstatError(
                    f"`by`={name!r} is the outcome or the treatment, and groups must "
                    "be fixed before either; pass a covariate"
                )
        means = grouped.GroupMeans.of(labels, name, scores, study, notes)
        about = means.sizes.copy()
        about.insert(0, "group", labels.categories[about.index])
        if by is None:
            weights = study.sampling.totals_of(len(labels))
            predicted = self._bounded(self._held_out[entries, 0])
            sums = (np.bincount(labels.codes, weights * v) for v in (predicted, 1))
            about["predicted"] = next(sums)[about.index] / next(sums)[about.index]
            if self._is_flat:
                notes.add(
                    "The effect model predicts one effect for all rows, so this "
                    "ranking rests on variation that it took for noise."
                )
            notes.add(
                "Each fold is ranked by a model of the others, and the errors are "
                "widened for that. To test for any heterogeneity, use calibration()."
            )
        confidence = means.confidence((n_groups or 4) if by is None else None)
        names = list(map(str, about["group"]))
        events.review(confidence, names, study.binary, notes)
        notes.issue()
        members: pd.Series | pd.DataFrame
        if by is None and study.cell is not None:
            members = study.tallied(labels.codes, labels.categories.rename(name))
        else:
            members = pd.Series(labels[study.firsts], study.rows, name=name)
        return GroupEffects(
            nobs=int(about["rows"].sum()),
            method=self.method,
            notes=(*self._inherited, *notes.lines),
            by=name,
            _names=tuple(
                names if len({*names}) == len(names) else map(repr, about["group"])
            ),
            _spread=confidence.spread,
            _confidence=confidence,
            _cov_type=self.cov_type,
            _spec=self._spec,
            _outcome=study.y_name,
            _binary=study.binary,
            _about=about.reset_index(drop=True),
            _labels=members,
            _average=self.ate if by is None and self._is_flat else None,
            _joint_df=means.joint_df(self._average_df)
            if study.sampling.clusters
            else float(means.df.min()),
        )

    def calibration(self) -> Calibration:
        """Test whether the effect varies at all, in a way that the model can find.

        Each fold is predicted from the folds before it. Were it predicted from all
        the others, every pair of rows would count twice, and the test reject too often.

        Returns
        -------
        Calibration
            With ``pvalue``, ``statistic`` and ``slope``.
        """
        study = self._study
        pseudo = self._scores.pseudo
        gain, error, predicted, rows, along = gains(
            pseudo, self._in_turn, study.fold, study.sampling
        )
        note = "Each fold after the first is predicted from the folds before it."
        if not rows:
            note = "The model predicts one effect for all rows, so nothing was tested."
        spread = Spread(np.array([gain]), np.array([error]), np.eye(1))
        confidence = events.refined(
            PivotInterval(spread, StudentPivot(self._average_df)),
            events.outcome_of(study, self._scores),
            (along * self._scores.factor)[None],
            np.eye(1),
        )
        return Calibration(
            nobs=rows,
            method=self.method,
            notes=(*self._inherited, note),
            predicted=predicted,
            _spec=IntervalSpec(self.alpha, "greater"),
            _names=("gain",),
            _spread=confidence.spread,
            _confidence=confidence,
            _cov_type=self.cov_type,
        )

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str = "effect",
        by: NamesOrLabels | None = None,
    ) -> Axes:
        """Draw the effect against a covariate, the sorted groups, or the overlap.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        kind : {"effect", "groups", "overlap"}
            What to draw.
        by : str or array, optional
            The covariate, as for `groups`. For "effect" it is by default the modifier
            with the largest t ratio.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from obstat.effects import plot

        if isinstance(ax, str):
            remedy = f"pass {'kind' if ax in PLOTS else 'by'}={ax!r}"
            raise options.refuse("ax", "one matplotlib Axes or None", ax, remedy)
        study = self._study
        if options.choice("kind", kind, PLOTS) == "groups":
            if by is None and self._is_flat:
                return plot.plot_flat(self.ate, study.y_name, ax)
            return self.groups(by).plot(ax)
        if kind == "overlap":
            return plot.plot_overlap(study, self._scores, ax)
        if by is None and len(self._names) == 1:
            return self.ate.plot(ax)
        values = grouped.column(study, self._strongest() if by is None else by, Notes())
        pieces = study.by_piece(values), study.by_piece(self.predict())
        return plot.plot_effect(study, self._scores, *pieces, self.ate, ax)

    def _ranked(self, count: int) -> tuple[TreatmentData, Ints, pd.Categorical]:
        """Return the study in pieces of one rank, with their entries and groups."""
        study = self._study
        scores = self._held_out[:, 1]
        counts = study.sampling.counts
        if counts is None:
            labels = grouped.by_rank(scores, study.fold, count, self._tie_seed)
            return study, np.arange(len(scores)), labels
        entries, labels, counts = grouped.cells_by_rank(
            scores, study.fold, counts, count, self._tie_seed
        )
        return study.cut(entries, counts), entries, labels

    def _average(self, kind: str, notes: Notes | None = None) -> AverageEffect:
        notes = notes or Notes()
        review.review_average(kind, self._study, self._scores, self._floors, notes)
        fields = average_fields(kind, [(self._study, self._scores)], notes)
        return AverageEffect(
            method=self.method,
            notes=(*self._on_design, *notes.lines),
            _spec=self._spec,
            **fields,
        )

    @property
    def _average_df(self) -> float:
        """The jackknife's degrees of freedom for `ate`, before any few events."""
        return float(np.min(events.unrefined(self.ate._confidence).df))

    @property
    def _bounds(self) -> tuple[float, float]:
        return events.bounds_of(self._study.binary and len(self._names) == 1)

    def _warned(self, kind: str) -> AverageEffect:
        notes = Notes()
        result = self._average(kind, notes)
        notes.issue()
        return result

    @functools.cached_property
    def _is_flat(self) -> bool:
        if isinstance(self._model, EffectStack):
            return not self._model.share
        return not np.ptp(self.predict().to_numpy())

    def _strongest(self) -> Any:
        """Return the column, or else the term, behind the slope of largest t ratio."""
        study = self._study
        design_info = self._study.design_info
        name = self._names[1 + int(np.argmax(np.nan_to_num(np.abs(self._ratios[1:]))))]
        place = design_info.names.index(name)
        inputs = design_info.inputs_of(design_info.terms[design_info.owners[place]][0])
        if len(inputs) == 1 and inputs[0] in study.table:
            return inputs[0]
        return study.by_row(study.v[:, place - 1], name)

    @functools.cached_property
    def _held_out(self) -> Floats:
        return self._modelling.held_out(False, Work(*self._work))

    @functools.cached_property
    def _in_turn(self) -> Floats:
        return self._modelling.held_out(True, Work(*self._work))

    def _bounded(self, effects: Floats) -> Floats:
        is_default = self._modelling.name == "stack"
        return np.clip(effects, -1, 1) if is_default and self._study.binary else effects

    def _modifiers_of(self, new: Any) -> tuple[Floats, Any, pd.Index]:
        """Return the columns of the complete rows, a mask of those, and all labels."""
        if new is None:
            return self._study.v[self._study.firsts], slice(None), self._study.rows
        table = as_table(new)
        gaps = MissingRows()
        notes = Notes()
        v, complete = self._study.design_info.matrix(table, gaps)
        if not complete.all():
            notes.warn(
                f"The effect is NaN in {np.sum(~complete):,} of "
                f"{options.plural(len(table), 'row')}, where values are missing "
                f"({gaps.by_name()})."
            )
            notes.issue()
        return v[:, 1:], complete, table.index

    def _title(self) -> str:
        return f"Effects of {self._study.treatment_name} on {self._study.y_name}"

    def _lead(self, alpha: float) -> str:
        if not review.is_poor(self._study, self._scores):
            return self.ate._lead(alpha)
        return (
            f"{self.ate._lead(alpha)} But the arms overlap poorly, so that average "
            "rests on a few rows or on extrapolation. The effects on the treated "
            "(att), on the controls (atc) and where the arms overlap (ato) are below; "
            "a * marks those with a warning of their own."
        )

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        return [
            *sampling_facts(self._study),
            ("Propensity", self._learners[0]),
            ("Outcome model", self._learners[1]),
            ("Effect model", self._modelling.name),
            *([] if self.seed is None else [("Seed", str(self.seed))]),
        ]

    def _details(self) -> dict[str, Any]:
        return {
            "n_treated": self._study.sampling.size(self._study.treated),
            "ate": self.ate.params.item(),
            "ate_std_error": self.ate.bse.item(),
            "n_folds": self._study.n_folds,
            "n_clipped": self.n_clipped,
        }

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        (projection,) = super()._tables(alpha)
        (average,) = self.ate._tables(alpha)
        projection[0][0] = "Projection"
        average[0][0] = "Average"
        if review.is_poor(self._study, self._scores):
            for kind in list(KINDS)[1:]:
                result = self._average(kind, notes := Notes())
                (row,) = result._tables(alpha)[0][1:]
                warned = any(line.startswith("Warning") for line in notes.lines)
                average.append([kind + " *" * warned, *row[1:]])
        overlap = [
            ["Overlap", "rows", "effective", "least p", "median p", "most p", "clipped"]
        ]
        for arm, rows, worth, *probabilities, clipped in self.overlap.itertuples():
            shown = (f"{probability:.3g}" for probability in probabilities)
            overlap.append(
                [arm, f"{rows:,}", numbers.count(worth), *shown, f"{clipped:,}"]
            )
        return [projection, average, overlap]


def sampling_facts(study: TreatmentData) -> list[tuple[str, str]]:
    """Return what a summary says of the clusters, the weights and the folds."""
    counts = " and ".join(f"{labels.max() + 1:,}" for labels in study.sampling.clusters)
    return [
        *([("Clusters", counts)] if counts else []),
        *([] if study.sampling.weights is None else [("Weights", "yes")]),
        ("Folds", str(study.n_folds)),
    ]
