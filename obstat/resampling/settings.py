"""The options of ``obstat.bootstrap``, checked against each other."""

import math
from dataclasses import dataclass
from typing import Any

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.inference.order_statistics import ORDERED_INTERVALS, resample_count
from obstat.native import BLOCKS, MULTIPLIERS

RESIDUAL_SCHEMES = ("residual", "wild")
SCHEMES = ("iid", "bayesian", *RESIDUAL_SCHEMES, *BLOCKS, "asynchronous")
INTERVALS = ("auto", *ORDERED_INTERVALS, "normal", "cheap", "restricted")
NEEDS_WILD = (
    "interval='restricted' multiplies the residuals of a fit under the null; pass "
    "scheme='wild' with it"
)

_OWNERS = {
    "block_size": (*BLOCKS, "asynchronous"),
    "strata": ("iid", "bayesian", "residual", "asynchronous"),
    "cluster": ("iid", "bayesian", "wild"),
    "multipliers": ("wild",),
}


@dataclass(frozen=True)
class BootstrapSettings:
    """What the user asked for; None is left to the data."""

    scheme: str
    interval: str
    count: int
    block_size: float | None
    multipliers: str | None
    max_failed: float
    cluster_names: tuple[str, ...] = ()

    @classmethod
    def checked(
        cls, scheme: Any, interval: Any, count: Any, max_failed: Any, **given: Any
    ) -> "BootstrapSettings":
        """Check the options; ``given`` are those that only some schemes take."""
        options.choice("scheme", scheme, SCHEMES)
        if isinstance(given["block_size"], str) and given["block_size"] == "auto":
            given["block_size"] = None
        for name, owners in _OWNERS.items():
            if given[name] is not None and scheme not in owners:
                raise ObstatError(
                    f"`{name}` does not apply to scheme={scheme!r}; drop it, or pass "
                    f"one of the schemes {options.listing(owners)}"
                )
        interval = options.choice(
            "interval", "auto" if interval is None else interval, INTERVALS
        )
        if interval == "restricted" and scheme != "wild":
            raise ObstatError(NEEDS_WILD)
        count = resample_count(count)
        if not (options.is_number(max_failed) and 0 <= max_failed < 1):
            raise options.refuse("max_failed", "a share in [0, 1)", max_failed)
        if given["multipliers"] is not None:
            options.choice("multipliers", given["multipliers"], MULTIPLIERS)
        return cls(
            scheme,
            interval,
            count,
            _block_size(given["block_size"], scheme),
            given["multipliers"],
            float(max_failed),
            _names(given["cluster"]),
        )


def _names(cluster: Any) -> tuple[str, ...]:
    """Return the names of the columns that the option gives, as far as it tells."""
    if isinstance(cluster, str):
        return (cluster, *(part.strip() for part in cluster.split(":")))
    listed = (
        cluster
        if isinstance(cluster, list | tuple)
        else [getattr(cluster, "name", None)]
    )
    return tuple(name for name in listed[:8] if isinstance(name, str))


def _block_size(value: Any, scheme: str) -> float | None:
    if value is None:
        return None
    if scheme != "stationary":
        return options.whole("block_size", value, 1, "or pass 'auto'")
    if not (options.is_number(value) and 1 <= value < math.inf):
        raise options.refuse("block_size", "'auto' or a number of at least 1", value)
    return float(value)
