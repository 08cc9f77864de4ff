"""Transformation models as estimators: P(Y <= y | x) = F(h(y) - x'β)."""

import numbers
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils import check_scalar
from sklearn.utils.validation import check_is_fitted

from .._data import Response, Sample, read_columns, recode
from .._likelihoods._baseline import Baseline, ContinuousBaseline, DiscreteBaseline
from .._likelihoods._bases import Basis, BernsteinBasis, LinearBasis
from .._likelihoods._distributions import Distribution, Logistic, MinExtreme, resolve_distribution
from .._likelihoods._transformation import TransformationEvaluation
from .._solver._likelihood import Likelihood
from .._solver._problem import Fit
from .._utils._typing import Array, Floats
from .._utils._validation import check_option
from ._docstrings import documented
from ._predictions import FullLikelihoodModel, SurvivalRegressor, time_grid
from ._summary import Ratio


class TransformationModel(FullLikelihoodModel):
    """The engine of all transformation models; a subclass chooses F and h."""

    distribution: str | Distribution

    @abstractmethod
    def _build_baseline(self, response: Response, weights: Floats) -> Baseline: ...

    def _build_likelihood(self, response: Response, weights: Floats) -> Likelihood:
        self._F = resolve_distribution(self.distribution)
        self._baseline = self._build_baseline(response, weights)
        return self._baseline.likelihood(self._F, response, weights)

    def _store_baseline(self, fit: Fit, likelihood: Likelihood, sample: Sample) -> None:
        self._baseline.theta = fit.parameters[: fit.linear.start].copy()

    @property
    def _is_continuous(self) -> bool:
        return isinstance(self._baseline, ContinuousBaseline)

    @property
    def _ratio_of_effects(self) -> Ratio | None:
        if type(self._F) is Logistic:
            return Ratio("odds ratio")
        has_hazards = type(self._F) is MinExtreme and isinstance(self, SurvivalRegressor)
        return Ratio("hazard ratio", -self._sign) if has_hazards else None

    def baseline_transformation(self, y: Any) -> Floats:
        """Return the fitted h(y), so that P(Y ≤ y | x) = F(h(y) - predict_shift(x)).

        Parameters
        ----------
        y : scalar or array-like
            Values or classes of the response.

        Returns
        -------
        ndarray of the shape of y
            The values of h, infinite where the probability is 0 or 1.
        """
        check_is_fitted(self)
        return self._h(np.asarray(y)) + self._mean_shift

    def _h(self, y: Array) -> Floats:
        baseline = self._baseline
        if isinstance(baseline, DiscreteBaseline) and baseline.has_labels:
            y = recode(read_columns(y.ravel(), "y")[0], baseline.classes, "y").reshape(y.shape)
        return baseline(y.astype(float))

    def _cdf(self, shift: Floats, y: Array) -> Floats:
        return np.exp(log_probability(self._F.logcdf, self._h(y) - shift, certain_at=np.inf))

    def _quantile(self, shift: Floats, q: Floats) -> Array:
        return self._baseline.invert(self._F.ppf(q) + shift)

    def _evaluate(self, shift: Floats, response: Response) -> TransformationEvaluation:
        likelihood = self._baseline.likelihood(self._F, response, np.ones(len(shift)))
        return likelihood.evaluate(
            likelihood.stack(shift[None]), np.append(self._baseline.theta, 1)
        )

    def _score_residuals(self, shift: Floats, response: Response) -> Floats:
        return self._evaluate(shift, response).residuals()

    def _log_likelihood(self, shift: Floats, response: Response) -> Floats:
        return self._evaluate(shift, response).log_likelihoods()


def log_probability(tail: Callable[[Floats], Floats], z: Floats, certain_at: float) -> Floats:
    """`tail(z)` for z that may be infinite, which a distribution need not handle."""
    result = np.where(z == certain_at, 0.0, -np.inf)
    finite = np.isfinite(z)
    result[finite] = tail(z[finite])
    return result


