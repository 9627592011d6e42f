"""From a formula and a frame to arrays, finding the running variable and cutoff."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.discontinuity.reading import cells, running
from obstat.discontinuity.reading.arrays import (
    DiscontinuityData,
    IndexedMatrix,
    in_donut,
)
from obstat.discontinuity.reading.running import RunningAxis
from obstat.errors import Notes, ObstatError
from obstat.frames import counts, outcomes, treatment
from obstat.frames.arguments import options
from obstat.frames.data import columns, grouping
from obstat.frames.data.missing import MissingRows
from obstat.frames.data.table import Table, as_table
from obstat.frames.formula.evaluation import Scope
from obstat.frames.formula.parsing import ABSORBED, Formula, names_in, quote, unquote
from obstat.frames.layout import effects_as_terms, without_effects
from obstat.frames.reading import read_parsed, table_and_formula
from obstat.frames.sample import Needs, Sample, Timing
from obstat.frames.series import INDEPENDENT
from obstat.functionals.regression.aliasing import with_own_levels
from obstat.native import Floats

_HEAD = 20_000
_LEAST_CELLS = 20
_MOST_COLUMNS = 50
_FEW_SWITCHES = 6
_INSTEAD = "pass smooth='linear' for a change in slope, or `by` to compare subgroups"


def read(
    formula: Any,
    data: Any,
    given: Mapping[str, Any],
    cutoff: Any,
    treated: Any,
    family: str,
    missing: str,
    notes: Notes,
    eval_env: Any,
) -> Sample:
    """Read the rows; ``given`` holds the options that name a column."""
    if not isinstance(formula, str):
        raise options.refuse("formula", "text such as 'y ~ treated + age'", formula)
    groups = {n: given[n] for n in ("by", "cluster") if given[n] is not None}
    raw = {
        n: given[n] for n in ("running", "exposure", "weights") if given[n] is not None
    }
    data = data if data is None else as_table(data, notes)

    formula, effects = without_effects(formula, data)

    def parse() -> tuple[Table, Formula]:
        absorbed = {ABSORBED + term: term for term in effects}
        needs = Needs(groups=groups | absorbed, raw=raw, offset="subtract")
        needs = counts.needing(needs, given["counts"])
        return table_and_formula(formula, data, None, needs, notes, eval_env)

    table, parsed = parse()
    if (
        cutoff is not None
        and "running" in raw
        and parsed.terms == ((),)
        and isinstance(raw["running"], str)
    ):
        parsed = replace(parsed, terms=((), (quote(raw["running"]),)))
    if "running" not in raw:
        scope = Scope(table, None, parsed.environment)
        values = grouping.column(
            "treatment",
            treatment.split(replace(parsed, responses=()), _INSTEAD)[0],
            scope,
            MissingRows(),
        )
        if given["counts"] is not None:
            values = values.where(_holds_rows(given["counts"], scope))
        if values.isna().all():
            raise ObstatError(
                f"the treatment `{values.name}` is missing in every row; fill it in"
            )
        if cutoff is not None and values.nunique() > 2:
            raw["running"] = treatment.split(replace(parsed, responses=()), _INSTEAD)[0]
        else:
            coded = treatment.coded(values.dropna(), treated, Notes())
            taken = {str(values.name), *map(unquote, parsed.responses)}
            taken |= {value for value in raw.values() if isinstance(value, str)}
            taken |= {given["counts"]} if isinstance(given["counts"], str) else set()
            raw["running"] = running.find(table, values, coded == coded.max(), taken)
            notes.add(
                f"The running variable is `{raw['running']}`, which alone orders the "
                "treatment."
            )
        table, parsed = parse()
    if family != "gaussian" and (exposure := _exposure_in(parsed, formula, family)):
        if "exposure" in raw:
            raise ObstatError(
                f"the formula gives the exposure as `{exposure}`, and `exposure` is "
                "given too; drop one of them"
            )
        raw["exposure"] = exposure
        parsed = replace(parsed, responses=parsed.responses[:1], offsets=())
    code, parsed = treatment.split(parsed, _INSTEAD)
    if effects:
        parsed = effects_as_terms(parsed, effects, table)
        notes.add(f"The fixed effects of {options.listing(effects)} are covariates.")
    on_panel = "" if "cluster" in groups else INDEPENDENT
    timing = Timing(clock="running", on_panel=on_panel, effects=effects)
    needs = Needs(
        groups=groups,
        raw={**raw, "treatment": code},
        offset="subtract",
        timing=timing,
        dates=True,
        design=True,
    )
    needs = counts.needing(needs, given["counts"])
    sample = read_parsed(table, parsed, None, missing, notes, needs, False)
    if given["counts"] is not None:
        sample = _without_empty_cells(sample, given["counts"], notes)
    if len(sample.y) > 1:
        raise ObstatError(
            f"the response has {len(sample.y)} columns; fit one at a time"
        )
    if "exposure" not in raw and "weights" not in raw and not parsed.offsets:
        _review_cells(table, parsed, sample, given["counts"], notes)
    return sample


def _holds_rows(option: Any, scope: Scope) -> np.ndarray:
    """Tell which cells hold rows, before the counts are read with the formula."""
    column = grouping.column(counts.COUNTS, option, scope, MissingRows())
    numbers = columns.as_numbers(column, str(column.name))
    # Counts that are all 0, or no counts at all, are refused when they are read.
    return (numbers != 0) | ~numbers.any()


def _without_empty_cells(sample: Sample, option: Any, notes: Notes) -> Sample:
    """Check the counts, and drop the cells of no rows and the levels only they have."""
    held = sample.extras[counts.COUNTS] > 0
    kept = counts.checked(sample, option, notes)
    if held.all():
        return kept
    raw = {name: own[held] for name, own in sample.raw.items()}
    return with_own_levels(replace(kept, raw=raw))[0]


def _review_cells(
    table: Table, parsed: Formula, sample: Sample, counted: Any, notes: Notes
) -> None:
    """Warn if the outcome counts events in cells whose size another column gives."""
    name = unquote(parsed.responses[0])
    head = table.take(np.arange(min(len(table), _HEAD)))
    numeric = table.numeric()
    if name not in numeric or len(sample) < _LEAST_CELLS:
        return
    y = columns.as_numbers(head[name], name)
    if np.any(y < 0) or np.any(y % 1 > 0) or not np.nanmax(y, initial=0) > 1:
        return
    used = {word for code in parsed.codes for word in (unquote(code), *names_in(code))}
    used |= {str(values.name) for values in sample.raw.values()}
    used |= {counted} if isinstance(counted, str) else set()
    for other in [
        n for n in table.names if n in numeric - used and table.names.count(n) == 1
    ][:_MOST_COLUMNS]:
        size = columns.as_numbers(head[other], other)
        known = np.isfinite(size + y)
        size = size[known]
        events = y[known]
        if (
            len(size) < _LEAST_CELLS
            or np.any(size < np.maximum(events, 1e-300))
            or size.sum() < 1.5 * events.sum()
            or np.quantile(size, 0.9) < 2 * np.quantile(size, 0.1)
        ):
            continue
        # Events in proportion to the size leave less spread about their mean.
        expected = size * events.sum() / size.sum()
        if (
            np.square(events - expected).sum()
            < 0.5 * np.square(events - events.mean()).sum()
        ):
            notes.warn(
                f"`{name}` grows in proportion to `{other}`, so the rows look like "
                "cells of unequal size, and a change in their sizes would pass for an "
                f"effect. For an effect on the rate, pass exposure={other!r}."
            )
            return


def with_sharp_treatment(
    sample: Sample, values: pd.Index, cutoff: Any, notes: Notes
) -> Sample:
    """Return the sample with the rows from the cutoff up as the treated ones."""
    axis = RunningAxis.checked(values, cutoff)
    above = axis.offsets(values) >= 0
    name = f"{axis.name} >= {axis.shown}"
    if above.all() or not above.any():
        raise ObstatError(
            f"`{axis.name}` is read as the running variable, but all its values lie on "
            f"one side of `cutoff`={axis.shown}; correct the cutoff or, if it is a "
            "dose, pass `running`"
        )
    notes.add(
        f"`{axis.name}` is the running variable, and the rows with {name} are the "
        "treated."
    )
    return replace(
        sample,
        raw={**sample.raw, "treatment": pd.Series(above * 1.0, sample.rows, name=name)},
    )


def _exposure_in(parsed: Formula, text: str, family: str) -> str | None:
    """Return the code of the exposure that R's ``offset()`` or ``cbind()`` gives."""
    if family in outcomes.BINOMIAL and parsed.offsets:
        raise ObstatError(outcomes.NO_OFFSET)
    if family in outcomes.BINOMIAL and len(parsed.responses) == 2 and "cbind(" in text:
        return "({}) + ({})".format(*parsed.responses)
    if not parsed.offsets or len(parsed.responses) > 1:
        return None
    total = " + ".join(parsed.offsets)
    logged = re.fullmatch(r"(?:np\.)?log\((\w+)\)", total)
    return logged[1] if logged else f"np.exp({total})"


