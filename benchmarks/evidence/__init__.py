"""Simulations that show where skicp keeps its error rate, and where it does not.

Run ``python -m benchmarks.evidence --help`` from the root of the repository.
"""
