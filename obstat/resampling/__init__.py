"""The bootstrap, and bootstrapped pivots."""
