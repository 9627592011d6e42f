"""Options that give each row a value or a group, such as strata and clusters."""

import itertools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import columns, foreign
from obstat.frames.data.missing import MissingRows
from obstat.frames.data.table import Table
from obstat.frames.formula import labels as terms
from obstat.frames.formula.evaluation import Scope
from obstat.frames.formula.parsing import quote, unquote, written_out


def parts(option: str, given: Any, table: Table) -> list[Any]:
    """Return the columns and terms that an option names, or else its labels."""
    is_list = isinstance(given, list | tuple) and len(given) > 0
    if is_list and len(given) != len(table) and all(isinstance(g, str) for g in given):
        return [part for text in given for part in parts(option, text, table)]
    if not isinstance(given, str):
        return [given]
    return list(dict.fromkeys(itertools.chain(*_groupings(option, given, table))))


def ways(given: Any, table: Table) -> list[Any]:
    """Return the kinds of cluster in a sum of terms, or else the one thing given."""
    each = _groupings("cluster", given, table) if isinstance(given, str) else []
    if len(each) < 2:
        return [given]
    if len(each) > 2:
        raise options.refuse("cluster", "one kind of cluster or two", given)
    quoted = ([_quoted(code, table) for code in codes] for codes in each)
    return [
        codes[0] if len(codes) == 1 else terms.joined(own)
        for codes, own in zip(each, quoted, strict=True)
    ]


def _groupings(option: str, text: str, table: Table) -> list[tuple[str, ...]]:
    table.resolve([text])
    if _is_known(text, table):
        return [(text,)]
    # Names that Python could not read need no backticks between these signs.
    sums = re.split(r"[+*]", text.strip().removeprefix("~"))
    named = [tuple(n.strip().strip("`") for n in re.split(r"[:^]", s)) for s in sums]
    if all(_is_known(name, table) for names in named for name in names):
        return named
    sides = [side.strip() for side in re.split(r"[&|]", text)]
    if all(s in table and columns.kind_of(table[s]) == "boolean" for s in sides):
        return [(text,)]
    try:
        found = terms.groupings(text, f"`{option}` =")
    except ObstatError:
        if text and (options.nearest(text, table.names) or "_").isidentifier():
            raise
        raise table.unknown(text) from None
    return [tuple(unquote(written_out(code)) for code in codes) for codes in found]


def _quoted(code: str, table: Table) -> str:
    return quote(code) if _is_known(code, table) else code


def _is_known(name: str, table: Table) -> bool:
    return name in table or name in table.index.names


def review_clusters(groups: Mapping[str, Any], scope: Scope, notes: Notes) -> None:
    """Refuse a sum of columns, and warn of a list whose columns cross."""
    given = groups["cluster"]
    table = scope.table
    named = parts("cluster", given, table)
    if len(ways(given, table)) > 1:
        raise ObstatError(
            f"`cluster`={given!r} asks for two-way clustering, which only "
            "obstat.ci, obstat.bootstrap and obstat.cate offer; pass one of the "
            f"columns, or {':'.join(named)!r} for a cluster of each combination"
        )
    # Labels that start again in each stratum or subgroup are nested in it.
    others = (parts(n, g, table) for n, g in groups.items() if n != "cluster")
    outer = [part for part in itertools.chain(*others) if isinstance(part, str)]
    if isinstance(given, str) or len(named) < 2 or len({*named} - {*outer}) < 2:
        return
    each = [as_groups(column("cluster", n, scope, MissingRows()), False) for n in named]
    complete = np.all([part.codes >= 0 for part in each], axis=0)
    codes = [part.codes[complete] for part in each]
    count = len(pd.MultiIndex.from_arrays(codes).unique())
    if count > max(len(np.unique(part)) for part in codes):
        notes.warn(
            f"`cluster`={list(named)!r} makes a cluster of each combination, here "
            f"{count:,} in {len(codes[0]):,} rows, so rows that share only one of the "
            "columns count as independent. If that is meant, write "
            f"{':'.join(named)!r}. For two-way clustering, write "
            f"{' + '.join(named)!r}."
        )


def labels(option: str, given: Any, scope: Scope, gaps: MissingRows) -> pd.Categorical:
    """Return each row's group, from columns, index levels or one label a row."""
    # Subgroups are shown and series are ordered, so they are sorted. Others come as
    # they first appear, so that a seed draws the same rows whatever the labels are.
    rising = option in ("by", "series")
    named = parts(option, given, scope.table)
    if len(named) > len(scope.table.names) + scope.index.nlevels:
        raise _refusal(option, given, scope)
    each = [as_groups(column(option, part, scope, gaps), rising) for part in named]
    if len(each) == 1:
        return each[0]
    codes, found = pd.MultiIndex.from_arrays(each).factorize(sort=rising)
    if option == "series" and len(each) == 2 and len(found) == len(codes):
        raise ObstatError(
            f"`series`={options.show(given)} makes a series of each combination, and "
            "each has one row. For a panel, as in fixest's panel.id, pass "
            f"series={named[0]!r} and time={named[1]!r}"
        )
    return pd.Categorical.from_codes(codes, found.to_flat_index())


def column(option: str, given: Any, scope: Scope, gaps: MissingRows) -> pd.Series:
    """Return a column, an index level, a term or one value a row, of any dtype."""
    name = option
    inputs = 0
    if isinstance(given, str | int) and not isinstance(given, bool):
        name = str(given)
        scope.resolve(name)
        if name not in scope.table and given in scope.index.names:
            parts = [pd.Series(scope.index.get_level_values(given), scope.index)]
        else:
            value = scope.evaluate(name)
            name = value.name
            parts = value.parts
            inputs = value.gaps
    else:
        name = getattr(given, "name", None) or option
        given = foreign.as_vector(given)
        if isinstance(given, list | tuple | range | pd.Index | ExtensionArray):
            # NumPy would turn a None or a NaN among strings into text.
            given = pd.Series(given)
            given = (
                given.set_axis(scope.table.index)
                if len(given) == len(scope.index)
                else given
            )
        if np.shape(given) != (len(scope.index),):
            raise _refusal(option, given, scope)
        parts = scope.given(option, given).parts
    if len(parts) > 1:
        raise _refusal(option, given, scope)
    gaps.add(str(name), parts[0].isna().to_numpy(), inputs)
    return parts[0].rename(str(name))


def as_groups(values: pd.Series, rising: bool) -> pd.Categorical:
    """Return a group for each label, sorted if ``rising``."""
    name = values.name
    try:
        codes, found = pd.factorize(values, sort=rising)
    except TypeError as error:
        raise ObstatError(
            f"`{name}` cannot group the rows ({error}); give each row one label"
        ) from None
    return pd.Categorical.from_codes(codes, pd.Index(np.asarray(found)))


def _refusal(option: str, given: Any, scope: Scope) -> ObstatError:
    wanted = f"a column's name, or one value for each of the {len(scope.index):,} rows"
    return options.refuse(option, wanted, given)
