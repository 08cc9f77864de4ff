"""The GCM statistic: whether the products of two residuals have the mean zero."""

import numpy as np

from .._set_models._base import Subset
from .._set_models._study import Study
from .._utils._numerics import weighted_gram, whitener
from .._utils._sandwich import cluster_totals, hotelling_to_chi2, symmetric_whitener
from .._utils._typing import Floats, Mask
from ..exceptions import UntestableSetError
from ._base import DETERMINES_ENVIRONMENT, Scores

# A direction of the environment with less than this share of its variance left is determined.
_DETERMINED = 1e-8


class ResidualProducts:
    """With `guard`, the statistic is at most the one with the covariance that the model implies."""

    def __init__(self, study: Study, guard: bool) -> None:
        sample, self.guard = study.sample, guard
        self.weights, self.clusters, self.counts = sample.weights, sample.clusters, sample.counts
        if self.clusters is not None:
            totals = cluster_totals(study.design.matrix * self.weights, self.clusters)
            sizes = np.bincount(self.clusters, self.weights)
            # The share of each column's variance that lies between the clusters.
            self._between = totals**2 @ (1 / sizes) / sizes.sum()

    def scores(
        self,
        subset: Subset,
        residuals: Floats,
        env: Floats,
        variances: Floats | None,
        degrees_spent: float,
    ) -> Scores:
        """Both are what the set leaves, of shape (n_outputs, n_rows); NaN where never held out."""
        weights, counts, used = self.weights, self.counts, ~np.isnan(residuals[0] + env[0])
        if not used.all():
            residuals, env = residuals[:, used], env[:, used]
            weights, counts = weights[used], counts[used]
            variances = None if variances is None else variances[used]
        n = weights.sum()
        share = weights / n
        residuals, env = _unit_residuals(residuals, share), _unit_environment(env, share)

        products = (residuals[:, None] * env).reshape(-1, len(share))
        mean = products @ share
        whiten = symmetric_whitener(weighted_gram(products, share) - mean[:, None] * mean, 1e-10)
        if not len(whiten):
            raise UntestableSetError("the residual products are constant")
        if self.clusters is None:
            n_effective = max(n - degrees_spent * self.guard, 0.0)
            scores = np.sqrt(n_effective) * (whiten @ mean)
        else:
            terms = whiten @ products * share
            scores, n_effective = self._by_cluster(subset, terms, used, degrees_spent)

        if self.guard:
            implied = n_effective * _implied_statistic(mean, env, variances, share)
            if (statistic := scores @ scores) > implied:
                scores *= np.sqrt(implied / statistic)
        return Scores((scores,), float(counts.sum()))

    def _by_cluster(
        self, subset: Subset, terms: Floats, used: Mask, degrees_spent: float
    ) -> tuple[Floats, float]:
        """The scores, and how many independent rows would give as precise a mean.

        The rows' `terms` sum to the mean of the products, in units of their standard deviation.
        """
        assert self.clusters is not None
        sizes = np.bincount(self.clusters[used], self.weights[used])
        totals, mean = cluster_totals(terms, self.clusters[used]), terms.sum(axis=1)
        centered = totals - mean[:, None] * (sizes / sizes.sum())
        n_clusters = np.count_nonzero(sizes)
        # A regression shrinks the totals as far as it spends its terms on whole clusters.
        between = self._between[subset.columns].max(initial=0.0)
        left = n_clusters - 1 - max(degrees_spent - 1, len(subset.columns)) * between
        covariance = centered @ centered.T * (n_clusters / max(left, 1e-9))

        whiten = symmetric_whitener(covariance, 1e-10 * covariance.trace())
        scores = whiten @ mean
        statistic = float(scores @ scores)
        chi2 = hotelling_to_chi2(statistic, len(mean), left)
        if len(scores) < len(mean):
            raise UntestableSetError("the clusters' totals do not vary in every direction")
        return scores * np.sqrt(chi2 / (statistic or 1.0)), len(mean) / covariance.trace()


def _unit_residuals(residuals: Floats, share: Floats) -> Floats:
    spread = weighted_gram(residuals, share)
    if not spread.trace() > 0:
        raise UntestableSetError("the residuals are all zero, so nothing is left to test")
    if len(spread) == 1:
        return residuals / np.sqrt(spread)
    return symmetric_whitener(spread, 1e-10 * spread.trace()) @ residuals


def _unit_environment(env: Floats, share: Floats) -> Floats:
    """Only the directions in which something is left, so that rounding is never a statistic."""
    whiten = symmetric_whitener(weighted_gram(env, share), _DETERMINED)
    if not len(whiten):
        raise UntestableSetError(DETERMINES_ENVIRONMENT)
    return whiten * env if len(env) == 1 else whiten @ env


def _implied_statistic(mean: Floats, env: Floats, variances: Floats | None, share: Floats) -> float:
    """The statistic with the residuals' variances taken from the model, or else as equal.

    Only their pattern over the rows counts, so overdispersion does no harm.
    """
    if variances is None:
        return float(mean @ mean)
    pattern = share * variances
    standardized = whitener(weighted_gram(env, pattern) / pattern.sum(), 1e-10) @ mean
    return float(standardized @ standardized)
