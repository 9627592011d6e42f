"""From what the user passed to a `Sample`."""

import contextlib
import copy
import math
from collections import ChainMap
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from obstat import native
from obstat.errors import Notes, ObstatError
from obstat.frames import series
from obstat.frames.arguments import options
from obstat.frames.arguments.counting import count_within
from obstat.frames.counts import COUNTS, review_formula
from obstat.frames.data import arrays, columns, grouping, misread, ordering
from obstat.frames.data.missing import MissingRows
from obstat.frames.data.table import Table, as_table
from obstat.frames.fitted_design import FittedDesign
from obstat.frames.formula import binding, design_matrix, limits
from obstat.frames.formula.design_info import DesignInfo
from obstat.frames.formula.evaluation import FactorValue, Scope
from obstat.frames.formula.parsing import Formula, names_in, quote
from obstat.frames.sample import Needs, Sample
from obstat.native import Floats

MAX_RESPONSES = 2_000
_LONG_WINDOW = 1 << 16
TRANSPOSE = (
    "If each row is a sample or a series, transpose it, or pass the rows as a tuple; "
    "if not, pass a DataFrame with named columns."
)
EMPTY = "the data has no rows or no columns; check how it was made"


def read_series(
    formula: Any,
    data: Any,
    *,
    time: Any,
    missing: str,
    notes: Notes,
    needs: Needs,
    ordered: bool = True,
    eval_env: Any = 0,
    wide: bool = False,
) -> Sample:
    """Return the rows, in time order; unless ``ordered``, gaps in them do no harm.

    An array, Series or frame may stand in place of ``formula`` and ``data``. Unless it
    is meant to be ``wide``, one that looks transposed earns a warning.
    """
    table, parsed = table_and_formula(formula, data, time, needs, notes, eval_env)
    if not isinstance(formula, str) and not wide:
        arrays.review_shape(table, ordered, TRANSPOSE, notes)
    try:
        return read_parsed(table, parsed, time, missing, notes, needs, ordered)
    except ObstatError as error:
        all_numbers = len(table.numeric()) == len(table.names)
        if isinstance(formula, str) or all_numbers or not needs.on_refusal:
            raise
        raise ObstatError(f"{error}; or, {needs.on_refusal}") from None


def read_parsed(
    table: Table,
    parsed: Formula,
    time: Any,
    missing: str,
    notes: Notes,
    needs: Needs,
    ordered: bool,
) -> Sample:
    """Do as `read_series` does, with a formula that is already parsed."""
    options.choice("missing", missing, ("drop", "raise"))
    if COUNTS in needs.numbers:
        review_formula(parsed.codes, notes)
    is_regression = needs.offset != "refuse" and len(parsed.responses) == 1
    if is_regression and parsed.responses in parsed.terms:
        raise ObstatError(
            f"the response `{parsed.responses[0]}` is a term on the right too, where "
            "it would explain itself; drop it there, or write lag() around it"
        )
    gaps = MissingRows(series.shifts_in(parsed.codes))
    if time is None:
        scope = Scope(table, None, parsed.environment)
        labels = scope.index
    else:
        line = ordering.timeline(table, time, notes)
        scope = Scope(table, line.order, parsed.environment)
        labels = line.times
        gaps.add(str(labels.name), labels.isna())

    if "cluster" in needs.groups:
        grouping.review_clusters(needs.groups, scope, notes)
    series.arrange(
        scope, parsed.codes, None if time is None else labels, needs, ordered, notes
    )
    y_names, y, y_sums = zip(*responses(parsed, scope, gaps, needs), strict=True)
    # What the right side reads is what new rows will need.
    scope.columns = {}
    scope.variables = {}
    scope.dates = needs.dates
    values, factors = right_side(parsed, scope, gaps)
    right = copy.copy(scope)
    scope.columns = {}
    scope.variables = {}
    extras = dict(extras_of(needs, scope, gaps))
    if needs.offset == "keep" and (offset := _offset(parsed, scope, gaps)) is not None:
        extras["offset"] = extras.get("offset", 0) + offset
    if needs.frame:
        places = np.arange(len(table)) if scope.order is None else scope.order
        extras["row"] = places.astype(np.float64)
    groups = {
        option: grouping.labels(option, given, scope, gaps)
        for option, given in needs.groups.items()
    }
    raw = {
        option: grouping.column(option, given, scope, gaps)
        for option, given in needs.raw.items()
    }

    for name, factor in {**factors, **groups}.items():
        if isinstance(factor, pd.Categorical):
            misread.review_labels(name, factor.categories, notes)

    kept = gaps.rows_kept(scope, missing, notes, ordered, extras.get(COUNTS))
    if kept is not None:
        labels = labels[kept]
        y = tuple(column[kept] for column in y)
        y_sums = tuple(map(_centred_sum, y))
        extras = {name: extra[kept] for name, extra in extras.items()}
        factors = {name: factor[kept] for name, factor in factors.items()}
        groups = {option: group[kept] for option, group in groups.items()}
        raw = {option: values.iloc[kept] for option, values in raw.items()}
    for name, total in zip(y_names, y_sums, strict=True):
        if not math.isfinite(total):
            raise ObstatError(f"the sum of `{name}` overflows a float; rescale it")

    x = None
    x_names = tuple[str, ...]()
    x_terms = tuple[int, ...]()
    if factors:
        x, x_names, x_terms = design_matrix.design_matrix(
            parsed.terms, values, factors, len(labels)
        )
    for names in (y_names, x_names):
        if len(set(names)) < len(names):
            name = next(name for name in names if names.count(name) > 1)
            raise ObstatError(
                f"the formula has two terms named `{name}`; drop one, or rename "
                "its column"
            )
    design = None
    if needs.design:
        rows = slice(None) if kept is None else kept
        terms = None
        if factors:
            used = {n: design_matrix.trimmed(n, f) for n, f in factors.items()}
            places = np.arange(len(table))[rows]
            terms = DesignInfo.of(
                right, parsed.terms, values, used, (x_names, x_terms), places, True
            )
        design = FittedDesign.of(scope, parsed, terms, rows, needs.offset == "subtract")
    levels = {n: f for n, f in factors.items() if isinstance(f, pd.Categorical)}
    return Sample(
        y,
        y_names,
        y_sums,
        x,
        x_names,
        labels,
        extras,
        levels,
        x_terms,
        groups,
        raw,
        table.to_pandas() if needs.frame else None,
        design,
    )


