"""How often intervals hold a simulated truth."""
