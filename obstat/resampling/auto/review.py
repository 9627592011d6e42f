"""What interval="auto" chose for each parameter."""

import numpy as np

from obstat.errors import Notes
from obstat.frames.arguments.options import listing
from obstat.functionals.fit import Fit
from obstat.resampling.auto.interval import AutoInterval

_PARTNERS = {"bca": "BCa's", "studentized": "the studentized bootstrap's"}


def explain(interval: AutoInterval, fit: Fit, notes: Notes) -> None:
    """Say which limits each parameter has."""
    names = np.array(fit.names)
    left = np.ones(len(names), bool)
    other = _PARTNERS[interval.partner.name] if interval.partner else ""
    kinds = [
        (interval.sound, "BCa"),
        (
            fit.trials > 0,
            "Clopper and Pearson's limits, at the effective number of trials",
        ),
        (
            interval.own.exact,
            "Woodruff's limits, from the share of rows below the quantile",
        ),
        (
            interval.partnered,
            f"the further of {other} limit and a jackknife's, with Student's t",
        ),
        (left, "a jackknife with Student's t, adjusted for leverage"),
    ]
    for marks, words in kinds:
        if (among := left & marks).any():
            which = "" if among.all() else f", for {listing(names[among].tolist())},"
            if "Student" in words:
                least = np.broadcast_to(interval.own.df, len(names))[among].min()
                more = " or more" if among.sum() > 1 else ""
                words += f" ({least:,.1f} degrees of freedom{more})"
            notes.add(f"interval='auto' chose{which} {words}.")
            left &= ~among
