"""Calling the user's simulator, whatever its parameters, and keeping its draws."""

import dis
import inspect
import itertools
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import arrays
from obstat.frames.data.foreign import are_records
from obstat.longrun.reading.axes import means_differ
from obstat.longrun.streaming.chunks import read_chunk, table_of
from obstat.longrun.streaming.stream import Stream
from obstat.native import Floats

_FIRST_CHUNK = 1 << 16
_CHUNK_ENTRIES = 1 << 20
_SEEDS = ("seed", "random_seed", "random_state", "rng_seed")
_SIZES = re.compile(
    r"[nmk]|size|count|num|number|length|how_many|(batch|chunk|sample)(_?size)?"
    r"|(n_?|num_?)?(draw|sample|step|iter|iteration|sim|rep|replication|run|ob)s?",
    re.IGNORECASE,
)
# A chunk of up to this many values may be several outputs of one replication.
_MOST_OUTPUTS = 50
# Two chunks that start with this many different values in common are no coincidence.
_TELLING = 8
_HEAD = 64


class Simulator:
    """A function or an iterable, as a function from a number of draws to a chunk.

    ``size`` names the parameter that is given that number, if there is one.
    """

    def __init__(self, draw: Any, rng: np.random.Generator) -> None:
        self.draw = draw
        self._rng = rng
        self.size: str | None = None
        self.seeded = False
        self._parameters: list[inspect.Parameter] = []
        self._seeds: Iterable[int] | None = None
        self._optional: inspect.Parameter | None = None
        if callable(draw):
            self._read_signature()
        elif isinstance(draw, Iterable) and not isinstance(
            draw, str | Mapping | pd.DataFrame | pd.Series | np.ndarray
        ):
            self._chunks = iter(draw)
        else:
            remedy = "for draws that are already made, use obstat.lrvar"
            raise options.refuse(
                "draw", "a function or an iterable of chunks", draw, remedy
            )

    def _read_signature(self) -> None:
        try:
            self._parameters = list(inspect.signature(self.draw).parameters.values())
        except (TypeError, ValueError):
            self._parameters = [
                inspect.Parameter("n", inspect.Parameter.POSITIONAL_ONLY)
            ]
        self.seeded = any(map(_is_seed, self._parameters))
        others = [
            p
            for p in self._parameters
            if p.name != "rng" and p.name not in _SEEDS and p.kind != p.VAR_KEYWORD
        ]
        required = [
            p for p in others if p.default is p.empty and p.kind != p.VAR_POSITIONAL
        ]
        if len(required) > 1:
            raise ObstatError(
                f"`draw` needs {options.listing([p.name for p in required])}, and "
                "run_until() passes only a number of draws, `rng` and `seed`; fix the "
                "others with functools.partial"
            )
        starred = [
            p for p in others[:1] if p.kind == p.VAR_POSITIONAL and not self.seeded
        ]
        self.size = next((p.name for p in required + starred), None)
        if self.size is None:
            sizes = [p for p in others if p.name == "size"] + others[:1]
            self._optional = next((p for p in sizes if _SIZES.fullmatch(p.name)), None)

    def __call__(self, count: int) -> Any:
        """Return the next chunk, or raise StopIteration."""
        if not callable(self.draw):
            return next(self._chunks)
        if (optional := self._optional) is None:
            return self._call(self.size, count)
        # A parameter with a default is the size only if the chunks' lengths show it.
        self._optional, chunk = None, self._call(None, 0)
        default = 1 if optional.default is None else optional.default
        if not (options.is_number(default) and _length(chunk) == default):
            return chunk
        if default == 1 and _length(self._call(optional.name, 3)) != 3:
            return chunk
        self.size = optional.name
        return chunk

    def _call(self, size: str | None, count: int) -> Any:
        leading = list[Any]()
        named = {}
        for place, parameter in enumerate(self._parameters):
            if parameter.name == "rng":
                value: Any = self._rng
            elif _is_seed(parameter):
                value = self._next_seed()
            elif parameter.name == size:
                value = count
            else:
                continue
            if place == len(leading) and parameter.kind != parameter.KEYWORD_ONLY:
                leading.append(value)
            else:
                named[parameter.name] = value
        return self.draw(*leading, **named)

    def _next_seed(self) -> int:
        """Return a 31-bit seed, which any generator takes, and which never repeats."""
        if self._seeds is None:
            self._seeds = itertools.count(int(self._rng.integers(2**31)))
        seed = next(iter(self._seeds)) % 2**31
        # Each step is one to one. Weak generators give like draws from like seeds.
        for odd in (0x2C1B3C6D, 0x297A2D39):
            seed = (seed ^ seed >> 15) * odd % 2**31
        return seed ^ seed >> 15

    def reads_size(self) -> bool:
        """Tell whether the function may use the number that it is given."""
        if not inspect.isfunction(self.draw) or hasattr(self.draw, "__wrapped__"):
            return True
        return any(
            self.size
            in (step.argval if isinstance(step.argval, tuple) else (step.argval,))
            for step in dis.get_instructions(self.draw)
        )


def _is_seed(parameter: inspect.Parameter) -> bool:
    """Tell whether it takes a seed; a generator as its default carries on by itself."""
    stateful = isinstance(
        parameter.default, np.random.Generator | np.random.RandomState
    )
    return parameter.name in _SEEDS and not stateful


def _length(chunk: Any) -> int:
    if chunk is None:
        return 0
    lengths = arrays.lengths_of_parts(chunk) if isinstance(chunk, tuple) else None
    return lengths[0] if lengths else len(table_of(chunk)[0])


