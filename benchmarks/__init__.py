"""Measurements of skicp: its error rates and its speed."""
