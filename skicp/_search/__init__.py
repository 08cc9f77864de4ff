"""Which sets to test, running them, and what follows from their p-values."""