class Source:
    """Feeds a stream from a simulator, after discarding ``burn_in`` draws.

    Attributes
    ----------
    ended : bool
        Whether an iterable has run out.
    one_by_one : bool
        Whether every call has given one draw.
    notes : Notes
        How the chunks were read, and what is odd about them.
    """

    def __init__(
        self, simulator: Simulator, burn_in: int, stream: Stream | None
    ) -> None:
        self._simulator = simulator
        self._burn_in = burn_in
        self._stream = stream
        self.ended = False
        self.one_by_one = True
        self.notes = Notes()
        self._head: Floats | None = None
        self._short: list[Floats] | None = []
        self._said: set[str] = set()
        self._calls = self._asked = 0

    @property
    def count(self) -> int:
        """The draws that are kept so far."""
        return 0 if self._stream is None else self._stream.nobs

    @property
    def stream(self) -> Stream:
        """The draws."""
        if self._stream is None:
            raise ObstatError("`draw` gave no draws; check the simulator")
        return self._stream

    def pull(self, wanted: int) -> int:
        """Add one chunk; return the draws that were kept."""
        most = (
            _FIRST_CHUNK
            if self._stream is None
            else _CHUNK_ENTRIES // len(self._stream.names)
        )
        asked = min(wanted + self._burn_in, most)
        sized = self._simulator.size is not None
        try:
            chunk = self._simulator(asked)
        except StopIteration:
            self.ended = True
            return 0
        if chunk is None:
            raise ObstatError("`draw` returned None; make it return its draws")
        if isinstance(chunk, tuple) and chunk and not are_records(chunk):
            chunk = self._of_tuple(chunk, asked if sized else None)
        if self._stream is None:
            self._stream = Stream(table_of(chunk)[0].names)
        values = read_chunk(chunk, self._stream.names)
        if values.shape[1] == 0:
            raise ObstatError("`draw` returned no draws; make it return at least one")
        self._review(values, asked if sized else None, getattr(chunk, "ndim", 1) == 1)
        dropped = min(self._burn_in, values.shape[1])
        self._burn_in -= dropped
        self._stream.update(values[:, dropped:].T)
        return values.shape[1] - dropped

    def _of_tuple(self, chunk: tuple[Any, ...], asked: int | None) -> Any:
        """Read a tuple as several outputs, unless its length shows it to be draws."""
        lengths = arrays.lengths_of_parts(chunk)
        width = None if self._stream is None else len(self._stream.names)
        if lengths is None:
            are_draws = width == 1 or (
                width is None and len(chunk) == asked and not hasattr(chunk, "_fields")
            )
            are_draws |= type(self._simulator.draw).__name__ == "batched"
        else:
            as_rows = len(chunk) == asked if width is None else lengths[0] == width
            are_draws = as_rows and (
                lengths[0] != asked if asked else len(chunk) != width
            )
            are_draws |= lengths[0] == len(chunk) and all(
                isinstance(row, tuple) for row in chunk
            )
        if are_draws:
            return list(chunk)
        if self._stream is None and len(chunk) > 1:
            self.notes.add(
                f"Each tuple holds {len(chunk)} outputs. For several draws of one "
                "output, return a list or an array."
            )
        names = arrays.sample_names(chunk)
        if (
            self._stream is not None
            and width == len(chunk)
            and not {*names} <= {*self._stream.names}
        ):
            names = list(self._stream.names)
        return dict(zip(names, chunk, strict=True))

    def _review(self, values: Floats, asked: int | None, flat: bool) -> None:
        count = values.shape[1]
        simulator = self._simulator
        self.one_by_one &= count == 1
        self._calls = self._calls + 1
        before = self._asked
        self._asked = asked or 0
        if (
            self._calls == 2
            and self.one_by_one
            and asked
            and before > 1
            and simulator.reads_size()
        ):
            self._warn(
                f"`draw` is passed a number of draws as `{simulator.size}`, here "
                f"{before:,} and then {asked:,}, but returns one draw each time. If "
                "that parameter means something else, the result is wrong: give it a "
                "default or, for a seed, name it `seed`."
            )
        if count >= _TELLING:
            head = values[:, :_HEAD].copy()
            shared = (
                0 if self._head is None else min(head.shape[1], self._head.shape[1])
            )
            if (
                self._head is not None
                and np.array_equal(head[:, :shared], self._head[:, :shared])
                and any(
                    len(np.unique(y)) >= _TELLING and (y % 1).any()
                    for y in head[:, :shared]
                )
            ):
                self._warn(
                    "`draw` gives the same draws on each call, so the intervals are "
                    "too narrow. Let it take `rng` or `seed`, and do not seed it "
                    "inside."
                )
            self._head = head
        if self._short is not None:
            same = not self._short or len(self._short[0]) == count
            if not (flat and same and len(values) == 1 and 1 < count <= _MOST_OUTPUTS):
                self._short = None
            elif len(self._short) < _FIRST_CHUNK // count:
                self._short.append(values[0].copy())

    def _warn(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self.notes.warn(text)
            self.notes.issue()  # now, so that a long run can be stopped

    def finish(self) -> None:
        """Warn if what were read as draws look like different outputs."""
        if not self._short:
            return
        table = np.array(self._short)
        with np.errstate(all="ignore"):
            table = (table - table[0, 0]) / (np.ptp(table) or 1)
            means = table.mean(axis=0)
            if means_differ(means, np.square(table - means).sum(), len(table)):
                self._warn(
                    f"The {len(means)} values that `draw` returns each time are pooled "
                    "as draws of one output, but their means differ. For several "
                    "outputs, return a tuple or a dict."
                )
