"""From what the user passed to a `Sample`."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from obstat import native
from obstat.errors import Notes, ObstatError
from obstat.frames import columns, options, ordering, regressors
from obstat.frames.formula import Formula, parse, quote
from obstat.frames.missing import Gaps
from obstat.frames.sample import Sample
from obstat.frames.scope import Scope, caller_namespace
from obstat.frames.table import Table, as_table
from obstat.native import Floats

MAX_RESPONSES = 2_000


def read_series(
    formula: Any, data: Any, *, time: Any, missing: str, notes: Notes
) -> Sample:
    """Return the rows as a series, in time order.

    An array, Series or frame may stand in place of ``formula`` and ``data``.
    """
    options.choice("missing", missing, ("drop", "raise"))
    table, parsed = _table_and_formula(formula, data, time)
    gaps = Gaps()
    if time is None:
        ordering.check_index_order(table, notes)
        scope = Scope(table, None, caller_namespace())
        labels = scope.index
    else:
        line = ordering.timeline(table, time, notes)
        scope = Scope(table, line.order, caller_namespace())
        labels = line.times
        gaps.add(str(labels.name), labels.isna())

    y_names, y, y_sums = zip(*_responses(parsed, scope, gaps), strict=True)
    values = {c: scope.evaluate(c) for term in parsed.terms for c in term}
    factors = {v.name: regressors.as_regressor(v) for v in values.values()}
    for value in values.values():
        absent = pd.isna(factors[value.name]).reshape(len(table), -1).any(axis=1)
        gaps.add(value.name, absent, value.gaps)

    kept = gaps.rows_kept(scope.index, missing, notes)
    if kept is not None:
        labels, y = labels[kept], tuple(column[kept] for column in y)
        y_sums = tuple(map(_centred_sum, y))
        factors = {name: factor[kept] for name, factor in factors.items()}
    for name, total in zip(y_names, y_sums, strict=True):
        if not math.isfinite(total):
            raise ObstatError(f"the sum of `{name}` overflows a float; rescale it")

    x, x_names = None, tuple[str, ...]()
    if factors:
        terms = [[values[code].name for code in term] for term in parsed.terms]
        contrasts = {v.name: v.coding.contrast for v in values.values() if v.coding}
        x, x_names = regressors.design_matrix(terms, factors, contrasts, len(labels))
    return Sample(y, y_names, y_sums, x, x_names, labels)


def _table_and_formula(formula: Any, data: Any, time: Any) -> tuple[Table, Formula]:
    if isinstance(formula, str):
        if data is None:
            raise ObstatError(
                f"the formula {options.show(formula)} came without data; pass a "
                "DataFrame as the second argument"
            )
        table = as_table(data)
    elif formula is None or data is None:
        table = as_table(data if formula is None else formula, arrays=True)
    else:
        remedy = "the formula comes first and the data second"
        raise options.refuse("formula", "text such as 'y ~ 1'", formula, remedy)

    clock = time if isinstance(time, str | int) else getattr(time, "name", None)
    others = [name for name in table.names if clock is None or name != str(clock)]
    if isinstance(formula, str):
        parsed = parse(formula, others)
    else:
        parsed = Formula(tuple(map(quote, others)), ((),))
    if len(table) == 0 or not parsed.responses:
        raise ObstatError("the data has no rows or no columns; check how it was made")
    if len(parsed.responses) > MAX_RESPONSES:
        raise ObstatError(
            f"there are {len(parsed.responses):,} responses and the limit is "
            f"{MAX_RESPONSES:,}; if time runs along the columns, transpose the data"
        )
    return table, parsed


def _responses(
    parsed: Formula, scope: Scope, gaps: Gaps
) -> Iterator[tuple[str, Floats, float]]:
    for code in parsed.responses:
        value = scope.evaluate(code)
        for place, part in enumerate(value.parts):
            name = value.name if len(value.parts) == 1 else f"{value.name}[{place}]"
            y = columns.as_numbers(part, name)
            # A finite sum clears every row in one pass, with no mask to allocate.
            total = _centred_sum(y)
            absent: Any = np.False_
            if not math.isfinite(total):
                columns.refuse_infinities(y, name, scope.index)
                absent = np.isnan(y)
            gaps.add(name, absent, value.gaps)
            yield name, y, total


def _centred_sum(y: Floats) -> float:
    return native.centred_sum(y, y[0])
