"""Options that put each row in a group, such as strata and clusters."""

from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import ObstatError
from obstat.frames import options
from obstat.frames.missing import Gaps
from obstat.frames.scope import Scope
from obstat.frames.table import Table


def parts(given: Any, table: Table) -> list[Any]:
    """Return the columns that a list names, or else the one thing given."""
    is_list = isinstance(given, list | tuple) and len(given) > 0
    if is_list and len(given) != len(table) and all(isinstance(g, str) for g in given):
        return list(given)
    return [given]


def labels(option: str, given: Any, scope: Scope, gaps: Gaps) -> pd.Categorical:
    """Return each row's group, from columns, index levels or one label a row."""
    named = parts(given, scope.table)
    if len(named) > len(scope.table.names) + scope.index.nlevels:
        raise _refusal(option, given, scope)
    each = [_one(option, part, scope, gaps) for part in named]
    if len(each) == 1:
        return each[0]
    codes, found = pd.MultiIndex.from_arrays(each).factorize()
    return pd.Categorical.from_codes(codes, found.to_flat_index())


def _one(option: str, given: Any, scope: Scope, gaps: Gaps) -> pd.Categorical:
    name, inputs = option, 0
    if isinstance(given, str | int) and not isinstance(given, bool):
        name = str(given)
        if name not in scope.table and given in scope.index.names:
            values = scope.index.get_level_values(given)
        else:
            value = scope.evaluate(name)
            values, inputs = value.parts[0], value.gaps
    else:
        if isinstance(given, list | tuple | range | pd.Index | pd.Categorical):
            # NumPy would turn a None or a NaN among strings into text.
            given = np.asarray(pd.Series(given))
        if np.shape(given) != (len(scope.index),):
            raise _refusal(option, given, scope)
        values = scope.given(option, given).parts[0]
    try:
        codes, found = pd.factorize(values)
    except TypeError as error:
        raise ObstatError(
            f"`{name}` cannot group the rows ({error}); give each row one label"
        ) from None
    gaps.add(name, codes < 0, inputs)
    return pd.Categorical.from_codes(codes, pd.Index(np.asarray(found)))


def _refusal(option: str, given: Any, scope: Scope) -> ObstatError:
    wanted = f"column names, or one label for each of the {len(scope.index):,} rows"
    return options.refuse(option, wanted, given)
