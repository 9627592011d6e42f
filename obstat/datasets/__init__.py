"""Seeded simulators. Each frame holds its true values in ``attrs["truth"]``."""

from obstat.datasets.classes import correlated_classes
from obstat.datasets.effects import treatment_effects
from obstat.datasets.hard import hard_processes
from obstat.datasets.river import river_swim
from obstat.datasets.series import (
    ar1,
    flipping_state,
    garch_returns,
    persistent_regression,
    queue_waits,
)
from obstat.datasets.studies.catalogue import coverage_studies
from obstat.datasets.traffic import traffic_cohort

__all__ = [
    "ar1",
    "correlated_classes",
    "coverage_studies",
    "flipping_state",
    "garch_returns",
    "hard_processes",
    "persistent_regression",
    "queue_waits",
    "river_swim",
    "traffic_cohort",
    "treatment_effects",
]
