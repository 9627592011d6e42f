"""The options of ``obstat.rdd``, checked against each other."""

from dataclasses import dataclass, replace
from typing import Any

from obstat.discontinuity.local.bias_correction import LocalPolynomial, Pair
from obstat.discontinuity.local.windows import KERNELS
from obstat.discontinuity.reading.running import RunningAxis
from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.frames.outcomes import FAMILIES

MAX_K, MAX_ORDER = 100, 4
RULES = ("mse", "coverage")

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
    """How to fit. With no bandwidths ``h`` and ``b``, the ``rule`` selects them."""

    method: str
    family: str
    separate: bool = True
    k: int = 10
    shape: LocalPolynomial = LocalPolynomial()  # noqa: RUF009
    rule: str = "mse"
    donut: float = 0.0
    h: Pair | None = None
    b: Pair | None = None

    @classmethod
    def checked(
        cls, method: Any, family: Any, has_exposure: bool, **given: Any
    ) -> "DiscontinuitySettings":
        """Check all but the distances; ``given`` are those that one method takes."""
        if method is not None:
            options.choice("method", method, ("gam", "local"))
        if family is None:
            family = "poisson" if has_exposure and method != "local" else "gaussian"
        options.choice("family", family, FAMILIES)
        method = method or ("local" if family == "gaussian" else "gam")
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
            if type(given[name]) is not type(default) or given[name] != default:
                options.refuse_unless(method, other, **{name: given[name]})
        kink = options.flag("kink", given["kink"])
        order = (
            1 + kink
            if given["degree"] is None
            else options.whole("degree", given["degree"], int(kink))
        )
        k = options.whole("k", given["k"], 3)
        for name, value, most in (("degree", order, MAX_ORDER), ("k", k, MAX_K)):
            if value > most:
                raise options.refuse(name, f"at most {most}", value)
        rule = given["bandwidth"] if isinstance(given["bandwidth"], str) else "mse"
        return cls(
            method,
            family,
            options.choice("smooth", given["smooth"], ("separate", "common"))
            == "separate",
            k,
            LocalPolynomial(
                order, int(kink), options.choice("kernel", given["kernel"], KERNELS)
            ),
            options.choice("bandwidth", rule, RULES, "a distance"),
        )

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


def _pair(axis: RunningAxis, option: str, value: Any) -> Pair | None:
    if value is None:
        return None
    both = (
        value if isinstance(value, tuple | list) and len(value) == 2 else (value, value)
    )
    return axis.distance(option, both[0]), axis.distance(option, both[1])
