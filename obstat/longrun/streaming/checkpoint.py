"""A stream as plain lists and numbers. Every version written must stay readable."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from obstat.errors import ObstatError
from obstat.frames.arguments import options
from obstat.functionals.numerics.moments import Moments
from obstat.longrun.streaming.blocks import Blocks
from obstat.native import Floats

FORMAT = "obstat.Stream"
VERSION = 1


def write(names: tuple[str, ...], blocks: Blocks | None) -> dict[str, Any]:
    """Return the checkpoint."""
    out: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "names": list(names),
        "count": 0,
    }
    if blocks is None:
        return out
    # Sizes are mostly equal, so they are stored as runs.
    sizes = blocks.sizes
    heads = np.flatnonzero(np.diff(sizes, prepend=0))
    return out | {
        "count": blocks.count,
        "mean": blocks.draws.centre.tolist(),
        "norm": blocks.draws.norm.tolist(),
        "correlation": blocks.draws.correlation.tolist(),
        "origin": blocks.origin.tolist(),
        "step": blocks.step,
        "runs": np.column_stack(
            [sizes[heads], np.diff(heads, append=len(sizes))]
        ).tolist(),
        "sums": blocks.sums.tolist(),
    }


def names_in(state: Any) -> Any:
    """Check that this is a checkpoint that can be read, and return its names."""
    if not isinstance(state, Mapping) or state.get("format") != FORMAT:
        remedy = "parse JSON text first, with json.loads"
        raise options.refuse(
            "state",
            "what Stream.to_dict() returns",
            state,
            (remedy if isinstance(state, str) else ""),
        )
    version = state.get("version")
    if not (options.is_number(version) and version == VERSION):
        raise ObstatError(
            f"the checkpoint has version {options.show(version)}, and this obstat "
            f"reads version {VERSION}; upgrade obstat"
        )
    if not isinstance(state.get("names"), list):
        raise _damaged("names")
    return state["names"]


def read(state: Mapping[str, Any], width: int) -> Blocks | None:
    """Return the blocks of a checkpoint, after checking that its parts agree."""
    count = int(_field(state, "count", (), whole=True))
    if count == 0 and "sums" not in state:
        return None
    step = int(_field(state, "step", (), whole=True))
    runs = _field(state, "runs", (-1, 2), whole=True)
    if step < 1 or step & (step - 1):
        raise _damaged("step")
    sums = _field(state, "sums", (width, int(runs[:, 1].sum())))
    if runs.min() < 1 or runs[:, 0] @ runs[:, 1] != count or step > max(count, 1):
        raise _damaged("runs")
    sizes = np.repeat(*runs.astype(np.int64).T)
    mean, norm, origin = (
        _field(state, name, (width,)) for name in ("mean", "norm", "origin")
    )
    correlation = _field(state, "correlation", (width, width))
    if norm.min() < 0 or np.abs(correlation).max() > 1 + 1e-6:
        raise _damaged("norm" if norm.min() < 0 else "correlation")
    # The mean is stored twice over, which shows a changed sum.
    allowed = 1e-6 * (norm / count**0.5 + np.abs(mean - origin)) + 1e-9 * np.abs(mean)
    if not (np.abs(sums.sum(axis=1) / count - (mean - origin)) <= allowed).all():
        raise _damaged("sums")
    draws = Moments(count, mean, norm, correlation)
    return Blocks(origin, draws, step, np.cumsum(sizes) - sizes, sums)


def _field(
    state: Mapping[str, Any], name: str, shape: tuple[int, ...], whole: bool = False
) -> Floats:
    try:
        values = options.floats(name, state[name])
    except (KeyError, ObstatError):
        raise _damaged(name) from None
    fits = values.ndim == len(shape) and all(
        a in (b, -1) for a, b in zip(shape, values.shape, strict=True)
    )
    counts = (
        not whole
        or ((values == np.floor(values)) & (values >= 0) & (values < 2**53)).all()
    )
    if not (fits and counts and np.isfinite(values).all()):
        raise _damaged(name)
    return values


def _damaged(name: str) -> ObstatError:
    return ObstatError(
        f"the checkpoint's `{name}` is missing, or does not fit its other fields; "
        "restore it from a copy that is as to_dict() returned it"
    )
