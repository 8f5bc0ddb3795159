"""Marginal likelihoods, by tempering from the prior."""
