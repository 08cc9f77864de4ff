"""Warm starts for the fits of many subsets.

The loss is approximated by a quadratic around the fit of a large set. The minimum of that over a
subset is a good start, and its Hessian a good guess. Unlike the previous fit's solution, it
depends on the subset alone, so results do not depend on the order of the fits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress, product
from typing import Self

import numpy as np

from .._utils._numerics import submatrix
from .._utils._typing import Floats, Ints, Mask
from ._lockstep import Start, starts_in_lockstep
from ._newton import Status, newton_step
from ._problem import Fit, Problem

_FITS_PER_APPROXIMATION = 32
_MAX_STRONG_FEATURES = 5


@dataclass(frozen=True)
class _Approximation:
    fitted: Mask  # the parameters that it has
    optimum: Floats
    hessian: Floats
    pull: Floats  # minus the approximation's gradient at zero

    @classmethod
    def of(cls, fit: Fit, size: int) -> Self | None:
        if fit.status is not Status.CONVERGED:
            return None
        optimum, pull, hessian = np.zeros(size), np.zeros(size), np.zeros((size, size))
        optimum[fit.index] = fit.parameters
        pull[fit.index] = fit.information @ fit.parameters - fit.point.gradient()
        hessian[np.ix_(fit.index, fit.index)] = fit.information
        return cls(np.isin(np.arange(size), fit.index), optimum, hessian, pull)

    def solve(self, problem: Problem, cold_loss: float) -> Fit | None:
        """None if the start is worse than a cold one."""
        if not self.fitted[problem.index].all():
            return None
        hessian, start = submatrix(self.hessian, problem.index), self.optimum[problem.index]
        gradient = hessian @ start - self.pull[problem.index]
        start = start + newton_step(hessian, gradient, start, problem.bounded, None)[0]
        point = problem.evaluate(start)
        return problem.solve(start, None, point, hessian) if point.loss <= cold_loss else None


class WarmStarts:
    """One approximation for each subset of the few strongest features, with all the others.

    A set then differs from its approximation only in features that matter little.
    """

    # Trial steps overflow; the line search sees the infinite loss and steps back.
    @np.errstate(all="ignore")
    def __init__(
        self, problem_of: Callable[[Ints], Problem], cold: Floats, feature_of: Ints, n_fits: int
    ) -> None:
        problem = problem_of(np.arange(len(feature_of)))
        point = problem.evaluate(cold[problem.index])
        full = problem.solve(cold[problem.index], None, point)
        self._cold_loss, self._feature_of = point.loss, feature_of
        self._strong: list[int] = []
        self._approximations: dict[tuple[bool, ...], _Approximation | None] = {}
        if (largest := _Approximation.of(full, len(cold))) is None:
            return

        count = int(np.clip(np.log2(n_fits / _FITS_PER_APPROXIMATION), 0, _MAX_STRONG_FEATURES))
        self._strong = _by_strength(full, feature_of)[:count] if count else []
        for absent in product((False, True), repeat=len(self._strong)):
            approximation: _Approximation | None = largest
            if any(absent):
                dropped = list(compress(self._strong, absent))
                problem = problem_of(np.flatnonzero(~np.isin(feature_of, dropped)))
                fit = largest.solve(problem, point.loss) or problem.solve(cold[problem.index], None)
                approximation = _Approximation.of(fit, len(cold))
            self._approximations[absent] = approximation

    def solve(self, problem: Problem) -> Fit | None:
        """The fit from a warm start, or None if there is no good one."""
        approximation = self._approximation(problem.columns, problem.index)
        return None if approximation is None else approximation.solve(problem, self._cold_loss)

    def together(
        self, gradients: Callable[[Floats], Floats], subsets: list[tuple[Ints, Ints]]
    ) -> list[Start | None]:
        """Far better starts, for subsets that are given by their columns and parameters."""
        nearest = {k: a for k, subset in enumerate(subsets) if (a := self._approximation(*subset))}
        if not nearest:
            return [None] * len(subsets)
        hessians = np.array([approximation.hessian for approximation in nearest.values()])
        pulls = np.array([approximation.pull for approximation in nearest.values()])
        free = np.zeros(pulls.shape, dtype=bool)
        for own, k in zip(free, nearest, strict=True):
            own[subsets[k][1]] = True
        found = dict(
            zip(nearest, starts_in_lockstep(gradients, hessians, pulls, free), strict=True)
        )
        return [found.get(k) for k in range(len(subsets))]

    def _approximation(self, columns: Ints, index: Ints) -> _Approximation | None:
        present = set(self._feature_of[columns].tolist())
        found = self._approximations.get(tuple(feature not in present for feature in self._strong))
        return found if found and len(columns) and found.fitted[index].all() else None


def _by_strength(fit: Fit, feature_of: Ints) -> list[int]:
    """The features by falling Wald statistic, without the columns of -1, which every set has."""
    covariance, beta = fit.inverse_information[fit.linear, fit.linear], fit.parameters[fit.linear]
    statistics, features = (
        {},
        np.repeat(feature_of[fit.columns], len(beta) // (len(fit.columns) or 1)),
    )
    for feature in set(features.tolist()) - {-1}:
        own = np.flatnonzero(features == feature)
        statistics[feature] = beta[own] @ np.linalg.lstsq(submatrix(covariance, own), beta[own])[0]
    return sorted(statistics, key=statistics.__getitem__, reverse=True)
