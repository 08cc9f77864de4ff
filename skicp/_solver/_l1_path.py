"""The order in which columns enter the L1 path."""

from collections.abc import Callable

import numpy as np

from .._utils._typing import Floats, Ints
from ._newton import Penalty
from ._problem import Problem

_MAX_STEPS = 400


def entry_order(
    restrict: Callable[[Ints], Problem], start: Floats, unit_of: Ints, count: int
) -> list[int]:
    """The first `count` units with a non-zero parameter as the penalty falls; -1 is unpenalised.

    Only the parameters that have ever pulled harder than the penalty are fitted.
    """
    everything, penalised = restrict(np.arange(len(start))), unit_of >= 0
    x, working = start.copy(), ~penalised
    entered: list[int] = []
    strength = np.inf
    for _ in range(_MAX_STEPS):
        index = np.flatnonzero(working)
        penalty = Penalty(np.where(penalised[index], strength, 0.0), np.zeros(len(index)))
        x[index] = restrict(index).solve(x[index], penalty).parameters
        pull = np.abs(everything.evaluate(x).gradient()) * penalised
        if np.any(waiting := (pull > strength) & ~working):
            working = working | waiting
            continue

        # Of those that entered in one step, the larger coefficient entered first.
        active = [j for j in np.argsort(-np.abs(x), kind="stable") if x[j] and penalised[j]]
        entered = list(dict.fromkeys(entered + unit_of[active].tolist()))
        next_pull = pull[penalised & ~np.isin(unit_of, entered)].max(initial=0.0)
        if len(entered) >= count or next_pull < 1e-8:
            break
        # Go to just below where the next one would enter if the others stood still.
        strength = 0.98 * max(min(next_pull, strength), 0.7 * min(strength, pull.max()))
    return entered[:count]
