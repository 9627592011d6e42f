"""Statistics, as objects to pass as ``statistic=``."""

from obstat.functionals.base import Functional
from obstat.functionals.mean import Mean
from obstat.functionals.tails import CVaR, Quantile

__all__ = ["CVaR", "Functional", "Mean", "Quantile"]
