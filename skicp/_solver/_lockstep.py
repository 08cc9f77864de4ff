"""Quasi-Newton steps for many subsets at once, each a few matrix products for all of them.

This only finds starts. The solver takes each one from there, and alone judges whether the fit has
converged. So nothing here needs a line search: a subset that makes slow progress is left to it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._utils._typing import Floats, Mask

# After a step with this decrement, the next is seldom above the solver's default tolerance.
_LAST_DECREMENT = 1e-10
_FAST = 0.1
_MAX_STEPS = 12


class Start(NamedTuple):
    """The parameters of one subset, and a guess of the Hessian there."""

    parameters: Floats
    hessian: Floats


def starts_in_lockstep(
    gradients: Callable[[Floats], Floats], hessians: Floats, pulls: Floats, free: Mask
) -> list[Start | None]:
    """Go on from the minimum of x'Hx / 2 - pull'x over each subset's `free` parameters.

    Arrays have a row for each subset, but `gradients` takes and returns a column for each.
    """
    identity = np.eye(free.shape[1])
    hessians = np.where(free[:, :, None] & free[:, None], hessians, identity)
    inverses = np.linalg.inv(hessians)
    x = _times(inverses, pulls * free)
    steps, last_gradient = np.zeros_like(x), np.zeros_like(x)
    last_decrement, is_near = np.full(len(x), np.inf), np.zeros(len(x), dtype=bool)
    active = np.arange(len(x))
    for count in range(_MAX_STEPS):
        gradient = np.where(free[active], gradients(x[active].T.copy()).T, 0.0)
        if count:
            inverses[active] = _bfgs(
                inverses[active], steps[active], gradient - last_gradient[active]
            )
        steps[active], last_gradient[active] = -_times(inverses[active], gradient), gradient
        x[active] += steps[active]
        decrement = -(gradient * steps[active]).sum(axis=1)
        is_near[active] = np.abs(decrement) <= _LAST_DECREMENT
        is_fast = (decrement > _LAST_DECREMENT) & (decrement < _FAST * last_decrement[active])
        last_decrement[active] = decrement
        if not len(active := active[is_fast]):
            break
    hessians[is_near] = np.linalg.inv(inverses[is_near])
    return [
        Start(x[k, own], hessians[k, own][:, own]) if is_near[k] else None
        for k, own in enumerate(free)
    ]


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def _bfgs(inverses: Floats, steps: Floats, changes: Floats) -> Floats:
    """Update inverse Hessians for the changes of the gradient that some steps made."""
    curvature = (steps * changes).sum(axis=1, keepdims=True)
    pulled = _times(inverses, changes) / curvature
    stretch = (1 / curvature + (pulled * changes).sum(axis=1, keepdims=True) / curvature) / 2
    half = (stretch * steps - pulled)[:, :, None] * steps[:, None]
    return inverses + half + half.transpose(0, 2, 1)
