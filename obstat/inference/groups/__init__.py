"""Estimates from several groups, and comparisons between them."""