def axis_of(
    values: pd.Index, dose: Floats, name: str, cutoff: Any, notes: Notes
) -> RunningAxis:
    """Check the cutoff, or read it from where the treatment ``name`` switches."""
    if cutoff is not None:
        return RunningAxis.checked(values, cutoff)
    gap = running.switch(values, dose == 1) if _is_binary(dose) else None
    if gap is None:
        _check_one_switch(values, dose, name)
        raise ObstatError(
            f"`{values.name}` does not fully determine `{name}`, so the design is "
            "fuzzy and its cutoff cannot be read from the data; pass `cutoff`"
        )
    axis = RunningAxis.between(values, *gap)
    low, high = (RunningAxis("", end).shown for end in gap)
    notes.add(
        f"The cutoff is taken as {axis.shown}: `{name}` switches between {low} and "
        f"{high}."
    )
    return axis


def study_of(
    sample: Sample,
    values: pd.Index,
    dose: Floats,
    axis: RunningAxis,
    family: str,
    donut: float,
    notes: Notes,
) -> tuple[DiscontinuityData, np.ndarray]:
    """Check the outcome and the design; return the study, and the rows that it has."""
    x = axis.offsets(values)
    name = str(sample.raw["treatment"].name)
    if not np.isfinite(x).all():
        raise ObstatError(
            f"`{axis.name}` less the cutoff overflows a float; rescale it"
        )
    exposure, weights = (
        _amounts(sample.raw.get(n), notes) for n in ("exposure", "weights")
    )
    y = pd.Series(sample.y[0], sample.rows, name=sample.y_names[0])
    exposure_name = "" if exposure is None else str(sample.raw["exposure"].name)
    outcomes.check(y, exposure, exposure_name, family)
    used = np.ones(len(y), bool)
    frequencies = sample.extras.get(counts.COUNTS)
    for option, amounts in (("exposure", exposure), ("weights", weights)):
        if amounts is not None and not amounts.all():
            used &= amounts > 0
            count = options.plural(
                round(cells.times(amounts == 0, frequencies).sum()), "row"
            )
            notes.add(f"Dropped {count} where `{sample.raw[option].name}` is 0.")
    if not used.any():
        names = [
            str(sample.raw[n].name) for n in ("exposure", "weights") if n in sample.raw
        ]
        raise ObstatError(
            f"`{'` or `'.join(names)}` is 0 in every row; give some rows a weight"
        )
    above, direction = _sides(x, dose, used & ~in_donut(x, donut))
    if direction == 0:
        _check_fuzzy(values, dose, name, axis)
    clusters = sample.groups.get("cluster")
    study = DiscontinuityData(
        y.to_numpy(copy=True),
        x,
        above,
        dose.copy(),
        IndexedMatrix.empty(len(y))
        if sample.x is None
        else IndexedMatrix.of(sample.x[:, 1:]),
        exposure,
        weights,
        None if clusters is None else clusters.codes.astype(np.int64),
        direction,
        axis,
        sample.y_names[0],
        name,
        sample.x_names[1:],
        exposure_name,
        sample.rows,
        sample.design.subtracted,
        sample.design,
        None if frequencies is None else frequencies.copy(),
    )
    return study.take(used), used


