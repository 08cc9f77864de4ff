"""The generalised covariance measure (Algorithm 2 of the paper)."""

import numpy as np
from scipy import special

from .._numerics import weighted_gram, whitener
from .._typing import Floats
from ..exceptions import UntestableSetError
from ..models._base import check_option
from ..models._subsets import Subset
from ._base import InvarianceTest, SetTest, Study
from ._regressions import EstimatorRegressions, SieveRegressions, prepare_regressions

# A direction of the environment with less than this share of its variance left is determined.
_DETERMINED = 1e-8


class GCMTest(InvarianceTest):
    """Test that the score residuals are uncorrelated with what X^S leaves of the environment.

    With R the score residual and L = R (E - E[E | X^S]), the statistic n L̄' Cov(L)⁻¹ L̄ is
    compared with χ² on the rank of Cov(L) (Kook et al., 2024, Algorithm 2; Shah and Peters, 2020).
    The selector's ``env_regressor`` estimates E[E | X^S].

    It is asymptotically valid when the product of the two regressions' errors vanishes faster than
    1 / √n, for any response, censoring and environment. It sees changes in the mean of the
    residuals, not in their spread.

    Parameters
    ----------
    smooth_residuals : "auto" or bool, default="auto"
        Whether to regress the score residuals on X^S too, and test what is left. Under a wrong
        response model, the bias is then the product of two small errors.
    small_sample : "auto" or bool, default="auto"
        Whether to guard the level in thin data. The statistic is then the smaller of the one above
        and the one with the covariance that the model implies, which matters for rare events and
        small environments, and it is reduced for the degrees of freedom that the sieve spent.

    Notes
    -----
    ``"auto"`` means True with :class:`SieveRegressor`. With any other regressor it means False,
    and the test is Algorithm 2 to the letter.
    """

    def __init__(
        self, smooth_residuals: bool | str = "auto", small_sample: bool | str = "auto"
    ) -> None:
        self.smooth_residuals = smooth_residuals
        self.small_sample = small_sample

    def _prepare(self, study: Study) -> SetTest:
        check_option(self.smooth_residuals, "smooth_residuals", ("auto", True, False))
        check_option(self.small_sample, "small_sample", ("auto", True, False))
        return _GCMSetTest(self, study)


class _GCMSetTest(SetTest):
    def __init__(self, test: GCMTest, study: Study) -> None:
        self.model, self.weights = study.model, study.sample.weights
        self.model.expect(study.n_sets)
        self.regress = prepare_regressions(study)
        self.is_self_contained = is_sieve = isinstance(self.regress, SieveRegressions)
        self.holds_rows_out = self.regress.holds_rows_out
        self.smooth, self.guard = (
            is_sieve if option == "auto" else bool(option)
            for option in (test.smooth_residuals, test.small_sample)
        )
        if (
            self.smooth
            and isinstance(self.regress, EstimatorRegressions)
            and self.regress.regressor is None
        ):
            raise test._unsuited(
                "cannot smooth the residuals with a classifier", "a regressor as env_regressor"
            )
        self.description = f"GCM with {self.regress.description}" + (
            ", cross-fitted" if study.folds else ""
        )
        if self.model.is_black_box:
            self.caveat = (
                "With a black-box model the test has no level guarantee of its own: it holds only "
                "if both regressions are accurate."
            )

    def pvalue(self, subset: Subset) -> float:
        fitted = self.model.residuals(subset)
        env, env_degrees = self.regress.environment(subset)
        residuals, degrees = fitted.values, len(subset.columns) + 1.0
        if self.smooth:
            residuals, degrees = self.regress.residuals(residuals, subset)

        weights, variances = self.weights, fitted.variances
        if not (known := ~np.isnan(residuals[0] + env[0])).all():
            residuals, env, weights = residuals[:, known], env[:, known], weights[known]
            variances = None if variances is None else variances[known]
        n = weights.sum()
        share = weights / n

        # Keep the directions in which something is left, so that rounding is never a statistic.
        spread = weighted_gram(residuals, share)
        if np.trace(spread) <= 1e-12 * np.nanmean(fitted.values**2):
            raise UntestableSetError(
                "the features determine the residuals, so nothing is left to test"
            )
        env_spread = weighted_gram(env, share)
        to_env = whitener(env_spread, _DETERMINED)
        if not len(to_env):
            raise UntestableSetError(
                "the set determines the environment, so nothing is left to test"
            )
        to_residual = whitener(spread, 1e-10 * np.trace(spread))
        transform = (to_residual[:, None, :, None] * to_env[None, :, None, :]).reshape(
            len(to_residual) * len(to_env), -1
        )

        products = (residuals[:, None] * env).reshape(-1, len(share))
        mean = transform @ (products @ share)
        covariance = transform @ weighted_gram(products, share) @ transform.T - np.outer(mean, mean)
        statistic, rank = _quadratic_form(mean, covariance)
        if not rank:
            raise UntestableSetError("the residual products are constant")
        if self.guard:
            implied = np.eye(len(mean))
            if variances is not None:
                implied = transform @ weighted_gram(env, share * variances) @ transform.T
            statistic = min(statistic, _quadratic_form(mean, implied)[0])
            n -= min(degrees, env_degrees)
        return float(special.chdtrc(rank, n * statistic))


def _quadratic_form(mean: Floats, covariance: Floats) -> tuple[float, int]:
    standardized = whitener(covariance, 1e-10) @ mean
    return float(standardized @ standardized), len(standardized)
