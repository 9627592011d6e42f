"""The classes of what obstat returns, for type hints and `isinstance`.

They come from the functions of `obstat`, and are not made by hand.

Examples
--------
>>> import obstat
>>> fit = obstat.ci(obstat.datasets.ar1(500, rng=0))
>>> isinstance(fit, obstat.results.Result)
True
"""

from obstat.bagging.result import BagResult
from obstat.batching.result import AutoResult, BatchResult
from obstat.batching.unit_results import ClusterResult, SeriesResult
from obstat.chains.results.base import ChainResult
from obstat.chains.results.long_run import AbsorptionResult, StationaryDistribution
from obstat.chains.results.transitions import MarkovResult
from obstat.chains.results.values import ValueResult
from obstat.discontinuity.checks.result import Checks
from obstat.discontinuity.results.base import Discontinuity
from obstat.discontinuity.results.gam import GamResult
from obstat.discontinuity.results.local import LocalResult
from obstat.discontinuity.results.segmented import SegmentedResult
from obstat.discontinuity.results.subgroups import Subgroups
from obstat.effects.results.arms import ArmEffects
from obstat.effects.results.average import AverageEffect
from obstat.effects.results.calibration import Calibration
from obstat.effects.results.cate import CateResult
from obstat.effects.results.groups import GroupEffects
from obstat.laws.distributions import OBT, OBChi2
from obstat.longrun.diagnostics.result import Diagnosis
from obstat.longrun.result import LongRunResult
from obstat.longrun.streaming.interval import StreamInterval
from obstat.longrun.streaming.run_until import RunResult
from obstat.report.best import Best
from obstat.report.comparison import Comparison
from obstat.report.groups import GroupResult
from obstat.report.result import Contrast, Result
from obstat.report.summary import Summary
from obstat.report.wald import WaldTest
from obstat.resampling.pivots.result import PivotResult
from obstat.resampling.result import BootstrapResult
from obstat.study.result import CoverageResult

__all__ = [
    "OBT",
    "AbsorptionResult",
    "ArmEffects",
    "AutoResult",
    "AverageEffect",
    "BagResult",
    "BatchResult",
    "Best",
    "BootstrapResult",
    "Calibration",
    "CateResult",
    "ChainResult",
    "Checks",
    "ClusterResult",
    "Comparison",
    "Contrast",
    "CoverageResult",
    "Diagnosis",
    "Discontinuity",
    "GamResult",
    "GroupEffects",
    "GroupResult",
    "LocalResult",
    "LongRunResult",
    "MarkovResult",
    "OBChi2",
    "PivotResult",
    "Result",
    "RunResult",
    "SegmentedResult",
    "SeriesResult",
    "StationaryDistribution",
    "StreamInterval",
    "Subgroups",
    "Summary",
    "ValueResult",
    "WaldTest",
]
