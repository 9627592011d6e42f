"""The descriptions of arguments, and the references, that docstrings share."""

import re
import textwrap
from typing import TypeVar

T = TypeVar("T")

SHARED = {
    "alpha": """alpha : float
    One less the confidence level.""",
    "alternative": """alternative : {"two-sided", "less", "greater"}
    "less" gives upper limits and "greater" lower ones.""",
    "bounds": """bounds : (low, high), optional
    Limits that the true value is known to obey, with None for an open side.
    Estimates and intervals are cut to them. By default the statistic's own range.""",
    "burn_in": """burn_in : int, float or "mser"
    The warm-up to drop from each series: a number of rows, a share under 1, or
    what the MSER-5 rule finds.""",
    "by": """by : str, list of str or array, optional
    Columns or labels of groups, each of which gets its own estimate. Groups that
    share clusters are compared cluster by cluster. With no ``cluster``, groups that
    share their ``time`` values are compared time by time.""",
    "series": """series : str, list of str or array, optional
    Columns or labels that tell several series apart, for one estimate from all.
    They are independent replications or, with ``time``, the units of a panel.""",
    "cluster": """cluster : str, list of str or array, optional
    Columns or labels of groups whose rows may depend on each other. The rows are
    then not a series. ``"firm + year"`` clusters two ways, and ``"firm:year"`` by
    each combination.""",
    "counts": """counts : str or array, optional
    Frequency weights: each row stands for that many identical rows, as in a table
    from SQL's ``GROUP BY``. The result is that of the rows written out.""",
    "strata": """strata : str, list of str or array, optional
    Columns or labels of groups whose numbers of rows, or of clusters, were fixed by
    design. The rows are then not a series.""",
    "eval_env": """eval_env : int or dict
    Where to look for a formula's names that are not columns. 0 is the caller's
    variables, 1 those of its caller, and so on, as in patsy and statsmodels. A dict
    gives the variables by name, and -1 allows none.""",
    "gaps": """gaps : {"warn", "cut", "ignore"}
    What to do where periods are absent from evenly spaced times. "cut" keeps lag()
    and diff() from stepping over them. Weekends and holidays of trading days, and
    the uneven times of events, are not gaps.""",
    "missing": """missing : {"drop", "raise"}
    What to do with rows that have a missing value.""",
    "progress": """progress : "auto" or bool
    Whether to show a progress bar; "auto" does after two seconds, on a terminal
    or in a notebook.""",
    "q": """q : float or list of float, optional
    The level of "quantile" or "cvar".""",
    "rng": """rng : int or numpy.random.Generator, optional
    Anything that `numpy.random.default_rng` accepts.""",
    "rng_shown": """rng : int or numpy.random.Generator, optional
    Anything that `numpy.random.default_rng` accepts. One seed gives one result on
    any number of cores. By default a new seed, which the summary shows.""",
    "time": """time : str or array, optional
    A column, an index level or values by which to sort the rows of each series.""",
    "weight": """weight : {"constant", "quadratic"} or callable
    The weight function of the area estimator (OB-III), on [0, 1]. A callable is
    rescaled as needed.""",
    "raises": """Raises
------
ObstatError
    For bad input; the message names the column or option and the remedy.""",
}

REFERENCES = {
    "Asmussen2007": (
        "Asmussen, S. and Glynn, P. W. (2007). Stochastic Simulation: Algorithms and "
        "Analysis. Springer."
    ),
    "Breiman1996": ("Breiman, L. (1996). Bagging predictors. Machine Learning 24."),
    "Brockwell1991": (
        "Brockwell, P. J. and Davis, R. A. (1991). Time Series: Theory and Methods. "
        "Springer."
    ),
    "Joanes1998": (
        "Joanes, D. N. and Gill, C. A. (1998). Comparing measures of sample skewness "
        "and kurtosis. The Statistician 47."
    ),
    "Meketon1984": (
        "Meketon, M. S. and Schmeiser, B. (1984). Overlapping batch means: something "
        "for nothing? Proceedings of the Winter Simulation Conference."
    ),
    "Newey1987": (
        "Newey, W. K. and West, K. D. (1987). A simple, positive semi-definite, "
        "heteroskedasticity and autocorrelation consistent covariance matrix. "
        "Econometrica 55."
    ),
    "Su2022": (
        "Su, Z., Pasupathy, R., Yeh, Y. and Glynn, P. W. (2022). Overlapping batch "
        "confidence intervals on statistical functionals constructed from time "
        "series: application to quantiles, optimization, and estimation."
    ),
    "Vaart1998": (
        "van der Vaart, A. W. (1998). Asymptotic Statistics. Cambridge University "
        "Press."
    ),
    "Walter2019": (
        "Walter, S. (2019). High-dimensional and causal inference. PhD thesis, "
        "University of California, Berkeley."
    ),
}

_ARGUMENT = re.compile(r"^( *)%\((\w+)\)s$", re.MULTILINE)
_REFERENCE = re.compile(r"^( *)(\.\. \[\d\] )%\((\w+)\)s$", re.MULTILINE)


def with_shared_docs(public: T) -> T:
    """Fill in a docstring's placeholders, such as ``%(alpha)s`` and ``%(Su2022)s``."""
    if public.__doc__:  # python -OO strips it
        public.__doc__ = _REFERENCE.sub(
            _reference, _ARGUMENT.sub(_argument, public.__doc__)
        )
    return public


def _argument(found: re.Match[str]) -> str:
    return textwrap.indent(SHARED[found[2]], found[1])


def _reference(found: re.Match[str]) -> str:
    indent, label, key = found.groups()
    text = textwrap.fill(label + REFERENCES[key], 84, subsequent_indent="   ")
    return textwrap.indent(text, indent)
