"""From the ``statistic`` and ``q`` options to a functional."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.types import NumericFunction
from obstat.functionals.base import Functional
from obstat.functionals.custom import Custom
from obstat.functionals.regression.models import Model, model_class
from obstat.functionals.statistics import descriptive, pairs
from obstat.functionals.statistics.mean import Mean
from obstat.functionals.statistics.quantiles import CVaR, Quantile
from obstat.functionals.statistics.trimmed import TrimmedMean

#: A name, one of `obstat.functionals`, a statsmodels model class or a function.
Statistic: TypeAlias = str | Functional | type | NumericFunction

_PLAIN: dict[str, Callable[[], Functional]] = {
    "mean": Mean,
    "median": lambda: Quantile(0.5),
    "trimmed_mean": TrimmedMean,
    "var": descriptive.Variance,
    "sd": descriptive.SD,
    "skewness": descriptive.Skewness,
    "kurtosis": descriptive.Kurtosis,
    "sharpe": descriptive.Sharpe,
    "autocorrelation": descriptive.Autocorrelation,
    "ratio": pairs.Ratio,
    "correlation": pairs.Correlation,
    "mann_whitney": pairs.MannWhitney,
}
_WITH_LEVEL: dict[str, Callable[[float], Functional]] = {
    "quantile": Quantile,
    "cvar": CVaR,
}


def resolve(statistic: Any, q: Any) -> Functional:
    """Return the functional that the options name."""
    if isinstance(statistic, type) and issubclass(statistic, Functional):
        name = statistic.__name__
        raise ObstatError(f"`statistic` is the class {name}; pass {name}(...) instead")
    if not isinstance(statistic, Functional) and callable(statistic):
        statistic = (Model if model_class(statistic) else Custom)(statistic)
    if not isinstance(statistic, Functional):
        other = "a function or an object from obstat.functionals"
        options.choice("statistic", statistic, (*_PLAIN, *_WITH_LEVEL), other)
        if statistic in _WITH_LEVEL:
            if q is None:
                raise ObstatError(
                    f"statistic={statistic!r} needs its level; pass `q`, as in q=0.95"
                )
            return _WITH_LEVEL[statistic](q)
        statistic = _PLAIN[statistic]()
    if q is not None:
        raise ObstatError(
            f"`q`={options.show(q)} does not apply to the {statistic.label}; drop it, "
            "or pass statistic='quantile' or 'cvar'"
        )
    return statistic
