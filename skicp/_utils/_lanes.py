"""Matrix products in which not even the rounding of one column depends on the other columns.

BLAS chooses its order of summation by the shapes. So it is given the same shapes every time, with
the columns side by side in a fixed number of lanes.
"""

import numpy as np

from ._numerics import row_chunks
from ._typing import Floats, Mask

LANES = 8  # a whole number of vector registers, so that all lanes are treated alike
_BAND = 16
_CACHED_VALUES = 2**16


def lanes_in_cache(n_rows: int) -> int:
    """How many columns of this length to handle at a time."""
    return LANES * max(_CACHED_VALUES // (LANES * n_rows), 1)


def lane_values(matrix: Floats, columns: Floats) -> Floats:
    """matrix.T @ columns, for a matrix with long rows."""
    padded = np.ascontiguousarray(_padded(columns))
    result = np.empty((matrix.shape[1], padded.shape[1]))
    for rows in row_chunks(matrix.shape[1], len(matrix), 1024):
        np.matmul(matrix[:, rows].T, _in_lanes(padded), out=_in_lanes(result[rows]))
    return np.ascontiguousarray(result[:, : columns.shape[1]])


def lane_sums(matrix: Floats, columns: Floats, needed: Mask | None = None) -> Floats:
    """matrix @ columns, for a matrix with long rows. Rows that are not `needed` may come out 0."""
    lanes = np.ascontiguousarray(_in_lanes(_padded(columns)))
    bands = np.arange(0, len(matrix), _BAND)
    if needed is not None:
        bands = bands[np.logical_or.reduceat(needed, bands)]
    result = np.zeros((len(lanes), len(matrix), LANES))
    for rows in row_chunks(len(columns), 2 * _BAND):
        part, total = lanes[:, rows], np.zeros_like(result)
        for band in (slice(start, start + _BAND) for start in bands.tolist()):
            np.matmul(matrix[band, rows], part, out=total[:, band])
        result += total
    return result.swapaxes(0, 1).reshape(len(matrix), -1)[:, : columns.shape[1]]


def _padded(columns: Floats) -> Floats:
    if not (spare := -columns.shape[1] % LANES):
        return columns
    padded = np.zeros((len(columns), columns.shape[1] + spare))
    padded[:, :-spare] = columns
    return padded


def _in_lanes(columns: Floats) -> Floats:
    """A view of shape (n_groups, len(columns), LANES)."""
    return columns.reshape(len(columns), -1, LANES).swapaxes(0, 1)
