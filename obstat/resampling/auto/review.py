"""What interval="auto" chose, and where nothing can work."""

from collections.abc import Sequence

import numpy as np

from obstat.errors import Notes
from obstat.frames.arguments.options import listing, plural
from obstat.inference import proportions
from obstat.inference.jackknife import series
from obstat.native import Scheme
from obstat.resampling.auto.choice import Structure
from obstat.resampling.auto.interval import AutoInterval

_HOPELESS = 3
_PARTNERS = {"bca": "BCa's", "studentized": "the studentized bootstrap's"}


def explain(
    interval: AutoInterval,
    names: Sequence[str],
    scheme: Scheme,
    structure: Structure,
    notes: Notes,
) -> None:
    """Say what was chosen for which parameters, and warn."""
    jackknife, left = interval.jackknife, np.ones(len(names), bool)
    df, trials = (
        jackknife.pivot.df,
        np.broadcast_to(structure.trials, len(names)),
    )
    other = _PARTNERS[interval.partner.name] if interval.partner else ""
    kinds = [
        (interval.sound, "BCa"),
        (trials > 0, "Clopper and Pearson's limits, at the effective number of trials"),
        (
            [one is not None for one in jackknife.quantiles] or False,
            "Woodruff's limits, from the share of rows below the quantile",
        ),
        (
            interval.partnered,
            f"the further of {other} limit and a jackknife's, with Student's t",
        ),
        (True, "a jackknife with Student's t, adjusted for leverage"),
    ]
    for marks, words in kinds:
        if (among := left & marks).any():
            which = (
                ""
                if among.all()
                else f", for {listing(np.array(names)[among].tolist())},"
            )
            more = " or more" if among.sum() > 1 else ""
            least = f" ({df[among].min():,.1f} degrees of freedom{more})"
            notes.add(
                f"interval='auto' chose{which} {words}{least * ('Student' in words)}."
            )
            left &= ~among
    noun = "row" if scheme.clusters is None else "cluster"
    proportions.review_events(
        names,
        jackknife.spread.centre,
        trials * (noun == "cluster" or not structure.is_drawn),
        notes,
    )
    if structure.series is not None:
        series.review(jackknife, names, notes)
    elif (
        count := min(len(one.moves) for one in jackknife.measures)
    ) <= _HOPELESS and not trials.all():
        notes.warn(
            f"No method can give a reliable interval from {plural(count, noun)}. This "
            "one holds only if they are about normal."
        )
    else:
        series.review_lost(jackknife.measures[0].lost, names, noun, notes)
