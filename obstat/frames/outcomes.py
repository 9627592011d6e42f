"""Checks of counts and their exposure, for generalised linear models."""

from typing import Any

import numpy as np
import pandas as pd

from obstat.errors import Notes, ObstatError
from obstat.frames.arguments.options import plural
from obstat.frames.data import columns
from obstat.frames.sample import Sample
from obstat.native import Floats

#: Those with a logit link, and those whose variance has a free scale.
BINOMIAL = ("binomial", "quasibinomial")
QUASI = ("quasipoisson", "quasibinomial")
FAMILIES = ("gaussian", "poisson", "quasipoisson", "negbin", *BINOMIAL)
NO_OFFSET = (
    "a binomial `family` takes no offset; pass the trials as `exposure`, or write "
    "cbind(successes, failures)"
)


def _refuse(values: pd.Series, bad: Any, what: str, remedy: str) -> None:
    if bad.any():
        raise ObstatError(
            f"{columns.bad_rows(str(values.name), values, bad, what)}; {remedy}"
        )


def refuse_negative(amounts: pd.Series) -> None:
    """Refuse an exposure or a weight under zero."""
    _refuse(
        amounts,
        amounts.to_numpy() < 0,
        "a negative value",
        "correct or drop those rows",
    )


def check(y: pd.Series, exposure: Floats | None, name: str, family: str) -> None:
    """Refuse an outcome that the family cannot have; ``name`` is the exposure's."""
    values = y.to_numpy()
    if family != "gaussian":
        _refuse(
            y,
            values < 0,
            "a negative count",
            "correct those rows, or pass family='gaussian'",
        )
    if family not in ("gaussian", *QUASI):
        quasi = "quasibinomial" if family == "binomial" else "quasipoisson"
        remedy = f"pass counts with their `exposure`, or family={quasi!r}"
        _refuse(y, values != np.floor(values), "no whole count", remedy)
    if exposure is not None:
        what = f"events where `{name}` is 0"
        _refuse(
            y,
            (values != 0) & (exposure == 0),
            what,
            "correct the exposure, or drop those rows",
        )
    if family in BINOMIAL and exposure is None:
        _refuse(y, values > 1, "more than 1", "pass the number of trials as `exposure`")
    elif family in BINOMIAL:
        _refuse(
            y,
            values > exposure,
            f"more events than `{name}` has trials",
            "correct those rows",
        )


def without_empty_rows(sample: Sample, notes: Notes) -> Sample:
    """Drop the rows that have no weight, or no exposure and no events."""
    empty = sample.extras.get("weights", 1) == 0
    empty |= (sample.extras.get("exposure", 1) == 0) & (sample.y[0] == 0)
    if not np.any(empty) or np.all(empty):
        return sample
    notes.add(
        f"Dropped {plural(int(np.sum(empty)), 'row')} with no weight or exposure."
    )
    return sample.subset(~np.asarray(empty))
