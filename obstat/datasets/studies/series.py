"""The hard series, as studies of their last parameter."""

from obstat.batching.ci import ci
from obstat.datasets.hard import hard_processes
from obstat.datasets.studies.study import Study


def studies() -> dict[str, Study]:
    """Return them by name."""
    return {
        name: Study(p.simulate, ci, p.formula, dict([*p.truth.items()][-1:]), p.options)
        for name, p in hard_processes().items()
    }
