"""The options of ``obstat.bootstrap``, checked against each other."""

import math
from dataclasses import dataclass
from typing import Any

from obstat.errors import ObstatError
from obstat.frames import options
from obstat.frames.counting import count_within
from obstat.native import BLOCKS, MULTIPLIERS

RESIDUAL_SCHEMES = ("residual", "wild")
SCHEMES = ("iid", "bayesian", *RESIDUAL_SCHEMES, *BLOCKS, "asynchronous")
ORDERED_INTERVALS = ("percentile", "basic", "studentized", "bca")
INTERVALS = (*ORDERED_INTERVALS, "normal", "cheap")
MAX_RESAMPLES, MAX_REPLICATE_VALUES = 10_000_000, 200_000_000

_DEFAULT_INTERVALS = {"iid": "bca", "bayesian": "percentile", "asynchronous": "normal"}
_OWNERS = {
    "block_size": (*BLOCKS, "asynchronous"),
    "strata": ("iid", "bayesian", "residual", "asynchronous"),
    "cluster": ("iid", "bayesian", "wild"),
    "multipliers": ("wild",),
}


@dataclass(frozen=True)
class Settings:
    """What the user asked for; None is left to the data."""

    scheme: str
    interval: str
    count: int
    block_size: float | None
    multipliers: str | None
    max_failed: float

    @classmethod
    def checked(
        cls, scheme: Any, interval: Any, count: Any, max_failed: Any, **given: Any
    ) -> "Settings":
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
        if interval is None:
            interval = _DEFAULT_INTERVALS.get(scheme, "studentized")
        count = options.whole("n_resamples", count, 1)
        if count > MAX_RESAMPLES:
            raise options.refuse("n_resamples", f"at most {MAX_RESAMPLES:,}", count)
        if not (options.is_number(max_failed) and 0 <= max_failed < 1):
            raise options.refuse("max_failed", "a share in [0, 1)", max_failed)
        if given["multipliers"] is not None:
            options.choice("multipliers", given["multipliers"], MULTIPLIERS)
        return cls(
            scheme,
            options.choice("interval", interval, INTERVALS),
            count,
            _block_size(given["block_size"], scheme),
            given["multipliers"],
            float(max_failed),
        )

    def check_size(self, parameters: int) -> None:
        """Refuse more replicates than can be held."""
        if self.count * parameters > MAX_REPLICATE_VALUES:
            most = MAX_REPLICATE_VALUES // parameters
            wanted = f"at most {most:,} for {parameters:,} parameters"
            raise options.refuse("n_resamples", wanted, self.count)


def _block_size(value: Any, scheme: str) -> float | None:
    if value is None:
        return None
    if scheme != "stationary":
        return options.whole("block_size", value, 1, "or pass 'auto'")
    if not (options.is_number(value) and 1 <= value < math.inf):
        raise options.refuse("block_size", "'auto' or a number of at least 1", value)
    return float(value)


def check_count(interval: str, count: int, tail: float) -> None:
    """Refuse too few replicates to place an end with that tail beyond it."""
    least = 2 if interval == "normal" else 1
    if interval in ORDERED_INTERVALS and count_within(tail, count + 1) == 0:
        least = max(count + 1, math.ceil(min(1 / tail, 1e18) * (1 - 1e-12)) - 1)
    if count < least:
        raise ObstatError(
            f"{options.plural(count, 'resample')} cannot place the end of a {interval} "
            f"interval with {tail:g} beyond it; pass `n_resamples`={least:,} or more, "
            "or interval='cheap'"
        )
