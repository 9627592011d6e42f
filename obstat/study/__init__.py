"""Simulation studies: ``obstat.coverage``."""
