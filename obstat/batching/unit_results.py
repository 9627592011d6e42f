"""What ``obstat.ci`` returns for several series, and for clusters or strata."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from obstat.report.regression import RegressionMembers
from obstat.report.result import Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeriesResult(RegressionMembers, Result):
    """One estimate from several series; `obstat.ci` makes one with ``series``.

    Attributes
    ----------
    n_series : int
        The number of series.
    n_periods : int or None
        The number of different times, if the series form a panel.
    family : str
        The family of a generalised linear model, and otherwise "gaussian".

    Examples
    --------
    >>> import obstat
    >>> from statsmodels.datasets import grunfeld
    >>> firms = grunfeld.load_pandas().data
    >>> fit = obstat.ci("invest ~ value + capital | firm", firms, series="firm")
    >>> fit.n_series, fit.params.round(3).tolist()
    (11, [0.11, 0.31])
    """

    n_series: int
    n_periods: int | None
    family: str = "gaussian"
    _label: str

    def _title(self) -> str:
        return f"{'Panel' if self.n_periods else 'Replications'}: {self._label}"

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        periods = [("Periods", f"{self.n_periods:,}")] if self.n_periods else []
        return [
            ("Series", f"{self.n_series:,}"),
            *periods,
            ("Least degrees of freedom", f"{self.df.min():,.1f}"),
        ]

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        return [*super()._tables(alpha), *self._ratio_tables(alpha)]

    def _details(self) -> dict[str, Any]:
        return {
            "statistic": self._label,
            "n_series": self.n_series,
            "n_periods": self.n_periods,
            "df": self.df.min(),
        }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClusterResult(RegressionMembers, Result):
    """An interval from deleting each cluster; `obstat.ci` makes one with ``cluster``.

    With ``strata`` alone, each row is a cluster.

    Attributes
    ----------
    family : str
        The family of a generalised linear model, and otherwise "gaussian".

    Examples
    --------
    >>> import obstat
    >>> from statsmodels.datasets import grunfeld
    >>> fit = obstat.ci("invest ~ value", grunfeld.load_pandas().data, cluster="firm")
    >>> fit.cov_type, fit.n_clusters
    ('cluster', 11)
    """

    family: str = "gaussian"
    _label: str
    _counts: Mapping[str, int]

    @property
    def n_clusters(self) -> int:
        """The number of clusters; under two-way clustering, those of the first kind."""
        return self._counts.get("n_clusters", self.nobs)

    @property
    def n_strata(self) -> int:
        """The number of strata, which is 1 if there are none."""
        return self._counts.get("n_strata", 1)

    def _title(self) -> str:
        return f"Jackknife interval: {self._label}"

    def _facts(self, alpha: float) -> list[tuple[str, str]]:
        counts = [
            (name.removeprefix("n_").replace("_", " ").capitalize(), f"{count:,}")
            for name, count in self._counts.items()
        ]
        least = ("Least degrees of freedom", f"{self.df.min():,.1f}")
        return [("Errors", self.cov_type), *counts, least]

    def _tables(self, alpha: float) -> list[list[list[str]]]:
        return [*super()._tables(alpha), *self._ratio_tables(alpha)]

    def _details(self) -> dict[str, Any]:
        return {"statistic": self._label, **self._counts, "df": self.df.min()}
