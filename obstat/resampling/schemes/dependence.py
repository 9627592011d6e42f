"""What the order of the rows says: a block length, or a reason to use blocks."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from obstat import native
from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.options import plural
from obstat.native import Floats
from obstat.resampling.schemes import block_length

Named = Sequence[tuple[str, Floats]]

_FEW_BLOCKS = 10
_LASTING = 0.3
# A correlation is plain when it is this large, and this many standard errors.
_LEAST_CORRELATION = 0.1
_LEAST_RATIO = 4
_ROWS_CHECKED = 1 << 20


def standardised(series: Named) -> Iterator[tuple[str, Floats]]:
    """Yield those series that vary, centred and with a sum of squares of 1."""
    for name, y in series:
        centre, norm = native.spread(np.ascontiguousarray(y))
        if 0 < norm < math.inf:
            yield name, (y - centre) / norm


def note_autocorrelation(
    series: Named, responses: Sequence[Floats], remedy: str, notes: Notes
) -> None:
    """Say so if rows that are taken as independent plainly are not."""
    heads = [(name, y[:_ROWS_CHECKED]) for name, y in series]
    for name, z in standardised(heads):
        r = float(z[1:] @ z[:-1])
        if abs(r) > max(_LEAST_CORRELATION, _LEAST_RATIO / math.sqrt(len(z))):
            steps = (np.diff(y[:_ROWS_CHECKED]) for y in responses)
            is_sorted = any(step.min() >= 0 or step.max() <= 0 for step in steps)
            whose = "the residuals" if name == "Intercept" else f"`{name}`"
            said = (
                f"The rows are taken as independent, but for {whose} each has "
                f"correlation {r:.2f} with the next."
            )
            # Rows that were merely sorted by their values may well be independent.
            if r < 0 or is_sorted:
                width = "narrow" if r > 0 else "wide"
                notes.add(
                    f"{said} If they are a series in time, the interval is too "
                    f"{width}; {remedy}."
                )
            else:
                notes.warn(
                    f"{said} Unless they were sorted after they were drawn, the "
                    f"interval is too narrow. If they are a series in time, {remedy}. "
                    "If they come in groups, such as places, pass those as `cluster`."
                )
            return


def block_size(
    given: float | None, scheme: str, series: Named, rows: int, notes: Notes
) -> float:
    """Check the length of a block of rows, or choose the longest that is needed."""
    if given is not None and 2 * given > rows:
        raise ObstatError(
            f"`block_size`={given:g} is more than half of the {plural(rows, 'row')}, "
            f"so resamples would hardly differ; pass at most {rows // 2:,}, or 'auto'"
        )
    size = given
    if size is None:
        stationary = scheme == "stationary"
        cap = block_length.longest(rows)
        each = [
            block_length.optimal(z[None], stationary) for _, z in standardised(series)
        ]
        size = min(max([1.0, *each]), cap)
        size = float(size) if stationary else math.ceil(size)
        mean = "mean " if stationary else ""
        notes.add(f"The Politis-White rule chose a {mean}block length of {size:.4g}.")
    lag = math.ceil(size)
    lasting = {name: float(z[lag:] @ z[:-lag]) for name, z in standardised(series)}
    name = max(lasting, key=lasting.__getitem__, default="")
    if lasting.get(name, 0) > max(_LASTING, _LEAST_RATIO / math.sqrt(rows)):
        remedy = "the series trends" if given is None else "`block_size` is too small"
        notes.warn(
            f"For `{name}`, rows a block apart still have correlation "
            f"{lasting[name]:.2f}, so the interval may miss too often: {remedy}, or "
            "its dependence lasts too long for this many rows."
        )
    if rows < _FEW_BLOCKS * size:
        notes.warn(
            f"A resample holds only about {rows / size:.2g} blocks, so the interval "
            "may miss too often."
        )
    return size
