"""The options of ``obstat.rdd``, checked against each other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from obstat.discontinuity.local.bias_correction import LocalPolynomial, Pair
from obstat.discontinuity.local.windows import KERNELS
from obstat.discontinuity.reading.arrays import SIDES, DiscontinuityData
from obstat.discontinuity.reading.running import RunningAxis
from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import panels, spacing
from obstat.frames.outcomes import FAMILIES
from obstat.thresholds import EVEN_STEPS

MAX_K = 100
MAX_ORDER = 4
RULES = ("mse", "coverage")
# Each method's own interval, and the options of "local" that the honest one takes too.
_OWNERS = {"bayesian": "gam", "robust": "local"}
_HONEST_TOO = ("bandwidth", "kernel", "weights")

_DEFAULTS: dict[str, dict[str, Any]] = {
    "gam": {"smooth": "separate", "k": 10},
    "local": {
        "bandwidth": None,
        "bias_bandwidth": None,
        "kernel": "triangular",
        "degree": None,
        "kink": False,
        "weights": None,
    },
}


@dataclass(frozen=True)
class DiscontinuitySettings:
    """How to fit. With no bandwidths ``h`` and ``b``, the ``rule`` selects them.

    Attributes
    ----------
    honest, curvature
        The weight of the honest effect against the method's own, and the bounds for the
        outcome and the treatment where they are given.
    is_named, interval_is_default
        Whether the user named a method or an interval; and whether the options leave
        the data free to call for the honest one.
    time_weight
        How far the running variable is time, so that neighbours may be correlated.
    holds_years, may_be_time
        Whether its values could be years; and whether they or its name suggest a time.
    linear
        Whether the trend is a straight line on each side.
    jackknife
        Whether a local fit's clustered errors allow for few clusters.
    """

    method: str
    family: str
    separate: bool = True
    k: int = 10
    shape: LocalPolynomial = LocalPolynomial()  # noqa: RUF009
    rule: str = "mse"
    donut: float = 0.0
    h: Pair | None = None
    b: Pair | None = None
    honest: float = 0.0
    curvature: tuple[float | None, float | None] = (None, None)
    interval_is_default: bool = False
    is_named: bool = False
    time_weight: float = 0.0
    holds_years: bool = False
    may_be_time: bool = False
    linear: bool = False
    jackknife: bool = False
    sides: int = 2

    @classmethod
    def checked(
        cls,
        method: Any,
        family: Any,
        has_exposure: bool,
        interval: Any,
        curvature: Any,
        **given: Any,
    ) -> "DiscontinuitySettings":
        """Check all but the distances; ``given`` are those that one method takes."""
        if method is not None:
            options.choice("method", method, ("gam", "local"))
        if family is None:
            family = "poisson" if has_exposure and method != "local" else "gaussian"
        options.choice("family", family, FAMILIES)
        options.choice("smooth", given["smooth"], ("separate", "common", "linear"))
        linear = given["smooth"] == "linear"
        is_open = method is None and interval is None
        if interval is not None:
            options.choice("interval", interval, ("honest", *_OWNERS))
            if interval in _OWNERS and method is not None:
                options.refuse_unless(method, _OWNERS[interval], interval=interval)
        method = (
            method
            or _OWNERS.get(interval)
            or ("local" if family == "gaussian" and not linear else "gam")
        )
        honest = interval == "honest" or curvature is not None
        unfit = _not_honest(interval, given)
        if honest and unfit:
            raise ObstatError(
                f"the honest interval is for the jump between two local lines, so it "
                f"takes no {unfit}; drop that, or else `interval` and `curvature`"
            )
        interval_is_default = is_open and not unfit
        if method == "local" and family != "gaussian":
            raise ObstatError(
                f"method='local' fits means or rates, not family={family!r}; drop "
                "`family`, or pass method='gam'"
            )
        if method == "gam" and family == "gaussian" and has_exposure:
            raise ObstatError(
                "family='gaussian' takes no `exposure` under method='gam'; drop one of "
                "them, or pass method='local' for a difference in rates"
            )
        other = "gam" if method == "local" else "local"
        for name, default in _DEFAULTS[other].items():
            shared = (honest or interval_is_default) and name in _HONEST_TOO
            if not shared and (
                type(given[name]) is not type(default) or given[name] != default
            ):
                options.refuse_unless(method, other, **{name: given[name]})
        kink = options.flag("kink", given["kink"])
        order = (
            1 + kink
            if given["degree"] is None
            else options.whole("degree", given["degree"], int(kink))
        )
        if options.is_number(given["k"]) and given["k"] in (1, 2):
            raise ObstatError(
                f"`k` must be at least 3, not {given['k']}; for a straight trend on "
                "each side, pass smooth='linear'"
            )
        k = options.whole("k", given["k"], 3)
        if linear and k != _DEFAULTS["gam"]["k"]:
            raise ObstatError(
                f"`k`={k} is the rank of a smooth, and smooth='linear' has none; drop "
                "one of them"
            )
        for name, value, most in (("degree", order, MAX_ORDER), ("k", k, MAX_K)):
            if value > most:
                raise options.refuse(name, f"at most {most}", value)
        rule = given["bandwidth"] if isinstance(given["bandwidth"], str) else "mse"
        return cls(
            method,
            family,
            given["smooth"] != "common",
            k,
            LocalPolynomial(
                order, int(kink), options.choice("kernel", given["kernel"], KERNELS)
            ),
            options.choice("bandwidth", rule, RULES, "a distance"),
            honest=float(honest),
            is_named=not is_open,
            curvature=_bounds(curvature),
            interval_is_default=interval_is_default,
            linear=linear,
        )

    def suited(
        self, values: pd.Index, study: DiscontinuityData, **given: Any
    ) -> "DiscontinuitySettings":
        """Settle the interval; the default is honest as far as ``values`` are time.

        ``given`` are the options that a GAM takes only beside the honest effect.
        """
        time_weight = 1.0
        if study.axis.is_number and study.exposure is None:
            time_weight = float(EVEN_STEPS.weight(_share_of_single_steps(study)))
        holds_years = study.axis.is_number and spacing.holds_years(values.to_numpy())
        honest = self.honest
        if self.interval_is_default and not honest:
            needs_it = self.method == "gam" and not study.direction
            honest = 1.0 if needs_it else time_weight
        if self.method == "gam" and not honest:
            for name, value in given.items():
                if value is not None and not (
                    name == "kernel" and value == "triangular"
                ):
                    raise ObstatError(
                        f"`{name}` does not apply to a GAM; drop it, or pass "
                        "interval='honest'"
                    )
        return replace(
            self,
            honest=honest,
            time_weight=time_weight,
            holds_years=holds_years,
            may_be_time=holds_years or panels.is_named_as_time(values.name),
        )

    def window_details(self, h: Pair, b: Pair, rows: Sequence[int]) -> dict[str, Any]:
        """Return what `glance` shows of a local fit with these bandwidths and rows."""
        pairs = {"bandwidth": h, "bias_bandwidth": b, "n_window": rows}
        by_side = {
            f"{name}_{side}": value
            for name, pair in pairs.items()
            for side, value in zip(SIDES, pair, strict=True)
        }
        rule = self.rule if self.h is None else "given"
        shape = {"kernel": self.shape.kernel, "degree": self.shape.order}
        return {**shape, "rule": rule, **by_side}

    def measured(
        self, axis: RunningAxis, donut: Any, bandwidth: Any, bias_bandwidth: Any
    ) -> "DiscontinuitySettings":
        """Add the distances, which are in the running variable's units."""
        h = None if isinstance(bandwidth, str) else _pair(axis, "bandwidth", bandwidth)
        b = _pair(axis, "bias_bandwidth", bias_bandwidth)
        if b and not h:
            raise ObstatError(
                f"`bias_bandwidth`={options.show(bias_bandwidth)} came without a "
                "distance as `bandwidth`; pass both, or neither"
            )
        return replace(self, donut=axis.distance("donut", donut), h=h, b=b or h)


