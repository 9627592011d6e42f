"""Time and memory of a call."""

import statistics
import time
import tracemalloc
from collections.abc import Callable

Call = Callable[[], object]


def seconds(call: Call) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def race(*calls: Call, rounds: int = 9) -> list[float]:
    """Return median times, taking turns so that machine load hits all alike."""
    for call in calls:
        call()
    times = [[seconds(call) for call in calls] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def peak_bytes(call: Call) -> int:
    """Return the most memory held at once; the C core allocates none of its own."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def duration(time: float) -> str:
    if time >= 1:
        return f"{time:.1f} s"
    return f"{1e3 * time:.{int(time < 0.01)}f} ms"
