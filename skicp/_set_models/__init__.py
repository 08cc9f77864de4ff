"""A response model as a search sees it: something to fit to one set after another."""
