"""The result base class, summaries, plots and ``compare``."""
