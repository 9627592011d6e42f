"""The likely causes of a table that was read carelessly from a file."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from obstat.errors import Notes
from obstat.frames.arguments.options import listing, show

_SEPARATORS = ";\t|,"
# The second is the first, decoded as Latin-1.
_MARKS = ("\ufeff", "\xef\xbb\xbf")
_NO_VALUE = (
    r"(?i)\s*(#?n\.?/?a\.?|nan|null|none|nil|missing|[-\u2013\u2014.?]*|#.*[!?])\s*"
)
_GROUPS = r"\d{1,3}(%s\d{3})+"
_SIGN = r"[-+\u2212(]?"
_UNIT = r"[$\u20ac\xa3\xa5%]?"
_DIGITS = r"[\d.,'\u2019\s]*\d\.?([eE][-+]?\d+)?"
#: Text that a person would read as a number.
NUMBER = rf"\s*{_SIGN}{_UNIT}\s?{_SIGN}{_DIGITS}\s?{_UNIT}[-)]?\s*"
_SPELLINGS = {
    _GROUPS % "," + r"\.\d+|\d{1,3}(,\d{3}){2,}": (
        "thousands separators: pass thousands=','"
    ),
    _GROUPS % r"\." + r",\d+|\d{1,3}(\.\d{3}){2,}": (
        "thousands separators and decimal commas: pass thousands='.' and decimal=','"
    ),
    r"(\d+,(\d{1,2}|\d{4,})|(0|\d{4,}),\d+)([eE][-+]?\d+)?": (
        "decimal commas: pass decimal=','"
    ),
    _GROUPS % ",": (
        "commas, of thousands or of decimals: pass thousands=',' or decimal=','"
    ),
    _GROUPS % r"['\u2019\s]" + r"([.,]\d+)?": "thousands separators: pass thousands=",
}


def key(label: str) -> str:
    """Return a label without what its case, spaces or a byte-order mark add."""
    for mark in _MARKS:
        if label.startswith(mark):
            label = label.removeprefix(mark).strip('"')
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def matches(texts: Iterable[str], pattern: str) -> list[bool]:
    """Tell which texts match in full; pandas' own way differs with the dtype."""
    whole = re.compile(pattern).fullmatch
    return [whole(text) is not None for text in texts]


def is_numeric(labels: Sequence[str]) -> bool:
    """Tell whether labels are most likely numbers that arrived as text."""
    numbers = [t for t, yes in zip(labels, matches(labels, NUMBER), strict=True) if yes]
    if len(numbers) > max(10, len(labels) / 2):
        return True
    # A few whole numbers may well be codes, unless a gap is what made them text.
    blanks = sum(matches(labels, _NO_VALUE))
    spoilt = blanks or any("," in text for text in numbers)
    return bool(spoilt and 2 < len(numbers) == len(labels) - blanks)


def why_text(values: pd.Series, name: str) -> str:
    """Return a clause on why numbers arrived as text, or nothing."""
    texts = list(dict.fromkeys(t for t in values if isinstance(t, str)))[:10_000]
    bare = [text.strip().lstrip("+-") for text in texts]
    causes = [why for how, why in _SPELLINGS.items() if any(matches(bare, how))][:1]
    blanks = [t for t, yes in zip(texts, matches(texts, _NO_VALUE), strict=True) if yes]
    if blanks and any(matches(texts, NUMBER)):
        causes.append(f"marks for no value: pass na_values=[{listing(blanks)}]")
    if name in texts:
        causes.append("its header among its rows: pass skiprows=")
    if causes:
        return f"It has {', and '.join(causes)} when reading the file"
    if all(matches(bare, rf"\d+|{_GROUPS % '[.]'}")) and "." in "".join(bare):
        return (
            "Its points may mark thousands or decimals: pass thousands='.' if the first"
        )
    padded = [text for text in texts if text != text.strip()]
    if padded and any(matches(padded, NUMBER)):
        return f"It has stray spaces, as in {show(padded[0])}: use .str.strip()"
    if any(matches(bare, rf"(?=.*[^\d.eE+-]){NUMBER}")):
        return "It has signs or units, such as $ or %: remove them with .str.replace()"
    return ""


def why_absent(name: str, labels: Sequence[str], rows: Iterable[tuple]) -> str:
    """Return why a table lacks a column that its file had, or nothing.

    Each of the first ``rows`` is its label, and then its values.
    """
    wanted = key(name)
    similar = [label for label in labels if key(label) == wanted and label != name]
    if len(similar) > 1:
        return f"it could be any of {listing(similar)}: write one of them exactly"
    if similar:
        how = difference(similar[0], name)
        return f"did you mean {similar[0]!r}? It differs only by {how}"
    for label in labels:
        if separator := _separator(label, wanted):
            return one_column(label, separator)
    for place, (index, *cells) in enumerate(rows):
        texts = [*(index if isinstance(index, tuple) else [index]), *cells]
        if any(
            isinstance(text, str) and (key(text) == wanted or _separator(text, wanted))
            for text in texts
        ):
            return (
                f"that name is in row {place} of the data, so a title above the header "
                "was taken for it: read the file with skiprows= for the lines above "
                "the header"
            )
    return ""


def difference(first: str, second: str) -> str:
    """Say how two labels with one `key` differ."""
    if first.startswith(_MARKS) or second.startswith(_MARKS):
        return "a byte-order mark"
    if first.casefold().split() == second.casefold().split():
        return "case or spaces"
    return "their Unicode form (see .str.normalize('NFKC'))"


def _separator(text: str, wanted: str) -> str:
    """Return the separator that joins a name to others in ``text``, if any does."""
    parts = ((s, text.split(s)) for s in _SEPARATORS if s in text)
    return next((s for s, p in parts if wanted in (key(n.strip('"')) for n in p)), "")


def unsplit(label: str, index: Any, value: Any) -> str:
    """Return the remedy if a lone column, with this first row, is lines of a file."""
    # Decimal commas push the start of each line into the index.
    texts = (*(index if isinstance(index, tuple) else [index]), value)
    line = "".join(text for text in texts if isinstance(text, str))
    for separator in _SEPARATORS:
        if 0 < label.count(separator) == line.count(separator):
            return one_column(label, separator)
    return ""


def one_column(label: str, separator: str) -> str:
    """Say that a file was not split at its separator."""
    return (
        f"the file was read as one column, {show(label)}: read it with "
        f"sep={separator!r}"
    )


def twins(labels: Iterable[Any]) -> str:
    """Return a clause on two labels that differ only by case or spaces, or nothing."""
    seen: dict[str, str] = {}
    for label in labels:
        if isinstance(label, str) and seen.setdefault(key(label), label) != label:
            pair = f"{show(seen[key(label)])} and {show(label)}"
            return f"{pair} differ only by {difference(seen[key(label)], label)}"
    return ""


def review_labels(name: str, labels: pd.Index, notes: Notes) -> None:
    """Warn of labels that are probably one."""
    if labels.dtype.kind in "OU" and (pair := twins(labels.tolist())):
        notes.warn(
            f"In `{name}`, {pair}, and are taken as different. If they are one, use "
            ".str.strip().str.lower()."
        )
        # The rare label may well make the fit fail, and this is then the cause.
        notes.issue()
