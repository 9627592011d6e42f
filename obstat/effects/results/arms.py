"""What ``obstat.cate`` returns for three arms or more."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from obstat.effects import review
from obstat.effects.results.average import AverageEffect, average_fields
from obstat.effects.results.calibration import Calibration
from obstat.effects.results.cate import CateResult, sampling_facts
from obstat.effects.results.groups import GroupEffects
from obstat.errors import Notes
from obstat.frames.arguments.types import Data, NamesOrLabels
from obstat.report import numbers


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ArmEffects(AverageEffect):
    """The average effect of each arm against one control, with their covariance.

    Attributes
    ----------
    control : label
        The arm that the others are compared with.
    seed : int or None
        The ``rng`` that repeats this result, if it was a whole number.

    Examples
    --------
    >>> import numpy as np, obstat
    >>> rng = np.random.default_rng(0)  # simulated
    >>> dose, age = rng.integers(3, size=900), rng.normal(size=900)
    >>> data = {"y": dose + age + rng.normal(size=900), "dose": dose, "age": age}
    >>> fit = obstat.cate("y ~ dose + age", data, propensity=1 / 3, rng=0)
    >>> fit.params.round().to_dict()
    {'dose[1]': 1.0, 'dose[2]': 2.0}
    """

    control: Hashable
    seed: int | None
    _arms: dict[Hashable, CateResult]

    @property
    def arms(self) -> dict[Hashable, CateResult]:
        """Each arm's own result against the control, on the rows of all arms."""
        return dict(self._arms)

    @functools.cached_property
    def ate(self) -> AverageEffect:
        """The average effects, which are the parameters of this result too."""
        return self._averages("ate")

    @functools.cached_property
    def att(self) -> AverageEffect:
        """Each arm's average effect on its own rows."""
        return self._averages("att")

    @functools.cached_property
    def atc(self) -> AverageEffect:
        """Each arm's average effect on the controls."""
        return self._averages("atc")

    @functools.cached_property
    def ato(self) -> AverageEffect:
        """Each arm's average effect where it overlaps with the control."""
        return self._averages("ato")

    @property
    def pseudo_outcomes(self) -> pd.DataFrame:
        """Each row's unbiased, very noisy estimate of each arm's effect."""
        return self._by_arm(lambda fit: fit.pseudo_outcomes)

    @property
    def propensities(self) -> pd.DataFrame:
        """Each row's probability of each arm, as used: out of fold and clipped."""
        out = self._by_arm(lambda fit: fit.propensities)
        first = self._first
        control = first._study.by_row(first._scores.control, "propensity")
        out.insert(0, self.control, control.to_numpy())
        return out

    @property
    def folds(self) -> pd.Series | pd.DataFrame:
        """Each row's fold; or if the folds cut cells, each one's rows in each fold."""
        return self._first.folds

    def predict(self, new: Data | None = None) -> pd.DataFrame:
        """Predict the effects on each row, with a column for each arm.

        Parameters
        ----------
        new : DataFrame or dict of columns, optional
            Rows with the modifiers; by default those that were fitted.
        """
        return self._by_arm(lambda fit: fit.predict(new))

    def groups(
        self, by: NamesOrLabels | None = None, *, n_groups: int | None = None
    ) -> dict[Hashable, GroupEffects]:
        """Return what `CateResult.groups` does, for each arm."""
        return {a: fit.groups(by, n_groups=n_groups) for a, fit in self._arms.items()}

    def calibration(self) -> dict[Hashable, Calibration]:
        """Return what `CateResult.calibration` does, for each arm."""
        return {label: fit.calibration() for label, fit in self._arms.items()}

    @property
    def _first(self) -> CateResult:
        return next(iter(self._arms.values()))

    def _by_arm(self, get: Callable[[CateResult], Any]) -> pd.DataFrame:
        columns = {label: get(fit) for label, fit in self._arms.items()}
        return pd.concat(columns, axis=1, names=[self._first._study.arms.name])

    def _averages(self, kind: str) -> AverageEffect:
        fits = self._arms.values()
        notes = Notes()
        parts = {fit._study.treatment_name: Notes() for fit in fits}
        for fit, own in zip(fits, parts.values(), strict=True):
            review.review_average(kind, fit._study, fit._scores, fit._floors, own)
        notes.gather(parts)
        fields = average_fields(kind, [(f._study, f._scores) for f in fits], notes)
        if kind != "ate":  # the fit itself has warned of those
            notes.issue()
        return AverageEffect(
            method=self.method,
            notes=(*self._first._on_design, *notes.lines),
            _spec=self._spec,
            **fields,
        )

    def _title(self) -> str:
        name = self._first._study.arms.name
        return f"Average effects of {name} on {self._outcome}, against {self.control}"

    def _lead(self, alpha: float) -> str:
        return "For how an arm's effect varies with the covariates, print arms[label]."

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        propensity, outcome = self._first._learners
        return [
            *sampling_facts(self._first._study),
            ("Propensity", propensity),
            ("Outcome model", outcome),
            *([] if self.seed is None else [("Seed", str(self.seed))]),
        ]

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        tables = [fit.overlap for fit in self._arms.values()]
        each = [tables[0].loc["untreated"], *(table.loc["treated"] for table in tables)]
        rows = [["Overlap", "rows", "effective", "clipped"]]
        for label, arm in zip((self.control, *self._arms), each, strict=True):
            worth = numbers.count(arm["effective_rows"])
            rows.append(
                [str(label), f"{arm['rows']:,.0f}", worth, f"{arm['clipped']:,.0f}"]
            )
        return [*super()._tables(alpha), rows]
