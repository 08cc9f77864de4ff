"""Choose the smoothness of each curve in an additive shift."""

from dataclasses import replace

import numpy as np

from .._utils._typing import Floats
from ._newton import Penalty, Status
from ._problem import Fit, Problem

_MAX_ROUNDS = 50


def fit_smooth(
    problem: Problem, start: Floats, elastic_net: Penalty | None, roughness: list[Floats], n: float
) -> Fit:
    """Fit with a roughness penalty on each curve, whose terms are the last parameters.

    The Fellner-Schall iteration sets the penalties. It climbs the Laplace approximation of the
    marginal likelihood (Wood and Fasiolo, 2017).
    """
    curve = np.repeat(np.arange(len(roughness)), [len(terms) for terms in roughness])
    rough, spline = np.concatenate(roughness), slice(problem.linear.stop, None)
    base = elastic_net or Penalty(np.zeros(len(start)), np.zeros(len(start)))
    smoothness, last_degrees = np.full(len(roughness), 1e-3 * n), np.full(len(roughness), np.inf)
    n_iter = 0
    for _ in range(_MAX_ROUNDS):
        l2 = np.concatenate([base.l2[: spline.start], smoothness[curve] * rough])
        fit = problem.solve(start, Penalty(base.l1, l2))
        start, n_iter = fit.parameters, n_iter + fit.n_iter
        if fit.status is not Status.CONVERGED or not np.isfinite(fit.dispersion):
            break
        shrinkage = (l2 * fit.inverse_information.diagonal())[spline]
        degrees = np.maximum(np.bincount(curve, 1 - shrinkage), 1e-10)
        if np.abs(degrees - last_degrees).max() < 0.01:
            break
        energy = np.bincount(curve, rough * start[spline] ** 2)
        smoothness = np.clip(fit.dispersion * degrees / energy, 1e-9 * n, 1e4 * n)
        last_degrees = degrees
    return replace(fit, n_iter=n_iter)
