"""Seeded simulations, and a table of studies beside their peers."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import obstat
from benchmarks.pages import print_head, print_row
from obstat.datasets.studies.study import Rng, Study

#: The runs of most studies, and of slow ones.
RUNS, FEWER = 2000, 1000

Run = Callable[[Rng], Sequence[float]]
#: From the data to a pair of limits.
Peer = Callable[[pd.DataFrame], Any]


def outcomes(run: Run, runs: int) -> np.ndarray:
    """Return a row of what ``run`` returns for each run, which has its own seed."""

    def some(seeds: np.ndarray) -> list:
        warnings.simplefilter("ignore", obstat.ObstatWarning)
        return [run(np.random.default_rng(seed)) for seed in seeds]

    parts = Parallel(-1)(
        map(delayed(some), np.array_split(np.arange(runs), min(runs, 20)))
    )
    return np.concatenate(parts, dtype=float)


def means(run: Run, runs: int = RUNS) -> np.ndarray:
    return outcomes(run, runs).mean(axis=0)


def rates(names: Sequence[str], run: Run, runs: int = RUNS) -> None:
    print_row([*names, *(f"{rate:.3f}" for rate in means(run, runs))])


def holds(truth: float | Sequence[float], fit: Any, **options: bool) -> np.ndarray:
    """Tell whether the intervals of the last parameters hold their true values."""
    low, high = fit.conf_int(**options).to_numpy()[-np.size(truth) :].T
    return (low <= truth) & (truth <= high)


@dataclass(frozen=True)
class Case:
    """A study that is not in obstat.datasets; its result's last parameter counts."""

    draw: Callable[[Rng], Any]
    call: Callable[[Any, Rng], Any]
    value: float = 0.0

    def simulate(self, rng: Rng) -> pd.DataFrame:
        """Return one data set, with its truth."""
        data = pd.DataFrame(self.draw(rng))
        data.attrs["truth"] = {"parameter": self.value}
        return data

    def fit(self, data: pd.DataFrame, rng: Rng) -> SimpleNamespace:
        """Return that parameter alone."""
        fit = self.call(data, rng)
        return SimpleNamespace(
            params=fit.params.iloc[-1],
            conf_int=lambda a: fit.conf_int(a).iloc[-1].to_numpy(),
        )


def beside_peers(
    studies: dict[str, Study | Case],
    peer_of: Callable[[str, Any], tuple[str, Peer] | None] | None = None,
    runs: int = RUNS,
) -> None:
    """Print each coverage, and the median width over the oracle's."""
    print_head(
        "study",
        "obstat",
        "width",
        *["peer", "its coverage", "its width"] * bool(peer_of),
    )
    for name, study in studies.items():
        fits, (label, peer) = (
            {"obstat": study.fit},
            (peer_of and peer_of(name, study)) or ("", None),
        )
        fits |= {"peer": peer} if peer else {}
        found = obstat.coverage(
            fits, study.simulate, n_sims=runs, rng=0, n_jobs=-1
        ).tidy()
        widths = found.median_width / found.oracle_width[0]
        cells = [
            [
                f"{row.coverage:.3f}" + f" ({row.failed} failed)" * bool(row.failed),
                f"{width:.2f}",
            ]
            for row, width in zip(found.itertuples(), widths, strict=True)
        ]
        beside = [label, *cells[1]] if peer else ["", "", ""] * bool(peer_of)
        print_row([name, *cells[0], *beside])
