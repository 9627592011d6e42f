"""Overlapping-batch intervals."""
