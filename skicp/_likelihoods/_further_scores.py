"""Scores for the level and the spread of y, which have the mean zero however y is censored.

For right-censored times, a score is a sum over a row's time at risk. Each period of that time may
then count with a weight, and the mean is still zero if the model is right.
"""

from dataclasses import dataclass

import numpy as np

from .._solver._likelihood import Likelihood
from .._solver._problem import Fit
from .._utils._numerics import mid_ranks
from .._utils._typing import Floats, Ints
from ._cox import PartialEvaluation, PartialLikelihood
from ._transformation import TransformationEvaluation, TransformationLikelihood


@dataclass(frozen=True)
class TimeWeights:
    """A weight for each group of rows in each period. A period ends at the time of an event."""

    weights: Floats  # (n_groups, n_periods)
    groups: Ints
    ends: Ints  # the rows whose times end the periods, but for the last
    time: Floats
    entry: Floats | None

    def period(self, times: Floats) -> Ints:
        return np.searchsorted(self.time[self.ends], times)


def has_further_scores(likelihood: Likelihood) -> bool:
    """Not if h takes a single value, as for two classes or one event time; nor in a GLM."""
    if isinstance(likelihood, PartialLikelihood):
        return bool(likelihood.times.min() < likelihood.times.max())
    return isinstance(likelihood, TransformationLikelihood) and len(likelihood.baseline) > 1


def takes_time_weights(likelihood: Likelihood) -> bool:
    """Whether the likelihood has only exact and right-censored terms."""
    if isinstance(likelihood, TransformationLikelihood):
        return 0 < likelihood.exact.stop == likelihood.right.start
    return isinstance(likelihood, PartialLikelihood)


def level_and_spread_scores(fit: Fit, over_time: TimeWeights | None = None) -> Floats:
    """Shape (2, n_rows): the derivatives in a shift of z = h(y) - x'β, and in a factor on z.

    Cox's model has no h. Its second score is for a log hazard ratio that grows with time's rank.
    """
    point = fit.point
    if isinstance(point, PartialEvaluation):
        return _of_cox(point, over_time)
    assert isinstance(point, TransformationEvaluation)
    likelihood, z = point.likelihood, fit.parameters @ point.matrix
    terms = np.array([point.dz, z * point.dz])
    terms[1, : len(point.ds)] += (fit.parameters[point.slopes] @ likelihood.widths) * point.ds
    if over_time is not None:
        h = fit.parameters[: len(likelihood.baseline)] @ likelihood.baseline
        terms = _weighted(terms, likelihood, h, z - h, over_time)
    return likelihood.each_per_row(likelihood.sign * terms)


def _of_cox(point: PartialEvaluation, over_time: TimeWeights | None) -> Floats:
    times = point.likelihood.times
    factors = np.array([np.ones(len(times)), mid_ranks(times, point.likelihood.event_weight) - 0.5])
    if over_time is None:
        return np.array([point.residuals_over_time(factor) for factor in factors])
    scores, periods = np.empty((2, point.likelihood.n_rows)), over_time.period(times)
    for group, weights in enumerate(over_time.weights):
        rows = over_time.groups == group
        scores[:, rows] = [point.residuals_over_time(f * weights[periods])[rows] for f in factors]
    return scores


def _weighted(
    terms: Floats,
    likelihood: TransformationLikelihood,
    h: Floats,
    shift: Floats,
    over_time: TimeWeights,
) -> Floats:
    """Summation by parts: up to a period's end, a row has the score of one censored there."""
    rows = likelihood.rows
    times = over_time.time[rows]
    if over_time.entry is not None:
        times = np.where(likelihood.sign < 0, over_time.entry[rows], times)
    periods, groups, weights = over_time.period(times), over_time.groups[rows], over_time.weights
    weighted = terms * weights[groups, periods]
    h_at_ends = h[np.searchsorted(rows[likelihood.exact], over_time.ends)]
    for period, drop in enumerate(-np.diff(weights).T):
        later = np.flatnonzero(periods > period)
        z = h_at_ends[period] + shift[later]
        censored = drop[groups[later]] * likelihood.distribution._survival_terms(z)[1]
        weighted[0, later] += censored
        weighted[1, later] += z * censored
    return weighted
