"""Options that give each row a value or a group, such as strata and clusters."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments import options
from obstat.frames.data import foreign
from obstat.frames.data.missing import MissingRows
from obstat.frames.data.table import Table
from obstat.frames.formula.evaluation import Scope


def parts(given: Any, table: Table) -> list[Any]:
    """Return the columns that a list names, or else the one thing given."""
    is_list = isinstance(given, list | tuple) and len(given) > 0
    if is_list and len(given) != len(table) and all(isinstance(g, str) for g in given):
        return list(given)
    if isinstance(given, str) and given not in table:
        # As in R's formulas, and never the sum or the product of the labels.
        terms = re.split(r"[:+*]", given.strip().removeprefix("~"))
        names = [name.strip().strip("`") for name in terms]
        if (len(names) > 1 or "~" in given) and all(
            _is_known(name, table) for name in names
        ):
            return names
    return [given]


def ways(given: Any, table: Table) -> list[Any]:
    """Return the terms of a sum of columns, or else the one thing given."""
    if (
        not isinstance(given, str)
        or not {*given} & {*"+*"}
        or len(parts(given, table)) < 2
    ):
        return [given]
    return [term.strip() for term in re.split(r"[+*]", given.strip().removeprefix("~"))]


def _is_known(name: str, table: Table) -> bool:
    return name in table or name in table.index.names


def review_clusters(groups: Mapping[str, Any], scope: Scope, notes: Notes) -> None:
    """Refuse a sum of columns, and warn of a list whose columns cross."""
    given = groups["cluster"]
    table = scope.table
    named = parts(given, table)
    if len(ways(given, table)) > 1:
        raise ObstatError(
            f"`cluster`={given!r} asks for two-way clustering, which only "
            "obstat.ci, obstat.bootstrap and obstat.cate offer; pass one of the "
            f"columns, or {':'.join(named)!r} for a cluster of each combination"
        )
    # Labels that start again in each stratum or subgroup are nested in it.
    outer = [p for n, g in groups.items() if n != "cluster" for p in parts(g, table)]
    outer = [part for part in outer if isinstance(part, str)]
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
    named = parts(given, scope.table)
    if len(named) > len(scope.table.names) + scope.index.nlevels:
        raise _refusal(option, given, scope)
    each = [as_groups(column(option, part, scope, gaps), rising) for part in named]
    if len(each) == 1:
        return each[0]
    codes, found = pd.MultiIndex.from_arrays(each).factorize(sort=rising)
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
