"""A simulated study with a known answer, and a table of several beside their peers."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from studies import outcomes
from timing import print_head, print_row

RUNS = next((int(word) for word in sys.argv if word.isdigit()), 2000)
Rng = np.random.Generator
Peer = Callable[[Any], Sequence[float]]


@dataclass(frozen=True)
class Case:
    """What to simulate and how to fit it; the last parameter is the one of interest."""

    draw: Callable[[Rng], Any]
    fit: Callable[[Any, Rng], Any]
    truth: float = 0.0
    cap: float | None = None
    peers: Sequence[Peer | None] = ()


def stacked(series: Sequence[np.ndarray], **more: Any) -> pd.DataFrame:
    """Put series one under another, as ``y`` with their ``id`` and time ``t``."""
    sizes = [len(y) for y in series]
    labels = np.repeat(np.arange(len(sizes)), sizes)
    times = np.concatenate([np.arange(n) for n in sizes])
    return pd.DataFrame({"y": np.concatenate(series), "id": labels, "t": times, **more})


def one_run(case: Case, rng: Rng) -> list[float]:
    data = case.draw(rng)
    fit = case.fit(data, rng)
    others = (peer(data) if peer else (np.nan, np.nan) for peer in case.peers)
    return [
        fit.params.iloc[-1],
        *fit.conf_int().iloc[-1],
        *(v for pair in others for v in pair),
    ]


def table(cases: dict[str, Case], *peers: str) -> None:
    """Print each coverage, with the median half-width over the oracle's in brackets."""
    print_head("case", "obstat", "cap on width", *peers)
    for name, case in cases.items():
        estimate, *limits = outcomes(partial(one_run, case), RUNS).T
        oracle, cells = np.quantile(np.abs(estimate - case.truth), 0.95), []
        for low, high in zip(limits[::2], limits[1::2], strict=True):
            covered = np.mean((low <= case.truth) & (case.truth <= high))
            width = np.median(np.nan_to_num(high - low)) / 2 / oracle
            cells.append("" if np.isnan(low).all() else f"{covered:.3f} ({width:.2f})")
        cells += [""] * (1 + len(peers) - len(cells))
        print_row([name, cells[0], f"{case.cap or ''}", *cells[1:]])
