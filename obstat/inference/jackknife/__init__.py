"""Intervals from deleting whole clusters, series or stretches of time."""
