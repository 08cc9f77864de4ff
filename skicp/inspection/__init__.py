"""Summaries, plots and the stability of a selection."""

from .._report import Summary

__all__ = ["Summary"]
