"""From a formula and a data frame to clean arrays, with all input checks."""
