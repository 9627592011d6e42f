"""Which columns of the draws a formula picks, and how thousands of them are read."""

import re
from dataclasses import dataclass, replace

import numpy as np

from obstat.errors import ObstatError
from obstat.execution.threads import threaded
from obstat.frames.data.table import Table
from obstat.frames.formula.parsing import Formula, quote, unquote
from obstat.frames.reading import MAX_RESPONSES
from obstat.frames.sample import Sample
from obstat.longrun.variance.chains import NARROW
from obstat.native import Floats

# An element of a vector or a matrix, as ArviZ and Stan's files name it.
_ELEMENT = re.compile(r"(.+?)(\[.*\]|(\.\d+)+)")
_DROPPED = re.compile(r"-\s*(\w+)\s*(?=[-+]|$)")
_TILE = 64


def with_elements(parsed: Formula, text: str, table: Table) -> Formula:
    """Let the name of a vector or a matrix stand for all its elements."""
    dropped = set(_DROPPED.findall(text.partition("~")[0]))
    absent = {n for n in (*map(unquote, parsed.responses), *dropped) if n not in table}
    elements: dict[str, list[str]] = {}
    for name in table.names if absent else ():
        if (match := _ELEMENT.fullmatch(name)) and match[1] in absent:
            elements.setdefault(match[1], []).append(quote(name))
    if not elements:
        return parsed
    gone = {code for name in dropped for code in elements.get(name, ())}
    codes = (
        c for code in parsed.responses for c in elements.get(unquote(code), [code])
    )
    if not (kept := tuple(code for code in dict.fromkeys(codes) if code not in gone)):
        raise ObstatError(f"the formula {text!r} leaves no column; drop fewer")
    return replace(parsed, responses=kept)


@dataclass(frozen=True, eq=False)
class WideColumns:
    """The responses that are plain columns of numbers, as one matrix.

    Only ``pilot`` goes through the usual reading: the other responses, and enough of
    these to show each row that has a missing or an infinite value.
    """

    parsed: Formula
    names: list[str]
    matrix: Floats
    pilot: Formula

    @classmethod
    def of(cls, parsed: Formula, table: Table) -> "WideColumns | None":
        """Return None for a few responses."""
        if len(parsed.responses) <= NARROW:
            return None
        numeric = table.numeric()
        # `quote` is quicker than its inverse.
        names = {quote(name): name for name in table.names if name in numeric}
        names |= {name: name for name in numeric}
        codes = [code for code in parsed.responses if code in names]
        others = [code for code in parsed.responses if code not in names]
        if len(others) > MAX_RESPONSES:
            raise ObstatError(
                f"{len(others):,} responses are not plain columns of numbers, such as "
                f"`{unquote(others[0])}`, and the limit for those is "
                f"{MAX_RESPONSES:,}; convert them with .astype(float)"
            )
        plain = [names[code] for code in codes]
        if not plain:
            return None
        matrix = table.matrix(plain)
        suspect = np.flatnonzero(~np.isfinite(matrix.sum(axis=0)))
        shown = {0}
        if len(suspect):
            absent = np.isnan(matrix)[:, suspect]
            infinite = np.isinf(matrix).any(axis=0)
            shown |= {*suspect[absent.argmax(axis=1)].tolist(), int(infinite.argmax())}
        pilot = (*others, *(codes[j] for j in sorted(shown)))
        return cls(parsed, plain, matrix, replace(parsed, responses=pilot))

    def read(self, pilot: Sample) -> tuple[tuple[str, ...], Floats]:
        """Return the names, and a row of draws for each, on the rows of the pilot."""
        rows = pilot.extras["row"].astype(np.int64)
        plain = set(self.names)
        pairs = zip(pilot.y_names, pilot.y, strict=True)
        evaluated = {name: y for name, y in pairs if name not in plain}
        count = self.matrix.shape[1]
        in_order = np.array_equal(rows, np.arange(len(self.matrix)))
        out = np.empty((count + len(evaluated), len(rows)))

        def transpose(first: int) -> None:
            tile = slice(first, min(first + _TILE, count))
            out[tile] = self.matrix[slice(None) if in_order else rows, tile].T

        threaded(transpose, range(0, count, _TILE), out.size)
        if not evaluated:
            return tuple(self.names), out
        out[count:] = list(evaluated.values())
        # Expressions go back to their places, where their names tell those.
        places = {unquote(code): j for j, code in enumerate(self.parsed.responses)}
        names = [*self.names, *evaluated]
        order = np.argsort(
            [places.get(name, len(places)) for name in names], kind="stable"
        )
        return tuple(names[j] for j in order), out[order]
