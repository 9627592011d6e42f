"""Several results in one table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.report import numbers
from obstat.report.printable import Printable
from obstat.report.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from obstat.report.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Printable):
    """Named results at one confidence level; `compare` makes one."""

    _results: tuple[tuple[str, Result], ...]
    alpha: float

    def tidy(self) -> pd.DataFrame:
        """Return the results' tidy tables, stacked, with a first column ``model``."""
        return self._stacked([result.tidy(self.alpha) for _, result in self._results])

    def glance(self) -> pd.DataFrame:
        """Return one row a result, with a first column ``model``."""
        return self._stacked([result.glance() for _, result in self._results])

    def summary(self) -> "Summary":
        """Return a statsmodels ``Summary``, for text, HTML, LaTeX or CSV."""
        from obstat.report.summary import Summary, SummaryTable

        rows = [["", "coef", "std err", "lower", "upper", "width", "p-value"]]
        for term, group in self.tidy().groupby("term", sort=False):
            rows.append([term, *[""] * 6])
            finest = group.std_error[group.std_error > 0].min()
            for row in group.itertuples():
                low = row.conf_low
                high = row.conf_high
                shown = row.estimate, row.std_error, low, high, high - low
                cells = [numbers.resolved(value, finest) for value in shown]
                rows.append([f"  {row.model}", *cells, f"{row.p_value:.3f}"])
        holders: dict[str, list[str]] = {}
        for name, result in self._results:
            for note in result.notes:
                holders.setdefault(note, []).append(name)
        notes = [f"{', '.join(names)}: {note}" for note, names in holders.items()]
        title = f"Comparison of {numbers.percent(self.alpha)} intervals"
        return Summary([SummaryTable(rows, title)], notes)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a forest plot, and return its axes."""
        from obstat.report.plots import forest

        return forest(self.tidy(), self.alpha, ax)

    def _stacked(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        for (name, _), frame in zip(self._results, frames, strict=True):
            frame.insert(0, "model", name)
        return pd.concat(frames, ignore_index=True)


def compare(results: Mapping[Any, Result], *, alpha: float | None = None) -> Comparison:
    """Set results side by side.

    Parameters
    ----------
    results : dict
        A name for each result.
    alpha : float, optional
        One less the confidence level. It is needed only where the results differ
        in theirs.

    Returns
    -------
    Comparison
        It prints as one table, and has ``summary()``, ``tidy()``, ``glance()`` and
        ``plot()``, a forest plot.

    See Also
    --------
    coverage : Compare methods on simulated data.

    Notes
    -----
    Intervals that overlap do not show that two values are equal. To test a difference,
    estimate both in one call and use its ``t_test``.

    References
    ----------
    .. [1] Lewis, S. and Clarke, M. (2001). Forest plots: trying to see the wood and the
       trees. BMJ 322.

    Examples
    --------
    >>> import obstat
    >>> from statsmodels.datasets import nile
    >>> flow = nile.load_pandas().data["volume"]
    >>> fits = {method: obstat.ci(flow, method=method) for method in ("OB-I", "OB-II")}
    >>> obstat.compare(fits).tidy()[["model", "estimate"]].round(1)
       model  estimate
    0   OB-I     919.4
    1  OB-II     900.1
    """
    if not isinstance(results, Mapping) or not results:
        got = "an empty one" if isinstance(results, Mapping) else type(results).__name__
        raise ObstatError(
            f"`results` must be a dict of named results, not {got}; write "
            "compare({'first': a, 'second': b})"
        )
    for name, result in results.items():
        if not isinstance(result, Result):
            raise ObstatError(
                f"{options.show(name)} is a {type(result).__name__}, not an obstat "
                "result; pass what a function such as obstat.ci returns"
            )
    levels = sorted({result.alpha for result in results.values()})
    if alpha is None and len(levels) > 1:
        raise ObstatError(
            f"the results differ in `alpha` ({options.listing(levels)}); pass the "
            "one to compare them at"
        )
    named = tuple((str(name), result) for name, result in results.items())
    return Comparison(
        named, levels[0] if alpha is None else options.probability("alpha", alpha)
    )
