"""Long-run variance: Monte Carlo standard errors, streams and stopping rules."""
