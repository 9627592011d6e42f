"""What ``obstat.bag`` returns."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from obstat.bagging.classifier import BlockBaggingClassifier
from obstat.bagging.reading import Features
from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.types import Data
from obstat.frames.data.table import as_table
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.laws.student import StudentPivot
from obstat.native import Ints
from obstat.report import numbers
from obstat.report.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NAMES = ("block bagging", "ordinary bagging", "independent columns")


def shown_rates(
    estimator: BlockBaggingClassifier,
) -> tuple[tuple[str, ...], PivotInterval]:
    """Return the error of the blocks used and, after a choice, of both extremes."""
    scores = estimator._scores
    if scores is None:
        unknown = np.full(1, np.nan)
        return NAMES[:1], PivotInterval(
            Spread(unknown, unknown, np.eye(1)), StudentPivot()
        )
    blocks = [
        estimator.n_blocks_,
        *([1, scores.grid[-1]] if len(scores.grid) > 1 else []),
    ]
    return NAMES[: len(blocks)], scores.rates(blocks)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BagResult(Result):
    """A fitted classifier. The parameters are its cross-validated error rates.

    Attributes
    ----------
    seed : int or None
        The ``rng`` that repeats this result, if it was a whole number.
    """

    seed: int | None
    _estimator: BlockBaggingClassifier
    _features: Features
    _classes: pd.Index
    _columns: Ints

    @property
    def n_blocks(self) -> int:
        """The number of blocks used."""
        return self._estimator.n_blocks_

    @property
    def cv_error(self) -> pd.Series:
        """The cross-validated error for each number of blocks that was tried."""
        return self._estimator.cv_error_.copy()

    @property
    def classes(self) -> pd.Index:
        """The labels."""
        return self._classes.copy()

    @property
    def exog_names(self) -> list[str]:
        """The columns that the members were given, in order."""
        return list(self._features.names)

    @property
    def order(self) -> list[str]:
        """The columns, in the order in which they were cut into blocks."""
        return [self._features.names[place] for place in self._estimator.order_]

    @property
    def estimator(self) -> BlockBaggingClassifier:
        """A copy of the fitted estimator, which takes the columns of `exog_names`."""
        return copy.deepcopy(self._estimator)

    def predict_proba(self, new: Data) -> pd.DataFrame:
        """Return the share of the members that vote for each class.

        The shares say how stable a prediction is, and are not calibrated probabilities.

        Parameters
        ----------
        new : DataFrame or dict of columns
            Complete rows. The columns are matched by name.
        """
        table = as_table(new)
        shares = self._estimator.predict_proba(self._features.matrix(table))
        return pd.DataFrame(shares[:, self._columns], table.index, self.classes)

    def predict(self, new: Data) -> pd.Series:
        """Return each row's class, by majority vote.

        Parameters
        ----------
        new : DataFrame or dict of columns
            Complete rows. The columns are matched by name.
        """
        shares = self.predict_proba(new)
        order = np.argsort(self._columns)
        # Ties fall as they did in cross-validation.
        winners = order[shares.to_numpy()[:, order].argmax(axis=1)]
        return pd.Series(self._classes[winners], shares.index)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the error against the number of blocks, with a band of intervals."""
        from obstat.report import plots

        scores = self._estimator._scores
        if scores is None:
            raise ObstatError(
                "no error was estimated; fit again with `folds`, such as 5"
            )
        (ax,) = plots.panels(ax)
        grid = list(scores.grid)
        low, high = scores.rates(grid).limits(self.alpha / 2)
        label = f"{numbers.percent(self.alpha)} interval"
        ax.vlines(grid, low, high, color=plots.DATA, label=label)
        ax.plot(grid, scores.errors, "o-", color=plots.ESTIMATE, label="error")
        ax.plot(
            self.n_blocks,
            self.params.iloc[0],
            "o",
            color=plots.DETAIL,
            markersize=9,
            label="used",
        )
        ax.set_xscale("log")
        ax.set_xticks(grid, [f"{count:,}" for count in grid])
        ax.minorticks_off()
        ax.set(
            xlabel="blocks (1 is ordinary bagging)",
            ylabel="cross-validated error",
            ylim=(0, None),
        )
        return plots.head([ax], self._title(), 1)

    def _title(self) -> str:
        return f"Block bagging: {self._classes.name}"

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        model = self._estimator
        member = (
            "L1 logistic"
            if model.classifier is None
            else type(model.classifier).__name__
        )
        facts = [
            ("Columns", f"{len(self._features.names):,}"),
            ("Classes", f"{len(self._classes):,}"),
            ("Blocks", f"{self.n_blocks:,}"),
            ("Classifier", member),
            ("Resamples", f"{len(model.estimators_):,}"),
            ("Order", model.order or "as given"),
            ("Remnant", model.remnant),
        ]
        if model._scores is not None:
            named = isinstance(model.folds, str) or options.is_number(model.folds)
            facts.append(
                ("Folds", str(model.folds) if named else type(model.folds).__name__)
            )
        if model._scores is not None and model._scores.clusters is not None:
            facts.append(("Clusters", f"{model._scores.clusters.max() + 1:,}"))
        if model.priors is not None:
            facts.append(("Priors", "given"))
        return facts + ([("Seed", str(self.seed))] if self.seed is not None else [])

    def _details(self) -> dict[str, Any]:
        return {
            "n_columns": len(self._features.names),
            "n_classes": len(self._classes),
            "n_blocks": self.n_blocks,
            "n_resamples": len(self._estimator.estimators_),
            "cv_error": self.params.iloc[0],
        }

    def _lead(self, alpha: float) -> str:
        if self._estimator._scores is None:
            return ""
        own, *others = (f"{error:.1%}" for error in self.params)
        blocks = options.plural(self.n_blocks, "block")
        text = f"With {blocks}, {own} of held-out rows are misclassified"
        # The fit may itself be one of the two rivals.
        sizes = 1, self._estimator._scores.grid[-1]
        rivals = [
            f"{error} with {name}"
            for error, name, size in zip(others, self._names[1:], sizes, strict=False)
            if size != self.n_blocks
        ]
        if rivals:
            text += f", against {' and '.join(rivals)}"
        return f"{text}."

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        scores = self._estimator._scores
        if scores is None:
            return []
        head = self._head(alpha)
        tidy = self.tidy(alpha)
        rates = [["", "blocks", "error", "std err", *head[-2:]]]
        for row, blocks in zip(
            tidy.itertuples(), (self.n_blocks, 1, scores.grid[-1]), strict=False
        ):
            values = row.estimate, row.std_error, row.conf_low, row.conf_high
            rates.append(
                [row.term, f"{blocks:,}", *(f"{value:.4f}" for value in values)]
            )
        if len(tidy) == 1:
            return [rates]
        # Both classify the same rows, so a difference is surer than either error.
        paired = self.t_test([[-1, 1, 0], [-1, 0, 1]]).tidy(alpha)
        gains = [["Gain over", "gain", "std err", *head[-2:]]]
        for name, row in zip(NAMES[1:], paired.itertuples(), strict=True):
            values = row.estimate, row.std_error, row.conf_low, row.conf_high
            gains.append([name, *(f"{value:z.4f}" for value in values)])
        return [rates, gains]
