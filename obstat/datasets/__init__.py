"""Seeded simulators. Each frame holds its true values in ``attrs["truth"]``."""

from obstat.datasets.traffic import traffic_cohort

__all__ = ["traffic_cohort"]
