"""Regressions: the default for any design, predictions and their plot."""
