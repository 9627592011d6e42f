"""Rerun docs/performance.md: ``python -m benchmarks.performance [tables]``."""

from benchmarks import pages
from benchmarks.performance import defaults, families, interrupts, models, scale, speed

TABLES = [
    speed.peers,
    speed.shapes,
    speed.distributions,
    models.models,
    defaults.default_interval,
    defaults.regressions,
    defaults.groups,
    defaults.clusters,
    defaults.cutoffs,
    families.gam,
    families.bagging,
    families.chains,
    families.stream,
    scale.mapped,
    scale.dask,
    interrupts.interrupts,
]

if __name__ == "__main__":
    pages.main("performance.md", TABLES)
