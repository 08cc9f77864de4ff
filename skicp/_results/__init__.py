"""What a fitted selector keeps, what follows from it, and its summary."""
