"""The states or the actions of a chain: labels of any kind, numbered."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import columns, misread
from obstat.frames.formula.evaluation import FactorValue
from obstat.native import Ints

MAX_LABELS = 100_000
# Past this many values, too few of which repeat, a column measures rather than labels.
_MOST_UNREPEATED = 20


@dataclass(frozen=True, eq=False)
class Labels:
    """The place of each label; ``noun`` is "state" or "action"."""

    noun: str
    places: dict[Any, int]

    def __len__(self) -> int:
        return len(self.places)

    def __contains__(self, label: Any) -> bool:
        try:
            return label in self.places
        except TypeError:
            return False

    def index(self, name: str | None = None) -> pd.Index:
        """Return the labels, in order."""
        return pd.Index(list(self.places), name=name, tupleize_cols=False)

    def find(self, option: str, labels: Iterable[Any]) -> Ints:
        """Return the places of the labels that an option names."""
        labels = list(labels)
        for label in labels:
            if label not in self:
                known = {str(each): each for each in self.places}
                guess = options.nearest(str(label), known)
                raise ObstatError(
                    f"`{option}` names the {self.noun} {options.show(label)}, which is "
                    f"not among {options.listing(list(self.places))}; "
                    + (f"did you mean {known[guess]!r}? Otherwise, " if guess else "")
                    + f"if it exists but was never seen, list it in `{self.noun}s=`"
                )
        return np.array([self.places[label] for label in labels], np.int64)


def listed(option: str, given: Any) -> list[Any]:
    """Return an option's labels; a tuple is one label, as a grid's cell is."""
    if isinstance(given, str | tuple) or not isinstance(given, Iterable):
        given = [given]
    if isinstance(given, range) and len(given) > MAX_LABELS:
        raise options.refuse(option, f"at most {MAX_LABELS:,} labels", given)
    return [label.item() if isinstance(label, np.number) else label for label in given]


def numbered(
    noun: str, values: Sequence[FactorValue], given: Any, notes: Notes
) -> tuple[Labels, list[Ints]]:
    """Number the labels that some columns share; a missing one is -1."""
    factors = [_factorized(noun, value, given is not None) for value in values]
    found = list(dict.fromkeys(label for _, each in factors for label in each))
    seen = pd.Index(found, tupleize_cols=False)
    misread.review_labels(values[0].name, seen, notes)
    if given is None:
        order = _ordered(found, values[0].parts[0])
    else:
        order = listed(f"{noun}s", given)
    try:
        labels = Labels(noun, {label: place for place, label in enumerate(order)})
    except TypeError:
        raise options.refuse(f"{noun}s", "a list of labels", given) from None
    if len(labels) < len(order) or len(order) > MAX_LABELS:
        wanted = f"at most {MAX_LABELS:,} labels, each given once"
        raise options.refuse(f"{noun}s", wanted, order)
    _refuse_twins(order, values)
    out = []
    for value, (codes, each) in zip(values, factors, strict=True):
        places = np.array([*(labels.places.get(label, -2) for label in each), -1])[
            codes
        ]
        if (places == -2).any():
            what = f"a value not among `{noun}s`"
            where = columns.bad_rows(value.name, value.parts[0], places == -2, what)
            raise ObstatError(f"{where}; add it to them")
        out.append(np.where(value.gaps, -1, places))
    return labels, out


def _factorized(
    noun: str, value: FactorValue, declared: bool
) -> tuple[Ints, list[Any]]:
    column = value.parts[0]
    try:
        if len(value.parts) > 1:
            raise TypeError(f"it has {len(value.parts)} columns")
        codes, found = pd.factorize(column)
    except TypeError as error:
        raise ObstatError(
            f"`{value.name}` cannot hold {noun}s ({error}); give each row one label, "
            "such as a number, text or a tuple"
        ) from None
    kind = columns.kind_of(column)
    numbers = np.asarray(found, float) if kind == "number" else np.zeros(0)
    fractional = not (np.isfinite(numbers) & (numbers == np.round(numbers))).all()
    asked = declared or value.coding or isinstance(column.dtype, pd.CategoricalDtype)
    most = max(_MOST_UNREPEATED, len(column) * (0.1 if fractional else 0.8))
    if len(found) > (MAX_LABELS if asked else min(most, MAX_LABELS)):
        verdict = (
            f"the limit is {MAX_LABELS:,}"
            if len(found) > MAX_LABELS
            else "so looks continuous"
        )
        raise ObstatError(
            f"`{value.name}` has {len(found):,} different values in {len(column):,} "
            f"rows (such as {options.show(found[0])}) and {verdict}; cut it into a few "
            f"{noun}s, as with pandas.cut"
            + (
                f", or write C({value.name}) if they are labels"
                if len(found) <= MAX_LABELS
                else ""
            )
        )
    # A shifted column of whole numbers holds floats.
    whole = kind == "number" and not fractional
    return codes, [int(label) for label in found] if whole else found.tolist()


def _ordered(found: list[Any], column: pd.Series) -> list[Any]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        rank = {label: i for i, label in enumerate(column.dtype.categories)}
        return sorted(found, key=lambda label: rank.get(label, len(rank)))
    try:
        return sorted(found)
    except TypeError:
        return sorted(found, key=str)


def _refuse_twins(labels: list[Any], values: Sequence[FactorValue]) -> None:
    seen: dict[str, Any] = {}
    for label in labels:
        twin = seen.setdefault(str(label), label)
        if twin is not label:
            names = " and ".join(f"`{value.name}`" for value in values)
            raise ObstatError(
                f"{options.show(twin)} and {options.show(label)} both occur in "
                f"{names}; give the labels one type, as with astype(str)"
            )