class BaseTransformationRegressor(SurvivalRegressor, TransformationModel):
    """A transformation model as a regressor; a named model fixes some of these as constants."""

    basis: str | Basis
    order: int = 6
    support: tuple[float, float] | None = None
    log_response: bool = False

    def _build_baseline(self, response: Response, weights: Floats) -> Baseline:
        if not isinstance(self.basis, Basis):
            check_option(self.basis, "basis", ("linear", "log-linear", "bernstein", "discrete"))
        if self.basis == "discrete":
            return DiscreteBaseline(response)
        log = self._takes_logarithm()
        if self.basis == "bernstein":
            basis: Basis = self._bernstein(np.log if log else np.positive)
        else:
            basis = self.basis if isinstance(self.basis, Basis) else LinearBasis()
        return ContinuousBaseline(basis, log, response, weights)

    def _takes_logarithm(self) -> bool:
        check_scalar(self.log_response, "log_response", (bool, np.bool_))
        return bool(self.log_response or self.basis == "log-linear")

    def _bernstein(self, to_scale: Callable[[Floats], Floats]) -> BernsteinBasis:
        check_scalar(self.order, "order", numbers.Integral, min_val=1)
        if self.support is None:
            return BernsteinBasis(self.order, None)
        given = np.asarray(self.support)
        with np.errstate(all="ignore"):
            ends = to_scale(given.astype(float)) if given.dtype.kind in "iuf" else np.empty(0)
        if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
            raise ValueError(
                "support must be two finite numbers (low, high) with low < high, and low > 0 "
                f"where the model takes the logarithm of y, not {self.support!r}."
            )
        return BernsteinBasis(self.order, (ends[0], ends[1]))

    def _store_baseline(self, fit: Fit, likelihood: Likelihood, sample: Sample) -> None:
        super()._store_baseline(fit, likelihood, sample)
        self.unique_times_ = time_grid(self._baseline.numeric(sample.response))

    def _cumulative_hazard(self, shift: Floats, y: Floats) -> Floats:
        return -log_probability(self._F.logsf, self._baseline(y) - shift, certain_at=-np.inf)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.log_response is True or self.basis == "log-linear"
        return tags


@documented
class TransformationRegressor(BaseTransformationRegressor):
    """The general transformation model, P(Y ≤ y | x) = F(h(y) - x'β).

    F is fixed, and the non-decreasing h is estimated together with β by maximum likelihood
    (Hothorn, Möst and Bühlmann, 2018). A positive coefficient means a larger y.

    Parameters
    ----------
    %(distribution)s
    basis : {"linear", "log-linear", "bernstein", "discrete"} or Basis, default="bernstein"
        The form of h. ``"discrete"`` has one parameter for each value of y.
    %(bernstein)s
    %(common)s

    Attributes
    ----------
    %(attributes)s

    See Also
    --------
    skicp.models.Distribution : Add an error distribution.
    skicp.models.Basis : Add a form of the transformation.

    Examples
    --------
    >>> import numpy as np
    >>> from skicp import TransformationRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(5000, 1))
    >>> y = np.exp(X[:, 0] + rng.logistic(size=5000))
    >>> TransformationRegressor("logistic", log_response=True).fit(X, y).coef_.round(1)
    array([1.])
    """

    def __init__(
        self,
        distribution: str | Distribution = "normal",
        basis: str | Basis = "bernstein",
        order: int = 6,
        support: tuple[float, float] | None = None,
        log_response: bool = False,
        shift: str = "linear",
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        max_iter: int = 100,
        tol: float = 1e-7,
    ) -> None:
        self.distribution = distribution
        self.basis = basis
        self.order = order
        self.support = support
        self.log_response = log_response
        super().__init__(shift=shift, alpha=alpha, l1_ratio=l1_ratio, max_iter=max_iter, tol=tol)
