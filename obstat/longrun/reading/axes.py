"""Which axis of an array of draws runs over the chains."""

import numpy as np

from obstat.errors import Notes
from obstat.frames.data.arrays import PLAIN, neighbours

_MOST_PARAMETERS = 32
_MOST_ROWS = 16_384
_MOST_COLUMNS = 64
_LEAST_SURPRISE = 1e-6


class AxisEvidence:
    """What the values say of the first two axes of some arrays.

    Attributes
    ----------
    first, second : bool
        Whether neighbours are plainly correlated along that axis.
    closer : bool
        Whether such neighbours along the first axis are the closer ones.
    uneven : bool
        Whether the means plainly differ from one place on the second axis to another.
    """

    def __init__(self, arrays: list[np.ndarray]) -> None:
        self.first = self.second = self.closer = self.uneven = False
        planes = [
            np.asarray(array[:_MOST_ROWS, :_MOST_COLUMNS, *place], np.float64)
            for array in arrays[:_MOST_PARAMETERS]
            if array.dtype.kind in "biuf" and min(array.shape[:2]) > 0
            for _, place in zip(
                range(_MOST_PARAMETERS // len(arrays) + 1),
                np.ndindex(array.shape[2:]),
                strict=False,
            )
        ]
        with np.errstate(all="ignore"):
            for plane in planes:
                self._read(plane[:, np.isfinite(plane).any(axis=0)])

    def _read(self, plane: np.ndarray) -> None:
        plane = plane[np.isfinite(plane).all(axis=1)]
        if len(plane) < 2 or not plane.size:
            return
        plane = (plane - plane[0, 0]) / (np.ptp(plane) or 1)
        along = neighbours(plane)
        self.first |= abs(along) > PLAIN
        if plane.shape[1] < 2:
            self.closer |= abs(along) > PLAIN
            return
        down, across = (np.square(np.diff(plane, axis=j)).mean() for j in (0, 1))
        self.closer |= bool(along > PLAIN and down < across)
        centred = plane - plane.mean(axis=0)
        products = (centred[:, 1:] * centred[:, :-1]).sum(axis=1)
        self.second |= bool(abs(products.sum()) > PLAIN * np.linalg.norm(products))
        self.uneven |= means_differ(
            plane.mean(axis=0), np.square(centred).sum(), len(plane)
        )


def means_differ(means: np.ndarray, within: float, rows: int) -> bool:
    """Tell by an F test whether columns' means plainly differ."""
    from scipy import special

    between = rows * np.square(means - means.mean()).sum()
    count = len(means)
    if count < 2 or rows < 2 or not between > 0:
        return False
    ratio = (
        between
        / (count - 1)
        / max(within / (count * (rows - 1)), 1e-300 * between, 1e-300)
    )
    return bool(special.fdtrc(count - 1, count * (rows - 1), ratio) < _LEAST_SURPRISE)


def of_array(array: np.ndarray, notes: Notes) -> int:
    """Return the chain axis of an array: the first, unless the draws run along it."""
    rows, columns = array.shape[:2]
    if rows <= PLAIN**2:
        return 0
    seen = AxisEvidence([array])
    if seen.closer:
        notes.warn(
            "Neighbours are correlated along the first axis, so the array is read as "
            f"{rows:,} draws of {columns:,} chains, as emcee and CmdStanPy give it. "
            "Pass chain_axis=1 to confirm that, or chain_axis=0 if it holds "
            f"{rows:,} chains."
        )
        return 1
    said = (
        f"The array is read as {rows:,} chains of {columns:,} draws{{}}. If the draws "
        "run along its first axis, pass chain_axis=1; chain_axis=0 confirms this "
        "reading."
    )
    if seen.first:
        notes.warn(said.format(", but neighbouring chains are correlated"))
    elif rows > columns and not seen.second and seen.uneven:
        notes.warn(said.format(", but the mean differs from one draw to the next"))
    elif rows > columns and not seen.second:
        notes.add(said.format(""))
    return 0


def of_variables(variables: list[np.ndarray], notes: Notes) -> int | None:
    """Return the chain axis of a dict's arrays, or None if they hold one chain."""
    if any(v.ndim < 2 for v in variables):
        return None
    if (
        len({v.shape[1] for v in variables}) > 1
        and len({len(v) for v in variables}) == 1
        and len(variables[0]) > PLAIN**2
    ):
        return None
    rows, columns = variables[0].shape[:2]
    if rows <= PLAIN**2 and rows <= columns:
        return 0
    seen = AxisEvidence(variables)
    others = (
        "Pass chain_axis=0 for chains by draws, chain_axis=1 for draws by chains, or "
        "chain_axis=None for the draws of one chain."
    )
    if seen.closer or (seen.uneven and not seen.second and rows > columns):
        notes.warn(
            f"The arrays are read as {rows:,} draws of one chain, with {columns:,} "
            f"separate parameters along the second axis. {others}"
        )
        return None
    if seen.first or (rows > columns and (seen.uneven or not seen.second)):
        notes.warn(
            f"The arrays are read as {rows:,} chains of {columns:,} draws, which pools "
            f"the second axis into one mean. {others}"
        )
    return 0
