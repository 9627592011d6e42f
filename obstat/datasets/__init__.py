"""Seeded simulators. Each frame holds its true values in ``attrs["truth"]``."""

from obstat.datasets.classes import correlated_classes
from obstat.datasets.effects import treatment_effects
from obstat.datasets.river import river_swim
from obstat.datasets.traffic import traffic_cohort

__all__ = ["correlated_classes", "river_swim", "traffic_cohort", "treatment_effects"]
