"""Dividing the level between the two tails of a GCM statistic with one degree of freedom.

The statistic uses only what the sieve leaves of the environment. If the environment shifts the
residuals, they also follow the curved part of its regression on the set. So would the residuals of
a wrong model, which is why that part cannot count as evidence. But under the null hypothesis it is
uncorrelated with the statistic, and so asymptotically independent. It can therefore choose the tail
to favour, and the p-value stays uniform: a spending function, as in Hoff and Yu (2019).
"""

import numpy as np

from .._set_models._base import Subset
from .._set_models._study import Study
from .._utils._numerics import regression_slopes, weighted_gram
from .._utils._typing import Floats

# The other tail keeps a tenth of the level, so that a misleading hint cannot hide a large effect.
_MAX_LEAN = 0.8
# The size of the statistic at which the choice of the tail matters most.
_BORDERLINE = 2.5
# A hint at a statistic this large comes from an obvious shift or from a wrong model. The first
# needs no help, and the second leaves its bias in the very tail that would be favoured.
_FADE = (5.0, 7.0)


class AdaptiveTails:
    """For an environment of one dimension: two levels, or one continuous column."""

    def __init__(self, study: Study) -> None:
        self.design, (self.environment,) = study.design, study.environment.basis
        self.n = study.design.weights.sum()
        self.share = study.design.weights / self.n

    def pvalue(
        self, two_sided: float, subset: Subset, residuals: Floats, smoothed: Floats, env: Floats
    ) -> float:
        """Adapt a p-value. `smoothed` and `env` are what the sieve left, in their own units."""
        # The observed variances: with the model's, uneven noise would tie hint and statistic.
        spread = self.share @ smoothed**2
        pattern = self.share * smoothed**2 / spread
        curved = self._curved_part(subset, env, pattern)
        left, explained = pattern @ env**2, pattern @ curved**2
        if explained <= 1e-10 * left:
            return two_sided

        # Under a shift, the hint is `explained / left` times the mean of the statistic, plus noise.
        hint = self.share @ (residuals * curved) * np.sqrt(self.n / (left * spread))
        lean = np.clip(np.tanh(_BORDERLINE * hint), -_MAX_LEAN, _MAX_LEAN)
        lean *= np.interp(abs(hint) * left / explained, _FADE, (1.0, 0.0))
        lean *= np.sign(self.share @ (smoothed * env))
        return float(min(two_sided / (1 + lean), (2 - two_sided) / (1 - lean)))

    def _curved_part(self, subset: Subset, env: Floats, pattern: Floats) -> Floats:
        """What neither the linear terms nor `env` span of the environment, under these weights."""
        others = np.vstack([np.ones(len(env)), self.design.matrix[subset.columns], env])
        cross = others @ (pattern * self.environment)
        slopes = regression_slopes(weighted_gram(others, pattern), cross)
        return self.environment - slopes @ others
