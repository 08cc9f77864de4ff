"""Types, numerics, option checks, text tables and warnings, for every layer."""
