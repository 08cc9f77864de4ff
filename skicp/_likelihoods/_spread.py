"""Scores for the spread of y, which have the mean zero however y is censored."""

from .._solver._likelihood import Likelihood
from .._solver._problem import Fit
from .._utils._numerics import mid_ranks
from .._utils._typing import Floats
from ._cox import PartialEvaluation, PartialLikelihood
from ._transformation import TransformationEvaluation, TransformationLikelihood


def has_spread_scores(likelihood: Likelihood) -> bool:
    """Not if h takes a single value, as for two classes or one event time; nor in a GLM."""
    if isinstance(likelihood, PartialLikelihood):
        return bool(likelihood.times.min() < likelihood.times.max())
    return isinstance(likelihood, TransformationLikelihood) and len(likelihood.baseline) > 1


def spread_scores(fit: Fit) -> Floats:
    """Each row's derivative of its log-likelihood in a factor c on h(y) - x'β, at c = 1.

    Cox's model has no h. Its score is for a log hazard ratio that grows with the rank of time.
    """
    point = fit.point
    if isinstance(point, PartialEvaluation):
        times, events = point.likelihood.times, point.likelihood.event_weight
        return point.residuals_over_time(mid_ranks(times, events) - 0.5)
    assert isinstance(point, TransformationEvaluation)
    likelihood = point.likelihood
    terms = (fit.parameters @ point.matrix) * point.dz
    terms[: len(point.ds)] += (fit.parameters[point.slopes] @ likelihood.widths) * point.ds
    return likelihood.per_row(likelihood.sign * terms)
