"""From a formula and a frame to the arrays of one study."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.effects import folds as folding
from obstat.errors import Notes, ObstatError
from obstat.frames import treatment
from obstat.frames.arguments import options
from obstat.frames.data import columns
from obstat.frames.data.table import Table, as_table
from obstat.frames.formula import binding
from obstat.frames.formula.design_info import DesignInfo
from obstat.frames.formula.parsing import Formula, quote, unquote
from obstat.frames.reading import read_parsed, table_and_formula
from obstat.frames.sample import Needs, Timing
from obstat.native import Floats, Ints

MAX_COLUMNS = 5_000
_ON_PANEL = (
    "but are taken as independent. If the rows of a unit are alike, the intervals are "
    "too narrow; give each unit one row."
)
_INSTEAD = "list the covariates: the effect may vary with each of them"


@dataclass(frozen=True, eq=False)
class TreatmentData:
    """The complete rows.

    Attributes
    ----------
    x, v
        The columns to adjust for, and those that the effect may depend on; neither
        has an intercept. ``design_info`` makes the latter, with one.
    known
        The propensities, if they were given.
    table, places
        A copy of the data, and where these rows are in it.
    """

    y: Floats
    treated: Any
    x: Floats
    v: Floats
    known: Floats | None
    fold: Ints
    y_name: str
    treatment_name: str
    x_names: tuple[str, ...]
    design_info: DesignInfo
    table: Table
    places: Ints

    @property
    def rows(self) -> pd.Index:
        """The label of each row."""
        return self.table.index[self.places]

    @property
    def v_names(self) -> tuple[str, ...]:
        """The names of the columns of ``v``."""
        return self.design_info.names[1:]

    @property
    def n_folds(self) -> int:
        """The number of folds."""
        return int(self.fold.max()) + 1

    @property
    def binary(self) -> bool:
        """Whether the outcome holds zeros and ones."""
        return bool(((self.y == 0) | (self.y == 1)).all())


def read(
    formula: Any, data: Any, given: dict[str, Any], seed: int, notes: Notes
) -> TreatmentData:
    """Read the rows; ``given`` holds the options of `cate` that describe them."""
    if not isinstance(formula, str):
        raise options.refuse("formula", "text such as 'y ~ treated + age'", formula)
    known, folds, raw = given["propensity"], given["folds"], {}
    if data is not None:
        data = as_table(data, notes)
        if known is not None and not options.is_number(known):
            raw["propensity"] = _aligned("propensity", known, data)
        if folding.are_labels(folds):
            raw["folds"] = _aligned("folds", folds, data)
    table, parsed = table_and_formula(
        formula, data, None, Needs(raw=raw, offset="subtract"), notes, given["eval_env"]
    )
    code, parsed = treatment.split(parsed, _INSTEAD)
    terms = _modifiers(given["modifiers"], parsed, table)
    have = {frozenset(term) for term in parsed.terms}
    more = [term for term in terms if frozenset(term) not in have]
    parsed = replace(parsed, terms=(*parsed.terms, *more))
    for own in (code, *parsed.responses):
        if any(own in term for term in parsed.terms):
            raise ObstatError(
                f"`{unquote(own)}` is the treatment or the outcome, so it cannot be a "
                "covariate or a modifier as well; drop it there"
            )
    needs = Needs(
        {"row": np.arange(len(table))},
        raw={**raw, "treatment": code},
        offset="subtract",
        timing=Timing(on_panel=_ON_PANEL),
    )
    sample = read_parsed(table, parsed, None, given["missing"], notes, needs, False)
    x = np.empty((len(sample), 0)) if sample.x is None else sample.x[:, 1:]
    if len(sample.y) > 1:
        raise ObstatError(
            f"the response has {len(sample.y)} columns; fit one at a time"
        )
    if x.shape[1] > MAX_COLUMNS:
        raise ObstatError(
            f"the covariates make {x.shape[1]:,} columns and the limit is "
            f"{MAX_COLUMNS:,}; drop some, or pool factor levels"
        )
    treated = _arms(sample.raw["treatment"], given["treated"], notes)
    places = sample.extras["row"].astype(np.int64)
    design_info, v = DesignInfo.learn(table, terms, places, parsed.environment)
    return TreatmentData(
        sample.y[0].copy(),
        treated,
        x,
        v[:, 1:],
        None
        if known is None
        else _known(sample.raw.get("propensity", known), len(x), notes),
        folding.assigned(sample.raw.get("folds", folds), x, treated, seed, notes),
        sample.y_names[0],
        str(sample.raw["treatment"].name),
        sample.x_names[1:],
        design_info,
        # A copy, since groups() and plot() read columns long after the fit.
        table.copy(),
        places,
    )


def _aligned(option: str, given: Any, table: Table) -> Any:
    """Put a Series in the data's order, by its labels."""
    if not isinstance(given, pd.Series):
        return given
    labels, wanted = given.index, table.index
    if not labels.equals(wanted) and labels.is_unique and wanted.isin(labels).all():
        given = given.reindex(wanted)
    # expit(data.age) is still named "age", which must stay among the covariates of `.`.
    is_column = str(given.name) in table and given.equals(table[str(given.name)])
    return given if is_column else given.rename(option)


def _modifiers(
    given: Any, parsed: Formula, table: Table
) -> tuple[tuple[str, ...], ...]:
    if given is None:
        return parsed.terms
    if isinstance(given, list | tuple | pd.Index):
        table.resolve(given)
        return ((), *dict.fromkeys((quote(str(name)),) for name in given))
    if not isinstance(given, str) or "~" in given.lstrip("~ "):
        wanted = "a formula's right side, such as 'age + sex', or a list of columns"
        raise options.refuse("modifiers", wanted, given)
    covariates = [unquote(term[0]) for term in parsed.terms if len(term) == 1]
    text = f"{parsed.responses[0]} ~ {given.lstrip('~ ')}"
    binding.resolve_names(table, [text], parsed.environment)
    terms = binding.bind(text, table, covariates, parsed.environment).terms
    return ((), *(term for term in terms if term))


def _arms(values: pd.Series, treated: Any, notes: Notes) -> Any:
    dose = treatment.coded(values, treated, notes)
    found, sizes = np.unique(dose, return_counts=True)
    if len(found) > 2:
        raise ObstatError(
            f"the treatment `{values.name}` has {len(found):,} values "
            f"({options.listing(found.tolist())}), and cate() compares two arms; keep "
            f"two, or write a comparison such as I({quote(str(values.name))} > "
            f"{found[0]:g})"
        )
    if sizes.min() < 2:
        lone = values.iloc[int(np.argmax(dose == found[np.argmin(sizes)]))]
        raise ObstatError(
            f"the treatment `{values.name}` is {options.show(lone)} in one row only; "
            "each arm needs at least 2 rows, and 20 or more to be trusted"
        )
    return dose == 1


def _known(given: Any, rows: int, notes: Notes) -> Floats:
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
    return values.copy()