def _share_of_single_steps(study: DiscontinuityData) -> float:
    if study.counts is None:
        return spacing.share_of_single_steps(study.x)
    if (most := len(study) / study.nobs) <= EVEN_STEPS.start:
        return most  # a cell takes one step at most
    return spacing.share_of_single_steps(study.x.repeat(study.counts.astype(int)))


def _not_honest(interval: Any, given: dict[str, Any]) -> str:
    """Name an option that the honest interval cannot go with, if one was given."""
    degree = given["degree"]
    found = {
        f"interval={interval!r}": interval in _OWNERS,
        "kink": options.flag("kink", given["kink"]),
        "other `degree` than 1": degree is not None
        and not (options.is_number(degree) and degree == 1),
        "`bias_bandwidth`": given["bias_bandwidth"] is not None,
        "rule as `bandwidth`": isinstance(given["bandwidth"], str),
        "smooth='linear'": given["smooth"] == "linear",
    }
    return next((name for name, is_given in found.items() if is_given), "")


def _bounds(curvature: Any) -> tuple[float | None, float | None]:
    if curvature is None:
        return None, None
    pair = (
        curvature
        if isinstance(curvature, tuple | list) and len(curvature) == 2
        else (curvature, None)
    )
    for value in pair:
        if value is not None and not (
            options.is_number(value) and 0 <= value < math.inf
        ):
            wanted = (
                "a number of at least 0, or a pair for the outcome and the treatment"
            )
            raise options.refuse("curvature", wanted, curvature)
    return pair[0], pair[1]


def _pair(axis: RunningAxis, option: str, value: Any) -> Pair | None:
    if value is None:
        return None
    both = (
        value if isinstance(value, tuple | list) and len(value) == 2 else (value, value)
    )
    return axis.distance(option, both[0]), axis.distance(option, both[1])
