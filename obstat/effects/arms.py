"""The arms of a study, and their probabilities where those are known."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames import treatment
from obstat.frames.arguments import options
from obstat.frames.data import columns, misread
from obstat.frames.formula.parsing import quote
from obstat.native import Floats, Ints

MAX_ARMS = 20
#: What starts the name of an arm's propensity among a sample's further inputs.
KNOWN = "propensity"
_SLACK = 1e-6
_SHORT = {"cont", "ctl", "ctrl"}


@dataclass(frozen=True, eq=False)
class Arms:
    """Each row's place among the ``labels``, of which the first is the control's."""

    name: str
    labels: tuple[Any, ...]
    codes: Ints

    @classmethod
    def of(
        cls,
        values: pd.Series,
        counts: Floats | None,
        treated: Any,
        control: Any,
        notes: Notes,
    ) -> "Arms":
        """Find the control, and refuse what is not a few arms of several rows."""
        name = str(values.name)
        found = _labels(values)
        for option, label in ("treated", treated), ("control", control):
            is_known = not np.ndim(label) and label in found
            if label is not None and len(found) > 1 and not is_known:
                wanted = f"a value of `{name}`"
                remedy = f"it holds {options.listing(found)}"
                raise options.refuse(option, wanted, label, remedy)
        if control is not None and control == treated:
            raise options.refuse("control", "another arm than `treated`", control)
        if len(found) <= 2:
            if treated is None and control is not None:
                treated = found[-1] if control == found[0] else found[0]
            codes = treatment.coded(values, treated, notes).astype(np.int64)
            labels = [values.iloc[int(np.argmax(codes == k))] for k in (0, 1)]
        else:
            if control is None:
                control = _control(name, [a for a in found if a != treated], notes)
            labels = sorted(found, key=lambda label: label != control)
            codes = pd.Index(labels).get_indexer(values).astype(np.int64)
        sizes = np.bincount(codes, counts)
        if sizes.min() < 2:
            raise ObstatError(
                f"the treatment `{name}` is "
                f"{options.show(labels[int(np.argmin(sizes))])} in one row only; each "
                "arm needs at least 2 rows, and 20 or more to be trusted"
            )
        return cls(name, tuple(labels), codes)

    @property
    def words(self) -> list[str]:
        """Each arm in a message."""
        if len(self.labels) == 2:
            return ["untreated", "treated"]
        return list(map(options.show, self.labels))

    def known(self, given: Any, raw: Mapping[str, pd.Series], notes: Notes) -> Floats:
        """Return each row's probability of each arm; ``raw`` has those that vary."""
        rows = len(self.codes)
        count = len(self.labels)
        if isinstance(given, Mapping):
            if {*given} | {self.labels[0]} != {*self.labels}:
                wanted = f"keyed by the arms, {options.listing(self.labels)}"
                raise options.refuse("propensity", wanted, list(given))
            each = [raw.get(f"{KNOWN}[{a}]", given.get(a)) for a in self.labels]
        elif count > 2 and KNOWN in raw:
            raise ObstatError(
                f"`{self.name}` has {count} arms, and `propensity` has one column; "
                "pass a dict with a number or a column for each arm"
            )
        else:
            each = [None, *[raw.get(KNOWN, given)] * (count - 1)]
        out = np.column_stack([_probabilities(one, rows, notes) for one in each[1:]])
        rest = 1 - out.sum(axis=1)
        control = rest if each[0] is None else _probabilities(each[0], rows, notes)
        wrong = (np.abs(control - rest) > _SLACK) | (rest <= _SLACK * (count > 2))
        if wrong.any():
            first = int(np.argmax(wrong))
            raise ObstatError(
                "the probabilities in `propensity` must sum to 1 with the control's, "
                f"and do not in {options.plural(int(wrong.sum()), 'row')} (first: "
                f"{options.listing(out[first].tolist())} for the treated arms); give "
                "each arm its own, as a dict"
            )
        return np.column_stack([rest, out])


def _labels(values: pd.Series) -> list[Any]:
    name = str(values.name)
    if columns.kind_of(values) == "label":
        found = list(columns.as_factor(values, name, asked=True).categories)
        remedy = "pool them" + columns.cause(values, name)
    else:
        numbers = columns.as_numbers(values, name)
        columns.refuse_infinities(numbers, name, values.index)
        found = [int(x) if x % 1 == 0 else x for x in np.unique(numbers).tolist()]
        remedy = (
            f"for two arms, write a comparison such as I({quote(name)} > {found[0]:g})"
        )
    if len(found) > MAX_ARMS:
        raise ObstatError(
            f"the treatment `{name}` has {len(found):,} values "
            f"({options.listing(found)}), and cate() compares at most {MAX_ARMS} arms; "
            + remedy
        )
    if len(found) > 2 and (twins := misread.twins(found)):
        raise ObstatError(f"in the treatment `{name}`, the labels {twins}")
    return found


def _control(name: str, found: list[Any], notes: Notes) -> Any:
    def is_untreated(label: Any) -> bool:
        words = str(label).casefold().replace("_", " ").split()
        return label == 0 or any(w in treatment.UNTREATED | _SHORT for w in words[:1])

    control = next(filter(is_untreated, found), found[0])
    notes.add(
        f"Each arm of `{name}` is compared with {options.show(control)}; pass "
        "`control` to name another."
    )
    return control


def _probabilities(given: Any, rows: int, notes: Notes) -> Floats:
    if not isinstance(given, pd.Series):
        return np.full(rows, options.probability("propensity", given))
    values = columns.as_numbers(given, str(given.name), notes)
    outside = (values <= 0) | (values >= 1)
    if outside.any():
        where = columns.bad_rows(
            str(given.name), given, outside, "a propensity not strictly between 0 and 1"
        )
        raise ObstatError(
            f"{where}; a row that could only be in one arm shows no effect, so drop it"
        )
    return values
