"""Workers, Dask, progress and the cache. It knows no statistics."""