def _check_one_switch(values: pd.Index, dose: Floats, name: str) -> None:
    """Refuse a treatment that the running variable switches on and then off."""
    if not _is_binary(dose):
        return
    shares = pd.Series(dose).groupby(values).mean()
    changes = np.flatnonzero(np.diff(shares)) + 1
    runs = np.diff([0, *changes, len(shares)])
    if (
        shares.isin((0, 1)).all()
        and 2 <= len(changes) <= _FEW_SWITCHES
        and runs.min() > 2
    ):
        first, second = (
            RunningAxis("", end).shown for end in shares.index[changes[:2]].tolist()
        )
        raise ObstatError(
            f"`{name}` switches at `{values.name}` = {first} and back at {second}, and "
            "a discontinuity has one cutoff; keep the rows on both sides of one "
            "switch, or estimate the whole spell's effect with obstat.ci"
        )


def _is_binary(dose: Floats) -> bool:
    return bool(((dose == 0) | (dose == 1)).all())


def _sides(x: Floats, dose: Floats, used: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the rows above and the direction; rows at 0 follow their treatment."""
    for above in (x >= 0, x > 0):
        for direction, treated in ((1, above), (-1, ~above)):
            if ((dose == treated) | ~used).all():
                return above, direction
    return x >= 0, 0


def _check_fuzzy(values: pd.Index, dose: Floats, name: str, axis: RunningAxis) -> None:
    _check_one_switch(values, dose, name)
    gap = running.switch(values, dose == 1) if _is_binary(dose) else None
    if gap is not None:
        low, high = (RunningAxis("", end).shown for end in gap)
        raise ObstatError(
            f"`{name}` switches between `{axis.name}` = {low} and {high}, not at "
            f"`cutoff`={axis.shown}; correct the cutoff, or leave it out"
        )


def _amounts(values: pd.Series | None, notes: Notes) -> Floats | None:
    if values is None:
        return None
    numbers = columns.as_numbers(values, str(values.name), notes).copy()
    columns.refuse_infinities(numbers, str(values.name), values.index)
    outcomes.refuse_negative(pd.Series(numbers, values.index, name=values.name))
    return numbers
