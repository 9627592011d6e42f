"""Timing and memory measurements that the benchmarks share."""

import functools
import os
import platform
import re
import statistics
import time
import tracemalloc
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path

Call = Callable[[], object]
PAGE = Path(__file__).parents[1] / "docs" / "performance.md"

_printed: list[str] = []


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


def print_setting(*packages: str) -> None:
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {versions}\n")


def print_head(*cells: str) -> None:
    print_row(cells)
    print_row(["---"] * len(cells))


def print_row(cells: Sequence[str]) -> None:
    _printed.append("| " + " | ".join(cells) + " |\n")
    print(_printed[-1], end="", flush=True)


def duration(time: float) -> str:
    if time >= 1:
        return f"{time:.1f} s"
    return f"{1e3 * time:.{int(time < 0.01)}f} ms"


def published(table: Callable[[], None]) -> Callable[[], None]:
    """Also write the table under the comment that bears its name in `PAGE`."""

    @functools.wraps(table)
    def run() -> None:
        _printed.clear()
        table()
        mark = f"<!-- {table.__name__} -->\n\n"
        before, after = PAGE.read_text().split(mark)
        after = re.sub(r"\A(\|.*\n)*", "", after)
        PAGE.write_text(before + mark + "".join(_printed) + after)

    return run
