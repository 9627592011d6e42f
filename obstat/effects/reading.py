"""From a formula and a frame to the arrays of one study."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from obstat.effects import cells
from obstat.effects import folds as folding
from obstat.effects.arms import KNOWN, Arms
from obstat.effects.sampling import OTHER, TREATED, UNTREATED, Sampling
from obstat.errors import Notes, ObstatError
from obstat.frames import counts as counting
from obstat.frames import outcomes, treatment
from obstat.frames.arguments import options
from obstat.frames.data import grouping
from obstat.frames.data.table import Table, as_table
from obstat.frames.formula import binding
from obstat.frames.formula.design_info import DesignInfo
from obstat.frames.formula.parsing import ABSORBED, Formula, quote, unquote
from obstat.frames.layout import effects_as_terms, without_effects
from obstat.frames.reading import read_parsed, table_and_formula
from obstat.frames.sample import Needs, Sample, Timing
from obstat.native import Floats, Ints

MAX_COLUMNS = 5_000
_ON_PANEL = (
    "but are taken as independent. If the rows of a unit are alike, the intervals are "
    "too narrow; pass cluster={units}."
)
_WAYS = ("cluster", "second cluster")
_INSTEAD = "list the covariates: the effect may vary with each of them"


@dataclass(frozen=True, eq=False)
class TreatmentData:
    """The complete rows, or with `counts` the pieces of cells that lie in one fold.

    Attributes
    ----------
    x, v
        The columns to adjust for, and those that the effect may depend on; neither
        has an intercept. ``design_info`` makes the latter, with one.
    known
        Each row's probability of each arm, if that was given.
    arm
        The one that is compared with the control, as a place among ``arms``.
    table, places
        A copy of the data, and where the rows or cells that were used are in it.
    cell
        Each piece's place among ``places``, if the cells were cut.
    """

    y: Floats
    arms: Arms
    sampling: Sampling
    x: Floats
    v: Floats
    known: Floats | None
    fold: Ints
    y_name: str
    x_names: tuple[str, ...]
    design_info: DesignInfo
    table: Table
    places: Ints
    arm: int = 1
    cell: Ints | None = None

    def cut(self, entries: Ints, counts: Floats) -> "TreatmentData":
        """Return it in pieces, each with so many rows of one of these entries."""
        return replace(
            self,
            y=self.y[entries],
            arms=replace(self.arms, codes=self.arms.codes[entries]),
            sampling=self.sampling.take(entries, counts),
            x=self.x[entries],
            v=self.v[entries],
            known=None if self.known is None else self.known[entries],
            fold=self.fold[entries],
            cell=entries if self.cell is None else self.cell[entries],
        )

    def by_piece(self, values: pd.Series) -> pd.Series:
        """Repeat each cell's value for its pieces."""
        return values if self.cell is None else values.iloc[self.cell]

    def by_row(self, values: Floats, name: str) -> pd.Series:
        """Label the values as the data's rows are; a cell gets the mean of its own."""
        if self.cell is not None:
            counts = self.sampling.counts_of(len(values))
            first = values[self.firsts]
            shares = counts / np.bincount(self.cell, counts)[self.cell]
            values = first + np.bincount(
                self.cell, shares * (values - first[self.cell])
            )
        return pd.Series(values, self.rows, name=name, copy=True)

    def tallied(self, codes: Ints, labels: pd.Index) -> pd.DataFrame:
        """Return the number of each cell's rows that have each of the labels."""
        table = np.zeros((len(self.places), len(labels)), np.int64)
        counts = self.sampling.counts_of(len(codes)).astype(np.int64)
        assert self.cell is not None
        np.add.at(table, (self.cell, codes), counts)
        return pd.DataFrame(table, self.rows, labels)

    @property
    def firsts(self) -> Ints | slice:
        """The place of each cell's first piece."""
        if self.cell is None:
            return slice(None)
        return np.unique(self.cell, return_index=True)[1]

    @property
    def nobs(self) -> int:
        """The number of rows, or of those that the cells stand for."""
        return int(self.sampling.counts_of(len(self.y)).sum())

    @property
    def treated(self) -> np.ndarray:
        """Which rows are in that arm."""
        return self.arms.codes == self.arm

    @property
    def side(self) -> Ints:
        """Whether each row is a control, is in that arm, or is in another."""
        others = np.where(self.arms.codes == 0, UNTREATED, OTHER)
        return np.where(self.treated, TREATED, others)

    @property
    def treatment_name(self) -> str:
        """The treatment, with its arm if there are several."""
        name = self.arms.name
        labels = self.arms.labels
        return name if len(labels) == 2 else f"{name}[{labels[self.arm]}]"

    @property
    def rows(self) -> pd.Index:
        """The label of each row or cell of the data that was used."""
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
    known = given["propensity"]
    folds = given["folds"]
    raw = {}
    numbers = {}
    groups = {}
    if isinstance(known, pd.DataFrame):
        known = dict(known.items())
    if data is not None:
        data = as_table(data, notes)
        each = {KNOWN: known}
        if isinstance(known, Mapping):
            each = {f"{KNOWN}[{label}]": values for label, values in known.items()}
        for option, values in each.items():
            if values is not None and not options.is_number(values):
                raw[option] = _aligned(option, values, data)
        for option in "weights", counting.COUNTS:
            if given[option] is not None:
                numbers[option] = _aligned(option, given[option], data)
        groups = _clusters(_aligned("cluster", given["cluster"], data), data)
        if folding.are_labels(folds):
            raw["folds"] = _aligned("folds", folds, data)
    needs = Needs(numbers, groups=groups, raw=raw, offset="subtract")
    formula, effects = without_effects(formula, data)
    absorbed = {ABSORBED + term: term for term in effects}
    table, parsed = table_and_formula(
        formula,
        data,
        None,
        replace(needs, groups=groups | absorbed),
        notes,
        given["eval_env"],
    )
    code, parsed = treatment.split(parsed, _INSTEAD)
    terms = _modifiers(given["modifiers"], parsed, table)
    have = {frozenset(term) for term in parsed.terms}
    more = [term for term in terms if frozenset(term) not in have]
    parsed = replace(parsed, terms=(*parsed.terms, *more))
    if effects:
        parsed = effects_as_terms(parsed, effects, table)
        notes.add(
            f"The models adjust for the fixed effects of {options.listing(effects)}, "
            "which are no modifiers of the effect."
        )
    for own in (code, *parsed.responses):
        if any(own in term for term in parsed.terms):
            raise ObstatError(
                f"`{unquote(own)}` is the treatment or the outcome, so it cannot be a "
                "covariate or a modifier as well; drop it there"
            )
    needs = replace(
        needs,
        numbers={**numbers, "row": np.arange(len(table))},
        raw={**raw, "treatment": code},
        timing=Timing(on_panel="" if groups else _ON_PANEL, effects=effects),
    )
    sample = read_parsed(table, parsed, None, given["missing"], notes, needs, False)
    complete = len(sample)
    if counting.COUNTS in numbers:
        sample = _counted(sample, given["counts"], notes)
    has_empty_cells = len(sample) < complete
    if "weights" in numbers:
        sample = _weighted(sample, given["weights"], notes)
    places = sample.extras["row"].astype(np.int64)
    x = np.empty((len(sample), 0)) if sample.x is None else sample.x[:, 1:]
    x_names = sample.x_names[1:]
    if has_empty_cells:  # a level that only they have gets no column
        whole, x = DesignInfo.learn(table, parsed.terms, places, parsed.environment)
        x = x[:, 1:]
        x_names = whole.names[1:]
    if len(sample.y) > 1:
        raise ObstatError(
            f"the response has {len(sample.y)} columns; fit one at a time"
        )
    if x.shape[1] > MAX_COLUMNS:
        raise ObstatError(
            f"the covariates make {x.shape[1]:,} columns and the limit is "
            f"{MAX_COLUMNS:,}; drop some, or pool factor levels"
        )
    arms = Arms.of(
        sample.raw["treatment"],
        sample.extras.get(counting.COUNTS),
        given["treated"],
        given["control"],
        notes,
    )
    sampling = _sampling(sample, arms)
    design_info, v = DesignInfo.learn(table, terms, places, parsed.environment)
    known = None if known is None else arms.known(known, sample.raw, notes)
    fold = folding.assigned(
        sample.raw.get("folds", folds), x, arms, sampling, seed, notes
    )
    study = TreatmentData(
        sample.y[0].copy(),
        arms,
        sampling,
        x,
        v[:, 1:],
        known,
        np.zeros(len(sample), np.int64),
        sample.y_names[0],
        x_names,
        design_info,
        # A copy, since groups() and plot() read columns long after the fit.
        table.copy(),
        places,
    )
    if fold.ndim == 2:
        cell, fold, counts = cells.pieces(fold)
        study = study.cut(cell, counts)
    return replace(study, fold=fold)


