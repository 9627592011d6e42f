"""Coefficients of a log or a logit link, as rate ratios or odds ratios."""

import numpy as np
import pandas as pd

from obstat.frames.outcomes import BINOMIAL
from obstat.report import numbers


def table(tidy: pd.DataFrame, family: str) -> pd.DataFrame:
    """Return each term's ratio, its limits and its p-value, without the intercept."""
    tidy = tidy[~tidy["term"].str.fullmatch(r"Intercept(\[.*\])?")].set_index("term")
    with np.errstate(over="ignore"):
        ratios = np.exp(tidy[["estimate", "conf_low", "conf_high"]])
    name = "odds_ratio" if family in BINOMIAL else "rate_ratio"
    return ratios.rename(columns={"estimate": name}).assign(p_value=tidy["p_value"])


def rows(ratios: pd.DataFrame, head: list[str]) -> list[list[str]]:
    """Return such a table as a summary shows it; ``head`` is that of the estimates."""
    out = [["", str(ratios.columns[0]).replace("_", " "), *head[-2:]]]
    for term, ratio, low, high, _ in ratios.itertuples():
        spread = 2.5 * min(ratio - low, high - ratio)
        wide = not high < 10 * low
        out.append(
            [
                term,
                *(
                    f"{v:.4g}" if wide else numbers.resolved(v, spread)
                    for v in (ratio, low, high)
                ),
            ]
        )
    return out
