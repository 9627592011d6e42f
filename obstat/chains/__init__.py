"""Controlled Markov chains: transition probabilities and the values of policies."""
