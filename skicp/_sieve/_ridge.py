"""Ridge regression from a Gram matrix."""

import numpy as np
from scipy.linalg import lapack

from .._utils._typing import Floats

PENALTIES = np.logspace(-6, 2, 25)


def ridge_with_penalty(gram: Floats, cross: Floats, penalty: float) -> tuple[Floats, float]:
    """The coefficients and degrees of freedom, from X'X / n and X'Y / n."""
    factor, coefficients, _ = lapack.dposv(gram + penalty * np.eye(len(gram)), cross, lower=True)
    inverse_root = np.tril(lapack.dtrtri(factor, lower=True)[0])
    return coefficients, len(gram) - penalty * float(np.vdot(inverse_root, inverse_root))


def ridge_by_gcv(
    gram: Floats, cross: Floats, total: float, n: float
) -> tuple[Floats, float, float]:
    """The coefficients, degrees of freedom and penalty, from X'X / n, X'Y / n and |Y|² / n.

    Generalised cross-validation chooses the penalty. The matrix is reduced to tridiagonal form,
    where each one costs O(k); the usual eigendecomposition would dominate a search.
    """
    k, n_outputs = cross.shape
    diagonal, rotated, off_diagonal = gram[0], cross.copy(), np.zeros(k)
    values = diagonal
    if k > 1:
        packed, diagonal, off_diagonal[:-1], tau, _ = lapack.dsytrd(gram, lower=True)
        reflectors = np.asfortranarray(packed[1:, :-1])
        rotated[1:] = lapack.dormqr("L", "T", reflectors, tau, cross[1:], n_outputs)[0]
        values = lapack.dsterf(diagonal, off_diagonal[:-1])[0]

    # All penalties at once, as one tridiagonal system of independent blocks.
    grid = PENALTIES[:, None]
    below = off_diagonal[None].repeat(len(grid), 0).ravel()[:-1]
    right = rotated[None].repeat(len(grid), 0).reshape(-1, n_outputs)
    solved = lapack.dptsv((diagonal + grid).ravel(), below, right)[2].reshape(len(grid), -1)

    errors = total - solved @ rotated.ravel() - PENALTIES * (solved * solved).sum(axis=1)
    degrees = (1 / (values + grid)) @ values
    best = (errors / (n - degrees) ** 2).argmin()
    coefficients = solved[best].reshape(k, n_outputs)
    if k > 1:
        coefficients[1:] = lapack.dormqr("L", "N", reflectors, tau, coefficients[1:], n_outputs)[0]
    return coefficients, float(degrees[best]), float(PENALTIES[best])
