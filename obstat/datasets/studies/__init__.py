"""Simulated studies with known answers, one file for each kind of data."""
