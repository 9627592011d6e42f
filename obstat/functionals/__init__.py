"""Statistics, as objects to pass as ``statistic=``."""

from obstat.functionals.base import Estimate, Estimator, Functional, Undefined
from obstat.functionals.custom import Custom
from obstat.functionals.equations.m_estimators import Minimizer, OptimalValue, Root
from obstat.functionals.equations.scores import MEstimator
from obstat.functionals.regression.arma import ARMA
from obstat.functionals.regression.models import Model
from obstat.functionals.statistics.derived import CDF, Gradient, PoissonRate
from obstat.functionals.statistics.descriptive import (
    SD,
    Autocorrelation,
    Kurtosis,
    Sharpe,
    Skewness,
    Variance,
)
from obstat.functionals.statistics.mean import Mean
from obstat.functionals.statistics.pairs import Correlation, MannWhitney, Ratio
from obstat.functionals.statistics.quantiles import CVaR, Quantile
from obstat.functionals.statistics.ranks import AUC, Spearman
from obstat.functionals.statistics.trimmed import TrimmedMean

__all__ = [
    "ARMA",
    "AUC",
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
    "MEstimator",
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
    "Spearman",
    "TrimmedMean",
    "Undefined",
    "Variance",
]
