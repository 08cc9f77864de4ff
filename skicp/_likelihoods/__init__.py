"""Distributions, bases and baselines, and the likelihoods that are built from them."""