def _aligned(option: str, given: Any, table: Table) -> Any:
    """Put a Series in the data's order, by its labels."""
    if not isinstance(given, pd.Series):
        return given
    labels = given.index
    wanted = table.index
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


def _clusters(given: Any, table: Table) -> dict[str, Any]:
    if given is None:
        return {}
    return dict(zip(_WAYS, grouping.ways(given, table), strict=False))


def _counted(sample: Sample, given: Any, notes: Notes) -> Sample:
    """Return the cells that hold any row."""
    kept = sample.extras[counting.COUNTS] > 0
    raw = {option: values[kept] for option, values in sample.raw.items()}
    return replace(counting.checked(sample, given, notes), raw=raw)


def _weighted(sample: Sample, given: Any, notes: Notes) -> Sample:
    """Return the rows that have any weight."""
    name = given if isinstance(given, str) else "weights"
    weights = sample.extras["weights"]
    outcomes.refuse_negative(pd.Series(weights, sample.rows, name=name))
    if not weights.any():
        raise ObstatError(f"`{name}` is 0 in every row; give some rows a weight")
    if counting.COUNTS not in sample.extras:
        counting.review_weights(weights, given, notes)
    if (kept := weights / weights.max() > 1e-100).all():
        return sample
    notes.add(f"Dropped {options.plural(int(np.sum(~kept)), 'row')} with no weight.")
    raw = {option: values[kept] for option, values in sample.raw.items()}
    return replace(sample.subset(kept), raw=raw)


def _sampling(sample: Sample, arms: Arms) -> Sampling:
    weights = sample.extras.get("weights")
    sampling = Sampling(
        None if weights is None else weights / weights.max(),
        tuple(group.codes.astype(np.int64) for group in sample.groups.values()),
        sample.extras.get(counting.COUNTS),
    ).take(slice(None))
    for k, name in enumerate(arms.words):
        if sampling.count(arms.codes == k) < 2:
            raise ObstatError(
                f"all {name} rows lie in one `cluster`, whose own level cannot be told "
                "from the effect; each arm needs 2 clusters, and 10 or more to be "
                "trusted"
            )
    return sampling
