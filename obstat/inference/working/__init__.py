"""Intervals for a regression of any design, from working models of its errors."""