def table_and_formula(
    formula: Any, data: Any, time: Any, needs: Needs, notes: Notes, eval_env: Any
) -> tuple[Table, Formula]:
    """Parse the formula against the data's column names, reading no row."""
    if isinstance(formula, str):
        if data is None:
            raise ObstatError(
                f"the formula {options.show(formula)} came without data; pass a "
                "DataFrame as the second argument"
            )
        table = as_table(data, notes)
    elif formula is None or data is None:
        given = arrays.oriented(data if formula is None else formula, notes)
        table = as_table(given, notes, arrays=True)
    else:
        remedy = "the formula comes first and the data second"
        if callable(data):
            remedy = "a function is passed by name, as in (data, statistic=f)"
        raise options.refuse("formula", "text such as 'y ~ 1'", formula, remedy)

    parsed = formula_for(formula, table, time, needs, eval_env)
    if len(table) == 0:
        raise ObstatError(EMPTY)
    return table, parsed


def formula_for(
    formula: Any, table: Table, time: Any, needs: Needs, eval_env: Any
) -> Formula:
    """Parse the formula; what is not text stands for ``~ 1`` on every column."""
    # A column that orders, weights or groups the rows is not "every other column".
    grouped = [
        part
        for option, given in needs.groups.items()
        for part in grouping.parts(option, given, table)
    ]
    for option, given in needs.raw.items():
        with contextlib.suppress(ObstatError):  # numbers may come from arithmetic
            grouped += grouping.parts(option, given, table)
    inputs = (*needs.numbers.values(), *needs.labels.values(), needs.given_offset)
    named = (*inputs, *grouped)
    spoken_for = {
        str(given if isinstance(given, str | int) else given.name)
        for given in (time, *named)
        if isinstance(given, str | int | pd.Series | pd.Index)
    }
    variables = binding.environment(eval_env)
    typed = [formula] if isinstance(formula, str) else []
    if typed:
        limits.check_text(formula)
    binding.resolve_names(
        table, [*typed, *(n for n in named if type(n) is str)], variables
    )
    table.resolve([time] if isinstance(time, str) else [])
    others = [name for name in table.names if name not in spoken_for]
    if isinstance(formula, str):
        parsed = binding.bind(
            formula, table, others, variables, needs.offset != "refuse"
        )
    elif needs.frame:
        parsed = _for_a_frame(table, others)
    else:
        parsed = Formula(tuple(map(quote, others)), ((),), environment=variables)
    if needs.given_offset is not None:
        parsed = _with_offset(parsed, needs.given_offset, table)
    if not parsed.responses:
        raise ObstatError(EMPTY)
    if len(parsed.responses) > MAX_RESPONSES and not needs.any_width:
        raise ObstatError(
            f"there are {len(parsed.responses):,} responses and the limit is "
            f"{MAX_RESPONSES:,}; if time runs along the columns, transpose the data"
        )
    return parsed


def _with_offset(parsed: Formula, given: Any, table: Table) -> Formula:
    """Add an offset that came as an option, as if the formula had it."""
    if isinstance(given, str):
        code = quote(given) if given in table else given
        return replace(parsed, offsets=(*parsed.offsets, code))
    code = "offset"
    while code in table or any(code in names_in(own) for own in parsed.codes):
        code += "_"
    values = Scope(table, None, {}).given("offset", given).parts[0]
    variables = ChainMap({code: values}, cast(dict[str, Any], parsed.environment))
    return replace(parsed, offsets=(*parsed.offsets, code), environment=variables)


