"""Overlapping batches of one series: their plan, their estimators and OB-I adjusted."""
