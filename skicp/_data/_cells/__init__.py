"""Read the cells of any table, and catch those that are not what they seem to be."""
