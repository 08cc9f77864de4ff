"""From one fit of a set, the residuals for the mean of y and a measure of its spread."""

import numpy as np

from ..._likelihoods._spread import has_spread_scores, spread_scores
from ..._set_models._base import Subset
from ..._set_models._native import NativeModel, usable_fit
from ..._set_models._study import Study
from ..._utils._numerics import regression_slopes, submatrix
from ..._utils._typing import Floats
from .._regressions import Regressions, ScoreResiduals
from .._regressions._base import check_something_is_left

# In units of the typical size of a residual. For normal noise, that is 2.4 standard deviations.
_LARGEST_SIZE = 4.0
# A share of the mean size, which keeps the logarithm of a tiny residual from mattering.
_FLOOR = 0.05


class MeanResiduals:
    """The residuals of the GCM test, for a y whose spread cannot be tested."""

    has_spread = False

    def __init__(self, study: Study, regress: Regressions) -> None:
        self.model, self.design, self.regress = study.model, study.design, regress

    def __call__(self, subset: Subset) -> tuple[ScoreResiduals, ScoreResiduals | None]:
        """The residuals for the mean, and those for the spread."""
        return self._for_mean(subset), None

    def _for_mean(self, subset: Subset) -> ScoreResiduals:
        if self.regress.is_projection:
            return self.regress.smoothed_residuals(self.model, subset)
        fitted = self.model.residuals(subset)
        return _unsmoothed(fitted.values, fitted.variances, subset)

    def _smoothed(self, values: Floats, variances: Floats | None, subset: Subset) -> ScoreResiduals:
        smoothed, degrees = self.regress.residuals(values, subset)
        return ScoreResiduals(values, smoothed, variances, degrees)


class ResidualSizes(MeanResiduals):
    """For a continuous y without censoring, the spread is the absolute residual.

    Any function of y and the set is independent of the environment given an invariant set. So this
    needs no right model, and may be chosen for its light tails, which a squared residual lacks.
    """

    has_spread = True

    def __call__(self, subset: Subset) -> tuple[ScoreResiduals, ScoreResiduals]:
        residuals = self._for_mean(subset)
        sizes = np.abs(residuals.tested)
        relative = np.minimum(sizes / self._typical(sizes[0], subset), _LARGEST_SIZE)
        return residuals, self._smoothed(relative, None, subset)

    def _typical(self, sizes: Floats, subset: Subset) -> Floats:
        """A log-linear fit, which leaves the regression on the set little to explain."""
        share = self.design.weights * ~np.isnan(sizes)
        share, sizes = share / share.sum(), np.nan_to_num(sizes)
        logs = np.log(sizes + (_FLOOR * (sizes @ share) or 1.0))
        center, X = logs @ share, self.design.matrix[subset.columns]
        gram = submatrix(self.design.gram, subset.columns)
        trend = regression_slopes(gram, X @ (share * (logs - center))) @ X
        return np.exp(center + np.clip(trend, -30, 30))


class SpreadScores(MeanResiduals):
    """For a censored or discrete y, the spread is the model's score for it."""

    has_spread = True
    model: NativeModel

    def __call__(self, subset: Subset) -> tuple[ScoreResiduals, ScoreResiduals]:
        fit = usable_fit(self.model.fitter, subset.columns)
        mean, spread, variances = fit.point.residuals(), spread_scores(fit), fit.point.variances()
        # Without this, the two parts would see much the same under heavy censoring.
        weighted = self.design.weights * mean
        spread -= mean * (weighted @ spread) / (weighted @ mean or 1.0)
        if self.regress.is_projection:
            for_mean = self._smoothed(mean[None], variances, subset)
            check_something_is_left(for_mean.tested, np.abs(mean).max())
        else:
            for_mean = _unsmoothed(mean[None], variances, subset)
        return for_mean, self._smoothed(spread[None], variances, subset)


def residuals_with_spread(study: Study, regress: Regressions) -> MeanResiduals:
    """The kind that suits the model; it has no spread if neither does."""
    model = study.model
    if not regress.can_smooth:  # the spread may depend on the set, and must be regressed on it
        return MeanResiduals(study, regress)
    if model.has_continuous_response and study.sample.response.entry is None:
        return ResidualSizes(study, regress)
    if isinstance(model, NativeModel) and has_spread_scores(model.fitter.likelihood):
        return SpreadScores(study, regress)
    return MeanResiduals(study, regress)


def _unsmoothed(values: Floats, variances: Floats | None, subset: Subset) -> ScoreResiduals:
    return ScoreResiduals(values, values, variances, len(subset.columns) + 1.0)
