"""``obstat.datasets.coverage_studies``: the studies behind the calibration page."""

import importlib

from obstat.datasets.studies.study import Study
from obstat.frames.arguments import options

KINDS = ("series", "designs", "cutoffs", "panels", "clusters", "effects")


def coverage_studies(kind: str) -> dict[str, Study]:
    """Return simulated studies of one kind of data, each with a known answer.

    Parameters
    ----------
    kind : {"series", "designs", "cutoffs", "panels", "clusters", "effects"}
        Stationary series; regressions on steps, trends and seasons; jumps at a cutoff;
        replications, groups and panels; clusters and small samples; or treatments.

    Returns
    -------
    dict
        A study for each name. Its ``simulate(rng)`` returns a data set, and its
        ``fit(data)`` makes the default call, with its ``formula`` and ``options``.
        Its ``truth`` names the parameter of interest.

    See Also
    --------
    obstat.coverage : Count how often the interval holds the truth.
    hard_processes : The simulators of the first kind.

    Notes
    -----
    All the data is simulated. The defaults were chosen with these studies in view, so
    the manual's calibration page also reports others that were written afterwards.

    References
    ----------
    .. [1] Morris, T. P., White, I. R. and Crowther, M. J. (2019). Using simulation
       studies to evaluate statistical methods. Statistics in Medicine 38.

    Examples
    --------
    >>> import obstat
    >>> study = obstat.datasets.coverage_studies("designs")["step, AR 0.9, 300"]
    >>> study
    <Study of post, from obstat.ci('y ~ post', data)>
    >>> found = obstat.coverage(study.fit, study.simulate, n_sims=50, rng=0)
    >>> bool(found.coverage.item() > 0.85)
    True
    """
    # Each kind loads only the method that it calls.
    name = f"obstat.datasets.studies.{options.choice('kind', kind, KINDS)}"
    return dict(importlib.import_module(name).studies())
