"""Statistics, as objects to pass as ``statistic=``."""

from obstat.functionals.arma import ARMA
from obstat.functionals.base import Estimate, Estimator, Functional, Undefined
from obstat.functionals.derived import CDF, Gradient, PoissonRate
from obstat.functionals.mean import Mean
from obstat.functionals.models import Model
from obstat.functionals.pairs import Correlation, MannWhitney, Ratio
from obstat.functionals.shape import (
    SD,
    Autocorrelation,
    Kurtosis,
    Sharpe,
    Skewness,
    Variance,
)
from obstat.functionals.solved import Minimizer, OptimalValue, Root
from obstat.functionals.tails import CVaR, Quantile
from obstat.functionals.trimmed import TrimmedMean
from obstat.functionals.user_code import Custom

__all__ = [
    "ARMA",
    "CDF",
    "SD",
    "Autocorrelation",
    "CVaR",
    "Correlation",
    "Custom",
    "Estimate",
    "Estimator",
    "Functional",
    "Gradient",
    "Kurtosis",
    "MannWhitney",
    "Mean",
    "Minimizer",
    "Model",
    "OptimalValue",
    "PoissonRate",
    "Quantile",
    "Ratio",
    "Root",
    "Sharpe",
    "Skewness",
    "TrimmedMean",
    "Undefined",
    "Variance",
]
