"""A local linear estimate, with an interval that allows for its worst bias."""
