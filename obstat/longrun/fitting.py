"""From chains and checked options to the fields of a result."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.inference.pivot_interval import PivotInterval, Spread
from obstat.inference.protocols import Limits
from obstat.inference.spec import IntervalSpec
from obstat.laws.student import StudentPivot
from obstat.longrun.settings import LongRunSettings
from obstat.longrun.variance.analysis import Analysis, analyse
from obstat.longrun.variance.chains import Chains
from obstat.longrun.variance.joint import MAX_JOINT
from obstat.native import Floats, Ints


def fitted(
    chains: Chains,
    names: tuple[str, ...],
    settings: LongRunSettings,
    spec: IntervalSpec,
    notes: Notes,
    centre: Floats | None = None,
    ignored: np.ndarray | None = None,
) -> dict[str, Any]:
    """Analyse the chains, and return the fields of their `LongRunResult`."""
    with np.errstate(all="ignore"):
        analysis = analyse(chains, names, settings, notes, ignored)
        spread = spread_of(chains, analysis, centre)
        sigma = spread.errors * chains.draws.count**0.5
    beyond = np.flatnonzero((sigma != 0) & ~((sigma > 1e-154) & (sigma < 1e154)))
    if len(beyond):
        notes.add(
            f"The variance of {options.listing([names[j] for j in beyond])} is outside "
            "the range of a float, so use bse, not sigma2 or cov_params()."
        )
    return {
        "nobs": int(chains.draws.count),
        "method": analysis.estimator.method,
        "notes": tuple(notes.lines),
        "n_chains": len(chains.parts),
        "burn_in": (0,) * len(chains.parts),
        "_names": names,
        "_spread": spread,
        "_confidence": _StudentInterval(spread, StudentPivot(analysis.df)),
        "_spec": spec,
        "_subject": "means",
        "_settings": settings,
        "_analysis": analysis,
        "_deviations": chains.unit * chains.varying,
        "_rows_per_block": chains.rows_per_block,
        "_source": chains,
    }


def spread_of(
    chains: Chains, analysis: Analysis, centre: Floats | None = None
) -> Spread:
    """Return the means, or another ``centre``, with the errors of the means."""
    centre = chains.draws.centre if centre is None else centre
    count = chains.draws.count
    if analysis.joint is not None:
        return Spread.of(centre, analysis.joint.matrix / count, chains.unit)
    errors = np.sqrt(np.maximum(analysis.iact, 0) / count) * chains.unit
    return _WideSpread(
        centre, errors, functools.partial(analysis.covariance_among, chains)
    )


def check_joint(count: int, what: str) -> None:
    """Refuse a matrix over too many parameters."""
    if count > MAX_JOINT:
        raise ObstatError(
            f"{what} would take a matrix over {count:,} parameters, and the limit is "
            f"{MAX_JOINT:,}; pick fewer, as in obstat.lrvar('mu + tau ~ 1', draws)"
        )


class _WideSpread(Spread):
    """It finds the correlations of the columns that are asked for, and of no others."""

    def __init__(
        self, centre: Floats, errors: Floats, covariance: Callable[[Ints], Floats]
    ) -> None:
        vars(self).update(centre=centre, errors=errors, _covariance=covariance)

    @functools.cached_property
    def correlation(self) -> Floats:
        return self._among(np.arange(len(self.centre))).correlation

    def combined(self, weights: Floats) -> tuple[Spread, Floats]:
        used = np.flatnonzero(weights.any(axis=0))
        used = used if len(used) else np.zeros(1, np.int64)
        return self._among(used).combined(weights[:, used])

    def _among(self, columns: Ints) -> Spread:
        check_joint(len(columns), "the covariance")
        with np.errstate(all="ignore"):
            found = Spread.of(
                self.centre[columns], vars(self)["_covariance"](columns), np.ones(1)
            )
        return replace(found, errors=self.errors[columns])


@dataclass(frozen=True, eq=False)
class _StudentInterval(PivotInterval):
    def joint_limits(self, alpha: float, sides: int) -> Limits:
        """Return Bonferroni's limits, which need no correlations."""
        varying = int(np.count_nonzero(self.spread.errors > 0))
        return self.limits(alpha / (sides * max(varying, 1)))
