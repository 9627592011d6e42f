"""From a method's name to its fit."""

import numpy as np

from obstat.discontinuity.fit_local import fit_local
from obstat.discontinuity.fitting import Fitted
from obstat.discontinuity.settings import Settings
from obstat.discontinuity.study import Study
from obstat.errors import Notes


def fit(study: Study, settings: Settings, notes: Notes) -> Fitted:
    """Fit the study as the settings say."""
    # Overflow shows in the estimates, which are checked.
    with np.errstate(all="ignore"):
        if settings.method == "local":
            return fit_local(study, settings, notes)
        # It imports SciPy's solvers, which are slow to load.
        from obstat.discontinuity.fit_gam import fit_gam

        return fit_gam(study, settings, notes)