def _for_a_frame(table: Table, names: list[str]) -> Formula:
    """Take the complete numeric columns, which only guide the choice of blocks."""
    numeric = table.numeric()
    usable = [
        quote(name)
        for name in names[:MAX_RESPONSES]
        if name in numeric
        and np.isfinite(columns.as_numbers(table[name], name)).all()
        and not table[name].is_monotonic_increasing
    ]
    if usable:
        return Formula(tuple(usable), ((),))
    return Formula(("I(rows)",), ((),), environment={"rows": np.zeros(len(table))})


def responses(
    parsed: Formula, scope: Scope, gaps: MissingRows, needs: Needs
) -> Iterator[tuple[str, Floats, float]]:
    """Yield the name, the values and the centred sum of each response."""
    offset = _offset(parsed, scope, gaps) if needs.offset == "subtract" else None
    for code in parsed.responses:
        value = scope.evaluate(code)
        parts = (
            needs.expand(value.parts[0], value.name) if needs.expand else value.parts
        )
        for place, part in enumerate(parts):
            name = value.name if len(parts) == 1 else f"{value.name}[{place}]"
            if needs.timing.sorts and columns.kind_of(part) == "time":
                raise ObstatError(
                    f"{columns.bad_rows(name, part, part.notna(), 'dates')}; pass it "
                    "as `time=` to order the rows, or make it a number, as in "
                    f"I(({name} - {name}.min()).dt.days)"
                )
            y = columns.as_numbers(part, name, value.notes)
            y = y if offset is None else _less_offset(y, name, offset, parsed, scope)
            # A finite sum clears every row in one pass, with no mask to allocate.
            alone = len(parsed.responses) == len(parts) == 1 and parsed.terms == ((),)
            total = _centred_sum(y, needs.beta if alone else None)
            absent: Any = np.False_
            if not math.isfinite(total):
                columns.refuse_infinities(y, name, scope.index)
                absent = np.isnan(y)
            gaps.add(name, absent, value.gaps)
            yield name, y, total


def right_side(
    parsed: Formula, scope: Scope, gaps: MissingRows
) -> tuple[dict[str, FactorValue], dict[str, Any]]:
    """Return each factor's value by its code, and as a regressor by its name."""
    codes = dict.fromkeys(code for term in parsed.terms for code in term)
    values = {code: scope.regressor(code) for code in codes}
    factors = {v.name: design_matrix.as_regressor(v) for v in values.values()}
    for value in values.values():
        absent = pd.isna(factors[value.name]).reshape(len(scope.index), -1).any(axis=1)
        gaps.add(value.name, absent, value.gaps)
    return values, factors


def _offset(parsed: Formula, scope: Scope, gaps: MissingRows) -> Floats | None:
    """Return the sum of the offsets, if there are any."""
    total = None
    for value in map(scope.evaluate, parsed.offsets):
        matrix = design_matrix.as_matrix(value)
        if matrix.shape[1] > 1:
            raise ObstatError(
                f"the offset `{value.name}` has {matrix.shape[1]} columns; give it one"
            )
        gaps.add(value.name, np.isnan(matrix[:, 0]), value.gaps)
        total = matrix[:, 0] if total is None else total + matrix[:, 0]
    return total


def _less_offset(
    y: Floats, name: str, offset: Floats, parsed: Formula, scope: Scope
) -> Floats:
    notes = scope.table.notes
    is_log = any("log(" in code for code in parsed.offsets)
    said = f"The offset `{' + '.join(parsed.offsets)}` is subtracted from `{name}`."
    if is_log and not np.any(y < 0) and not np.any(y % 1 > 0):
        notes.warn(
            f"{said} If those are counts and it is the log of their exposure, fit a "
            "Poisson model instead: pass family='poisson' to ci or rdd, or else a "
            "statsmodels model as `statistic`."
        )
    else:
        notes.add(said)
    return y - offset


def extras_of(
    needs: Needs, scope: Scope, gaps: MissingRows
) -> Iterator[tuple[str, Floats]]:
    """Yield each further input that ``needs`` names, with its values."""
    for name, given in {**needs.numbers, **needs.labels}.items():
        value = (
            scope.evaluate(given)
            if isinstance(given, str)
            else scope.given(name, given)
        )
        if name in needs.labels:
            codes = pd.factorize(value.parts[0])[0]
            extra = np.where(codes < 0, np.nan, codes)
        else:
            extra = columns.as_numbers(value.parts[0], value.name, value.notes)
            columns.refuse_infinities(extra, value.name, scope.index)
        gaps.add(value.name, np.isnan(extra), value.gaps)
        yield name, extra


def _centred_sum(y: Floats, beta: float | None = None) -> float:
    size = count_within(beta, len(y)) if beta else 0
    if _LONG_WINDOW <= size < len(y):
        return native.windowed_sum(y, size, y[0])
    return native.centred_sum(y, y[0])
