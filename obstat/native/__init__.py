"""Typed wrappers of the C core: the only code that sees ``ffi``."""

from obstat.native.blocks import resample_blocks
from obstat.native.brownian import brownian_forms
from obstat.native.chain import WALKERS, Walker, drawn_sums
from obstat.native.convergence import (
    autoregressions,
    mixing,
    rank_series,
    row_lag_products,
)
from obstat.native.core import Floats, Ints, Starts, segments
from obstat.native.models import FittedModel
from obstat.native.neighbours import neighbour_residuals
from obstat.native.order import window_order
from obstat.native.regression import window_least_squares
from obstat.native.resample import Regression, Sorted, Summands, resample_ranks
from obstat.native.scheme import BLOCKS, MULTIPLIERS, ORIGINAL, Scheme
from obstat.native.sums import (
    RUN,
    WindowedSum,
    block_spreads,
    centred_sum,
    lag_products,
    power_sums,
    spread,
    window_mean_runs,
    window_mean_spread,
    window_means,
    window_polynomial,
    window_polynomial_runs,
    windowed_sum,
)

__all__ = [
    "BLOCKS",
    "MULTIPLIERS",
    "ORIGINAL",
    "RUN",
    "WALKERS",
    "FittedModel",
    "Floats",
    "Ints",
    "Regression",
    "Scheme",
    "Sorted",
    "Starts",
    "Summands",
    "Walker",
    "WindowedSum",
    "autoregressions",
    "block_spreads",
    "brownian_forms",
    "centred_sum",
    "drawn_sums",
    "lag_products",
    "mixing",
    "neighbour_residuals",
    "power_sums",
    "rank_series",
    "resample_blocks",
    "resample_ranks",
    "row_lag_products",
    "segments",
    "spread",
    "window_least_squares",
    "window_mean_runs",
    "window_mean_spread",
    "window_means",
    "window_order",
    "window_polynomial",
    "window_polynomial_runs",
    "windowed_sum",
]
