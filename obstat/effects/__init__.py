"""Heterogeneous treatment effects: ``obstat.cate``."""
