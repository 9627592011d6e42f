"""From the ``statistic`` and ``q`` options to a functional."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.frames.arguments.types import NumericFunction
from obstat.frames.outcomes import FAMILIES
from obstat.functionals.base import Functional
from obstat.functionals.custom import Custom
from obstat.functionals.regression.models import Model, model_class
from obstat.functionals.several import Several
from obstat.functionals.statistics import descriptive, pairs, ranks
from obstat.functionals.statistics.mean import Mean
from obstat.functionals.statistics.quantiles import CVaR, Quantile
from obstat.functionals.statistics.trimmed import TrimmedMean
from obstat.functionals.statistics.weighted import Weighted

#: A name, one of `obstat.functionals`, a statsmodels model class or a function.
Statistic: TypeAlias = str | Functional | type | NumericFunction
Statistics: TypeAlias = Statistic | Sequence[Statistic]
MAX_STATISTICS = 100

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
    "auc": ranks.AUC,
    "spearman": ranks.Spearman,
}
_WITH_LEVEL: dict[str, Callable[[float], Functional]] = {
    "quantile": Quantile,
    "cvar": CVaR,
}


def resolve(statistic: Any, q: Any) -> Functional:
    """Return the functional that the options name; either may be a list."""
    listed = isinstance(statistic, list | tuple)
    levels = (
        list(options.points("q", q))
        if isinstance(q, list | tuple) or getattr(q, "ndim", False)
        else None
    )
    if not listed and levels is None:
        return _one(statistic, q)
    statistics = statistic if listed else [statistic]
    takes = [isinstance(one, str) and one in _WITH_LEVEL for one in statistics]
    if not 0 < len(statistics) * len(levels or [q]) <= MAX_STATISTICS:
        raise options.refuse(
            "statistic",
            f"1 to {MAX_STATISTICS} statistics, counting each `q`",
            statistic,
        )
    each = []
    titles = []
    for one, has_level in zip(statistics, takes, strict=True):
        for level in levels or [q] if has_level or not any(takes) else [None]:
            each.append(_one(one, level))
            named = has_level and one == "quantile"
            titles.append(
                f"{level:.10g} quantile"
                if named
                else getattr(one, "__name__", each[-1].label)
            )
    for title in titles:
        if titles.count(title) > 1:
            raise ObstatError(
                f"`statistic` and `q` ask for `{title}` twice; drop one, or give the "
                "functions different names"
            )
    return Several(each, titles)


def _one(statistic: Any, q: Any) -> Functional:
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


def modelled(
    functional: Functional, family: Any, exposure: Any, weights: Any, formula: Any
) -> Functional:
    """Return the functional with ``family``, ``exposure`` and ``weights``."""
    if family is None:
        family = "gaussian" if exposure is None else "poisson"
    options.choice("family", family, FAMILIES)
    if family == "gaussian" and exposure is not None:
        raise ObstatError(
            "family='gaussian' takes no `exposure`; drop one of them, or fit the rate "
            "with `weights`"
        )
    if family == "gaussian" and weights is None:
        return functional
    if isinstance(functional, Several):
        each = [
            modelled(s, family, exposure, weights, formula)
            for s in functional.statistics
        ]
        return Several(each, functional.titles)
    allowed = (Mean, Quantile) if family == "gaussian" else (Mean,)
    if type(functional) not in allowed:
        option = "`weights`" if family == "gaussian" else f"family={family!r}"
        remedy = (
            "give it to obstat.functionals.Model"
            if isinstance(functional, Model)
            else "drop it"
        )
        kinds = (
            "means, quantiles and their regressions"
            if family == "gaussian"
            else "the mean"
        )
        raise ObstatError(
            f"{option} applies to {kinds}, not to the {functional.label}; {remedy}"
        )
    if family == "gaussian":
        assert isinstance(functional, Mean | Quantile)
        return Weighted(functional, weights)
    if family == "negbin" and weights is not None:
        raise ObstatError(
            "family='negbin' takes no `weights`; pass family='quasipoisson'"
        )
    # It imports SciPy's special functions, which are slow to load.
    from obstat.functionals.regression.glm import GeneralisedLinear

    return GeneralisedLinear(
        family, exposure, weights, isinstance(formula, str) and "cbind(" in formula
    )
