"""The warm-up to drop: a count, a share, or by the rule of White (1997)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from obstat import native
from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import panels
from obstat.frames.sample import Sample
from obstat.native import Floats

# MSER-5, of White, Cobb and Spratt (2000).
_BATCH = 5


def mser(chain: Sequence[Floats] | Floats) -> tuple[int, bool]:
    """Return the most that any column needs, and whether that is all that may go.

    A column needs the start, in the chain's first half, from which the variance of
    its means of five draws, over their number, is least.
    """
    count = len(chain[0]) // _BATCH
    best = 0
    if count < 4:
        return 0, False
    left = np.arange(count, count - count // 2 - 1, -1)
    for y in chain:
        starts = range(0, count * _BATCH, _BATCH)
        z = np.concatenate(list(native.window_means(y, starts, _BATCH, y[-1])))
        # About the later half, so that a far start costs no digits of the rest.
        z -= z[count // 2 :].mean()
        z /= np.abs(z[count // 2 :]).max() or np.abs(z).max() or 1
        sums, squares = (np.cumsum(v[::-1])[::-1][: len(left)] for v in (z, z * z))
        scores = np.nan_to_num((squares - sums**2 / left) / left**2.0, nan=np.inf)
        best = max(best, int(np.argmin(scores)))
    return _BATCH * best, best >= 0.9 * (count // 2)


def counts(
    lengths: Sequence[int],
    burn_in: Any,
    rule: Callable[[], list[tuple[int, bool]]],
    nouns: tuple[str, str],
    notes: Notes,
) -> tuple[int, ...]:
    """Return how much to drop from each series; ``rule`` applies `mser` to all.

    ``nouns`` are the words for the rows and for a series.
    """
    if isinstance(burn_in, str):
        out, at_limit = zip(*rule(), strict=True)
    else:
        shares = (burn_in * length * (1 + 1e-15) for length in lengths)
        out = tuple(int(s if burn_in < 1 else burn_in) for s in shares)
        at_limit = ()
    dropped = sorted(set(out))
    rows, series = nouns
    if burn_in:
        amount = f"{dropped[0]:,}" + (
            f" to {dropped[-1]:,}" if len(dropped) > 1 else ""
        )
        how = ", by the MSER rule" if isinstance(burn_in, str) else ""
        each = f" from each {series}" if len(out) > 1 else ""
        notes.add(f"Dropped {amount} {rows} as burn-in{each}{how}.")
    if any(at_limit):
        notes.warn(
            f"MSER would drop half of a {series} or more, so the {series} may not have "
            "converged; run it for longer."
        )
    return out


def check_burn_in(value: Any) -> None:
    """Refuse what is not a count, a share or "mser"."""
    if isinstance(value, str):
        options.choice("burn_in", value, ("mser",), "a number")
    elif not (
        options.is_number(value)
        and 0 <= value < 2**63
        and (value < 1 or value == int(value))
    ):
        raise options.refuse(
            "burn_in", "a whole number, a share under 1 or 'mser'", value
        )


def without_warm_up(sample: Sample, burn_in: Any, notes: Notes) -> Sample:
    """Drop the first rows of each series, within each group."""
    marks = [sample.groups[n].codes for n in ("by", "series") if n in sample.groups]
    labels = panels.combined(marks) if marks else np.zeros(len(sample), np.int64)
    order = np.argsort(labels, kind="stable")
    lengths = np.bincount(labels)
    starts = lengths.cumsum() - lengths

    def rule() -> list[tuple[int, bool]]:
        return [
            mser([y[rows] for y in sample.y]) for rows in np.split(order, starts[1:])
        ]

    dropped = np.array(
        counts(lengths.tolist(), burn_in, rule, ("rows", "series"), notes)
    )
    if (emptied := int(np.sum(dropped >= lengths))) == len(lengths):
        raise ObstatError(
            f"`burn_in`={burn_in} leaves no rows, as the longest series has "
            f"{lengths.max():,}; pass fewer, or a share such as 0.1"
        )
    if emptied:
        notes.warn(
            f"`burn_in`={burn_in} leaves nothing of {emptied:,} of the "
            f"{len(lengths):,} series."
        )
    kept = np.empty(len(sample), bool)
    kept[order] = np.arange(len(sample)) >= np.repeat(
        starts + np.minimum(dropped, lengths), lengths
    )
    return sample.subset(kept)
