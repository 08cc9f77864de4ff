"""Newton's method, penalties, warm starts and the L1 path. It sees arrays only."""
