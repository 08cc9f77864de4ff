"""Which sets to test."""
