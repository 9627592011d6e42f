"""Limit distributions of the overlapping-batch statistics."""
